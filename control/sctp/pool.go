package sctp

import "math/bits"

// chunk is a DATA chunk that an association keeps, to send or to deliver.
type chunk struct {
	tlv        // as on the wire
	next, prev *chunk

	// For one that is being sent:
	path          *path // where it last went
	state         chunkState
	misses        uint8
	retransmitted bool
	fastUsed      bool // it has had its one fast retransmission
}

const (
	smallestClass = 7 // 128 bytes
	// poolLimit is the most bytes that a pool keeps idle. The collector takes the rest.
	poolLimit = 8 << 20
)

// pool holds the buffers of all an endpoint's associations, so that one that is
// idle has none, and one that is busy allocates none.
type pool struct {
	free [17 - smallestClass]*chunk
	idle int
}

func sizeClass(size int) int { return max(bits.Len(uint(size-1)), smallestClass) - smallestClass }

// get returns an empty chunk with room for size bytes.
func (p *pool) get(size int) *chunk {
	class := sizeClass(size)
	c := p.free[class]
	if c == nil {
		return &chunk{tlv: make(tlv, 0, 1<<(class+smallestClass))}
	}
	p.free[class], c.next = c.next, nil
	p.idle -= cap(c.tlv)
	return c
}

func (p *pool) put(c *chunk) {
	if p.idle >= poolLimit {
		return
	}
	class := sizeClass(cap(c.tlv))
	*c = chunk{tlv: c.tlv[:0], next: p.free[class]}
	p.free[class] = c
	p.idle += cap(c.tlv)
}

func (p *pool) putAll(c *chunk) {
	for c != nil {
		next := c.next
		p.put(c)
		c = next
	}
}

func (p *pool) copyOf(wire []byte) *chunk {
	c := p.get(len(wire))
	c.tlv = append(c.tlv, wire...)
	return c
}
