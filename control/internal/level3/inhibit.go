package level3

import (
	"errors"
	"slices"
	"time"
)

// The reasons for which management inhibiting is refused at this end.
var (
	ErrNoInhibiting = errors.New("the network's variant has no inhibiting")
	ErrLastLink     = errors.New("inhibiting the link would make a destination inaccessible")
	ErrUnreachable  = errors.New("the adjacent point is inaccessible, so it cannot be asked")
	ErrNotInhibited = errors.New("the link is not inhibited at this end")
	ErrPending      = errors.New("an earlier request about the link awaits the far end's answer")
)

// inhibition is management inhibiting (Q.704 §10).
type inhibition struct {
	local, remote bool
	asked         heading // LIN or LUN, while it is unanswered
	asks, forces  int     // how often that, and LFU, were sent
	wait          timer   // T14 or T12
	t13, t22, t23 timer
}

// Inhibit asks the far end to agree that the link carry no users' traffic. Status shows the outcome.
func (l *Link) Inhibit(now time.Duration) error {
	l.n.now = now
	switch i := &l.inhibition; {
	case !l.n.format.inhibiting:
		return ErrNoInhibiting
	case i.asked == lun:
		return ErrPending
	case i.local || i.asked == lin:
		return nil
	case l.vital():
		return ErrLastLink
	}
	return l.request(lin)
}

// Uninhibit ends the inhibiting that this end asked for, once the far end agrees.
func (l *Link) Uninhibit(now time.Duration) error {
	l.n.now = now
	switch i := &l.inhibition; {
	case i.asked == lin:
		return ErrPending
	case !i.local:
		return ErrNotInhibited
	case i.asked == lun:
		return nil
	}
	return l.request(lun)
}

func (l *Link) request(h heading) error {
	i := &l.inhibition
	if !l.mention(h) {
		i.asked = 0
		return ErrUnreachable
	}
	if i.asked != h {
		i.asked, i.asks = h, 0
	}
	if i.asks++; h == lin {
		l.n.arm(&i.wait, l.n.timers.T14)
	} else {
		l.n.arm(&i.wait, l.n.timers.T12)
	}
	return nil
}

// mention sends the far end a message about the link.
func (l *Link) mention(h heading) bool { return l.set.send(message{heading: h, slc: l.cfg.SLC}) }

// vital reports whether some destination would be inaccessible without the link.
func (l *Link) vital() bool {
	s := l.set
	if !l.path.usable || slices.ContainsFunc(s.links, func(o *Link) bool { return o != l && o.path.usable && o.inhibition.asked != lin }) {
		return false
	}
	for d := range l.n.all() {
		others := false
		for i, r := range d.routes {
			others = others || r.via != &s.via && r.via.up && d.prohibited>>i&1 == 0
		}
		if d.want != nil && !others {
			return true
		}
	}
	return false
}

func (l *Link) onInhibition(h heading) {
	n, i := l.n, &l.inhibition
	switch {
	case h == lin && !i.remote && l.vital():
		l.mention(lid)
	case h == lin:
		l.mention(lia)
		l.setInhibited(&i.remote, true, "link inhibited by the far end")
		n.arm(&i.t23, n.timers.T23)
	case h == lia && i.asked == lin:
		i.asked, i.wait = 0, 0
		if l.vital() { // another link has failed meanwhile
			l.warn("inhibiting abandoned: a destination would be inaccessible")
			_ = l.request(lun) // if it cannot be sent, the far end's inhibit test puts it right
			return
		}
		l.setInhibited(&i.local, true, "link inhibited")
		n.arm(&i.t22, n.timers.T22)
	case h == lid && i.asked == lin:
		i.asked, i.wait = 0, 0
		l.warn("the far end denied inhibiting")
	case h == lun:
		l.mention(lua)
		i.t13, i.t23 = 0, 0
		l.setInhibited(&i.remote, false, "link uninhibited by the far end")
	case h == lua && i.asked == lun:
		i.asked, i.wait, i.t22 = 0, 0, 0
		l.setInhibited(&i.local, false, "link uninhibited")
	case h == lfu && i.asked != lun, h == lrt && !i.local && i.asked == 0: // §10.3.2, §10.4
		_ = l.request(lun) // the far end asks again if it hears nothing
	case h == llt && !i.remote:
		l.force(1)
	}
}

func (l *Link) setInhibited(end *bool, to bool, text string) {
	if *end == to {
		return
	}
	l.note(text)
	if *end = to; to {
		l.divertByTime()
	} else {
		l.regained()
	}
}

func (l *Link) force(attempt int) {
	if l.inhibition.forces = attempt; l.mention(lfu) && l.inhibition.remote {
		l.n.arm(&l.inhibition.t13, l.n.timers.T13)
	}
}

func (l *Link) tickInhibition() {
	n, i := l.n, &l.inhibition
	if n.expired(&i.wait) && (i.asks >= 2 || l.request(i.asked) != nil) {
		i.asked = 0
		l.warn("no answer to a request to inhibit or uninhibit")
	}
	if n.expired(&i.t13) {
		if i.forces < 2 {
			l.force(2)
		} else {
			l.warn("no answer to forced uninhibiting")
		}
	}
	if n.expired(&i.t22) {
		l.mention(llt)
		n.arm(&i.t22, n.timers.T22)
	}
	if n.expired(&i.t23) {
		l.mention(lrt)
		n.arm(&i.t23, n.timers.T23)
	}
}

// uninhibitNeeded uninhibits the links that would make a destination accessible again (§10.3.2).
func (n *Node) uninhibitNeeded() {
	for _, s := range n.sets {
		if s.up || !s.open || !n.needs(&s.via) {
			continue
		}
		for _, l := range s.links {
			i := &l.inhibition
			if l.working() && i.local && i.asked == 0 {
				_ = l.request(lun) // the link itself can carry it
			}
			if l.working() && i.remote && !i.t13.running() {
				l.force(1)
			}
		}
	}
}

func (n *Node) needs(v *via) bool {
	for d := range n.all() {
		if d.want == nil && d.bit(v)&^d.prohibited != 0 {
			return true
		}
	}
	return false
}
