package hdlc

import (
	"encoding/binary"
	"math/bits"
)

// Decoder finds frames in the bytes of one timeslot. Give it a piece of the
// line with Feed, and call Next until it returns None.
type Decoder struct {
	// A word that ends no new frame touches only the first two cache lines.
	line    []byte // the piece; nil once it is used up
	pos     int    // bytes of line loaded so far
	word    uint64 // bits loaded and not yet taken; the others are zero
	past    uint64 // the last 64 bits taken, the latest in bit 63
	fed     instant
	left    uint8 // bits in word
	width   uint8 // channel bits in a byte
	hunting bool  // discarding bits until a flag
	period  uint8 // if not 0, the line is repeating its last so many bits
	phase   uint8 // bits taken of the current period
	copies  uint8 // frames in a period: 1, or 0 for flags alone

	buf     []byte // the bits since the last flag, inserted zeros removed
	n       uint32 // how many; the first seven of the closing flag get here too
	limit   uint32 // the n that makes a frame Long
	eventAt instant
	count   int
	size    int     // octets in the last good frame
	short   [8]byte // the key of the last event's frame, if that can repeat

	flagAt   instant
	lapAt    instant // where the copies counted by lap began
	lap      uint8
	minFrame int
	_        [32]byte // to three cache lines, which the allocator then aligns
}

// overrun is how far past the limit, in bytes, bits may be stored before it is noticed.
const overrun = 32

// An instant is a count of channel bits since the decoder was made.
type instant int64

// NewDecoder returns a decoder that is hunting for its first flag.
func NewDecoder(c Config) (*Decoder, error) {
	c, err := c.resolve()
	if err != nil {
		return nil, err
	}
	limit := (c.MaxFrame + fcsOctets + 1) * 8
	return &Decoder{
		width:    c.Rate.width(),
		hunting:  true,
		buf:      make([]byte, limit/8+overrun),
		limit:    uint32(limit),
		minFrame: c.MinFrame,
	}, nil
}

// Feed gives the decoder the next piece of the line, of any length. Next must
// have returned None for the piece before, and line must not change until it
// does so again.
func (d *Decoder) Feed(line []byte) {
	d.line, d.pos = line, 0
	d.fed += instant(len(line)) * instant(d.width)
}

// Next returns the next event in the piece. It returns None when the piece is
// used up, and the decoder then keeps no reference to it.
func (d *Decoder) Next() Event {
	if d.line == nil {
		return None
	}
	return d.next()
}

// Frame returns the frame of a Frame or Repeat event, without its FCS. It is
// valid until the next call of Next, and must not be changed.
func (d *Decoder) Frame() []byte {
	if d.size <= maxRepeated {
		return d.short[:d.size:d.size]
	}
	return d.buf[:d.size:d.size]
}

// Count returns how many copies a Repeat event stands for, at least 1. A run of
// copies may come as several events, even within one piece.
func (d *Decoder) Count() int { return d.count }

// Rest returns how many bytes of the piece follow the one in which the event
// just returned happened. A frame happens at the last bit of its closing flag,
// and a Repeat at that of its last copy.
func (d *Decoder) Rest() int {
	if d.width == 8 {
		return int((d.fed - d.eventAt) >> 3)
	}
	return int((d.fed - d.eventAt) / instant(d.width))
}

// scan is Next for any state and any piece.
func (d *Decoder) scan() Event {
	for {
		switch {
		case d.period != 0:
			if d.follow() {
				return Repeat
			}
		case d.hunting:
			d.hunt()
		case !d.afterSix():
			if !d.unstuffFast() {
				d.unstuffWords()
			}
			if d.n == d.limit {
				d.hunting = true
				return d.fault(Long)
			}
		}
		if d.left == 0 {
			if d.pos == len(d.line) {
				d.release()
				return None
			}
			d.load()
		}
		if d.afterSix() {
			if ev := d.delimit(); ev != None {
				return ev
			}
		}
	}
}

func (d *Decoder) release() { d.line, d.pos = nil, 0 }

// now returns the end of the last bit taken.
func (d *Decoder) now() instant {
	return d.fed - instant(len(d.line)-d.pos)*instant(d.width) - instant(d.left)
}

// afterSix reports whether exactly six ones were just taken, so that the next
// bit makes a flag or an abort.
func (d *Decoder) afterSix() bool { return d.past>>57 == flag }

// load refills the empty word from the piece, which has a byte or more left.
func (d *Decoder) load() {
	var w uint64
	p := d.line[d.pos:]
	if len(p) >= 8 {
		p = p[:8]
		w = binary.LittleEndian.Uint64(p)
	} else {
		w = littleEndian(p)
	}
	w = mirror(w)
	switch d.width {
	case 7:
		w = pack7(w)
	case 6:
		w = pack6(w)
	}
	d.word, d.left = w, uint8(len(p))*d.width
	d.pos += len(p)
}

// littleEndian reads up to 8 bytes.
func littleEndian(p []byte) (w uint64) {
	for i, b := range p {
		w |= uint64(b) << (8 * i & 63)
	}
	return w
}

// take moves n bits, at least one, from word to past.
func (d *Decoder) take(n uint) {
	d.past = shiftIn(d.past, d.word, n)
	d.word = d.word >> 1 >> ((n - 1) & 63)
	d.left -= uint8(n)
}

// hunt discards the word, stopping after the sixth one of a run.
func (d *Decoder) hunt() {
	if d.left == 0 || d.afterSix() {
		return
	}
	sixth := afterFive(d.word, d.past) & d.word &^ (d.word<<6 | d.past>>58)
	d.take(min(uint(bits.TrailingZeros64(sixth))+1, uint(d.left)))
}

// unstuffWords adds bits to the frame until it has taken a sixth one, the frame
// is Long, or the piece is used up.
func (d *Decoder) unstuffWords() {
	for d.n < d.limit {
		if d.left == 0 {
			if d.pos == len(d.line) {
				return
			}
			d.load()
		}
		w, n := d.word, uint(d.n)
		five := afterFive(w, d.past)
		k := min(uint(d.left), uint(d.limit)-n)
		sixth := five & w
		if sixth != 0 {
			k = min(k, uint(bits.TrailingZeros64(sixth))+1)
		}
		zeros := five &^ w & low(k)
		deposit(d.buf, n, squeeze(w, zeros))
		d.n = uint32(n + k - uint(bits.OnesCount64(zeros)))
		if d.take(k); d.afterSix() {
			return
		}
	}
}

// delimit takes the bit after six ones, and judges what it ends (Q.703 §4.1).
func (d *Decoder) delimit() Event {
	seventh := d.word&1 != 0
	d.take(1)
	n, hunting := int(d.n), d.hunting
	d.n, d.hunting = 0, seventh
	if seventh {
		if hunting || n < 8+6 {
			return d.fault(Idle)
		}
		return d.fault(Abort)
	}
	opened := d.flagAt
	d.flagAt = d.now()
	n -= 7 // -1 between two flags that share their zero
	if hunting || n <= 0 {
		d.skipFlags()
		return None
	}
	size := n/8 - fcsOctets
	switch {
	case n%8 != 0:
		return d.fault(Ragged)
	case size < d.minFrame:
		return d.fault(Short)
	case size <= maxRepeated:
		return d.shortFrame(size, opened)
	case crc(d.buf[:size+fcsOctets]) != crcGood:
		return d.fault(BadFCS)
	}
	d.size, d.eventAt, d.short = size, d.flagAt, [8]byte{}
	return Frame
}

func (d *Decoder) fault(ev Event) Event {
	d.eventAt, d.short = d.now(), [8]byte{}
	return ev
}
