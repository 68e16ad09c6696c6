package load

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/xua"
)

// role is an ASP of either protocol.
type role interface {
	Activate(context.Context, ...xua.InterfaceID) error
	Close() error
	establish(context.Context, xua.InterfaceID) error
	send(context.Context, xua.InterfaceID, []byte) error
	// receive deals with one message.
	receive(context.Context, *Run) error
}

// serveASP runs the ASP of the SS7 links, or that of the D channels, until ctx ends.
func (r *Run) serveASP(ctx context.Context, isdn bool) error {
	a, err := r.dial(ctx, isdn)
	if err != nil {
		return err
	}
	defer func() { _ = a.Close() }()
	if err := a.Activate(ctx); err != nil {
		return err
	}
	var links []*Link
	for _, l := range r.Links {
		if l.ISDN == isdn {
			links = append(links, l)
		}
	}
	receive := func(ctx context.Context) (err error) {
		for err == nil {
			err = a.receive(ctx, r)
		}
		return err
	}
	return together(ctx, receive, func(ctx context.Context) error { return r.sendAll(ctx, a, links) })
}

func (r *Run) sendAll(ctx context.Context, a role, links []*Link) error {
	for _, l := range links {
		if err := a.establish(ctx, l.Interface); err != nil {
			return err
		}
	}
	var pdu [PDUSize]byte
	return r.everyTick(ctx, func(now time.Duration, sending bool) error {
		for _, l := range links {
			for sending && l.due(&l.ToLine, now) {
				l.sent(&l.ToLine)
				if err := a.send(ctx, l.Interface, l.pdu(&pdu, l.ToLine.Sent.Load()-1)); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (r *Run) dial(ctx context.Context, isdn bool) (role, error) {
	cfg := asp.Config{Gateways: []asp.Gateway{{Transport: asp.SCTPInUDP, Addresses: []netip.Addr{loopback}, UDPPort: r.udpPort}}}
	if isdn {
		conn, err := iua.Dial(ctx, cfg)
		return iuaRole{conn}, err
	}
	conn, err := m2ua.Dial(ctx, cfg)
	return m2uaRole{conn}, err
}

type m2uaRole struct{ *m2ua.ASP }

// establish asks for emergency alignment, as level 3 does for the first link of a link set.
func (a m2uaRole) establish(ctx context.Context, id xua.InterfaceID) error {
	return errors.Join(
		a.Send(ctx, m2ua.Message{Type: m2ua.StateRequest, Interface: id, State: m2ua.EmergencySet}),
		a.Send(ctx, m2ua.Message{Type: m2ua.EstablishRequest, Interface: id}))
}

func (a m2uaRole) send(ctx context.Context, id xua.InterfaceID, pdu []byte) error {
	return a.Send(ctx, m2ua.Message{Type: m2ua.Data, Interface: id, Data: pdu})
}

func (a m2uaRole) receive(ctx context.Context, r *Run) error {
	m, err := a.Receive(ctx)
	if err != nil {
		return err
	}
	l, err := r.link(m.Interface)
	switch {
	case err != nil:
	case m.Type == m2ua.Data:
		l.check(&l.ToASP, m.Data)
	case m.Type == m2ua.EstablishConfirm:
		l.ToLine.up.Store(true)
	case m.Type == m2ua.ReleaseIndication:
		l.ToLine.up.Store(false)
		err = a.establish(ctx, m.Interface)
	}
	return err
}

type iuaRole struct{ *iua.ASP }

// A D channel comes up by itself.
func (iuaRole) establish(context.Context, xua.InterfaceID) error { return nil }

func (a iuaRole) send(ctx context.Context, id xua.InterfaceID, pdu []byte) error {
	return a.Send(ctx, iua.Message{Type: iua.DataRequest, Interface: id, Data: pdu})
}

func (a iuaRole) receive(ctx context.Context, r *Run) error {
	m, err := a.Receive(ctx)
	if err != nil {
		return err
	}
	l, err := r.link(m.Interface)
	switch {
	case err != nil:
	case m.Type == iua.DataIndication:
		l.check(&l.ToASP, m.Data)
	case m.Type == iua.EstablishIndication, m.Type == iua.ReleaseIndication:
		l.ToLine.up.Store(m.Type == iua.EstablishIndication)
	}
	return err
}
