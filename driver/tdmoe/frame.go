package tdmoe

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/spangate/spangate/driver/internal/tdm"
)

// EtherType marks an Ethernet frame as TDMoE.
const EtherType = 0xd00d

const (
	ethernetHeader = 14
	subaddressSize = 2
	headerSize     = 6 // samples, flags, counter, channels
	maxChannels    = 255

	flagYellow     = 1
	flagSignalling = 2
	flagTimeslot0  = 8 // ethmf: a dummy timeslot comes first

	// An ethmf frame has multiMark plus its number of spans in place of a subaddress.
	multiMark       = 0x8000
	multiSpans      = 4
	multiSignalling = 16
	multiSamples    = 32 * tdm.Samples
	multiSpanSize   = headerSize + multiSignalling + multiSamples
)

var (
	errShort    = errors.New("TDMoE frame is shorter than its header says")
	errSamples  = errors.New("TDMoE frame does not have 8 samples a timeslot")
	errChannels = errors.New("TDMoE frame has an impossible number of timeslots")
)

// Frame is a millisecond of one span.
type Frame struct {
	// Subaddress tells apart the spans between two hosts. If Multi is set, the
	// frame came in the multi-span format, ethmf, and this is its place there, from 0.
	Subaddress uint16
	Multi      bool

	Yellow  bool
	Counter uint16
	// Samples is 8 octets of timeslot 1, then of timeslot 2, and so on. It points into the payload.
	Samples []byte
}

// Parse appends the frames in an Ethernet payload to dst: one, or up to four
// for ethmf. Rest is what follows them, such as padding. On error nothing is appended.
func Parse(dst []Frame, payload []byte) (frames []Frame, rest []byte, err error) {
	if len(payload) < subaddressSize+headerSize {
		return dst, nil, errShort
	}
	subaddress, body := binary.BigEndian.Uint16(payload), payload[subaddressSize:]
	if isMulti(subaddress) {
		return parseMulti(dst, body, int(subaddress-multiMark))
	}
	h := header(body)
	if err := h.check(maxChannels); err != nil {
		return dst, nil, err
	}
	start := headerSize
	if h.has(flagSignalling) {
		start += signallingSize(h.channels())
	}
	end := start + h.channels()*tdm.Samples
	if len(body) < end {
		return dst, nil, errShort
	}
	return append(dst, h.frame(subaddress, body[start:])), body[end:], nil
}

func parseMulti(dst []Frame, body []byte, spans int) (frames []Frame, rest []byte, err error) {
	start := spans * (headerSize + multiSignalling)
	end := start + spans*multiSamples
	if len(body) < end {
		return dst, nil, errShort
	}
	frames = dst
	for i := range spans {
		h, samples := header(body[i*headerSize:]), body[start+i*multiSamples:][:multiSamples]
		if h.has(flagTimeslot0) {
			samples = samples[tdm.Samples:]
		}
		if err := h.check(len(samples) / tdm.Samples); err != nil {
			return dst, nil, err
		}
		f := h.frame(uint16(i), samples)
		f.Multi = true
		frames = append(frames, f)
	}
	return frames, body[end:], nil
}

func isMulti(subaddress uint16) bool {
	return subaddress > multiMark && subaddress <= multiMark+multiSpans
}

// signallingSize is the room for four bits a channel, in 16-bit words.
func signallingSize(channels int) int { return (channels + 3) / 4 * 2 }

// header is the part of a frame that both formats have once for each span.
type header []byte

func (h header) has(flag byte) bool { return h[1]&flag != 0 }
func (h header) channels() int      { return int(binary.BigEndian.Uint16(h[4:])) }

func (h header) check(room int) error {
	switch {
	case h[0] != tdm.Samples:
		return errSamples
	case h.channels() == 0 || h.channels() > room:
		return errChannels
	}
	return nil
}

func (h header) frame(subaddress uint16, samples []byte) Frame {
	size := h.channels() * tdm.Samples
	return Frame{
		Subaddress: subaddress,
		Yellow:     h.has(flagYellow),
		Counter:    binary.BigEndian.Uint16(h[2:]),
		Samples:    samples[:size:size],
	}
}

// stamp sets the fields that change from frame to frame.
func (h header) stamp(counter uint16, yellow bool) {
	h[1] &^= flagYellow
	if yellow {
		h[1] |= flagYellow
	}
	binary.BigEndian.PutUint16(h[2:], counter)
}

// address is the start of an Ethernet frame, up to and with the subaddress. It names a span.
type address [ethernetHeader + subaddressSize]byte

func newAddress(destination, source [6]byte, subaddress uint16) (a address) {
	copy(a[0:], destination[:])
	copy(a[6:], source[:])
	binary.BigEndian.PutUint16(a[12:], EtherType)
	binary.BigEndian.PutUint16(a[ethernetHeader:], subaddress)
	return a
}

// idleFrame returns a plain Ethernet frame with all ones in every timeslot.
// Like DAHDI's, it has signalling words.
func idleFrame(to address, channels int) []byte {
	h := header{tdm.Samples, flagSignalling, 0, 0, 0, byte(channels)}
	return slices.Concat(to[:], []byte(h), make([]byte, signallingSize(channels)), tdm.Ones[:channels*tdm.Samples])
}
