// Package sctp is SCTP (RFC 9260), with the quick fail-over of RFC 7829, as a state machine.
//
// An [Endpoint] does no I/O and reads no clock. Its owner passes in packets with
// [Endpoint.Receive], and calls [Endpoint.Flush] after each batch of input or
// sending, and at the deadline that Flush returns. Packets go out through a
// [Carrier]. Time is a [time.Duration] since any fixed origin. An endpoint and
// its associations belong to one goroutine.
//
// Section numbers in this package are those of RFC 9260. docs/sctp.md lists the
// limits and the choices that it leaves open.
package sctp

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"
)

// Never is the deadline of an endpoint that waits for nothing.
const Never time.Duration = math.MaxInt64

// Limits.
const (
	// MaxMessage is the longest user message, in either direction.
	MaxMessage = 64 << 10
	// MaxAddresses is the most that an endpoint has, and the most that are used of a peer's.
	MaxAddresses = 8
	// MaxStreams is the most streams in each direction.
	MaxStreams = 4096
)

// Parameters are the protocol parameters of §16. Start from [Signalling].
type Parameters struct {
	RTOInitial, RTOMin, RTOMax time.Duration
	HBInterval                 time.Duration
	SACKDelay                  time.Duration
	CookieLife                 time.Duration // Valid.Cookie.Life

	MaxRetrans     int // Association.Max.Retrans
	PathMaxRetrans int
	MaxInitRetrans int
	MaxBurst       int // packets sent at once, beyond those just acknowledged

	// Streams is how many outbound streams are asked for.
	Streams int
	// Window is the receive buffer of each association, in bytes. It takes memory only while it holds something.
	Window int
}

// Signalling returns parameters that find a failure before SS7's and ISDN's own timers do.
func Signalling() Parameters {
	return Parameters{
		RTOInitial: 500 * time.Millisecond, RTOMin: 250 * time.Millisecond, RTOMax: time.Second,
		HBInterval: 2 * time.Second, SACKDelay: 10 * time.Millisecond, CookieLife: time.Minute,
		MaxRetrans: 8, PathMaxRetrans: 4, MaxInitRetrans: 8, MaxBurst: 16,
		Streams: 17, Window: 256 << 10,
	}
}

// Check reports the first parameter that cannot be used.
func (p Parameters) Check() error {
	switch {
	case p.RTOMin <= 0 || p.RTOMin > p.RTOInitial || p.RTOInitial > p.RTOMax:
		return fmt.Errorf("RTO.Min (%v), RTO.Initial (%v) and RTO.Max (%v) must be above zero, and in that order", p.RTOMin, p.RTOInitial, p.RTOMax)
	case p.SACKDelay < 0 || p.SACKDelay > 500*time.Millisecond:
		return fmt.Errorf("SACK.Delay is %v, and may be at most 500ms", p.SACKDelay)
	case p.HBInterval <= 0 || p.CookieLife <= 0 || p.CookieLife > secretLife:
		return errors.New("HB.interval and Valid.Cookie.Life must be above zero, and the latter at most an hour")
	case min(p.MaxRetrans, p.PathMaxRetrans, p.MaxInitRetrans, p.MaxBurst) < 1:
		return errors.New("each retransmission limit, and Max.Burst, must be at least 1")
	case p.Streams < 1 || p.Streams > MaxStreams:
		return fmt.Errorf("there can be 1 to %d streams, not %d", MaxStreams, p.Streams)
	case p.Window < 2*MaxMessage || p.Window > 16<<20:
		return fmt.Errorf("the window can be 128 KiB to 16 MiB, not %d bytes", p.Window)
	}
	return nil
}

// Config describes an endpoint.
type Config struct {
	Parameters
	Port uint16
	// Addresses are the local ones. An unspecified address stands for all of its
	// family; each association then keeps to the one on which it was set up.
	Addresses []netip.Addr
	// PacketSize is the most that the carrier takes: the path MTU less the IP and UDP headers.
	PacketSize int
	// Seed must be secret and unpredictable. Tags and cookie keys follow from it.
	Seed    [32]byte
	Carrier Carrier
	// Accept is given each association that a peer sets up, already established.
	// If it is nil, or returns nil, the association is refused.
	Accept func(*Association) User
}

func (c Config) check() error {
	switch {
	case c.Port == 0 || c.Carrier == nil:
		return errors.New("an endpoint needs a port and a carrier")
	case len(c.Addresses) == 0 || len(c.Addresses) > MaxAddresses:
		return fmt.Errorf("an endpoint has 1 to %d addresses, not %d", MaxAddresses, len(c.Addresses))
	case c.PacketSize < 508 || c.PacketSize > 16<<10:
		return fmt.Errorf("a packet can be 508 to 16,384 bytes, not %d", c.PacketSize)
	}
	return c.Check()
}

// Route is the way of a packet.
type Route struct {
	Local, Remote netip.Addr
	// UDPPort is the peer's encapsulation port (RFC 6951), or 0 on raw IP.
	UDPPort uint16
}

// Carrier sends packets. It may lose them.
type Carrier interface {
	// Send must not keep packet, or call the endpoint.
	Send(route Route, packet []byte)
}

// Message is a user message.
type Message struct {
	Stream    uint16
	PPID      uint32
	Unordered bool
	// Immediate asks the peer not to delay its acknowledgement (the I bit). It is not reported on receipt.
	Immediate bool
	// Truncated marks a received message that was longer than MaxMessage. Data is its beginning.
	Truncated bool
	Data      []byte
}

// User is the layer above an association. Its methods may call those of any association, but not the endpoint's.
type User interface {
	// Up is called when an association that was dialled is established.
	Up()
	// Receive offers a message, valid until it returns. If it returns false the
	// window closes behind the message, which is offered again each millisecond.
	Receive(Message) bool
	// Progress says that messages have been sent or acknowledged.
	Progress()
	// Down is the last call. Unless this end aborted, it follows every message
	// that arrived in order. [Association.Unacknowledged] may be called within it.
	Down(cause error)
}

// The causes of [User.Down], and the errors of [Association.Send].
var (
	ErrShutdown    = errors.New("sctp: the association was shut down")
	ErrAborted     = errors.New("sctp: this end aborted the association")
	ErrPeerAborted = errors.New("sctp: the peer aborted the association")
	ErrRefused     = errors.New("sctp: the peer refused the association")
	ErrUnreachable = errors.New("sctp: the peer does not answer")
	ErrRestart     = errors.New("sctp: the peer restarted")
	ErrViolation   = errors.New("sctp: the peer broke the protocol")

	ErrNotEstablished = errors.New("sctp: the association is not established")
	ErrMessageSize    = errors.New("sctp: a message holds 1 byte to 64 KiB")
	ErrStream         = errors.New("sctp: the association has no such stream")
	ErrFull           = errors.New("sctp: 1 MiB is waiting to be sent")
)
