package m2pa

import (
	"slices"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/config"
)

// pair is two ends, joined by streams that may overtake each other.
type pair struct {
	ends [2]*end
	sent [2][]string
}

// carry delivers up to n messages of one stream.
func (p *pair) carry(from int, stream uint16, n int) {
	a, b := p.ends[from], p.ends[1-from]
	for ; n > 0 && len(a.streams[stream]) > 0 && b.receive(b.now, stream, a.streams[stream][0]); n-- {
		a.streams[stream] = a.streams[stream][1:]
	}
}

func (p *pair) settle(rounds int) {
	for range rounds {
		for i, e := range p.ends {
			p.carry(i, statusStream, queueMessages)
			p.carry(i, dataStream, queueMessages)
			e.turn(e.now)
			e.wait(20 * ms)
		}
	}
}

// Whatever level 3 and the streams do, and whenever an end is replaced, each message arrives once and in order, or is retrieved.
func TestAnM2PALinkLosesAndRepeatsNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := &pair{ends: [2]*end{newEnd(), newEnd()}}
		for _, e := range p.ends {
			e.connected(e.now, tap{e})
			e.start(e.now, true)
			p.settle(rapid.IntRange(0, 3).Draw(t, "head start"))
			e.replace(func(*config.PeerLink) {})
		}
		p.settle(20)
		for _, step := range rapid.SliceOfN(rapid.IntRange(0, 35), 100, 600).Draw(t, "steps") {
			switch i, e := step%2, p.ends[step%2]; step / 2 {
			case 0, 1, 2, 3:
				p.sent[i] = append(p.sent[i], strconv.Itoa(len(p.sent[i])))
				e.send(e.now, []byte(p.sent[i][len(p.sent[i])-1]), 0)
			case 4, 5:
				p.carry(i, statusStream, 1)
			case 6, 7, 8, 9:
				p.carry(i, dataStream, step/2-5)
			case 10:
				e.refuses = !e.refuses
			case 11:
				e.full = !e.full
			case 12:
				e.setOutage(!e.local)
			case 13, 14:
				e.replace(func(*config.PeerLink) {})
			default:
				e.wait(ms)
			}
		}
		if rapid.Bool().Draw(t, "fails") {
			p.changeOver()
		} else {
			for _, e := range p.ends {
				e.refuses, e.full = false, false
				e.setOutage(false)
			}
			p.settle(400) // past T6 and T7
			if a, b := p.ends[0], p.ends[1]; a.state != inService || b.state != inService || a.out.len+b.out.len > 0 {
				t.Fatalf("the link has failed, or holds messages: %v, %v\n%s\n%s", a.cause, b.cause, a.trace, b.trace)
			}
		}
		for i, e := range p.ends {
			if got := slices.Concat(p.ends[1-i].got, e.back); !slices.Equal(got, p.sent[i]) {
				t.Fatalf("of %d from end %d, these arrived or were retrieved: %s\n%s\n%s", len(p.sent[i]), i, got, e.trace, p.ends[1-i].trace)
			}
		}
	})
}

func (p *pair) changeOver() {
	for _, e := range p.ends {
		e.disconnected(errReplaced)
	}
	for i, e := range p.ends {
		e.retrieve(uint32(p.ends[1-i].accepted), true)
		e.wait(0)
	}
}

// FuzzM2PALink gives a link any messages and requests. It must stay consistent, and never spin.
func FuzzM2PALink(f *testing.F) {
	f.Add([]byte{10, 0, 0, 0, 0, 0, 5, 0, 0, 6, 0, 0, 4, 1, 0, 7, 0, 0, 8, 0, 0, 14, 0, 0, 14, 0, 0, 9, 0, 0, 16, 0, 0})
	requests := []string{"send()a", "hurry", "stop", "300ms", "lpo", "refuses", "retrieve", "retrieve(1,0)", "flushes", "full", "bsn", "lose", "connect"}
	f.Fuzz(func(t *testing.T, steps []byte) {
		e := newEnd()
		e.play(t, aligns)
		for ; len(steps) >= 3; steps = steps[3:] {
			if kind := int(steps[0]) % (len(statusNames) + len(requests)); kind >= len(statusNames) {
				e.do(requests[kind-len(statusNames)])
			} else if e.wire != nil {
				m := message{status: status(kind), fsn: e.received.plus(int(steps[1]%4) + 1), bsn: e.acked.plus(int(steps[2]%4) - 1), msu: steps[:steps[2]>>7]}
				e.receive(e.now, uint16(steps[1]>>7), m.append(nil))
			}
			if e.wait(0); e.sent > e.out.len || e.state != inService && (e.held.len > 0 || e.busy) || e.state > notAligned && e.wire == nil {
				t.Fatalf("inconsistent after %s", e.trace)
			}
		}
	})
}
