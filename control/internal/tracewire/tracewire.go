// Package tracewire is the stream of a trace: records, each a header and data.
package tracewire

import (
	"bufio"
	"encoding/binary"
	"io"
)

// Flags says what a record is.
type Flags uint8

// The flags.
const (
	Sent Flags = 1 << iota
	Damaged
	Lost    // Count records were
	Defines // Data is the source of this number, in JSON. Those of higher numbers are forgotten.
)

// Header is that of a record.
type Header struct {
	Time   int64 // in nanoseconds since 1970
	Count  uint64
	Source uint32
	Stream uint16
	Flags  Flags
}

const (
	headerSize = 27
	maxData    = 1 << 17
)

// Append appends a record.
func Append(dst []byte, h Header, data []byte) []byte {
	le := binary.LittleEndian
	dst = le.AppendUint32(le.AppendUint64(le.AppendUint64(dst, uint64(h.Time)), h.Count), h.Source)
	dst = le.AppendUint32(append(le.AppendUint16(dst, h.Stream), byte(h.Flags)), uint32(len(data)))
	return append(dst, data...)
}

// Reader reads records.
type Reader struct {
	in   *bufio.Reader
	data [maxData]byte
}

// NewReader returns a reader of a stream.
func NewReader(in io.Reader) *Reader { return &Reader{in: bufio.NewReaderSize(in, 64<<10)} }

// Idle reports whether all that has been read has been returned.
func (r *Reader) Idle() bool { return r.in.Buffered() == 0 }

// Next returns a record, whose data is valid until the next.
func (r *Reader) Next() (h Header, data []byte, err error) {
	b, le := r.data[:headerSize], binary.LittleEndian
	if _, err := io.ReadFull(r.in, b); err != nil {
		return h, nil, err
	}
	h = Header{int64(le.Uint64(b)), le.Uint64(b[8:]), le.Uint32(b[16:]), le.Uint16(b[20:]), Flags(b[22])}
	size := le.Uint32(b[23:])
	if size > maxData {
		return h, nil, io.ErrUnexpectedEOF
	}
	_, err = io.ReadFull(r.in, r.data[:size])
	return h, r.data[:size], err
}
