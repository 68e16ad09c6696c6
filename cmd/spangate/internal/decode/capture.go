package decode

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/driver/capture"
	"github.com/spangate/spangate/driver/tdmoe"
)

// origin is the packet in which something ended.
type origin struct {
	number int64
	time   time.Time
}

// incidents counts one kind of trouble, and remembers where to start looking.
type incidents struct{ count, first int64 }

func (i *incidents) add(p *capture.Packet) { i.addAt(p.Number) }

func (i *incidents) addAt(packet int64) {
	if i.count++; i.count == 1 || packet < i.first {
		i.first = packet
	}
}

func (i incidents) String() string {
	return fmt.Sprintf("%d, the first in packet %d", i.count, i.first)
}

// dissector takes a capture's packets apart, layer by layer.
type dissector struct {
	*settings
	out     *report
	spans   spanSet
	flows   flowTable
	sent    sentChunks
	summary describe.Summary

	packet *capture.Packet
	now    origin
	// Each layer that reassembles has its own buffer, as one may be inside the other.
	datagram, message []byte

	packets, tdmoe int64
	otherLink      uint16 // the first link type that is not read

	otherLinks, damaged, badFCS, badFrames, badMessages  incidents
	checksums, repeats, unknown, lostFraming, streamGaps incidents
}

// decodeCapture reports what is in a capture. The notes say what else its reader should know.
func decodeCapture(c *capture.Reader, set *settings, out *report) (notes []string, err error) {
	d := &dissector{
		settings: set, out: out, packet: new(capture.Packet),
		spans: spanSet{rate: set.rate, out: out, spans: make(map[spanKey]*span)},
		flows: flowTable{flows: make(map[flowKey]*flow)},
	}
	for err == nil {
		if err = c.NextInto(d.packet); err == nil {
			d.packets++
			d.now.number, d.now.time = d.packet.Number, d.packet.Time
			err = d.linkLayer(d.packet.Data)
			d.flows.trim()
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	for f := d.flows.oldest(); f != nil; f = d.flows.oldest() {
		if f.key.kind == tcpFlow {
			d.endStream(f)
		}
		d.flows.remove(f)
	}
	if refused := d.spans.refused; refused.count > 0 {
		err = errors.Join(err, fmt.Errorf("its spans have more than %d timeslots, so TDMoE frames were left out: %v; "+
			"filter the capture by MAC address", maxTimeslots, refused))
	}
	return d.notes(), err
}

// bad counts a frame or a message that cannot be listed.
func (d *dissector) bad(why *incidents) {
	d.out.bad++
	why.addAt(d.now.number)
}

func (d *dissector) notes() (notes []string) {
	if d.tdmoe+d.out.good+d.out.bad == 0 {
		notes = append(notes, fmt.Sprintf("no TDMoE (ethertype %#x) in its %d packets, and no SIGTRAN, MTP or LAPD", tdmoe.EtherType, d.packets))
	}
	for _, kind := range []struct {
		what   string
		seen   incidents
		advice string
	}{
		{fmt.Sprintf("packets of a link type that is not read (%d)", d.otherLink), d.otherLinks, ""},
		{"TDMoE packets that are damaged, or cut by the snapshot length", d.spans.damaged, ""},
		{"TDMoE frames that came twice, and were read once", d.spans.repeated, ""},
		{"jumps in a TDMoE counter, where frames are missing or out of order", d.spans.gaps, ""},
		{"frames with a wrong FCS", d.badFCS, "; --fcs unchecked lists them"},
		{"frames of the wrong length, or cut by the snapshot length", d.badFrames, ""},
		{"packets whose headers are damaged, or cut by the snapshot length", d.damaged, ""},
		{"SIGTRAN messages of the wrong length, or cut by the snapshot length", d.badMessages, ""},
		{"SCTP packets that were read although their checksum is neither CRC32c nor Adler-32", d.checksums, ""},
		{"SCTP chunks that came twice, and were read once", d.repeats, "; --retransmissions lists them"},
		{"SCTP chunks whose PPID and ports are not SIGTRAN's", d.unknown, "; if they hold it, add --port PORT=PROTOCOL"},
		{"gaps in a TCP stream", d.streamGaps, ""},
		{"places in a TCP stream where no message begins", d.lostFraming, ""},
		{"fragments and segments that never became a whole message", d.flows.abandoned, ""},
	} {
		if kind.seen.count > 0 {
			notes = append(notes, fmt.Sprintf("%s: %v%s", kind.what, kind.seen, kind.advice))
		}
	}
	return notes
}
