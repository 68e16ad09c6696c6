package dataplane

import (
	"slices"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
)

// Mode is what an operator has ordered of a link. It outranks the control plane's commands.
type Mode struct {
	// Stopped keeps the link out of service, and counts no failure. An SS7 link sends SIOS, keeps its MSUs for
	// retrieval, and carries out an Establish when it is started. A D channel releases its data links and answers DM.
	Stopped bool
	// Blocked holds an SS7 link in local processor outage.
	Blocked bool
	// Emergency has an SS7 link align with the emergency proving period.
	Emergency bool
}

// tenure is what a link needs only when it comes, changes or goes.
type tenure struct {
	id       uint64
	name     string
	timeslot int
	span     *span
	opened   driver.Channel
	reserved bool // it was added to a running span
}

func (l *link) setMode(now time.Duration, mode Mode) {
	l.mode, l.device.due = mode, 0
	l.tellUnattended(now)
	l.layer2.modeChanged(now)
}

const (
	drainLimit = 200 * time.Millisecond // for what the links hold to be acknowledged
	tellLimit  = 300 * time.Millisecond // for the far ends to be told
	lineDelay  = 20 * time.Millisecond  // for the last frame to leave a driver's queue
	haltPoll   = 2 * time.Millisecond
)

// halting is a link on its way out of service.
type halting struct {
	*link
	until port.Position // the end of what Down held at the start
}

// Halt lets links send what they hold, for at most 200 ms, and then stops them until the next [Change.Commit].
// It returns when their far ends have been told, or 300 ms later. It ignores the numbers of other workers' links.
func (w *Worker) Halt(numbers []int) {
	w.outside.Lock()
	defer w.outside.Unlock()
	var all []halting
	for _, n := range numbers {
		if l := w.links[w.port.LineSide(n).Slot]; l != nil && !l.mode.Stopped {
			all = append(all, halting{link: l})
		}
	}
	if len(all) == 0 {
		return
	}
	w.between(func(time.Duration) {
		for i := range all {
			all[i].until = all[i].rings.Down.Head()
		}
	})
	w.await(slices.Clone(all), drainLimit, halting.stopOnceDrained)
	w.await(all, tellLimit, func(h halting, _ time.Duration, _ bool) bool { return !h.lineUp || h.layer2.farEndTold() })
	if w.waiter != nil {
		time.Sleep(lineDelay)
	}
}

func (h halting) stopOnceDrained(now time.Duration, overdue bool) bool {
	sent := int32(h.rings.Down.Tail()-h.until) >= 0 && h.layer2.drained()
	if !sent && !overdue && h.published.state == port.LinkUp {
		return false
	}
	mode := h.mode
	mode.Stopped = true
	h.setMode(now, mode)
	return true
}

// await asks done about each link, between the worker's turns, until it has said yes or has been told that time is up.
func (w *Worker) await(links []halting, limit time.Duration, done func(h halting, now time.Duration, overdue bool) bool) {
	for end := time.Now().Add(limit); ; time.Sleep(haltPoll) {
		overdue := w.waiter == nil || time.Now().After(end)
		w.between(func(now time.Duration) {
			links = slices.DeleteFunc(links, func(h halting) bool { return done(h, now, overdue) })
		})
		if overdue || len(links) == 0 {
			return
		}
	}
}
