package dahdi

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// keepEvery is how often a span that cannot be used is tried, and a working one's slips are read.
const keepEvery = time.Second

// The session passes between the keeper and the worker. Each moves it on only from its own states.
const (
	withKeeper uint32 = iota
	offered           // to the worker, attached or with a fault
	withWorker
)

// keeper does, on a goroutine of its own, whatever may sleep.
type keeper struct {
	session
	holder atomic.Uint32
	// busy keeps the keeper's steps apart from changes. The worker never takes it.
	busy sync.Mutex

	slips     atomic.Uint64
	cardSlips uint32 // the card's count when it was last read
	procPath  path
	page      [1024]byte // the start of that file, which has the span's counters

	stop, stopped chan struct{}
}

func (k *keeper) run() {
	defer close(k.stopped)
	tick := time.NewTicker(keepEvery)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			k.step()
		case <-k.stop:
			return
		}
	}
}

// working reports that the span is open, and will not be opened anew before busy is let go.
func (k *keeper) working() bool { return k.control != closed && k.holder.Load() != withKeeper }

func (k *keeper) step() {
	k.busy.Lock()
	defer k.busy.Unlock()
	switch k.holder.Load() {
	case withKeeper:
		if k.attach(); !k.fault.failed() {
			k.cardSlips, _ = k.readSlips()
		}
		k.holder.Store(offered)
	case withWorker:
		if slips, ok := k.readSlips(); ok {
			k.slips.Add(growth(&k.cardSlips, slips))
		}
	}
}

// readSlips goes to /proc, as no ioctl gives them.
func (k *keeper) readSlips() (slips uint32, ok bool) {
	fd, errno := k.sys.open(k.procPath, unix.O_RDONLY)
	if errno != 0 {
		return 0, false
	}
	defer k.sys.close(fd)
	n, errno := k.sys.read(fd, k.page[:])
	if errno != 0 {
		return 0, false
	}
	return parseSlips(k.page[:n]), true
}

// parseSlips finds a line that is left out while the count is zero.
func parseSlips(page []byte) (slips uint32) {
	_, rest, _ := bytes.Cut(page, []byte("\tTiming slips: "))
	for _, digit := range rest {
		if digit < '0' || digit > '9' {
			break
		}
		slips = slips*10 + uint32(digit-'0')
	}
	return slips
}

// growth follows one of the card's counters, which dahdi_maint can reset.
func growth(was *uint32, is uint32) uint64 {
	grown := is - *was
	if is < *was {
		grown = is
	}
	*was = is
	return uint64(grown)
}
