package m2pa

import "time"

// The size of a link's buffer in each direction.
const (
	queueMessages = 8192
	queueBytes    = 1 << 20
)

// queue is a bounded queue of MSUs. Each is in one piece, so the last may run past the end of the ring.
type queue struct {
	entries    []entry
	bytes      []byte
	first, len int
	end, used  int // in the ring of bytes
}

type entry struct {
	sent     time.Duration // of one that has been transmitted
	fsn      sequence      // of one that has been received
	offset   uint32
	size     uint16
	priority uint8
}

func (q *queue) at(i int) *entry { return &q.entries[(q.first+i)%queueMessages] }

func (q *queue) msu(e *entry) []byte { return q.bytes[e.offset:][:e.size:e.size] }

// push returns nil if there is no room. The memory is taken at first use, as many links never queue what they receive.
func (q *queue) push(msu []byte, priority uint8) *entry {
	if q.len == queueMessages || q.used+len(msu) > queueBytes {
		return nil
	}
	if q.entries == nil {
		q.entries, q.bytes = make([]entry, queueMessages), make([]byte, queueBytes+MaxMSU)
	}
	e := q.at(q.len)
	*e = entry{offset: uint32(q.end), size: uint16(len(msu)), priority: priority}
	copy(q.bytes[q.end:], msu)
	q.len, q.end, q.used = q.len+1, (q.end+len(msu))%queueBytes, q.used+len(msu)
	return e
}

// drop takes n from the front.
func (q *queue) drop(n int) {
	for i := range n {
		q.used -= int(q.at(i).size)
	}
	if q.first, q.len = (q.first+n)%queueMessages, q.len-n; q.len == 0 {
		q.first, q.end = 0, 0 // so that a link which keeps up touches few pages
	}
}

// percent is the occupancy, by whichever limit is nearer.
func (q *queue) percent() int { return max(q.len*100/queueMessages, q.used*100/queueBytes) }
