package decode

import (
	"fmt"
	"net"

	"github.com/spangate/spangate/driver/capture"
	"github.com/spangate/spangate/driver/tdmoe"
	"github.com/spangate/spangate/hdlc"
)

const (
	samples = 8 // octets of a timeslot in a TDMoE frame
	// maxTimeslots bounds memory. It is both directions of four STM-1s.
	maxTimeslots = 16384
)

// spanKey names one direction of a span.
type spanKey struct {
	src, dst   [6]byte
	vlan       uint16
	subaddress uint16
	multi      bool
	timeslots  int
}

type span struct {
	text, json string // the key, as printed
	counter    uint16 // of the latest frame
	decoders   []*hdlc.Decoder
}

// spanSet follows every span of a capture.
type spanSet struct {
	rate      hdlc.Rate
	out       *report
	spans     map[spanKey]*span
	timeslots int
	frames    []tdmoe.Frame

	damaged, repeated, gaps, refused incidents
}

// packet takes what follows the ethertype. The key has the addresses and the VLAN.
func (s *spanSet) packet(p *capture.Packet, key spanKey, payload []byte) error {
	var err error
	// What follows the frames is padding, or an Ethernet FCS that the card kept.
	if s.frames, _, err = tdmoe.Parse(s.frames[:0], payload); err != nil {
		s.damaged.add(p)
	}
	for _, f := range s.frames {
		if err := s.frame(p, key, f); err != nil {
			return err
		}
	}
	return nil
}

func (s *spanSet) frame(p *capture.Packet, key spanKey, f tdmoe.Frame) (err error) {
	key.subaddress, key.multi, key.timeslots = f.Subaddress, f.Multi, len(f.Samples)/samples
	sp := s.spans[key]
	switch {
	case sp == nil && s.timeslots+key.timeslots > maxTimeslots:
		s.refused.add(p)
		return nil
	case sp == nil:
		if sp, err = newSpan(key, s.rate); err != nil {
			return err
		}
		s.spans[key] = sp
		s.timeslots += key.timeslots
	case f.Counter == sp.counter:
		s.repeated.add(p) // as a mirror port, or a capture on two interfaces, shows it
		return nil
	case f.Counter != sp.counter+1:
		s.gaps.add(p)
	}
	sp.counter = f.Counter

	at := place{span: sp, packet: p.Number, time: p.Time}
	for i, d := range sp.decoders {
		at.timeslot = i + 1
		s.out.scan(d, f.Samples[i*samples:][:samples], &at)
	}
	return nil
}

func newSpan(key spanKey, rate hdlc.Rate) (sp *span, err error) {
	src, dst, format := net.HardwareAddr(key.src[:]), net.HardwareAddr(key.dst[:]), "eth"
	if key.multi {
		format = "ethmf"
	}
	sp = &span{
		text:     fmt.Sprintf("%v > %v %s span %d", src, dst, format, key.subaddress),
		json:     fmt.Sprintf(`"src":"%v","dst":"%v","format":"%s","span":%d`, src, dst, format, key.subaddress),
		decoders: make([]*hdlc.Decoder, key.timeslots),
	}
	if key.vlan != 0 {
		sp.text += fmt.Sprintf(" vlan %d", key.vlan)
		sp.json += fmt.Sprintf(`,"vlan":%d`, key.vlan)
	}
	for i := range sp.decoders {
		if sp.decoders[i], err = newDecoder(rate); err != nil {
			return nil, err
		}
	}
	return sp, nil
}
