package stp

import (
	"fmt"
	"slices"

	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

// labels are the bits by which an ASP marks its own transactions and connections (RFC 3868 §4.7.2). Either may be nil.
type labels struct {
	asp      *sgp.ASP
	tid, drn *sua.Label
}

// The widths of what is labelled.
const tidBits, drnBits = 32, 24

// Activate implements [sgp.Activator].
func (p suaService) Activate(from *sgp.Peer, servers []*sgp.AS, m xua.Message) (err error) {
	given := labels{asp: from.ASP()}
	if given.tid, given.drn, err = sua.Labels(m); err != nil {
		return err
	}
	if given.tid != nil && !given.tid.Valid(tidBits) || given.drn != nil && !given.drn.Valid(drnBits) {
		return xua.InvalidLoadsharingLabel
	}
	own := func(l labels) bool { return l.asp == given.asp }
	clashes := func(l labels) bool { return !own(l) && (clash(l.tid, given.tid) || clash(l.drn, given.drn)) }
	for _, as := range servers {
		if as.Mode == xua.Loadshare && slices.ContainsFunc(p.servers[as].user.labels, clashes) {
			return fmt.Errorf("%w: another ASP of %s has the same label, or one at other bits", xua.InvalidLoadsharingLabel, as.Name)
		}
	}
	for _, as := range servers {
		u := p.servers[as].user
		if u.labels = slices.DeleteFunc(u.labels, own); given.tid != nil || given.drn != nil {
			u.labels = append(u.labels, given)
		}
	}
	return nil
}

func clash(a, b *sua.Label) bool {
	return a != nil && b != nil && (a.Start != b.Start || a.End != b.End || a.Value == b.Value)
}

// holder returns the ASP that has the dialogue or the connection of a message, or nil (RFC 3868 §4.7.3).
func (u *user) holder(m *sccp.Message, known level4.Member) *sgp.ASP {
	if len(u.labels) > 0 {
		id, found := uint32(m.Destination), m.Type != sccp.CR
		if m.Type.Connectionless() {
			id, found = ownTransaction(m.Data, m.Type.Service())
		}
		for _, l := range u.labels {
			label := l.drn
			if m.Type.Connectionless() {
				label = l.tid
			}
			if found && label != nil && label.Matches(id) {
				return l.asp
			}
		}
	}
	if m.Type.Connectionless() {
		return nil
	}
	if holder := u.server.network.point.numbered[known]; holder != nil {
		return holder.ASP
	}
	return nil
}

// The tags of TCAP's transaction identifiers (Q.773 §4.2.1, T1.114.3), and of the ANSI messages that begin a transaction.
const (
	tagOTID, tagDTID, tagANSITransaction  = 0x48, 0x49, 0xc7
	ansiQuery, ansiQueryWithoutPermission = 0xe2, 0xe3
	ansiResponse, ansiAbort               = 0xe4, 0xf6
)

// ownTransaction returns the identifier that the receiver of a TCAP message chose: the
// destination's, or if the message is the receiver's own and has been returned, the originating one.
func ownTransaction(tcap []byte, returned bool) (id uint32, found bool) {
	if len(tcap) < 2 {
		return 0, false
	}
	kind, header := tcap[0], 2
	if tcap[1] > 0x80 { // the long form of a length
		header += int(tcap[1] & 0x7f)
	}
	for rest := tcap[min(header, len(tcap)):]; len(rest) >= 2 && int(rest[1]) <= len(rest)-2; {
		tag, value := rest[0], rest[2:2+int(rest[1])]
		rest = rest[2+len(value):]
		switch {
		case tag == tagOTID && !returned:
			continue
		case tag == tagOTID, tag == tagDTID && !returned:
		case tag != tagANSITransaction || len(value) < 4:
			return 0, false
		case returned && kind != ansiResponse && kind != ansiAbort:
			value = value[:4]
		case !returned && kind != ansiQuery && kind != ansiQueryWithoutPermission:
			value = value[len(value)-4:]
		default:
			return 0, false
		}
		for _, octet := range value {
			id = id<<8 | uint32(octet)
		}
		return id, len(value) >= 1 && len(value) <= 4
	}
	return 0, false
}
