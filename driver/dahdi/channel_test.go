package dahdi

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/mtp2"
)

var (
	sabme = []byte{0x00, 0x01, 0x7f}
	fisu  = []byte{0xff, 0xff, 0}
	sio   = []byte{0xff, 0xff, 1, 0}
	sie   = []byte{0xff, 0xff, 1, 2}
	sib   = []byte{0xff, 0xff, 1, 5}
)

func (r *rig) received(elapsed time.Duration) (frames []string) {
	r.turn(elapsed, func() {
		for frame, ok := r.channels[0].Frames.Receive(); ok; frame, ok = r.channels[0].Frames.Receive() {
			frames = append(frames, string(frame))
		}
	})
	return frames
}

func TestFramesPassWithoutTheirFCS(t *testing.T) {
	for _, mode := range []HDLC{HardHDLC, HDLCFCS} {
		r := newRig(t, newCard(driver.E1, everyMode), Config{HDLC: mode}, dChannel)
		line, frames := &r.card.channels[16], r.channels[0].Frames
		line.in = [][]byte{{0x00, 0x01, 0x7f, 0x64, 0x54}, {1, 2}} // the first as the real driver gives it
		line.arrive(sabme)
		line.events = []int32{eventBadFCS, eventAbort, eventOverrun}
		if got, want := r.received(ms), []string{"", "", "", "", string(sabme), string(sabme)}; !slices.Equal(got, want) {
			t.Errorf("received %q, want %q", got, want)
		}
		r.turn(ms, func() {
			line.event(eventBadFCS) // which stands in the way of the write
			frames.Send(sabme)
			frames.Send(make([]byte, frameBuffer-1))
		})
		if got := r.received(0); len(line.out) != 1 || len(line.out[0]) != 5 || !bytes.HasPrefix(line.out[0], sabme) || len(got) != 1 {
			t.Errorf("sent %x, and received %q", line.out, got)
		}
		if s := r.status; s.DamagedFrames != 5 || s.UnsentFrames != 1 || s.TxFrames != 1 || len(r.received(time.Minute)) != 0 {
			t.Errorf("status %+v", *s)
		}
	}
}

func TestAnOverrunIsNotBlamedOnTheLine(t *testing.T) {
	r := newRig(t, newCard(driver.E1, 0), Config{}, ss7Link)
	r.card.channels[1].events = []int32{eventReadOverrun, eventBadFCS, eventBadFCS}
	if got := r.received(ms); len(got) != 1 || r.status.Overruns != 1 {
		t.Errorf("received %q, with status %+v", got, *r.status)
	}
}

func TestTheQueueIsKeptShortAndTheLineFull(t *testing.T) {
	for bits, perSecond := range map[int]int{8: 64000, 7: 56000} {
		r := newRig(t, newCard(driver.E1, 0), Config{}, driver.ChannelConfig{Timeslot: 1, Bits: bits})
		line, frames := &r.card.channels[1], r.channels[0].Frames
		frame := bytes.Repeat([]byte{0xff}, 20)
		const onLine = 160 + 160/5 + 16 + 8
		for r.now < time.Second {
			r.turn(max(r.device.Deadline()-r.now, 0)%time.Second, func() {
				for frames.Ready() {
					frames.Send(frame)
				}
			})
			if ahead := time.Duration(len(line.out)*onLine)*time.Second/time.Duration(perSecond) - r.now; ahead < -6*ms || ahead > 12*ms {
				t.Fatalf("at %v, %v of the line is queued", r.now, ahead)
			}
		}
	}
}

func TestAFrameWaitsForAFullQueue(t *testing.T) {
	r := newRig(t, newCard(driver.E1, 0), Config{}, dChannel)
	line, frames := &r.card.channels[16], r.channels[0].Frames
	line.full = true
	r.turn(0, func() { frames.Send(sabme) })
	if frames.Ready() || frames.Idle() || r.device.Deadline() != retryAfter {
		t.Fatalf("the channel takes more, or its deadline is %v", r.device.Deadline())
	}
	line.full = false
	if r.turn(retryAfter, func() {}); len(line.out) != 1 || !frames.Ready() {
		t.Errorf("sent %x", line.out)
	}
}

func TestFillIsRepeatedByTheKernelOrByUs(t *testing.T) {
	for _, tc := range []struct {
		mode        HDLC
		unit        []byte
		least, most int // written in a second
	}{
		{MTP2, fisu, 1, 1}, {HDLCFCS, fisu, 1200, 1260}, {HardHDLC, sio, 1040, 1090},
		{HDLCFCS, sib, 1, 1}, {HDLCFCS, []byte{0xff, 0x80, 3, 1, 2, 3}, 1, 1},
	} {
		r := newRig(t, newCard(driver.E1, everyMode), Config{HDLC: tc.mode}, ss7Link)
		for r.turn(0, func() { r.channels[0].Frames.Send(tc.unit) }); r.now < time.Second; {
			r.turn(r.device.Deadline()-r.now, func() {})
		}
		if n := len(r.card.channels[1].out); n < tc.least || n > tc.most {
			t.Errorf("%+v was written %d times", tc, n)
		}
	}
}

// exchange is a real MTP2 link on a rig's first channel, and a far end that repeats one unit.
type exchange struct {
	*rig
	link  *mtp2.Link
	line  *fakeChannel
	cause mtp2.Cause
	out   [300]byte
}

func (*exchange) Deliver([]byte, mtp2.Priority) bool { return true }

func (x *exchange) Indicate(event mtp2.Event, cause mtp2.Cause) {
	if event == mtp2.LinkOutOfService {
		x.cause = cause
	}
}

func (x *exchange) serve() {
	frames := x.channels[0].Frames
	for frame, ok := frames.Receive(); ok; frame, ok = frames.Receive() {
		if len(frame) == 0 {
			x.link.Errored()
		} else {
			x.link.Receive(x.now, frame)
		}
	}
	x.link.Tick(x.now)
	for again := frames.Idle(); frames.Ready() && (again || x.link.Pending()); again = false {
		unit, _ := x.link.Transmit(x.now, x.out[:0])
		frames.Send(unit)
	}
}

// run has the far end repeat a unit, or with nil send nothing.
func (x *exchange) run(unit []byte, d time.Duration) {
	for end := x.now + d; x.now < end; {
		if unit != nil {
			x.line.arrive(unit)
		}
		// Like a worker, it takes a turn only when one is asked for.
		if x.now += ms; x.card.pending(x.events[:]) > 0 || x.now >= min(x.device.Deadline(), x.link.Deadline()) || x.link.Pending() {
			x.turn(0, x.serve)
		}
	}
}

func (x *exchange) want(state mtp2.State, cause mtp2.Cause) {
	x.Helper()
	if x.link.State() != state || x.cause != cause {
		x.Fatalf("at %v the link is %v for %v; want %v for %v", x.now, x.link.State(), x.cause, state, cause)
	}
}

// inService aligns with a far end whose SIO comes before the link starts, and whose FISU before its proving ends.
func inService(t *testing.T, mode HDLC) *exchange {
	t.Helper()
	x := &exchange{rig: newRig(t, newCard(driver.E1, everyMode), Config{HDLC: mode}, ss7Link)}
	var err error
	if x.link, err = mtp2.New(mtp2.ITU(), x); err != nil {
		t.Fatal(err)
	}
	x.line = &x.card.channels[1]
	x.line.discard = true
	x.run(sio, 100*ms)
	x.link.Start(x.now)
	x.run(sio, 100*ms)
	x.run(sie, 300*ms)
	x.run(fisu, 400*ms)
	x.want(mtp2.InService, mtp2.CauseNone)
	return x
}

func onKernelModes(t *testing.T, test func(*exchange)) {
	for _, mode := range []HDLC{MTP2, HDLCFCS} {
		t.Run(modes[mode].name, func(t *testing.T) { test(inService(t, mode)) })
	}
}

func TestTwoAbnormalUnitsInThreeFailTheLink(t *testing.T) {
	onKernelModes(t, func(x *exchange) {
		abnormal := []byte{0x85, 0xff, 0}
		x.run(abnormal, ms)
		x.run(fisu, time.Second)
		x.run(abnormal, ms)
		x.run(nil, 34*ms) // while the longest MSU is on its way
		x.run(append([]byte{0xff, 0x80, 63}, make([]byte, 273)...), ms)
		x.run([]byte{0xff, 0x80, 0}, time.Second)
		x.want(mtp2.InService, mtp2.CauseNone)
		x.run([]byte{0x85, 0x80, 0}, 100*ms)
		x.want(mtp2.OutOfService, mtp2.CauseAbnormalBSN)
	})
}

// The monitor forgives one error in 256 units, which take about a fifth of a second.
func TestTheErrorMonitorCountsRepeats(t *testing.T) {
	for _, event := range []int32{eventBadFCS, eventAbort} {
		onKernelModes(t, func(x *exchange) {
			for range 200 {
				x.line.event(event)
				x.run(fisu, 300*ms)
			}
			x.want(mtp2.InService, mtp2.CauseNone)
			for range 200 {
				x.line.event(event)
				x.run(fisu, 100*ms)
			}
			x.want(mtp2.OutOfService, mtp2.CauseSUERM)
		})
	}
}

func TestADeadTimeslotFailsTheLink(t *testing.T) {
	onKernelModes(t, func(x *exchange) {
		x.line.arrive([]byte{0xff, 0xff, 1, 7}) // a frame from before the abort is read after it
		x.line.event(eventAbort)
		x.run(nil, 200*ms)
		x.want(mtp2.InService, mtp2.CauseNone)
		x.run(nil, 50*ms)
		x.want(mtp2.OutOfService, mtp2.CauseSUERM)
		x.run(nil, time.Second)
		if got := x.received(ms); len(got) != 0 {
			x.Errorf("a dead line still gives %q", got)
		}
	})
}

func TestFillFromBeforeAnAlarmIsNotRepeated(t *testing.T) {
	x := inService(t, MTP2)
	x.card.alarm(alarmRed)
	x.received(ms)
	x.card.alarm(0)
	if got := slices.Concat(x.received(ms), x.received(time.Second)); len(got) != 0 {
		t.Fatalf("received %d frames of a silent line", len(got))
	}
	x.line.arrive(fisu) // the probe has cut this one
	x.line.arrive(fisu)
	if got := x.received(ms); !slices.Equal(got, []string{string(fisu)}) {
		t.Errorf("received %q", got)
	}
}

func TestAnIdleLinkTakesOneTurnAndOneCallASecond(t *testing.T) {
	x := inService(t, MTP2)
	x.run(fisu, repeatFor)
	x.turn(x.device.Deadline()-x.now, x.serve)
	calls, start := x.card.calls, x.now
	for range 10 {
		x.turn(x.device.Deadline()-x.now, x.serve)
	}
	if x.card.calls-calls != 10 || x.now-start != 10*time.Second || !x.channels[0].Frames.(driver.Repeater).Repeating() {
		t.Errorf("10 turns made %d calls in %v", x.card.calls-calls, x.now-start)
	}
	x.want(mtp2.InService, mtp2.CauseNone)
}

func TestAClearChannelIsClockedByTheLine(t *testing.T) {
	r := newRig(t, newCard(driver.E1, 0), Config{Buffer: 12 * ms},
		driver.ChannelConfig{Timeslot: 1, Timeslots: 2}, driver.ChannelConfig{Timeslot: 3, ReceiveOnly: true})
	line, tap := &r.card.channels[1], &r.card.channels[3]
	const block = 2 * 32
	if len(line.out) != 3 || len(line.out[0]) != block || line.buffers.size != block {
		t.Fatalf("began with %x in buffers of %d", line.out, line.buffers.size)
	}
	for _, step := range []struct {
		arrive, sent int
		events       []int32
	}{
		{1, 1, nil}, {0, 0, nil}, {2, 2, nil},
		{9, 3, []int32{eventWriteUnderrun}}, // after a stall the queue is no longer than before
		{0, 3, []int32{eventWriteUnderrun}}, // a dynamic span sends though nothing arrives
		{32, 3, []int32{eventReadOverrun}},
	} {
		line.out, line.events, tap.events = nil, step.events, []int32{eventWriteUnderrun}
		var stream []byte
		for i := range step.arrive {
			line.in = append(line.in, bytes.Repeat([]byte{byte(i)}, block))
			stream = append(stream, line.in[i]...)
		}
		var sent []byte
		r.turn(ms, func() {
			received, room := r.channels[0].Octets.Exchange()
			for i := range room {
				room[i] = byte(i)
			}
			if sent = bytes.Clone(room); !bytes.Equal(received, stream) {
				t.Errorf("%+v: received %x", step, received)
			}
		})
		if len(line.out) != step.sent || !bytes.Equal(slices.Concat(line.out...), sent) {
			t.Errorf("%+v: sent %x", step, line.out)
		}
	}
	if s := r.status; s.Underruns != 2 || s.Overruns != 1 || len(tap.out) != 0 {
		t.Errorf("the tap sent %x, and the status is %+v", tap.out, *s)
	}
}

func TestAStallBeforeTheFirstWriteDoesNotLengthenTheQueue(t *testing.T) {
	r := newRig(t, newCard(driver.E1, 0), Config{HDLC: Clear}, dChannel)
	line := &r.card.channels[16]
	line.out, line.events = nil, []int32{eventWriteUnderrun}
	r.turn(ms, func() { line.in = slices.Repeat([][]byte{make([]byte, 32)}, 10) })
	r.turn(r.device.Deadline()-r.now, func() {
		if received, room := r.channels[0].Octets.Exchange(); len(received) != 320 || len(room) != 0 || r.now != ms {
			t.Errorf("at %v, %d octets came and %d are wanted", r.now, len(received), len(room))
		}
	})
	if len(line.out) != 4 {
		t.Errorf("%d blocks are queued", len(line.out))
	}
}

func TestTurnsAllocateNothing(t *testing.T) {
	r := newRig(t, newCard(driver.E1, sigMTP2), Config{}, ss7Link, dChannel, driver.ChannelConfig{Timeslot: 17, Timeslots: 8})
	frames, blocks := [][]byte{{0x00, 0x01, 0x7f, 0x64, 0x54}}, [][]byte{make([]byte, 8*32)}
	events := []int32{eventAbort, eventAlarm, eventReadOverrun}
	serve := func() {
		for _, c := range r.channels[:2] {
			for _, ok := c.Frames.Receive(); ok; {
				_, ok = c.Frames.Receive()
			}
			for c.Frames.Ready() {
				c.Frames.Send(fisu)
			}
		}
		r.channels[2].Octets.Exchange()
	}
	n := testing.AllocsPerRun(100, func() {
		for timeslot, in := range [...][][]byte{1: frames, 16: frames, 17: blocks} {
			ch := &r.card.channels[timeslot]
			ch.in, ch.events, ch.discard = in, events, true
		}
		r.turn(4*ms, serve)
		r.turn(100*ms, serve)
		r.device.keeper.step()
	})
	if n != 0 || r.status.RxFrames < 300 || r.status.TxFrames < 300 {
		t.Errorf("%v allocations, with status %+v", n, *r.status)
	}
}
