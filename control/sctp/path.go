package sctp

import (
	"math"
	"math/bits"
	"net/netip"
	"slices"
	"time"
)

// path is one of the peer's addresses, and the local address that is used toward it.
type path struct {
	Route
	confirmed bool
	errors    int // consecutive time-outs (§8.2). After one, the path is potentially failed (RFC 7829).

	srtt, rttvar, rto time.Duration
	timing            bool // a DATA chunk is being timed
	timed             tsn
	timedAt           time.Duration
	t3                time.Duration

	// Congestion control (§7.2), in bytes of chunks.
	cwnd, ssthresh, partial, flight int
	limited                         bool // the last transmission filled cwnd
	usedAt                          time.Duration

	// While a SACK is processed:
	newlyAcked        int
	older, frontAcked bool // an earlier chunk is outstanding; the earliest was acknowledged

	nonce   uint64
	beatAt  time.Duration // the next HEARTBEAT, or the time-out of the one sent
	beating bool
}

// PathState says whether a path can be used.
type PathState uint8

// The states of a path.
const (
	Active PathState = iota
	Unconfirmed
	PotentiallyFailed
	Inactive
)

// Path is the state of a path.
type Path struct {
	Route
	State    PathState
	Current  bool // DATA goes this way
	RTT, RTO time.Duration
}

// Paths describes the paths, the primary first.
func (a *Association) Paths() []Path {
	paths, current := make([]Path, len(a.paths)), a.currentPath()
	for i, p := range a.paths {
		paths[i] = Path{Route: p.Route, Current: p == current, RTT: p.srtt, RTO: p.rto}
		switch {
		case !p.confirmed:
			paths[i].State = Unconfirmed
		case p.errors > a.endpoint.cfg.PathMaxRetrans:
			paths[i].State = Inactive
		case p.errors > 0:
			paths[i].State = PotentiallyFailed
		}
	}
	return paths
}

// addPaths adds the addresses that are new, and are not another association's. seen is a way that is known to work.
func (a *Association) addPaths(peer *addresses, seen Route) {
	e := a.endpoint
	for _, address := range peer.all() {
		key, local := netip.AddrPortFrom(address, a.port), e.sourceFor(address, seen.Local)
		if address == seen.Remote {
			local = seen.Local
		}
		if e.byPeer[key] != nil || len(a.paths) == MaxAddresses || !unicast(local) && len(a.paths) > 0 {
			continue
		}
		initial := 4404 // §7.2.1
		if address.Is6() {
			initial = 4344
		}
		e.byPeer[key] = a
		a.paths = append(a.paths, &path{Route: Route{Local: local, Remote: address, UDPPort: seen.UDPPort},
			rto: e.cfg.RTOInitial, t3: Never, beatAt: Never, nonce: e.random.Uint64(),
			cwnd: min(4*e.pmdcs(), max(2*e.pmdcs(), initial)), ssthresh: math.MaxInt32})
	}
}

// dropPathsBut forgets the dialled addresses that the peer does not list, as it would abort on
// hearing from us there (§5.1.2 C). The one that its answer came through stays in any case.
func (a *Association) dropPathsBut(listed *addresses) {
	a.paths = slices.DeleteFunc(a.paths, func(p *path) bool {
		stray := !listed.has(p.Remote) && p != a.controlPath
		if stray {
			delete(a.endpoint.byPeer, netip.AddrPortFrom(p.Remote, a.port))
		}
		return stray
	})
}

// pmdcs is the path maximum DATA chunk size.
func (e *Endpoint) pmdcs() int { return e.cfg.PacketSize - commonHeader }

// sourceFor returns the local address that shares the longest prefix with remote, as the two most
// likely lie in one network. inUse stands in for a wildcard. The result is not valid if the endpoint lacks the family.
func (e *Endpoint) sourceFor(remote, inUse netip.Addr) (best netip.Addr) {
	longest := -1
	for _, own := range e.cfg.Addresses {
		if own.IsUnspecified() && inUse.IsValid() && own.Is4() == inUse.Is4() {
			own = inUse
		}
		if n := commonPrefix(own, remote); own.Is4() == remote.Is4() && n > longest {
			best, longest = own, n
		}
	}
	return best
}

func commonPrefix(a, b netip.Addr) int {
	x, y := a.As16(), b.As16()
	if high := be.Uint64(x[:]) ^ be.Uint64(y[:]); high != 0 {
		return bits.LeadingZeros64(high)
	}
	return 64 + bits.LeadingZeros64(be.Uint64(x[8:])^be.Uint64(y[8:]))
}

func (a *Association) pathTo(remote netip.Addr) *path {
	for _, p := range a.paths {
		if p.Remote == remote {
			return p
		}
	}
	return nil
}

// currentPath is the first verified path with the fewest time-outs. So a path is left at its
// first, and traffic returns to the primary as soon as that answers a HEARTBEAT.
func (a *Association) currentPath() *path {
	best := a.paths[0]
	for _, p := range a.paths[1:] {
		if p.confirmed && (!best.confirmed || p.errors < best.errors) {
			best = p
		}
	}
	return best
}

// replyPath is the path that a chunk came by, unless that is unverified or doing worse than the current one.
func (a *Association) replyPath(from *path) *path {
	if current := a.currentPath(); from == nil || !from.confirmed || from.errors > current.errors {
		return current
	}
	return from
}

// pathFailed counts a time-out, and backs off (§6.3.3 E2).
func (a *Association) pathFailed(p *path) {
	cfg := &a.endpoint.cfg
	p.errors++
	p.rto = min(2*p.rto, cfg.RTOMax)
	if p.errors < 2 {
		return
	}
	// The fault may lie with the local address, so the next of its family gets a try.
	at := slices.Index(cfg.Addresses, p.Local)
	for i := 1; at >= 0 && i < len(cfg.Addresses); i++ {
		if own := cfg.Addresses[(at+i)%len(cfg.Addresses)]; own.Is4() == p.Remote.Is4() && reaches(own, p.Remote) {
			p.Local = own
			return
		}
	}
}

// measured is §6.3.1.
func (p *path) measured(rtt time.Duration, cfg *Config) {
	if p.srtt == 0 {
		p.srtt, p.rttvar = max(rtt, 1), rtt/2
	} else {
		p.rttvar += ((p.srtt - rtt).Abs() - p.rttvar) / 4
		p.srtt = max(p.srtt+(rtt-p.srtt)/8, 1)
	}
	const granularity = time.Millisecond
	p.rto = min(max(p.srtt+4*max(p.rttvar, granularity), cfg.RTOMin), cfg.RTOMax)
}

// heartbeatDue is §8.3 and the probing of §5.4.
func (a *Association) heartbeatDue(now time.Duration, p *path) {
	cfg := &a.endpoint.cfg
	if p.beating {
		p.beating = false
		current := p == a.currentPath()
		if a.pathFailed(p); current && a.countError(cfg.MaxRetrans) {
			return
		}
		// A path in doubt is probed every RTO, and so is the last one that is left.
		if p.errors > cfg.PathMaxRetrans && p != a.currentPath() {
			p.beatAt = now + a.beatPause(p)
			return
		}
	}
	if p.flight > 0 || p.errors == 0 && p.usedAt > 0 && now < p.usedAt+cfg.HBInterval { // DATA is watching it
		p.beatAt = now + a.beatPause(p)
		return
	}
	a.packet()
	a.writeHeartbeat(now, p)
	a.endpoint.send(p.Route)
}

func (a *Association) beatPause(p *path) time.Duration {
	return a.endpoint.cfg.HBInterval + p.rto/2 + time.Duration(a.endpoint.random.Int64N(int64(p.rto)))
}

// A Heartbeat Info is the path's nonce, which names it, and the time.
const heartbeatInfo = 16

func (a *Association) writeHeartbeat(now time.Duration, p *path) {
	w := &a.endpoint.out
	chunk, info := w.openChunk(chunkHeartbeat), w.open(paramHeartbeatInfo)
	w.b = be.AppendUint64(be.AppendUint64(w.b, p.nonce), uint64(now))
	w.close(info)
	w.close(chunk)
	p.beating, p.beatAt = true, now+p.rto
}

func (a *Association) heartbeatAcknowledged(now time.Duration, c tlv) {
	info, _, ok := tlvs(c.value()).next()
	if !ok || len(info.value()) != heartbeatInfo || a.state < established {
		return
	}
	nonce, sent := be.Uint64(info.value()), time.Duration(be.Uint64(info.value()[8:]))
	for _, p := range a.paths {
		if p.nonce != nonce || sent < 0 || sent > now {
			continue
		}
		p.confirmed, p.errors, p.beating = true, 0, false
		p.measured(now-sent, &a.endpoint.cfg)
		p.beatAt = now + a.beatPause(p)
		// A path that passes HEARTBEAT but not DATA must still end the association (§8.1).
		if a.tx.outstanding == a.tx.unsent {
			a.errors = 0
		}
	}
}
