package e2e

import (
	"context"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/lapd"
)

const briCalls = 50

var asQ921 = []string{"-o", "iua.use_gsm_sapi_values:FALSE", "-o", "iua.support_ig:TRUE"}

const q931ConnectAck, q931ReleaseComplete = 0x0f, 0x5a

// briSwitch is as much of Q.931 as a basic rate call needs, whose call reference has one octet.
type briSwitch struct {
	asp     *iua.ASP
	network bool
	toPlace int       // calls that it has yet to broadcast
	own     lapd.DLCI // the one data link, once it has a TEI
	up      bool
	held    [][]byte // until its data link is up
}

func runBRISwitch(t *testing.T, port uint16, s *briSwitch) {
	var err error
	s.asp, err = iua.Dial(patient(t), aspConfig(t, port, "127.0.0.1"))
	must(t, err)
	serve(t, s.asp.Conn, s.step)
}

func (s *briSwitch) send(ctx context.Context, id lapd.DLCI, pdus ...[]byte) error {
	for _, pdu := range pdus {
		if err := s.asp.Send(ctx, iua.Message{Type: iua.DataRequest, Interface: 1, DLCI: id, Data: pdu}); err != nil {
			return err
		}
	}
	return nil
}

func (s *briSwitch) establish(ctx context.Context) error {
	return s.asp.Send(ctx, iua.Message{Type: iua.EstablishRequest, Interface: 1, DLCI: s.own})
}

func (s *briSwitch) place(ctx context.Context) error {
	if s.toPlace == 0 {
		return nil
	}
	s.toPlace--
	setup := []byte{8, 1, byte(1 + s.toPlace), q931Setup, 0xa1, 0x04, 3, 0x80, 0x90, 0xa3, 0x18, 1, 0x89, 0x70, 3, 0x81, '1', '2'}
	return s.asp.Send(ctx, iua.Message{Type: iua.UnitDataRequest, Interface: 1, DLCI: lapd.DLCI{TEI: lapd.GroupTEI}, Data: setup})
}

func (s *briSwitch) step(ctx context.Context) error {
	m, err := s.asp.Receive(ctx)
	if err != nil {
		return err
	}
	switch m.Type {
	case iua.TEIStatusIndication:
		if s.own = m.DLCI; s.held != nil {
			return s.establish(ctx)
		}
		return s.place(ctx)
	case iua.EstablishConfirm, iua.EstablishIndication:
		held := s.held
		s.up, s.held = true, nil
		return s.send(ctx, m.DLCI, held...)
	case iua.DataIndication, iua.UnitDataIndication:
		return s.received(ctx, m)
	default:
	}
	return nil
}

func (s *briSwitch) received(ctx context.Context, m iua.Message) error {
	answer := func(body ...byte) []byte { return append([]byte{8, 1, m.Data[2] ^ 0x80}, body...) }
	switch m.Data[3] {
	case q931Setup:
		answers := [][]byte{answer(append([]byte{q931Proceeding}, channelIdentification(m.Data[4:])...)...), answer(q931Alerting), answer(q931Connect)}
		if s.network || s.up {
			return s.send(ctx, s.own, answers...)
		}
		if s.held = answers; s.own.TEI == 0 { // the SETUP came before its TEI
			return nil
		}
		return s.establish(ctx)
	case q931Connect:
		return s.send(ctx, m.DLCI, answer(q931ConnectAck), answer(q931Disconnect, 0x08, 2, 0x82, 0x90))
	case q931Disconnect:
		return s.send(ctx, m.DLCI, answer(q931Release))
	case q931Release:
		if err := s.send(ctx, m.DLCI, answer(q931ReleaseComplete)); err != nil {
			return err
		}
		return s.place(ctx)
	}
	return nil
}

func TestLibpriCompletesBasicRateCalls(t *testing.T) {
	const n = briCalls
	// Toward the line: SAPI, TEI, and a Q.931 type or a TEI management type and its Ai. Toward the ASP: class, type, TEI, and the same or a status.
	for name, tc := range map[string]struct {
		side, peer, action string
		toPlace            int
		toLine, toASP      map[string]int
	}{
		"a terminal calls": {"network", "bri-cpe", "call", 0,
			map[string]int{"63 127 4 127": 1, "63 127 2 64": 1, "0 64 0x07": n, "0 64 0x4d": n},
			map[string]int{"0 4 0x40 0x00000000": 1, "5 7 0x40": 1, "5 2 0x40 0x05": n, "5 2 0x40 0x45": n}},
		"a terminal answers a broadcast": {"network", "bri-cpe", "answer", n,
			map[string]int{"63 127 2 64": 1, "0 127 0x05": n, "0 64 0x45": n},
			map[string]int{"0 4 0x40 0x00000000": 1, "5 2 0x40 0x07": n, "5 2 0x40 0x4d": n}},
		"the network calls us": {"user", "bri-network", "call", 0,
			map[string]int{"63 127 1 127": 1, "0 64 0x07": n, "0 64 0x4d": n},
			map[string]int{"0 4 0x40 0x00000000": 1, "5 6 0x40": 1, "5 4 0x7f 0x05": n, "5 2 0x40 0x45": n}},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			g := runGateway(t, example(t, "bri.toml", `side = "network"`, `side = "`+tc.side+`"`))
			port, toASP := tapMessages(t, "127.0.0.1:9900")
			path, toLine := tapFrames(t, filepath.Join(g.dir, "bri.sock"))
			runBRISwitch(t, port, &briSwitch{network: tc.side == "network", toPlace: tc.toPlace})
			completes(t, start(t, testbed.Peer(t, "pri_peer"), "-t", "80", path, "connect", tc.peer, "euro", tc.action, strconv.Itoa(n)), n)
			if link := g.untilLink(manage.Down); !slices.Equal(link.LAPD.TEIs, []int{64}) || link.Failures != 1 || link.Discards != (manage.Discards{}) {
				t.Errorf("after the calls the link is %+v, %+v", link, link.LAPD)
			}
			g.says("TEI assigned")
			atLeast(t, "toward the line", dissect(t, linkLAPD, toLine.all(), nil, "lapd.sapi", "lapd.tei", "q931.message_type", "tei.msg", "tei.action"), tc.toLine)
			atLeast(t, "toward the ASP", dissect(t, linkSCTP, inSCTP(toASP.all(), iua.PPID), asQ921,
				"iua.message_class", "iua.message_type", "iua.dlci_tei", "q931.message_type", "iua.tei_status"), tc.toASP)
		})
	}
}

// atLeast allows for the repeats that a loaded machine can cause.
func atLeast(t *testing.T, what string, got, want map[string]int) {
	t.Helper()
	for key, n := range want {
		if got[key] < n {
			t.Errorf("%s: tshark read %q %d times, want %d; all: %v", what, key, got[key], n, got)
		}
	}
}

func TestLibpriCompletesCallsOnBasicRatePointToPoint(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	// pri_peer's basic rate roles are multipoint. Its point-to-point LAPD is the same at both rates, but for k.
	g := runGateway(t, example(t, "bri.toml", `"basic-multipoint"`, `"basic"`))
	runISDNSwitch(t, aspConfig(t, 0, "127.0.0.1"))
	completes(t, start(t, testbed.Peer(t, "pri_peer"), "-t", "80", filepath.Join(g.dir, "bri.sock"), "connect", "cpe", "euro", "call", "20"), 20)
}
