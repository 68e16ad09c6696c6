package traffic

import (
	"math"
	"math/bits"
	"time"
)

// precision is the bits of a duration that a histogram keeps after the first, so it errs by under 2%.
const precision = 6

// Histogram counts durations.
type Histogram struct {
	counts [64 << precision]uint64
	total  uint64
	most   time.Duration
}

// Add counts one.
func (h *Histogram) Add(d time.Duration) {
	d = max(d, 0)
	shift := max(bits.Len64(uint64(d))-precision-1, 0)
	h.counts[shift<<precision+int(d>>shift)]++
	h.total++
	h.most = max(h.most, d)
}

// Quantile is the duration that a share of them do not exceed. It errs upward, and is exact at 1.
func (h *Histogram) Quantile(share float64) time.Duration {
	wanted, seen := uint64(math.Ceil(share*float64(h.total))), uint64(0)
	for i, n := range &h.counts {
		if seen += n; seen >= wanted {
			shift := max(i>>precision-1, 0)
			return min(time.Duration(i-shift<<precision+1)<<shift-1, h.most)
		}
	}
	return h.most
}
