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
	// The queue and the pattern are in line order, the earliest bit highest,
	// so that Drain has only to copy. Bits outside head to tail are rubbish.
	queue      []byte
	head, tail uint32
	perBit     uint32 // 2^32/width, rounded up
	width      uint8  // channel bits in a byte
	period     uint8  // bits in one copy in pattern
	key        uint64 // the frame in pattern
	pattern    [2]uint64

	backlog            int
	minFrame, maxFrame int
	reserve            uint32   // bits that writing the longest frame can touch
	_                  [36]byte // to two cache lines, which the allocator then aligns
}

// maxPattern is the longest frame whose bits are kept for repeating. It covers the FISU of a high-speed link.
const maxPattern = 7

// NewEncoder returns an encoder with the first frame's opening flag queued.
func NewEncoder(c Config) (*Encoder, error) {
	c, err := c.resolve()
	if err != nil {
		return nil, err
	}
	width := c.Rate.width()
	// Every fifth bit may need a zero, and stores run up to a vector ahead.
	reserve := (c.MaxFrame+fcsOctets)*8*6/5 + 8 + 512
	e := &Encoder{
		queue:    make([]byte, ((c.Backlog*int(width)+reserve)/64+2)*8),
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
	if !e.takes(frame) {
		return false
	}
	e.makeRoom()
	e.stuff(frame, ^crc(frame))
	return true
}

func (e *Encoder) takes(frame []byte) bool {
	return len(frame) >= e.minFrame && len(frame) <= e.maxFrame && e.Pending() < e.backlog
}

// Repeat queues copies of a frame until Pending reaches octets or Append would
// refuse, and returns how many. A frame of up to 7 octets is encoded only when
// it differs from that of the call before.
func (e *Encoder) Repeat(frame []byte, octets int) int {
	octets = min(octets, e.backlog)
	queued, want := uint(e.tail-e.head), octets*int(e.width)
	switch {
	case int(queued) >= want:
		return 0
	case want > 64 || len(frame) > maxPattern || shortKey(frame) != e.key:
		return e.repeatMany(frame, octets)
	}
	// This is makeRoom and putPatterns, for the one step that a word needs.
	first, second := e.pattern[0], e.pattern[1]
	kept, q := e.peek(uint(e.head))&leading(queued), e.queue[:24]
	binary.BigEndian.PutUint64(q, kept|first>>(queued&63))
	binary.BigEndian.PutUint64(q[8:], overhang(first, queued)|second>>(queued&63))
	binary.BigEndian.PutUint64(q[16:], overhang(second, queued))
	n := 1 + oneIf(queued+uint(e.period) < uint(want))
	e.head, e.tail = 0, uint32(queued+n*uint(e.period))
	return int(n)
}

func (e *Encoder) repeatMany(frame []byte, octets int) (copies int) {
	if len(frame) > maxPattern {
		for e.Pending() < octets && e.Append(frame) {
			copies++
		}
		return copies
	}
	if key := shortKey(frame); key != e.key {
		var ok bool
		if copies, ok = e.learn(frame); !ok {
			return 0
		}
		e.key = key
	}
	want := uint(octets) * uint(e.width)
	if uint(e.tail-e.head) >= want {
		return copies
	}
	e.makeRoom()
	if int(uint(e.head)+want)+3*64 > 8*len(e.queue) {
		e.compact()
	}
	return copies + e.putPatterns(uint(e.head)+want)
}

// putPatterns queues copies until tail reaches end, and returns how many.
func (e *Encoder) putPatterns(end uint) int {
	first, second := e.pattern[0], e.pattern[1]
	at, period, paired, copies := uint(e.tail), uint(e.period), oneIf(e.period < 64), uint(0)
	for at < end {
		// Both copies are always stored, which saves a branch that no
		// predictor could learn across thousands of lines.
		q := e.queue[at/64*8:][:24]
		binary.BigEndian.PutUint64(q, binary.BigEndian.Uint64(q)&leading(at)|first>>(at&63))
		binary.BigEndian.PutUint64(q[8:], overhang(first, at)|second>>(at&63))
		binary.BigEndian.PutUint64(q[16:], overhang(second, at))
		n := 1 + paired&oneIf(at+period < end)
		at, copies = at+n*period, copies+n
	}
	e.tail = uint32(at)
	return int(copies)
}

// shortKey packs a frame of up to 7 octets and its length into a word other than 0.
func shortKey(frame []byte) uint64 {
	if len(frame) == 3 { // a FISU
		return 4<<56 | uint64(binary.LittleEndian.Uint16(frame)) | uint64(frame[2])<<16
	}
	return uint64(len(frame)+1)<<56 | littleEndian(frame)
}

// learn makes a short frame the pattern, twice over if its bits are fewer than a word. It reports how many
// copies it has queued on the way, and false if Append would refuse the frame.
func (e *Encoder) learn(frame []byte) (copies int, ok bool) {
	var period uint
	var first, second uint64
	if len(frame) == 3 && e.takes(frame) { // a FISU, which changes with every MSU and so is worth making in a register
		w, n, _ := stuffWord(littleEndian(frame)|uint64(^crcTables(frame))<<24, 40, 0)
		period, first = n+8, bits.Reverse64(w|flag<<n)
	} else {
		before := e.tail - e.head
		if !e.Append(frame) {
			return 0, false
		}
		start := uint(e.head + before)
		period, first, second, copies = uint(e.tail)-start, e.peek(start), e.peek(start+64), 1
	}
	if e.period = uint8(period); period < 64 {
		first &= leading(period)
		first, second = first|first>>period, overhang(first, period)
	}
	e.pattern = [2]uint64{first, second}
	return copies, true
}

// Drain fills all of line: with what is queued, and then with flags.
func (e *Encoder) Drain(line []byte) {
	head, step := e.head, 8*uint32(e.width)
	if len(line) != 8 || e.tail-head < step {
		e.drain(line)
		return
	}
	if e.head = head + step; step == 64 { // head is then always on a byte
		*(*[8]byte)(line) = [8]byte(e.queue[head/8:])
	} else {
		binary.BigEndian.PutUint64(line, e.lineBytes(e.peek(uint(head))))
	}
}

func (e *Encoder) drain(line []byte) {
	if e.width == 8 && e.tail-e.head >= 64 {
		n := copy(line, e.queue[e.head/8:e.tail/8])
		e.head += 8 * uint32(n)
		line = line[n:]
	}
	for len(line) >= 8 {
		queued := e.tail - e.head
		if queued < 8 {
			// Only the end of a flag is left, as it will be after each word of flags.
			for w := e.lineBytes(bits.RotateLeft64(flags, -int(queued))); len(line) >= 8; line = line[8:] {
				binary.BigEndian.PutUint64(line, w)
			}
			break
		}
		binary.BigEndian.PutUint64(line, e.lineBytes(e.pop(8*uint32(e.width))))
		line = line[8:]
	}
	if len(line) > 0 {
		var last [8]byte
		binary.BigEndian.PutUint64(last[:], e.lineBytes(e.pop(uint32(len(line))*uint32(e.width))))
		copy(line, last[:])
	}
}

// lineBytes turns the leading bits of w into 8 timeslot bytes.
func (e *Encoder) lineBytes(w uint64) uint64 {
	switch e.width {
	case 7:
		return spread7(w)
	case 6:
		return spread6(w)
	}
	return w
}

// pop takes n bits, at most 64, adding flags if too few are queued. They lead the result.
func (e *Encoder) pop(n uint32) uint64 {
	w, queued := e.peek(uint(e.head)), e.tail-e.head
	if queued >= n {
		e.head += n
		return w
	}
	unsent := (queued - n) % 8 // of the last flag
	e.queue[0], e.head, e.tail = flag<<(8-unsent), 0, unsent
	return w&leading(uint(queued)) | flags>>(queued&63)
}

// peek returns 64 bits of the queue.
func (e *Encoder) peek(at uint) uint64 {
	q := e.queue[at/64*8:][:16]
	return binary.BigEndian.Uint64(q)<<(at&63) | spill(binary.BigEndian.Uint64(q[8:]), at)
}

// makeRoom ensures that the longest frame fits after tail.
func (e *Encoder) makeRoom() {
	if e.tail-e.head < 64 {
		// Rewinding keeps a line that is served a word at a time in one
		// cache line of the queue between its messages.
		binary.BigEndian.PutUint64(e.queue, e.peek(uint(e.head)))
		e.head, e.tail = 0, e.tail-e.head
	} else if int(e.tail+e.reserve) > 8*len(e.queue) {
		e.compact()
	}
}

func (e *Encoder) compact() {
	copy(e.queue, e.queue[e.head/8:e.tail/8+1])
	e.head, e.tail = e.head%8, e.tail-e.head&^7
}
