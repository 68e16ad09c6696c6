package asp

import "encoding/binary"

// route is a traffic message's stream key, or management.
type route int64

const management route = -1

const (
	queueLimit  = 256 << 10
	entryHeader = 12 // route (8), length (4)
)

// queue is a batch of messages in one buffer. Goroutines swap whole batches, so a message costs one copy and no allocation.
type queue struct {
	data []byte
	read int
}

func (q *queue) empty() bool  { return q.read == len(q.data) }
func (q *queue) full() bool   { return len(q.data) >= queueLimit }
func (q *queue) reset() queue { return queue{data: q.data[:0]} }

func (q *queue) push(to route, message []byte) {
	q.data = binary.NativeEndian.AppendUint64(q.data, uint64(to))
	q.data = binary.NativeEndian.AppendUint32(q.data, uint32(len(message)))
	q.data = append(q.data, message...)
}

func (q *queue) pop() (route, []byte) {
	entry := q.data[q.read:]
	end := entryHeader + int(binary.NativeEndian.Uint32(entry[8:]))
	q.read += end
	return route(binary.NativeEndian.Uint64(entry)), entry[entryHeader:end:end]
}
