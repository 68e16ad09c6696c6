package sua

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/internal/params"
	"github.com/spangate/spangate/control/xua"
)

// ASP is the ASP or IPSP role of SUA. Any goroutine may send, and one may receive.
// It carries messages: the references and states of connections are the program's.
type ASP struct {
	*asp.Conn

	options options
	lastKey atomic.Uint32
}

type options struct {
	tid, drn     *Label
	capabilities *Capabilities
}

// Option is a setting of [Dial] or [Join] that only SUA has.
type Option func(*options)

// WithTIDLabel asks, in each ASP Active, for the TCAP messages whose destination transaction identifier has a label (§4.7.3.1).
func WithTIDLabel(l Label) Option { return func(o *options) { o.tid = &l } }

// WithDRNLabel asks likewise for the messages whose Destination Reference Number has a label (§4.7.3.2).
func WithDRNLabel(l Label) Option { return func(o *options) { o.drn = &l } }

// WithCapabilities states the ASP's capabilities in each registration.
func WithCapabilities(c Capabilities) Option { return func(o *options) { o.capabilities = &c } }

// Dial is [asp.Dial] for SUA.
func Dial(ctx context.Context, cfg asp.Config, with ...Option) (*ASP, error) {
	return open(with, func(l asp.Layer) (*asp.Conn, error) { return asp.Dial(ctx, l, cfg) })
}

// Join is [asp.Join] for SUA: it takes the IPSP role, towards the peers that cfg.Gateways lists.
func Join(ctx context.Context, cfg asp.Config, peering asp.Peering, with ...Option) (*ASP, error) {
	return open(with, func(l asp.Layer) (*asp.Conn, error) { return asp.Join(ctx, l, cfg, peering) })
}

func open(with []Option, connect func(asp.Layer) (*asp.Conn, error)) (_ *ASP, err error) {
	a := new(ASP)
	o := &a.options
	for _, set := range with {
		set(o)
	}
	if o.tid != nil && !o.tid.Valid(tidBits) || o.drn != nil && !o.drn.Valid(drnBits) {
		return nil, fmt.Errorf("sua: a label runs from Start down to End, within %d bits for a TID and %d for a DRN, and has 1 to %d bits, which hold its Value: %w",
			tidBits, drnBits, labelBits, xua.InvalidLoadsharingLabel)
	}
	if a.Conn, err = connect(asp.Layer{PPID: PPID, Port: Port, Result: resultOf, Active: o.appendLabels, RFC3868: true}); err != nil {
		return nil, err
	}
	return a, nil
}

func (o *options) appendLabels(b xua.Builder) xua.Builder {
	if o.tid != nil {
		b = b.Uint32(TagTIDLabel, o.tid.word())
	}
	if o.drn != nil {
		b = b.Uint32(TagDRNLabel, o.drn.word())
	}
	return b
}

// Activate is [asp.Conn.Activate] for the ASes that have the given contexts, or with none for all of the ASP's.
func (a *ASP) Activate(ctx context.Context, contexts ...RoutingContext) error {
	return a.Conn.Activate(ctx, params.Selectors(contexts)...)
}

// Deactivate is [asp.Conn.Deactivate] in the same way.
func (a *ASP) Deactivate(ctx context.Context, contexts ...RoutingContext) error {
	return a.Conn.Deactivate(ctx, params.Selectors(contexts)...)
}

// Register registers a routing key, as [asp.Conn.Register] does, and chooses its LocalID. A refusal matches its [RegistrationStatus].
//
// Use the context that it returns in every call and message. Where a gateway knows the key by another, the ASP translates.
func (a *ASP) Register(ctx context.Context, key Registration) (RoutingContext, error) {
	key.LocalID = a.lastKey.Add(1)
	m := Message{Type: RegistrationRequest, Registrations: []Registration{key}}
	if c := a.options.capabilities; c != nil {
		m.Capabilities, m.HasCapabilities = *c, true
	}
	name, err := a.Conn.Register(ctx, key.LocalID, m.Append(nil))
	if errors.Is(err, draft13KeyChangeRefused) {
		err = fmt.Errorf("%w: %w", err, KeyChangeRefused)
	}
	return name, err
}

func resultOf(response xua.Message) (asp.Result, bool) {
	var m Message
	if Parse(response, &m) != nil || len(m.Registrations) != 1 {
		return asp.Result{}, false
	}
	r := &m.Registrations[0]
	result := asp.Result{ID: r.LocalID, Context: r.Context}
	switch {
	case r.Deregistered != Deregistered:
		result.Refusal = r.Deregistered
	case m.sayable(r.Registered) != Registered:
		result.Refusal = r.Registered
	}
	return result, true
}

// Send queues a message for its Gateway, as [asp.Conn.Write] does. A Type of 0 means the one that covers SCCP.Type.
// CLDTs of one Sequence stay in order, and so do the messages of one connection. Other than traffic needs the ASP only to be up.
func (a *ASP) Send(ctx context.Context, m Message) error {
	if m.Type == 0 {
		m.Type = TypeOf(m.SCCP.Type)
	}
	if fault := m.fault(); fault != "" {
		return fmt.Errorf("sua: %s: %w", fault, xua.InvalidParameterValue)
	}
	var room [512]byte
	return a.Write(ctx, m.Gateway, m.flow(), m.Append(room[:0]))
}

// fault says why a message cannot be sent, if it cannot.
func (m *Message) fault() string {
	s := &m.SCCP
	switch {
	case m.Type == 0:
		return "the message has no type"
	case len(s.Data) > MaxData || len(m.Info) > xua.MaxText || len(m.Registrations) > MaxRegistrations:
		return "the message's Data, Info or Registrations are too long"
	case s.Called.Host != "" && !validHost(s.Called.Host), s.Calling.Host != "" && !validHost(s.Calling.Host):
		return "a host name has at most 255 characters of ASCII, and no space"
	case m.Type == CLDT && s.Class > 1, (m.Type == CORE || m.Type == COAK || m.Type == COIT) && s.Class != 2 && s.Class != 3:
		return "a CLDT is of class 0 or 1, and a connection of class 2 or 3"
	case m.HasSSN && len(m.Affected) > 1 && !m.Draft13 && (m.Type == DUNA || m.Type == DAVA || m.Type == DRST): // §3.4.1
		return "an SSN goes with one affected point code"
	}
	return ""
}

// flow chooses the stream (§1.5.4). Nothing follows a CORE until it is answered, and all that does has the far end's reference.
func (m *Message) flow() uint32 {
	switch {
	case m.Type == CORE:
		return uint32(m.SCCP.Source)
	case m.Type > CORE:
		return uint32(m.SCCP.Destination)
	}
	return m.Sequence
}

// Receive returns the next message, whose SCCP.Data is valid until the next call.
// One that is malformed is answered with an Error and passed over.
func (a *ASP) Receive(ctx context.Context) (m Message, _ error) {
	for {
		in, err := a.Read(ctx)
		if err != nil {
			return Message{}, err
		}
		if err = Parse(in.Message, &m); err == nil {
			m.Gateway = in.Gateway
			return m, nil
		}
		if err := a.Reply(ctx, in, 0, AppendError(nil, xua.CodeOf(err), in.Message)); err != nil {
			return Message{}, err
		}
	}
}
