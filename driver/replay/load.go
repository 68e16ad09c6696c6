package replay

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/google/gopacket/layers"

	"github.com/spangate/spangate/driver/capture"
	"github.com/spangate/spangate/driver/internal/tdm"
	"github.com/spangate/spangate/driver/tdmoe"
)

// The link types of layer 2, as tcpdump.org numbers them.
const (
	linkMTP2Header layers.LinkType = 139 // after 4 octets: sent, annex A, and the link's number
	linkMTP2       layers.LinkType = 140
	linkLinuxLAPD  layers.LinkType = 177 // after 16 octets, of which the first two are 4 for a frame that was sent
	linkLAPD       layers.LinkType = 203
)

const (
	// maxFrame is above MTP2's and LAPD's limits. A longer frame is played as a damaged one.
	maxFrame = 1024
	// maxStreams is how many are told apart, and so the highest that can be chosen.
	maxStreams = 1024
	// maxDisorder is how far a TDMoE counter may step back, and be a frame that is late rather than a restart.
	maxDisorder = 512
)

// stream is one direction of one link or span.
type stream struct {
	link   layers.LinkType
	iface  int
	sent   bool
	number uint16 // of the link, or the subaddress

	src, dst [6]byte
	vlan     uint16
	multi    bool
}

func (s stream) String() string {
	direction := map[bool]string{false: "received", true: "sent"}[s.sent]
	switch s.link {
	case linkMTP2:
		return fmt.Sprintf("MTP2 on interface %d", s.iface)
	case linkMTP2Header:
		return fmt.Sprintf("MTP2 %s on link %d of interface %d", direction, s.number, s.iface)
	case linkLAPD:
		return fmt.Sprintf("LAPD on interface %d", s.iface)
	case linkLinuxLAPD:
		return fmt.Sprintf("LAPD %s on interface %d", direction, s.iface)
	default:
	}
	text := fmt.Sprintf("TDMoE %v > %v %s span %d", net.HardwareAddr(s.src[:]), net.HardwareAddr(s.dst[:]),
		map[bool]string{false: "eth", true: "ethmf"}[s.multi], s.number)
	if s.vlan != 0 {
		text += fmt.Sprint(" vlan ", s.vlan)
	}
	return text
}

// loader puts one stream of a capture on a tape.
type loader struct {
	cfg     Config
	tape    tape
	streams []stream // in the order in which they first appear
	seen    map[stream]bool
	frames  []tdmoe.Frame
	counter uint16 // of the last TDMoE frame
}

func load(in io.Reader, cfg Config) (*tape, error) {
	if cfg.Raw {
		return loadRaw(in)
	}
	packets, err := capture.Open(in)
	if errors.Is(err, capture.ErrFormat) {
		return nil, fmt.Errorf(`%w; if it is a recording of one timeslot's bytes, set format = "raw"`, err)
	}
	cfg.Stream = cmp.Or(cfg.Stream, 1)
	l := &loader{cfg: cfg, seen: map[stream]bool{}}
	for err == nil {
		var p capture.Packet
		if p, err = packets.Next(); err == nil {
			err = l.packet(&p)
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return l.finish()
}

func loadRaw(in io.Reader) (*tape, error) {
	data, err := io.ReadAll(io.LimitReader(in, maxTape+1))
	switch {
	case err != nil:
		return nil, err
	case len(data) == 0:
		return nil, errors.New("it is empty")
	case len(data) > maxTape:
		return nil, errTooLong
	}
	return &tape{kind: rawOctets, data: data, label: fmt.Sprintf("%d raw octets", len(data))}, nil
}

// chosen reports whether s is the stream to play.
func (l *loader) chosen(s stream) bool {
	if !l.seen[s] && len(l.streams) < maxStreams {
		l.seen[s], l.streams = true, append(l.streams, s)
	}
	return l.cfg.Stream <= len(l.streams) && l.streams[l.cfg.Stream-1] == s
}

func (l *loader) packet(p *capture.Packet) error {
	s, frame := stream{link: p.Link, iface: p.Interface}, p.Data
	switch {
	case p.Link == layers.LinkTypeEthernet:
		return l.ethernet(p, s)
	case p.Link == linkMTP2Header && len(frame) >= 4:
		s.sent, s.number, frame = frame[0] != 0, binary.BigEndian.Uint16(frame[2:]), frame[4:]
	case p.Link == linkLinuxLAPD && len(frame) >= 16:
		s.sent, frame = binary.BigEndian.Uint16(frame) == 4, frame[16:]
	case p.Link != linkMTP2 && p.Link != linkLAPD:
		return nil
	}
	if !l.chosen(s) {
		return nil
	}
	if l.tape.kind = hdlcFrames; p.Cut || len(frame) > maxFrame {
		frame = nil
	}
	return l.tape.add(p.Time, frame, cue{})
}

// ethernet passes over a damaged TDMoE packet, which then shows as a gap in the counters.
func (l *loader) ethernet(p *capture.Packet, s stream) error {
	payload, vlan, ok := tdmoe.Payload(p.Data)
	if !ok {
		return nil
	}
	s.dst, s.src, s.vlan = [6]byte(p.Data), [6]byte(p.Data[6:]), vlan
	l.frames, _, _ = tdmoe.Parse(l.frames[:0], payload)
	for _, f := range l.frames {
		if s.number, s.multi = f.Subaddress, f.Multi; l.chosen(s) {
			if err := l.millisecond(p, s, f); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *loader) millisecond(p *capture.Packet, s stream, f tdmoe.Frame) error {
	if timeslots := len(f.Samples) / tdm.Samples; timeslots != l.cfg.Line.Timeslots() {
		return fmt.Errorf("%v has %d timeslots in packet %d, and the span is a line of %d; correct line or stream",
			s, timeslots, p.Number, l.cfg.Line.Timeslots())
	}
	l.tape.kind = tdmFrames
	switch step := int16(f.Counter - l.counter); {
	case len(l.tape.cues) == 0, step == 1:
	case step <= 0 && step >= -maxDisorder:
		return nil // it came twice, or after its place was filled
	default:
		if err := l.tape.add(p.Time, tdm.Ones[:len(f.Samples)], cue{lost: uint16(max(step, 2) - 1), yellow: f.Yellow}); err != nil {
			return err
		}
	}
	l.counter = f.Counter
	return l.tape.add(p.Time, f.Samples, cue{yellow: f.Yellow})
}

func (l *loader) finish() (*tape, error) {
	if len(l.streams) == 0 {
		return nil, errors.New("it holds no MTP2 (link type 139 or 140), LAPD (177 or 203) or TDMoE over Ethernet")
	}
	if l.cfg.Stream > len(l.streams) {
		var list []string
		for i, s := range l.streams[:min(len(l.streams), 8)] {
			list = append(list, fmt.Sprintf("%d is %v", i+1, s))
		}
		return nil, fmt.Errorf("it has no stream %d, only %d: %s", l.cfg.Stream, len(l.streams), strings.Join(list, "; "))
	}
	t := l.tape
	t.label = fmt.Sprintf("stream %d of %d, %v", l.cfg.Stream, len(l.streams), l.streams[l.cfg.Stream-1])
	if t.kind == hdlcFrames && t.removeFCS() {
		t.label += ", with FCS"
	}
	t.data, t.cues = slices.Clone(t.data), slices.Clone(t.cues) // without the room that append left
	return &t, nil
}

// removeFCS does so if most frames end in one, since no link type says whether
// they do. The others become damaged frames.
func (t *tape) removeFCS() bool {
	sound, count := make([]bool, len(t.cues)), 0
	for i := range t.cues {
		if sound[i] = tdm.EndsInFCS(t.frame(i)); sound[i] {
			count++
		}
	}
	if 2*count <= len(t.cues) {
		return false
	}
	kept, start := t.data[:0], uint32(0)
	for i, c := range t.cues {
		if sound[i] {
			kept = append(kept, t.data[start:c.end-tdm.FCSSize]...)
		}
		start, t.cues[i].end = c.end, uint32(len(kept))
	}
	t.data = kept
	return true
}
