package sctp

import (
	"fmt"
	"net/netip"
	"time"
)

// state is a state of §4.
type state uint8

const (
	cookieWait state = iota
	cookieEchoed
	established
	shutdownPending
	shutdownReceived
	shutdownSent
	shutdownAckSent
	closed
)

// Association is one SCTP association.
type Association struct {
	endpoint *Endpoint
	user     User // nil once it has been told Down
	state    state
	cause    error // why it closed

	local, peer side
	port        uint16 // the peer's
	tieTags     uint64
	paths       []*path // the first is the primary
	errors      int     // consecutive time-outs (§8.1)

	tx sender
	rx receiver

	// control is T1-init, T1-cookie or T2-shutdown, as the state has it, and guard is T5-shutdown-guard.
	control, guard time.Duration
	controlPath    *path
	echo           []byte // the chunks of COOKIE ECHO's packet, while it may be needed again
	aborting       bool   // the user has asked

	dirty bool
	wake  time.Duration
	slot  int // in the endpoint's timers, or -1
}

func (e *Endpoint) newAssociation(local side, port uint16) *Association {
	return &Association{endpoint: e, local: local, port: port, tieTags: e.random.Uint64() | 1, control: Never, guard: Never, slot: -1,
		tx: sender{probeAt: Never}, rx: receiver{sackAt: Never}}
}

func (a *Association) touch() {
	if !a.dirty {
		a.dirty, a.endpoint.dirty = true, append(a.endpoint.dirty, a)
	}
}

// Remote is the peer's primary address, which the handshake has verified, and its port.
func (a *Association) Remote() netip.AddrPort { return netip.AddrPortFrom(a.paths[0].Remote, a.port) }

// Established reports whether Send can be used: the handshake is over, and no shutdown has begun.
func (a *Association) Established() bool { return a.state == established && !a.aborting }

// Streams returns the number of streams each way. Both are 0 until the association is established.
func (a *Association) Streams() (out, in int) { return len(a.tx.ssn), len(a.rx.ssn) }

// Retransmissions is how many DATA chunks have been sent again.
func (a *Association) Retransmissions() uint64 { return a.tx.retransmissions }

// Abort ends the association at the next Flush, and drops what has not been delivered.
func (a *Association) Abort() {
	a.aborting = true
	a.touch()
}

// packet begins a packet to the peer.
func (a *Association) packet() *writer {
	w := &a.endpoint.out
	w.begin(a.endpoint.cfg.Port, a.port, a.peer.tag)
	return w
}

// receive checks the verification tag before any chunk is processed (§8.5, erratum 7852).
func (a *Association) receive(now time.Duration, in arrival, first tlv) {
	kind := first.kind()
	switch {
	case kind == chunkShutdownAck && a.state < established: // §8.5.1 E
		a.endpoint.outOfTheBlue(in)
	case (kind == chunkAbort || kind == chunkShutdownComplete) && first.flags()&flagReflected != 0: // §8.5.1 B, C
		if in.tag() != a.peer.tag {
			a.endpoint.counters.BadTag++
			return
		}
		a.ending(first)
	case in.tag() != a.local.tag:
		a.endpoint.counters.BadTag++
	default:
		a.process(now, in, in.chunks())
	}
}

// process handles the chunks of a packet that is known to be the peer's.
func (a *Association) process(now time.Duration, in arrival, chunks tlvs) {
	a.touch()
	from := a.pathTo(in.route.Remote)
	if from != nil {
		from.UDPPort = in.route.UDPPort // a NAT may have changed it (RFC 6951 §5.4)
	}
	a.rx.mayComplain = true
	data := false
	for c := range chunks.all() {
		if a.state == closed || a.aborting {
			return
		}
		if c.kind() == chunkData {
			data = a.dataReceived(in, c) || data
		} else if !a.controlReceived(now, in, c) {
			break
		}
	}
	if data && a.state != closed {
		a.dataPacketReceived(now, from)
	}
}

// controlReceived reports whether to go on with the packet.
func (a *Association) controlReceived(now time.Duration, in arrival, c tlv) bool {
	switch c.kind() {
	case chunkSACK:
		a.sackReceived(now, c)
	case chunkHeartbeat:
		if a.state >= cookieEchoed && len(c) <= a.endpoint.cfg.PacketSize-commonHeader {
			a.packet().chunk(chunkHeartbeatAck, 0, c.value())
			a.endpoint.send(in.route)
		}
	case chunkHeartbeatAck:
		a.heartbeatAcknowledged(now, c)
	case chunkInitAck:
		a.initAcknowledged(now, in, c)
		return false
	case chunkCookieAck:
		if a.state == cookieEchoed {
			a.establish(now)
			a.user.Up()
		}
	case chunkError:
		if a.state == cookieEchoed && tlvs(c.value()).has(causeStaleCookie) {
			a.cookieWasStale(now)
		}
	case chunkShutdown:
		a.shutdownReceived(now, c)
	case chunkShutdownAck:
		a.shutdownAcknowledged(in)
	case chunkAbort, chunkShutdownComplete:
		if c.flags()&flagReflected == 0 {
			a.ending(c)
		}
	case chunkInit, chunkCookieEcho: // each may only stand first
		return false
	default:
		if c[0]&unknownReport != 0 {
			a.complain(in, causeUnrecognizedChunk, c)
		}
		return c[0]&unknownSkip != 0
	}
	return true
}

// complain sends an ERROR, but no more than one for a packet.
func (a *Association) complain(in arrival, cause code, detail []byte) {
	if a.rx.mayComplain && a.state >= cookieEchoed {
		a.rx.mayComplain = false
		a.packet().cause(chunkError, cause, detail)
		a.endpoint.send(a.replyPath(a.pathTo(in.route.Remote)).Route)
	}
}

// ending takes ABORT or SHUTDOWN COMPLETE.
func (a *Association) ending(c tlv) {
	switch {
	case c.kind() == chunkShutdownComplete:
		if a.state == shutdownAckSent {
			a.close(ErrShutdown)
		}
	case a.state < established:
		a.close(withCause(ErrRefused, c))
	default:
		a.close(withCause(ErrPeerAborted, c))
	}
}

func withCause(err error, abort tlv) error {
	if first, _, ok := tlvs(abort.value()).next(); ok {
		return fmt.Errorf("%w, with error cause %d", err, first.code())
	}
	return err
}

// abort is §9.1.
func (a *Association) abort(cause code, detail []byte, err error) {
	if a.state != cookieWait && a.state != closed {
		a.packet().cause(chunkAbort, cause, detail)
		a.endpoint.send(a.currentPath().Route)
	}
	a.close(err)
}

func (a *Association) violated(what string) {
	a.abort(causeViolation, []byte(what), fmt.Errorf("%w: %s", ErrViolation, what))
}

// close takes the association off the wire. Its user is told by serve.
func (a *Association) close(cause error) {
	if a.state == closed {
		return
	}
	a.state, a.cause = closed, cause
	for _, p := range a.paths {
		delete(a.endpoint.byPeer, netip.AddrPortFrom(p.Remote, a.port))
	}
	a.touch()
}

// serve does all that is due, and returns when there will be more.
func (a *Association) serve(now time.Duration) time.Duration {
	if a.user == nil {
		return Never
	}
	if a.aborting {
		a.abort(causeUserAbort, nil, ErrAborted)
	} else if a.rx.stalled {
		a.resume()
	}
	a.runTimers(now)
	if a.state >= established && a.state != closed {
		a.transmit(now)
		a.advanceShutdown(now)
	}
	if a.tx.progress {
		a.tx.progress = false
		a.user.Progress()
	}
	switch {
	case a.state != closed:
		return a.deadline(now)
	case a.rx.stalled && !a.aborting:
		return now + offerAgain
	}
	a.finish()
	return Never
}

func (a *Association) finish() {
	user := a.user
	a.user = nil
	user.Down(a.cause)
	a.endpoint.pool.putAll(a.tx.oldest)
	a.endpoint.pool.putAll(a.rx.first)
	a.tx.oldest, a.tx.outstanding, a.tx.unsent, a.tx.last, a.rx.first, a.rx.last = nil, nil, nil, nil, nil, nil
}

func (a *Association) runTimers(now time.Duration) {
	if a.state != closed && now >= a.guard {
		a.abort(causeUserAbort, nil, fmt.Errorf("%w: the shutdown took too long", ErrUnreachable))
	}
	if a.state != closed && now >= a.control {
		a.controlExpired(now)
	}
	for _, p := range a.paths {
		if a.sending() && now >= p.t3 {
			a.t3Expired(now, p)
		}
		if a.sending() && now >= p.beatAt {
			a.heartbeatDue(now, p)
		}
	}
}

// sending reports whether DATA and HEARTBEAT may go out.
func (a *Association) sending() bool { return a.state >= established && a.state <= shutdownReceived }

func (a *Association) deadline(now time.Duration) time.Duration {
	at := min(a.control, a.guard, a.rx.sackAt)
	if a.rx.stalled {
		at = min(at, now+offerAgain)
	}
	if a.sending() {
		at = min(at, a.tx.probeAt)
		for _, p := range a.paths {
			at = min(at, p.t3, p.beatAt)
		}
	}
	return at
}

// controlExpired sends the chunk of the present state again, on the best path that is left.
func (a *Association) controlExpired(now time.Duration) {
	limit := a.endpoint.cfg.MaxRetrans
	if a.state < established {
		limit = a.endpoint.cfg.MaxInitRetrans
	}
	a.pathFailed(a.controlPath)
	if !a.countError(limit) {
		a.sendControl(now)
	}
}

// countError reports whether the association has ended of it.
func (a *Association) countError(limit int) bool {
	if a.errors++; a.errors > limit {
		a.abort(causeUserAbort, nil, ErrUnreachable)
	}
	return a.state == closed
}

// sendControl sends what the present state repeats until it is answered, and starts its timer.
func (a *Association) sendControl(now time.Duration) {
	p, w := a.currentPath(), a.packet()
	switch a.state {
	case cookieWait:
		w.close(a.endpoint.writeInit(chunkInit, a.local, p.Local))
	case cookieEchoed:
		w.b = append(w.b, a.echo...)
	case shutdownSent:
		at := w.openChunk(chunkShutdown)
		w.uint32(uint32(a.rx.cumulative))
		w.close(at)
	default:
		w.chunk(chunkShutdownAck, 0, nil)
	}
	a.endpoint.send(p.Route)
	a.control, a.controlPath = now+p.rto, p
}
