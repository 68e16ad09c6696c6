package tdmoe

import (
	"time"

	"github.com/spangate/spangate/driver/internal/tdm"
)

// route is what tells one flow of Ethernet frames from the others.
type route struct {
	address
	vlan uint16
}

// trunk is a flow of Ethernet frames to and from a peer: one span, or the spans of an ethmf group.
type trunk struct {
	spans    []*span // by their place in the frame
	parts    [multiSpans]part
	place    int   // among the device's
	route    route // of its last frame
	multi    bool
	out      []byte // the Ethernet frame being sent
	due      int    // frames to send in this turn
	follower *follower
}

// newTrunk lays out the frame to send, with all ones in every timeslot.
func newTrunk(spans []*span, cfg SpanConfig, local [6]byte) *trunk {
	t := &trunk{spans: spans, multi: cfg.Multi}
	if cfg.FollowClock {
		t.follower = new(follower)
	}
	if !t.multi {
		s := spans[0]
		t.out = tagged(idleFrame(newAddress(cfg.Peer, local, cfg.Subaddress), s.size/tdm.Samples), cfg.tag())
		t.parts[0].samples = t.out[len(t.out)-s.size:]
		t.parts[0].header = t.out[len(t.out)-s.size-signallingSize(s.size/tdm.Samples)-headerSize:]
		return t
	}
	n := len(spans)
	to := newAddress(cfg.Peer, local, multiMark+uint16(n))
	t.out = tagged(append(to[:], make([]byte, n*multiSpanSize)...), cfg.tag())
	body := t.out[len(t.out)-n*multiSpanSize:]
	for i, s := range spans {
		p := &t.parts[i]
		p.header = body[i*headerSize:]
		copy(p.header, header{tdm.Samples, flagSignalling | flagTimeslot0, 0, 0, 0, byte(s.size / tdm.Samples)})
		block := body[n*(headerSize+multiSignalling)+i*multiSamples:][:multiSamples]
		copy(block, tdm.Ones[:tdm.Samples]) // timeslot 0
		copy(block[tdm.Samples:], tdm.Ones[:])
		p.samples = block[tdm.Samples:][:s.size]
	}
	return t
}

// receive takes the payload of an Ethernet frame on this trunk's route, and reports whether a span is crowded.
func (t *trunk) receive(now time.Duration, payload []byte) (crowded bool) {
	var room [multiSpans]Frame
	frames, rest, err := Parse(room[:0], payload)
	for i, s := range t.spans {
		switch {
		case err == nil && i >= len(frames): // the peer has fewer spans, and this one will turn red
		case err != nil || len(rest) != 0 || len(frames[i].Samples) != s.size:
			s.status.DamagedFrames++
		default:
			if s.receive(now, &frames[i]) && i == 0 && t.follower != nil {
				t.follower.heard(now, frames[i].Counter)
			}
			crowded = crowded || s.jitter.crowded()
		}
	}
	return crowded
}

// begin starts a turn in which our own clock asks for due frames. It reports whether more could be played at once.
func (t *trunk) begin(now time.Duration, due, skipped int) (more bool) {
	if t.due = due; t.follower != nil {
		t.due = t.follower.trim(now, due)
	}
	for _, s := range t.spans {
		s.status.UnsentFrames += uint64(skipped)
		more = s.begin(now, t.due) || more
	}
	return more
}

// frame returns the turn's i-th Ethernet frame to send, valid until the next call.
func (t *trunk) frame(i int) []byte {
	for _, s := range t.spans {
		s.fill(i)
	}
	return t.out
}

func (t *trunk) count(sent bool) {
	for _, s := range t.spans {
		if sent {
			s.status.TxFrames++
		} else {
			s.status.UnsentFrames++
		}
	}
}
