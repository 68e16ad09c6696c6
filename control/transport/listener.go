package transport

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// listener accepts the associations of a kernel socket.
type listener struct {
	slot
	*Endpoint
	fd int
}

func (e *Endpoint) listen(fd int) error {
	l := &listener{Endpoint: e, fd: fd}
	l.actor = l
	err := unix.SetNonblock(fd, true)
	if err == nil {
		err = e.hub.watch(&l.slot, fd, unix.EPOLLIN|unix.EPOLLET)
	}
	if err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	e.listeners = append(e.listeners, l)
	return nil
}

func (l *listener) ready(int, uint32) { l.hub.touch(&l.slot) }

// flush accepts a batch, so that a flood of callers cannot starve the associations that are up.
func (l *listener) flush() time.Duration {
	if l.hub.shedding && l.options.TLS != nil {
		return l.hub.now + retry
	}
	for range 64 {
		fd, peer, err := unix.Accept4(l.fd, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return Never
		case errors.Is(err, unix.ECONNABORTED), errors.Is(err, unix.EINTR):
		case err != nil: // out of descriptors or memory: callers wait in the backlog
			return l.hub.now + 100*time.Millisecond
		default:
			if c, err := l.newSocket(fd, addrPort(peer)); err == nil {
				c.secure()
			}
		}
	}
	return l.hub.now
}

func (l *listener) retire() { l.shut() }

func (l *listener) shut() {
	l.gone = true
	l.hub.unwatch(l.fd)
}
