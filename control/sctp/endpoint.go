package sctp

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"
)

// Counters are an endpoint's packets since it was made.
type Counters struct {
	Received, Sent uint64

	// Those that were dropped, or answered with an error:
	BadChecksum  uint64
	BadLength    uint64 // not a run of whole chunks
	BadTag       uint64
	BadCookie    uint64 // not ours, or too old
	BadInit      uint64 // an INIT that cannot be accepted
	OutOfTheBlue uint64 // for no association
}

// Endpoint is a local port on a set of addresses, and its associations.
type Endpoint struct {
	cfg      Config
	byPeer   map[netip.AddrPort]*Association
	dirty    []*Association // to be served by the next Flush
	spare    []*Association
	timers   timers
	counters Counters

	source   *rand.ChaCha8
	random   *rand.Rand
	signer   signer
	pool     pool
	out      writer
	assembly []byte // the fragmented message that is being offered
}

// NewEndpoint returns an endpoint with no associations.
func NewEndpoint(cfg Config) (*Endpoint, error) {
	if err := cfg.check(); err != nil {
		return nil, fmt.Errorf("sctp: %w", err)
	}
	cfg.PacketSize &^= 3
	cfg.Addresses = slices.Clone(cfg.Addresses)
	e := &Endpoint{cfg: cfg, byPeer: map[netip.AddrPort]*Association{}, source: rand.NewChaCha8(cfg.Seed)}
	e.random = rand.New(e.source)
	return e, nil
}

// SetParameters changes the timers and limits of every association, and the streams and the window of new ones.
func (e *Endpoint) SetParameters(p Parameters) error {
	err := p.Check()
	if err == nil {
		e.cfg.Parameters = p
	}
	return err
}

// Counters returns the endpoint's counters.
func (e *Endpoint) Counters() Counters { return e.counters }

// Receive takes a packet, from its common header on. It reports false, and does
// nothing else, if the packet is for another port or address.
func (e *Endpoint) Receive(now time.Duration, route Route, b []byte) bool {
	p := packet(b)
	if len(p) < commonHeader || p.destination() != e.cfg.Port || !e.owns(route.Local) {
		return false
	}
	e.counters.Received++
	switch {
	case !p.checksumGood():
		e.counters.BadChecksum++
	case !p.wellFormed():
		e.counters.BadLength++
	case p.source() == 0 || !unicast(route.Remote) || !unicast(route.Local):
		e.counters.OutOfTheBlue++
	default:
		e.dispatch(now, arrival{route, p})
	}
	return true
}

// arrival is a well-formed packet, and how it came.
type arrival struct {
	route Route
	packet
}

func (e *Endpoint) dispatch(now time.Duration, in arrival) {
	first, rest, _ := in.chunks().next()
	if isInit := first.kind() == chunkInit; isInit != (in.tag() == 0) || isInit && len(rest) > 0 { // §8.5.1 A
		e.counters.BadTag++
		return
	}
	a := e.byPeer[netip.AddrPortFrom(in.route.Remote, in.source())]
	switch first.kind() {
	case chunkInit:
		e.initReceived(now, in, first)
		return
	case chunkCookieEcho:
		if a = e.cookieEchoed(now, in, first); a != nil {
			a.process(now, in, rest)
		}
		return
	case chunkInitAck:
		if a == nil { // it may come from another of the peer's addresses (§5.1.2 D)
			offer := e.parseInit(in.route.Remote, first)
			a = e.find(&offer.addresses, in.source())
		}
	default:
	}
	if a == nil {
		e.outOfTheBlue(in)
		return
	}
	a.receive(now, in, first)
}

func (e *Endpoint) find(peer *addresses, port uint16) *Association {
	for _, address := range peer.all() {
		if a := e.byPeer[netip.AddrPortFrom(address, port)]; a != nil {
			return a
		}
	}
	return nil
}

func (e *Endpoint) owns(local netip.Addr) bool {
	for _, own := range e.cfg.Addresses {
		if own == local || own.IsUnspecified() && own.Is4() == local.Is4() {
			return true
		}
	}
	return false
}

func unicast(a netip.Addr) bool {
	return a.IsValid() && !a.IsUnspecified() && !a.IsMulticast() && a != netip.AddrFrom4([4]byte{255, 255, 255, 255})
}

// outOfTheBlue is §8.4.
func (e *Endpoint) outOfTheBlue(in arrival) {
	e.counters.OutOfTheBlue++
	answer, silent := chunkAbort, false
	for c := range in.chunks().all() {
		switch c.kind() {
		case chunkAbort:
			return
		case chunkShutdownAck:
			answer = chunkShutdownComplete
		case chunkShutdownComplete, chunkCookieAck:
			silent = true
		case chunkError:
			silent = silent || tlvs(c.value()).has(causeStaleCookie)
		default:
		}
	}
	if answer == chunkShutdownComplete || !silent {
		e.reply(in, in.tag()).chunk(answer, flagReflected, nil)
		e.send(in.route)
	}
}

// reply begins a packet to the sender of another.
func (e *Endpoint) reply(in arrival, tag uint32) *writer {
	e.out.begin(e.cfg.Port, in.source(), tag)
	return &e.out
}

// send sends the packet that has been built.
func (e *Endpoint) send(route Route) {
	e.counters.Sent++
	e.cfg.Carrier.Send(route, e.out.finish())
}

// Flush runs the timers that are due, sends what can be sent, and tells the users.
// It returns when it is next needed, if no packet arrives and no user acts before.
func (e *Endpoint) Flush(now time.Duration) time.Duration {
	for len(e.timers) > 0 && e.timers[0].wake <= now {
		e.timers[0].touch()
		heap.Pop(&e.timers)
	}
	batch := e.dirty
	e.dirty = e.spare[:0]
	for _, a := range batch {
		a.dirty = false
		e.schedule(a, a.serve(now))
	}
	clear(batch)
	e.spare = batch
	switch {
	case len(e.dirty) > 0:
		return now
	case len(e.timers) > 0:
		return e.timers[0].wake
	}
	return Never
}

// schedule leaves an association in its place if that is early enough. Its timers
// move with every packet, and an early look costs less than following them.
func (e *Endpoint) schedule(a *Association, at time.Duration) {
	switch {
	case at == Never && a.slot >= 0:
		heap.Remove(&e.timers, a.slot)
	case at == Never:
	case a.slot < 0:
		a.wake = at
		heap.Push(&e.timers, a)
	case at < a.wake:
		a.wake = at
		heap.Fix(&e.timers, a.slot)
	}
}

// timers is a heap of associations by when they wake, so idle ones cost a busy one nothing.
type timers []*Association

func (t timers) Len() int           { return len(t) }
func (t timers) Less(i, j int) bool { return t[i].wake < t[j].wake }

func (t timers) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].slot, t[j].slot = i, j
}

func (t *timers) Push(x any) {
	a, _ := x.(*Association)
	a.slot, *t = len(*t), append(*t, a)
}

func (t *timers) Pop() any {
	last := len(*t) - 1
	a := (*t)[last]
	(*t)[last], *t, a.slot = nil, (*t)[:last], -1
	return a
}
