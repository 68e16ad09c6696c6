package lapd

import (
	"slices"
	"time"
)

// maxResponses bounds the UA and DM frames that wait for the line. A peer that
// keeps to the procedures has one command outstanding.
const maxResponses = 7

// unnumbered is SABME, DISC, UA or DM, waiting for the line. These keep their
// order: UA ahead of our own SABME would turn a collision into a reset.
type unnumbered struct {
	kind kind
	pf   bool
}

func (u unnumbered) command() bool { return u.kind == kindSABME || u.kind == kindDISC }

// owed is what the peer has yet to be told in supervisory frames. The frames
// are not queued, so they never carry an old N(R) or an old busy condition.
type owed struct {
	final  bool // the answer to a poll
	reject bool
	status bool // a change of own receiver busy
	poll   bool
	ack    bool // acknowledge pending, which an I frame may carry
}

// command queues SABME or DISC. T200 starts now, so that a line that takes
// nothing still ends in N200, and again when the frame leaves.
func (d *dataLink) command(now time.Duration, k kind) {
	d.withdrawCommand()
	d.unnumbered = append(d.unnumbered, unnumbered{k, true})
	d.startT200(now)
}

func (d *dataLink) withdrawCommand() {
	d.unnumbered = slices.DeleteFunc(d.unnumbered, unnumbered.command)
}

// respond queues UA or DM.
func (d *dataLink) respond(k kind, final bool) {
	if len(d.unnumbered) >= maxResponses {
		d.link.counters.DroppedResponses++
		return
	}
	d.unnumbered = append(d.unnumbered, unnumbered{k, final})
}

// transmit appends the most urgent frame, if there is one.
func (d *dataLink) transmit(now time.Duration, dst []byte) []byte {
	switch {
	case len(d.unnumbered) > 0:
		return d.appendUnnumbered(now, dst)
	case d.owed.final, d.owed.status, d.owed.reject && !d.link.busy:
		return d.appendResponse(dst)
	case d.owed.poll:
		d.owed.poll = false
		d.startT200(now)
		return d.appendSupervisory(dst, d.readiness(), true, true)
	case d.state == MultipleFrameEstablished && !d.peerBusy && d.next < min(d.queue.len, d.link.cfg.K):
		return d.appendInformation(now, dst)
	case d.owed.ack: // §5.6.2.2
		return d.appendResponse(dst)
	}
	return dst
}

func (d *dataLink) appendUnnumbered(now time.Duration, dst []byte) []byte {
	u := d.unnumbered[0]
	d.unnumbered = slices.Delete(d.unnumbered, 0, 1)
	if u.command() {
		d.startT200(now)
	}
	return append(appendAddress(dst, d.id, d.link.cfg.Side, u.command()), byte(u.kind)|bit(u.pf)*pollFinal)
}

func (d *dataLink) readiness() kind {
	if d.link.busy {
		return kindRNR
	}
	return kindRR
}

func (d *dataLink) appendResponse(dst []byte) []byte {
	k, final := d.readiness(), d.owed.final
	if k == kindRR && d.owed.reject {
		k, d.owed.reject = kindREJ, false
	}
	d.owed.final, d.owed.status = false, false
	return d.appendSupervisory(dst, k, false, final)
}

func (d *dataLink) appendSupervisory(dst []byte, k kind, command, pf bool) []byte {
	d.owed.ack = false
	return append(appendAddress(dst, d.id, d.link.cfg.Side, command), byte(k), byte(d.vr)<<1|bit(pf))
}

// appendInformation sends the I frame at V(S) (§5.6.1).
func (d *dataLink) appendInformation(now time.Duration, dst []byte) []byte {
	dst = append(appendAddress(dst, d.id, d.link.cfg.Side, true), byte(d.va.plus(d.next))<<1, byte(d.vr)<<1)
	dst = append(dst, d.queue.at(d.next)...)
	d.next++
	if d.next > d.sent {
		d.sent = d.next
		d.link.counters.TxPDUs++
	} else {
		d.link.counters.Retransmissions++
	}
	d.owed.ack = false
	if !d.inT200 {
		d.startT200(now)
	}
	return dst
}
