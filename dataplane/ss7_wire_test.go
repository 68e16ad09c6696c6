package dataplane

import (
	"encoding/hex"
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/mtp2"
)

// wire is a span of one channel, whose far end is the test.
type wire struct {
	driver.Device
	status driver.Status
	opened driver.ChannelConfig

	encoder *hdlc.Encoder // nil if it carries whole frames
	decoder *hdlc.Decoder
	in, out [8]byte
	spoil   bool // a frame of zeros is on its way, and is to get a one

	arriving [][]byte
	sent     []string // without repeats
}

func (*wire) Poll(time.Duration)       {}
func (*wire) Deadline() time.Duration  { return 0 }
func (w *wire) Status() *driver.Status { return &w.status }
func (*wire) Ready() bool              { return true }
func (*wire) Idle() bool               { return true }

func (w *wire) Open(cfg driver.ChannelConfig) (driver.Channel, error) {
	if w.opened = cfg; w.encoder == nil {
		return driver.Channel{Frames: w}, nil
	}
	return driver.Channel{Octets: w}, nil
}

func (w *wire) Receive() (frame []byte, ok bool) {
	if ok = len(w.arriving) > 0; ok {
		frame, w.arriving = w.arriving[0], w.arriving[1:]
	}
	return frame, ok
}

func (w *wire) Send(frame []byte) { w.sent = slices.Compact(append(w.sent, hex.EncodeToString(frame))) }

// Exchange repeats the last frame, as a line does. An empty one stands for one that is damaged.
func (w *wire) Exchange() (received, transmit []byte) {
	for w.encoder.Pending() < len(w.in) && len(w.arriving) > 0 {
		frame := w.arriving[0]
		if len(w.arriving) > 1 {
			w.arriving = w.arriving[1:]
		}
		if len(frame) == 0 {
			frame, w.spoil = make([]byte, 20), true
		}
		w.encoder.Append(frame)
	}
	w.encoder.Drain(w.in[:])
	if w.spoil && w.in == [8]byte{} {
		w.in[0], w.spoil = 0x10, false
	}
	return w.in[:], w.out[:]
}

func (w *wire) Flush(time.Duration) {
	if w.decoder == nil {
		return
	}
	w.decoder.Feed(w.out[:])
	for event := w.decoder.Next(); event != hdlc.None; event = w.decoder.Next() {
		if event == hdlc.Frame {
			w.Send(w.decoder.Frame())
		}
	}
}

// scripted is a worker with one link, on a wire.
type scripted struct {
	*rig
	*wire
}

func newScripted(t *testing.T, link Link, octets bool) scripted {
	t.Helper()
	shared, err := port.Create(port.Layout{Workers: 1, Spans: 1, Links: make([]port.LinkLayout, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = shared.Close() })
	s := scripted{&rig{t: t, port: shared, a: &terminal{ControlSide: shared.ControlSide(0)}, b: &terminal{stalled: true}}, &wire{}}
	if framing := (hdlc.Config{MaxFrame: 300}); octets {
		s.encoder, _ = hdlc.NewEncoder(framing)
		s.decoder, _ = hdlc.NewDecoder(framing)
	}
	if s.worker, err = NewWorker(Config{Port: shared, Devices: []Device{{Device: s.wire, Spans: []Span{{Span: s.wire, Links: []Link{link}}}}}}); err != nil {
		t.Fatal(err)
	}
	return s
}

// exchange has the far end send some frames, and checks what the link sends meanwhile, without repeats.
func (s scripted) exchange(d time.Duration, frames []string, want ...string) {
	s.t.Helper()
	s.arriving, s.sent = nil, nil
	for _, text := range frames {
		frame, _ := hex.DecodeString(text)
		s.arriving = append(s.arriving, frame)
	}
	if s.run(d, 0); len(s.sent) < len(want) || !slices.Equal(s.sent[len(s.sent)-len(want):], want) {
		s.t.Fatalf("after %v the link sent %v, want it to end in %v", frames, s.sent, want)
	}
}

// eachFraming gives a test a link in service, on a timeslot and on a channel that passes each frame only once.
func eachFraming(t *testing.T, test func(*testing.T, scripted)) {
	for name, octets := range map[string]bool{"timeslot": true, "frames": false} {
		t.Run(name, func(t *testing.T) {
			s := newScripted(t, Link{MTP2: new(mtp2.ITU())}, octets)
			s.a.Command(port.Record{Kind: port.Establish})
			// The far end skips SIO and finishes proving first, so each of its units must count more than once.
			s.exchange(100*time.Millisecond, []string{"ffff0102"}, "ffff0101")
			s.exchange(time.Second, []string{"ffff00"}, "ffff00")
			s.told(s.a, port.Record{Kind: port.EstablishConfirm})
			test(t, s)
		})
	}
}

func TestTheLastMSUOfABurstIsLost(t *testing.T) {
	eachFraming(t, func(t *testing.T, s scripted) {
		burst := []string{"ff800400000000", "ff810400000001", "ff820400000002", "ff830400000003", "ff840400000004", "", "ff8500"}
		s.exchange(time.Second, burst, "04ff00")
		s.exchange(5*time.Second, []string{"ff050400000005", "ff0500"}, "05ff00")
		nacks := s.worker.links[0].layer2.(*ss7).mtp2.Counters().NACKsSent
		if s.told(s.a); s.a.received != 6 || nacks != 1 || s.a.Count(port.BadFrames) != 1 {
			t.Errorf("%d MSUs delivered, after %d bad frames and %d negative acknowledgements", s.a.received, s.a.Count(port.BadFrames), nacks)
		}
	})
}

func TestRepeatedFISUsCountForTwoInThree(t *testing.T) {
	for fisu, cause := range map[string]mtp2.Cause{"bfff00": mtp2.CauseAbnormalBSN, "ff7f00": mtp2.CauseAbnormalFIB} {
		eachFraming(t, func(_ *testing.T, s scripted) {
			s.exchange(100*time.Millisecond, []string{fisu, "ffff00"})
			s.told(s.a)
			s.exchange(100*time.Millisecond, []string{fisu}, "ffff0103")
			s.told(s.a, port.Record{Kind: port.ReleaseIndication, Arg: uint8(cause)})
		})
	}
}

func TestPCRDoesNotFloodAChannelWithoutAClock(t *testing.T) {
	cfg := withPCR(mtp2.ITU())
	cfg.N1 = 3
	s := newScripted(t, Link{MTP2: cfg}, false)
	s.a.Command(port.Record{Kind: port.Establish})
	s.exchange(100*time.Millisecond, []string{"ffff0102"})
	s.exchange(time.Second, []string{"ffff00"})
	for range 5 {
		s.a.offer(4)
	}
	s.exchange(time.Second, nil, "ff800400000000", "ff810400000001", "ff820400000002")
	if n := s.a.Count(port.Retransmissions); n > 3*uint64(time.Second/refill) {
		t.Errorf("%d retransmissions in a second", n)
	}
}
