package lines

import (
	"runtime/debug"
	"runtime/metrics"
)

// spareGarbage is how much changes may leave behind, beyond as much as is in use.
const spareGarbage = 16 << 20

// heap stands in for the collector's own pacing. The workers allocate nothing,
// so its periodic run could only interrupt a line. Only changes leave garbage.
type heap struct{ limit uint64 }

func takeHeap() *heap {
	debug.SetGCPercent(-1)
	h := new(heap)
	h.tidy()
	return h
}

// tidy collects if enough has piled up. A nil heap is the runtime's business.
func (h *heap) tidy() {
	if h != nil && heapSize() >= h.limit {
		debug.FreeOSMemory()
		h.limit = 2*heapSize() + spareGarbage
	}
}

func heapSize() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
