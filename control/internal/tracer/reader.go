package tracer

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spangate/spangate/control/internal/tracewire"
	"github.com/spangate/spangate/control/manage"
)

// The most that waits for a reader, and the most sources that it is told of before their numbers are used again.
const (
	maxOctets  = 4 << 20
	maxRecords = 1 << 15
	maxSources = 1 << 15
)

// reader is one caller's trace.
type reader struct {
	names  []string
	wanted atomic.Pointer[map[string]bool]
	lost   atomic.Uint64

	mu      sync.Mutex
	waiting batch
}

type batch struct {
	records []record
	octets  []byte
}

type record struct {
	tracewire.Header
	source    manage.Source
	from, end int
}

func (r *reader) wants(name string) bool {
	wanted := r.wanted.Load()
	return len(r.names) == 0 || wanted != nil && (*wanted)[name]
}

func (r *reader) add(h tracewire.Header, source *manage.Source, data []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := &r.waiting
	if len(b.records) == maxRecords || len(b.octets)+len(data) > maxOctets {
		r.lost.Add(1)
		return
	}
	b.records, b.octets = append(b.records, record{h, *source, len(b.octets), len(b.octets) + len(data)}), append(b.octets, data...)
}

// Serve streams a trace of some names, until the caller goes.
func (t *Tracer) Serve(w http.ResponseWriter, request *http.Request, names []string) {
	r := &reader{names: names}
	if !t.join(r) {
		http.Error(w, fmt.Sprintf("%d traces are running, which is the most", maxReaders), http.StatusServiceUnavailable)
		return
	}
	defer t.leave(r)
	out := http.NewResponseController(w)
	w.Header().Set("Content-Type", "application/octet-stream")
	if errors.Join(out.SetWriteDeadline(time.Time{}), out.Flush()) != nil {
		return
	}
	tick := time.NewTicker(period)
	defer tick.Stop()
	var (
		taken   batch
		encoded []byte
		numbers = map[manage.Source]uint32{}
	)
	for ; request.Context().Err() == nil; <-tick.C {
		t.collect()
		r.mu.Lock()
		taken, r.waiting = r.waiting, batch{taken.records[:0], taken.octets[:0]}
		r.mu.Unlock()
		encoded = taken.append(encoded[:0], numbers)
		if lost := r.lost.Swap(0); lost > 0 {
			encoded = tracewire.Append(encoded, tracewire.Header{Time: time.Now().UnixNano(), Count: lost, Flags: tracewire.Lost}, nil)
		}
		if len(encoded) == 0 {
			continue
		}
		if _, err := w.Write(encoded); err != nil || out.Flush() != nil {
			return
		}
	}
}

// append puts the frames, which come late, in their place among the messages.
func (b *batch) append(dst []byte, numbers map[manage.Source]uint32) []byte {
	order := make([]*record, len(b.records))
	for i := range order {
		order[i] = &b.records[i]
	}
	slices.SortStableFunc(order, func(a, b *record) int { return cmp.Compare(a.Time, b.Time) })
	for _, r := range order {
		var known bool
		if r.Source, known = numbers[r.source]; !known {
			if len(numbers) == maxSources {
				clear(numbers)
			}
			r.Source, numbers[r.source] = uint32(len(numbers)), uint32(len(numbers))
			described, _ := json.Marshal(r.source) // it has no field that can fail
			dst = tracewire.Append(dst, tracewire.Header{Source: r.Source, Flags: tracewire.Defines}, described)
		}
		dst = tracewire.Append(dst, r.Header, b.octets[r.from:r.end])
	}
	return dst
}
