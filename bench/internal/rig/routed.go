package rig

import (
	"fmt"

	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

// RoutedLanes is those of M3UA and SUA: the values of ITU's SLS.
const RoutedLanes = 16

// Key says how an ASP of M3UA or SUA names its AS.
type Key struct {
	// Context is sent if it is not nil.
	Context *xua.RoutingContext
	// Register has it register its own address, and use the context that it is given.
	Register bool
}

func (*Key) lanes() int     { return RoutedLanes }
func (*Key) establish(*ASP) {}
func (*Key) ready() bool    { return true }

func (k *Key) selector(active xua.Builder) xua.Builder {
	if k.Context == nil {
		return active
	}
	return active.Uint32(xua.TagRoutingContext, uint32(*k.Context))
}

func (k *Key) context() (xua.RoutingContext, bool) {
	if k.Context == nil {
		return 0, false
	}
	return *k.Context, true
}

func (k *Key) registered(a *ASP, context xua.RoutingContext, status m3ua.RegistrationStatus) {
	if status != m3ua.Registered && status != m3ua.AlreadyRegistered {
		a.g.fail(fmt.Errorf("the gateway refused the routing key: %w", status))
		return
	}
	k.Context = &context
	a.activate()
}

// Envelope is a layer between M3UA and the body.
type Envelope interface {
	Wrap(dst, body []byte) []byte
	// Unwrap reports false if the data is not as the gateway should have left it.
	Unwrap(data []byte) (body []byte, sound bool)
}

// M3UA sends DATA with a label, whose OPC is its own address.
type M3UA struct {
	Key
	Label    mtp3.MSU
	Envelope Envelope // may be nil

	data []byte
}

func (*M3UA) ppid() uint32 { return m3ua.PPID }

func (l *M3UA) registration(mode xua.TrafficMode) []byte {
	if !l.Register {
		return nil
	}
	key := m3ua.Registration{LocalID: 1, Mode: mode, DPC: mtp3.Range{PointCode: l.Label.OPC}}
	key.Context, key.HasContext = l.context()
	return (&m3ua.Message{Type: m3ua.RegistrationRequest, Registrations: []m3ua.Registration{key}}).Append(nil)
}

func (l *M3UA) wrap(dst []byte, lane int, body []byte) []byte {
	if l.Envelope != nil {
		l.data = l.Envelope.Wrap(l.data[:0], body)
		body = l.data
	}
	m := m3ua.Message{Type: m3ua.Data, MSU: l.Label}
	m.Context, m.HasContext = l.context()
	m.MSU.SLS, m.MSU.Data = uint8(lane), body
	return m.Append(dst)
}

func (l *M3UA) receive(a *ASP, raw xua.Message) error {
	m, err := m3ua.Parse(raw)
	switch {
	case err != nil:
	case m.Type == m3ua.Data && m.MSU.SI != l.Label.SI:
		a.Foreign++
	case m.Type == m3ua.Data:
		body, sound := m.MSU.Data, true
		if l.Envelope != nil {
			body, sound = l.Envelope.Unwrap(body)
		}
		if !sound {
			body = nil
		}
		a.arrive(int(m.MSU.SLS), body)
	case m.Type == m3ua.SCON:
		a.Congestion++
	case m.Type == m3ua.DUNA, m.Type == m3ua.DUPU:
		a.Unavailable++
	case m.Type == m3ua.RegistrationResponse && len(m.Registrations) > 0:
		l.registered(a, m.Registrations[0].Context, m.Registrations[0].Registered)
	}
	return err
}

// LongestSCCP is the longest body that fits a UDT with two full addresses.
const LongestSCCP = 220

// SUA sends CLDTs of class 1, which keeps their order. Calling is its own address.
type SUA struct {
	Key
	Called, Calling sccp.Address

	in, out sua.Message
}

func (*SUA) ppid() uint32 { return sua.PPID }

func (l *SUA) registration(mode xua.TrafficMode) []byte {
	if !l.Register {
		return nil
	}
	key := sua.Registration{LocalID: 1, Mode: mode, Destinations: []sccp.Address{l.Calling}}
	key.Context, key.HasContext = l.context()
	return (&sua.Message{Type: sua.RegistrationRequest, Registrations: []sua.Registration{key}}).Append(nil)
}

func (l *SUA) wrap(dst []byte, lane int, body []byte) []byte {
	if l.out.Type == 0 {
		l.out = sua.Message{Type: sua.CLDT, SCCP: sccp.Message{Type: sccp.UDT, Class: 1, Called: l.Called, Calling: l.Calling}}
		l.out.Context, l.out.HasContext = l.context()
	}
	l.out.Sequence, l.out.SCCP.Data = uint32(lane), body
	return l.out.Append(dst)
}

func (l *SUA) receive(a *ASP, raw xua.Message) error {
	err := sua.Parse(raw, &l.in)
	switch m := &l.in; {
	case err != nil:
	case m.Type == sua.CLDT:
		a.arrive(int(m.Sequence), m.SCCP.Data)
	case m.Type == sua.SCON:
		a.Congestion++
	case m.Type == sua.DUNA, m.Type == sua.DUPU, m.Type == sua.CLDR:
		a.Unavailable++
	case m.Type == sua.RegistrationResponse && len(m.Registrations) > 0:
		l.registered(a, m.Registrations[0].Context, m.Registrations[0].Registered)
	}
	return err
}
