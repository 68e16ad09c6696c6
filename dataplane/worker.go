// Package dataplane runs lines: it polls the drivers, does HDLC and layer 2, and
// exchanges PDUs with the control plane through a [port.Port].
//
// A [Worker] is given its devices, spans and links, and is then run on a CPU of
// its own. From then on it allocates nothing, takes no lock and never waits for
// the control plane. A [Change] is built on another goroutine, and only swapped in.
package dataplane

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// Config describes a worker.
type Config struct {
	Port   *port.Port
	Number int // the worker's, in the port's layout
	// Busy makes the worker spin when there is no work, instead of sleeping.
	Busy bool
	// Dedicated promises that GOMAXPROCS has room for the worker even while it sleeps, which makes short sleeps cheaper.
	Dedicated bool
	// Hold is how long PDUs may wait with none of them confirmed before an SS7
	// link signals processor outage. Zero means five seconds.
	Hold    time.Duration
	Devices []Device
}

// Device is something to poll, and the spans on it.
type Device struct {
	Device driver.Device
	Spans  []Span
}

// Span is a line, and the links on it.
type Span struct {
	Number int // in the port's layout
	Span   driver.Span
	Links  []Link
	// Loopback raises that alarm, and stops the links. The loop itself is made with [driver.Looper].
	Loopback bool
}

// Link describes a link. Exactly one of MTP2 and LAPD is set.
type Link struct {
	Number    int    // in the port's layout
	Name      string // for errors
	Timeslot  int
	Timeslots int  // how many, from Timeslot on; zero means one
	Monitor   bool // it only listens, and counts
	Rate      hdlc.Rate
	MTP2      *mtp2.Config
	LAPD      *lapd.Config
	Mode      Mode
	// Successor says that it takes the place of a link with other rings. An SS7 link
	// then begins with a ReleaseIndication, since an Establish may have gone to those.
	Successor bool
}

// Worker serves a set of devices from one goroutine.
type Worker struct {
	devices   []*device
	links     []*link // by slot; nil for those of other workers
	bell      *port.Bell
	control   *port.Bell
	rung      []int
	wake      bool // the control plane has something new
	busy      bool
	dedicated bool
	crowded   bool // it has a crowd of links
	stirred   int  // links of the span that is being served
	hold      time.Duration
	report    report                // of the link being published
	scratch   [port.MaxPayload]byte // the frame being sent
	now       time.Duration         // of the last turn
	byFD      []*device             // while Run runs
	port      *port.Port
	origin    time.Duration // what port.Clock read when now was 0
	worked    bool          // a device was due in the last turn
	status    port.WorkerStatus
	trace     *port.TraceWriter
	errand    atomic.Pointer[errand]

	// outside is held by those who start, end or change the worker. Its loop never takes it.
	outside sync.Mutex
	waiter  *waiter // while Run runs
}

type device struct {
	driver.Device
	signalled driver.Signalled // the same, if it is one
	due       time.Duration
	slack     time.Duration // if it is [driver.Elastic]
	quietAt   time.Duration // when its links will have had no work for long enough to use that
	spans     []*span
}

// NewWorker opens the links' channels. The devices stay the caller's to close.
func NewWorker(cfg Config) (*Worker, error) {
	// The tables have room for any slot, and take memory only where they are used.
	w := &Worker{bell: cfg.Port.WorkerBell(cfg.Number), control: cfg.Port.ControlBell(),
		origin: port.Clock(), status: cfg.Port.Worker(cfg.Number), trace: cfg.Port.TraceWriter(cfg.Number),
		links: make([]*link, port.LinkSlots), rung: make([]int, 0, port.LinkSlots)}
	c, err := w.Prepare(cfg)
	if err != nil {
		return nil, err
	}
	return w, c.Commit()
}

// turn serves every device that is due, to completion, and returns when the next is.
func (w *Worker) turn(now time.Duration) time.Duration {
	w.now, w.worked = now, false
	w.bell.Beat()
	for _, slot := range w.bell.Take(w.rung) {
		if l := w.links[slot]; l != nil {
			l.called = true
			l.device.due = 0
		}
	}
	next := driver.Never
	for _, d := range w.devices {
		if d.due <= now {
			w.serve(d, now)
			w.worked = true
		}
		next = min(next, d.due)
	}
	if w.wake {
		w.wake = false
		w.control.Wake()
	}
	return next
}

func (w *Worker) serve(d *device, now time.Duration) {
	if len(d.spans) > 0 && d.spans[0].lively {
		d.spans[0].fetchFirst()
	}
	d.Poll(now)
	due := driver.Never
	for n, s := range d.spans {
		if n+1 < len(d.spans) && d.spans[n+1].lively {
			d.spans[n+1].fetchFirst()
		}
		if s.status.Alarms != s.published.Alarms {
			s.alarmsChanged(now)
		}
		w.stirred = 0
		for i, l := range s.links {
			if s.lively {
				s.fetchAfter(i)
			}
			due = min(due, l.serve(now))
		}
		if s.lively = w.crowded && 2*w.stirred > len(s.links); w.stirred > 0 || len(s.probes) > 0 {
			d.quietAt = now + quietAfter
		}
		for _, p := range s.probes {
			p.serve()
		}
	}
	d.Flush(now)
	for _, s := range d.spans {
		s.publish()
	}
	d.due = min(due, d.deadline(now))
}
