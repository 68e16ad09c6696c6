package e2e

import (
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/m2ua"
)

// The softswitches of the call tests: as much of MTP3, ISUP and Q.931 as a call needs.

func aspConfig(t *testing.T, port uint16, from string) asp.Config {
	return asp.Config{ID: new(uint32(1)),
		Gateways: []asp.Gateway{{Transport: asp.TCP, Addresses: addresses("127.0.0.1"), Port: port, Local: addresses(from)}},
		OnEvent: func(e asp.Event) {
			if e.Kind == asp.Refused {
				t.Errorf("the gateway sent the Error %q, about %x", e.Err, e.Diagnostic)
			}
		}}
}

// serve runs step over and over, until the test ends.
func serve(t *testing.T, conn *asp.Conn, step func(context.Context) error) {
	must(t, conn.Activate(patient(t)))
	var running sync.WaitGroup
	running.Go(func() {
		for step(t.Context()) == nil { //nolint:revive // the work is in the condition
		}
	})
	t.Cleanup(func() {
		running.Wait()
		_ = conn.Close()
	})
}

// ss7Switch is point code 2, and the far end is 1. It answers every call.
type ss7Switch struct {
	asp  *m2ua.ASP
	ansi bool
	out  [][]byte
}

const (
	siManagement, siTest, siSpecialTest, siISUP = 0, 1, 2, 5

	isupIAM, isupACM, isupANM, isupREL, isupRLC = 0x01, 0x06, 0x09, 0x0c, 0x10
)

func runSS7Switch(t *testing.T, cfg asp.Config, ansi bool) {
	conn, err := m2ua.Dial(patient(t), cfg)
	must(t, err)
	s := &ss7Switch{asp: conn, ansi: ansi}
	serve(t, conn.Conn, s.step)
	must(t, s.establish(t.Context()))
}

func (s *ss7Switch) establish(ctx context.Context) error {
	return s.asp.Send(ctx, m2ua.Message{Type: m2ua.EstablishRequest, Interface: 1})
}

func (s *ss7Switch) step(ctx context.Context) error {
	m, err := s.asp.Receive(ctx)
	if err != nil {
		return err
	}
	s.out = nil
	switch m.Type {
	case m2ua.ReleaseIndication:
		return s.establish(ctx)
	case m2ua.EstablishConfirm:
		s.queue(s.testService(), 0x11, 0x20, 0xca, 0xfe) // SLTM
	case m2ua.Data:
		s.received(m.Data[0]&0x0f, m.Data[len(s.header(0)):])
	default:
	}
	for _, msu := range s.out {
		if err := s.asp.Send(ctx, m2ua.Message{Type: m2ua.Data, Interface: 1, Data: msu}); err != nil {
			return err
		}
	}
	return nil
}

func (s *ss7Switch) testService() byte {
	if s.ansi {
		return siSpecialTest
	}
	return siTest
}

// header is the SIO of the national network, and the routing label.
func (s *ss7Switch) header(service byte) []byte {
	if s.ansi {
		return []byte{0xb0 | service, 1, 0, 0, 2, 0, 0, 0}
	}
	return []byte{0x80 | service, 0x01, 0x80, 0x00, 0x00}
}

func (s *ss7Switch) queue(service byte, body ...byte) {
	s.out = append(s.out, append(s.header(service), body...))
}

func (s *ss7Switch) received(service byte, body []byte) {
	switch {
	case service == s.testService() && body[0] == 0x11:
		s.queue(service, append([]byte{0x21}, body[1:]...)...) // SLTA
		s.queue(siManagement, 0x17)                            // TRA
	case service == siISUP && body[2] == isupIAM:
		s.queue(siISUP, body[0], body[1], isupACM, 0x16, 0x14, 0)
		s.queue(siISUP, body[0], body[1], isupANM, 0)
	case service == siISUP && body[2] == isupREL:
		s.queue(siISUP, body[0], body[1], isupRLC, 0)
		if s.ansi { // its RLC has no optional part
			s.out[0] = s.out[0][:len(s.out[0])-1]
		}
	}
}

const (
	q931Alerting, q931Proceeding, q931Setup, q931Connect = 0x01, 0x02, 0x05, 0x07
	q931Disconnect, q931Release                          = 0x45, 0x4d
)

// runISDNSwitch answers every call.
func runISDNSwitch(t *testing.T, cfg asp.Config) {
	conn, err := iua.Dial(patient(t), cfg)
	must(t, err)
	serve(t, conn.Conn, func(ctx context.Context) error {
		m, err := conn.Receive(ctx)
		if err != nil || m.Type != iua.DataIndication {
			return err
		}
		header := slices.Clone(m.Data[:4]) // the discriminator, and a call reference of two octets
		header[2] ^= 0x80
		var answers [][]byte
		switch m.Data[4] {
		case q931Setup:
			answers = [][]byte{append([]byte{q931Proceeding}, channelIdentification(m.Data[5:])...), {q931Alerting}, {q931Connect}}
		case q931Disconnect:
			answers = [][]byte{{q931Release}}
		}
		for _, body := range answers {
			if err := conn.Send(ctx, iua.Message{Type: iua.DataRequest, Interface: m.Interface, Data: slices.Concat(header, body)}); err != nil {
				return err
			}
		}
		return nil
	})
}

func channelIdentification(elements []byte) []byte {
	for len(elements) > 0 {
		n := 1
		if elements[0]&0x80 == 0 {
			n = 2 + int(elements[1])
		}
		if elements[0] == 0x18 {
			return elements[:n]
		}
		elements = elements[n:]
	}
	return nil
}
