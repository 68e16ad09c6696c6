package sctp

import (
	"errors"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// persistent keeps an association up through any run of bad luck, and lets it shut down.
func persistent(c *Config) {
	c.MaxRetrans, c.MaxInitRetrans, c.RTOMax = 1000, 1000, 20*time.Second
	c.Window = 2 * MaxMessage
}

// churn sends random traffic both ways in bursts, with readers that stall, and then checks and shuts down.
func churn(n *network, client, server *user, bursts int, pause time.Duration) {
	sizes := []int{1, 40, 100, 300, 1172, 1173, 5000, MaxMessage}
	for range bursts {
		for _, u := range []*user{client, server} {
			u.refusing = n.random.IntN(8) == 0
			for range n.random.IntN(30) {
				u.send(uint16(n.random.IntN(17)), sizes[n.random.IntN(1+n.random.IntN(len(sizes)))], n.random.IntN(10) == 0)
			}
		}
		n.run(time.Duration(n.random.Int64N(int64(time.Second))))
		if n.replacing {
			n.hosts[n.random.IntN(2)].replace(client, server)
		}
		client.refusing, server.refusing = false, false
		n.run(time.Duration(n.random.Int64N(int64(pause))))
	}
	client.Shutdown()
	for hours := 0; hours < 10 && (client.down == nil || server.down == nil); hours++ {
		n.run(time.Hour)
	}
	server.gotAll(n.t, client)
	client.gotAll(n.t, server)
	for _, h := range n.hosts {
		if len(h.byPeer)+len(h.timers) != 0 {
			n.t.Fatalf("an association is left; the ends are down with %v and %v", client.down, server.down)
		}
	}
}

func TestEachMessageArrivesOnceAndInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := newNetwork(t, rapid.Uint64().Draw(t, "seed"))
		n.loss = rapid.SampledFrom([]float64{0, 0.01, 0.05, 0.2}).Draw(t, "loss")
		n.dup = rapid.SampledFrom([]float64{0, 0.1}).Draw(t, "repeats")
		n.jitter = rapid.SampledFrom([]time.Duration{0, 3 * time.Millisecond, 400 * time.Millisecond}).Draw(t, "jitter")
		n.replacing = rapid.Bool().Draw(t, "endpoints are saved and restored")
		homes := rapid.IntRange(1, 2).Draw(t, "addresses")
		client, server := n.connect(n.host(persistent, []string{"192.0.2.1", "2001:db8::1"}[:homes]...),
			n.host(persistent, []string{"192.0.2.2", "2001:db8::2"}[:homes]...))
		churn(n, client, server, 20, time.Second)
	})
}

func TestHoursOfABadNetwork(t *testing.T) {
	n := newNetwork(t, 1)
	n.loss, n.dup, n.jitter = 0.05, 0.02, 30*time.Millisecond
	client, server := n.pair(persistent)
	churn(n, client, server, 1000, 30*time.Second)
	if n.now < 4*time.Hour || client.Retransmissions() == 0 {
		t.Errorf("only %v passed, with %d retransmissions", n.now, client.Retransmissions())
	}
}

func TestSequenceNumbersWrap(t *testing.T) {
	n := newNetwork(t, 1)
	n.loss = 0.01
	a, b := n.host(nil, "192.0.2.1"), n.host(nil, "192.0.2.2")
	client := a.dial(b)
	n.travel, client.local.tsn = nil, 1<<32-1000 // the INIT that is sent again has it
	n.run(10 * time.Second)
	for len(client.sent) < 70000 {
		if !client.send(1, 1, false) {
			if n.run(time.Second); n.now > time.Hour {
				t.Fatalf("stuck after %d messages", len(client.sent))
			}
		}
	}
	n.run(time.Minute)
	b.accepted[0].gotAll(t, client)
}

func TestBothEndsDialAtOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := newNetwork(t, rapid.Uint64().Draw(t, "seed"))
		n.loss, n.dup, n.jitter = 0.3, 0.2, 300*time.Millisecond
		a, b := n.host(persistent, "192.0.2.1"), n.host(persistent, "192.0.2.2")
		first := a.dial(b)
		n.run(time.Duration(rapid.IntRange(0, 400).Draw(t, "lead")) * time.Millisecond)
		var second *user
		if len(b.accepted) > 0 {
			second = b.accepted[0]
		} else {
			second = b.dial(a)
		}
		n.run(time.Hour)
		n.loss = 0
		if !first.send(0, 10, false) || !second.send(0, 10, false) || len(a.accepted) != 0 {
			t.Fatalf("the ends are down with %v and %v", first.down, second.down)
		}
		n.run(time.Minute)
		first.gotAll(t, second)
		second.gotAll(t, first)
	})
}

func TestAPeerRestarts(t *testing.T) {
	n := newNetwork(t, 1)
	_, old := n.pair(nil)
	b := n.hosts[1]
	n.hosts = n.hosts[1:]
	old.send(3, 5000, false)
	old.send(4, 10, true)
	n.run(100 * time.Millisecond)
	client, fresh := n.connect(n.host(nil, "192.0.2.1"), b)
	if !errors.Is(old.down, ErrRestart) || !slices.EqualFunc(old.returned, old.sent, equal) {
		t.Fatalf("the old association ended with %v, and returned %d messages", old.down, len(old.returned))
	}
	fresh.send(0, 10, false)
	n.run(time.Second)
	client.gotAll(t, fresh)
}

func TestADeadPeerIsFound(t *testing.T) {
	for name, busy := range map[string]bool{"by DATA": true, "by HEARTBEAT": false} {
		n := newNetwork(t, 1)
		client, _ := n.pair(nil)
		client.send(0, 10, false)
		n.run(time.Second)
		// Half of a long message gets through.
		passed := 0
		n.drop = func(Route, packet) bool { passed++; return !busy || passed > 6 }
		if busy {
			client.send(1, 20000, false)
			client.send(2, 10, false)
		}
		if n.run(7 * time.Second); client.down != nil {
			t.Errorf("%s: too soon", name)
		}
		if n.run(6 * time.Second); !errors.Is(client.down, ErrUnreachable) || !slices.EqualFunc(client.returned, client.sent[1:], equal) {
			t.Errorf("%s: down with %v, and %d messages returned", name, client.down, len(client.returned))
		}
	}
}

func TestFailOverAndReturn(t *testing.T) {
	n := newNetwork(t, 1)
	client, server := n.connect(n.host(nil, "192.0.2.1", "198.51.100.1"), n.host(nil, "192.0.2.2", "198.51.100.2"))
	load := func(d time.Duration) {
		for end := n.now + d; n.now < end; n.run(10 * time.Millisecond) {
			client.send(1, 100, false)
			server.send(1, 100, false)
		}
	}
	paths := func(primary PathState) {
		t.Helper()
		if p := client.Paths(); len(p) != 2 || p[0].State != primary || p[0].Current != (primary == Active) || p[1].State != Active {
			t.Fatalf("at %v the paths are %+v", n.now, p)
		}
	}
	load(time.Second)
	paths(Active)
	primary := netip.MustParsePrefix("192.0.2.0/24")
	n.drop = func(r Route, _ packet) bool { return primary.Contains(r.Remote) || primary.Contains(r.Local) }
	load(400 * time.Millisecond) // one RTO, and a few round trips to catch up
	if paths(PotentiallyFailed); len(server.received) < len(client.sent)-2 || len(client.received) < len(server.sent)-2 {
		t.Fatalf("%d and %d of %d messages have arrived", len(server.received), len(client.received), len(client.sent))
	}
	load(time.Minute)
	paths(Inactive)
	n.drop = nil
	load(5 * time.Second)
	paths(Active)
	if p := client.Paths()[0]; !primary.Contains(p.Local) {
		t.Errorf("the primary path now starts at %v", p.Local)
	}
	n.run(time.Second)
	server.gotAll(t, client)
	client.gotAll(t, server)
}

func TestAnotherLocalAddressIsTried(t *testing.T) {
	n := newNetwork(t, 1)
	client, server := n.connect(n.host(nil, "192.0.2.1", "198.51.100.1"), n.host(nil, "192.0.2.2"))
	n.run(time.Second)
	lost := netip.MustParseAddr("192.0.2.1")
	n.drop = func(r Route, _ packet) bool { return r.Local == lost || r.Remote == lost }
	client.send(0, 10, false)
	n.run(time.Minute)
	server.gotAll(t, client)
}

func TestAnUnverifiedAddressGetsOnlyHeartbeats(t *testing.T) {
	n := newNetwork(t, 1)
	victim, cut := netip.MustParseAddr("203.0.113.9"), false
	n.drop = func(r Route, p packet) bool {
		if r.Remote == victim && p[commonHeader] != byte(chunkHeartbeat) {
			t.Fatalf("chunk type %d went to an address that was never verified", p[commonHeader])
		}
		return r.Remote == victim || cut
	}
	_, server := n.connect(n.host(nil, "192.0.2.1", victim.String()), n.host(nil, "192.0.2.2"))
	if n.run(time.Minute); server.Paths()[1].State != Unconfirmed || server.down != nil {
		t.Fatalf("the paths are %+v, and the association is down with %v", server.Paths(), server.down)
	}
	cut = true
	server.send(0, 10, false)
	if n.run(time.Minute); !errors.Is(server.down, ErrUnreachable) {
		t.Errorf("down with %v", server.down)
	}
}

func dropFirstData(n *network) {
	n.drop = func(_ Route, p packet) bool {
		isData := p[commonHeader] == byte(chunkData)
		if isData {
			n.drop = nil
		}
		return isData
	}
}

func TestOneLossIsMendedWithoutATimeOut(t *testing.T) {
	n := newNetwork(t, 1)
	client, server := n.pair(nil)
	dropFirstData(n)
	for range 4 {
		client.send(1, 100, false)
		n.run(time.Millisecond)
	}
	n.run(30 * time.Millisecond)
	if server.gotAll(t, client); client.Retransmissions() != 1 {
		t.Errorf("%d retransmissions", client.Retransmissions())
	}
}

func TestALossHoldsUpOnlyItsOwnStream(t *testing.T) {
	n := newNetwork(t, 1)
	client, server := n.pair(nil)
	dropFirstData(n)
	client.send(1, 10, false)
	n.run(0)
	client.send(1, 10, false)
	client.send(2, 10, false)
	client.send(1, 10, true)
	n.run(time.Second)
	var order []uint32
	for _, m := range server.received {
		order = append(order, m.PPID)
	}
	if !slices.Equal(order, []uint32{2, 3, 0, 1}) {
		t.Errorf("the messages came in the order %v", order)
	}
}

func TestWhatWaitsIsBundledAndNothingIsHeldBack(t *testing.T) {
	n := newNetwork(t, 1)
	client, _ := n.pair(nil)
	n.run(time.Second)
	for _, step := range []struct{ messages, packets int }{{1, 1}, {1, 1}, {10, 1}, {11, 2}} {
		before := client.endpoint.counters.Sent
		for range step.messages {
			client.send(1, 100, false)
		}
		if n.run(0); int(client.endpoint.counters.Sent-before) != step.packets || client.Backlog() != 0 {
			t.Errorf("%d messages went in %d packets, and %d bytes wait", step.messages, client.endpoint.counters.Sent-before, client.Backlog())
		}
	}
}

func TestCongestionWindow(t *testing.T) {
	n := newNetwork(t, 1)
	client, _ := n.pair(nil)
	n.run(time.Second)
	p, pmdcs := client.paths[0], client.endpoint.pmdcs()
	for client.send(1, 1000, false) {
	}
	if n.run(0); p.flight < 4404 || p.flight >= 4404+pmdcs {
		t.Fatalf("%d bytes in the first flight", p.flight)
	}
	n.run(31 * time.Millisecond)
	grown := p.cwnd
	if grown < 6*4404 || grown > 12*4404 {
		t.Fatalf("after three round trips cwnd is %d", grown)
	}
	n.loss = 1
	if n.run(300 * time.Millisecond); p.cwnd != pmdcs || p.flight > pmdcs || p.ssthresh < grown/2 || p.ssthresh > 2*grown {
		t.Errorf("after a time-out cwnd is %d and ssthresh %d, with %d in flight", p.cwnd, p.ssthresh, p.flight)
	}
}

func TestAClosedWindowIsProbedForEver(t *testing.T) {
	n := newNetwork(t, 1)
	client, server := n.pair(nil)
	server.refusing = true
	for range 1000 {
		client.send(1, 1000, false)
	}
	n.run(time.Minute)
	if held := server.rx.held; client.down != nil || held > server.rx.window || held < server.rx.window-2*minWindow {
		t.Fatalf("down with %v, and %d bytes held", client.down, held)
	}
	n.loss, server.refusing = 1, false // the update of the window is lost
	n.run(10 * time.Millisecond)
	n.loss = 0
	n.run(5 * time.Second)
	server.gotAll(t, client)
}

func TestWhatWasAcknowledgedIsDeliveredBeforeDown(t *testing.T) {
	n := newNetwork(t, 1)
	client, server := n.pair(nil)
	server.refusing = true
	client.send(1, 3000, false)
	n.run(time.Second)
	client.Abort()
	n.run(time.Second)
	server.refusing = false
	n.run(time.Second)
	if server.gotAll(t, client); !errors.Is(server.down, ErrPeerAborted) || !errors.Is(client.down, ErrAborted) {
		t.Errorf("down with %v and %v", server.down, client.down)
	}
}

func TestRefusal(t *testing.T) {
	for name, accept := range map[string]func(*Association) User{"no listener": nil, "not admitted": func(*Association) User { return nil }} {
		n := newNetwork(t, 1)
		b := n.host(func(c *Config) { c.Accept = accept }, "192.0.2.2")
		client := n.host(nil, "192.0.2.1").dial(b)
		if n.run(time.Second); !errors.Is(client.down, ErrRefused) || client.up || len(b.byPeer) != 0 {
			t.Errorf("%s: down with %v", name, client.down)
		}
	}
}

func TestSendRefusesWhatIsPastItsLimits(t *testing.T) {
	n := newNetwork(t, 1)
	client, _ := n.pair(nil)
	for want, m := range map[error]Message{ErrMessageSize: {Data: make([]byte, MaxMessage+1)}, ErrStream: {Stream: 17, Data: []byte{1}}} {
		if err := client.Send(m); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	for client.send(0, MaxMessage, false) {
	}
	if len(client.sent) != unsentLimit/MaxMessage {
		t.Errorf("%d messages were taken", len(client.sent))
	}
}

func TestAnIdleAssociationIsSmall(t *testing.T) {
	const associations = 300
	n := newNetwork(t, 1)
	server := n.host(nil, "192.0.2.2")
	heap := func() uint64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return m.HeapAlloc
	}
	before := heap()
	for i := range associations {
		h := n.host(func(c *Config) { c.Port, c.Streams = uint16(1+i), MaxStreams }, "192.0.2.1")
		client, far := n.connect(h, server)
		client.send(0, MaxMessage, false)
		far.send(0, MaxMessage, false)
		n.run(200 * time.Millisecond)
		far.gotAll(t, client)
		far.sent, far.received, n.hosts = nil, nil, n.hosts[:1]
		far.paths[0].beatAt = Never // its peer is gone from the test
	}
	if each := (heap() - before) / associations; each > 16<<10 || len(server.byPeer) != associations {
		t.Errorf("%d associations cost %d bytes each", len(server.byPeer), each)
	}
}
