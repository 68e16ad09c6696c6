// Package level3 is MTP3 for one signalling point in one network (Q.704, Q.707), as a state machine.
//
// A [Node] does no I/O and reads no clock. Below it are links, each a [Level2], and outlets, which
// are routes that M3UA manages. Above it are its [Users]. One goroutine owns it. Nothing that it
// calls may call it back, but that Deliver may call Transfer. A message's Data is valid only during a call.
package level3

import (
	"math"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// Never is the deadline when no timer runs.
const Never time.Duration = math.MaxInt64

// Level2 is MTP2 or M2PA. It answers later, through the methods of its [Link], in the order in which things happened.
type Level2 interface {
	// Start aligns, and discards what an earlier failure left unretrieved. InService or OutOfService follows.
	Start(emergency bool)
	// Stop leaves service, keeping the buffers for retrieval. No indication follows.
	Stop()
	// Send copies an MSU, from its SIO on, and reports false if there is no room now.
	Send(msu []byte, priority uint8) bool
	// RetrieveBSN is answered by BSN.
	RetrieveBSN()
	// Retrieve is answered by Retrieved for each MSU after the far end's FSN, and then by RetrievalComplete.
	// Without an FSN it gives only those that were never sent.
	Retrieve(fsn uint32, known bool)
	// Flush discards the buffers after a processor outage, and Continue sends them.
	Flush()
	Continue()
}

// Verdict is what became of a message.
type Verdict uint8

// The verdicts. Those from NoRoute on are discards, and a node counts each.
const (
	Taken   Verdict = iota
	Later           // there is no room; offer it again, with nothing of the same source before it
	NotMine         // of Users only: route it

	NoRoute      // no route is configured
	Inaccessible // every route, or the AS, is unavailable
	Unequipped   // for this point code, but for no user of it
	UserDown     // for a user that is unavailable, while others at its point code are not
	Screened     // its sender may not use that label
	TooLong      // for the link that it would take
	Malformed
	WrongNetwork // its network indicator is not the node's
	Looped       // its route is the way that it came, or it has this node's OPC
	Congested    // its priority is below a link's discard status
	NotTransit   // from a link for a link, at a node that is not a transfer point
	Verdicts     // how many there are
)

// Users is what is served at this node: the application servers.
type Users interface {
	// Deliver is offered each message that is not MTP3's own, before it is routed. To a
	// link, the node answers Inaccessible with TFP, and Unequipped and UserDown with UPU.
	Deliver(now time.Duration, m *mtp3.MSU) Verdict
	// Indicate is MTP-PAUSE, MTP-RESUME and MTP-STATUS.
	Indicate(now time.Duration, i Indication)
}

// RouteState is the state of a route, or of the best route to a destination.
type RouteState uint8

// The states.
const (
	Prohibited RouteState = iota
	Restricted
	Allowed
)

// IndicationKind says what an Indication is.
type IndicationKind uint8

// The kinds.
const (
	StateChanged    IndicationKind = iota + 1 // to State
	Congestion                                // at Level; 0 where the network has no levels
	UserUnavailable                           // a UPU, with User and Cause
)

// Indication is news of a destination that is reached by routes.
type Indication struct {
	Kind     IndicationKind
	Affected mtp3.Range
	State    RouteState
	Level    uint8
	User     mtp3.ServiceIndicator
	Cause    mtp3.UnavailableCause
	// For is the point code that a Congestion or a UserUnavailable is meant for.
	For mtp3.PointCode
}

// Carrier is the far side of an outlet: an M3UA association or application server.
type Carrier interface {
	// Carry returns Taken, Later, TooLong or Inaccessible.
	Carry(now time.Duration, m *mtp3.MSU) Verdict
}

// Rule is one line of screening. It matches a message if each of its lists is empty or matches.
type Rule struct {
	Allow    bool
	OPC, DPC []mtp3.Range
	SI       []mtp3.ServiceIndicator
}

// Config describes a node.
type Config struct {
	Variant   mtp3.Variant
	Indicator mtp3.NetworkIndicator
	PointCode mtp3.PointCode
	Aliases   []mtp3.PointCode
	// Transfer makes it a transfer point: it relays from link to link, and tells its neighbours of routes.
	Transfer bool
	Timers   Timers

	LinkSets []LinkSetConfig
	Outlets  []Carrier
	// OutletNames is beside Outlets, for Restore. An outlet without one is known by its place.
	OutletNames []string
	// Routes are besides the direct one, of priority 0, that each link set is to its adjacent point.
	Routes []RouteConfig
	Users  Users
	// Observe is told of what an operator would want in a log.
	Observe func(Event)
}

// LinkSetConfig describes the links to one adjacent point.
type LinkSetConfig struct {
	Name     string
	Adjacent mtp3.PointCode
	Links    []LinkConfig
	Screen   []Rule // for what arrives, other than MTP3's own messages from the adjacent point
}

// LinkConfig describes a signalling link.
type LinkConfig struct {
	Name   string
	SLC    uint8
	Level2 Level2
	// SequenceBits is the width of an FSN: 7, 12 or 24.
	SequenceBits int
	// MaxMSU is the longest MSU, with its SIO.
	MaxMSU int
}

// RouteConfig is one route. The lowest priority is preferred, and link sets of equal priority are a combined link set.
type RouteConfig struct {
	To       mtp3.Range
	Priority int
	// Via is an index of Outlets if Outlet is set, and otherwise of LinkSets.
	Via    int
	Outlet bool
}
