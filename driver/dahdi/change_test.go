package dahdi

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
)

func (r *rig) reserve(cfg driver.ChannelConfig) driver.Channel {
	r.Helper()
	c, err := r.device.Reserve(cfg)
	if err != nil {
		r.Fatal(err)
	}
	return c
}

func (r *rig) wantCarries(c driver.Channel, timeslot int) {
	r.Helper()
	var got []string
	r.card.channels[timeslot].arrive([]byte("a frame"))
	r.turn(ms, func() {
		for frame, ok := c.Frames.Receive(); ok; frame, ok = c.Frames.Receive() {
			got = append(got, string(frame))
		}
	})
	if !slices.Equal(got, []string{"a frame"}) {
		r.Fatalf("timeslot %d gave %q", timeslot, got)
	}
}

func TestChannelsComeAndGoOnASpanThatRuns(t *testing.T) {
	c := newCard(driver.E1, 0)
	r := newRig(t, c, Config{}, driver.ChannelConfig{Timeslot: 1}, dChannel)
	added := r.reserve(driver.ChannelConfig{Timeslot: 5})
	wide := r.reserve(driver.ChannelConfig{Timeslot: 20, Timeslots: 3})
	r.wantCarries(r.channels[1], 16)
	r.device.Attach(added)
	if n := testing.AllocsPerRun(3, func() { r.device.Attach(wide); r.device.Detach(wide) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
	r.device.Release(wide)
	r.device.Detach(r.channels[0])
	r.device.Release(r.channels[0])
	inside := r.reserve(driver.ChannelConfig{Timeslot: 21}) // which the wide one left tied to its first
	r.device.Attach(inside)
	r.wantUp("hdlcfcs on 16, 5, 21")
	r.wantCarries(added, 5)
	r.wantCarries(inside, 21)
	r.wantCarries(r.channels[1], 16)
	if c.channels[16].configured != 1 || len(c.lines) != 1 || c.channels[1].busy || c.channels[20].busy {
		t.Error("the line or its D channel was configured again, or a removed channel is still open")
	}

	c.channels[9].signalling, c.channels[9].busy = sigClear, true
	files := c.openFiles()
	if _, err := r.device.Reserve(driver.ChannelConfig{Timeslot: 9}); err == nil || !strings.Contains(err.Error(), "in use by another program") || c.openFiles() != files {
		t.Errorf("for a busy timeslot: %v, and %d more files", err, c.openFiles()-files)
	}
	r.wantCarries(r.channels[1], 16)
	c.channels[9].busy = false
	r.device.Release(r.reserve(driver.ChannelConfig{Timeslot: 9}))
}

func TestAChangeWaitsForACardThatIsAway(t *testing.T) {
	for _, attachFirst := range []bool{true, false} {
		c := newCard(driver.E1, 0)
		r := newRig(t, c, Config{}, dChannel)
		c.pull()
		r.turn(ms, func() {})
		added := r.reserve(driver.ChannelConfig{Timeslot: 5})
		if err := r.device.Loop(true); err != nil {
			t.Fatal(err)
		}
		if c.present = true; !attachFirst {
			r.retry()
		}
		r.device.Attach(added)
		r.retry()
		r.wantUp("hdlcfcs on 16, 5")
		if r.wantCarries(added, 5); c.maintenance != maintLineLoop {
			t.Error("the card was not looped when it returned")
		}
	}
}

func TestLoop(t *testing.T) {
	c := newCard(driver.E1, 0)
	r := newRig(t, c, Config{}, dChannel)
	if c.noMaintenance = true; r.device.Loop(false) != nil || r.device.Loop(true) == nil {
		t.Error("a card without maintenance modes must refuse the loop, and only that")
	}
	if c.noMaintenance = false; r.device.Loop(true) != nil || c.maintenance != maintLineLoop {
		t.Error("the card was not looped")
	}
	if r.device.Close() != nil || c.maintenance != maintNone {
		t.Error("the card was left looped")
	}
}

func TestDiscover(t *testing.T) {
	c := newCard(driver.T1, 0)
	if found, err := discover(c); err != nil || !slices.Equal(found, []Found{{fakeSpan, "a card", driver.T1}}) || c.openFiles() != 0 {
		t.Errorf("found %v: %v", found, err)
	}
	copy(c.info.kind[:], "FXS")
	for _, c.openError = range []unix.Errno{0, unix.ENOENT} {
		if found, err := discover(c); err != nil || found != nil {
			t.Errorf("with an analogue card or no DAHDI, found %v: %v", found, err)
		}
	}
	c.openError = unix.EACCES
	if _, err := discover(c); err == nil || !strings.Contains(err.Error(), "run as root") {
		t.Errorf("without permission: %v", err)
	}
}
