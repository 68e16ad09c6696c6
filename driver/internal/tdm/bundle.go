package tdm

import "encoding/binary"

// bundle is a channel that has several timeslots, or that only receives.
type bundle struct {
	timeslot  // its first
	width     int
	transmits bool
}

func (c *bundle) Exchange() (received, transmit []byte) {
	b := c.batch
	rx, tx := c.width*b.rxRun, c.width*b.txRun
	if !c.transmits {
		tx = 0
	}
	return b.rx[c.index*b.rxRun:][:rx:rx], b.tx[c.index*b.txRun:][:tx:tx]
}

// interleave puts a millisecond of adjacent timeslots in the order of the line:
// the first octet of each, then the second of each, and so on.
func interleave(line, timeslots []byte) {
	width := len(line) / Samples
	if width < Samples {
		for n := range width {
			for s, octet := range timeslots[n*Samples:][:Samples] {
				line[s*width+n] = octet
			}
		}
		return
	}
	for n := 0; n < width; n += Samples {
		n := min(n, width-Samples) // the last square overlaps the one before
		transpose(line[n:], width, timeslots[n*Samples:], Samples)
	}
}

// separate undoes interleave.
func separate(timeslots, line []byte) {
	width := len(line) / Samples
	if width < Samples {
		for n := range width {
			for s := range Samples {
				timeslots[n*Samples+s] = line[s*width+n]
			}
		}
		return
	}
	for n := 0; n < width; n += Samples {
		n := min(n, width-Samples)
		transpose(timeslots[n*Samples:], Samples, line[n:], width)
	}
}

// transpose mirrors a square of 8 by 8 octets. Each side's rows lie its stride apart.
func transpose(dst []byte, dstStride int, src []byte, srcStride int) {
	get := func(row int) uint64 { return binary.LittleEndian.Uint64(src[row*srcStride:]) }
	put := func(row int, v uint64) { binary.LittleEndian.PutUint64(dst[row*dstStride:], v) }
	const halves, quarters, octets = 0x00000000_ffffffff, 0x0000ffff_0000ffff, 0x00ff00ff_00ff00ff
	a, e := swap(get(0), get(4), 32, halves)
	b, f := swap(get(1), get(5), 32, halves)
	c, g := swap(get(2), get(6), 32, halves)
	d, h := swap(get(3), get(7), 32, halves)
	a, c = swap(a, c, 16, quarters)
	b, d = swap(b, d, 16, quarters)
	e, g = swap(e, g, 16, quarters)
	f, h = swap(f, h, 16, quarters)
	a, b = swap(a, b, 8, octets)
	c, d = swap(c, d, 8, octets)
	e, f = swap(e, f, 8, octets)
	g, h = swap(g, h, 8, octets)
	put(0, a)
	put(1, b)
	put(2, c)
	put(3, d)
	put(4, e)
	put(5, f)
	put(6, g)
	put(7, h)
}

// swap exchanges the masked parts of y with those that lie shift bits higher in x.
func swap(x, y uint64, shift uint, mask uint64) (uint64, uint64) {
	differ := (x>>shift ^ y) & mask
	return x ^ differ<<shift, y ^ differ
}
