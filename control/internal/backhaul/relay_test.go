package backhaul

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/savetest"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

const testLinks = 3

// gateway is a relay whose lines and transports the test plays, on a virtual clock.
type gateway struct {
	*Relay
	t      tester
	config *config.Config
	port   *port.Port
	now    time.Duration
	lines  [testLinks]port.LineSide
	sent   [testLinks]uint32
	rung   []int
	pdu    [8]byte
}

func newGateway(t tester, asKeys string) *gateway {
	t.Helper()
	cfg, err := config.Parse([]byte(`
span.s.driver = "sim"
link.0 = {span = "s", timeslot = 1, protocol = "mtp2", interface_id = 0}
link.1 = {span = "s", timeslot = 2, protocol = "mtp2", interface_id = 1}
link.2 = {span = "s", timeslot = 3, protocol = "mtp2", interface_id = 2}
endpoint.e = {protocol = "m2ua", addresses = ["192.0.2.1"]}
asp.a = {endpoint = "e", addresses = ["192.0.2.2"], id = 0}
asp.b = {endpoint = "e", addresses = ["192.0.2.2"], id = 1}
[as.x]
asps = ["a", "b"]
links = ["0", "1", "2"]
`+asKeys), "test.toml")
	if err != nil {
		t.Fatalf("%v", err)
	}
	g := &gateway{t: t, config: cfg, rung: make([]int, 0, 64)}
	if g.port, err = port.Create(port.Layout{Workers: 1, Spans: 1, Links: make([]port.LinkLayout, testLinks)}); err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() { _ = g.port.Close() })
	for i := range g.lines {
		g.lines[i] = g.port.LineSide(i)
		g.lines[i].SetState(port.LinkUp)
	}
	g.Relay = New(cfg, g.port, func() time.Duration { return g.now }, zerolog.Nop())
	return g
}

func (g *gateway) fromLine(link int) {
	binary.BigEndian.PutUint32(g.pdu[:], g.sent[link])
	if g.lines[link].Up.Push(port.Record{Kind: port.Data, Payload: g.pdu[:]}, 0) {
		g.sent[link]++
		g.lines[link].Up.Publish()
		g.port.ControlBell().Ring(link)
	}
}

func (g *gateway) wait(d time.Duration) {
	g.Rung(g.port.ControlBell().Take(g.rung))
	end := g.now + d
	for g.Deadline() <= end {
		g.now = max(g.now, g.Deadline())
		g.Turn(g.now)
	}
	g.now = end
}

func (g *gateway) released(link int) bool { return g.lines[link].Up.Tail() == g.lines[link].Up.Head() }

// conn is an association that delivers only when told to.
type conn struct {
	g         *gateway
	session   transport.Session
	streams   int
	window    int
	queue     []sentMessage
	confirmed transport.Mark
	out       []byte
}

type sentMessage struct {
	stream uint16
	m2ua.Message
	number uint32
}

func (c *conn) Room() bool                    { return len(c.queue) < c.window }
func (c *conn) Confirmed() transport.Mark     { return c.confirmed }
func (c *conn) Streams() int                  { return c.streams }
func (*conn) Remote() netip.AddrPort          { return netip.MustParseAddrPort("192.0.2.2:1") }
func (*conn) Describe() transport.Description { return transport.Description{} }
func (*conn) Close()                          {}
func (*conn) Abort(error)                     {}

func (c *conn) Send(stream uint16, message []byte) transport.Mark {
	sent := sentMessage{stream: stream}
	if sent.Message, _ = m2ua.Parse(message); sent.Data != nil {
		sent.number = binary.BigEndian.Uint32(sent.Data)
	}
	c.queue = append(c.queue, sent)
	return c.confirmed + transport.Mark(len(c.queue))
}

func (c *conn) Attach(s transport.Session) { c.session = s }

// replace has a new relay go on from the present one.
func (g *gateway) replace() {
	var d savetest.Directory
	saved := savetest.Carry(g.Save(&d))
	g.Relay = New(g.config, g.port, func() time.Duration { return g.now }, zerolog.Nop())
	g.Restore(g.now, &saved, &d)
}

func (g *gateway) connect(id uint32) *conn {
	c := &conn{g: g, streams: 17, window: 20}
	c.session = g.Handler("e")(c)
	c.session.Receive(0, xua.Begin(nil, xua.ASPUp).Uint32(xua.TagASPIdentifier, id).End())
	return c
}

func (c *conn) say(kind xua.Kind) *conn {
	c.session.Receive(0, xua.Begin(nil, kind).End())
	return c
}

func (c *conn) send(m m2ua.Message) bool {
	c.out = m.Append(c.out[:0])
	return c.session.Receive(1, c.out)
}

// deliver hands up to n messages to the ASP, and calls got with each Data.
func (c *conn) deliver(n int, got func(sentMessage)) {
	n = min(n, len(c.queue))
	for _, m := range c.queue[:n] {
		if m.Data != nil {
			got(m)
		}
	}
	c.queue, c.confirmed = c.queue[:copy(c.queue, c.queue[n:])], c.confirmed+transport.Mark(n)
	c.session.Progress()
	c.g.wait(0)
}

func (c *conn) data() (all []sentMessage) {
	c.g.wait(0)
	for len(c.queue) > 0 {
		c.deliver(100, func(m sentMessage) { all = append(all, m) })
	}
	return all
}

// ASPs come, go and crash while the transport confirms at its own pace. Each link's PDUs reach some ASP once, in order.
func TestFailoverKeepsOrderAndLosesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := newGateway(t, `mode = "`+rapid.SampledFrom([]string{"override", "loadshare"}).Draw(t, "mode")+`"`)
		conns := []*conn{g.connect(0), g.connect(1)}
		var next [testLinks]uint32
		check := func(m sentMessage) {
			if m.number != next[m.Interface] {
				t.Fatalf("link %d: got PDU %d, want %d", m.Interface, m.number, next[m.Interface])
			}
			next[m.Interface]++
		}
		which := rapid.IntRange(0, 1)
		t.Repeat(map[string]func(*rapid.T){
			"traffic": func(t *rapid.T) {
				for i := range rapid.IntRange(1, 40).Draw(t, "pdus") {
					g.fromLine(i % testLinks)
				}
			},
			"deliver":  func(t *rapid.T) { conns[which.Draw(t, "asp")].deliver(rapid.IntRange(1, 30).Draw(t, "n"), check) },
			"active":   func(t *rapid.T) { conns[which.Draw(t, "asp")].say(xua.ASPActive) },
			"inactive": func(t *rapid.T) { conns[which.Draw(t, "asp")].say(xua.ASPInactive) },
			"replace":  func(*rapid.T) { g.replace() },
			"crash": func(t *rapid.T) {
				i := which.Draw(t, "asp")
				conns[i].session.Closed(errors.New("lost"))
				conns[i] = g.connect(uint32(i))
			},
			"": func(*rapid.T) { g.wait(0) },
		})
		conns[0].say(xua.ASPActive)
		for g.wait(0); len(conns[0].queue)+len(conns[1].queue) > 0; {
			conns[0].deliver(100, check)
			conns[1].deliver(100, check)
		}
		if next != g.sent || !g.released(0) {
			t.Fatalf("sent %v, delivered %v", g.sent, next)
		}
	})
}

func TestAnASPThatIsCutOffIsPassedOver(t *testing.T) {
	g := newGateway(t, "")
	g.connect(0).say(xua.ASPActive).data()
	g.fromLine(0)
	g.wait(0)
	standby := g.connect(1).say(xua.ASPActive)
	g.fromLine(0)
	if g.wait(drainTime - 1); len(standby.data()) != 0 {
		t.Fatal("a younger PDU overtook one that may still arrive")
	}
	g.wait(50 * time.Millisecond)
	if got := standby.data(); len(got) != 2 || got[0].number != 0 {
		t.Errorf("the standby got %v", got)
	}
}

func TestDataAckReleasesInOrder(t *testing.T) {
	g := newGateway(t, "data_ack = true")
	a := g.connect(0).say(xua.ASPActive)
	for range 3 {
		g.fromLine(1)
	}
	got := a.data()
	for _, i := range []int{2, 0} {
		a.send(m2ua.Message{Type: m2ua.DataAck, Interface: 1, CorrelationID: got[i].CorrelationID})
	}
	a.session.Closed(errors.New("killed"))
	if again := g.connect(1).say(xua.ASPActive).data(); len(again) != 2 || again[0].number != 1 || !again[0].WantsAck || g.released(1) {
		t.Errorf("the next ASP got %v", again)
	}
}

func TestLinksTakeTurnsAtASlowASP(t *testing.T) {
	g := newGateway(t, "")
	c := g.connect(0).say(xua.ASPActive)
	c.data()
	const each = 200
	for range each {
		for link := range testLinks {
			g.fromLine(link)
		}
	}
	var got [testLinks]int
	for g.wait(0); len(c.queue) > 0; {
		c.deliver(share, func(m sentMessage) { got[m.Interface]++ })
		if lead := slices.Max(got[:]) - slices.Min(got[:]); lead > c.window+share {
			t.Fatalf("the links have sent %v", got)
		}
	}
	for link := range testLinks {
		if got[link] != each || !g.released(link) {
			t.Errorf("link %d sent %d of %d; released: %v", link, got[link], each, g.released(link))
		}
	}
}

func TestNothingStaleIsSent(t *testing.T) {
	g := newGateway(t, "")
	g.connect(0).say(xua.ASPActive).session.Closed(errors.New("gone"))
	for range 60 {
		g.fromLine(0)
		g.wait(time.Second)
	}
	g.wait(3 * time.Second)
	if n := g.lines[0].Count(port.DiscardedNoASP); n != 60 || !g.lines[2].Unattended() {
		t.Errorf("%d discarded; unattended %v", n, g.lines[2].Unattended())
	}
	if got := g.connect(0).say(xua.ASPActive).data(); len(got) != 0 || g.lines[2].Unattended() {
		t.Errorf("on its return the ASP got %v", got)
	}
}

func TestEachLinkKeepsAStream(t *testing.T) {
	for streams, want := range map[int][]uint16{17: {1, 2, 3}, 2: {1, 1, 1}, 1: {0, 0, 0}} {
		g := newGateway(t, "")
		a := g.connect(0).say(xua.ASPActive)
		a.streams = streams
		for i := range 2 * testLinks {
			g.fromLine(i % testLinks)
		}
		got := a.data()
		if len(got) != 2*testLinks || slices.ContainsFunc(got, func(m sentMessage) bool { return m.stream != want[m.Interface] }) {
			t.Errorf("with %d streams: %v", streams, got)
		}
	}
}

func TestLoadShareMovesFewLinks(t *testing.T) {
	g := newGateway(t, `mode = "loadshare"`)
	owners := func() (names string) {
		for _, l := range g.links {
			names += l.owner.Name
		}
		return names
	}
	a := g.connect(0).say(xua.ASPActive)
	g.connect(1).say(xua.ASPActive)
	first := owners()
	a.say(xua.ASPInactive).say(xua.ASPActive)
	if first != "aab" || owners() != "bba" {
		t.Errorf("the owners were %s, then %s", first, owners())
	}
}

func TestAFullLinkHoldsItsASPBackUnlessItIsDown(t *testing.T) {
	g := newGateway(t, "")
	a := g.connect(0).say(xua.ASPActive)
	data := m2ua.Message{Type: m2ua.Data, Data: make([]byte, 56)}
	taken := 0
	for a.send(data) {
		taken++
	}
	if taken != 8<<10/64 || g.Refusals("e") != 0 {
		t.Fatalf("%d taken and %d refused", taken, g.Refusals("e"))
	}
	g.lines[0].SetState(port.LinkDown)
	if !a.send(data) || g.Refusals("e") != 1 || g.lines[0].Count(port.DiscardedNoLink) != 1 {
		t.Error("a PDU for a link that is down blocks the association, or is not reported")
	}
}

func TestRelayingAllocatesNothing(t *testing.T) {
	for _, keys := range []string{"", "data_ack = true"} {
		g := newGateway(t, keys)
		a := g.connect(0).say(xua.ASPActive)
		echo := func(m sentMessage) {
			a.send(m2ua.Message{Type: m2ua.DataAck, Interface: m.Interface, CorrelationID: m.CorrelationID})
			a.send(m2ua.Message{Type: m2ua.Data, Interface: m.Interface, Data: g.pdu[:]})
		}
		allocs := testing.AllocsPerRun(1, func() {
			for range 200 {
				g.fromLine(1)
				g.wait(time.Millisecond)
				a.deliver(10, echo)
			}
		})
		if down := g.lines[1].Down.Head(); allocs != 0 || !g.released(1) || down != 400*16 {
			t.Errorf("%q: %v allocations, and %d bytes toward the line", keys, allocs, down)
		}
	}
}

// Each ASP that stays gets every PDU once and in order, whatever the other does.
func TestBroadcast(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := newGateway(t, `mode = "broadcast"`)
		fickle := g.connect(0).say(xua.ASPActive) // the older, so that it is the one that confirms
		steady := g.connect(1).say(xua.ASPActive)
		var next uint32
		tags := map[uint32]uint32{}
		check := func(m sentMessage) {
			if m.number != next {
				t.Fatalf("got PDU %d, want %d", m.number, next)
			}
			if next++; m.WantsAck {
				tags[m.number] = m.CorrelationID
			}
		}
		fresh := true
		checkFickle := func(m sentMessage) {
			if id, seen := tags[m.number]; fresh && !m.WantsAck || seen && id != m.CorrelationID {
				t.Fatalf("PDU %d has the Correlation Id %d, and for the other ASP %d", m.number, m.CorrelationID, id)
			}
			fresh = false
		}
		t.Repeat(map[string]func(*rapid.T){
			"traffic":  func(*rapid.T) { g.fromLine(0) },
			"steady":   func(t *rapid.T) { steady.deliver(rapid.IntRange(1, 5).Draw(t, "n"), check) },
			"fickle":   func(t *rapid.T) { fickle.deliver(rapid.IntRange(1, 5).Draw(t, "n"), checkFickle) },
			"inactive": func(*rapid.T) { fickle.say(xua.ASPInactive) },
			"active":   func(*rapid.T) { fickle.say(xua.ASPActive) },
			"replace":  func(*rapid.T) { g.replace() },
			"crash": func(*rapid.T) {
				fickle.session.Closed(errors.New("lost"))
				fickle, fresh = g.connect(0), true
			},
			"wait": func(*rapid.T) { g.wait(time.Second) },
			"":     func(*rapid.T) { g.wait(0) },
		})
		for len(steady.queue)+len(fickle.queue) > 0 {
			steady.deliver(100, check)
			fickle.deliver(100, checkFickle)
		}
		if next != g.sent[0] || !g.released(0) {
			t.Fatalf("%d of %d PDUs arrived", next, g.sent[0])
		}
	})
}

// ASPs crash having received messages that they have not dealt with. With data_ack none is lost, and only those not acknowledged are repeated.
func TestACrashLosesNothingWithDataAck(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := newGateway(t, "data_ack = true")
		a := g.connect(0).say(xua.ASPActive)
		var unread []sentMessage
		var done uint32
		receive := func(m sentMessage) { unread = append(unread, m) }
		process := func() {
			if unread[0].number != done {
				t.Fatalf("got PDU %d, want %d", unread[0].number, done)
			}
			a.send(m2ua.Message{Type: m2ua.DataAck, CorrelationID: unread[0].CorrelationID})
			unread, done = unread[1:], done+1
		}
		t.Repeat(map[string]func(*rapid.T){
			"traffic": func(*rapid.T) { g.fromLine(0) },
			"deliver": func(t *rapid.T) { a.deliver(rapid.IntRange(1, 9).Draw(t, "n"), receive) },
			"process": func(*rapid.T) {
				if len(unread) > 0 {
					process()
				}
			},
			"replace": func(*rapid.T) { g.replace() },
			"crash": func(t *rapid.T) {
				a.session.Closed(errors.New("killed"))
				g.wait(time.Duration(rapid.IntRange(0, 1900).Draw(t, "ms")) * time.Millisecond)
				a, unread = g.connect(uint32(rapid.IntRange(0, 1).Draw(t, "next"))).say(xua.ASPActive), nil
			},
			"": func(*rapid.T) { g.wait(0) },
		})
		for unread = append(unread, a.data()...); len(unread) > 0; {
			process()
		}
		if done != g.sent[0] || !g.released(0) {
			t.Fatalf("%d of %d PDUs were dealt with", done, g.sent[0])
		}
	})
}

// On SCTP stream 0 and a link's stream can overtake each other.
func TestTrafficLiesBetweenActiveAckAndInactiveAck(t *testing.T) {
	g := newGateway(t, "")
	a := g.connect(0).say(xua.ASPActive)
	g.fromLine(0)
	last := func() xua.Kind { g.wait(0); return xua.Kind(a.queue[len(a.queue)-1].Type) }
	if last() != xua.Notify {
		t.Fatal("Data was sent before ASP Active Ack was confirmed")
	}
	a.deliver(100, nil)
	if a.say(xua.ASPInactive); last() != xua.Kind(m2ua.Data) {
		t.Fatal("ASP Inactive Ack was sent before the Data was confirmed")
	}
	a.deliver(1, func(sentMessage) {})
	if len(a.queue) != 2 || xua.Kind(a.queue[0].Type) != xua.ASPInactiveAck || last() != xua.Notify {
		t.Errorf("then it was sent %v", a.queue)
	}
}

func TestTrafficWaitsForEnoughASPs(t *testing.T) {
	g := newGateway(t, "mode = \"loadshare\"\nmin_active = 2")
	a := g.connect(0).say(xua.ASPActive)
	if g.fromLine(0); len(a.data()) != 0 {
		t.Fatal("one ASP of two was given traffic")
	}
	if g.connect(1).say(xua.ASPActive); len(a.data()) != 1 {
		t.Error("the traffic that waited was not sent")
	}
}
