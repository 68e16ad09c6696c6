package config

import (
	"net/netip"
	"time"

	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// Link is a [link.NAME] table.
type Link struct {
	Name     string
	Group    string // the table whose timeslots made it, if one did
	Span     string
	Timeslot int // its first; 0 on a socket span
	Rate     int // 64, 56 or 48 kbit/s in each timeslot
	Protocol LinkProtocol
	Monitor  bool // it only listens

	Stopped, Blocked, Emergency bool

	// HighSpeed is an MTP2 link on a whole span. Timeslots is then how many that has, and otherwise 0.
	HighSpeed bool
	Timeslots int

	// InterfaceID is nil only for a link that is in no AS.
	InterfaceID *InterfaceID
	// SDT and SDL are the link key by which an M2UA ASP may register. Both are nil, or neither.
	SDT, SDL *uint16

	// Variant and MTP2 are set for an MTP2 link, LAPD for a D channel.
	Variant Variant
	MTP2    mtp2.Config
	LAPD    lapd.Config

	// SLC is nil unless the file gives one. [LinkSet] has the one in force.
	SLC *uint8

	// An M2PA link is read as a Link too, as both are in one table, and then becomes a PeerLink.
	offSpan bool
	peer    PeerLink
}

// PeerLink is a [link.NAME] table of protocol "m2pa".
type PeerLink struct {
	Name      string
	Endpoint  string
	Addresses []netip.Addr
	// Dial has the gateway set up the association, to Port, and for SCTP in UDP to UDPPort.
	// Without it, Port is the one that the peer must come from, or 0 for any.
	Dial          bool
	Port, UDPPort uint16
	SLC           *uint8

	Stopped, Blocked, Emergency bool

	Variant                      Variant // which gave the defaults of the rest
	T1, T2, T3, T4N, T4E, T6, T7 time.Duration
	ProvingInterval              time.Duration
	Congestion                   mtp2.Congestion
}

// LinkProtocol is a link's layer 2.
type LinkProtocol string

// The values of LinkProtocol.
const (
	MTP2 LinkProtocol = "mtp2"
	LAPD LinkProtocol = "lapd"

	peerProtocol = LinkProtocol(M2PA)
)

// Variant is the national form of SS7.
type Variant string

// The values of Variant.
const (
	ITU   Variant = "itu"
	ANSI  Variant = "ansi"
	China Variant = "china"
	TTC   Variant = "ttc"
)

// InterfaceID is an Interface Identifier: its Text, unless that is empty.
type InterfaceID struct {
	Number uint32
	Text   string
}
