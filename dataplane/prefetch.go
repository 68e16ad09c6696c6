package dataplane

import (
	"github.com/spangate/spangate/dataplane/internal/cache"
)

const (
	// crowd is the number of links from which a worker's state does not stay in its CPU's own cache.
	crowd = 1024
	// How many links ahead a link's own state is fetched, and then the records that this points to.
	stateAhead, recordsAhead = 4, 2
)

// footprint is where the state lies that a link's turn with a PDU touches.
type footprint [8]cache.Range

func (l *link) footprint() (f footprint) {
	f[0] = cache.Of(l)
	if l.octets != nil {
		f[1], f[2] = cache.Of(l.decoder), cache.Buffer(l.decoder, cache.Line)
		f[3], f[4] = cache.Of(l.encoder), cache.Buffer(l.encoder, 2*cache.Line)
	}
	if s, is := l.layer2.(*ss7); is {
		f[5], f[6], f[7] = cache.Of(s), cache.At(s.mtp2, 4*cache.Line), cache.Buffer(s.mtp2, 3*cache.Line/2)
	}
	return f
}

// fetchFirst begins to fetch the span's first links.
func (s *span) fetchFirst() {
	for i := range min(stateAhead, len(s.footprints)) {
		cache.Fetch(s.footprints[i][:])
	}
}

// fetchAfter begins to fetch the links that follow link i.
func (s *span) fetchAfter(i int) {
	if at := i + stateAhead; at < len(s.footprints) {
		cache.Fetch(s.footprints[at][:])
	}
	if at := i + recordsAhead; at < len(s.links) {
		l := s.links[at]
		l.rings.Prefetch(&l.tape, l.called, l.cursor)
	}
}
