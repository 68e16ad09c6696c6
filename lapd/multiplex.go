package lapd

import "time"

// find returns the data link of a DLCI, or nil if its SAPI is unknown or its TEI unassigned.
func (l *Link) find(id DLCI) *dataLink {
	for i := range l.links {
		if d := &l.links[i]; d.id == id && d.state != TEIUnassigned {
			return d
		}
	}
	return nil
}

func (l *Link) isBroadcast(id DLCI) bool { return id.TEI == GroupTEI && l.cfg.SAPIs.Has(id.SAPI) }

// Receive takes a frame from the line, without its FCS, and does not keep it.
func (l *Link) Receive(now time.Duration, octets []byte) {
	l.counters.RxFrames++
	f := frame(octets)
	if !f.valid() {
		l.counters.InvalidFrames++
		return
	}
	if !l.lineUp || !l.route(now, f) {
		l.counters.IgnoredFrames++
	}
}

// route gives a frame to its entity, and reports false if none has a use for it.
func (l *Link) route(now time.Duration, f frame) bool {
	id := f.dlci()
	d := l.find(id)
	switch {
	case d != nil, l.isBroadcast(id) && f.kind() == kindUI:
	case l.manager != nil:
		return l.manager.receive(now, f)
	default:
		return false
	}
	l.work = true
	switch code, rejected := f.rejection(&l.cfg); {
	case rejected:
		l.counters.Errors[code]++
		if d != nil && d.established() { // §5.8.5
			d.reestablish(now, CauseBadFrame)
		}
	case f.kind() == kindXID: // a peer that gets no answer keeps its defaults
		return false
	case f.kind() != kindUI:
		d.receive(now, f)
	case !l.stopped && l.layer3.UnitData(id, f.info()): // §5.2.3
		l.counters.RxPDUs++
	default:
		l.counters.Discarded++
	}
	return true
}

// Transmit appends the next frame to dst, without its FCS, or returns dst
// unchanged if there is none. The frame is built now, so that its N(R) is fresh.
// dst needs room for [Config.MaxFrame] octets if it is not to grow.
func (l *Link) Transmit(now time.Duration, dst []byte) []byte {
	if !l.work {
		return dst
	}
	return l.transmit(now, dst)
}

// transmit puts TEI management first, as a terminal must have its TEI before it
// is sent anything. The data links and the UI queue then take turns, so that none starves.
func (l *Link) transmit(now time.Duration, dst []byte) []byte {
	out := dst
	if l.manager != nil {
		out = l.manager.transmit(dst)
	}
	for offers := len(l.links) + 1; offers > 0 && len(out) == len(dst); offers-- {
		if l.turn < len(l.links) {
			out = l.links[l.turn].transmit(now, dst)
			l.turn++
		} else {
			out = l.appendUnit(dst)
			l.turn = 0
		}
	}
	if l.work = len(out) > len(dst); l.work {
		l.counters.TxFrames++
	}
	return out
}

func (l *Link) appendUnit(dst []byte) []byte {
	if l.units.len == 0 {
		return dst
	}
	dst = append(dst, l.units.at(0)...)
	l.units.drop(1)
	l.counters.TxPDUs++
	return dst
}
