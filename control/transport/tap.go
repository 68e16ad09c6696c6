package transport

// Tap is shown each message that a session sends or is offered, once. The message is valid until it returns.
type Tap func(e *Endpoint, c Conn, s Session, sent bool, stream uint16, message []byte)

// SetTap replaces the hub's tap. Nil is none.
func (h *Hub) SetTap(t Tap) { h.tap = t }

// hand offers a message to the session.
func (h *holding) hand(c Conn, stream uint16, message []byte) bool {
	if tap := h.endpoint.hub.tap; tap != nil && !h.refused {
		tap(h.endpoint, c, h.session, false, stream, message)
	}
	h.refused = !h.session.Receive(stream, message)
	return !h.refused
}

func (h *holding) sending(c Conn, stream uint16, message []byte) {
	if tap := h.endpoint.hub.tap; tap != nil {
		tap(h.endpoint, c, h.session, true, stream, message)
	}
}
