package doctor

import (
	"bytes"
	"context"
	"crypto/rand"
	"time"

	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

const (
	// listenFor is longer than LAPD's T200, so that a far end which is trying to establish is heard.
	listenFor = 1500 * time.Millisecond
	probePoll = 20 * time.Millisecond
	// probeWait is how long a listening waits for one of the probes, and answerWait for the dataplane.
	probeWait  = 10 * time.Second
	answerWait = 2 * time.Second
	// maxHeard is the most octets that are kept of a timeslot, or of a high-speed link.
	maxHeard = 32 << 10
)

// hearing is what a span carried for a moment.
type hearing struct {
	// whole is false if the dataplane could not listen. Only the counters then mean anything.
	whole  bool
	began  time.Time
	lasted time.Duration
	// octets has those of the free timeslots that were opened, and of each link that is not framed by its driver.
	octets [32][]byte
	opened port.Timeslots
	// marked is the timeslots on which the marker was sent.
	marked port.Timeslots
	marker [8]byte

	lineErrors [len(lineErrorCounters)]uint64
	// These are by the link's id.
	badFrames map[uint64]uint64
	frames    map[uint64][]port.Traced

	fault *manage.Finding // of the span
}

// listening is one that is under way. All who ask meanwhile share it.
type listening struct {
	done  chan struct{}
	heard *hearing // nil if its caller left
}

// hear returns nil if ctx ends first.
func (l *Lines) hear(ctx context.Context, on *line) *hearing {
	for ctx.Err() == nil {
		l.mu.Lock()
		current, shared := l.listenings[on.slot]
		if !shared {
			current = &listening{done: make(chan struct{})}
			l.listenings[on.slot] = current
		}
		tested := l.tested[on.slot]
		l.mu.Unlock()
		if !shared {
			current.heard = l.listen(ctx, on, tested)
			l.mu.Lock()
			delete(l.listenings, on.slot)
			l.mu.Unlock()
			close(current.done)
		}
		select {
		case <-current.done:
			if current.heard != nil {
				return current.heard
			}
		case <-ctx.Done():
		}
	}
	return nil
}

func (l *Lines) listen(ctx context.Context, on *line, tested port.Timeslots) *hearing {
	h := &hearing{badFrames: map[uint64]uint64{}, frames: map[uint64][]port.Traced{}}
	select {
	case number := <-l.probes:
		h.fill(ctx, on, on.shared.Probe(number), tested)
		l.probes <- number
	case <-time.After(probeWait):
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return nil
	}
	h.fault = on.heardFault(h)
	return h
}

func (h *hearing) fill(ctx context.Context, on *line, probe *port.Probe, tested port.Timeslots) {
	order := port.ProbeOrder{SpanSlot: on.slot, Links: true}
	if on.ownsAll() {
		order.Free = on.freeTimeslots() &^ tested
	}
	if free := order.Free.List(); len(free) > 0 && !on.isTap() {
		// A looped MTP2 link looks just like a sound one, so only something that no far end would send can tell.
		// It goes on two timeslots, since a switch loops a single one for a continuity check.
		_, _ = rand.Read(h.marker[:]) // it never fails
		order.Sending, order.Pattern = 1<<free[0]|1<<free[len(free)-1], bytes.Repeat([]byte{0xff}, port.MaxPattern)
		copy(order.Pattern, bytes.Repeat(h.marker[:], 4))
	}
	h.began = time.Now()
	h.count(on)
	run := startProbe(probe, order)
	if run.await(ctx) {
		h.whole = run.follow(ctx, listenFor, func(got port.Heard) {
			if kept := &h.octets[got.Timeslot]; got.Gap && len(*kept) < maxHeard {
				*kept = append((*kept)[:0], got.Octets...) // a seam would pass for an error
			} else if len(*kept) < maxHeard {
				*kept = append(*kept, got.Octets...)
			}
		})
	}
	h.whole = run.end(ctx) && h.whole
	h.opened, h.marked, h.lasted = run.opened, run.opened&order.Sending, time.Since(h.began)
	h.count(on)
	for _, i := range on.links {
		if h.whole {
			h.frames[on.shared.LinkID(i)] = on.shared.RecentFrames(i)
		}
	}
}

// count is called twice, and leaves the differences.
func (h *hearing) count(on *line) {
	for i, c := range lineErrorCounters {
		h.lineErrors[i] = on.status.Count(c.counter) - h.lineErrors[i]
	}
	for _, i := range on.links {
		id := on.shared.LinkID(i)
		h.badFrames[id] = on.shared.Link(i).Count(port.BadFrames) - h.badFrames[id]
	}
}

// probeRun is one order of a probe.
type probeRun struct {
	probe  *port.Probe
	reader *port.ProbeReader
	opened port.Timeslots
}

func startProbe(probe *port.Probe, order port.ProbeOrder) *probeRun {
	return &probeRun{probe: probe, reader: probe.Order(order)}
}

// pollUntil reports whether something came to hold in time.
func pollUntil(ctx context.Context, limit time.Duration, holds func() bool) bool {
	for end := time.Now().Add(limit); !holds(); time.Sleep(probePoll) {
		if ctx.Err() != nil || time.Now().After(end) {
			return false
		}
	}
	return true
}

// await reports whether the dataplane has begun.
func (r *probeRun) await(ctx context.Context) bool {
	state := port.ProbeWaiting
	pollUntil(ctx, answerWait, func() bool {
		r.probe.Renew()
		state, r.opened = r.probe.State()
		return state != port.ProbeWaiting
	})
	return state == port.ProbeRunning
}

// follow passes on what is heard for a time, and reports whether the probe ran for all of it.
func (r *probeRun) follow(ctx context.Context, d time.Duration, take func(port.Heard)) bool {
	ended := pollUntil(ctx, d, func() bool {
		r.probe.Renew()
		for got, found := r.reader.Next(); found; got, found = r.reader.Next() {
			take(got)
		}
		state, _ := r.probe.State()
		return state != port.ProbeRunning
	})
	return !ended && ctx.Err() == nil
}

// end reports whether the dataplane has let go of the timeslots.
func (r *probeRun) end(ctx context.Context) bool {
	r.probe.Cancel()
	return pollUntil(ctx, answerWait, func() bool {
		state, _ := r.probe.State()
		return state == port.ProbeEnded
	})
}
