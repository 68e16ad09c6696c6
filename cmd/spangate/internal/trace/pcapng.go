package trace

import (
	"cmp"
	"encoding/binary"
	"io"
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

// The link types that have a direction in their header.
const (
	linkMTP2 layers.LinkType = 139
	linkLAPD layers.LinkType = 177
	linkIP   layers.LinkType = 101
)

// Capture writes pcapng, with an interface for each link or peer. A SIGTRAN message is put in
// an SCTP packet between the association's addresses, whatever it really came by.
type Capture struct {
	out        io.Writer
	writer     *pcapgo.NgWriter // nil until the first interface
	interfaces map[manage.Source]*capturing
	packet     []byte
}

type capturing struct {
	index int
	tsn   [2]uint32
}

// NewCapture returns a writer. It buffers until Flush.
func NewCapture(out io.Writer) *Capture {
	return &Capture{out: out, interfaces: map[manage.Source]*capturing{}}
}

func (c *Capture) addInterface(name, description string, link layers.LinkType) (index int, err error) {
	described := pcapgo.NgInterface{Name: name, Description: description, LinkType: link, TimestampResolution: 9}
	if c.writer != nil {
		return c.writer.AddInterface(described)
	}
	c.writer, err = pcapgo.NewNgWriterInterface(c.out, described, pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "spangate"}})
	return 0, err
}

// Write takes a record that has a source. A damaged frame has no content, and is left out.
func (c *Capture) Write(t *manage.Traced, _ *describe.Summary) (err error) {
	if t.Damaged {
		return nil
	}
	link := cmp.Or(map[string]layers.LinkType{"mtp2": linkMTP2, "lapd": linkLAPD}[t.Source.Protocol], linkIP)
	on := c.interfaces[*t.Source]
	if on == nil {
		on = new(capturing)
		if on.index, err = c.addInterface(t.Source.Name, t.Source.Name, link); err != nil {
			return err
		}
		c.interfaces[*t.Source] = on
	}
	octet := port.Switch
	switch link {
	case linkMTP2:
		c.packet = binary.BigEndian.AppendUint16(append(c.packet[:0], octet(t.Sent), octet(t.Source.Extended)), uint16(on.index))
	case linkLAPD: // as Linux cooks it: outgoing or for this host, ARPHRD_LAPD, the side as a one-octet address, ETH_P_LAPD
		c.packet = append(c.packet[:0], 0, 4*octet(t.Sent), 0x20, 0xfd, 0, 1, octet(t.Source.NetworkSide), 0, 0, 0, 0, 0, 0, 0, 0, 0x30)
	default:
		return c.writeSIGTRAN(t, on)
	}
	c.packet = append(c.packet, t.Data...)
	return c.put(t, on, c.packet)
}

func (c *Capture) put(t *manage.Traced, on *capturing, packet []byte) error {
	return c.writer.WritePacket(gopacket.CaptureInfo{Timestamp: t.Time, CaptureLength: len(packet), Length: len(packet), InterfaceIndex: on.index}, packet)
}

var ppids = map[string]layers.SCTPPayloadProtocol{"iua": 1, "m2ua": 2, "m3ua": 3, "sua": 4, "m2pa": 5}

func (c *Capture) writeSIGTRAN(t *manage.Traced, on *capturing) error {
	const fragment = 32 << 10 // an IP packet cannot hold the longest message
	from, to, direction := t.Source.Remote, t.Source.Local, port.Switch(t.Sent)
	if to.Addr().Is4() != from.Addr().Is4() { // the endpoint has addresses of both families
		to = netip.AddrPortFrom(map[bool]netip.Addr{true: netip.IPv4Unspecified(), false: netip.IPv6Unspecified()}[from.Addr().Is4()], to.Port())
	}
	if t.Sent {
		from, to = to, from
	}
	var ip gopacket.SerializableLayer = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolSCTP, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
	if !from.Addr().Is4() {
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolSCTP, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
	}
	sequence := uint16(on.tsn[direction])
	for at := 0; at < len(t.Data); at += fragment {
		on.tsn[direction]++
		buffer := gopacket.NewSerializeBuffer()
		err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip,
			&layers.SCTP{SrcPort: layers.SCTPPort(from.Port()), DstPort: layers.SCTPPort(to.Port()), VerificationTag: uint32(2*on.index+1) + uint32(direction)},
			&layers.SCTPData{BeginFragment: at == 0, EndFragment: at+fragment >= len(t.Data), TSN: on.tsn[direction],
				StreamId: t.Stream, StreamSequence: sequence, PayloadProtocol: ppids[t.Source.Protocol]},
			gopacket.Payload(t.Data[at:min(at+fragment, len(t.Data))]))
		if err != nil {
			return err
		}
		if err := c.put(t, on, buffer.Bytes()); err != nil {
			return err
		}
	}
	return nil
}

// Flush writes what is buffered.
func (c *Capture) Flush() error {
	if c.writer == nil {
		return nil
	}
	return c.writer.Flush()
}

// Close leaves a valid file, even with nothing in it. It does not close what it writes to.
func (c *Capture) Close() error {
	if c.writer == nil {
		if _, err := c.addInterface("none", "nothing passed", linkIP); err != nil {
			return err
		}
	}
	return c.Flush()
}
