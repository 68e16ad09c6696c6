package e2e

import (
	"fmt"
	"net"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/lapd"
)

// rawLine is the far end of a frame socket, in octets written out by hand.
type rawLine struct {
	t    *testing.T
	conn net.Conn
	sent *recording // by the gateway
}

func dialLine(t *testing.T, path string) *rawLine {
	conn, err := net.Dial("unixpacket", path)
	must(t, err)
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return &rawLine{t, conn, &recording{}}
}

func (l *rawLine) exchange(frame string, answers ...string) {
	l.t.Helper()
	if frame != "" {
		_, err := l.conn.Write(unhex(l.t, frame+"0000"))
		must(l.t, err)
	}
	for _, want := range answers {
		if got := l.read(); !slices.Equal(got, unhex(l.t, want)) {
			l.t.Fatalf("after %q the line got %x, want %s", frame, got, want)
		}
	}
}

func (l *rawLine) read() []byte {
	l.t.Helper()
	frame := make([]byte, 512)
	n, err := l.conn.Read(frame)
	must(l.t, err)
	l.sent.add(frame[:n-2])
	return frame[:n-2]
}

// isdnMessage is an IUA message for interface 1: its class and type, the two octets of its DLCI, and its parameters.
func isdnMessage(kind, dlci, parameters string) string {
	return fmt.Sprintf("0100%s %08x 00010008 00000001 00050008 %s0000 %s", kind, 24+len(strings.ReplaceAll(parameters, " ", ""))/2, dlci, parameters)
}

func activeOverIUA(t *testing.T) *rawASP {
	a := dialRaw(t, "127.0.0.1", "127.0.0.1:9900", &recording{})
	a.exchange("01000301 00000008", upAck, asInactive)
	a.exchange("01000401 00000010 000b0008 00000001", "01000403 00000010 000b0008 00000001", asActive)
	return a
}

// No timer runs out, so every frame and message is certain.
const noTimers = "interface_id = 1\nt200 = \"1h\"\nt203 = \"1h\"\n"

func TestMultipointOverIUAOnTheWire(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "bri.toml", "interface_id = 1", noTimers+"sapis = [0, 16]\nteis = [5]\nautomatic_teis = 1"))
	a, line := activeOverIUA(t), dialLine(t, filepath.Join(g.dir, "bri.sock"))
	const assigned, unassigned = "00100008 00000000", "00100008 00000001"
	const pdu, data = "08 01 01 5a", "000e0008 0801015a"
	reason := func(n string) string { return "000f0008 0000000" + n }
	refused := func(request, code string) {
		t.Helper()
		a.exchange(request, "01000000 0000002c 000c0008 000000"+code+"0007001c"+request)
	}

	line.exchange("", "fe ff 03 0f 0000 04 ff")
	a.exchange(isdnMessage("0002", "0081", ""), isdnMessage("0003", "0081", unassigned))
	refused(isdnMessage("0505", "0081", ""), "0a")
	line.exchange("fc ff 03 0f 1234 01 ff", "fe ff 03 0f 1234 02 81")
	a.exchange("", isdnMessage("0004", "0081", assigned))
	line.exchange("fc ff 03 0f 5678 01 ff", "fe ff 03 0f 5678 03 ff")
	g.says("check automatic_teis")
	a.exchange(isdnMessage("0002", "0081", ""), isdnMessage("0003", "0081", assigned))
	for _, query := range []string{"0008", "0005"} {
		a.exchange(isdnMessage(query, "0001", ""), isdnMessage("0004", "000b", assigned), isdnMessage("0004", "0081", assigned))
	}
	refused(isdnMessage("0505", "0481", ""), "0b")
	refused(isdnMessage("0505", "fc81", ""), "0c")

	a.exchange(isdnMessage("0505", "0081", ""))
	line.exchange("", "02 81 7f")
	line.exchange("02 81 73")
	a.exchange("", isdnMessage("0506", "0081", ""))
	line.exchange("40 0b 7f", "40 0b 73")
	a.exchange("", isdnMessage("0507", "400b", ""))
	a.exchange(isdnMessage("0501", "0081", data))
	line.exchange("", "02 81 00 00"+pdu)
	line.exchange("00 81 00 02"+pdu, "00 81 01 02")
	a.exchange("", isdnMessage("0502", "0081", data))
	a.exchange(isdnMessage("0503", "00ff", data))
	line.exchange("", "02 ff 03"+pdu)
	line.exchange("00 81 af")       // XID
	line.exchange("02 81 01 03")    // an RR with F=1 that nobody asked for
	line.exchange("00 0b 03" + pdu) // UI
	a.exchange("", isdnMessage("0504", "000b", data))
	link := g.untilLink(manage.Up)
	if want := []manage.DataLink{{SAPI: 16, TEI: 5}, {TEI: 64}}; !slices.Equal(link.LAPD.DataLinks, want) || !slices.Equal(link.LAPD.TEIs, []int{5, 64}) ||
		link.LAPD.IgnoredFrames != 1 || link.MDLErrors["A"] != 1 {
		t.Errorf("the link is %+v, %+v", link, link.LAPD)
	}

	for _, why := range []string{"0", "2"} {
		a.exchange(isdnMessage("0508", "0081", reason(why)))
		line.exchange("", "02 81 53")
		line.exchange("02 81 73")
		a.exchange("", isdnMessage("0509", "0081", ""))
		if why == "2" { // RELEASE_DM refuses SABME, until a release for another reason
			line.exchange("00 81 7f", "00 81 1f")
			a.exchange(isdnMessage("0508", "0081", reason("3")), isdnMessage("0509", "0081", ""))
		}
		line.exchange("00 81 7f", "00 81 73")
		a.exchange("", isdnMessage("0507", "0081", ""))
	}
	line.exchange("00 0b 7f", "00 0b 73")
	line.exchange("00 0b 53", "00 0b 73")
	a.exchange("", isdnMessage("0507", "000b", ""), isdnMessage("050a", "000b", reason("3")))
	must(t, line.conn.Close())
	a.exchange("", isdnMessage("050a", "400b", reason("1")), isdnMessage("050a", "0081", reason("1")))

	wantCounts(t, "toward the line", dissect(t, linkLAPD, line.sent.all(), nil, "tei.msg", "tei.reference", "tei.action"),
		map[string]int{"4 0 127": 1, "2 4660 64": 1, "3 22136 127": 1})
	wantCounts(t, "toward the ASP", dissect(t, linkSCTP, inSCTP(a.heard.all(), iua.PPID), asQ921,
		"iua.message_class", "iua.message_type", "iua.dlci_sapi", "iua.dlci_tei", "iua.tei_status", "iua.release_reason", "iua.error_code"),
		map[string]int{"0 3 0x00 0x40 0x00000001": 1, "0 3 0x00 0x40 0x00000000": 1, "0 4 0x00 0x40 0x00000000": 3, "0 4 0x00 0x05 0x00000000": 2,
			"0 0 10": 1, "0 0 11": 1, "0 0 12": 1, "5 6 0x00 0x40": 1, "5 7 0x10 0x05": 1, "5 2 0x00 0x40": 1, "5 4 0x00 0x05": 1, "5 9 0x00 0x40": 3,
			"5 10 0x00 0x05 0x00000003": 1, "5 10 0x10 0x05 0x00000001": 1, "5 10 0x00 0x40 0x00000001": 1})
}

func TestATerminalLosesItsTEIAndAsksAgain(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "bri.toml", `side = "network"`, `side = "user"`, "interface_id = 1", noTimers+`t202 = "1h"`))
	a, line := activeOverIUA(t), dialLine(t, filepath.Join(g.dir, "bri.sock"))
	grant := func(ai string) {
		t.Helper()
		g.untilLink(manage.Aligning)
		line.exchange(fmt.Sprintf("fe ff 03 0f %x 02 %s", line.read()[4:6], ai))
		a.exchange("", isdnMessage("0004", "00"+ai, "00100008 00000000"))
	}
	grant("81")
	line.exchange("02 81 7f", "02 81 73")
	line.exchange("00 81 73", "fc ff 03 0f 0000 07 81") // a stray UA draws identity verify
	line.exchange("fe ff 03 0f 0000 04 81")
	line.read()
	line.exchange("fe ff 03 0f 0000 06 81")
	a.exchange("", isdnMessage("0507", "0081", ""), isdnMessage("050a", "0081", "000f0008 00000000"), isdnMessage("0004", "0081", "00100008 00000001"))
	grant("83")
	g.says("the network removed the TEI")
	if link := g.untilLink(manage.Up); link.Failures != 1 || link.MDLErrors["C"] != 1 {
		t.Errorf("the link is %+v", link)
	}
	wantCounts(t, "toward the line", dissect(t, linkLAPD, line.sent.all(), nil, "tei.msg", "tei.action"), map[string]int{"1 127": 2, "7 64": 1, "5 64": 1})
}

// Over SCTP, as the gateway refuses a TEI message that is not on stream 0.
func TestTheASPLibraryAsksAboutTEIs(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	runGateway(t, example(t, "bri.toml", "interface_id = 1", "interface_id = 1\nteis = [5]", `"tcp"`, `"sctp-udp"`))
	ctx, cfg := patient(t), aspConfig(t, 0, "127.0.0.1")
	cfg.Gateways[0].Transport = asp.SCTPInUDP
	a, err := iua.Dial(ctx, cfg)
	must(t, err)
	defer func() { _ = a.Close() }()
	must(t, a.Activate(ctx))
	for request, want := range map[iua.Type]iua.Message{
		iua.TEIStatusRequest: {Type: iua.TEIStatusConfirm, Interface: 1, DLCI: lapd.DLCI{TEI: 6}, Status: iua.Unassigned},
		iua.TEIQueryRequest:  {Type: iua.TEIStatusIndication, Interface: 1, DLCI: lapd.DLCI{TEI: 5}, Status: iua.Assigned},
	} {
		must(t, a.Send(ctx, iua.Message{Type: request, Interface: 1, DLCI: lapd.DLCI{TEI: 6}}))
		if got, err := a.Receive(ctx); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

// What the ASP library sends is read back too.
func TestTsharkReadsEachIUARequest(t *testing.T) {
	var messages [][]byte
	want := map[string]int{}
	for fields, m := range map[string]iua.Message{
		"5 1 0x00 0x40 0x5a": {Type: iua.DataRequest}, "5 3 0x00 0x40 0x5a": {Type: iua.UnitDataRequest}, "5 5 0x00 0x40": {Type: iua.EstablishRequest},
		"5 8 0x00 0x40 0x00000000": {Type: iua.ReleaseRequest}, "5 8 0x00 0x40 0x00000002": {Type: iua.ReleaseRequest, Reason: iua.ReleaseDM},
		"5 8 0x00 0x40 0x00000003": {Type: iua.ReleaseRequest, Reason: iua.ReleaseOther},
		"0 2 0x00 0x40":            {Type: iua.TEIStatusRequest}, "0 8 0x00 0x40": {Type: iua.TEIQueryRequest},
	} {
		m.Interface, m.DLCI, m.Data = 1, lapd.DLCI{TEI: 64}, []byte{8, 1, 1, q931ReleaseComplete}
		messages, want[fields] = append(messages, m.Append(nil)), 1
	}
	wantCounts(t, "requests", dissect(t, linkSCTP, inSCTP(messages, iua.PPID), asQ921,
		"iua.message_class", "iua.message_type", "iua.dlci_sapi", "iua.dlci_tei", "q931.message_type", "iua.release_reason"), want)
}

func TestAnASPThatDoesNotReadMakesTheLineBusy(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "iua.toml", "interface_id = 1", noTimers, "port = 9900", "port = 9900\nt_beat = \"0s\""))
	a, line := activeOverIUA(t), dialLine(t, filepath.Join(g.dir, "pri.sock"))
	line.exchange("", "02 01 7f")
	line.exchange("02 01 73")
	pdu := func(n int) string { return fmt.Sprintf("%08x", n) + strings.Repeat("00", 256) }
	offer := func(n int) { line.exchange(fmt.Sprintf("00 01 %02x 00", byte(n<<1)) + pdu(n)) }
	const rr, rej = 0x01, 0x09
	taken := 0
	for offer(0); line.read()[2] == rr; offer(taken) {
		taken++
	}
	if busy := line.sent.all(); !slices.Equal(busy[len(busy)-1], []byte{0, 1, 0x05, byte(taken << 1)}) {
		t.Fatalf("after %d PDUs the line got %x, want RNR", taken, busy[len(busy)-1])
	}
	a.exchange("", isdnMessage("0507", "0001", ""))
	for n := range taken {
		a.exchange("", isdnMessage("0502", "0001", "000e0108"+pdu(n)))
	}
	line.exchange("", fmt.Sprintf("00 01 %02x %02x", rej, byte(taken<<1)))
	offer(taken)
	a.exchange("", isdnMessage("0502", "0001", "000e0108"+pdu(taken)))
}

func TestNFASPrimaryAndStandby(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	const t200, tries = 200 * time.Millisecond, 5
	g := runGateway(t, example(t, "iua.toml", `["pbx"]`, `["pbx", "standby"]`)+`
[span.second]
driver = "socket"
path = "standby.sock"
[link.standby]
span = "second"
protocol = "lapd"
interface_id = 2
t200 = "200ms"
n200 = 255
`)
	runISDNSwitch(t, aspConfig(t, 0, "127.0.0.1"))
	primary := start(t, testbed.Peer(t, "pri_peer"), "-t", "80", filepath.Join(g.dir, "pri.sock"), "connect", "cpe", "ni2", "call", "50")
	began := time.Now()
	standby := dialLine(t, filepath.Join(g.dir, "standby.sock"))
	const sabme, dm, ua = "02 01 7f", "02 01 1f", "02 01 73"
	standby.exchange("", sabme)
	for range tries {
		standby.exchange(dm, sabme)
	}
	if took := time.Since(began); took < tries*t200 { // load can only lengthen it
		t.Errorf("%d tries took %v, with a T200 of %v", tries, took, t200)
	}
	completes(t, primary, 50)
	link := g.until("the tries are counted", func(s manage.Status) bool { return s.Links[1].LAPD.FailedTries > 0 }).Links[1]
	g.says("the peer sent DM")
	if lines := strings.Count(g.stderr.String(), "the peer sent DM"); lines != 1 || link.Failures != 0 || link.State == manage.Up {
		t.Errorf("%d log lines, and the standby is %+v", lines, link)
	}

	// The primary has gone, and the standby takes over.
	g.until("the standby is up", func(s manage.Status) bool {
		standby.exchange(ua)
		return s.Links[0].State == manage.Down && s.Links[1].State == manage.Up
	})
}
