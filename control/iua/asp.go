package iua

import (
	"context"
	"fmt"

	"github.com/spangate/spangate/control/asp"
)

// ASP is the ASP role of IUA on one association. Any goroutine may send, and one may receive.
type ASP struct{ *asp.Conn }

// Dial connects to a gateway, and returns when it has acknowledged ASP Up.
func Dial(ctx context.Context, cfg asp.Config) (*ASP, error) {
	conn, err := asp.Dial(ctx, asp.Layer{PPID: PPID, Port: Port}, cfg)
	if err != nil {
		return nil, err
	}
	return &ASP{Conn: conn}, nil
}

// Send queues a message. It waits while the gateway is pushing back.
func (a *ASP) Send(ctx context.Context, m Message) error {
	var room [512]byte
	return a.Write(ctx, uint32(m.Interface), m.Append(room[:0]))
}

// Receive returns the next traffic or TEI message, whose Data is valid until the next call.
func (a *ASP) Receive(ctx context.Context) (Message, error) {
	raw, err := a.Read(ctx)
	if err != nil {
		return Message{}, err
	}
	m, err := Parse(raw)
	if err != nil {
		return Message{}, fmt.Errorf("iua: the gateway sent a wrong message of class %d, type %d: %w",
			raw.Kind().Class(), raw.Kind().Type(), err)
	}
	return m, nil
}
