package port

import "github.com/spangate/spangate/dataplane/internal/cache"

// The methods here begin to bring into the cache what a link's next use will touch, and change nothing.
// They are for a loop over many links to call a few links ahead.

// usualRecord is about the size of one with an ISUP message.
const usualRecord = cache.Line

func (w *Writer) next() cache.Range {
	return cache.At(&w.data[int(w.head)&(len(w.data)-1)], usualRecord)
}

func (r *Reader) at(p Position) cache.Range {
	return cache.At(&r.data[int(p)&(len(r.data)-1)], usualRecord)
}

// Prefetch is for a turn with PDUs. If the control plane has rung, it includes the record of Down at a position.
func (l *LineSide) Prefetch(t *Tape, rung bool, down Position) {
	b, tape := l.block, &t.data[min(int(t.at), len(t.data)-1)]
	cache.Own([]cache.Range{cache.Of(&b.up.head), cache.Of(&b.state), cache.Of(&b.down.tail), l.Up.next(), cache.At(tape, 2*usualRecord)})
	if rung {
		cache.Fetch([]cache.Range{cache.Of(&b.down.head), cache.Of(&b.commands.head), l.Down.at(down)})
	}
	if tail := l.Down.tail; tail != down {
		cache.Fetch([]cache.Range{l.Down.at(tail)})
	}
}

// Prefetch is for reading the record at a position.
func (r *Reader) Prefetch(p Position) {
	cache.Fetch([]cache.Range{cache.Of(&r.shared.head), r.at(p)})
}
