// Package sgp is the gateway's side of ASP and AS state maintenance, which the
// adaptation layers share (§4.3 of RFC 3331, RFC 4233 and RFC 4666).
//
// It does no I/O and reads no clock: messages and the time come in, and messages
// go out through each peer's [Wire]. Traffic is left to a [Service].
package sgp

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/spangate/spangate/control/xua"
)

// Never is the deadline when no timer runs.
const Never time.Duration = math.MaxInt64

// ASPState is the state of an ASP, in one AS or at best in any.
type ASPState uint8

// The states of an ASP (RFC 3331 §4.3.1).
const (
	ASPDown ASPState = iota
	ASPInactive
	ASPActive
)

func (s ASPState) String() string { return [...]string{"down", "inactive", "active"}[s] }

// ASState is the state of an application server.
type ASState uint8

// The states of an AS (RFC 3331 §4.3.2).
const (
	ASDown ASState = iota
	ASInactive
	ASActive
	ASPending
)

func (s ASState) String() string { return [...]string{"down", "inactive", "active", "pending"}[s] }

// Why the core ends an association.
var (
	ErrReplaced = errors.New("the ASP came up on another association")
	ErrSilent   = errors.New("no answer to Heartbeat within 2 T(beat)")
	ErrNotUp    = errors.New("it sent no ASP Up within t_up")
	ErrCrowded  = errors.New("it sent no ASP Up, and newer associations need its place")
)

// Wire is an association, as the core needs it. Neither method calls back.
type Wire interface {
	// Send sends a message on stream 0.
	Send(message []byte)
	Abort(cause error)
}

// Service is an adaptation layer's own part.
type Service interface {
	// Traffic handles a message that is not common to all layers, from an ASP that is up.
	// An error is answered with its [xua.ErrorCode], except for [ErrLater].
	Traffic(now time.Duration, from *Peer, m xua.Message) error
}

// Activator is a Service that has a say in ASP Active.
type Activator interface {
	// Activate comes after the core's own checks. An error refuses the message.
	Activate(from *Peer, servers []*AS, m xua.Message) error
}

// ErrLater is a Service's answer to a message for which there is no room yet.
var ErrLater = errors.New("no room yet")

// Observer is told what the core does. Its methods do not call the core.
type Observer interface {
	// ASPChanged gives the cause if the association has ended.
	ASPChanged(asp *ASP, cause error)
	// ASChanged follows any change of an AS's state or of its active ASPs.
	ASChanged(now time.Duration, as *AS, was ASState)
	// Refused says that a message was not accepted. The cause wraps the code of its Error, which may not have been sent.
	Refused(p *Peer, cause error, message []byte)
	// Complained says that the peer sent an Error.
	Complained(p *Peer, code xua.ErrorCode)
}

// Endpoint is a local address that ASPs connect to. Its exported fields are set before [New].
type Endpoint struct {
	Name    string
	Service Service
	// IUA has fewer error codes, and names a wrong interface in the diagnostic.
	IUA bool
	// Routed is M3UA or SUA, which know an AS by a Routing Context: the one item of its Interfaces, if it has any.
	Routed bool
	SUA    bool
	TBeat  time.Duration // 0 sends no Heartbeat
	TUp    time.Duration // how long an association may go without a first ASP Up; 0 is for ever
	ASPs   []*ASP

	byAddress map[netip.Addr][]*ASP
	strangers []*Peer // associations on which no ASP is up, oldest first
}

// ASP is a configured remote process. Its exported fields are set before [New].
type ASP struct {
	Name      string
	ID        *uint32
	Addresses []netip.Addr
	Blocked   bool // by management: its ASP Up is refused
	RFC3057   bool // it speaks the IUA of that RFC
	Draft13   bool // it speaks the SUA of that draft

	peer     *Peer // nil while it is down
	given    *uint32
	servers  []*AS
	texts    map[string]*AS // and those that have a text identifier
	info     string
	keys     []key // the interfaces that it may reach, in order
	reported ASPState
}

type key struct {
	id xua.InterfaceID
	as *AS
}

// Info is the Info String of the ASP's last ASP Up. It is the peer's own text.
func (a *ASP) Info() string { return a.info }

// Peer is the association on which the ASP is up, or nil.
func (a *ASP) Peer() *Peer { return a.peer }

// State is ASPActive if the ASP is active in any AS.
func (a *ASP) State() ASPState {
	if a.peer == nil {
		return ASPDown
	}
	for _, as := range a.servers {
		if as.HasActive(a) {
			return ASPActive
		}
	}
	return ASPInactive
}

// AS is an application server. Its exported fields are set before [New].
type AS struct {
	Name       string
	Mode       xua.TrafficMode
	TR         time.Duration
	ASPs       []*ASP
	Interfaces []xua.InterfaceID
	Texts      []string // in place of Interfaces
	Blocked    bool     // by management: ASP Active is refused
	// MinActive is the n of n+k sparing: with fewer active ASPs the spares are
	// told, and the AS does not become active unless it has SmoothStart.
	MinActive   int
	SmoothStart bool

	state     ASState
	active    []*ASP
	recoverBy time.Duration // T(r), while pending
}

// State is the AS's state.
func (s *AS) State() ASState { return s.state }

// Active lists the active ASPs, oldest first. The caller must not change it.
func (s *AS) Active() []*ASP { return s.active }

// HasActive reports whether an ASP is active in this AS.
func (s *AS) HasActive(asp *ASP) bool { return slices.Contains(s.active, asp) }

// Peer is one association.
type Peer struct {
	Wire     Wire
	Endpoint *Endpoint
	Remote   netip.AddrPort
	// Streams is how many the peer can send on, where that is known.
	Streams int
	// Dialled is the ASP that the gateway set up the association for, if it did.
	Dialled *ASP

	asp    *ASP
	upBy   time.Duration // 0 once an ASP has been up on it
	heard  time.Duration
	probed bool // a Heartbeat has been sent since
	gone   bool
	quiet  time.Duration // when its allowance of Errors will be whole again
}

// Likely is [Peer.ASP], or before its ASP Up the only one that the peer could be. Otherwise it is nil.
func (p *Peer) Likely() *ASP {
	if listed := p.Endpoint.byAddress[bare(p.Remote.Addr())]; p.asp == nil && p.Dialled == nil && len(listed) == 1 {
		return listed[0]
	}
	return cmp.Or(p.asp, p.Dialled)
}

// ASP is the ASP that is up on the association, or nil.
func (p *Peer) ASP() *ASP { return p.asp }
