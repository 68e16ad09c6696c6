package transport

import "errors"

// ConnID names an association. It is never reused, and 0 stands for none.
type ConnID uint64

// conn is either kind of association.
type conn interface {
	Conn
	held() *holding
}

// holding is whose an association is.
type holding struct {
	id       ConnID
	endpoint *Endpoint
	session  Session // nil until it is up
	refused  bool    // it did not take the last message, which so comes again
	// These are set while it is being dialled.
	dialled Handler
	failed  func(error)
}

func (h *holding) held() *holding { return h }

// enrol gives a new association an id, if it has none.
func (e *Endpoint) enrol(c conn, id ConnID) {
	if id == 0 {
		e.hub.lastID++
		id = e.hub.lastID
	}
	c.held().id, c.held().endpoint, e.hub.conns[id] = id, e, c
}

func (h *holding) forget() {
	delete(h.endpoint.hub.conns, h.id)
	h.id = 0
}

// orphan is the session of an association that has lost its own.
type orphan struct{}

func (orphan) Receive(uint16, []byte) bool { return true }
func (orphan) Progress()                   {}
func (orphan) Closed(error)                {}

// ID is 0 for an association that has ended.
func (h *Hub) ID(c Conn) ConnID {
	if own, is := c.(conn); is {
		return own.held().id
	}
	return 0
}

// Disown takes every association from its session, and drops the dials under way. Nobody is told.
// [Hub.Claim] and [Hub.CloseUnclaimed] must follow, before the next Dispatch or Flush.
func (h *Hub) Disown() {
	for _, c := range h.conns {
		if held := c.held(); held.session != nil {
			held.session = orphan{}
		} else if held.dialled != nil {
			held.dialled, held.failed = nil, nil
			c.Abort(ErrClosed)
		}
	}
}

// Claim gives an association a session again, and returns nil if it is no more. A message that the last did not take is offered to this one.
func (h *Hub) Claim(id ConnID, s Session) Conn {
	c := h.conns[id]
	if c == nil || c.held().session != (orphan{}) {
		return nil
	}
	c.held().session = s
	return c
}

// CloseUnclaimed closes the others.
func (h *Hub) CloseUnclaimed() {
	for _, c := range h.conns {
		if c.held().session == (orphan{}) {
			c.Close()
		}
	}
}

var errShedding = errors.New("the control plane is being replaced")

// Shed closes the associations that cannot be saved, which are those of TLS, and lets no more begin until
// it is called with false. It returns how many are yet to end.
func (h *Hub) Shed(on bool) (left int) {
	h.shedding = on
	for _, c := range h.conns {
		if on && c.held().endpoint.options.TLS != nil {
			c.Close()
			left++
		}
	}
	return left
}
