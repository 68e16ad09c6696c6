package backhaul

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

// isdnBench is a relay with one multipoint link. The test plays its line, and the association of its ASP.
type isdnBench struct {
	t       *testing.T
	relay   *Relay
	line    port.LineSide
	session transport.Session
	log     bytes.Buffer
	full    bool
	heard   []string // each message as its stream and its hex, or as its error code
	sent    transport.Mark
}

func (b *isdnBench) Room() bool                    { return !b.full }
func (b *isdnBench) Confirmed() transport.Mark     { return b.sent }
func (*isdnBench) Streams() int                    { return 4 }
func (*isdnBench) Remote() netip.AddrPort          { return netip.MustParseAddrPort("192.0.2.2:1") }
func (*isdnBench) Describe() transport.Description { return transport.Description{} }
func (*isdnBench) Close()                          {}
func (*isdnBench) Abort(error)                     {}

func (b *isdnBench) Send(stream uint16, message []byte) transport.Mark {
	switch m := xua.Message(message); {
	case m.Kind() == xua.Error:
		code, _ := m.Uint32(xua.TagErrorCode)
		b.heard = append(b.heard, xua.ErrorCode(code).Error())
	case m.Kind() != xua.Notify && m.Kind().Class() != xua.ClassASPSM && m.Kind().Class() != xua.ClassASPTM:
		b.heard = append(b.heard, fmt.Sprintf("%d %x", stream, message))
	}
	b.sent++
	return b.sent
}

func newISDNBench(t *testing.T, keys string) *isdnBench {
	cfg, err := config.Parse([]byte(`
span.s.driver = "sim"
link.d = {span = "s", protocol = "lapd", access = "basic-multipoint", interface_id = 1`+keys+`}
endpoint.e = {protocol = "iua", addresses = ["192.0.2.1"]}
asp.a = {endpoint = "e", addresses = ["192.0.2.2"]}
as.x = {asps = ["a"], links = ["d"]}`), "test.toml")
	if err != nil {
		t.Fatal(err)
	}
	shared, err := port.Create(port.Layout{Workers: 1, Spans: 1, Links: make([]port.LinkLayout, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = shared.Close() })
	b := &isdnBench{t: t, line: shared.LineSide(0)}
	b.relay = New(cfg, shared, func() time.Duration { return 0 }, zerolog.New(&b.log))
	b.session = b.relay.Handler("e")(b)
	b.session.Receive(0, xua.Begin(nil, xua.ASPUp).End())
	return b
}

func (b *isdnBench) activate() *isdnBench {
	b.session.Receive(0, xua.Begin(nil, xua.ASPActive).End())
	b.relay.Turn(0)
	return b
}

func (b *isdnBench) happens(kind port.Kind, id lapd.DLCI, cause lapd.Cause) {
	event := port.Record{Kind: kind, DLCI: id, Arg: uint8(cause)}
	b.line.DChannel().Note(event)
	b.line.Up.Push(event, 0)
	b.line.Up.Publish()
	b.relay.Rung([]int{0})
	b.relay.Turn(0)
}

func (b *isdnBench) says(stream uint16, text string) bool {
	message, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return b.session.Receive(stream, message)
}

func (b *isdnBench) hears(want ...string) {
	b.t.Helper()
	same := func(a, b string) bool { return strings.ReplaceAll(a, " ", "") == strings.ReplaceAll(b, " ", "") }
	if !slices.EqualFunc(b.heard, want, same) {
		b.t.Errorf("the ASP heard\n%q, want\n%q", b.heard, want)
	}
	b.heard = nil
}

// onLink is the IUA header for interface 1, with the two octets of a DLCI.
func onLink(dlci string) string { return "00010008 00000001 00050008" + dlci + "0000" }

func teiStatus(dlci, status string) string {
	return "0 01000004 00000020" + onLink(dlci) + "00100008 0000000" + status
}

func TestIUAErrorCodes(t *testing.T) {
	b := newISDNBench(t, ", sapis = [0, 16], teis = [5]").activate()
	b.happens(port.TEIAssigned, lapd.DLCI{TEI: 64}, 0)
	b.hears(teiStatus("0081", "0"))
	for id, want := range map[lapd.DLCI]xua.ErrorCode{
		{SAPI: 0, TEI: 64}: 0, {SAPI: 16, TEI: 5}: 0,
		{SAPI: 1, TEI: 64}: xua.UnrecognizedSAPI, {SAPI: 1, TEI: 127}: xua.UnrecognizedSAPI,
		{SAPI: 0, TEI: 0}: xua.UnassignedTEI, {SAPI: 16, TEI: 65}: xua.UnassignedTEI,
		{SAPI: 63, TEI: 64}: xua.InvalidTEISAPICombination, {SAPI: 63, TEI: 127}: xua.InvalidTEISAPICombination,
		{SAPI: 16, TEI: 127}: xua.InvalidTEISAPICombination,
	} {
		for _, request := range []iua.Type{iua.DataRequest, iua.UnitDataRequest, iua.EstablishRequest, iua.ReleaseRequest} {
			m := iua.Message{Type: request, Interface: 1, DLCI: id, Data: []byte{8}}
			b.session.Receive(1, m.Append(nil))
			ring := &b.line.Down
			if request >= iua.EstablishRequest {
				ring = &b.line.Commands
			}
			if broadcast := request == iua.UnitDataRequest && id == (lapd.DLCI{SAPI: 16, TEI: 127}); want != 0 && !broadcast {
				b.hears(want.Error())
				continue
			}
			b.hears()
			record, next := ring.Read(ring.Tail(), ring.Head())
			if ring.Release(next); record.DLCI != id || next != ring.Head() {
				t.Errorf("request %#x for %v reached the line as %+v", request, id, record)
			}
		}
	}
}

func TestIUAReleaseReasons(t *testing.T) {
	b := newISDNBench(t, ", teis = [0]").activate()
	for reason, refuses := range map[string]bool{"0": false, "2": true, "3": false} {
		b.says(1, "01000508 00000020"+onLink("0001")+"000f0008 0000000"+reason)
		command, next := b.line.Commands.Read(b.line.Commands.Tail(), b.line.Commands.Head())
		if b.line.Commands.Release(next); command.Kind != port.Release || command.IsOn() != refuses {
			t.Errorf("reason %s reached the line as %+v", reason, command)
		}
	}
	b.says(1, "01000508 00000020"+onLink("0001")+"000f0008 00000001")
	b.hears("Protocol Error")
	for cause, reason := range map[lapd.Cause]string{lapd.CauseDuplicateTEI: "0", lapd.CauseLineDown: "1", lapd.CauseDM: "3"} {
		b.happens(port.ReleaseIndication, lapd.DLCI{}, cause)
		b.hears("1 0100050a 00000020" + onLink("0001") + "000f0008 0000000" + reason)
	}
}

func TestIUATEIMessages(t *testing.T) {
	b := newISDNBench(t, "")
	request, query := "01000002 00000018"+onLink("0081"), "01000008 00000018"+onLink("fcff")
	b.says(0, request)
	b.hears("Unexpected Message")
	b.activate().says(0, query)
	b.hears(teiStatus("00ff", "1"))
	b.says(0, request)
	b.hears("0 01000003 00000020" + onLink("0081") + "00100008 00000001")

	b.happens(port.TEIAssigned, lapd.DLCI{TEI: 64}, 0)
	b.happens(port.TEIAssigned, lapd.DLCI{TEI: 126}, 0)
	both := []string{teiStatus("0081", "0"), teiStatus("00fd", "0")}
	b.hears(both...)
	b.says(0, request)
	b.hears("0 01000003 00000020" + onLink("0081") + "00100008 00000000")
	for _, text := range []string{query, "01000005 00000018" + onLink("0001")} {
		b.says(0, text)
		b.hears(both...)
	}
	b.happens(port.TEIRemoved, lapd.DLCI{TEI: 64}, lapd.CauseUnusedTEI)
	b.hears(teiStatus("0081", "1"))

	b.says(1, request)
	b.says(0, "01000006 00000008")
	b.says(0, teiStatus("0081", "0")[2:])
	b.says(0, "01000008 00000010 00010008 00000002")
	b.hears("Invalid Stream Identifier", "Unsupported Message Type", "Unexpected Message", "Invalid Interface Identifier")
	if b.full = true; b.says(0, query) {
		t.Error("a query was answered while the association had no room")
	}
}

func TestANewASIsToldOfEachDataLinkOnce(t *testing.T) {
	b := newISDNBench(t, ", sapis = [0, 16]")
	for _, event := range []port.Record{ // these were discarded long ago
		{Kind: port.TEIAssigned, DLCI: lapd.DLCI{TEI: 64}},
		{Kind: port.EstablishIndication, DLCI: lapd.DLCI{TEI: 64}},
		{Kind: port.EstablishConfirm, DLCI: lapd.DLCI{SAPI: 16, TEI: 64}},
	} {
		b.line.DChannel().Note(event)
	}
	b.happens(port.TEIAssigned, lapd.DLCI{TEI: 65}, 0)
	b.happens(port.EstablishIndication, lapd.DLCI{TEI: 65}, 0)
	const established = "1 01000507 00000018"
	b.activate().hears(teiStatus("0081", "0"), established+onLink("0081"), established+onLink("4081"),
		teiStatus("0083", "0"), established+onLink("0083"))
}

func TestARepeatedRefusalIsLoggedOnce(t *testing.T) {
	b := newISDNBench(t, ", teis = [0]").activate()
	for range 5 {
		b.happens(port.ReleaseIndication, lapd.DLCI{}, lapd.CauseDM)
	}
	if lines := strings.Count(b.log.String(), "the peer sent DM"); lines != 1 || len(b.heard) != 5 {
		t.Errorf("%d log lines, and %d messages to the ASP", lines, len(b.heard))
	}
}
