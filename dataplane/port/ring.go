package port

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/spangate/spangate/lapd"
)

// Position counts the bytes that have gone through a ring. It wraps, so
// positions are compared only for equality, or by their difference.
type Position uint32

const (
	cacheLine  = 64
	headerSize = 8 // length (2), kind, argument, SAPI, TEI, value (2)
	// skip fills the end of the ring when the next record would not fit there whole.
	skip Kind = 0xff
)

// index is one end of a ring, alone on its cache line.
type index struct {
	atomic.Uint32
	_ [cacheLine - 4]byte
}

type indices struct {
	head index // written by the producer: the end of what is published
	tail index // written by the consumer: the start of what it still needs
}

func recordSize(payload int) Position { return Position(headerSize+payload+7) &^ 7 }

// Writer is the producer's end of a ring. One goroutine of one process uses it.
type Writer struct {
	shared     *indices
	data       []byte   // a power of two long
	head, tail Position // head runs ahead of the shared one until Publish; tail lags
}

func newWriter(shared *indices, data []byte) Writer {
	return Writer{shared: shared, data: data,
		head: Position(shared.head.Load()) &^ 7, tail: Position(shared.tail.Load())}
}

// Size is the capacity of the ring, in bytes. A record takes 8 and its payload, rounded up to a multiple of 8.
func (w *Writer) Size() int { return len(w.data) }

// Head is the position of the next record.
func (w *Writer) Head() Position { return w.head }

// Tail is the position up to which the consumer has released the ring.
func (w *Writer) Tail() Position {
	w.tail = Position(w.shared.tail.Load())
	return w.tail
}

// Room reports whether n bytes are free.
func (w *Writer) Room(n int) bool {
	most := int64(len(w.data) - n)
	return int64(w.head-w.tail) <= most || int64(w.head-w.Tail()) <= most
}

// Push adds a record if that leaves spare bytes free, and reports whether it
// did. The consumer sees it after Publish.
func (w *Writer) Push(r Record, spare int) bool {
	size := recordSize(len(r.Payload))
	at := w.head & Position(len(w.data)-1)
	var gap Position
	if rest := Position(len(w.data)) - at; rest < size {
		gap = rest
	}
	if len(r.Payload) > MaxPayload || !w.Room(int(gap+size)+spare) {
		return false
	}
	if gap != 0 {
		w.data[at+2], at = byte(skip), 0
	}
	binary.LittleEndian.PutUint64(w.data[at:],
		uint64(len(r.Payload))|uint64(r.Kind)<<16|uint64(r.Arg)<<24|uint64(r.DLCI.SAPI)<<32|uint64(r.DLCI.TEI)<<40|uint64(r.Value)<<48)
	copy(w.data[at+headerSize:], r.Payload)
	w.head += gap + size
	return true
}

// Publish shows the consumer every record pushed.
func (w *Writer) Publish() { release32(&w.shared.head.Uint32, uint32(w.head)) }

// Reader is the consumer's end of a ring. Reading and releasing are separate, so
// a record stays in the ring, and outlives its reader, until it is confirmed.
// One goroutine of one process uses it.
type Reader struct {
	shared *indices
	data   []byte
	tail   Position
}

func newReader(shared *indices, data []byte) Reader {
	return Reader{shared: shared, data: data, tail: Position(shared.tail.Load()) &^ 7}
}

// Head is the end of the published records. Whatever the other process has
// written there, the result lies within one ring's length of Tail.
func (r *Reader) Head() Position {
	head := Position(r.shared.head.Load()) &^ 7
	if head-r.tail > Position(len(r.data)) {
		return r.tail
	}
	return head
}

// Tail is the position of the oldest record not yet released.
func (r *Reader) Tail() Position { return r.tail }

// Read returns the record at a position before end, and the position after it.
// Its payload is valid until it is released. A record that does not lie within
// the ring and before end is returned as Invalid, with end as what follows.
func (r *Reader) Read(at, end Position) (rec Record, next Position) {
	offset := int(at&^7) & (len(r.data) - 1)
	header := binary.LittleEndian.Uint64(r.data[offset:])
	next = at
	if Kind(header>>16) == skip {
		next += Position(len(r.data) - offset)
		offset, header = 0, binary.LittleEndian.Uint64(r.data)
	}
	length := int(uint16(header))
	next += recordSize(length)
	from, to := offset+headerSize, offset+headerSize+length
	if length > MaxPayload || to > len(r.data) || next-at > end-at {
		return Record{}, end
	}
	rec = Record{Kind: Kind(header >> 16), Arg: uint8(header >> 24), Value: uint16(header >> 48), Payload: r.data[from:to:to]}
	rec.DLCI.SAPI, rec.DLCI.TEI = lapd.SAPI(header>>32), lapd.TEI(header>>40)
	return rec, next
}

// Size is as [Writer.Size].
func (r *Reader) Size() int { return len(r.data) }

// Void changes the kind of the record that Read would return to [Void].
func (r *Reader) Void(at Position) {
	offset := int(at&^7) & (len(r.data) - 1)
	if Kind(r.data[offset+2]) == skip {
		offset = 0
	}
	r.data[offset+2] = byte(Void)
}

// Release gives everything before a position back to the producer.
func (r *Reader) Release(to Position) {
	r.tail = to
	release32(&r.shared.tail.Uint32, uint32(to))
}
