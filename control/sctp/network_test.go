package sctp

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"
)

type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

// network carries packets between endpoints on a virtual clock, and may lose, repeat, delay and so reorder them.
type network struct {
	t         tester
	now       time.Duration
	random    *rand.Rand
	hosts     []*host
	travel    []travelling // by time of arrival
	delay     time.Duration
	jitter    time.Duration
	loss, dup float64
	replacing bool // churn replaces a host now and then
	drop      func(Route, packet) bool
}

type travelling struct {
	at time.Duration
	arrival
}

func newNetwork(t tester, seed uint64) *network {
	return &network{t: t, now: time.Second, random: rand.New(rand.NewPCG(seed, 0)), delay: 5 * time.Millisecond}
}

func (n *network) Send(route Route, b []byte) {
	if p := packet(b); !p.checksumGood() || !p.wellFormed() || len(b) > testPacketSize {
		n.t.Fatalf("an endpoint sent %x", b)
	}
	if n.drop != nil && n.drop(route, b) || n.random.Float64() < n.loss {
		return
	}
	for again := true; again; again = n.random.Float64() < n.dup {
		at := n.now + n.delay + time.Duration(n.random.Int64N(int64(n.jitter)+1))
		i := len(n.travel)
		for i > 0 && n.travel[i-1].at > at {
			i--
		}
		n.travel = slices.Insert(n.travel, i, travelling{at, arrival{Route{Local: route.Remote, Remote: route.Local}, slices.Clone(b)}})
	}
}

// run lets time pass, and calls Flush only when an endpoint asks for it or has had input.
func (n *network) run(d time.Duration) {
	end := n.now + d
	for spins := 0; ; spins++ {
		for len(n.travel) > 0 && n.travel[0].at <= n.now {
			in := n.travel[0]
			n.travel = n.travel[1:]
			for _, h := range n.hosts {
				h.Receive(n.now, in.route, in.packet)
			}
		}
		next := Never
		for _, h := range n.hosts {
			next = min(next, h.Flush(n.now))
		}
		if len(n.travel) > 0 {
			next = min(next, n.travel[0].at)
		}
		if next > end {
			n.now = end
			return
		}
		if next > n.now {
			n.now, spins = next, 0
		} else if spins > 1000 {
			n.t.Fatalf("at %v an endpoint keeps asking for Flush", n.now)
		}
	}
}

const testPacketSize, testPort = 1200, 2905

// host is an endpoint, and the users of the associations that it has accepted.
type host struct {
	*Endpoint
	net      *network
	accepted []*user
}

func (n *network) host(adjust func(*Config), names ...string) *host {
	h := &host{net: n}
	cfg := Config{Parameters: Signalling(), Port: testPort, PacketSize: testPacketSize, Carrier: n, Accept: func(a *Association) User {
		h.accepted = append(h.accepted, &user{Association: a, up: true})
		return h.accepted[len(h.accepted)-1]
	}}
	be.PutUint64(cfg.Seed[:], n.random.Uint64())
	for _, name := range names {
		cfg.Addresses = append(cfg.Addresses, netip.MustParseAddr(name))
	}
	if adjust != nil {
		adjust(&cfg)
	}
	var err error
	if h.Endpoint, err = NewEndpoint(cfg); err != nil {
		n.t.Fatalf("%v", err)
	}
	n.hosts = append(n.hosts, h)
	return h
}

// replace has a new endpoint go on from the host's, with whichever of the users is its own.
func (h *host) replace(users ...*user) {
	old := h.Endpoint
	state, err := old.Save()
	if err == nil {
		h.Endpoint, err = NewEndpoint(old.cfg)
	}
	own := users[slices.IndexFunc(users, func(u *user) bool { return u.endpoint == old })]
	if err == nil {
		err = h.Restore(state, func(a *Association) User { own.Association = a; return own })
	}
	if err != nil || own.endpoint == old {
		h.net.t.Fatalf("the association was not restored: %v", err)
	}
}

func (h *host) dial(to *host) *user {
	u := &user{}
	var err error
	if u.Association, err = h.Dial(h.net.now, Peer{Addresses: to.cfg.Addresses[:1], Port: to.cfg.Port}, u); err != nil {
		h.net.t.Fatalf("%v", err)
	}
	return u
}

// connect returns the two ends of a new association.
func (n *network) connect(a, b *host) (client, server *user) {
	n.t.Helper()
	client = a.dial(b)
	for tries := 0; !client.up; tries++ {
		if n.run(10 * time.Millisecond); tries > 100000 || client.down != nil {
			n.t.Fatalf("no association: %v", client.down)
		}
	}
	return client, b.accepted[len(b.accepted)-1]
}

func (n *network) pair(adjust func(*Config)) (client, server *user) {
	n.t.Helper()
	return n.connect(n.host(adjust, "192.0.2.1"), n.host(adjust, "192.0.2.2"))
}

// user keeps what it sends and receives.
type user struct {
	*Association
	up, refusing   bool
	down           error
	sent, received []Message
	returned       []Message
}

func clone(m Message) Message {
	m.Data = slices.Clone(m.Data)
	return m
}

func (u *user) Up()     { u.up = true }
func (*user) Progress() {}

func (u *user) Receive(m Message) bool {
	if !u.refusing {
		u.received = append(u.received, clone(m))
	}
	return !u.refusing
}

func (u *user) Down(cause error) {
	u.down = cause
	for m := range u.Unacknowledged() {
		u.returned = append(u.returned, clone(m))
	}
}

// send numbers the message in its PPID, and reports whether it was taken.
func (u *user) send(stream uint16, size int, unordered bool) bool {
	n := len(u.sent)
	m := Message{Stream: stream, PPID: uint32(n), Unordered: unordered, Data: make([]byte, size)}
	for i := 0; i < size; i += 97 {
		m.Data[i] = byte(n + i)
	}
	if u.Send(m) != nil {
		return false
	}
	u.sent = append(u.sent, m)
	return true
}

func equal(a, b Message) bool {
	return a.Stream == b.Stream && a.PPID == b.PPID && a.Unordered == b.Unordered && a.Truncated == b.Truncated && bytes.Equal(a.Data, b.Data)
}

// gotAll checks that u has each of from's messages once, whole, and in the order of its stream.
func (u *user) gotAll(t tester, from *user) {
	t.Helper()
	seen, last := make([]bool, len(from.sent)), map[uint16]uint32{}
	for _, m := range u.received {
		if seen[m.PPID] || !equal(m, from.sent[m.PPID]) || !m.Unordered && m.PPID < last[m.Stream] {
			t.Fatalf("message %d on stream %d is repeated, damaged or out of order", m.PPID, m.Stream)
		}
		if seen[m.PPID] = true; !m.Unordered {
			last[m.Stream] = m.PPID
		}
	}
	if len(u.received) != len(from.sent) || from.Acknowledged() != uint64(len(from.sent)) {
		t.Fatalf("of %d messages %d arrived and %d were acknowledged; the ends are down with %v and %v",
			len(from.sent), len(u.received), from.Acknowledged(), from.down, u.down)
	}
}
