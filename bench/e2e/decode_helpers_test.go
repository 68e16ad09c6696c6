package e2e

import (
	"encoding/binary"
	"hash/adler32"
	"hash/crc32"
	"slices"
)

// forge builds captures from the standards' layouts, with none of the gateway's code.
type forge struct{}

func (forge) u16(values ...int) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint16(b, uint16(v))
	}
	return b
}

func (forge) u32(values ...int) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, uint32(v))
	}
	return b
}

func (forge) pad(b []byte) []byte { return slices.Concat(b, make([]byte, -len(b)&3)) }

func (f forge) pcap(link int, packets ...[]byte) []byte {
	file := f.u32(0xa1b2c3d4, 2<<16|4, 0, 0, 1<<18, link)
	for i, p := range packets {
		file = append(append(file, f.u32(1e9, i, len(p), len(p))...), p...)
	}
	return file
}

func (f forge) block(kind int, parts ...[]byte) []byte {
	body := f.pad(slices.Concat(parts...))
	return slices.Concat(f.u32(kind, len(body)+12), body, f.u32(len(body)+12))
}

// pcapng gives each packet an interface of its own.
func (f forge) pcapng(links []int, packets ...[]byte) []byte {
	file := f.block(0x0a0d0d0a, f.u32(0x1a2b3c4d, 1<<16, -1, -1))
	for i, p := range packets {
		file = slices.Concat(file, f.block(1, f.u16(links[i], 0), f.u32(0)), f.block(6, f.u32(i, 0, i, len(p), len(p)), p))
	}
	return file
}

func (f forge) ethernet(types []int, payload []byte) []byte {
	return slices.Concat([]byte{2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1}, f.u16(types...), payload)
}

// ipv4 takes in one field the flags and the offset.
func (f forge) ipv4(protocol byte, field int, payload []byte) []byte {
	return slices.Concat(f.u16(0x4500, 20+len(payload), 7, field), []byte{64, protocol, 0, 0, 192, 0, 2, 1, 192, 0, 2, 100}, payload)
}

func (f forge) ipv6(next byte, payload ...[]byte) []byte {
	body := slices.Concat(payload...)
	return slices.Concat(f.u16(0x6000, 0, len(body), int(next)<<8|64), f.u32(0x20010db8, 0, 0, 1, 0x20010db8, 0, 0, 2), body)
}

func (f forge) sctp(port int, chunks ...[]byte) []byte {
	b := slices.Concat(f.u16(40000, port), f.u32(0x1234, 0), slices.Concat(chunks...))
	binary.LittleEndian.PutUint32(b[8:], crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)))
	return b
}

func (forge) adler(packet []byte) []byte {
	clear(packet[8:12])
	binary.BigEndian.PutUint32(packet[8:], adler32.Checksum(packet))
	return packet
}

// data is a DATA chunk. Its flags are 2 for the beginning and 1 for the end.
func (f forge) data(flags, tsn, ppid int, payload []byte) []byte {
	return f.pad(slices.Concat(f.u16(flags, 16+len(payload)), f.u32(tsn, 1<<16, ppid), payload))
}

func (f forge) iData(flags, tsn, message, ppidOrFragment int, payload []byte) []byte {
	return f.pad(slices.Concat(f.u16(64<<8|flags, 20+len(payload)), f.u32(tsn, 1<<16, message, ppidOrFragment), payload))
}

func (f forge) tcp(seq, flags int, payload []byte) []byte {
	return slices.Concat(f.u16(40000, 2905), f.u32(seq, 0), f.u16(5<<12|flags, 65535, 0, 0), payload)
}

func (f forge) xua(kind int, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(f.u16(0x0100, kind), f.u32(8+len(body)), body)
}

func (f forge) parameter(tag int, parts ...[]byte) []byte {
	value := slices.Concat(parts...)
	return f.pad(slices.Concat(f.u16(tag, 4+len(value)), value))
}

func (forge) unit(fsn byte, body []byte) []byte {
	return slices.Concat([]byte{0x85, fsn, byte(min(len(body), 63))}, body)
}

func (forge) extendedUnit(fsn byte, body []byte) []byte {
	return slices.Concat([]byte{5, 0x81, fsn, 0x82, byte(len(body)), byte(len(body) >> 8)}, body)
}

func (forge) withFCS(frames ...[]byte) (all [][]byte) {
	for _, frame := range frames {
		r := uint16(0xffff)
		for i := range 8 * len(frame) {
			r = r>>1 ^ 0x8408*((r^uint16(frame[i/8]>>(i%8)))&1)
		}
		all = append(all, binary.LittleEndian.AppendUint16(slices.Clone(frame), ^r))
	}
	return all
}

func (forge) behind(header []byte, frames ...[]byte) (all [][]byte) {
	for _, frame := range frames {
		all = append(all, slices.Concat(header, frame))
	}
	return all
}
