package transport

import (
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// actor is a listener or an association, as the hub drives it.
type actor interface {
	// ready is called with the epoll events of a descriptor that the actor watches.
	ready(fd int, events uint32)
	// flush sends what waits, runs the timers, and returns when it is next needed.
	flush() time.Duration
	// retire begins a graceful end.
	retire()
	// shut releases the descriptors, and tells nobody.
	shut()
}

// slot is the hub's note of an actor.
type slot struct {
	actor
	due    time.Duration
	queued bool // in Hub.dirty
	timed  bool // in Hub.timed
	gone   bool
}

// Hub is an event loop. Its owner calls Poll, does its own work, and calls Flush.
type Hub struct {
	epoll   int
	wake    int // an eventfd
	start   time.Time
	now     time.Duration
	byFD    map[int32]*slot
	dirty   []*slot // to flush now
	spare   []*slot
	timed   []*slot // to flush when due
	due     time.Duration
	stack   *stack // the built-in SCTP, once it is needed
	events  [128]unix.EpollEvent
	found   int
	hurried bool

	dedicated bool
	streak    int // how many of the last turns, up to two, came within a nap of the one before

	conns    map[ConnID]conn
	lastID   ConnID
	shedding bool
	mail     mailbox
	tap      Tap
}

// NewHub returns a hub that serves nothing yet.
func NewHub() (*Hub, error) {
	h := &Hub{start: time.Now(), byFD: map[int32]*slot{}, conns: map[ConnID]conn{}, due: Never}
	var err error
	if h.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if h.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, errors.Join(err, unix.Close(h.epoll))
	}
	if err := h.WakeOn(h.wake); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// WakeOn ends Poll at each write to an eventfd. The counter need never be read.
func (h *Hub) WakeOn(eventfd int) error {
	return unix.EpollCtl(h.epoll, unix.EPOLL_CTL_ADD, eventfd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: -1})
}

// Wake ends the present Poll, or the next. Any goroutine may call it, until Close.
func (h *Hub) Wake() {
	one := [8]byte{1}
	_, _ = unix.Write(h.wake, one[:]) // the counter cannot fill in centuries
}

// Now is the time at which Poll last woke, since the hub was made.
func (h *Hub) Now() time.Duration { return h.now }

// Hurry keeps the next Wait from blocking, unless Flush comes first. It is for a session that finds work during Flush.
func (h *Hub) Hurry() { h.hurried = true }

// Poll is Wait, then Dispatch.
func (h *Hub) Poll(deadline time.Duration) error {
	err := h.Wait(deadline)
	h.Dispatch()
	return err
}

// Wait blocks until something happens or the deadline comes. It calls no session.
func (h *Hub) Wait(deadline time.Duration) error {
	timeout := 0
	if wait := min(deadline, h.due) - time.Since(h.start); wait > 0 && len(h.dirty) == 0 && !h.hurried {
		timeout = int((min(wait, time.Hour) + time.Millisecond - 1) / time.Millisecond)
	}
	n, err := h.epollWait(timeout)
	if err != nil && !errors.Is(err, unix.EINTR) {
		return fmt.Errorf("epoll_wait: %w", err)
	}
	h.found = max(n, 0)
	return nil
}

// napMillis is the longest wait that a dedicated hub hides from Go's scheduler. Telling it
// wakes its monitor thread twice, which costs a busy hub more than the wait itself.
const napMillis = 10

// Dedicate promises that GOMAXPROCS has room for the hub's goroutine even while it waits, which makes short waits cheaper.
func (h *Hub) Dedicate() { h.dedicated = true }

func (h *Hub) epollWait(millis int) (n int, err error) {
	if millis > 0 && (!h.dedicated || h.streak < 2) {
		n, err = unix.EpollWait(h.epoll, h.events[:], millis)
	} else if found, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(h.epoll), uintptr(unsafe.Pointer(&h.events)),
		uintptr(len(h.events)), uintptr(min(millis, napMillis)), 0, 0); errno != 0 {
		err = errno
	} else {
		n = int(found)
	}
	return n, err
}

// Dispatch hands the sessions what Wait has found.
func (h *Hub) Dispatch() {
	found := h.events[:h.found]
	before := h.now
	if h.now, h.found = time.Since(h.start), 0; h.now-before < napMillis*time.Millisecond {
		h.streak = min(h.streak+1, 2)
	} else {
		h.streak = 0
	}
	for _, e := range found {
		if s := h.byFD[e.Fd]; s != nil {
			s.ready(int(e.Fd), e.Events)
		}
	}
	h.mail.deliver()
	if h.now >= h.due {
		h.collectDue()
	}
}

func (h *Hub) collectDue() {
	h.due = Never
	kept := h.timed[:0]
	for _, s := range h.timed {
		if s.timed = s.due > h.now && s.due != Never && !s.gone; s.timed {
			kept = append(kept, s)
			h.due = min(h.due, s.due)
		} else if s.due <= h.now {
			h.touch(s)
		}
	}
	clear(h.timed[len(kept):])
	h.timed = kept
}

// Flush sends what the sessions have queued.
func (h *Hub) Flush() {
	batch := h.dirty
	h.dirty, h.hurried = h.spare[:0], false
	for _, s := range batch {
		if s.queued = false; s.gone {
			continue
		}
		if s.due = s.flush(); s.due != Never {
			h.due = min(h.due, s.due)
			if !s.timed {
				s.timed, h.timed = true, append(h.timed, s)
			}
		}
	}
	clear(batch)
	h.spare = batch
}

// touch has an actor flushed.
func (h *Hub) touch(s *slot) {
	if !s.queued {
		s.queued, h.dirty = true, append(h.dirty, s)
	}
}

func (h *Hub) watch(s *slot, fd int, events uint32) error {
	err := unix.EpollCtl(h.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
	if err == nil {
		h.byFD[int32(fd)] = s
	}
	return err
}

// unwatch closes fd too. It is taken out of the epoll set by hand, since a listener lives on in the supervisor.
func (h *Hub) unwatch(fd int) {
	delete(h.byFD, int32(fd))
	_ = unix.EpollCtl(h.epoll, unix.EPOLL_CTL_DEL, fd, nil)
	_ = unix.Close(fd)
}

// Shutdown stops listening, ends every association gracefully, and closes the hub.
func (h *Hub) Shutdown() error {
	for _, s := range h.byFD {
		s.retire()
	}
	var err error
	for h.Flush(); len(h.byFD) > 0 && err == nil; h.Flush() {
		err = h.Poll(Never)
	}
	return errors.Join(err, h.Close())
}

// Close drops every listener and association, without a word to their sessions.
func (h *Hub) Close() error {
	h.mail.close()
	for _, s := range h.byFD {
		s.shut()
	}
	return errors.Join(unix.Close(h.wake), unix.Close(h.epoll))
}
