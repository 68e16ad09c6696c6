package decode

import (
	"bufio"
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

	pcapFileHeader   = 24
	pcapPacketHeader = 16
)

var errNotCapture = errors.New("not a pcap or pcapng capture; if it is a recording of one timeslot's bytes, add --raw")

// packet is valid until the next one is read.
type packet struct {
	number int64 // from 1, as Wireshark counts
	time   time.Time
	link   layers.LinkType
	data   []byte
}

// capture streams the packets of a file in either format.
type capture struct {
	read   func() (packet, error)
	offset int64 // of the record being read
	count  int64
}

func openCapture(in io.Reader) (*capture, error) {
	buffered := bufio.NewReaderSize(in, readSize)
	magic, err := buffered.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	c := new(capture)
	switch string(magic) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		err = c.openPcap(buffered)
	case "\x0a\x0d\x0d\x0a":
		err = c.openPcapng(buffered)
	default:
		return nil, errNotCapture
	}
	if err != nil {
		return nil, damage("the file header", err)
	}
	return c, nil
}

func (c *capture) openPcap(in io.Reader) error {
	r, err := pcapgo.NewReader(in)
	if err != nil {
		return err
	}
	r.SetSnaplen(maxPacket) // pcapgo allocates this much, and refuses longer packets
	c.offset = pcapFileHeader
	c.read = func() (packet, error) {
		data, info, err := r.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF // the file ends just after a packet's header
		}
		if err == nil {
			c.offset += pcapPacketHeader + int64(len(data))
		}
		return packet{time: info.Timestamp, link: r.LinkType(), data: data}, err
	}
	return nil
}

func (c *capture) openPcapng(in io.Reader) error {
	blocks := &blockFilter{in: in}
	r, err := pcapgo.NewNgReader(blocks, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return err
	}
	c.read = func() (packet, error) {
		data, info, err := r.ZeroCopyReadPacketData()
		if c.offset = blocks.start; err != nil {
			return packet{}, err
		}
		link, _ := info.AncillaryData[0].(layers.LinkType)
		return packet{time: info.Timestamp, link: link, data: data}, nil
	}
	return nil
}

// next returns the next packet, or io.EOF at a clean end.
func (c *capture) next() (packet, error) {
	p, err := c.read()
	switch {
	case err == nil:
		c.count++
		p.number = c.count
	case !errors.Is(err, io.EOF):
		err = damage(fmt.Sprintf("the record at byte %d, after %d whole packets", c.offset, c.count), err)
	}
	return p, err
}

func damage(where string, err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the capture is truncated in %s", where)
	}
	return fmt.Errorf("cannot read %s: %w", where, err)
}
