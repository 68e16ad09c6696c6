package dahdi

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
)

var (
	dChannel = driver.ChannelConfig{Timeslot: 16}
	ss7Link  = driver.ChannelConfig{Timeslot: 1, Content: driver.SignalUnits}
	wholeE1  = driver.ChannelConfig{Timeslot: 1, Timeslots: 31, Content: driver.SpacedUnits}
)

const everyMode = sigMTP2 | sigHardHDLC

func TestTheBestModeThatWorksIsChosen(t *testing.T) {
	links := []driver.ChannelConfig{
		ss7Link, {Timeslot: 2, Bits: 7, Content: driver.SignalUnits}, dChannel, {Timeslot: 17}, {Timeslot: 18, Bits: 7},
		{Timeslot: 20, Bits: 6}, {Timeslot: 21, ReceiveOnly: true}, {Timeslot: 22, Content: driver.SpacedUnits}, {Timeslot: 23, Timeslots: 3},
	}
	const onClear = "clear on 20, 21, 22, 23-25"
	for capable, want := range map[int32]string{
		everyMode: "mtp2 on 1, 2; hardhdlc on 16; hdlcfcs on 17, 18; " + onClear,
		0:         "hdlcfcs on 1, 2, 16, 17, 18; " + onClear,
	} {
		c := newCard(driver.E1, capable)
		c.channels[17].refuses = sigHardHDLC // the card's one controller is taken
		c.channels[1].rate = 56              // by the last program
		r := newRig(t, c, Config{}, links...)
		r.wantUp(want)
		for i, link := range links {
			rate := map[bool]int32{false: 64, true: 56}[link.Bits == 7]
			if ch := &c.channels[link.Timeslot]; ch.rate != rate || !ch.bufferEvents || (r.channels[i].Octets != nil) != (link.Timeslot >= 20) {
				t.Errorf("%+v became %+v", link, ch)
			}
		}
		if c.channels[24].master != 23 || c.channels[25].master != 23 || !c.running {
			t.Error("timeslots 24 and 25 are not tied to 23, or the span was not started")
		}
		for _, bearer := range []int{3, 15, 19, 26, 31} {
			if c.channels[bearer].configured != 0 {
				t.Errorf("timeslot %d was configured", bearer)
			}
		}
	}
}

func TestAForcedModeIsTheOnlyOneTried(t *testing.T) {
	for mode := MTP2; mode <= Clear; mode++ {
		newRig(t, newCard(driver.E1, everyMode), Config{HDLC: mode}, ss7Link).wantUp(modes[mode].name + " on 1")
	}
	newRig(t, newCard(driver.E1, 0), Config{HDLC: MTP2}, ss7Link).wantFault(`timeslot 1 of DAHDI span 3 refuses every mode`)
	for _, tc := range []struct {
		mode HDLC
		link driver.ChannelConfig
	}{
		{MTP2, dChannel}, {HardHDLC, driver.ChannelConfig{Timeslot: 1, Bits: 7}}, {HDLCFCS, wholeE1},
		{HDLCFCS, driver.ChannelConfig{Timeslot: 1, ReceiveOnly: true}},
	} {
		r := newRig(t, newCard(driver.E1, everyMode), Config{HDLC: tc.mode})
		if _, err := r.device.Open(tc.link); !strings.Contains(fmt.Sprint(err), "cannot carry a link that") {
			t.Errorf("%+v: %v", tc, err)
		}
	}
}

func TestTheLineIsSetOnlyIfAskedOrUnconfigured(t *testing.T) {
	set := func(buildOut, bits, sync int32) []lineConfig {
		return []lineConfig{{span: fakeSpan, buildOut: buildOut, lineConfig: bits, sync: sync}}
	}
	for name, tc := range map[string]struct {
		cfg        Config
		configured int32
		want       []lineConfig
	}{
		"as it is":        {Config{}, 0x700, nil},
		"unconfigured E1": {Config{}, 0, set(0, 0x700, 1)},
		"unconfigured T1": {Config{Line: driver.T1}, 0, set(0, 0xa0, 1)},
		"E1":              {Config{Port: &Port{NoCRC: true, AMI: true, Internal: true}}, 0x700, set(0, 0x140, 0)},
		"T1":              {Config{Line: driver.T1, Port: &Port{NoCRC: true, AMI: true, Priority: 2, BuildOut: 6}}, 0xa0, set(6, 0x50, 2)},
	} {
		c := newCard(tc.cfg.Line, 0)
		c.info.lineConfig = tc.configured
		if newRig(t, c, tc.cfg, dChannel).wantUp("hdlcfcs on 16"); !slices.Equal(c.lines, tc.want) {
			t.Errorf("%s: set %+v, want %+v", name, c.lines, tc.want)
		}
	}
}

// troubles spoil a card for a D channel in timeslot 16 of an E1.
var troubles = map[string]func(*card){
	"DAHDI is not loaded (/dev/dahdi: no such file or directory); load": func(c *card) { c.openError = unix.ENOENT },
	"(permission denied); run as root":                                  func(c *card) { c.openError = unix.EACCES },
	"cannot be used (too many open files)":                              func(c *card) { c.openError = unix.EMFILE },
	"cannot be used (error 777)":                                        func(c *card) { c.openError = 777 },
	"DAHDI has no span 3; dahdi_scan":                                   func(c *card) { c.present = false },
	"span 3 (a card) is of type T1 with 24 channels, but line says E1":  func(c *card) { *c = *newCard(driver.T1, 0) },
	"is of type FXS with 31 channels":                                   func(c *card) { copy(c.info.kind[:], "FXS") },
	"timeslot 16 of DAHDI span 3 is in use by another program":          func(c *card) { c.channels[16].signalling, c.channels[16].busy = sigClear, true },
	"timeslot 16 of DAHDI span 3 is in use": func(c *card) {
		c.channels[16].signalling, c.channels[16].master = sigClear, 15
		c.channels[15].signalling, c.channels[15].busy = sigClear, true
	},
}

func TestAFaultNamesItsCureChangesNothingAndPasses(t *testing.T) {
	for text, spoil := range troubles {
		c := newCard(driver.E1, 0)
		spoil(c)
		r := newRig(t, c, Config{Port: &Port{}}, ss7Link, dChannel)
		r.wantFault(text)
		serial := r.status.Remark.Serial
		if allocations := testing.AllocsPerRun(10, r.retry); allocations != 0 || r.status.Remark.Serial != serial {
			t.Errorf("%s: trying again allocates %v times, or repeats the remark", text, allocations)
		}
		if len(c.lines) != 0 || c.channels[1].configured+c.channels[16].configured != 0 || c.openFiles() != 0 || len(r.remark()) > 360 {
			t.Errorf("%s: the card was changed, a file left open, or the text is too long for a status", text)
		}
		if r.channels[0].Frames.Ready() {
			t.Errorf("%s: a channel is ready", text)
		}
		*c = *newCard(driver.E1, 0)
		r.retry()
		r.wantUp("hdlcfcs on 1, 16")
	}
	newRig(t, newCard(driver.E1, 0), Config{Port: &Port{Priority: 5}}).wantFault("refuses the framing, coding or clock (invalid argument)")
}

func TestABundleLeftBehindIsDissolved(t *testing.T) {
	c := newCard(driver.E1, 0)
	first := newRig(t, c, Config{}, wholeE1)
	if first.wantUp("clear on 1-31"); first.device.Close() != nil || c.channels[31].master != 1 {
		t.Fatal("the first gateway left no bundle")
	}
	newRig(t, c, Config{}, ss7Link, dChannel).wantUp("hdlcfcs on 1, 16")
	for timeslot, ch := range c.channels {
		if ch.master != 0 {
			t.Errorf("timeslot %d is still tied to %d", timeslot, ch.master)
		}
	}
}

func TestACardVanishesAndReturnsWithoutAllocating(t *testing.T) {
	for _, links := range [][]driver.ChannelConfig{nil, {ss7Link, {Timeslot: 2, ReceiveOnly: true}, dChannel}} {
		c := newCard(driver.E1, everyMode)
		r := newRig(t, c, Config{}, links...)
		modes := r.remark()
		vanish := func() {
			c.pull()
			r.turn(inspectEvery, func() {})
		}
		vanish()
		if r.wantFault("has vanished"); c.pending(r.events[:]) != 0 {
			t.Error("a removed channel is still watched")
		}
		r.retry()
		r.wantFault("DAHDI has no span 3")
		c.present = true
		r.retry()
		r.wantUp(modes)
		if n := testing.AllocsPerRun(20, func() { vanish(); r.retry(); c.present = true; r.retry() }); n != 0 {
			t.Errorf("%v allocations each time", n)
		}
		r.wantUp(modes)
	}
}

func TestAlarmsAndCounters(t *testing.T) {
	c := newCard(driver.E1, 0)
	c.info.crc, c.slips = 1000, 50 // from before our time
	r := newRig(t, c, Config{}, dChannel)
	for bits, want := range map[int32]driver.Alarms{
		alarmRed | alarmLOS: driver.Red | driver.LossOfSignal, alarmYellow: driver.Yellow, alarmBlue: driver.Blue,
		alarmLoopback: driver.Loopback, 1: driver.Red, 1 << 9: driver.Red,
	} {
		c.alarm(bits)
		r.turn(0, func() {
			if r.status.Alarms != want {
				t.Errorf("alarms %#x became %#x in the turn of their event, not %#x", bits, r.status.Alarms, want)
			}
		})
		c.alarm(0)
		r.turn(0, func() { r.wantUp("hdlcfcs on 16") })
	}
	c.alarm(alarmRed)
	r.turn(0, func() {})
	c.alarm(alarmYellow) // which raises no event
	c.info.crc, c.info.alignment, c.info.framing, c.info.bipolar, c.info.coding, c.slips = 1001, 2, 3, 4, 5, 56
	r.device.keeper.step()
	r.turn(r.device.Deadline()-r.now, func() {})
	c.info.crc, c.slips = 10, 1 // somebody has reset them
	r.device.keeper.step()
	r.turn(r.device.Deadline()-r.now, func() {})
	if s := r.status; s.Alarms != driver.Yellow || s.CRCErrors != 11 || s.FramingErrors != 5 || s.CodeViolations != 9 || s.Slips != 7 {
		t.Errorf("status %+v", *s)
	}
}

// This runs the real system calls, and the keeper's goroutine.
func TestASpanThatNoMachineHas(t *testing.T) {
	d, err := Open(Config{Number: 1 << 30})
	if err != nil {
		t.Fatal(err)
	}
	d.Start()
	d.Poll(0)
	d.Flush(0)
	if s := d.Status(); s.Alarms != driver.Red || !s.Remark.Fault || d.Deadline() != awaitEvery {
		t.Errorf("status %+v, %s", *s, s.Remark.Text)
	}
	if _, err := d.Open(dChannel); err == nil {
		t.Error("a channel was opened after Start")
	}
	if err := d.Close(); err != nil {
		t.Error(err)
	}
}

func TestOpenRefusesWrongConfigurations(t *testing.T) {
	for _, cfg := range []Config{{}, {Number: 1, HDLC: Clear + 1}, {Number: 1, Buffer: time.Second}, {Number: 1, Port: &Port{BuildOut: 8}}} {
		if _, err := Open(cfg); err == nil {
			t.Errorf("%+v was accepted", cfg)
		}
	}
}

func FuzzParseSlips(f *testing.F) {
	f.Add("Span 1: TE4/0/1 \"a card\" HDB3/CCS\n\tIRQ misses: 4\n", uint32(17))
	f.Fuzz(func(t *testing.T, before string, slips uint32) {
		got := parseSlips(fmt.Appendf(nil, "%s\n\tTiming slips: %d\n\n\t   1 TE4/0/1/1", before, slips))
		if !strings.Contains(before, "Timing") && (got != slips || parseSlips([]byte(before)) != 0) {
			t.Errorf("read %d", got)
		}
	})
}
