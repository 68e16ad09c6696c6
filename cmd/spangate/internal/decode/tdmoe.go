package decode

import (
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/google/gopacket/layers"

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

	packets, tdmoe, otherLinks       int64 // packets
	damaged, repeated, gaps, refused incidents
}

// incidents counts one kind of trouble, and remembers where to start looking.
type incidents struct{ count, first int64 }

func (i *incidents) add(p *capture.Packet) {
	if i.count++; i.count == 1 {
		i.first = p.Number
	}
}

func (i incidents) String() string {
	return fmt.Sprintf("%d, the first in packet %d", i.count, i.first)
}

// decodeCapture reports the frames in a capture. The notes say what else its reader should know.
func decodeCapture(c *capture.Reader, rate hdlc.Rate, out *report) (notes []string, err error) {
	set := &spanSet{rate: rate, out: out, spans: make(map[spanKey]*span)}
	for err == nil {
		var p capture.Packet
		if p, err = c.Next(); err == nil {
			err = set.packet(&p)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	if set.refused.count > 0 {
		err = errors.Join(err, fmt.Errorf("its spans have more than %d timeslots, so TDMoE frames were left out: %v; "+
			"filter the capture by MAC address", maxTimeslots, set.refused))
	}
	return set.notes(), err
}

func (s *spanSet) packet(p *capture.Packet) error {
	s.packets++
	if p.Link != layers.LinkTypeEthernet {
		s.otherLinks++
		return nil
	}
	payload, vlan, ok := tdmoe.Payload(p.Data)
	if !ok {
		return nil
	}
	s.tdmoe++
	var err error
	// What follows the frames is padding, or an Ethernet FCS that the card kept.
	if s.frames, _, err = tdmoe.Parse(s.frames[:0], payload); err != nil {
		s.damaged.add(p)
	}
	for _, f := range s.frames {
		if err := s.frame(p, vlan, f); err != nil {
			return err
		}
	}
	return nil
}

func (s *spanSet) frame(p *capture.Packet, vlan uint16, f tdmoe.Frame) (err error) {
	key := spanKey{
		dst: [6]byte(p.Data), src: [6]byte(p.Data[6:]), vlan: vlan,
		subaddress: f.Subaddress, multi: f.Multi, timeslots: len(f.Samples) / samples,
	}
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

func (s *spanSet) notes() (notes []string) {
	if s.tdmoe == 0 {
		notes = append(notes, fmt.Sprintf("no TDMoE (ethertype %#x) in its %d packets", tdmoe.EtherType, s.packets))
	}
	if s.otherLinks > 0 {
		notes = append(notes, fmt.Sprintf("%d packets were not captured as Ethernet, and were skipped", s.otherLinks))
	}
	for _, kind := range []struct {
		what string
		seen incidents
	}{
		{"TDMoE packets that are damaged, or cut by the snapshot length", s.damaged},
		{"TDMoE frames that came twice, and were read once", s.repeated},
		{"jumps in a TDMoE counter, where frames are missing or out of order", s.gaps},
	} {
		if kind.seen.count > 0 {
			notes = append(notes, fmt.Sprintf("%s: %v", kind.what, kind.seen))
		}
	}
	return notes
}
