// Package trap sends alarms to SNMP managers.
//
// A manager's queue is its place in the history of events. So it is as bounded as that is, and a process that takes over needs only the place.
package trap

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/gosnmp/gosnmp"
	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/monitor/alarm"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/manage"
)

const (
	// pace keeps a burst from overflowing a receiver's socket.
	pace = 2 * time.Millisecond
	// retryAfter is for a trap that the system would not send, as when there is no route.
	retryAfter = time.Second
)

// Counts is what became of a manager's traps.
type Counts struct {
	Name                    string
	Sent, Errors, Discarded uint64
}

// Place is how far a manager has been told.
type Place struct {
	Counts
	To      netip.AddrPort
	Backlog []manage.Event // what a new manager is told first: to forget all, and then the alarms that stand
	After   uint64
}

// State is all that a [Sender] knows, as plain data.
type State struct {
	Began  time.Time
	Places []Place
}

type manager struct {
	Place
	config  config.SNMP
	secrets config.SNMPSecrets
	session *gosnmp.GoSNMP // nil until it is needed
	log     zerolog.Logger
	retryAt time.Time
}

// Sender sends the events of a watch. Any goroutine may use it.
type Sender struct {
	watch   *alarm.Watch
	log     zerolog.Logger
	changed chan struct{}

	mu       sync.Mutex
	began    time.Time
	managers []*manager
}

// NewSender goes on from a state, which may be zero. [Sender.Configure] and [Sender.Run] follow.
func NewSender(watch *alarm.Watch, s State, log zerolog.Logger) *Sender {
	sender := &Sender{watch: watch, log: log, changed: make(chan struct{}, 1), began: s.Began}
	if s.Began.IsZero() {
		sender.began = time.Now()
	}
	for _, place := range s.Places {
		sender.managers = append(sender.managers, &manager{Place: place})
	}
	return sender
}

// Configure sets the managers. One that keeps its name and address goes on from where it was.
func (s *Sender) Configure(configs []config.SNMP, secrets []config.SNMPSecrets) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var managers []*manager
	for i, c := range configs {
		m := &manager{config: c, secrets: secrets[i], log: peers.Throttled(s.log.With().Str("snmp", c.Name).Logger())}
		m.Name, m.To = c.Name, netip.AddrPortFrom(c.Address, c.Port)
		if at := slices.IndexFunc(s.managers, func(old *manager) bool { return old.Name == m.Name && old.To == m.To }); at >= 0 {
			m.Place = s.managers[at].Place
		} else {
			standing, last := s.watch.Standing()
			m.Backlog, m.After = []manage.Event{{}}, last
			for _, a := range standing {
				m.Backlog = append(m.Backlog, manage.Event{Time: a.Since, Alarm: a})
			}
		}
		managers = append(managers, m)
	}
	s.hangUp()
	s.managers = managers
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

func (s *Sender) hangUp() {
	for _, m := range s.managers {
		if m.session != nil {
			_ = m.session.Close() // nothing waits in a datagram socket
			m.session = nil
		}
	}
}

// Pause returns the state, and sends nothing until resume is called, so that no trap is sent by two processes.
func (s *Sender) Pause() (state State, resume func()) {
	s.mu.Lock()
	state.Began = s.began
	for _, m := range s.managers {
		state.Places = append(state.Places, m.Place)
	}
	return state, s.mu.Unlock
}

// Counts returns those of each manager.
func (s *Sender) Counts() (all []Counts) {
	state, resume := s.Pause()
	resume()
	for _, place := range state.Places {
		all = append(all, place.Counts)
	}
	return all
}

// Run sends until ctx ends.
func (s *Sender) Run(ctx context.Context) {
	for ctx.Err() == nil {
		_, news := s.watch.After(0)
		var again <-chan time.Time
		if wait := s.round(); wait > 0 {
			news, again = nil, time.After(wait)
		}
		select {
		case <-news:
		case <-again:
		case <-s.changed:
		case <-ctx.Done():
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hangUp()
}

// round sends each manager at most one trap. It returns when the next round is due, or 0 if none has any waiting.
func (s *Sender) round() (wait time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range s.managers {
		queue := m.Backlog
		if len(queue) == 0 {
			queue, _ = s.watch.After(m.After)
		}
		switch {
		case len(queue) == 0:
		case m.try(&queue[0], s.began):
			wait = pace
		case wait == 0:
			wait = retryAfter
		}
	}
	return wait
}

func (m *manager) try(e *manage.Event, began time.Time) (sent bool) {
	now := time.Now()
	if now.Before(m.retryAt) {
		return false
	}
	if err := m.send(e, now, max(now.Sub(began), 0)); err != nil {
		m.Errors++
		m.retryAt = now.Add(retryAfter)
		m.log.Warn().Err(err).Msg("a trap could not be sent; trying again")
		return false
	}
	if m.Sent++; len(m.Backlog) > 0 {
		m.Backlog = m.Backlog[1:]
		return true
	}
	if missed := e.Sequence - m.After - 1; missed > 0 {
		m.Discarded += missed
		m.log.Warn().Uint64("count", missed).Msg("traps were discarded, as more waited than the history of events holds")
	}
	m.After = e.Sequence
	return true
}

func (m *manager) send(e *manage.Event, now time.Time, up time.Duration) error {
	if m.session == nil {
		session, err := dial(m.config, m.secrets)
		if err != nil {
			return err
		}
		m.session = session
	}
	if usm, is := m.session.SecurityParameters.(*gosnmp.UsmSecurityParameters); is {
		usm.AuthoritativeEngineBoots, usm.AuthoritativeEngineTime = engineClock(now)
	}
	_, err := m.session.SendTrap(gosnmp.SnmpTrap{Variables: variables(e, up)})
	return err
}
