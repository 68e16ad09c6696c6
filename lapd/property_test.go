package lapd

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// station is one end of a simulated line. Its PDUs are the numbers from 0 up.
type station struct {
	t    *rapid.T
	link *Link
	rng  *rand.Rand
	peer *station
	line []flight // toward the peer

	refusal float64 // the chance of having no room for a PDU
	sent    uint32
	got     []bool
	last    int
	excused uint32 // the loss of any PDU below this was indicated
}

type flight struct {
	due   time.Duration
	frame []byte
}

func (s *station) Data(_ DLCI, pdu []byte) bool {
	if s.rng.Float64() < s.refusal {
		return false
	}
	n := int(binary.BigEndian.Uint32(pdu))
	if n <= s.last {
		s.t.Fatalf("PDU %d came after %d", n, s.last)
	}
	s.got[n], s.last = true, n
	return true
}

func (s *station) UnitData(DLCI, []byte) bool { return true }

func (s *station) Indicate(DLCI, Event, Cause) { s.excused = s.sent }

// turn is 5 ms at one end, in which the line takes one frame.
func (s *station) turn(now, delay time.Duration, loss float64, offer bool) {
	for in := &s.peer.line; len(*in) > 0 && (*in)[0].due <= now; *in = (*in)[1:] {
		s.link.Receive(now, (*in)[0].frame)
	}
	s.link.Tick(now)
	if s.rng.IntN(50) == 0 {
		s.link.SetBusy(now, s.refusal > 0 && s.rng.IntN(4) == 0)
	}
	// An established link is the one that has promised to report a loss.
	if offer && s.link.State(DLCI{}) >= MultipleFrameEstablished && s.link.Send(now, DLCI{}, binary.BigEndian.AppendUint32(nil, s.sent)) == nil {
		s.sent++
	}
	if f := s.link.Transmit(now, nil); f != nil && s.rng.Float64() >= loss {
		s.line = append(s.line, flight{now + delay, f})
	}
}

func TestEachPDUOnceAndInOrder(t *testing.T) {
	const step, rough, calm = 5 * time.Millisecond, 8000, 4000
	rapid.Check(t, func(t *rapid.T) {
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		loss := rapid.SampledFrom([]float64{0, 0.01, 0.1, 0.4}).Draw(t, "loss")
		delay := time.Duration(rapid.IntRange(0, 300).Draw(t, "delay in ms")) * time.Millisecond
		cut := rapid.SampledFrom([]int{0, 200, 1500}).Draw(t, "turns of silence")
		var ends [2]*station
		for i := range ends {
			cfg := PrimaryRate(Side(i))
			cfg.K = rapid.SampledFrom([]int{1, 7, 127}).Draw(t, "k")
			s := &station{t: t, rng: rng, got: make([]bool, rough+1), last: -1}
			s.refusal = rapid.SampledFrom([]float64{0, 0.05}).Draw(t, "refusal")
			s.link, _ = New(cfg, s)
			s.link.LineUp(0)
			ends[i] = s
		}
		ends[0].peer, ends[1].peer = ends[1], ends[0]

		// After the rough spell a sound line must drain both queues.
		now := time.Duration(0)
		for i := 0; i < rough+calm || ends[0].link.Queued(DLCI{})+ends[1].link.Queued(DLCI{}) > 0; i, now = i+1, now+step {
			if i > rough+10*calm {
				t.Fatal("the queues did not drain")
			}
			for _, s := range ends {
				switch {
				case i >= rough:
					s.refusal = 0
					s.turn(now, delay, 0, false)
				case i >= 2000 && i < 2000+cut:
					s.turn(now, delay, 1, true)
				default:
					s.turn(now, delay, loss, rng.IntN(3) == 0)
				}
			}
		}

		for _, s := range ends {
			if s.link.State(DLCI{}) < MultipleFrameEstablished {
				t.Fatalf("the link ended as %v", s.link.State(DLCI{}))
			}
			for n := s.excused; n < s.sent; n++ {
				if !s.peer.got[n] {
					t.Fatalf("PDU %d of %d was lost with no indication", n, s.sent)
				}
			}
			c := s.link.Counters()
			if lost := uint64(s.sent) - s.peer.link.Counters().RxPDUs; lost > c.Discarded {
				t.Fatalf("%d PDUs were lost, and %d counted", lost, c.Discarded)
			}
			if loss == 0 && cut == 0 && (s.sent == 0 || s.excused > 0 || c.Errors != [15]uint64{}) {
				t.Fatalf("on a sound line, %d PDUs were sent, %d excused, and the errors are %v", s.sent, s.excused, c.Errors)
			}
		}
	})
}

// FuzzLink reads its input as requests, frames and waits.
func FuzzLink(f *testing.F) {
	f.Add([]byte("\x00\x39\x02\x01\x73\x04\x04\x08\x59\x00\x01\x00\x02\xaa\x07\x07\x08"))
	f.Add([]byte("\x00\x39\x00\x01\x7f\x03\x02\x39\x02\x01\x1f\x05\x06\x01\x00\x07"))
	f.Fuzz(func(t *testing.T, in []byte) {
		cfg := PrimaryRate(Network)
		l, _ := New(cfg, sink{})
		now := time.Duration(0)
		for len(in) > 0 {
			op, arg := in[0]&15, int(in[0]>>4)
			switch in = in[1:]; op {
			case 0:
				l.LineUp(now)
			case 1:
				l.LineDown(now)
			case 2:
				_ = l.Establish(now, DLCI{})
			case 3:
				_ = l.Release(now, DLCI{}, arg&1 != 0)
			case 4:
				_ = l.Send(now, DLCI{}, make([]byte, 20*arg))
			case 5:
				_ = l.SendUnit(DLCI{}, make([]byte, 20*arg))
			case 6:
				l.SetBusy(now, arg&1 != 0)
			case 7:
				now = min(l.Deadline(), now+time.Minute)
				l.Tick(now)
			case 8:
				if out := frame(l.Transmit(now, nil)); out != nil {
					if _, rejected := out.rejection(&Config{Side: User, N201: cfg.N201}); rejected || !out.valid() || !l.lineUp {
						t.Fatalf("sent % x, with the line up: %v", []byte(out), l.lineUp)
					}
				}
			default:
				n := min(arg, len(in))
				l.Receive(now, in[:n])
				in = in[n:]
			}
			d := &l.links[0]
			if d.next > d.sent || d.sent > min(cfg.K, d.queue.len) || cap(d.unnumbered) != maxResponses+1 {
				t.Fatalf("the window is broken: %+v", d)
			}
			if idle := d.state == TEIAssigned && (!d.wanted || !l.lineUp); l.Deadline() <= now || idle != (l.Deadline() == Never) {
				t.Fatalf("at %v, %v has the deadline %v", now, d.state, l.Deadline())
			}
		}
	})
}
