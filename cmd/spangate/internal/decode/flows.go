package decode

import (
	"container/list"
	"net/netip"
	"slices"
	"unsafe"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
)

// The limits of reassembly. Beyond the first two, the flow that has been quiet longest is forgotten.
const (
	maxFlows = 16384
	maxHeld  = 32 << 20 // bytes, of all flows

	maxPieces    = 1024 // that wait in one flow
	maxPileBytes = 1 << 20
)

// path is one direction between two transport addresses.
type path struct {
	src, dst         netip.Addr
	srcPort, dstPort uint16
}

func (p path) reverse() path { return path{p.dst, p.src, p.dstPort, p.srcPort} }

type flowKind uint8

const (
	sctpFlow flowKind = iota
	tunnelFlow
	tcpFlow
	exportedFlow
	lineFlow // id is the interface, the link type and the link's number
	ipFragments
	dataFragments  // id is the verification tag
	iDataFragments // and the stream, the U bit and the message identifier
)

type flowKey struct {
	path
	kind flowKind
	id   [3]uint32
}

// flow is all that is remembered from one packet to the next. Each kind uses its own part.
type flow struct {
	key  flowKey
	use  *list.Element
	size int // as last counted

	variant    *describe.Detector // shared with the other direction
	text, json string             // where its messages are, as printed
	line       line
	stream     stream
	pile       pile
}

// flowTable bounds what is remembered.
type flowTable struct {
	flows     map[flowKey]*flow
	byUse     list.List // the latest first
	recent    [2]*flow
	held      int
	abandoned incidents
}

// get returns a flow, which stays until the next trim.
func (t *flowTable) get(key flowKey) *flow {
	// A line's two directions, or one association's, mostly take turns.
	for _, f := range t.recent {
		if f != nil && f.key.id == key.id && f.key.srcPort == key.srcPort && f.key == key {
			t.byUse.MoveToFront(f.use)
			return f
		}
	}
	f := t.flows[key]
	if f == nil {
		f = &flow{key: key}
		f.use, t.flows[key] = t.byUse.PushFront(f), f
	}
	t.byUse.MoveToFront(f.use)
	t.recent = [2]*flow{f, t.recent[0]}
	return f
}

// count follows a change in what a flow holds.
func (t *flowTable) count(f *flow) {
	size := f.pile.bytes + cap(f.pile.pieces)*int(unsafe.Sizeof(piece{})) + cap(f.stream.partial) + len(f.text) + len(f.json) + len(f.line.name)
	t.held, f.size = t.held+size-f.size, size
}

func (t *flowTable) trim() {
	for len(t.flows) > maxFlows || t.held > maxHeld {
		t.remove(t.oldest())
	}
}

func (t *flowTable) oldest() *flow {
	if e := t.byUse.Back(); e != nil {
		return e.Value.(*flow)
	}
	return nil
}

func (t *flowTable) remove(f *flow) {
	t.abandon(f, len(f.pile.pieces))
	if len(f.stream.partial) > 0 && !f.stream.hunting {
		t.abandoned.addAt(f.stream.latest)
	}
	t.held, t.recent = t.held-f.size, [2]*flow{}
	t.byUse.Remove(f.use)
	delete(t.flows, f.key)
}

// abandon drops a flow's first pieces.
func (t *flowTable) abandon(f *flow, n int) {
	for _, p := range f.pile.pieces[:n] {
		t.abandoned.addAt(p.from.number)
	}
	f.pile.remove(0, n)
}

// release follows the use or the loss of some fragments.
func (t *flowTable) release(f *flow) {
	for f.pile.full() {
		t.abandon(f, 1)
	}
	if t.count(f); len(f.pile.pieces) == 0 {
		t.remove(f)
	}
}

// piece is a fragment or a segment that waits for others.
type piece struct {
	at          uint32 // an offset or a sequence number, which may wrap
	first, last bool
	ppid        uint32
	from        origin
	data        []byte
}

// pile is pieces in order.
type pile struct {
	pieces []piece
	bytes  int
}

// insert copies a piece in, and returns its index. Of two at one place it keeps the later, unless that is shorter.
func (p *pile) insert(n piece) int {
	i, found := slices.BinarySearchFunc(p.pieces, n.at, func(p piece, at uint32) int { return int(int32(p.at - at)) })
	if found {
		if len(n.data) < len(p.pieces[i].data) {
			return i
		}
		p.remove(i, i+1)
	}
	n.data = slices.Clone(n.data)
	p.pieces, p.bytes = slices.Insert(p.pieces, i, n), p.bytes+cap(n.data)
	return i
}

func (p *pile) remove(from, to int) {
	for _, gone := range p.pieces[from:to] {
		p.bytes -= cap(gone.data)
	}
	p.pieces = slices.Delete(p.pieces, from, to)
}

func (p *pile) full() bool { return len(p.pieces) > maxPieces || p.bytes > maxPileBytes }
