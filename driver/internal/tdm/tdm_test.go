package tdm

import (
	"bytes"
	"testing"
	"time"

	"github.com/spangate/spangate/driver"
)

func TestBatchGathersEachTimeslot(t *testing.T) {
	b := NewBatch(driver.T1)
	last, err := b.Open(driver.ChannelConfig{Timeslot: 24})
	if err != nil {
		t.Fatal(err)
	}
	for _, timeslot := range []int{0, 24, 25} {
		if _, err := b.Open(driver.ChannelConfig{Timeslot: timeslot}); err == nil {
			t.Errorf("timeslot %d was opened", timeslot)
		}
	}
	b.Begin(2, 1)
	b.Put(0, append(make([]byte, 23*Samples), "first ms"...))
	b.Put(1, append(make([]byte, 23*Samples), "and next"...))
	received, room := last.Octets.Exchange()
	if copy(room, "to send, and no more"); string(received) != "first msand next" {
		t.Errorf("received %q", received)
	}
	frame := Ones
	if b.Get(0, frame[:]); !bytes.Equal(frame[:], append(append(bytes.Repeat([]byte{0xff}, 23*Samples), "to send,"...), Ones[:7*Samples]...)) {
		t.Errorf("sent %q", frame)
	}
}

func TestClockCatchesUpWithinItsLag(t *testing.T) {
	var c Clock
	const ms = time.Millisecond
	for _, step := range []struct {
		now             time.Duration
		frames, skipped int
		deadline        time.Duration
	}{
		{5*ms + 300, 1, 0, 6 * ms},
		{6*ms - 1, 0, 0, 6 * ms},
		{8 * ms, 3, 0, 9 * ms},
		{30 * ms, MaxBatch, 0, 25 * ms},
		{30 * ms, 6, 0, 31 * ms},
		{1031 * ms, MaxBatch, 900, 947 * ms},
	} {
		if frames, skipped := c.Due(step.now); frames != step.frames || skipped != step.skipped || c.Deadline() != step.deadline {
			t.Errorf("at %v: %d frames, %d skipped, next at %v; want %+v", step.now, frames, skipped, c.Deadline(), step)
		}
	}
}
