package dataplane

import (
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/mtp2"
)

// tapLag is how long the count of a tap's repeated frames may go unpublished.
const tapLag = 100 * time.Millisecond

// tap is the layer 2 of a link that only listens. It counts what one end of
// someone else's link sends, and shows the state which that implies.
type tap struct {
	link   *link
	ss7    *mtp2.Config // nil on a D channel
	heard  report
	header int // of a frame with a PDU; that of a UI frame is one shorter
}

func newTap(l *link, ss7 *mtp2.Config, framing *hdlc.Config) *tap {
	// LAPD's longest frame has an address, a control field and 260 octets (Q.921 §5.9.3).
	framing.MinFrame, framing.MaxFrame = 3, 2+2+260
	t := &tap{link: l, header: 4}
	if ss7 != nil {
		t.ss7 = new(*ss7)
		framing.MinFrame, framing.MaxFrame = ss7.UnitSizes()
		t.header = framing.MinFrame
	}
	return t
}

func (t *tap) receive(now time.Duration, frame []byte) { t.repeat(now, frame, 1) }

func (t *tap) repeat(now time.Duration, frame []byte, copies int) {
	t.link.timers = min(t.link.timers, now+tapLag)
	n := uint64(copies)
	state, pdu, ok := t.inspect(frame)
	if !ok {
		t.heard.counters[port.BadFrames] += n
		return
	}
	t.heard.state = state
	t.heard.counters[port.HeardFrames] += n
	if pdu {
		t.heard.counters[port.RxPDUs] += n
		t.link.rxOctets += uint32(copies * max(len(frame)-t.header, 0))
	}
}

func (t *tap) inspect(frame []byte) (state port.LinkState, pdu, ok bool) {
	if t.ss7 != nil {
		u, ok := t.ss7.Inspect(frame)
		return stateOf(u.Sender), u.MSU != nil, ok
	}
	// An address has two octets (Q.921 §3.2). I and UI frames carry PDUs (§3.6).
	if len(frame) < 3 || frame[0]&1 != 0 || frame[1]&1 == 0 {
		return port.LinkDown, false, false
	}
	const ui, pollFinal = 0x03, 0x10
	return port.LinkUp, frame[2]&1 == 0 || frame[2]&^pollFinal == ui, true
}

func (t *tap) setLine(time.Duration, bool) { t.heard.state = port.LinkDown }

// damaged takes an SS7 link for down when its flags stop. A D channel may idle in ones.
func (t *tap) damaged(_ time.Duration, lostAlignment bool) {
	if lostAlignment && t.ss7 != nil {
		t.heard.state = port.LinkDown
	}
}

func (t *tap) feed(time.Duration) {
	if l := t.link; l.cursor != l.limit {
		l.discardWaiting()
		l.rings.Down.Release(l.cursor)
	}
}

func (t *tap) execute(_ time.Duration, command port.Record) bool {
	t.link.answer(command, false)
	return true
}

func (t *tap) report(r *report) {
	if *r = t.heard; !t.link.lineUp || t.link.mode.Stopped {
		r.state = port.LinkDown
	}
}

func (*tap) transmit(time.Duration, []byte, bool) (frame []byte, fill bool) { return nil, false }

func (*tap) tick(time.Duration) time.Duration  { return driver.Never }
func (*tap) octets(int)                        {}
func (*tap) setBusy(time.Duration, bool)       {}
func (*tap) setUnattended(time.Duration, bool) {}
func (*tap) modeChanged(time.Duration)         {}
func (*tap) drained() bool                     { return true }
func (*tap) farEndTold() bool                  { return true }
