package e2e

import (
	"bytes"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
)

// maup writes out a traffic message for interface 1.
func maup(kind m2ua.Type, parameters ...string) string {
	rest := strings.ReplaceAll(strings.Join(parameters, ""), " ", "")
	return fmt.Sprintf("010006%02x %08x 00010008 00000001 %s", byte(kind), 16+len(rest)/2, rest)
}

func parameter(tag, value uint32) string { return fmt.Sprintf("%04x0008 %08x", tag, value) }

// The tags of RFC 3331 §3.2.
const tagState, tagEvent, tagCongestion, tagDiscard, tagAction, tagSequence, tagResult = 0x302, 0x303, 0x304, 0x305, 0x306, 0x307, 0x308

func congestion(status, discard uint32) string {
	return maup(m2ua.CongestionIndication, parameter(tagCongestion, status), parameter(tagDiscard, discard))
}

// activeRaw returns an active ASP of the example's gateway.
func activeRaw(t *testing.T) *rawASP {
	a := dialRaw(t, "127.0.0.1", "127.0.0.1:2904", &recording{})
	a.exchange("01000301 00000010 00110008 00000001", upAck, asInactive)
	a.exchange("01000401 00000008", "01000403 00000008", asActive)
	return a
}

func (a *rawASP) establish() {
	a.t.Helper()
	a.exchange(maup(m2ua.EstablishRequest), maup(m2ua.EstablishConfirm))
}

// request makes a State Request, and expects its Confirm after some other messages.
func (a *rawASP) request(state uint32, before ...string) {
	a.t.Helper()
	a.exchange(maup(m2ua.StateRequest, parameter(tagState, state)), append(before, maup(m2ua.StateConfirm, parameter(tagState, state)))...)
}

// patientLink has timers that a loaded machine cannot run out.
const patientLink = "t4n = \"100ms\"\nt4e = \"100ms\"\nt3 = \"1h\"\nt6 = \"1h\"\nt7 = \"1h\"\nt_continue = \"1h\"\n"

func loopedWith(t *testing.T, keys string) string {
	return looped(t, `t4n = "100ms"`, patientLink+keys)
}

// sizeable is the Protocol Data of an ISUP message that takes 64 bytes of a ring.
func sizeable(n int) string {
	return fmt.Sprintf("0300003c 85018000 00%02x0009 01fd2c%s00", n, strings.Repeat("00", 44))
}

func TestEveryPrimitiveOverM2UA(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, loopedWith(t, "congestion_discard = [60]"))
	a := activeRaw(t)
	event := func(n uint32) string { return maup(m2ua.StateIndication, parameter(tagEvent, n)) }
	data := func(n int) string { return maup(m2ua.Data, sizeable(n)) }
	a.request(7, maup(m2ua.ReleaseIndication))
	a.request(2)
	a.request(3)
	a.establish()
	a.exchange(data(1), data(1))

	// The link is its own far end, so its outage is remote too. An MSU waits it out, and is flushed or goes on.
	for _, order := range []uint32{4, 5} {
		a.request(0)
		a.exchange(data(int(order)), event(1))
		a.request(7, maup(m2ua.EstablishConfirm), event(3), event(1))
		a.request(6)
		a.request(1)
		a.exchange("", event(2))
		a.request(order)
	}
	a.exchange("", data(5))
	a.request(9)
	a.exchange(data(9), data(9))
	a.request(8)

	a.exchange(maup(m2ua.ReleaseRequest), maup(m2ua.ReleaseConfirm))
	a.establish()
	a.exchange(data(1), data(1))
	a.request(10) // nothing more is accepted, so the ring of 128 such MSUs fills
	const kept, discarded = 79, 6
	for n := range 70 {
		a.exchange(data(n))
	}
	a.exchange("", congestion(3, 0))
	for n := 70; n < kept+discarded; n++ {
		a.exchange(data(n))
	}
	a.exchange("", congestion(3, 3))
	a.request(7, maup(m2ua.EstablishConfirm), congestion(3, 3))

	askBSN, failure := maup(m2ua.RetrievalRequest, parameter(tagAction, 1)), parameter(tagResult, 1)
	askFrom := func(fsn uint32) string {
		return maup(m2ua.RetrievalRequest, parameter(tagAction, 2), parameter(tagSequence, fsn))
	}
	a.exchange(askBSN, maup(m2ua.RetrievalConfirm, parameter(tagAction, 1), failure))
	a.exchange(maup(m2ua.ReleaseRequest), maup(m2ua.ReleaseConfirm))
	a.exchange(askBSN, maup(m2ua.RetrievalConfirm, parameter(tagAction, 1), parameter(tagResult, 0), parameter(tagSequence, 0)))
	a.exchange(askFrom(1<<16), maup(m2ua.RetrievalConfirm, parameter(tagAction, 2), failure))
	a.exchange(askFrom(0), maup(m2ua.RetrievalConfirm, parameter(tagAction, 2), parameter(tagResult, 0)))
	// The first MSU may still have been in the ring when the others came, and have taken the place of one.
	link := g.status().Links[0]
	for n := range kept + discarded - int(link.Discards.Congestion) {
		a.exchange("", maup(m2ua.RetrievalIndication, sizeable(n)))
	}
	a.exchange("", maup(m2ua.RetrievalCompleteIndication), congestion(0, 0))
	if n := link.Discards.Congestion; n < discarded || n > discarded+1 || link.CongestionSpells != 1 || link.Failures != 0 {
		t.Errorf("the link is %+v", link)
	}

	want := map[string]int{"9 1": 4, "9 2": 2, "9 3": 2, "14 3 0": 1, "14 3 3": 2, "14 0 0": 1,
		"11 1 1": 1, "11 1 0 0": 1, "11 2 1": 1, "11 2 0": 1, "12 9": int(link.RetrievedPDUs), "13": 1}
	for state, n := range []int{2, 2, 1, 1, 1, 1, 2, 4, 1, 1, 1} {
		want[fmt.Sprint("8 ", state)] = n
	}
	wantCounts(t, "toward the ASP", dissect(t, linkSCTP, inSCTP(a.heard.all(), m2ua.PPID), nil, "m2ua.message_type", "m2ua.state", "m2ua.event",
		"m2ua.congestion_status", "m2ua.discard_status", "m2ua.action", "m2ua.retrieval_result", "m2ua.sequence_number", "isup.message_type"), want)
}

func TestEveryKindOfLinkCarriesTraffic(t *testing.T) {
	for name, keys := range map[string]string{
		"china":            `variant = "china"`,
		"pcr":              "pcr = true\nn1 = 20\nn2 = 2000",
		"high-speed":       "high_speed = true",
		"high-speed-t1":    "high_speed = true\nvariant = \"ansi\"\npcr = true",
		"extended-at-56":   "extended = true\nrate = 56",
		"ttc-at-48-kbit-s": "variant = \"ttc\"\nrate = 48",
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !testbed.Isolate(t) {
				return
			}
			config := loopedWith(t, keys)
			if name == "high-speed-t1" {
				config = strings.Replace(config, `driver = "sim"`, "driver = \"sim\"\nline = \"t1\"", 1)
			}
			g := runGateway(t, config)
			a := activeRaw(t)
			a.establish()
			for round := range 5 { // more than the basic header can number
				var burst []string
				for n := range 30 {
					pdu := sizeable(30*round + n)
					if strings.HasPrefix(name, "ttc") {
						pdu = fmt.Sprintf("0301003d %02x%s000000", n%4<<6|56, pdu[len("0300003c"):])
					}
					burst = append(burst, maup(m2ua.Data, pdu))
				}
				a.exchange(strings.Join(burst, ""), burst...)
			}
			if l := g.status().Links[0]; l.State != manage.Up || l.RxPDUs != 150 || l.TxPDUs != 150 || l.BadFrames != 0 {
				t.Errorf("the link is %+v", l)
			}
		})
	}
}

// ss7Line is the far end of a frame socket, in octets written out by hand.
type ss7Line struct {
	t     *testing.T
	conn  net.Conn
	heard [][]byte
}

func dialSS7(t *testing.T, g *gateway) *ss7Line {
	conn, err := net.Dial("unixpacket", filepath.Join(g.dir, "ss7.sock"))
	must(t, err)
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return &ss7Line{t: t, conn: conn}
}

func (l *ss7Line) send(unit string) {
	_, err := l.conn.Write(unhex(l.t, unit+"0000"))
	must(l.t, err)
}

// await reads until a unit comes.
func (l *ss7Line) await(unit string) {
	l.t.Helper()
	for frame, want := make([]byte, 512), unhex(l.t, unit); ; {
		n, err := l.conn.Read(frame)
		if must(l.t, err); bytes.Equal(frame[:n-2], want) {
			l.heard = append(l.heard, want)
			return
		}
	}
}

func onASocket(t *testing.T, keys string) *gateway {
	return runGateway(t, example(t, "m2ua.toml", `variant = "itu"`, patientLink+keys))
}

func TestTsharkReadsAnnexAUnits(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	line, a := dialSS7(t, onASocket(t, "high_speed = true")), activeRaw(t)
	a.exchange(maup(m2ua.EstablishRequest))
	line.await("ff8f ff8f 0100 00")
	line.send("ff8f ff8f 0100 01")
	line.await("ff8f ff8f 0000")
	line.send("ff8f ff8f 0000")
	a.exchange("", maup(m2ua.EstablishConfirm))
	long := "85018000 00010009 01fd5c" + strings.Repeat("00", 93)
	for range 300 {
		a.exchange(maup(m2ua.Data, "0300006c"+long))
	}
	line.await("ff8f 2b81 6800" + long)
	line.send("2a01 0080 6800" + long) // it acknowledges all but the last, and asks for that again
	line.await("0080 2b01 6800" + long)
	wantCounts(t, "toward the line", dissect(t, linkMTP2, line.heard, []string{"-o", "mtp2.use_extended_sequence_numbers:TRUE"},
		"mtp2.bsn", "mtp2.bib", "mtp2.fsn", "mtp2.fib", "mtp2.li", "mtp2.sf", "isup.message_type"),
		map[string]int{"4095 1 4095 1 1 0": 1, "4095 1 4095 1 0": 1, "4095 1 299 1 104 9": 1, "0 1 299 0 104 9": 1})
}

func TestTsharkReadsTTCUnitsAndData(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	line, a := dialSS7(t, onASocket(t, `variant = "ttc"`)), activeRaw(t)
	a.exchange(maup(m2ua.EstablishRequest))
	line.await("ffff0100")
	line.send("ffff0102")
	line.await("ffff0102")
	line.await("ffff00")
	const answer = "05 0100 0200 03 0100 09 00" // ANM, under a label of 16-bit point codes
	line.send("ff80ca" + answer)
	a.exchange("", maup(m2ua.EstablishConfirm), maup(m2ua.Data, "0301000f ca"+answer+"00"))
	a.exchange(maup(m2ua.Data, "0301000f 8a"+answer+"00"))
	line.await("80808a" + answer)
	a.exchange(maup(m2ua.ReleaseRequest), maup(m2ua.ReleaseConfirm))
	a.exchange(maup(m2ua.RetrievalRequest, parameter(tagAction, 2), parameter(tagSequence, 127)),
		maup(m2ua.RetrievalConfirm, parameter(tagAction, 2), parameter(tagResult, 0)),
		maup(m2ua.RetrievalIndication, "0301000f 8a"+answer+"00"), maup(m2ua.RetrievalCompleteIndication))

	japan := []string{"-o", "mtp3.standard:Japan"}
	wantCounts(t, "toward the line", dissect(t, linkMTP2, line.heard, japan, "mtp2.li", "mtp2.spare", "mtp2.sf", "mtp3.dpc", "isup.message_type"),
		map[string]int{"1 0 0": 1, "1 0 2": 1, "0 0": 1, "10 2 1 9": 1})
	wantCounts(t, "toward the ASP", dissect(t, linkSCTP, inSCTP(a.heard.all(), m2ua.PPID), japan, "m2ua.message_type", "m2ua.data_2_li", "isup.message_type"),
		map[string]int{"1 202 9": 1, "12 138 9": 1})
}

func TestAMonitorOnlyListens(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, `span.lab = {driver = "socket", path = "ss7.sock"}
link.tap = {span = "lab", protocol = "mtp2", monitor = true}`)
	line := dialSS7(t, g)
	for _, unit := range []string{"ffff0101", "ffff00", "ff8003 850102", "ff8109 850102", "ff8000"} {
		line.send(unit)
	}
	l := g.until("four frames are counted", func(s manage.Status) bool { return s.Links[0].RxFrames == 4 }).Links[0]
	if !l.Monitor || l.State != manage.Up || l.RxPDUs != 1 || l.BadFrames != 1 {
		t.Errorf("the monitor is %+v", l)
	}
	g.stop()
	if n, _ := line.conn.Read(make([]byte, 512)); n != 0 {
		t.Errorf("the monitor sent %d octets", n)
	}
}
