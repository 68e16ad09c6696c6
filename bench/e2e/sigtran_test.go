package e2e

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
)

// looped is an SS7 link on a line that is looped back, so that it aligns with itself and returns what it is sent.
func looped(t *testing.T, edits ...string) string {
	return example(t, "m2ua.toml", append([]string{`driver = "socket"`, `driver = "sim"`, `path = "ss7.sock"`, `peer = "lab"`,
		`variant = "itu"`, `t4n = "100ms"`}, edits...)...)
}

// rawASP speaks in octets written out by hand, so that nothing of ours is on its side of the wire.
type rawASP struct {
	t     *testing.T
	conn  net.Conn
	heard *recording
}

func dialRaw(t *testing.T, from, to string, heard *recording) *rawASP {
	t.Helper()
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}).Dial("tcp", to)
	must(t, err)
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return &rawASP{t, conn, heard}
}

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	must(t, err)
	return b
}

func (a *rawASP) exchange(request string, answers ...string) {
	a.t.Helper()
	_, err := a.conn.Write(unhex(a.t, request))
	must(a.t, err)
	for _, want := range answers {
		got, err := readMessage(a.conn)
		must(a.t, err)
		a.heard.add(got)
		if !bytes.Equal(got, unhex(a.t, want)) {
			a.t.Fatalf("after %s\n got %x\nwant %x", request, got, unhex(a.t, want))
		}
	}
}

// hearsInAnyOrder is for messages of different links, between which no order holds.
func (a *rawASP) hearsInAnyOrder(answers ...string) {
	a.t.Helper()
	for len(answers) > 0 {
		got, err := readMessage(a.conn)
		must(a.t, err)
		i := slices.IndexFunc(answers, func(want string) bool { return bytes.Equal(got, unhex(a.t, want)) })
		if i < 0 {
			a.t.Fatalf("got %x, want one of %q", got, answers)
		}
		answers = slices.Delete(answers, i, i+1)
	}
}

func (a *rawASP) isClosed() {
	a.t.Helper()
	if rest, err := io.ReadAll(a.conn); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		a.t.Fatalf("want the connection closed; read %x, then %v", rest, err)
	}
}

const (
	upAck      = "01000304 00000008"
	asInactive = "01000001 00000010 000d0008 00010002"
	asActive   = "01000001 00000010 000d0008 00010003"
	msu        = "01000601 0000001c 00010008 00000001 0300000b 81018000 00110000"
)

func TestM2UAOnTheWire(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, looped(t))
	heard := &recording{}
	dial := func(from string) *rawASP { return dialRaw(t, from, "127.0.0.1:2904", heard) }

	a := dial("127.0.0.1")
	a.exchange("01000301 00000008", "01000000 0000001c 000c0008 0000000e 0007000c 01000301 00000008")
	a.exchange("01000301 00000010 00110008 00000001", upAck, asInactive)
	a.exchange("01000401 00000018 000b0008 00000001 00010008 00000001", "01000403 00000018 000b0008 00000001 00010008 00000001", asActive)
	a.exchange("01000602 00000010 00010008 00000001", "01000603 00000010 00010008 00000001")
	a.exchange(msu, msu)
	a.exchange("01000303 00000014 00090009 01020304 05000000", "01000306 00000014 00090009 01020304 05000000")
	a.exchange("01000607 00000018 00010008 00000001 03020008 00000007",
		"01000603 00000010 00010008 00000001", "01000608 00000018 00010008 00000001 03020008 00000007")

	// Nothing that other connections do disturbs this one.
	if stranger, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 9)}}).Dial("tcp", "127.0.0.1:2904"); err == nil {
		(&rawASP{t: t, conn: stranger}).isClosed() // or it was reset before Dial returned
	}
	g.says("no [asp] of this endpoint lists that address")
	huge := dial("127.0.0.1")
	huge.exchange("01000601 00010001", "01000000 0000001c 000c0008 00000007 0007000c 01000601 00010001")
	huge.isClosed()
	b := dial("127.0.0.1")
	b.exchange("02000301 00000008", "01000000 00000018 000c0008 00000001 00070005 01000000")
	b.exchange("01000301 00000010 00110008 00000009", "01000000 00000024 000c0008 0000000f 00070014 01000301 00000010 00110008 00000009")
	b.exchange("01000301 00000010 00110008 00000002", upAck, asActive)
	b.exchange("01000604 00000010 00010008 00000001", "01000000 00000024 000c0008 00000006 00070014 01000604 00000010 00010008 00000001")
	for _, octet := range unhex(t, msu) { // TCP may split a message anywhere
		a.exchange(hex.EncodeToString([]byte{octet}))
	}
	a.exchange("", msu)

	b.exchange("01000401 00000008", "01000403 00000008")
	a.exchange("", "01000001 00000018 000d0008 00020002 00110008 00000002")
	b.exchange(msu+msu, msu, msu)
	b.exchange("01000602 00000010 00010008 00000007",
		"01000000 0000002c 000c0008 00000002 00010008 00000007 00070014 01000602 00000010 00010008 00000007")
	b.exchange("01000604 00000010 00010008 00000001", "01000605 00000010 00010008 00000001")
	b.exchange("01000402 00000008", "01000404 00000008", "01000001 00000010 000d0008 00010004", asInactive)
	b.exchange("01000302 00000008", "01000305 00000008")

	s := g.status()
	if l := s.Links[0]; l.State != manage.Down || l.Failures != 0 || l.RxPDUs != 4 || l.TxPDUs != 4 || s.Endpoints[0].Refusals != 7 {
		t.Errorf("status is %+v", s)
	}
	wantCounts(t, "errors", dissect(t, linkSCTP, inSCTP(heard.all(), m2ua.PPID), nil, "m2ua.error_code", "m2ua.status_type", "m2ua.status_info", "m2ua.asp_identifier"),
		map[string]int{"1": 1, "2": 1, "6": 1, "7": 1, "14": 1, "15": 1, "2 2 2": 1, "1 4": 1})
}

func TestIUAOnTheWire(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	runGateway(t, example(t, "iua.toml", `driver = "socket"`, `driver = "sim"`, `path = "pri.sock"`, `peer = "far"`, `["pbx"]`, `["pbx", "user"]`)+`
[span.far]
driver = "sim"
[link.user]
span = "far"
protocol = "lapd"
side = "user"
interface_id = 2
`).until("both ends are up", func(s manage.Status) bool { return s.Links[0].State == manage.Up && s.Links[1].State == manage.Up })
	a := dialRaw(t, "127.0.0.1", "127.0.0.1:9900", &recording{})
	const one, two = "00010008 00000001 00050008 00010000", "00010008 00000002 00050008 00010000"
	a.exchange("01000301 00000008", upAck, asInactive)
	a.exchange("01000401 00000010 000b0008 00000001", "01000403 00000010 000b0008 00000001", asActive)
	a.hearsInAnyOrder("01000507 00000018"+one, "01000507 00000018"+two)
	a.exchange("01000505 00000018"+one, "01000506 00000018"+one)
	a.exchange("01000501 00000024"+one+"000e0009 08020001 5a000000", "01000502 00000024"+two+"000e0009 08020001 5a000000")
	a.exchange("01000503 00000024"+two+"000e0009 08020001 5a000000", "01000504 00000024"+one+"000e0009 08020001 5a000000")
	a.exchange("01000505 00000018 00010008 00000001 00050008 00810000",
		"01000000 0000002c 000c0008 0000000a 0007001c 01000505 00000018 00010008 00000001 00050008 00810000")
	a.exchange("01000501 00000018"+one, "01000000 0000002c 000c0008 00000007 0007001c 01000501 00000018"+one)
	// A message that was given just before a release still gets through.
	a.exchange("01000501 00000024"+one+"000e0009 08020001 5a000000"+"01000508 00000020"+one+"000f0008 00000002",
		"01000502 00000024"+two+"000e0009 08020001 5a000000")
	a.hearsInAnyOrder("0100050a 00000020"+two+"000f0008 00000003", "01000509 00000018"+one)
}
