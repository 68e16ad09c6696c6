package config

import (
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// Link is a [link.NAME] table.
type Link struct {
	Name     string
	Span     string
	Timeslot int // its first; 0 on a socket span
	Rate     int // 64, 56 or 48 kbit/s in each timeslot
	Protocol LinkProtocol
	Monitor  bool // it only listens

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
}

// LinkProtocol is a link's layer 2.
type LinkProtocol string

// The values of LinkProtocol.
const (
	MTP2 LinkProtocol = "mtp2"
	LAPD LinkProtocol = "lapd"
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
