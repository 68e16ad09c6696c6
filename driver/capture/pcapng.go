package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockOldPacket = 2
	blockSimple    = 3
	blockPacket    = 6

	optionEnd        = 0
	optionName       = 2 // of an interface
	optionFlags      = 2 // of a packet
	optionFilter     = 11
	optionResolution = 9
	optionOffset     = 14

	blockFrame        = 12 // type, length, and length again
	maxBlock          = 4 * maxPacket
	maxInterfaces     = 1024
	maxInterfaceBlock = 16 << 10 // pcapgo keeps each interface's strings
)

var errBlock = errors.New("its lengths contradict each other")

// blockFilter passes on the pcapng blocks that packets depend on, each only once
// it is whole and sound. By itself pcapgo allocates whatever a length field
// says, panics on some options, and takes a truncated block for the end of the file.
type blockFilter struct {
	in          io.Reader
	start, end  int64 // of the latest block, in the file
	order       binary.ByteOrder
	interfaces  []source  // of the section
	direction   Direction // of the latest packet
	snaplen     uint32    // of the section's first interface, which simple packets use
	block, rest []byte
}

// source is what packets need of their interface, and pcapgo does not give.
type source struct {
	link uint16
	name string
}

func (f *blockFilter) Read(p []byte) (int, error) {
	for len(f.rest) == 0 {
		if err := f.nextBlock(); err != nil {
			return 0, err
		}
	}
	n := copy(p, f.rest)
	f.rest = f.rest[n:]
	return n, nil
}

func (f *blockFilter) nextBlock() error {
	f.start = f.end
	f.block = slices.Grow(f.block[:0], blockFrame)[:blockFrame]
	if _, err := io.ReadFull(f.in, f.block); err != nil {
		return err
	}
	// A section's type reads the same in both byte orders, and the file starts with one.
	if binary.BigEndian.Uint32(f.block) == blockSection {
		f.order, f.interfaces = binary.LittleEndian, f.interfaces[:0]
		if f.block[8] == 0x1a {
			f.order = binary.BigEndian
		}
	}
	kind, length := f.order.Uint32(f.block), int(f.order.Uint32(f.block[4:]))
	if length < blockFrame || length%4 != 0 {
		return errBlock
	}
	f.end += int64(length)
	if !slices.Contains([]uint32{blockSection, blockInterface, blockOldPacket, blockSimple, blockPacket}, kind) {
		_, err := io.CopyN(io.Discard, f.in, int64(length-blockFrame))
		return unexpected(err)
	}
	if length > maxBlock {
		return fmt.Errorf("it claims %d bytes, and the limit is %d", length, maxBlock)
	}
	f.block = slices.Grow(f.block, length-blockFrame)[:length]
	if _, err := io.ReadFull(f.in, f.block[blockFrame:]); err != nil {
		return unexpected(err)
	}
	if int(f.order.Uint32(f.block[length-4:])) != length {
		return errBlock
	}
	if err := f.check(kind, f.block[8:length-4]); err != nil {
		return err
	}
	f.rest = f.block
	return nil
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (f *blockFilter) check(kind uint32, body []byte) error {
	var sound bool
	f.direction = Unknown
	switch kind {
	case blockSection:
		sound = len(body) >= 16 && f.soundOptions(body[16:], false)
	case blockInterface:
		if len(f.interfaces) == maxInterfaces || len(body) > maxInterfaceBlock {
			return fmt.Errorf("a section may describe %d interfaces, in %d bytes each", maxInterfaces, maxInterfaceBlock)
		}
		if sound = len(body) >= 8 && f.soundOptions(body[8:], true); sound {
			name := strings.TrimRight(string(f.option(body[8:], optionName)), "\x00")
			f.interfaces = append(f.interfaces, source{f.order.Uint16(body), name})
			f.limitSnaplen(body[4:])
		}
	case blockSimple:
		sound = len(body) >= 4 && int(min(f.order.Uint32(body), f.snaplen)) <= len(body)-4
	default:
		sound = len(body) >= 20 && int(f.order.Uint32(body[12:])) <= len(body)-20
		if sound {
			options := body[20+(f.order.Uint32(body[12:])+3)&^3:]
			if flags := f.option(options, optionFlags); len(flags) == 4 {
				f.direction = Direction(f.order.Uint32(flags) & 3 % 3) // 3 means nothing
			}
		}
	}
	if !sound {
		return errBlock
	}
	return nil
}

// limitSnaplen rewrites an interface's snapshot length, which sizes pcapgo's buffer.
func (f *blockFilter) limitSnaplen(field []byte) {
	if snaplen := f.order.Uint32(field); snaplen == 0 || snaplen > maxPacket {
		f.order.PutUint32(field, maxPacket)
	}
	if len(f.interfaces) == 1 {
		f.snaplen = f.order.Uint32(field)
	}
}

// option returns the value of the first option with a code, or nil.
func (f *blockFilter) option(options []byte, want uint16) []byte {
	for len(options) >= 4 {
		code, length := f.order.Uint16(options), int(f.order.Uint16(options[2:]))
		size := 4 + (length+3)&^3
		if code == optionEnd || size > len(options) {
			break
		} else if code == want {
			return options[4 : 4+length]
		}
		options = options[size:]
	}
	return nil
}

func (f *blockFilter) soundOptions(options []byte, ofInterface bool) bool {
	for len(options) > 0 {
		code, length := f.order.Uint16(options), int(f.order.Uint16(options[2:]))
		size := 4 + (length+3)&^3
		if code == optionEnd {
			return true
		}
		// pcapgo adds the padding in 16 bits.
		if size > len(options) || size > 0xffff || ofInterface && !soundInterfaceOption(code, options[4:4+length]) {
			return false
		}
		options = options[size:]
	}
	return true
}

func soundInterfaceOption(code uint16, value []byte) bool {
	switch code {
	case optionFilter:
		return len(value) > 0
	case optionOffset:
		return len(value) == 8
	case optionResolution:
		// A second, as a power of 10 or (with the high bit) of 2, must fit in 64 bits.
		return len(value) == 1 && (value[0] <= 19 || value[0]&0xc0 == 0x80)
	}
	return true
}
