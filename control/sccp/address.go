// Package sccp has the addresses and messages of SS7's Signalling Connection Control
// Part (Q.713, T1.112), which SUA carries too. Parsing and building allocate nothing.
package sccp

import (
	"net/netip"

	"github.com/spangate/spangate/control/mtp3"
)

// SSN is a subsystem number (Q.713 §3.4.2.2). 0 is "not known".
type SSN uint8

// Management is the subsystem of SCCP's own management.
const Management SSN = 1

// Routing says which part of an address a message is routed on.
type Routing uint8

// The routing indicators. The last two exist only in SUA (RFC 3868 §3.10.2.1).
const (
	OnTitle Routing = iota
	OnSSN
	OnHost
	OnIP
)

// Address is a called or calling party address. It can be compared, and refers to no buffer.
type Address struct {
	Routing      Routing
	HasPointCode bool
	HasSSN       bool
	SSN          SSN
	// OtherCoding is set where bit 8 of the address indicator is not the variant's usual: 1 in ANSI, 0 elsewhere.
	OtherCoding bool
	// ITULayout is set where an address in an ANSI network is laid out as ITU's. OtherCoding promises that, but some peers only forget the bit.
	ITULayout bool
	PointCode mtp3.PointCode
	Title     Title
	// IP and Host exist only in SUA.
	IP   netip.Addr
	Host string
	// Omit is the parts that SUA carries but SCCP's form is not to have, unless it is routed on that SSN or title (RFC 3868 §3.10.2.2).
	Omit Parts
}

// Parts is a set of the parts of an address.
type Parts uint8

// The parts, as the bits of SUA's Address Indicator.
const (
	SSNPart Parts = 1 << iota
	PointCodePart
	TitlePart
)

// TitleForm says which fields a global title has. Its values are ITU's global title indicators; ANSI's 1 is [WithPlan].
type TitleForm uint8

// The forms (Q.713 §3.4.2.3).
const (
	NoTitle    TitleForm = iota
	NatureOnly           // nature of address
	TypeOnly             // translation type
	WithPlan             // translation type and numbering plan
	Full                 // all three
)

// TranslationType directs a title to a table.
type TranslationType uint8

// Plan is a numbering plan.
type Plan uint8

// The numbering plans that have a use today.
const (
	PlanUnknown Plan = 0
	E164        Plan = 1
	PlanGeneric Plan = 2
	X121        Plan = 3
	F69         Plan = 4
	E210        Plan = 5
	E212        Plan = 6
	E214        Plan = 7
	PlanPrivate Plan = 14
)

// Nature is a nature of address indicator.
type Nature uint8

// The natures of address.
const (
	NatureUnknown Nature = 0
	Subscriber    Nature = 1
	National      Nature = 3
	International Nature = 4
)

// Title is a global title. A field that its form lacks is zero.
type Title struct {
	Form   TitleForm
	Type   TranslationType
	Plan   Plan
	Nature Nature
	// Scheme is the encoding scheme if that is not BCD, with bit 8 set; the octets then count as two digits each.
	Scheme uint8
	Digits Digits
}
