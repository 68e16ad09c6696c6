// Package transport carries SIGTRAN messages over SCTP or TCP, behind one interface.
//
// A [Hub] serves all its listeners and associations from the one goroutine that
// calls it. Nothing blocks but [Hub.Poll], messages are read and written in
// batches, and every queue is bounded and pushes back.
package transport

import (
	"errors"
	"math"
	"net/netip"
	"time"

	"github.com/spangate/spangate/control/sctp"
)

// Never is the deadline of something that waits for nothing.
const Never time.Duration = math.MaxInt64

const (
	// MaxMessage is the longest message in either direction.
	MaxMessage = 64 << 10

	// The limits of what waits to be sent on one association, in bytes.
	roomLimit  = 64 << 10  // traffic is held back
	pauseLimit = 128 << 10 // the peer's messages are left unread, as each may need an answer
	hardLimit  = 512 << 10 // the association is aborted

	// linger is how long a closing association may take to deliver what is left.
	linger = 2 * time.Second
	// retry is the pause before a message that was not taken is offered again.
	retry = time.Millisecond
)

// The ways in which an association ends, besides the errors of the system.
var (
	ErrClosed     = errors.New("closed by this end")
	ErrPeerClosed = errors.New("closed by the peer")
	ErrRestart    = errors.New("the peer restarted")
	ErrFraming    = errors.New("a message's length is under 8 octets or over 64 KiB, so the next cannot be found")
	ErrBacklog    = errors.New("the peer has left 512 KiB unread")
)

// Mark is a place in the order of what an association sends. It only grows.
type Mark uint64

// Conn is an association. Only the hub's goroutine may use it. Once it has
// ended its methods do nothing. It is for this package to implement, and may gain methods.
type Conn interface {
	// Room reports whether there is room for more traffic.
	Room() bool
	// Send copies a message for [Hub.Flush] to send, and returns the mark at which
	// it counts as confirmed. Management may be sent even without Room.
	Send(stream uint16, message []byte) Mark
	// Confirmed is the mark up to which the transport has delivered everything.
	Confirmed() Mark
	// Streams is the number of outbound streams. TCP has one.
	Streams() int
	// Remote is the address from which the peer connected, or at which it was dialled.
	Remote() netip.AddrPort
	// Describe is for an operator. It may allocate and make system calls.
	Describe() Description
	// Close ends the association once what was sent is delivered. What the peer sends until then is still received.
	Close()
	// Abort ends it at once.
	Abort(cause error)
}

// Description is the state of an association.
type Description struct {
	Stack                 Stack
	OutStreams, InStreams int
	Retransmissions       uint64
	Paths                 []sctp.Path // TCP has one
}

// Session is the user of an association. The hub calls it only from Dispatch and Flush.
type Session interface {
	// Receive offers a message, valid until it returns. If it returns false the
	// association is not read, and the message is offered again a little later.
	// Of a message over MaxMessage only the first 8 octets are offered.
	Receive(stream uint16, message []byte) bool
	// Progress says that Confirmed has advanced, or that there is Room again.
	Progress()
	// Closed is the last call.
	Closed(cause error)
}

// Handler is given each association as it comes up. If it returns nil, the association is aborted.
type Handler func(Conn) Session

// TrafficStream gives each key a stream of its own as far as they go, and keeps stream 0 for management.
func TrafficStream(c Conn, key uint32) uint16 {
	n := uint32(c.Streams())
	if n < 2 {
		return 0
	}
	return uint16(1 + key%(n-1))
}

// unreachable is the mark of a message given to an association that has ended.
const unreachable Mark = math.MaxUint64
