package rig

import (
	"bytes"
	"fmt"

	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/lapd"
)

// Layer is an adaptation layer, as one [ASP] speaks it. Its lanes are what keeps order: links, or values of the SLS.
type Layer interface {
	ppid() uint32
	lanes() int
	// registration is the request that precedes ASP Active, or nil.
	registration(xua.TrafficMode) []byte
	// selector adds what names the AS in ASP Active.
	selector(xua.Builder) xua.Builder
	// establish is called in each turn from ASP Active Ack until the layer is ready.
	establish(*ASP)
	ready() bool
	wrap(dst []byte, lane int, body []byte) []byte
	receive(*ASP, xua.Message) error
}

// backhaul is what M2UA and IUA share: links, each of which has to be established.
type backhaul struct {
	ids     []xua.InterfaceID
	laneOf  map[xua.InterfaceID]int
	up      []bool
	waiting int
	unasked []int
	head    []byte // comes before each body
	pdu     []byte
}

func newBackhaul(ids []xua.InterfaceID, head []byte) backhaul {
	b := backhaul{ids: ids, laneOf: map[xua.InterfaceID]int{}, up: make([]bool, len(ids)), waiting: len(ids), head: head}
	for lane, id := range ids {
		b.laneOf[id], b.unasked = lane, append(b.unasked, lane)
	}
	return b
}

func (b *backhaul) lanes() int                        { return len(b.ids) }
func (*backhaul) registration(xua.TrafficMode) []byte { return nil }
func (b *backhaul) ready() bool                       { return b.waiting == 0 }

// selector names the links unless they are many. It then asks for all that the gateway has for this ASP.
func (b *backhaul) selector(active xua.Builder) xua.Builder {
	if len(b.ids) > 256 {
		return active
	}
	return active.Interfaces(b.ids)
}

// find returns an interface's lane, or -1.
func (b *backhaul) find(id xua.InterfaceID) int {
	if lane := int(id - b.ids[0]); uint(lane) < uint(len(b.ids)) && b.ids[lane] == id { // as when they run on
		return lane
	}
	if lane, found := b.laneOf[id]; found {
		return lane
	}
	return -1
}

func (b *backhaul) ask(a *ASP, request func(lane int)) {
	for ; len(b.unasked) > 0 && a.conn.Room(); b.unasked = b.unasked[1:] {
		request(b.unasked[0])
	}
}

func (b *backhaul) established(lane int) {
	if lane >= 0 && !b.up[lane] {
		b.up[lane] = true
		b.waiting--
	}
}

// released asks again while the links are being brought up, and later ends the run.
func (b *backhaul) released(a *ASP, lane int) {
	switch {
	case lane < 0:
	case a.wasReady:
		a.g.fail(fmt.Errorf("the gateway says that interface %d has left service", b.ids[lane]))
	case len(b.unasked) < len(b.ids):
		if b.up[lane] {
			b.up[lane] = false
			b.waiting++
		}
		b.unasked = append(b.unasked, lane)
	}
}

func (b *backhaul) headed(body []byte) []byte {
	b.pdu = append(append(b.pdu[:0], b.head...), body...)
	return b.pdu
}

func (b *backhaul) deliver(a *ASP, lane int, pdu []byte) {
	if body, ours := bytes.CutPrefix(pdu, b.head); ours {
		a.arrive(lane, body)
	} else {
		a.Foreign++
	}
}

type m2uaLayer struct {
	backhaul
	emergency bool
}

// M2UA has a lane for each of some links, whose MSUs all begin with one SIO and routing label.
func M2UA(ids []xua.InterfaceID, label []byte, emergency bool) Layer {
	return &m2uaLayer{newBackhaul(ids, label), emergency}
}

func (*m2uaLayer) ppid() uint32 { return m2ua.PPID }

func (l *m2uaLayer) establish(a *ASP) {
	l.ask(a, func(lane int) {
		if l.emergency {
			a.send(lane, (&m2ua.Message{Type: m2ua.StateRequest, Interface: l.ids[lane], State: m2ua.EmergencySet}).Append(nil))
		}
		a.send(lane, (&m2ua.Message{Type: m2ua.EstablishRequest, Interface: l.ids[lane]}).Append(nil))
	})
}

func (l *m2uaLayer) wrap(dst []byte, lane int, body []byte) []byte {
	return (&m2ua.Message{Type: m2ua.Data, Interface: l.ids[lane], Data: l.headed(body)}).Append(dst)
}

func (l *m2uaLayer) receive(a *ASP, raw xua.Message) error {
	m, err := m2ua.Parse(raw)
	if err != nil {
		return err
	}
	switch lane := l.find(m.Interface); m.Type {
	case m2ua.Data:
		if l.deliver(a, lane, m.Data); m.WantsAck {
			a.message = (&m2ua.Message{Type: m2ua.DataAck, Interface: m.Interface, InterfaceText: m.InterfaceText, CorrelationID: m.CorrelationID}).Append(a.message[:0])
			a.send(max(lane, 0), a.message)
		}
	case m2ua.EstablishConfirm:
		l.established(lane)
	case m2ua.ReleaseIndication:
		l.released(a, lane)
	case m2ua.CongestionIndication:
		if m.Congestion != 0 {
			a.Congestion++
		}
	default:
	}
	return nil
}

// LongestIUA is the longest body that fits N201 (Q.921 §5.9.3).
const LongestIUA = 259

type iuaLayer struct {
	backhaul
	dlci lapd.DLCI
}

// IUA has a lane for one data link of each of some D channels. Its messages begin with
// a protocol discriminator that is not Q.931's, so that a switch ignores them (Q.931 §5.8.1).
func IUA(ids []xua.InterfaceID, dlci lapd.DLCI) Layer {
	const userSpecific = 0x00
	return &iuaLayer{newBackhaul(ids, []byte{userSpecific}), dlci}
}

func (*iuaLayer) ppid() uint32 { return iua.PPID }

func (l *iuaLayer) establish(a *ASP) {
	l.ask(a, func(lane int) {
		a.send(lane, (&iua.Message{Type: iua.EstablishRequest, Interface: l.ids[lane], DLCI: l.dlci}).Append(nil))
	})
}

func (l *iuaLayer) wrap(dst []byte, lane int, body []byte) []byte {
	return (&iua.Message{Type: iua.DataRequest, Interface: l.ids[lane], DLCI: l.dlci, Data: l.headed(body)}).Append(dst)
}

func (l *iuaLayer) receive(a *ASP, raw xua.Message) error {
	m, err := iua.Parse(raw)
	if err != nil {
		return err
	}
	switch lane := l.find(m.Interface); {
	case m.Type == iua.DataIndication:
		l.deliver(a, lane, m.Data)
	case m.DLCI != l.dlci:
	case m.Type == iua.EstablishConfirm, m.Type == iua.EstablishIndication:
		l.established(lane)
	case m.Type == iua.ReleaseIndication:
		l.released(a, lane)
	}
	return nil
}
