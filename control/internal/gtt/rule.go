// Package gtt is global title translation (Q.714 §2.4): which rule a title meets, and where that sends it.
package gtt

import (
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// Destination is one result of a rule.
type Destination struct {
	// AS names a SUA application server. If it is set, PointCode is not.
	AS        string
	PointCode mtp3.PointCode
	// SSN replaces the address's own, unless it is 0.
	SSN sccp.SSN
	// OnTitle leaves the address routed on its title, for the destination to translate again.
	OnTitle bool
	// The available destinations of the lowest Priority share the traffic by Weight.
	Priority, Weight int
}

// Outcome is what a search of a table came to.
type Outcome uint8

// The outcomes.
const (
	Found     Outcome = iota
	NoNature          // no rule is for this translation type, plan and nature of address
	NoAddress         // some are, but none for these digits
	Screened          // the rule refuses the calling title
)
