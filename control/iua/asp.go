package iua

import (
	"context"
	"fmt"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/xua"
)

// ASP is the ASP role of IUA. Any goroutine may send, and one may receive.
type ASP struct{ *asp.Conn }

// Dial is [asp.Dial] for IUA.
func Dial(ctx context.Context, cfg asp.Config) (*ASP, error) {
	conn, err := asp.Dial(ctx, asp.Layer{PPID: PPID, Port: Port}, cfg)
	if err != nil {
		return nil, err
	}
	return &ASP{Conn: conn}, nil
}

// maxData leaves N201 to the gateway, and only keeps the message whole.
const maxData = 4096

// Send queues a message for its Gateway, as [asp.Conn.Write] does.
func (a *ASP) Send(ctx context.Context, m Message) error {
	if len(m.Data) > maxData || len(m.InterfaceText) > xua.MaxText {
		return fmt.Errorf("iua: the message's Data or InterfaceText is too long: %w", xua.InvalidParameterValue)
	}
	var room [512]byte
	return a.Write(ctx, m.Gateway, xua.StreamKey(m.Interface, m.InterfaceText), m.Append(room[:0]))
}

// Receive returns the next traffic or TEI message, whose Data and InterfaceText are valid until the next call.
// One that is malformed is answered with an Error and passed over.
func (a *ASP) Receive(ctx context.Context) (Message, error) {
	for {
		in, err := a.Read(ctx)
		if err != nil {
			return Message{}, err
		}
		m, err := Parse(in.Message)
		if err == nil {
			m.Gateway = in.Gateway
			return m, nil
		}
		if err := a.Reply(ctx, in, 0, xua.AppendError(nil, xua.CodeOf(err).UpTo(xua.InvalidASPIdentifier), in.Message)); err != nil {
			return Message{}, err
		}
	}
}
