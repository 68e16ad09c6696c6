package lapd

import "time"

// TEIs from 64 to 126 are assigned by the network (§3.3.4.2).
const (
	firstAutomatic TEI = 64
	automaticTEIs      = int(GroupTEI - firstAutomatic)

	noTEI = GroupTEI // that of a terminal which has none
)

// terminal is the room for one TEI: its data links, and what TEI management knows of it.
type terminal struct {
	tei   TEI
	links []dataLink

	// On the network side.
	suspect  bool // it is to be checked
	checking bool // it is part of the check under way
	seen     bool // it has answered that check
	answers  int  // to the last check request

	// On the user side. Without a TEI it is asking for one, and with one, verifying it.
	t202     time.Duration
	tries    int
	ri       uint16 // of the request outstanding
	reported bool   // layer 3 knows that it got no TEI
}

func (t *terminal) fixed() bool { return t.tei < firstAutomatic }

func (l *Link) addTerminal(tei TEI) {
	l.terminals = append(l.terminals, terminal{tei: tei, t202: Never})
	t, first := &l.terminals[len(l.terminals)-1], len(l.links)
	for sapi := range l.cfg.SAPIs.All() {
		permanent := !l.cfg.multipoint() && len(l.links) == first
		l.links = append(l.links, newDataLink(l, t, DLCI{sapi, tei}, permanent))
	}
	t.links = l.links[first:]
}

// holder returns the first terminal that has a TEI, or nil. With noTEI it finds a free one.
func (l *Link) holder(tei TEI) *terminal {
	for i := range l.terminals {
		if t := &l.terminals[i]; t.tei == tei {
			return t
		}
	}
	return nil
}

// assign is MDL-ASSIGN request.
func (l *Link) assign(t *terminal, tei TEI) {
	*t = terminal{tei: tei, links: t.links, t202: Never}
	for i := range t.links {
		d := &t.links[i]
		d.id.TEI, d.state, d.refuse, d.notBefore = tei, TEIAssigned, false, 0
	}
	l.layer3.Indicate(DLCI{TEI: tei}, AssignIndication, CauseRequested)
}

// remove is MDL-REMOVE request. It departs from §5.3.4 for a fixed TEI, whose
// data links are released but which is kept: nobody is there to enter it again.
func (l *Link) remove(now time.Duration, t *terminal, why Cause) {
	tei := t.tei
	l.counters.Discarded += l.units.discardIf(func(f []byte) bool { return frame(f).dlci().TEI == tei })
	for i := range t.links {
		t.links[i].abandon(now, why)
	}
	if t.fixed() {
		return
	}
	*t = terminal{tei: noTEI, links: t.links, t202: Never}
	for i := range t.links {
		t.links[i].id.TEI, t.links[i].state = noTEI, TEIUnassigned
	}
	l.layer3.Indicate(DLCI{TEI: tei}, RemoveIndication, why)
}
