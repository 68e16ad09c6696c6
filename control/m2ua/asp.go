package m2ua

import (
	"context"
	"fmt"
	"sync"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/xua"
)

// ASP is the ASP role of M2UA. Any goroutine may send, and one may receive.
type ASP struct {
	*asp.Conn

	mu   sync.Mutex
	last asp.Envelope // of the message last received
	key  uint32
	ack  []byte // the Data Ack that is owed for it, or empty
}

// Dial is [asp.Dial] for M2UA.
func Dial(ctx context.Context, cfg asp.Config) (*ASP, error) {
	conn, err := asp.Dial(ctx, asp.Layer{PPID: PPID, Port: Port}, cfg)
	if err != nil {
		return nil, err
	}
	return &ASP{Conn: conn}, nil
}

// Send queues a message for its Gateway, as [asp.Conn.Write] does.
func (a *ASP) Send(ctx context.Context, m Message) error {
	if len(m.Data) > maxData || len(m.InterfaceText) > xua.MaxText || len(m.Registrations) > MaxRegistrations {
		return fmt.Errorf("m2ua: the message's Data, InterfaceText or Registrations are too long: %w", xua.InvalidParameterValue)
	}
	var room [512]byte
	return a.Write(ctx, m.Gateway, xua.StreamKey(m.Interface, m.InterfaceText), m.Append(room[:0]))
}

// maxData leaves the limit of an MSU to the gateway, and only keeps the message whole.
const maxData = 4096

// Receive returns the next message, whose Data and InterfaceText are valid until the next call.
// One that is malformed is answered with an Error and passed over.
//
// Data that wants a Data Ack gets it at that next call or at Close, when it has been dealt with.
func (a *ASP) Receive(ctx context.Context) (Message, error) {
	if err := a.acknowledge(ctx); err != nil {
		return Message{}, err
	}
	for {
		in, err := a.Read(ctx)
		if err != nil {
			return Message{}, err
		}
		m, err := Parse(in.Message)
		if err != nil {
			if err := a.Reply(ctx, in, 0, xua.AppendError(nil, xua.CodeOf(err), in.Message)); err != nil {
				return Message{}, err
			}
			continue
		}
		if m.Gateway = in.Gateway; m.WantsAck {
			ack := Message{Type: DataAck, Interface: m.Interface, InterfaceText: m.InterfaceText, CorrelationID: m.CorrelationID}
			a.mu.Lock()
			a.last, a.key, a.ack = in, xua.StreamKey(m.Interface, m.InterfaceText), ack.Append(a.ack[:0])
			a.mu.Unlock()
		}
		return m, nil
	}
}

func (a *ASP) acknowledge(ctx context.Context) (err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.ack) > 0 {
		if err = a.Reply(ctx, a.last, a.key, a.ack); err == nil {
			a.ack = a.ack[:0]
		}
	}
	return err
}

// Close acknowledges the last message received, and is then [asp.Conn.Close].
func (a *ASP) Close() error {
	// If there is no room for the Data Ack, or Receive is waiting for some, the gateway sends that message again.
	if a.mu.TryLock() {
		if len(a.ack) > 0 {
			now, cancel := context.WithCancel(context.Background())
			cancel()
			_ = a.Reply(now, a.last, a.key, a.ack)
			a.ack = a.ack[:0]
		}
		a.mu.Unlock()
	}
	return a.Conn.Close()
}
