package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// account is one numbered flow. Each number must come once and in order, unless a fault excuses it.
type account struct {
	name       string
	sent, next atomic.Uint32
	// What was sent before these may be repeated, or lost.
	repeatsBelow, lossesBelow atomic.Uint32
	repeated, lost            atomic.Uint32
}

func (a *account) take() []byte {
	return binary.BigEndian.AppendUint32(make([]byte, 12), a.sent.Add(1)-1)
}

func (a *account) got(t *testing.T, payload []byte) {
	switch n, next := binary.BigEndian.Uint32(payload[12:]), a.next.Load(); {
	case n == next:
		a.next.Store(n + 1)
	case n < next && n < a.repeatsBelow.Load():
		a.repeated.Add(1)
	case n > next && n <= a.lossesBelow.Load():
		a.lost.Add(n - next)
		a.next.Store(n + 1)
	case !t.Failed():
		t.Errorf("%s: message %d came, want %d", a.name, n, next)
	}
}

// ledger is all the flows of a soak.
type ledger struct {
	t        *testing.T
	accounts []*account
	sending  atomic.Bool
	running  sync.WaitGroup
	ctx      context.Context
}

func newLedger(t *testing.T) *ledger {
	ctx, cancel := context.WithCancel(t.Context())
	l := &ledger{t: t, ctx: ctx}
	l.sending.Store(true)
	t.Cleanup(func() { cancel(); l.running.Wait() })
	return l
}

func (l *ledger) open(name string, n int) []*account {
	for i := range n {
		l.accounts = append(l.accounts, &account{name: fmt.Sprint(name, " ", i)})
	}
	return l.accounts[len(l.accounts)-n:]
}

// pace sends on each account in turn, with a bound on how far it is ahead of its receiver while nothing is excused.
func (l *ledger) pace(accounts []*account, send func(i int, payload []byte)) {
	l.running.Go(func() {
		tick := time.NewTicker(10 * time.Millisecond)
		defer tick.Stop()
		for ; l.ctx.Err() == nil; <-tick.C {
			for i, a := range accounts {
				if l.sending.Load() && (a.sent.Load()-a.next.Load() < 50 || a.lossesBelow.Load() > a.next.Load()) {
					send(i, a.take())
				}
			}
		}
	})
}

// goesOn waits until every flow has carried something that is sent from now on.
func (l *ledger) goesOn() {
	l.t.Helper()
	var marks []uint32
	for _, a := range l.accounts {
		marks = append(marks, a.sent.Load())
	}
	for i, a := range l.accounts {
		eventually(l.t, a.name+" goes on", func() bool { return l.t.Failed() || a.next.Load() > marks[i] })
	}
}

// excuse allows repeats on every flow, and losses on some, until a fault has been mended.
func (l *ledger) excuse(mayLose func(*account) bool, fault func()) {
	for _, a := range l.accounts {
		if a.repeatsBelow.Store(math.MaxUint32); mayLose(a) {
			a.lossesBelow.Store(math.MaxUint32)
		}
	}
	fault()
	l.goesOn()
	for _, a := range l.accounts {
		a.repeatsBelow.Store(a.next.Load())
		a.lossesBelow.Store(0)
	}
}

// settle stops sending, and waits for the rest.
func (l *ledger) settle() {
	l.sending.Store(false)
	var sent, lost, repeated uint32
	for _, a := range l.accounts {
		eventually(l.t, a.name+" has all arrived", func() bool { return l.t.Failed() || a.next.Load() == a.sent.Load() })
		sent, lost, repeated = sent+a.sent.Load(), lost+a.lost.Load(), repeated+a.repeated.Load()
	}
	l.t.Logf("%d messages on %d flows; in crashes, %d were lost and %d repeated", sent, len(l.accounts), lost, repeated)
}
