package hdlc

import (
	"encoding/binary"
	"math/bits"
)

// stuffWords queues frame and fcs with a zero after every five ones (Q.703
// §3.2), and a flag. It takes 48 bits a step, which grow to at most 58.
func (e *Encoder) stuffWords(frame []byte, fcs uint16) {
	// Bits are queued in word order, and turned round afterwards.
	start := e.tail / 64 * 8
	mirrorWords(e.queue[start:][:8])
	var carry uint64 // the ones since the last zero, sent or inserted, in the top of 4 bits
	for ; len(frame) >= 8; frame = frame[6:] {
		carry = e.putStuffed(binary.LittleEndian.Uint64(frame), 48, carry)
	}
	w, n := littleEndian(frame), 8*uint(len(frame))
	if n > 32 {
		carry = e.putStuffed(w, 32, carry)
		w, n = w>>32, n-32
	}
	e.putStuffed(w|uint64(fcs)<<n, n+16, carry)
	e.put(flag, 8)
	mirrorWords(e.queue[start : e.tail/64*8+8])
}

// putStuffed queues the low n bits of w, and returns the next carry.
func (e *Encoder) putStuffed(w uint64, n uint, carry uint64) uint64 {
	w, n, carry = stuffWord(w, n, carry)
	e.put(w, n)
	return carry
}

// stuffWord inserts the zeros in the low n bits of w.
func stuffWord(w uint64, n uint, carry uint64) (stuffed uint64, length uint, nextCarry uint64) {
	w &= below(n)
	fifth := fifthOnes(w<<4|carry) >> 4
	marks := fifth &^ (fifth << 1)
	for more := marks << 5 & fifth; more != 0; more = more << 5 & fifth {
		marks |= more
	}
	// Ones up to a mark do not count again.
	carry = (w &^ marks) >> ((n - 4) & 63)
	n += uint(bits.OnesCount64(marks))
	for {
		w, marks = widenFirst(w, marks)
		w, marks = widenFirst(w, marks)
		if w, marks = widenFirst(w, marks); marks == 0 {
			return w, n, carry
		}
	}
}

// put queues the low n bits of w, in word order.
func (e *Encoder) put(w uint64, n uint) {
	deposit(e.queue, uint(e.tail), w)
	e.tail += uint32(n)
}

func mirrorWords(p []byte) {
	for ; len(p) >= 8; p = p[8:] {
		binary.BigEndian.PutUint64(p, bits.Reverse64(binary.LittleEndian.Uint64(p)))
	}
}
