package stp

import (
	"fmt"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// m3uaService is the point as M3UA's [sgp.Service].
type m3uaService struct{ *Point }

// Traffic implements [sgp.Service].
func (p m3uaService) Traffic(now time.Duration, from *sgp.Peer, raw xua.Message) error {
	m := &p.in
	var err error
	if *m, err = m3ua.Parse(raw); err != nil {
		return err
	}
	if from.ASP() == nil {
		return xua.UnexpectedMessage
	}
	p.catchUp(now)
	switch sender := p.members[from.ASP()]; m.Type {
	case m3ua.Data:
		return sender.data(now, m)
	case m3ua.RegistrationRequest:
		sender.register(now, m.Registrations)
	case m3ua.DeregistrationRequest:
		sender.deregister(now, m)
	case m3ua.DAUD, m3ua.SCON, m3ua.DUNA, m3ua.DAVA, m3ua.DRST:
		return sender.ssnm(now, m)
	default:
		return xua.UnexpectedMessage
	}
	return nil
}

func (n *network) checkAppearance(m *m3ua.Message) error {
	if own, has := n.appearance(); m.HasAppearance && (!has || own != m.Appearance) {
		return &sgp.ParameterError{Code: xua.InvalidNetworkAppearance, Tag: tagNetworkAppearance, Value: uint32(m.Appearance)}
	}
	return nil
}

const tagNetworkAppearance xua.Tag = 0x0200

// The causes of refusing a DATA. Each is for the log, and wraps the code for the peer.
var (
	errInactive   = fmt.Errorf("%w: the ASP is not active", xua.UnexpectedMessage)
	errLabel      = fmt.Errorf("%w: the routing label does not fit the network's variant", xua.InvalidParameterValue)
	errManagement = fmt.Errorf("%w: MTP3's own messages are not for an ASP to send", xua.InvalidParameterValue)
	errForeignOPC = fmt.Errorf("%w: the OPC is another AS's or an adjacent point's; a screen for this AS can allow it", xua.InvalidParameterValue)
	errScreened   = fmt.Errorf("%w: the AS's screen refuses the routing label", xua.InvalidParameterValue)
	errIndicator  = fmt.Errorf("%w: the network indicator is not the network's", xua.InvalidParameterValue)
	errTooLong    = fmt.Errorf("%w: the message is too long for the link that it would take", xua.InvalidParameterValue)
)

func (m *member) data(now time.Duration, d *m3ua.Message) error {
	s, err := m.origin(d.Context, d.HasContext)
	if err != nil {
		return err
	}
	n := s.network
	if err := n.checkAppearance(d); err != nil {
		return err
	}
	if verdict, err := s.vet(m, &d.MSU); err != nil {
		n.refused[verdict]++
		return err
	}
	verdict := n.node.Transfer(now, &d.MSU, s.outlet)
	if verdict == level3.Later {
		m.waiting = passage{s, d.MSU.OPC, d.MSU.DPC, d.MSU.SI}
		return sgp.ErrLater
	}
	m.waiting = passage{}
	s.rx++
	if verdict == level3.Taken {
		return nil
	}
	return m.view(n).answer(verdict, &d.MSU)
}

// vet refuses a label that the sender may not use.
func (s *server) vet(sender *member, m *mtp3.MSU) (level3.Verdict, error) {
	n := s.network
	switch {
	case !n.Variant.Fits(m):
		return level3.Malformed, errLabel
	case m.SI < mtp3.SCCP:
		return level3.Screened, errManagement
	case s.screen != nil:
		if sender.waiting != (passage{s, m.OPC, m.DPC, m.SI}) && !s.screen.Admits(m) { // a message that is offered again has been counted
			return level3.Screened, errScreened
		}
	case s.key != nil && m.OPC == s.key.DPC:
	case n.adjacent[m.OPC], n.clusters[m.OPC] != nil && !n.isOwn(m.OPC) && !sender.view(n).serves(m.OPC):
		return level3.Screened, errForeignOPC
	}
	return level3.Taken, nil
}

// answer tells the sender of a message why it was discarded.
func (v *view) answer(verdict level3.Verdict, m *mtp3.MSU) error {
	to := mtp3.Range{PointCode: m.DPC}
	switch verdict {
	case level3.WrongNetwork:
		return errIndicator
	case level3.TooLong:
		return errTooLong
	case level3.Malformed:
		return errLabel
	case level3.Unequipped:
		v.complain(m3ua.Message{Type: m3ua.DUPU, User: m.SI, Cause: mtp3.Unequipped}, to)
	case level3.UserDown:
		v.complain(m3ua.Message{Type: m3ua.DUPU, User: m.SI, Cause: mtp3.Inaccessible}, to)
	case level3.Congested:
		level := v.network.newsOf(m.DPC).congestion
		v.complain(m3ua.Message{Type: m3ua.SCON, Level: level, HasLevel: level > 0}, to)
	default:
		v.complain(m3ua.Message{Type: m3ua.DUNA}, to)
	}
	if e := peers.Of(v.member.Peer()).Warn(); e != nil {
		variant := v.network.Variant
		e.Stringer("cause", verdict).Str("opc", variant.Format(m.OPC)).Str("dpc", variant.Format(m.DPC)).Uint8("si", uint8(m.SI)).Msg("DATA discarded")
	}
	return nil
}
