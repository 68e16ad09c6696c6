package port

import (
	"sync/atomic"
	"time"
)

// workerBlock is a worker's part of the shared memory. Its trace ring takes memory only once it is used.
type workerBlock struct {
	busy        atomic.Int64
	lost        atomic.Uint64 // trace records
	cpu, thread atomic.Int32
	_           [cacheLine - 24]byte
	trace       indices
	traced      [traceRingSize]byte
}

// Workers is how many workers the port has.
func (p *Port) Workers() int { return len(p.workers) }

// WorkerStatus is where a worker runs, and how hard. Any process may use it.
type WorkerStatus struct{ block *workerBlock }

// Worker returns the status of a worker.
func (p *Port) Worker(worker int) WorkerStatus { return WorkerStatus{&p.workerBlocks[worker]} }

// Place is the worker's CPU, or -1 if it has none of its own, and the id of its thread.
func (s WorkerStatus) Place() (cpu, thread int) {
	return int(s.block.cpu.Load()), int(s.block.thread.Load())
}

// SetPlace is for the worker.
func (s WorkerStatus) SetPlace(cpu, thread int) {
	s.block.cpu.Store(int32(cpu))
	s.block.thread.Store(int32(thread))
}

// Busy is the time that the worker has spent on its devices.
func (s WorkerStatus) Busy() time.Duration { return time.Duration(s.block.busy.Load()) }

// AddBusy is for the worker.
func (s WorkerStatus) AddBusy(d time.Duration) { s.block.busy.Add(int64(d)) }

// Stamp leaves a reading of [Clock] for the consumer, unless an earlier one still waits.
func (b *Bell) Stamp(at time.Duration) {
	if b.stamp.Load() == 0 {
		b.stamp.CompareAndSwap(0, uint64(at))
	}
}

// TakeStamp returns that reading, or 0. It belongs after Take, or a stamp could outstay its marks.
func (b *Bell) TakeStamp() time.Duration {
	if b.stamp.Load() == 0 {
		return 0
	}
	return time.Duration(b.stamp.Swap(0))
}
