package alarm

import (
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

const (
	// KeptEvents is the length of the history.
	KeptEvents = 4096
	// loggedAtOnce bounds the log's lines for one look, since the loss of an STM-1 raises thousands of alarms.
	loggedAtOnce = 20
)

// State is all that a [Watch] knows, as plain data.
type State struct {
	Epoch    int64 // tells this history from one that a crash has ended
	Memories map[Thing]*Memory
	Board    Board
	Events   []manage.Event
}

// Watch has the alarms and their history. Any goroutine may use it.
type Watch struct {
	mu        sync.Mutex
	state     State
	news      chan struct{} // closed at the next event
	followers chan struct{}
}

// NewWatch goes on from a state, which it takes over, or from none if that is zero.
func NewWatch(s State) *Watch {
	if s.Epoch == 0 {
		s.Epoch = time.Now().UnixNano()
	}
	if s.Memories == nil {
		s.Memories = map[Thing]*Memory{}
	}
	if s.Board == nil {
		s.Board = Board{}
	}
	return &Watch{state: s, news: make(chan struct{}), followers: make(chan struct{}, mostFollowers)}
}

// Save returns the state, which is valid until the next Look.
func (w *Watch) Save() State {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.state
}

// Look raises and clears alarms by a status whose counters have never been cleared. It returns the events.
func (w *Watch) Look(now time.Duration, wall time.Time, cfg *config.Config, status *manage.Status) (events []manage.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s, wall := &w.state, wall.UTC().Truncate(time.Millisecond)
	faults := look(now, wall, cfg, status, s.Memories)
	for i, a := range s.Board.step(now, wall, faults, func(t Thing) bool { return s.Memories[t] != nil }) {
		events = append(events, manage.Event{Sequence: w.last() + uint64(i) + 1, Time: wall, Alarm: a})
	}
	if len(events) > 0 {
		s.Events = append(s.Events, events...)
		s.Events = s.Events[max(len(s.Events)-KeptEvents, 0):] // readers share it, so no event is ever written over
		close(w.news)
		w.news = make(chan struct{})
	}
	return events
}

func (w *Watch) last() uint64 {
	if n := len(w.state.Events); n > 0 {
		return w.state.Events[n-1].Sequence
	}
	return 0
}

// Standing returns the alarms, the gravest first, and the number of the last event.
func (w *Watch) Standing() (alarms []manage.Alarm, last uint64) {
	w.mu.Lock()
	alarms, last = w.state.Board.standing(), w.last()
	w.mu.Unlock()
	sortAlarms(alarms)
	return alarms, last
}

// After returns the kept events that follow one, which are not to be changed, and a channel that is closed when there are more.
func (w *Watch) After(sequence uint64) ([]manage.Event, <-chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	all := w.state.Events
	newer := min(w.last()-min(sequence, w.last()), uint64(len(all)))
	return slices.Clip(all[len(all)-int(newer):]), w.news
}

// Log writes the events of one look.
func Log(log zerolog.Logger, events []manage.Event) {
	for _, e := range events[:min(len(events), loggedAtOnce)] {
		level, text := zerolog.WarnLevel, "alarm"
		switch e.Severity {
		case manage.Cleared:
			level, text = zerolog.InfoLevel, "alarm cleared"
		case manage.Warning:
			level = zerolog.InfoLevel
		default:
		}
		log.WithLevel(level).Str("kind", e.Kind).Str("name", e.Name).Str("condition", e.Condition).Str("severity", string(e.Severity)).Str("cause", e.Cause).Msg(text)
	}
	if more := len(events) - loggedAtOnce; more > 0 {
		log.Warn().Int("count", more).Msg("more alarms have changed; see 'spangate events'")
	}
}
