package sctp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// minWindow is the least a_rwnd of an INIT or INIT ACK (§3.3.2, erratum 7148).
const minWindow = 1500

// Peer says whom to dial.
type Peer struct {
	// Addresses are taken as verified. The first is the primary.
	Addresses []netip.Addr
	Port      uint16
	UDPPort   uint16 // 0 on raw IP
	// From is the local address to use if the endpoint's own is unspecified.
	From netip.Addr
}

// Dial sends INIT. The user is told Up or Down later.
func (e *Endpoint) Dial(now time.Duration, peer Peer, user User) (*Association, error) {
	var usable addresses
	for _, address := range peer.Addresses {
		if unicast(address) && unicast(e.sourceFor(address, peer.From)) {
			usable.add(address)
		}
	}
	switch {
	case usable.n == 0 || peer.Port == 0:
		return nil, errors.New("sctp: the peer needs a port, and a unicast address of a family that the endpoint has")
	case e.find(&usable, peer.Port) != nil:
		return nil, errors.New("sctp: there is an association with that peer already")
	}
	a := e.newAssociation(e.newSide(), peer.Port)
	a.user = user
	a.addPaths(&usable, Route{Local: peer.From, UDPPort: peer.UDPPort})
	for _, p := range a.paths {
		p.confirmed = true
	}
	a.sendControl(now)
	a.touch()
	return a, nil
}

func (e *Endpoint) newSide() side {
	return side{tag: 1 + e.random.Uint32N(1<<32-1), window: uint32(e.cfg.Window),
		out: uint16(e.cfg.Streams), in: MaxStreams, tsn: tsn(e.random.Uint32())}
}

// writeInit begins an INIT or INIT ACK, and returns where. A single address is
// not listed: the source says the same, and stays true behind a NAT.
func (e *Endpoint) writeInit(kind chunkType, s side, source netip.Addr) int {
	at := e.out.openChunk(kind)
	e.out.side(s)
	for _, own := range e.cfg.Addresses {
		switch {
		case len(e.cfg.Addresses) == 1, !reaches(own, source):
		case own.Is4():
			e.out.tlv(paramIPv4, own.AsSlice())
		default:
			e.out.tlv(paramIPv6, own.AsSlice())
		}
	}
	return at
}

// reaches reports whether an address can mean the same to both ends of a handshake that uses another.
func reaches(address, inUse netip.Addr) bool {
	return unicast(address) && !address.IsLinkLocalUnicast() && (!address.IsLoopback() || inUse.IsLoopback())
}

// offer is an INIT or an INIT ACK.
type offer struct {
	side
	addresses addresses
	cookie    []byte
	unknown   [4]tlv // the first parameters that ask to be reported
	reports   int
	refusal   code // the cause with which to abort, or 0
	detail    []byte
}

func (e *Endpoint) parseInit(source netip.Addr, c tlv) (o offer) {
	o.side = parseSide(c.value())
	o.addresses.add(source)
	if o.tag == 0 || o.window < minWindow || o.out == 0 || o.in == 0 {
		o.refusal = causeInvalidParameter
	}
	for rest := tlvs(c.value()[sideSize:]); len(rest) > 0; {
		p, after, ok := rest.next()
		if !ok {
			o.refusal = causeViolation
			break
		}
		rest = after
		if !e.parseParameter(&o, p) {
			break
		}
	}
	return o
}

// parseParameter reports whether to go on (§3.2.1).
func (e *Endpoint) parseParameter(o *offer, p tlv) bool {
	switch p.code() {
	case paramIPv4, paramIPv6:
		address, ok := netip.AddrFromSlice(p.value())
		if !ok || address.Is4() != (p.code() == paramIPv4) {
			o.refusal = causeInvalidParameter
		} else if address = address.Unmap(); reaches(address, o.addresses.list[0]) && e.sourceFor(address, netip.Addr{}).IsValid() {
			o.addresses.add(address)
		}
	case paramStateCookie:
		o.cookie = p.value()
	case paramHostName: // §5.1.2 B
		o.refusal, o.detail = causeUnresolvable, p
	case paramUnrecognized, paramCookiePreservative, paramAddressTypes: // none of them binds us
	default:
		if p[0]&unknownReport != 0 && o.reports < len(o.unknown) && len(p) <= maxQuote/len(o.unknown) {
			o.unknown[o.reports] = p
			o.reports++
		}
		return p[0]&unknownSkip != 0
	}
	return true
}

// initReceived answers an INIT, and keeps nothing of it (§5.1 B, §5.2.1, §5.2.2).
func (e *Endpoint) initReceived(now time.Duration, in arrival, c tlv) {
	o := e.parseInit(in.route.Remote, c)
	a := e.find(&o.addresses, in.source())
	k := cookie{made: now, local: e.newSide(), peer: o.side, port: in.source(), addresses: o.addresses}
	switch {
	case o.refusal != 0:
	case a == nil && e.cfg.Accept == nil:
		o.refusal = causeUserAbort
	case a == nil:
	case a.state == shutdownAckSent: // §9.2
		a.sendControl(now)
		return
	case a.state == cookieWait && a.pathTo(in.route.Remote) == nil: // §5.2.1 rule 1
		e.counters.BadInit++
		return
	case a.state == cookieWait:
		k.local = a.local
	case slices.ContainsFunc(o.addresses.all(), a.isNew):
		o.refusal = causeNewAddresses
	case a.state == cookieEchoed:
		k.local, k.tieTags = a.local, a.tieTags
	default:
		k.tieTags = a.tieTags
	}
	w := e.reply(in, o.tag)
	if o.refusal != 0 {
		if e.counters.BadInit++; o.tag != 0 { // with tag 0 it is dropped in silence (§3.3.2)
			w.cause(chunkAbort, o.refusal, o.detail)
			e.send(in.route)
		}
		return
	}
	at := e.writeInit(chunkInitAck, k.local, in.route.Local)
	e.writeCookie(&k)
	for _, p := range o.unknown[:o.reports] {
		w.tlv(paramUnrecognized, p)
	}
	w.close(at)
	e.send(in.route)
}

func (a *Association) isNew(address netip.Addr) bool { return a.pathTo(address) == nil }

// initAcknowledged is §5.1 C.
func (a *Association) initAcknowledged(now time.Duration, in arrival, c tlv) {
	if a.state != cookieWait { // §5.2.3
		return
	}
	o := a.endpoint.parseInit(in.route.Remote, c)
	if o.refusal == 0 && len(o.cookie) == 0 {
		o.refusal, o.detail = causeMissingParameter, []byte{0, 0, 0, 1, 0, byte(paramStateCookie)}
	}
	a.peer = o.side
	if o.refusal != 0 {
		if o.tag != 0 {
			a.state = cookieEchoed // so that it is told
		}
		a.abort(o.refusal, o.detail, fmt.Errorf("%w: its INIT ACK draws error cause %d", ErrViolation, o.refusal))
		return
	}
	var w writer
	w.chunk(chunkCookieEcho, 0, o.cookie)
	if o.reports > 0 { // §3.2.2
		chunk, cause := w.openChunk(chunkError), w.open(causeUnrecognizedParams)
		for _, p := range o.unknown[:o.reports] {
			w.tlv(p.code(), p.value())
		}
		w.close(cause)
		w.close(chunk)
	}
	a.controlPath.errors = 0
	a.addPaths(&o.addresses, in.route)
	a.dropPathsBut(&o.addresses)
	a.state, a.echo = cookieEchoed, w.b
	a.sendControl(now)
}

// cookieWasStale begins again (§5.2.6, first choice). The tries count on, so that it ends.
func (a *Association) cookieWasStale(now time.Duration) {
	a.state, a.peer = cookieWait, side{}
	if !a.countError(a.endpoint.cfg.MaxInitRetrans) {
		a.sendControl(now)
	}
}

// cookieEchoed is §5.1.5 and §5.2.4. It returns the association that the rest of the packet is for, or nil.
func (e *Endpoint) cookieEchoed(now time.Duration, in arrival, c tlv) *Association {
	k, authentic := e.readCookie(c.value())
	if !authentic || k.local.tag != in.tag() || k.port != in.source() || !k.addresses.has(in.route.Remote) {
		e.counters.BadCookie++
		return nil
	}
	a := e.find(&k.addresses, k.port)
	ours, theirs := a != nil && k.local.tag == a.local.tag, a != nil && k.peer.tag == a.peer.tag
	if late := now - k.made - e.cfg.CookieLife; late > 0 && (!ours || !theirs) {
		e.counters.BadCookie++
		e.reply(in, k.peer.tag).cause(chunkError, causeStaleCookie, be.AppendUint32(nil, uint32(min(late.Microseconds(), 1<<32-1))))
		e.send(in.route)
		return nil
	}
	switch {
	case a == nil:
		return e.accept(now, in, &k)
	case ours: // actions B and D
		a.cookieMatched(now, in, &k)
		return a
	case theirs || k.tieTags != a.tieTags: // action C, and what the table leaves out
		return nil
	case a.state == shutdownAckSent:
		a.sendControl(now)
		e.reply(in, k.peer.tag).cause(chunkError, causeCookieInShutdown, nil)
		e.send(in.route)
		return nil
	default: // action A
		a.close(ErrRestart)
		return e.accept(now, in, &k)
	}
}

func (e *Endpoint) accept(now time.Duration, in arrival, k *cookie) *Association {
	a := e.newAssociation(k.local, k.port)
	a.peer = k.peer
	a.addPaths(&k.addresses, in.route)
	a.paths[0].confirmed = true // §5.4 rule 2
	a.establish(now)
	if e.cfg.Accept != nil {
		a.user = e.cfg.Accept(a)
	}
	if a.user == nil {
		a.abort(causeUserAbort, nil, ErrAborted)
		return nil
	}
	a.acknowledgeCookie(now, in)
	return a
}

func (a *Association) cookieMatched(now time.Duration, in arrival, k *cookie) {
	if a.state >= established {
		a.peer.tag = k.peer.tag
		a.acknowledgeCookie(now, in)
		return
	}
	a.peer = k.peer
	a.addPaths(&k.addresses, in.route)
	a.dropPathsBut(&k.addresses)
	a.establish(now)
	a.acknowledgeCookie(now, in)
	a.user.Up()
}

// acknowledgeCookie bundles a HEARTBEAT if the address is not verified yet (§5.4).
func (a *Association) acknowledgeCookie(now time.Duration, in arrival) {
	a.packet().chunk(chunkCookieAck, 0, nil)
	if p := a.pathTo(in.route.Remote); p != nil && !p.confirmed {
		a.writeHeartbeat(now, p)
	}
	a.endpoint.send(in.route)
}

func (a *Association) establish(now time.Duration) {
	a.state, a.control, a.echo, a.errors = established, Never, nil, 0
	a.tx.start(a.local, a.peer)
	a.rx.start(a.local, a.peer)
	for _, p := range a.paths {
		p.beatAt = now // to verify it, or to learn its round-trip time before it is needed
	}
	a.touch()
}
