package hdlc

import (
	"encoding/binary"
	"math/bits"
)

// Encoder makes the bytes of one timeslot from frames. Queue frames with Append
// and Repeat, and take the line with Drain.
//
// It takes a frame whenever Pending is below Config.Backlog, so a loop that
// queues until Pending reaches the size of a piece is never refused if its
// pieces are no larger than that.
type Encoder struct {
	queue      []uint64 // channel bits; those before head and from tail on are rubbish
	head, tail uint32
	perBit     uint32 // 2^32/width, rounded up
	width      uint8  // channel bits in a byte
	period     uint8  // bits in one copy in pattern
	paired     bool   // pattern holds two copies
	key        uint64 // the frame in pattern
	pattern    [2]uint64

	backlog            int
	minFrame, maxFrame int
	reserve            uint32   // bits that writing the longest frame can touch
	_                  [36]byte // to two cache lines, which the allocator then aligns
}

// NewEncoder returns an encoder with the first frame's opening flag queued.
func NewEncoder(c Config) (*Encoder, error) {
	c, err := c.resolve()
	if err != nil {
		return nil, err
	}
	width := c.Rate.width()
	// Every fifth bit may need a zero, and stores run up to three words ahead.
	reserve := (c.MaxFrame+fcsOctets)*8*6/5 + 8 + 3*64
	e := &Encoder{
		queue:    make([]uint64, (c.Backlog*int(width)+reserve)/64+2),
		tail:     8,
		perBit:   uint32((1<<32 + uint64(width) - 1) / uint64(width)),
		width:    width,
		backlog:  c.Backlog,
		minFrame: c.MinFrame,
		maxFrame: c.MaxFrame,
		reserve:  uint32(reserve),
	}
	e.queue[0] = flag
	return e, nil
}

// Pending returns how many whole line bytes are queued.
func (e *Encoder) Pending() int { return int(uint64(e.tail-e.head) * uint64(e.perBit) >> 32) }

// Append queues a frame, its FCS and a closing flag, which also opens the next
// frame. It returns false, and queues nothing, if the frame's length is outside
// the configured limits or Pending has reached Config.Backlog.
func (e *Encoder) Append(frame []byte) bool {
	if len(frame) < e.minFrame || len(frame) > e.maxFrame || e.Pending() >= e.backlog {
		return false
	}
	e.makeRoom()
	e.stuff(frame, ^crc(frame))
	return true
}

// Repeat queues copies of a frame until Pending reaches octets or Append would
// refuse, and returns how many. A frame of up to 5 octets is encoded only when
// it differs from that of the call before.
func (e *Encoder) Repeat(frame []byte, octets int) int {
	octets = min(octets, e.backlog)
	if e.Pending() >= octets {
		return 0
	}
	copies := 0
	if len(frame) > maxRepeated {
		for e.Pending() < octets && e.Append(frame) {
			copies++
		}
		return copies
	}
	if key := shortKey(frame); key != e.key {
		if !e.learn(frame) {
			return 0
		}
		e.key, copies = key, 1
	}
	period, want := uint(e.period), uint(octets)*uint(e.width)
	for queued := uint(e.tail - e.head); queued < want; {
		e.makeRoom()
		// Both copies are always stored, which saves a branch that no
		// predictor could learn across thousands of lines.
		at, first, second := uint(e.tail), e.pattern[0], e.pattern[1]
		q := e.queue[at/64:][:3]
		q[0] = q[0]&below(at) | first<<(at&63)
		q[1] = spill(first, at) | second<<(at&63)
		q[2] = spill(second, at)
		n := 1 + oneIf(e.paired)&oneIf(queued+period < want)
		e.tail += uint32(n * period)
		queued += n * period
		copies += int(n)
	}
	return copies
}

// shortKey packs a frame of up to 5 octets and its length into a word other than 0.
func shortKey(frame []byte) uint64 {
	if len(frame) == 3 { // a FISU
		return 4<<56 | uint64(binary.LittleEndian.Uint16(frame)) | uint64(frame[2])<<16
	}
	return uint64(len(frame)+1)<<56 | littleEndian(frame)
}

// learn appends a short frame, and keeps the bits that it made as the pattern.
func (e *Encoder) learn(frame []byte) bool {
	before := e.tail - e.head
	if !e.Append(frame) {
		return false
	}
	start := uint(e.head + before)
	period := uint(e.tail) - start
	first := e.peek(start)
	if e.period, e.paired = uint8(period), period < 64; e.paired {
		first &= below(period)
		e.pattern = [2]uint64{first | first<<(period&63), spill(first, period)}
	} else {
		e.pattern = [2]uint64{first, e.peek(start + 64)}
	}
	return true
}

// Drain fills all of line: with what is queued, and then with flags.
func (e *Encoder) Drain(line []byte) {
	if len(line) >= 32 {
		line = e.drainVectors(line)
	}
	step := 8 * uint32(e.width)
	for ; len(line) >= 8; line = line[8:] {
		if e.tail-e.head < step {
			e.pad(step)
		}
		binary.LittleEndian.PutUint64(line, e.lineBytes(e.peek(uint(e.head))))
		e.head += step
	}
	if len(line) > 0 {
		step = uint32(len(line)) * uint32(e.width)
		if e.tail-e.head < step {
			e.pad(step)
		}
		var last [8]byte
		binary.LittleEndian.PutUint64(last[:], e.lineBytes(e.peek(uint(e.head))))
		copy(line, last[:])
		e.head += step
	}
}

// lineBytes turns the first bits of w into 8 timeslot bytes.
func (e *Encoder) lineBytes(w uint64) uint64 {
	if e.width == 7 {
		w = spread7(w)
	}
	return mirror(w)
}

// pad adds flags until want bits, at most 64, are queued.
func (e *Encoder) pad(want uint32) {
	e.rewind()
	e.put(flags, uint(want-e.tail+7)&^7)
}

// peek returns 64 bits of the queue.
func (e *Encoder) peek(at uint) uint64 {
	q := e.queue[at/64:][:2]
	return q[0]>>(at&63) | q[1]<<1<<(^at&63)
}

// put queues the low n bits of w.
func (e *Encoder) put(w uint64, n uint) {
	at := uint(e.tail)
	q := e.queue[at/64:][:2]
	q[0] = q[0]&below(at) | w<<(at&63)
	q[1] = spill(w, at)
	e.tail += uint32(n)
}

// rewind moves a queue of under 64 bits to the front. A line served a word at a
// time thus stays in one cache line of the queue between its messages.
func (e *Encoder) rewind() {
	e.queue[0] = e.peek(uint(e.head))
	e.head, e.tail = 0, e.tail-e.head
}

// makeRoom ensures that the longest frame fits after tail.
func (e *Encoder) makeRoom() {
	if e.tail-e.head < 64 {
		e.rewind()
	} else if int(e.tail+e.reserve) > 64*len(e.queue) {
		copy(e.queue, e.queue[e.head/64:e.tail/64+1])
		e.head, e.tail = e.head%64, e.tail-e.head&^63
	}
}

// stuffWords queues frame and fcs with a zero after every five ones (Q.703
// §3.2), and a flag. It takes 48 bits a step, which grow to at most 58.
func (e *Encoder) stuffWords(frame []byte, fcs uint16) {
	var carry uint64 // the ones since the last zero, sent or inserted, in the top of 4 bits
	for ; len(frame) >= 8; frame = frame[6:] {
		carry = e.stuffWord(binary.LittleEndian.Uint64(frame), 48, carry)
	}
	w, n := littleEndian(frame), 8*uint(len(frame))
	if n > 32 {
		carry = e.stuffWord(w, 32, carry)
		w, n = w>>32, n-32
	}
	e.stuffWord(w|uint64(fcs)<<n, n+16, carry)
	e.put(flag, 8)
}

// stuffWord queues the low n bits of w, and returns the next carry.
func (e *Encoder) stuffWord(w uint64, n uint, carry uint64) uint64 {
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
			break
		}
	}
	e.put(w, n)
	return carry
}
