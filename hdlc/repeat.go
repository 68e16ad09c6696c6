package hdlc

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// A line with nothing to say repeats itself: flags, or one short frame and its
// flags. The decoder is in the same state after every flag, so once a stretch
// from one flag to another has been decoded, an equal stretch that follows it
// needs only to be compared.

// bulk is the least that must be left of a piece for laps to be worth trying.
const bulk = 256

// shortFrame judges a frame that is short enough to repeat. Its opening flag
// ended at opened.
func (d *Decoder) shortFrame(size int, opened instant) Event {
	octets := uint(size + fcsOctets)
	key := binary.LittleEndian.Uint64(d.buf)&below(8*octets) | uint64(size)<<56
	ev, now := Frame, d.flagAt
	switch {
	case key == binary.LittleEndian.Uint64(d.short[:]):
		ev, opened, d.count = Repeat, d.eventAt, 1
	case crc(d.buf[:octets]) != crcGood:
		return d.fault(BadFCS)
	default:
		binary.LittleEndian.PutUint64(d.short[:], key)
		d.size = size
	}
	d.eventAt = now
	if period := now - opened; period <= 64 {
		d.period, d.phase, d.copies = uint8(period), 0, 1
		d.lap = 0
	} else if ev == Repeat && len(d.line)-d.pos >= bulk {
		d.skipSparse(opened)
	} else {
		d.lap = 0
	}
	return ev
}

// skipFlags takes the whole flags that follow a flag in the word, and makes
// them the period once there have been eight.
func (d *Decoder) skipFlags() {
	if n := uint(bits.TrailingZeros64(d.word^flags)) &^ 7; n != 0 {
		if n = min(n, uint(d.left)&^7); n != 0 {
			d.take(n)
			d.flagAt += instant(n)
		}
	}
	if d.past == flags {
		d.period, d.phase, d.copies = 64, 0, 0
	}
}

// follow takes bits for as long as they repeat the period, and reports whether
// they completed any frame. It either uses up the piece or ends the period.
func (d *Decoder) follow() bool {
	// A period has at least 32 bits, so two of them cover a word.
	period, phase := uint(d.period), uint(d.phase)
	periods, lapEnd, broken := 0, d.pos+int(period), false
	for !broken {
		if d.left == 0 {
			if d.pos == len(d.line) {
				break
			}
			if len(d.line)-d.pos >= bulk && d.pos >= lapEnd {
				// As many bytes as a period has bits hold whole periods.
				laps := countLaps(d.line, d.pos, int(period))
				d.pos += laps * int(period)
				periods += laps * int(d.width)
				lapEnd = d.pos + bulk
				continue
			}
			if n := d.skipWords(); n != 0 {
				phase += n
				periods, phase = periods+int(uint32(phase)/uint32(period)), uint(uint32(phase)%uint32(period))
				continue
			}
			d.load()
		}
		n := uint(d.left)
		last := d.past >> (-period & 63)
		if diff := (d.word ^ (last | last<<1<<((period-1)&63))) & low(n); diff != 0 {
			n, broken = uint(bits.TrailingZeros64(diff)), true
			if n == 0 {
				break
			}
		}
		d.take(n)
		phase += n
		ended := oneIf(phase >= period) + oneIf(phase >= 2*period)
		phase -= ended * period
		periods += int(ended)
	}
	d.phase = uint8(phase)
	d.count = periods * int(d.copies)
	if d.count != 0 {
		d.eventAt = d.now() - instant(phase)
	}
	if broken {
		d.endPeriod()
	} else {
		d.release()
	}
	return d.count != 0
}

// skipWords takes the whole words of a 64 kbit/s line that repeat the period, up to bulk, and returns their bits.
// The word must be empty. They are compared as they lie, since turning one round costs more than the rest.
func (d *Decoder) skipWords() uint {
	if d.width != 8 {
		return 0
	}
	line, period := d.line[d.pos:min(d.pos+bulk, len(d.line))], uint(d.period)
	before, taken := bits.Reverse64(d.past), 0
	for ; len(line) >= 8; line, taken = line[8:], taken+8 {
		last, w := before<<(-period&63), binary.BigEndian.Uint64(line)
		if w != last|last>>1>>((period-1)&63) {
			break
		}
		before = w
	}
	if taken != 0 {
		d.past, d.pos = bits.Reverse64(before), d.pos+taken
	}
	return 8 * uint(taken)
}

// endPeriod decodes the part of a period that follow took, since it has turned
// out to begin something else. It can hold flags, but no event.
func (d *Decoder) endPeriod() {
	n := uint(d.phase)
	w := spill(d.past, n)
	five := afterFive(w, 0)
	// If the last bit is a sixth one, its flag is not complete yet.
	if ends := five & w << 1 & below(n); ends != 0 {
		k := uint(bits.Len64(ends))
		w, five, n = w>>k, five>>k, n-k
	}
	zeros := five &^ w & below(n)
	binary.LittleEndian.PutUint64(d.buf, squeeze(w, zeros))
	d.n = uint32(n) - uint32(bits.OnesCount64(zeros))
	d.flagAt = d.now() - instant(n)
	d.period = 0
}

// skipSparse is called at the end of a copy that came too long after the one
// before, at previous, to be a period. As many evenly spaced copies as a byte
// has bits fill whole bytes, and further such laps are skipped by comparing bytes.
func (d *Decoder) skipSparse(previous instant) {
	if d.lap == 0 {
		d.lapAt = previous
	}
	if d.lap++; d.lap < d.width {
		return
	}
	d.lap = 0
	width := instant(d.width)
	span := d.eventAt - d.lapAt
	// Comparison starts with the byte that holds the end of the flag, as the
	// word may hold bits beyond it.
	at := len(d.line) - 1 - d.Rest()
	if span%width != 0 || span/width > instant(at) {
		return
	}
	lap := int(span / width)
	laps := countLaps(d.line[:len(d.line)-1], at, lap)
	// The byte that ends the last copy must match too.
	if laps > 0 && d.line[at+laps*lap] != d.line[at] {
		laps--
	}
	if laps == 0 {
		return
	}
	d.count += laps * int(width)
	d.eventAt += instant(laps) * span
	d.flagAt = d.eventAt
	// Keep the rest of that byte, and load what follows it afresh.
	d.pos = at + laps*lap + 1
	d.left %= d.width
	d.word &= below(uint(d.left))
}

// countLaps returns how many times the lap bytes before line[at] recur from
// there on. It gallops, so the work is done by the runtime's vector compare and
// is in proportion to the result.
func countLaps(line []byte, at, lap int) int {
	laps, growing := 0, true
	for step := 1; step > 0; {
		end := at + step*lap
		if end <= len(line) && bytes.Equal(line[at:end], line[at-lap:end-lap]) {
			at, laps = end, laps+step
		} else {
			growing = false
		}
		if !growing {
			step /= 2
		} else if step < 256 {
			step *= 2
		}
	}
	return laps
}
