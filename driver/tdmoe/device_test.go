package tdmoe

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/driver"
)

const (
	ms   = time.Millisecond
	ones = -1 // a frame of all ones, among the played
)

var (
	localMAC = [6]byte{2, 0, 0, 0, 0, 1}
	peerMAC  = [6]byte{2, 0, 0, 0, 0, 2}
)

// memoryPort stands in for an interface.
type memoryPort struct {
	in, out [][]byte
	refuse  bool
	drop    int
}

func (p *memoryPort) Receive() (frame []byte) {
	if len(p.in) > 0 {
		frame, p.in = p.in[0], p.in[1:]
	}
	return frame
}

func (p *memoryPort) Send(frame []byte) bool {
	if !p.refuse {
		p.out = append(p.out, bytes.Clone(frame))
	}
	return !p.refuse
}

func (p *memoryPort) Flush() int   { return p.drop }
func (p *memoryPort) Close() error { return nil }

// rig is a device on a virtual clock. Span i has subaddress i, and timeslot 24 open.
type rig struct {
	port   memoryPort
	device *Device
	now    time.Duration
	octets []driver.Octets
	played [][]int // for each span, the number in each frame
}

func newRig(spans ...SpanConfig) *rig {
	r := &rig{played: make([][]int, len(spans))}
	for i := range spans {
		spans[i].Peer, spans[i].Subaddress = peerMAC, uint16(i)
	}
	r.device = newDevice(&r.port, localMAC, spans)
	for i := range spans {
		channel, _ := r.device.Span(i).Open(driver.ChannelConfig{Timeslot: 24})
		r.octets = append(r.octets, channel.Octets)
	}
	return r
}

func (r *rig) status(span int) driver.Status { return *r.device.Span(span).Status() }

// frame is from the peer, and carries number in timeslot 24.
func (r *rig) frame(span int, counter uint16, number int) []byte {
	size := r.device.spans[span].size
	frame := idleFrame(newAddress(localMAC, peerMAC, uint16(span)), size/8)
	binary.BigEndian.PutUint16(frame[18:], counter)
	binary.BigEndian.PutUint64(frame[len(frame)-size+23*8:], uint64(number))
	return frame
}

// arrive queues frames of the first span that carry their own counters.
func (r *rig) arrive(counters ...int) {
	for _, n := range counters {
		r.port.in = append(r.port.in, r.frame(0, uint16(n), n))
	}
}

func (r *rig) turn() {
	r.device.Poll(r.now)
	for i, octets := range r.octets {
		received, transmit := octets.Exchange()
		for sample := range slices.Chunk(received, 8) {
			r.played[i] = append(r.played[i], int(binary.BigEndian.Uint64(sample)))
		}
		copy(transmit, bytes.Repeat([]byte{0x7e}, len(transmit)))
	}
	r.device.Flush(r.now)
}

// runAt gives the device the turns that it asks for at one time.
func (r *rig) runAt(now time.Duration) {
	r.now = now
	for r.turn(); r.device.Deadline() <= now; {
		r.turn()
	}
}

func (r *rig) wantPlayed(t *testing.T, want ...int) {
	t.Helper()
	if !slices.Equal(r.played[0], want) {
		t.Errorf("at %v: played %v, want %v", r.now, r.played[0], want)
	}
	r.played[0] = nil
}

func TestMissingFrameIsWaitedFor(t *testing.T) {
	for jitter, wait := range map[time.Duration]time.Duration{0: 4 * ms, 20 * ms: 20 * ms} {
		r := newRig(SpanConfig{Jitter: jitter})
		r.arrive(0)
		r.runAt(0)
		r.arrive(2, 4)
		r.runAt(26 * ms) // a pause is no loss: the wait starts when a gap is seen
		r.wantPlayed(t, 0)
		r.arrive(1)
		r.runAt(26*ms + wait - 1)
		r.wantPlayed(t, 1, 2)
		r.runAt(26*ms + wait)
		r.wantPlayed(t, ones, 4)
		r.arrive(3, 4, 5)
		r.runAt(100 * ms)
		r.wantPlayed(t, 5)
		if s := r.status(0); s.RxFrames != 7 || s.LostFrames != 1 || s.LateFrames != 2 {
			t.Errorf("status %+v", s)
		}
	}
}

func TestRunOfLateFramesIsNoRestart(t *testing.T) {
	r := newRig(SpanConfig{})
	r.arrive(0, 6)
	r.runAt(0)
	r.runAt(4 * ms)
	r.arrive(1, 2, 3, 4, 5, 7)
	r.runAt(30 * ms)
	r.wantPlayed(t, 0, ones, ones, ones, ones, ones, 6, 7)
}

func TestOutageIsCountedAsLoss(t *testing.T) {
	r := newRig(SpanConfig{})
	r.arrive(0)
	r.runAt(0)
	r.arrive(800, 801, 802, 803)
	r.runAt(803 * ms)
	r.wantPlayed(t, 0, 802, 803)
	if s := r.status(0); s.LostFrames != 801 || s.Alarms != 0 {
		t.Errorf("status %+v", s)
	}
}

func TestBurstAfterAGapThatFillsTheBuffer(t *testing.T) {
	r := newRig(SpanConfig{})
	r.arrive(0)
	r.runAt(0)
	r.arrive(sequence(depth-5, depth+100)...)
	r.runAt(depth * ms)
	r.runAt(depth*ms + defaultJitter)
	r.wantPlayed(t, slices.Concat([]int{0}, slices.Repeat([]int{ones}, depth-6), sequence(depth-5, depth+100))...)
}

func TestAlarms(t *testing.T) {
	for redAfter, silence := range map[time.Duration]time.Duration{0: time.Second, 50 * ms: 50 * ms} {
		r := newRig(SpanConfig{RedAfter: redAfter})
		want := func(now time.Duration, alarms driver.Alarms) {
			t.Helper()
			r.runAt(now)
			sendsYellow := r.port.out[len(r.port.out)-1][17]&1 != 0
			if got := r.status(0).Alarms; got != alarms || sendsYellow != (alarms == driver.Red) {
				t.Errorf("at %v: alarms %d, want %d; sends yellow: %v", now, got, alarms, sendsYellow)
			}
		}
		want(0, driver.Red)
		r.wantPlayed(t, ones)
		r.arrive(500)
		want(ms, 0)
		r.port.in = append(r.port.in, withByte(r.frame(0, 501, 501), 17, 3))
		want(2*ms, driver.Yellow)
		r.arrive(502)
		want(3*ms, 0)
		r.port.in = append(r.port.in, r.frame(0, 503, 503)[:100]) // damage is no signal
		want(3*ms+silence-1, 0)
		r.wantPlayed(t, 500, 501, 502)
		want(3*ms+silence, driver.Red)
		r.wantPlayed(t, ones)
		r.arrive(7)
		want(4*ms+silence, 0)
		r.wantPlayed(t, 7)
	}
}

func TestSentFrames(t *testing.T) {
	r := newRig(SpanConfig{Line: driver.E1}, SpanConfig{Line: driver.T1})
	r.arrive(0)
	r.runAt(0)
	r.runAt(2 * ms)
	var want [][]byte
	for counter := range byte(3) {
		idle, flags := func(n int) []byte { return bytes.Repeat([]byte{0xff}, n*8) }, bytes.Repeat([]byte{0x7e}, 8)
		want = append(want,
			slices.Concat(peerMAC[:], localMAC[:], []byte{0xd0, 0x0d, 0, 0, 8, 2, 0, counter, 0, 31}, make([]byte, 16), idle(23), flags, idle(7)),
			slices.Concat(peerMAC[:], localMAC[:], []byte{0xd0, 0x0d, 0, 1, 8, 3, 0, counter, 0, 24}, make([]byte, 12), idle(23), flags))
	}
	if !slices.EqualFunc(r.port.out, want, bytes.Equal) {
		t.Errorf("sent\n%x\nwant\n%x", r.port.out, want)
	}
	if got := r.device.Deadline(); got != 3*ms {
		t.Errorf("the deadline is %v", got)
	}
}

func TestUnsentFrames(t *testing.T) {
	r := newRig(SpanConfig{})
	want := func(sent, unsent uint64, counter uint16) {
		t.Helper()
		s, got := r.status(0), binary.BigEndian.Uint16(r.port.out[len(r.port.out)-1][18:])
		if s.TxFrames != sent || s.UnsentFrames != unsent || got != counter {
			t.Errorf("last counter %d, status %+v; want %d, %d sent, %d unsent", got, s, counter, sent, unsent)
		}
	}
	r.runAt(0)
	r.runAt(301 * ms) // the octets of skipped frames were never made, so the far end sees no gap
	want(102, 200, 101)
	r.port.refuse = true
	r.runAt(304 * ms)
	r.port.refuse, r.port.drop = false, 1
	r.runAt(306 * ms)
	want(103, 204, 106)
}

func TestFloodDoesNotHoldUpATurn(t *testing.T) {
	r := newRig(SpanConfig{})
	r.arrive(make([]int, 10*readPerSpan)...)
	if r.turn(); len(r.port.in) != 9*readPerSpan || r.device.Deadline() != 0 {
		t.Errorf("%d frames are left, with deadline %v", len(r.port.in), r.device.Deadline())
	}
}

func TestOpenRefusesWrongConfigurations(t *testing.T) {
	for want, cfg := range map[string]Config{
		"no span":               {},
		"IO 3 is unknown":       {IO: 3},
		"MAC address of":        {Spans: []SpanConfig{{Peer: broadcast}}},
		"multi-span format":     {Spans: []SpanConfig{{Peer: peerMAC, Subaddress: 0x8002}}},
		"negative":              {Spans: []SpanConfig{{Peer: peerMAC, Jitter: -1}}},
		"subaddress of its own": {Spans: []SpanConfig{{Peer: peerMAC}, {Peer: peerMAC, Line: driver.T1}}},
	} {
		if _, err := Open(cfg); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
