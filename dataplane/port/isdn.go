package port

import (
	"iter"
	"sync/atomic"

	"github.com/spangate/spangate/lapd"
)

// Events of TEI management. Arg is a lapd.Cause.
const (
	TEIAssigned Kind = iota + 0x60
	TEIRemoved
	TEIRefused // a terminal got no TEI
)

// DChannelCounter names a counter that only a D channel has.
type DChannelCounter uint8

// The counters, which are those of [lapd.Counters].
const (
	FailedTries DChannelCounter = iota
	Resets
	IgnoredFrames
	DroppedResponses
	// DChannelCounters is how many there are.
	DChannelCounters = iota
)

// DChannel is what the events of a D channel add up to. It lets the control
// plane answer for a TEI at once, and know of what happened before it started.
type DChannel struct {
	// A TEI's word has a bit for each SAPI that is established. That of management says that the TEI is assigned.
	teis     [lapd.GroupTEI + 1]atomic.Uint64
	counters [DChannelCounters]atomic.Uint64
	_        [cacheLine - 8*DChannelCounters]byte
}

// DChannel returns the part of a link's status that only LAPD fills in.
func (s LinkStatus) DChannel() *DChannel { return &s.block.dChannel }

// Note is for the dataplane, before it announces an event.
func (d *DChannel) Note(event Record) {
	word := &d.teis[event.DLCI.TEI&lapd.GroupTEI]
	switch event.Kind {
	case EstablishConfirm, EstablishIndication:
		word.Or(1 << event.DLCI.SAPI)
	case ReleaseConfirm, ReleaseIndication:
		word.And(^(1 << event.DLCI.SAPI))
	case TEIAssigned:
		word.Or(1 << lapd.ManagementSAPI)
	case TEIRemoved:
		word.Store(0)
	default:
	}
}

// Assigned reports whether an automatic TEI is in use.
func (d *DChannel) Assigned(tei lapd.TEI) bool {
	return d.sapis(tei).Has(lapd.ManagementSAPI)
}

// Established yields the data links that are established.
func (d *DChannel) Established() iter.Seq[lapd.DLCI] {
	return func(yield func(lapd.DLCI) bool) {
		for tei := range lapd.GroupTEI {
			for sapi := range d.sapis(tei).All() {
				if sapi != lapd.ManagementSAPI && !yield(lapd.DLCI{SAPI: sapi, TEI: tei}) {
					return
				}
			}
		}
	}
}

func (d *DChannel) sapis(tei lapd.TEI) lapd.Set[lapd.SAPI] {
	return lapd.Set[lapd.SAPI](d.teis[tei&lapd.GroupTEI].Load())
}

// Count reads a counter.
func (d *DChannel) Count(c DChannelCounter) uint64 { return d.counters[c].Load() }

// Add adds to a counter.
func (d *DChannel) Add(c DChannelCounter, n uint64) { d.counters[c].Add(n) }
