// Package level4 is SCCP for one signalling point in one network (Q.714), as a state machine.
//
// A [Node] does no I/O and reads no clock. Below it is the [Network]. Above it are its users, which are SUA
// application servers. It translates titles, converts between SCCP's forms and SUA's, and couples the two sections
// of each connection that has a user at an end. One goroutine owns it, and nothing that it calls may call it back.
package level4

import (
	"net/netip"
	"time"

	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// Network is MTP3, with the M3UA application servers.
type Network interface {
	// Transfer is MTP-TRANSFER. It copies the message.
	Transfer(now time.Duration, m *mtp3.MSU) level3.Verdict
	// Reach says how a point code that is not local, or is shared, stands now.
	Reach(pc mtp3.PointCode) Reach
	// Shares reports whether a point code of the node's own has its subsystems in an M3UA application server.
	// The node then only translates there, and what is for those subsystems goes to Transfer.
	Shares(pc mtp3.PointCode) bool
}

// Reach is the state of the way to a point code.
type Reach struct {
	Available  bool
	Congestion uint8 // MTP3's level
}

// Member is the user's own number for one of its ASPs. 0 is none.
type Member uint32

// Envelope is what goes with a message between the node and a user.
type Envelope struct {
	// Sequence is SUA's Sequence Control: messages with the same value keep their order. A connection keeps one value.
	Sequence uint32
	// Priority is MTP3's message priority.
	Priority uint8
	// Member is the ASP that sent the message, or the one that has the connection, once that is known.
	Member Member
}

// User is a SUA application server.
type User interface {
	// Deliver copies a message, and returns Taken, Later, TooLong or Inaccessible.
	Deliver(now time.Duration, m *sccp.Message, e Envelope) level3.Verdict
}

// Span is the titles whose first digits lie from First to Last, which are of one length.
type Span struct{ First, Last sccp.Digits }

// Key says which messages are for a user. A message that is routed on its SSN is for the key with its point code and SSN, or
// else for the one with its point code and no SSN. One that is routed on its title, a host name or an IP address is for the key that has it.
type Key struct {
	// PointCode is also the OPC of what the user sends.
	PointCode mtp3.PointCode
	// BySSN is false for a key that only its titles, host or IP address, or a translation's `as`, lead to.
	BySSN bool
	SSN   sccp.SSN // 0 for any
	// Titles come before the table of translations.
	Titles []Span
	Host   string
	IP     netip.Addr
}

// News is N-STATE or N-PCSTATE: a change at a subsystem, local or remote. SSN 0 stands for the whole of a remote SCCP.
type News struct {
	PointCode mtp3.PointCode
	SSN       sccp.SSN
	Available bool
	// Congestion is the level of an SSC, from 1 to 8, or 0.
	Congestion uint8
}

// Config describes a node.
type Config struct {
	Variant   mtp3.Variant
	Indicator mtp3.NetworkIndicator
	PointCode mtp3.PointCode
	Aliases   []mtp3.PointCode
	Settings  Settings
	Titles    *gtt.Table // may be nil
	Network   Network
	// Epoch is when now was 0, on a clock that goes on through a crash. Local references keep pace with that.
	Epoch time.Duration
	// Tell is given news for the users.
	Tell func(News)
	// Observe is told of what an operator would want in a log.
	Observe func(level3.Event)
}

// Settings is the [network.NAME.sccp] table.
type Settings struct {
	// Long is the point codes that take LUDT, and Plain those that take only UDT.
	Long, Plain []mtp3.Range
	// Concerned are sent SSA and SSP when a local subsystem comes and goes.
	Concerned []mtp3.PointCode
	// Hops is the hop counter of a message that had none.
	Hops uint8

	TReassembly, TConnEst, TIAS, TIAR, TRel, TRepeatRel, TInt, TReset, TGuard, TStatInfo, TCon time.Duration

	// The most that the node holds, and the most for one peer: a point code or a user.
	MaxConnections, MaxPeerConnections   int
	MaxReassemblies, MaxPeerReassemblies int
}

// Defaults returns the settings where none is given. The timers are within the ranges of Q.714 annex C.4.
func Defaults() Settings {
	return Settings{Hops: 15, TReassembly: 10 * time.Second, TConnEst: time.Minute, TIAS: 7 * time.Minute, TIAR: 15 * time.Minute,
		TRel: 10 * time.Second, TRepeatRel: 10 * time.Second, TInt: time.Minute, TReset: 10 * time.Second, TGuard: 23 * time.Minute,
		TStatInfo: 10 * time.Second, TCon: 5 * time.Second,
		MaxConnections: 1 << 20, MaxPeerConnections: 1 << 17, MaxReassemblies: 1 << 14, MaxPeerReassemblies: 1 << 10}
}
