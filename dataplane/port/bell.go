package port

import (
	"math/bits"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Bell tells a consumer which links have something for it, and wakes it if it
// sleeps. While the consumer is awake, ringing costs no system call.
//
// The consumer calls Arm, waits on FD if that succeeded, and then calls Disarm.
type Bell struct {
	armed *index
	beats *atomic.Uint64
	stamp *atomic.Uint64
	links []atomic.Uint64 // a bit for each slot
	words atomic.Int32    // how many of them this process has had a link in
	event *os.File        // an eventfd
	fd    int
}

// Ring marks a link, by its slot. Wake must follow, once for any number of rings.
func (b *Bell) Ring(link int) { b.links[link/64].Or(1 << (link % 64)) }

// Wake wakes the consumer if it sleeps.
func (b *Bell) Wake() {
	if b.armed.Load() != 0 && b.armed.Swap(0) != 0 {
		b.Interrupt()
	}
}

// Interrupt ends the wait on FD, whether or not the bell is armed.
func (b *Bell) Interrupt() {
	one := [8]byte{1}
	_, _ = unix.Write(b.fd, one[:]) // the counter cannot fill in centuries
}

// Take appends the slots of the marked links to dst, and clears their marks. The other
// process can mark any number below Size. See [Port.Positions].
func (b *Bell) Take(dst []int) []int {
	links := b.inUse()
	for i := range links {
		if links[i].Load() == 0 {
			continue
		}
		for word := links[i].Swap(0); word != 0; word &= word - 1 {
			dst = append(dst, i*64+bits.TrailingZeros64(word))
		}
	}
	return dst
}

// Size is the most links that Take can append. [Port.With] may raise it.
func (b *Bell) Size() int { return len(b.inUse()) * 64 }

func (b *Bell) inUse() []atomic.Uint64 { return b.links[:b.words.Load()] }

// cover makes Take look at so many slots at least.
func (b *Bell) cover(slots int) {
	for words := int32((slots + 63) / 64); ; {
		if was := b.words.Load(); was >= words || b.words.CompareAndSwap(was, words) {
			return
		}
	}
}

// Beat counts a turn of the consumer.
func (b *Bell) Beat() { b.beats.Add(1) }

// Beats is that count. A consumer that is alive changes it soon after Interrupt.
func (b *Bell) Beats() uint64 { return b.beats.Load() }

// Arm asks to be woken. It reports false if a link is marked already, and the consumer must not sleep.
func (b *Bell) Arm() bool {
	b.armed.Store(1)
	if b.marked() {
		b.armed.Store(0)
		return false
	}
	return true
}

func (b *Bell) marked() bool {
	links := b.inUse()
	for i := range links {
		if links[i].Load() != 0 {
			return true
		}
	}
	return false
}

// Disarm ends the wait.
func (b *Bell) Disarm() { b.armed.Store(0) }

// FD is the descriptor to wait on, with edge-triggered epoll. It is never read,
// which saves a system call for each wake-up.
func (b *Bell) FD() int { return b.fd }
