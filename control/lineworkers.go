package control

import (
	"slices"
	"time"

	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

func workerStatus(shared *port.Port) []manage.Worker {
	all := make([]manage.Worker, shared.Workers())
	for i := range all {
		all[i].CPU, all[i].Thread = shared.Worker(i).Place()
		all[i].Busy = uint64(shared.Worker(i).Busy().Microseconds())
	}
	return all
}

var transitBounds = [...]int{25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 100_000}

// transit has a sample for each batch that the workers hand over: how long the oldest thing in it took to be passed on.
type transit struct {
	counts [len(transitBounds) + 1]uint64
	sum    time.Duration
}

// observe takes the stamp of a batch that is now done. It comes from another process, so may be anything.
func (t *transit) observe(stamp time.Duration) {
	if took := port.Clock() - stamp; stamp > 0 && took >= 0 {
		bucket, _ := slices.BinarySearch(transitBounds[:], int(took.Microseconds()))
		t.counts[bucket]++
		t.sum += took
	}
}

func (t *transit) histogram() manage.Histogram {
	return manage.Histogram{Bounds: slices.Clone(transitBounds[:]), Counts: slices.Clone(t.counts[:]), Sum: uint64(t.sum.Microseconds())}
}
