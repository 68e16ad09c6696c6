// Package capture reads pcap and pcapng files, gzipped or not, as a stream, and believes none of their lengths.
package capture

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

const (
	// maxPacket is libpcap's limit. A header that claims more is not believed.
	maxPacket = 256 << 10

	readSize = 128 << 10

	pcapFileHeader   = 24
	pcapPacketHeader = 16
)

// ErrFormat is what [Open] returns for a file of some other kind.
var ErrFormat = errors.New("not a pcap or pcapng capture")

// Packet is valid until the next one is read.
type Packet struct {
	Number    int64 // from 1, as Wireshark counts
	Time      time.Time
	Interface int // in a pcapng section, from 0
	Link      layers.LinkType
	Data      []byte
	Cut       bool // by the snapshot length

	LinkNumber    uint16 // Link in full, since that has only 8 bits
	InterfaceName string // as a pcapng file gives it: any text
	Direction     Direction
}

// Direction is what a pcapng file says of a packet.
type Direction uint8

// The directions, numbered as in the flags of a packet block.
const (
	Unknown Direction = iota
	Inbound
	Outbound
)

// Reader streams the packets of a file in either format.
type Reader struct {
	read   func(*Packet) error
	offset int64 // of the record being read
	count  int64
	packet Packet
}

// Open reads the file's header.
func Open(in io.Reader) (*Reader, error) {
	buffered := bufio.NewReaderSize(in, readSize)
	magic, err := buffered.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if len(magic) == 4 && string(magic[:3]) == "\x1f\x8b\x08" {
		plain, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, damage("the gzip header", err)
		}
		buffered = bufio.NewReaderSize(plain, readSize)
		if magic, err = buffered.Peek(4); err != nil && !errors.Is(err, io.EOF) {
			return nil, damage("the file header", err)
		}
	}
	c := new(Reader)
	switch string(magic) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		err = c.openPcap(buffered)
	case "\x0a\x0d\x0d\x0a":
		err = c.openPcapng(buffered)
	default:
		return nil, ErrFormat
	}
	if err != nil {
		return nil, damage("the file header", err)
	}
	return c, nil
}

func (c *Reader) openPcap(in *bufio.Reader) error {
	header, err := in.Peek(pcapFileHeader)
	if err != nil {
		return unexpected(err)
	}
	// The field's other half may give the length of an FCS.
	link := binary.LittleEndian.Uint16(header[20:])
	if header[0] == 0xa1 {
		link = binary.BigEndian.Uint16(header[22:])
	}
	r, err := pcapgo.NewReader(in)
	if err != nil {
		return err
	}
	r.SetSnaplen(maxPacket) // pcapgo allocates this much, and refuses longer packets
	c.offset = pcapFileHeader
	c.read = func(p *Packet) error {
		data, info, err := r.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF // the file ends just after a packet's header
		}
		if err == nil {
			c.offset += pcapPacketHeader + int64(len(data))
		}
		p.Time, p.Link, p.LinkNumber, p.Data, p.Cut = info.Timestamp, r.LinkType(), link, data, info.Length > len(data)
		return err
	}
	return nil
}

func (c *Reader) openPcapng(in io.Reader) error {
	blocks := &blockFilter{in: in}
	r, err := pcapgo.NewNgReader(blocks, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return err
	}
	c.read = func(p *Packet) error {
		data, info, err := r.ZeroCopyReadPacketData()
		if c.offset = blocks.start; err != nil {
			return err
		}
		// pcapgo has checked the index, and is given one block at a time, so the filter is still at this packet's.
		from := blocks.interfaces[info.InterfaceIndex]
		p.Time, p.Link, p.LinkNumber, p.Data, p.Cut = info.Timestamp, layers.LinkType(from.link), from.link, data, info.Length > len(data)
		p.Interface, p.InterfaceName, p.Direction = info.InterfaceIndex, from.name, blocks.direction
		return nil
	}
	return nil
}

// Next returns the next packet, or io.EOF at a clean end.
func (c *Reader) Next() (Packet, error) {
	err := c.NextInto(&c.packet)
	return c.packet, err
}

// NextInto is [Reader.Next] without the copy, which costs as much as reading a short packet.
func (c *Reader) NextInto(p *Packet) error {
	*p = Packet{}
	err := c.read(p)
	switch {
	case err == nil:
		c.count++
		p.Number = c.count
	case !errors.Is(err, io.EOF):
		err = damage(fmt.Sprintf("the record at byte %d, after %d whole packets", c.offset, c.count), err)
	}
	return err
}

func damage(where string, err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the capture is truncated in %s", where)
	}
	return fmt.Errorf("cannot read %s: %w", where, err)
}
