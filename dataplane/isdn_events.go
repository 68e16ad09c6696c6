package dataplane

import (
	"math/bits"
	"slices"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

// isdnEvents keeps the events that found the Up ring full. Of those about one
// data link or TEI, only its last end and what came after still mean anything.
type isdnEvents struct{ owed []isdnEvent }

type isdnEvent struct {
	kind  port.Kind
	cause lapd.Cause
	id    lapd.DLCI
}

var eventKinds = [...]port.Kind{
	lapd.EstablishConfirm:    port.EstablishConfirm,
	lapd.EstablishIndication: port.EstablishIndication,
	lapd.ReleaseConfirm:      port.ReleaseConfirm,
	lapd.ReleaseIndication:   port.ReleaseIndication,
	lapd.AssignIndication:    port.TEIAssigned,
	lapd.RemoveIndication:    port.TEIRemoved,
	lapd.AssignFailure:       port.TEIRefused,
}

// newISDNEvents has room for two events about each data link and each TEI that
// there can be, and about one stranger that a command names.
func newISDNEvents(cfg lapd.Config) isdnEvents {
	teis := bits.OnesCount64(uint64(cfg.TEIs))
	if cfg.Access == lapd.BasicMultipoint {
		teis += 64 // the automatic values, and the group's for TEIRefused
	}
	return isdnEvents{make([]isdnEvent, 0, 2*teis*(bits.OnesCount64(uint64(cfg.SAPIs))+1)+2)}
}

func (e isdnEvent) record() port.Record {
	return port.Record{Kind: e.kind, Arg: uint8(e.cause), DLCI: e.id}
}

func (e isdnEvent) aboutTEI() bool { return e.kind >= port.TEIAssigned }

func (e isdnEvent) ends() bool {
	return e.kind == port.ReleaseConfirm || e.kind == port.ReleaseIndication || e.kind == port.TEIRemoved
}

func (e isdnEvent) supersedes(older isdnEvent) bool {
	return e.id == older.id && e.aboutTEI() == older.aboutTEI() && (e.ends() || !older.ends())
}

// Data implements [lapd.Layer3].
func (d *isdn) Data(id lapd.DLCI, pdu []byte) bool {
	return len(d.owed) == 0 && d.link.deliver(port.Record{Kind: port.Data, DLCI: id, Payload: pdu})
}

// UnitData implements [lapd.Layer3].
func (d *isdn) UnitData(id lapd.DLCI, pdu []byte) bool {
	return len(d.owed) == 0 && d.link.deliver(port.Record{Kind: port.UnitData, DLCI: id, Payload: pdu})
}

// Indicate implements [lapd.Layer3].
func (d *isdn) Indicate(id lapd.DLCI, event lapd.Event, cause lapd.Cause) {
	switch event {
	case lapd.AssignIndication:
		d.teis++
	case lapd.RemoveIndication:
		d.teis--
	default:
	}
	e := isdnEvent{eventKinds[event], cause, id}
	if e.ends() {
		d.link.cause = port.LAPDCause(cause)
	}
	d.tell(e)
}

func (d *isdn) tell(e isdnEvent) {
	d.link.rings.DChannel().Note(e.record())
	d.owed = append(slices.DeleteFunc(d.owed, e.supersedes), e)
	d.flush()
}

// flush announces what the ring has room for. If any is left the link is full, and so hears of more room by setBusy.
func (d *isdn) flush() {
	l, told := d.link, 0
	for ; told < len(d.owed) && l.canAnswer(); told++ {
		l.announce(d.owed[told].record())
	}
	if d.owed = slices.Delete(d.owed, 0, told); len(d.owed) > 0 && !l.full {
		l.full, l.watchAt = true, 0
		l.rings.Add(port.BusySpells, 1)
	}
}

func (d *isdn) setBusy(now time.Duration, busy bool) {
	d.flush()
	d.lapd.SetBusy(now, busy || len(d.owed) > 0)
}

// disown ends the data links and TEIs that a dataplane which died has left in the shared memory.
func (d *isdn) disown() {
	shared, restarted := d.link.rings.DChannel(), lapd.Cause(port.Restarted)
	ended := slices.Collect(shared.Established())
	if len(ended) == 0 && d.link.rings.State() == port.LinkAligning {
		ended = d.permanent // an Establish may be waiting for its answer
	}
	for _, id := range ended {
		d.tell(isdnEvent{port.ReleaseIndication, restarted, id})
	}
	for tei := range lapd.GroupTEI {
		if shared.Assigned(tei) {
			d.tell(isdnEvent{port.TEIRemoved, restarted, lapd.DLCI{TEI: tei}})
		}
	}
}
