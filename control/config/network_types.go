package config

import (
	"net/netip"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// Network is a [network.NAME] table.
type Network struct {
	Name       string
	Variant    mtp3.Variant
	Indicator  mtp3.NetworkIndicator
	PointCode  mtp3.PointCode
	Aliases    []mtp3.PointCode
	Transfer   bool
	Appearance *uint32 // its Network Appearance in M3UA
	Timers     level3.Timers
	SCCP       level4.Settings
}

// LinkSet is a [linkset.NAME] table.
type LinkSet struct {
	Name     string
	Network  string
	Adjacent mtp3.PointCode
	Links    []string // of Config.Links or Config.PeerLinks
	SLCs     []uint8  // of each of Links
	Screen   []level3.Rule
}

// Route is a [[route]] table. One of LinkSet, Gateway and AS is set.
type Route struct {
	Network              string
	To                   mtp3.Range
	Priority             int
	LinkSet, Gateway, AS string
	Blocked              bool // it is left out of routing
}

// Routing is the part of an AS that only M3UA and SUA have.
type Routing struct {
	Network string // empty for an AS of another protocol
	Context *uint32
	Key     *rkey.Key // nil for an AS that only routes lead to
	Screen  []level3.Rule
	// Subsystem is the key of every SUA AS, whose Key is nil.
	Subsystem *level4.Key
}

// Registration is what an M3UA or SUA ASP may register: keys of these destinations, in this network.
type Registration struct {
	Network string
	DPC     []mtp3.Range
	MaxKeys int // 0 if it may not register
	// Titles are the prefixes within which a SUA ASP may register titles.
	Titles []sccp.Digits
}

// Gateway is a [gateway.NAME] table: another signalling gateway, of which this one is an M3UA ASP.
type Gateway struct {
	Name          string
	Endpoint      string
	Network       string
	Addresses     []netip.Addr
	Port, UDPPort uint16
	ID            *uint32 // our ASP Identifier there
	Context       *uint32
	Mode          Mode
	Key           *rkey.Key // registered, if it is set
	TAck, TAudit  time.Duration
	// EarlySSNM accepts DUNA, DAVA and the like before ASP Active Ack, and AcceptDAUD answers a DAUD.
	EarlySSNM, AcceptDAUD bool
	Screen                []level3.Rule
}
