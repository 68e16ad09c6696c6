package asp

import "github.com/spangate/spangate/control/xua"

// State is an ASP's state at one gateway (RFC 3331 §4.3.1).
type State uint8

// The states. An ASP is Active if it is so in any AS.
const (
	Down State = iota
	Inactive
	Active
)

func (s State) String() string {
	return [...]string{"down", "inactive", "active", "unknown"}[min(s, Active+1)]
}

// EventKind says what has happened.
type EventKind uint8

// The kinds of event. More may be added.
const (
	// StateChanged has the new State, and in Err why the association ended, if it did.
	StateChanged EventKind = iota + 1
	// Notified has a Notify's Status, and the ASP and the Interfaces or Contexts that it names, if any.
	Notified
	// Refused has in Err the [xua.ErrorCode] of an Error that no method is waiting for, and its Diagnostic.
	// For a key that could not be registered again it has the status, and the key's context in Contexts.
	Refused
	// DialFailed has the cause in Err. The next try follows within five seconds.
	DialFailed
	// Undelivered hands back, in order, the Messages that the gateway may not have got.
	Undelivered
	// PeerChanged has, for an IPSP with double exchange, the peer's own new state in Peer. It is sent traffic while that is Active.
	PeerChanged
)

// Event is something that has happened at a gateway.
type Event struct {
	Kind    EventKind
	Gateway int
	State   State // after the event
	Err     error

	Status     xua.Status
	ASP        *uint32
	Interfaces []xua.InterfaceID
	Contexts   []xua.RoutingContext
	Peer       State
	Diagnostic []byte
	Messages   []xua.Message

	// Missed is how many events were dropped before this one, because 1,024 were waiting for OnEvent.
	Missed int
}

const eventBacklog = 1024

// events runs OnEvent apart from the loop, so that it may block and call the ASP.
type events struct {
	queue  chan Event
	missed int
	done   chan struct{}
}

func startEvents(handle func(Event)) *events {
	if handle == nil {
		return nil
	}
	e := &events{queue: make(chan Event, eventBacklog), done: make(chan struct{})}
	go func() {
		defer close(e.done)
		for event := range e.queue {
			handle(event)
		}
	}()
	return e
}

func (e *events) post(event Event) {
	if e == nil {
		return
	}
	event.Missed = e.missed
	select {
	case e.queue <- event:
		e.missed = 0
	default:
		e.missed++
	}
}

func (e *events) finish() {
	if e != nil {
		close(e.queue)
		<-e.done
	}
}
