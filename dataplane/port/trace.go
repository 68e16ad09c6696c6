package port

import (
	"encoding/binary"
	"time"
)

const (
	traceRingSize = 4 << 20
	traceHeader   = 20 // of a record's payload: the link's id, the time and the copies
)

// Passage says how a frame passed.
type Passage uint8

// The passages.
const (
	FrameReceived Passage = iota
	FrameSent
	FrameDamaged // it was received with a wrong FCS or length, and has no content
)

// Traced is a frame that passed on a link.
type Traced struct {
	LinkID        uint64
	Time          time.Time
	Sent, Damaged bool
	// Copies is how many of a repeated FISU or LSSU, or of damaged frames, it stands for. It is at least 1.
	Copies int
	// Frame has no FCS.
	Frame []byte
}

func newTraced(id uint64, at time.Duration, how Passage, copies uint32, frame []byte) Traced {
	return Traced{LinkID: id, Time: wallTime(at), Sent: how == FrameSent, Damaged: how == FrameDamaged, Copies: int(max(copies, 1)), Frame: frame}
}

// SetTraced starts or stops the tracing of a link. Any goroutine may call it, and it does nothing if nothing changes.
func (p *Port) SetTraced(link int, on bool) {
	l := &p.layout.Links[link]
	if flag := &p.links[l.Place.Slot].traced; flag.Load() != uint32(Switch(on)) {
		flag.Store(uint32(Switch(on)))
		p.workers[l.Worker].Ring(l.Place.Slot)
		p.workers[l.Worker].Wake()
	}
}

// Traced reports whether the control plane wants the link's frames.
func (s LinkStatus) Traced() bool { return s.block.traced.Load() != 0 }

// TraceWriter is a worker's end of its trace ring.
type TraceWriter struct {
	ring    Writer
	block   *workerBlock
	payload [MaxPayload]byte
}

// TraceWriter returns that end. Only one may be in use.
func (p *Port) TraceWriter(worker int) *TraceWriter {
	b := &p.workerBlocks[worker]
	return &TraceWriter{ring: newWriter(&b.trace, b.traced[:]), block: b}
}

// Write shows the reader a frame, or counts it as lost if the ring is full. The time is by [Clock].
func (w *TraceWriter) Write(linkID uint64, at time.Duration, how Passage, copies int, frame []byte) {
	binary.LittleEndian.PutUint64(w.payload[:], linkID)
	binary.LittleEndian.PutUint64(w.payload[8:], uint64(at))
	binary.LittleEndian.PutUint32(w.payload[16:], uint32(copies))
	size := traceHeader + copy(w.payload[traceHeader:], frame)
	if w.ring.Push(Record{Kind: Data, Arg: uint8(how), Payload: w.payload[:size]}, 0) {
		w.ring.Publish()
	} else {
		w.block.lost.Add(1)
	}
}

// TraceReader reads the frames of a worker's traced links. Repeated FISUs and LSSUs give one record
// at once, and then one a second with the count. One goroutine of one process uses it at a time.
type TraceReader struct {
	drain
	block      *workerBlock
	lostBefore uint64
}

// TraceReader returns a reader that begins with the next frame.
func (p *Port) TraceReader(worker int) *TraceReader {
	b := &p.workerBlocks[worker]
	return &TraceReader{drain: newDrain(&b.trace, b.traced[:]), block: b, lostBefore: b.lost.Load()}
}

// Next returns the next frame, which is valid until the next call, or false if there is none yet.
func (r *TraceReader) Next() (Traced, bool) {
	for {
		record, found := r.next()
		if !found {
			return Traced{}, false
		}
		if b, le := record.Payload, binary.LittleEndian; len(b) >= traceHeader {
			return newTraced(le.Uint64(b), time.Duration(le.Uint64(b[8:])), Passage(record.Arg), le.Uint32(b[16:]), b[traceHeader:]), true
		}
	}
}

// Lost is how many records have found the ring full since the reader was made.
func (r *TraceReader) Lost() uint64 { return r.block.lost.Load() - r.lostBefore }

// drain reads a ring whose records need no confirming. It releases them a batch at a time.
type drain struct {
	ring    Reader
	at, end Position
}

// newDrain begins at the head.
func newDrain(shared *indices, data []byte) drain {
	head := Position(shared.head.Load()) &^ 7
	d := drain{ring: newReader(shared, data), at: head, end: head}
	d.ring.Release(head)
	return d
}

func (d *drain) next() (record Record, found bool) {
	if d.at == d.end || int(d.at-d.ring.Tail()) > d.ring.Size()/16 {
		d.ring.Release(d.at)
		if d.end = d.ring.Head(); d.at == d.end {
			return record, false
		}
	}
	record, d.at = d.ring.Read(d.at, d.end)
	return record, true
}
