package asp

import "encoding/binary"

const (
	queueLimit  = 256 << 10
	entryHeader = 16 // label (8), key (4), length (4)
)

// queue is a run of messages in one buffer, so that a message costs one copy and no allocation.
type queue struct {
	data []byte
	read int
}

// entry is a message of a queue. Its label is what the queue's user says it is.
type entry []byte

func (e entry) label() uint64     { return binary.NativeEndian.Uint64(e) }
func (e entry) setLabel(l uint64) { binary.NativeEndian.PutUint64(e, l) }
func (e entry) key() uint32       { return binary.NativeEndian.Uint32(e[8:]) }
func (e entry) message() []byte   { return e[entryHeader:] }

func (q *queue) empty() bool { return q.read == len(q.data) }
func (q *queue) full() bool  { return len(q.data)-q.read >= queueLimit }
func (q *queue) clear()      { q.data, q.read = q.data[:0], 0 }

func (q *queue) push(label uint64, key uint32, message []byte) {
	q.data = binary.NativeEndian.AppendUint64(q.data, label)
	q.data = binary.NativeEndian.AppendUint32(binary.NativeEndian.AppendUint32(q.data, key), uint32(len(message)))
	q.data = append(q.data, message...)
}

func (q *queue) at(offset int) entry {
	end := offset + entryHeader + int(binary.NativeEndian.Uint32(q.data[offset+12:]))
	return entry(q.data[offset:end:end])
}

func (q *queue) pop() entry {
	e := q.at(q.read)
	q.read += len(e)
	return e
}

// outbox keeps traffic until the transport has confirmed it. An entry that has been sent is labelled with its mark.
type outbox struct {
	queue
	sent int // from read to here, entries are on their way
}

func (o *outbox) waiting() int { return len(o.data) - o.sent }

func (o *outbox) settle(confirmed uint64) {
	for o.read < o.sent && o.at(o.read).label() <= confirmed {
		o.pop()
	}
	if o.read > len(o.data)/2 {
		o.data = o.data[:copy(o.data, o.data[o.read:])]
		o.sent, o.read = o.sent-o.read, 0
	}
}
