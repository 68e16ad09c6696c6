package lapd

import (
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// holder is a layer 3 that follows its link's TEIs and data links by the indications alone.
type holder struct {
	link        *Link
	teis        [128]bool
	established [128]bool
	last        TEI // the one assigned last
	data        [128]int
	wrong       int // indications that contradict earlier ones
}

func (h *holder) Data(id DLCI, _ []byte) bool {
	if h.data[id.TEI]++; !h.established[id.TEI] {
		h.wrong++
	}
	return true
}

func (*holder) UnitData(DLCI, []byte) bool { return true }

func (h *holder) Indicate(id DLCI, e Event, _ Cause) {
	had := h.teis[id.TEI]
	switch e {
	case AssignFailure:
		return
	case AssignIndication:
		h.teis[id.TEI], h.last, had = true, id.TEI, !had
	case RemoveIndication:
		h.teis[id.TEI], had = false, had && !h.established[id.TEI]
	default:
		h.established[id.TEI] = e == EstablishConfirm || e == EstablishIndication
	}
	if !had {
		h.wrong++
	}
}

// passiveBus is a network and its terminals. Each terminal hears the network, and only the network hears them.
type passiveBus struct {
	network   *holder
	terminals []*holder
	now       time.Duration
	rng       *rand.Rand
	frame     []byte
}

func plugIn(side Side, seed uint64, now time.Duration) *holder {
	cfg, h := Defaults(BasicMultipoint, side), &holder{}
	cfg.Seed = seed
	h.link, _ = New(cfg, h)
	h.link.LineUp(now)
	return h
}

// run lets time pass, in which each terminal tries to send a PDU about twice a second.
func (b *passiveBus) run(d time.Duration, loss float64) {
	for end := b.now + d; b.now < end; b.now += 50 * time.Millisecond {
		b.network.link.Tick(b.now)
		for _, h := range b.terminals {
			h.link.Tick(b.now)
			if id := (DLCI{TEI: h.last}); b.rng.IntN(10) == 0 && h.link.Send(b.now, id, b.frame[:1]) != nil {
				_ = h.link.Establish(b.now, id) // it may have no TEI
			}
			if f := h.link.Transmit(b.now, b.frame[:0]); len(f) > 0 && b.rng.Float64() >= loss {
				b.network.link.Receive(b.now, f)
			}
		}
		for f := b.network.link.Transmit(b.now, b.frame[:0]); len(f) > 0; f = b.network.link.Transmit(b.now, b.frame[:0]) {
			for _, h := range b.terminals {
				if b.rng.Float64() >= loss {
					h.link.Receive(b.now, f)
				}
			}
		}
	}
}

// Terminals come and go, some draw the same reference numbers, the network
// restarts and frames are lost. Once the line is sound each has a TEI of its own, and uses it.
func TestEachTerminalEndsWithItsOwnTEI(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seed := rapid.Uint64().Draw(t, "seed")
		b := &passiveBus{network: plugIn(Network, 0, 0), rng: rand.New(rand.NewPCG(seed, 0)), frame: make([]byte, 8)}
		loss := rapid.SampledFrom([]float64{0, 0.05, 0.3}).Draw(t, "loss")
		for _, action := range rapid.SliceOfN(rapid.SampledFrom([]string{"plug", "twins", "unplug", "restart", "cut"}), 1, 12).Draw(t, "actions") {
			switch seed++; {
			case action == "plug" && len(b.terminals) < 8:
				b.terminals = append(b.terminals, plugIn(User, seed, b.now))
			case action == "twins" && len(b.terminals) < 7:
				// They draw one reference number alike, and so take the same TEI.
				twin := plugIn(User, seed, b.now)
				twin.link.manager.random.Seed(^seed, 1)
				b.terminals = append(b.terminals, plugIn(User, seed, b.now), twin)
			case action == "unplug" && len(b.terminals) > 0:
				b.terminals = b.terminals[1:]
			case action == "restart":
				b.network = plugIn(Network, 0, b.now)
			case action == "cut":
				for _, h := range append(b.terminals, b.network) {
					h.link.LineDown(b.now)
					h.link.LineUp(b.now)
				}
			}
			b.run(time.Duration(rapid.IntRange(0, 6000).Draw(t, "ms"))*time.Millisecond, loss)
		}
		b.run(time.Minute, 0)
		b.network.data = [128]int{}
		b.run(15*time.Second, 0)

		var taken [128]bool
		for i, h := range b.terminals {
			if tei := h.last; !h.teis[tei] || taken[tei] || !b.network.teis[tei] || b.network.data[tei] == 0 || h.wrong+b.network.wrong > 0 {
				t.Fatalf("terminal %d has TEI %d: %v; shared %v, known to the network %v, with %d PDUs; %d and %d wrong indications",
					i, tei, h.teis[tei], taken[tei], b.network.teis[tei], b.network.data[tei], h.wrong, b.network.wrong)
			}
			taken[h.last] = true
		}
	})
}

func TestTEIManagementAllocatesNothing(t *testing.T) {
	b := &passiveBus{network: plugIn(Network, 0, 0), rng: rand.New(rand.NewPCG(1, 0)), frame: make([]byte, 8)}
	for seed := range uint64(9) { // one too many, so that there are denials and audits
		b.terminals = append(b.terminals, plugIn(User, seed, 0))
	}
	removeAll := unhex(t, "fe ff 03 0f 00 00 06 ff")
	allocations := testing.AllocsPerRun(3, func() {
		b.run(time.Minute, 0.1)
		for _, h := range b.terminals {
			h.link.Receive(b.now, removeAll)
		}
	})
	if last := b.network.last; allocations != 0 || last < 64+3*8 {
		t.Errorf("%v allocations, and the last TEI assigned is %d", allocations, last)
	}
}

// FuzzMultipoint reads its input as TEI management messages, other frames, requests and waits.
func FuzzMultipoint(f *testing.F) {
	f.Add(false, []byte("\x01\xff\x08\x81\x07\x81\x05\x81\x05\x81\x0c\x00\x0c\x00\x0c\x00"))
	f.Add(true, []byte("\x04\xff\x06\xff\x0c\x00\x0d\x00\x0d\x00\x0a\x81"))
	f.Fuzz(func(t *testing.T, user bool, in []byte) {
		h, now := plugIn(Side(bit(user)), 1, 0), time.Duration(0)
		l := h.link
		for ; len(in) >= 2; in = in[2:] {
			op, id, command := in[0]&15, DLCI{TEI: TEI(in[1] >> 1)}, bit(user)<<1
			switch ri := l.terminals[0].ri; op {
			case 8:
				l.Receive(now, []byte{command, in[1], 0x7f})
			case 9:
				l.Receive(now, []byte{command ^ 2, in[1], 0x73})
			case 10:
				_ = l.Establish(now, id)
			case 11:
				_ = l.Release(now, id, false)
			case 12:
				now = min(l.Deadline(), now+time.Minute)
				l.Tick(now)
			case 13:
				l.LineDown(now)
			case 14:
				l.LineUp(now)
			case 15:
				if out := frame(l.Transmit(now, nil)); out != nil && (!out.valid() || !l.lineUp) {
					t.Fatalf("sent % x, with the line up: %v", []byte(out), l.lineUp)
				}
			default:
				l.Receive(now, []byte{0xfc | command, 0xff, 0x03, 0x0f, byte(ri >> 8), byte(ri), op, in[1]})
			}
			if h.wrong > 0 || l.Deadline() <= now || h.teis[id.TEI] != (l.State(id) != TEIUnassigned) {
				t.Fatalf("at %v: %d wrong indications, the deadline %v, and %v is %v", now, h.wrong, l.Deadline(), id, l.State(id))
			}
		}
	})
}
