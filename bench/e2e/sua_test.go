package e2e

import (
	"bytes"
	"context"
	"encoding/hex"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

// A MAP sendRoutingInfoForSM in a TCAP Begin, and an End for it.
var (
	tcapBegin, _ = hex.DecodeString("62474804000000076b1e281c060700118605010101a011600f80020780a109060704000001001403" +
		"6c1fa11d02010102012d30158007919909010000108101ff820791990902000020")
	tcapEnd, _ = hex.DecodeString("6406490400000007")
)

// title is an address of an HLR.
func title(t *testing.T, text string) sccp.Address {
	digits, err := sccp.ParseDigits(text)
	must(t, err)
	return sccp.Address{HasSSN: true, SSN: 6, Title: sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International, Digits: digits}}
}

// runHLR is a SUA ASP. It ends each dialogue, accepts each connection, and sends back what comes on one.
func runHLR(t *testing.T, port uint16) {
	a, err := sua.Dial(patient(t), aspConfig(t, port, "127.0.0.1"))
	must(t, err)
	const offset = 1000 // from the gateway's reference to its own
	serve(t, a.Conn, func(ctx context.Context) error {
		m, err := a.Receive(ctx)
		in, out := m.SCCP, &m.SCCP
		switch m.Type {
		case sua.CLDT:
			if out.Called, out.Calling, out.Hops = in.Calling, in.Called, 0; bytes.Equal(in.Data, tcapBegin) {
				out.Data = tcapEnd
			}
		case sua.CORE:
			*out = sccp.Message{Type: sccp.CC, Class: 2, Source: in.Source + offset, Destination: in.Source}
		case sua.CODT:
			out.Destination -= offset
		case sua.RELRE:
			*out = sccp.Message{Type: sccp.RLC, Source: in.Destination, Destination: in.Source}
		default:
			return err
		}
		m.Type = 0
		return a.Send(ctx, m)
	})
}

// msc is an M3UA ASP at point code 1, which speaks SCCP to point code 2.
type msc struct {
	t       *testing.T
	asp     *m3ua.ASP
	variant mtp3.Variant
	ctx     context.Context
}

func dialMSC(t *testing.T, port uint16, v mtp3.Variant) *msc {
	a, err := m3ua.Dial(patient(t), aspConfig(t, port, "127.0.0.1"))
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	must(t, a.Activate(patient(t)))
	return &msc{t, a, v, patient(t)}
}

func (s *msc) send(m sccp.Message) {
	s.t.Helper()
	data, err := m.Append(s.variant, nil)
	must(s.t, err)
	must(s.t, s.asp.Send(s.ctx, m3ua.Message{Type: m3ua.Data, MSU: mtp3.MSU{OPC: 1, DPC: 2, SI: mtp3.SCCP, NI: mtp3.National, SLS: 5, Data: data}}))
}

// expect passes over management.
func (s *msc) expect(want sccp.Type) (m sccp.Message) {
	s.t.Helper()
	for m.Type == 0 || m.Called.SSN == sccp.Management {
		d, err := s.asp.Receive(s.ctx)
		if must(s.t, err); d.Type == m3ua.Data {
			must(s.t, sccp.Parse(s.variant, slices.Clone(d.MSU.Data), &m))
		}
	}
	if m.Type != want {
		s.t.Fatalf("got %+v, want a %v", m, want)
	}
	return m
}

// converse has a dialogue, a message that is returned, a segmented one, and a connection.
func (s *msc) converse() {
	t := s.t
	own := sccp.Address{Routing: sccp.OnSSN, HasPointCode: true, PointCode: 1, HasSSN: true, SSN: 8}
	query := sccp.Message{Type: sccp.UDT, Class: 1, ReturnOnError: true, HasCalled: true, HasCalling: true,
		Called: title(t, "9990100001"), Calling: own, Data: tcapBegin}
	s.send(query)
	if m := s.expect(sccp.UDT); !bytes.Equal(m.Data, tcapEnd) || m.Calling.Title.Digits != query.Called.Title.Digits {
		t.Errorf("the answer is %+v", m)
	}

	stray := query
	stray.Called = title(t, "99902")
	s.send(stray)
	if m := s.expect(sccp.UDTS); m.Cause != sccp.ReturnNoAddress || !bytes.Equal(m.Data, tcapBegin) {
		t.Errorf("the returned message is %+v", m)
	}

	long := bytes.Repeat([]byte{0xff}, 600) // nothing that tshark would take for TCAP
	for i := range 3 {
		segment := query
		segment.Type, segment.Hops, segment.HasSegment, segment.Data = sccp.XUDT, 15, true, long[200*i:][:200]
		segment.Segment = sccp.Segment{First: i == 0, InSequence: true, Remaining: uint8(2 - i), Reference: 77}
		segment.Called.SSN, segment.Calling.SSN = 99, 99
		s.send(segment)
	}
	var back []byte
	for last := false; !last; {
		m := s.expect(sccp.XUDT)
		back, last = append(back, m.Data...), m.Segment.Remaining == 0
	}
	if !bytes.Equal(back, long) {
		t.Errorf("%d octets of %d came back", len(back), len(long))
	}

	s.send(sccp.Message{Type: sccp.CR, Class: 2, Source: 42, HasCalled: true, Called: query.Called, HasCalling: true, Calling: own})
	far := s.expect(sccp.CC).Source
	s.send(sccp.Message{Type: sccp.DT1, Destination: far, Data: long[:9]})
	if m := s.expect(sccp.DT1); m.Destination != 42 || !bytes.Equal(m.Data, long[:9]) {
		t.Errorf("the data came back as %+v", m)
	}
	s.send(sccp.Message{Type: sccp.RLSD, Source: 42, Destination: far, Cause: sccp.ReleaseCause})
	s.expect(sccp.RLC)
}

func allActive(s manage.Status) bool {
	return !slices.ContainsFunc(s.ASes, func(as manage.AS) bool { return as.State != manage.Active })
}

func TestSCCPFromM3UAIsTranslatedAndAnsweredOverSUA(t *testing.T) {
	for _, v := range []mtp3.Variant{mtp3.ITU, mtp3.ANSI} {
		t.Run(v.String(), func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			g := runGateway(t, example(t, "sua.toml", `"itu"`, strconv.Quote(v.String())))
			hlrPort, toHLR := tapMessages(t, "127.0.0.1:14001")
			mscPort, toMSC := tapMessages(t, "127.0.0.1:2905")
			runHLR(t, hlrPort)
			s := dialMSC(t, mscPort, v)
			g.until("both are active", allActive)
			s.converse()
			status := g.until("the connection is released", func(s manage.Status) bool { return s.Networks[0].SCCP.Connections == 0 })
			wantNoDiscards(t, status)

			options := []string{"-o", "mtp3.standard:" + strings.ToUpper(v.String()), "--disable-protocol", "ansi_tcap", "--disable-protocol", "ansi_map"}
			if v == mtp3.ITU {
				first := slices.IndexFunc(toHLR.all(), func(m []byte) bool { return xua.Message(m).Kind() == xua.Kind(sua.CLDT) })
				wantCounts(t, "toward the HLR", dissect(t, linkSCTP, inSCTP(toHLR.all()[:first+1], sua.PPID), options, "sua.message_class", "sua.message_type",
					"sua.routing_context", "sua.destination.global_title_digits", "sua.destination.ssn", "tcap.otid", "gsm_old.localValue"),
					map[string]int{"4 3 2": 1, "7 1 2 9990100001 6 00000007 45": 1})
			}
			options = append(options, "--disable-protocol", "tcap")
			wantCounts(t, "toward the HLR", dissect(t, linkSCTP, inSCTP(toHLR.all(), sua.PPID), options, "sua.message_class", "sua.message_type"),
				map[string]int{"7 1": 2, "8 1": 1, "8 8": 1, "8 4": 1})
			wantCounts(t, "toward the MSC", dissect(t, linkSCTP, inSCTP(toMSC.all(), m3ua.PPID), options, "sccp.message_type", "sccp.return_cause"),
				map[string]int{"0x09": 1, "0x0a 0x01": 1, "0x11": 3, "0x02": 1, "0x06": 1, "0x05": 1})
		})
	}
}

// The MSC is behind a second gateway, and so its messages come over MTP2, by a file of translations.
func TestSCCPFromALinkIsTranslatedAndAnsweredOverSUA(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	const line = `
span.s = {driver = "socket", path = "ss7.sock"}
link.l = {span = "s", protocol = "mtp2", t4n = "100ms", t4e = "100ms"}
asp.a = {endpoint = "e", addresses = ["127.0.0.1"]}
`
	path := writeConfig(t, line+`network.n.point_code = 2
linkset.far = {adjacent = 1, links = ["l"]}
endpoint.e = {protocol = "sua", transport = "tcp", addresses = ["127.0.0.1"]}
as.hlr = {asps = ["a"], routing_context = 2, key = {ssn = 6}}
gtt = [{file = "titles.csv"}]`)
	must(t, os.WriteFile(filepath.Join(filepath.Dir(path), "titles.csv"), []byte("prefix;dpc;ssn\r\n99901;2;6\r\n"), 0o600))
	g := runGatewayFile(t, path)
	far := runGateway(t, line+`network.n.point_code = 1
linkset.far = {adjacent = 2, links = ["l"]}
endpoint.e = {protocol = "m3ua", transport = "tcp", addresses = ["127.0.0.1"]}
as.msc = {asps = ["a"], key = {dpc = 1}}`)
	tapped, toLine := tapFrames(t, filepath.Join(g.dir, "ss7.sock"))
	joinSockets(t, tapped, filepath.Join(far.dir, "ss7.sock"))
	runHLR(t, 0)
	s := dialMSC(t, 0, mtp3.ITU)
	for _, each := range []*gateway{g, far} {
		each.until("the link is available", func(s manage.Status) bool { return allActive(s) && s.Networks[0].UnavailableCount == 0 })
	}
	s.converse()
	wantCounts(t, "toward the line", dissect(t, linkMTP2, toLine.all(), []string{"--disable-protocol", "tcap"}, "sccp.message_type"),
		map[string]int{"0x09": 1, "0x0a": 1, "0x11": 3, "0x02": 1, "0x06": 1, "0x05": 1})
}

func TestAHundredThousandConnectionsOutliveAnUpgrade(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	const total, burst = 100_000, 500
	g := runGateway(t, example(t, "sua.toml"))
	runHLR(t, 0)
	s := dialMSC(t, 0, mtp3.ITU)
	g.until("both are active", allActive)
	called, far := title(t, "99901"), map[sccp.Reference]sccp.Reference{}
	for first := 0; first < total; first += burst {
		for n := range burst {
			s.send(sccp.Message{Type: sccp.CR, Class: 2, Source: sccp.Reference(1 + first + n), HasCalled: true, Called: called})
		}
		for range burst {
			m := s.expect(sccp.CC)
			far[m.Destination] = m.Source
		}
	}
	t.Log(g.command(0, "restart control"))
	for own := sccp.Reference(1); own <= total; own += 997 {
		s.send(sccp.Message{Type: sccp.DT1, Destination: far[own], Data: []byte{1}})
		if m := s.expect(sccp.DT1); m.Destination != own {
			t.Fatalf("data for connection %d came back on %d", own, m.Destination)
		}
	}
	if open := g.status().Networks[0].SCCP.Connections; open != total {
		t.Errorf("%d connections are open", open)
	}
}
