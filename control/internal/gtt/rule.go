// Package gtt is global title translation (Q.714 §2.4): which rule a title meets, and where that sends it.
package gtt

import (
	"errors"
	"fmt"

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

// The limits. docs/gtt.md lists them.
const (
	MaxPrefix       = 24 // digits
	MaxDestinations = 32 // of one rule
	MaxPriority     = 255
	MaxWeight       = 1000
	maxRules        = 1 << 23 // of one table, counting each row of a file
)

// Fields is what a title has besides its digits. Each may be nil.
type Fields struct {
	Type   *sccp.TranslationType
	Plan   *sccp.Plan
	Nature *sccp.Nature
}

// Rule says which titles it is for, and what becomes of them.
type Rule struct {
	// Selector has nil for a field that may have any value.
	Selector Fields
	Prefix   sccp.Digits

	// Strip digits go from the front, Add takes their place, and any beyond MaxDigits go from the end, unless that is 0.
	Strip     uint8
	Add       sccp.Digits
	MaxDigits uint8
	Set       Fields

	// The longest of these prefixes that the calling title has decides. With none, it is refused only if Allow has some.
	Allow, Deny []sccp.Digits
}

// Origin is where a rule was written.
type Origin struct {
	Name, File string
	Line       int // 0 for a CSV file, whose rules each have a row
}

func (o *Origin) where(row uint32) string {
	if row == 0 {
		return fmt.Sprintf("%s:%d", o.File, o.Line)
	}
	return fmt.Sprintf("%s: row %d", o.File, row)
}

// Target is a destination as it is written, with nil or zero for what is left out.
type Target struct {
	AS               string
	PointCode        *mtp3.PointCode
	SSN              sccp.SSN
	OnTitle          *bool
	Priority, Weight int
}

// Check finds what keeps the target from being a destination.
func (t *Target) Check() error {
	switch {
	case t.AS != "" && t.PointCode != nil:
		return errors.New("a destination has both dpc and as; remove one")
	case t.AS == "" && t.PointCode == nil && t.SSN == 0:
		return errors.New("there is no destination; give a dpc, an ssn or an as")
	}
	return nil
}

// Destination fills in the defaults. own is the point code of the network.
func (t *Target) Destination(own mtp3.PointCode) Destination {
	d := Destination{AS: t.AS, SSN: t.SSN, OnTitle: t.AS == "" && t.SSN == 0, Priority: t.Priority, Weight: max(t.Weight, 1)}
	if t.PointCode != nil {
		d.PointCode = *t.PointCode
	} else if t.AS == "" {
		d.PointCode = own
	}
	if t.OnTitle != nil {
		d.OnTitle = *t.OnTitle
	}
	return d
}
