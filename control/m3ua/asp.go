package m3ua

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/internal/params"
	"github.com/spangate/spangate/control/xua"
)

// ASP is the ASP or IPSP role of M3UA. Any goroutine may send, and one may receive.
type ASP struct {
	*asp.Conn

	lastKey atomic.Uint32
}

var layer = asp.Layer{PPID: PPID, Port: Port, Result: resultOf}

// Dial is [asp.Dial] for M3UA.
func Dial(ctx context.Context, cfg asp.Config) (*ASP, error) {
	return wrap(asp.Dial(ctx, layer, cfg))
}

// Join is [asp.Join] for M3UA: it takes the IPSP role, towards the peers that cfg.Gateways lists.
func Join(ctx context.Context, cfg asp.Config, peering asp.Peering) (*ASP, error) {
	return wrap(asp.Join(ctx, layer, cfg, peering))
}

func wrap(conn *asp.Conn, err error) (*ASP, error) {
	if err != nil {
		return nil, err
	}
	return &ASP{Conn: conn}, nil
}

// Activate is [asp.Conn.Activate] for the ASes that have the given contexts, or with none for all of the ASP's.
func (a *ASP) Activate(ctx context.Context, contexts ...RoutingContext) error {
	return a.Conn.Activate(ctx, params.Selectors(contexts)...)
}

// Deactivate is [asp.Conn.Deactivate] in the same way.
func (a *ASP) Deactivate(ctx context.Context, contexts ...RoutingContext) error {
	return a.Conn.Deactivate(ctx, params.Selectors(contexts)...)
}

// maxList is the most items of the lists of one message or key, which keeps it within [xua.MaxMessage].
const maxList = 4096

// Register registers a routing key, as [asp.Conn.Register] does, and chooses its LocalID. A refusal matches its [RegistrationStatus].
//
// Use the context that it returns in every call and message. Where a gateway knows the key by another, the ASP translates.
func (a *ASP) Register(ctx context.Context, key Registration) (RoutingContext, error) {
	if key.items() > maxList {
		return 0, fmt.Errorf("m3ua: the key's lists may have %d items: %w", maxList, InvalidKey)
	}
	key.LocalID = a.lastKey.Add(1)
	m := Message{Type: RegistrationRequest, Registrations: []Registration{key}}
	return a.Conn.Register(ctx, key.LocalID, m.Append(nil))
}

func (r *Registration) items() int { return len(r.OPC) + len(r.SI) + len(r.Circuits) }

func resultOf(response xua.Message) (asp.Result, bool) {
	m, err := Parse(response)
	if err != nil || len(m.Registrations) != 1 {
		return asp.Result{}, false
	}
	r := m.Registrations[0]
	result := asp.Result{ID: r.LocalID, Context: r.Context}
	switch {
	case r.Deregistered != Deregistered:
		result.Refusal = r.Deregistered
	case r.Registered != Registered && r.Registered != AlreadyRegistered: // which a request that was sent twice gets
		result.Refusal = r.Registered
	}
	return result, true
}

// Send queues a message for its Gateway, as [asp.Conn.Write] does. Data of one SLS stays in order.
// Any other message needs the ASP only to be up.
func (a *ASP) Send(ctx context.Context, m Message) error {
	items := len(m.Contexts) + len(m.Affected)
	for i := range m.Registrations {
		items += m.Registrations[i].items()
	}
	if len(m.MSU.Data) > MaxData || len(m.Info) > xua.MaxText || len(m.Registrations) > MaxRegistrations || items > maxList {
		return fmt.Errorf("m3ua: the message's Data, Info or lists are too long: %w", xua.InvalidParameterValue)
	}
	var room [512]byte
	return a.Write(ctx, m.Gateway, uint32(m.MSU.SLS), m.Append(room[:0]))
}

// Receive returns the next message, whose MSU.Data is valid until the next call.
// One that is malformed is answered with an Error and passed over.
func (a *ASP) Receive(ctx context.Context) (Message, error) {
	for {
		in, err := a.Read(ctx)
		if err != nil {
			return Message{}, err
		}
		m, err := Parse(in.Message)
		if m.Gateway = in.Gateway; err == nil {
			return m, nil
		}
		if err := a.Reply(ctx, in, 0, AppendError(nil, xua.CodeOf(err), in.Message)); err != nil {
			return Message{}, err
		}
	}
}
