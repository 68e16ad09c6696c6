package mtp2

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// end is one terminal of a simulated link. It sends numbered MSUs, and checks those of the other.
type end struct {
	*Link
	t               *rapid.T
	sent, received  uint32
	full, accepting bool     // the two kinds of congestion
	line            [][]byte // units on their way to this end; nil is a damaged one
	last            []byte
}

func (e *end) Deliver(msu []byte, _ Priority) bool {
	if e.full {
		return false
	}
	if n := binary.BigEndian.Uint32(msu); n != e.received {
		e.t.Fatalf("got MSU %d, want %d", n, e.received)
	}
	e.received++
	return true
}

func (e *end) Indicate(event Event, cause Cause) {
	if event == LinkOutOfService {
		e.t.Fatalf("the link failed: %v", cause)
	}
}

func (e *end) receive(now time.Duration) {
	su := e.line[0]
	e.line = e.line[1:]
	switch {
	case su == nil:
		e.Errored()
	case len(su) <= 5 && bytes.Equal(su, e.last):
		e.Repeat(now, su, 1)
	default:
		e.Receive(now, su)
	}
	e.last = su
}

// Errors below the SUERM's limit, busy spells and outages at either end lose, repeat and reorder nothing.
func TestEveryMSUArrivesOnceAndInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		delay := rapid.IntRange(1, 150).Draw(t, "delay")
		load := rapid.Float64Range(0.01, 1).Draw(t, "load")
		cfg := ITU()
		cfg.PCR, cfg.N1, cfg.T7 = rapid.Bool().Draw(t, "pcr"), rapid.IntRange(40, 127).Draw(t, "n1"), 3*time.Second
		cfg.Extended = rapid.Bool().Draw(t, "extended")
		var ends [2]*end
		for i := range ends {
			e := &end{t: t, line: make([][]byte, delay)}
			e.Link, _ = New(cfg, e)
			e.SetEmergency(0, true)
			e.Start(0)
			ends[i] = e
		}
		const aligning, trouble, calm = 1500, 6000, 5000
		for step := range aligning + trouble + calm {
			now := time.Duration(step) * time.Millisecond
			troubled := step >= aligning && step < aligning+trouble
			for i, e := range ends {
				if local, _ := e.Outage(); local && random.IntN(100) == 0 || troubled && random.IntN(2000) == 0 {
					e.SetOutage(now, !local)
				}
				if e.full && random.IntN(100) == 0 || troubled && random.IntN(1000) == 0 {
					if e.full = !e.full; !e.full {
						e.SetBusy(now, NotBusy)
					}
				}
				if e.accepting && random.IntN(100) == 0 || troubled && random.IntN(1000) == 0 {
					if e.accepting = !e.accepting; e.accepting {
						e.SetBusy(now, BusyAccept)
					} else {
						e.SetBusy(now, NotBusy)
					}
				}
				if troubled && e.Held() < 127 && random.Float64() < load && e.Send(binary.BigEndian.AppendUint32(nil, e.sent), 0) == nil {
					e.sent++
				}
				e.receive(now)
				e.Tick(now)
				su, _ := e.Transmit(now, nil)
				if troubled && random.IntN(400) == 0 {
					su = nil
				}
				ends[1-i].line = append(ends[1-i].line, su)
			}
		}
		for i, e := range ends {
			if far := ends[1-i]; e.sent == 0 || far.received != e.sent || e.Held() != 0 {
				t.Fatalf("end %d sent %d and holds %d; the other received %d", i, e.sent, e.Held(), far.received)
			}
		}
	})
}

// FuzzLink gives two links the same units and orders, one through Receive alone and one
// through Repeat too. They must stay alike, and every unit sent must be well formed.
func FuzzLink(f *testing.F) {
	f.Add(unhex(f, "06ff8003850102 03ff8000 03ff8000 e0 e1 03808000 04ffff0104 e3 e4 03ffff00"), false)
	f.Add(unhex(f, "e0 e0 04ffff0104 e8 e0 0380ff00 e1 e9 ea"), true)
	f.Fuzz(func(t *testing.T, input []byte, pcr bool) {
		cfg := ITU()
		cfg.PCR, cfg.N2 = pcr, 10
		plain, quick := newScript(t, cfg), newScript(t, cfg)
		plain.up()
		quick.up()
		for len(input) > 0 {
			op := int(input[0])
			input = input[1:]
			if op >= 0xe0 {
				order(plain, op)
				order(quick, op)
			} else {
				su := input[:min(op%16, len(input))]
				input = input[len(su):]
				copies := 1 + op/16*20
				times(copies, func() { plain.Receive(plain.now, su) })
				quick.Repeat(quick.now, su, copies)
			}
			a, _ := plain.Transmit(plain.now, nil)
			b, _ := quick.Transmit(quick.now, nil)
			if _, ok := cfg.Inspect(a); !ok || !bytes.Equal(a, b) || plain.erm.errors != quick.erm.errors {
				t.Fatalf("sent %x and %x, with %d and %d errors", a, b, plain.erm.errors, quick.erm.errors)
			}
		}
	})
}

func order(s *script, op int) {
	switch op % 16 {
	case 0:
		_ = s.Send([]byte{0x85, 1, 2}, 0)
	case 1:
		s.wait(600 * time.Millisecond)
	case 2:
		s.Start(s.now)
	case 3:
		s.SetOutage(s.now, op&16 == 0)
	case 4:
		s.Flush(s.now)
	case 5:
		s.SetBusy(s.now, (s.rx.busy+1)%3)
	case 6:
		s.LossOfAlignment()
		s.Octets(40)
	case 7:
		s.SetEmergency(s.now, op&16 == 0)
	case 8:
		s.ClearRTB()
	case 9:
		s.Stop()
	case 10:
		s.Retrieve(op / 16 % 2)
	case 11:
		s.Recall()
	default:
		s.Continue(s.now)
	}
}

type sink struct{}

func (sink) Deliver([]byte, Priority) bool { return true }
func (sink) Indicate(Event, Cause)         {}

func TestTrafficAllocatesNothing(t *testing.T) {
	s := newScript(t, ITU())
	s.up()
	s.level3 = sink{}
	msu, room := make([]byte, 40), make([]byte, 0, 64)
	allocs := testing.AllocsPerRun(1000, func() {
		if err := s.Send(msu, 0); err != nil {
			t.Fatal(err)
		}
		for range 2 { // the link is looped back: its MSU, then its own acknowledgement
			su, _ := s.Transmit(s.now, room)
			s.Receive(s.now, su)
		}
	})
	if allocs != 0 || s.counters.RxMSUs < 1000 {
		t.Errorf("%v allocations for each of %d MSUs", allocs, s.counters.RxMSUs)
	}
}
