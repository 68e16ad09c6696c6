package lapd

// queue is a ring of octet strings, in slots that are allocated once.
type queue struct {
	slots     [][]byte
	head, len int
}

func newQueue(slots, size int) queue {
	q, store := queue{slots: make([][]byte, slots)}, make([]byte, slots*size)
	for i := range q.slots {
		q.slots[i] = store[i*size : i*size : (i+1)*size]
	}
	return q
}

// push copies header and body into one slot, and is false if none is free.
func (q *queue) push(header, body []byte) bool {
	if q.len == len(q.slots) {
		return false
	}
	slot := &q.slots[(q.head+q.len)%len(q.slots)]
	*slot = append(append((*slot)[:0], header...), body...)
	q.len++
	return true
}

// at returns the entry that is i places behind the oldest.
func (q *queue) at(i int) []byte { return q.slots[(q.head+i)%len(q.slots)] }

// drop forgets the n oldest entries.
func (q *queue) drop(n int) {
	q.head = (q.head + n) % len(q.slots)
	q.len -= n
}

// discard empties the queue and says how many entries it had.
func (q *queue) discard() uint64 {
	n := q.len
	q.drop(n)
	return uint64(n)
}

// discardIf drops the entries that match, keeps the order of the others, and says how many it dropped.
func (q *queue) discardIf(matches func([]byte) bool) uint64 {
	kept := 0
	for i := range q.len {
		if from, to := (q.head+i)%len(q.slots), (q.head+kept)%len(q.slots); !matches(q.slots[from]) {
			q.slots[from], q.slots[to] = q.slots[to], q.slots[from]
			kept++
		}
	}
	dropped := q.len - kept
	q.len = kept
	return uint64(dropped)
}
