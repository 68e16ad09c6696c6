package doctor

import (
	"bytes"
	"cmp"
	"fmt"
	"math/bits"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

const (
	// manyErrors in one listening is about 3 in 100,000 bits of a timeslot, at which MTP2 can no longer prove a link.
	manyErrors = 3
	// slipMemory is the time within which three slips show a wrong clock. Clocks 1 ppm apart slip every two minutes.
	slipMemory = 10 * time.Minute

	cureOfAllOnes = "something between the two ends has lost its input, or the far end's port is out of service; ask the carrier"
	cureOfLoop    = "remove the loop: a plug, a patch panel, or a loopback that the carrier or the far end has left on"
	cureOfErrors  = "check the cable, its connectors and the clock source; 'spangate span test' measures the line"
)

var lineErrorCounters = [...]struct {
	counter port.SpanCounter
	name    string
}{{port.CRCErrors, "CRC error"}, {port.FramingErrors, "framing error"}, {port.CodeViolations, "code violation"},
	{port.LostFrames, "lost frame"}, {port.DamagedFrames, "damaged frame"}}

// standingFault is one that needs no listening.
func (on *line) standingFault() *manage.Finding {
	remark, unusable := on.status.Remark()
	switch alarms := on.status.Alarms(); {
	case on.Stopped:
		return on.finding("stopped", "the operator has stopped it", "run: spangate span start "+on.Name)
	case on.Loopback:
		return on.finding("loopback", "the operator has it send back what it receives", "run: spangate span loopback "+on.Name+" off")
	case unusable:
		saw, cure, _ := strings.Cut(remark, "; ")
		return on.finding("unusable", saw, cmp.Or(cure, "put that right; the gateway keeps trying"))
	case alarms&port.LossOfSignal != 0:
		return on.finding("no_signal", "no pulses arrive", "check the cable, whether it should be crossed, and that the far end is switched on")
	case alarms&port.Blue != 0:
		return on.finding("all_ones", "the line carries all ones (AIS, the blue alarm)", cureOfAllOnes)
	case alarms&port.Red != 0:
		return on.silence()
	case alarms&port.Yellow != 0:
		return on.finding("far_end_alarm", "the far end's signal arrives, and says that nothing usable reaches it from here (RAI, the yellow alarm)",
			map[bool]string{
				false: "check this end's transmit pair, and that both ends have the same framing",
				true:  "check that the far end has this interface's address, subaddress and VLAN",
			}[on.Driver == config.DriverTDMoE])
	case alarms&port.Loopback != 0:
		return on.finding("loopback", "the card's port is looped for maintenance", "end the loop with dahdi_maint")
	}
	return nil
}

// silence is the red alarm, which means something else to each driver.
func (on *line) silence() *manage.Finding {
	switch on.Driver {
	case config.DriverDAHDI:
		return on.finding("no_signal", "no signal arrives whose frames the card can find (the red alarm)",
			"check the cable, and that line, framing and coding are as at the far end")
	case config.DriverTDMoE:
		saw := fmt.Sprintf("no frames arrive on %s from %s with subaddress %d", on.TDMoE.Interface, net.HardwareAddr(on.TDMoE.Peer[:]), on.TDMoE.Subaddress)
		if n := on.status.Count(port.DamagedFrames); n > 0 {
			saw += ", but for " + counted(n, "frame") + " of a wrong length or header"
		}
		return on.finding("no_signal", saw, "check that the far end runs and sends to this interface, and the keys peer, subaddress, vlan, format and line")
	case config.DriverSocket:
		return on.finding("no_signal", "nothing is connected to "+on.Path, "start the program that is the far end")
	case config.DriverReplay:
		return on.finding("no_signal", "the recording is not playing", "wait for its delay, or set repeat = true")
	default:
		return on.finding("no_signal", "nothing arrives on the simulated line", "start its far end, or give it a peer")
	}
}

func (on *line) heardFault(h *hearing) *manage.Finding {
	if f := cmp.Or(on.allOnes(h), on.loop(h)); f != nil {
		return f
	}
	f := cmp.Or(on.slips(), on.errorRate(h))
	if f != nil {
		f.Warning = !on.anyLink(func(c *config.Link, s port.LinkStatus) bool { return !c.Stopped && s.State() < port.LinkUp })
	}
	return f
}

// mostlyOnes allows for bit errors.
func mostlyOnes(octets []byte) bool {
	zeros := 0
	for _, octet := range octets {
		zeros += bits.OnesCount8(^octet)
	}
	return len(octets) > 0 && zeros*256 < len(octets)*8 // G.775: fewer than three zeros in 512 bits
}

// allOnes is for a driver that has no such alarm. An idle basic rate line, or one with no link, may carry nothing else.
func (on *line) allOnes(h *hearing) *manage.Finding {
	expected := on.anyLink(func(c *config.Link, _ port.LinkStatus) bool {
		return !c.Stopped && (c.Protocol != config.LAPD || c.LAPD.Access != lapd.BasicMultipoint)
	})
	working := on.anyLink(func(_ *config.Link, s port.LinkStatus) bool { return s.State() >= port.LinkUp })
	octets := slices.DeleteFunc(slices.Clone(h.octets[:]), func(o []byte) bool { return len(o) == 0 })
	if !expected || working || !on.ownsAll() || len(octets) == 0 || slices.ContainsFunc(octets, func(o []byte) bool { return !mostlyOnes(o) }) {
		return nil
	}
	return on.finding("all_ones", "every timeslot carries all ones", cureOfAllOnes)
}

func (on *line) loop(h *hearing) *manage.Finding {
	lost := func(timeslot int) bool { return !bytes.Contains(h.octets[timeslot], h.marker[:]) }
	if h.marked == 0 || slices.ContainsFunc(h.marked.List(), lost) {
		return nil
	}
	return on.finding("looped", "a marker that was sent on free timeslots came back, so the gateway hears itself", cureOfLoop)
}

func (on *line) slips() *manage.Finding {
	ages := on.status.SlipAges()
	if len(ages) < 3 || ages[2] > slipMemory {
		return nil
	}
	period := max((ages[2]-ages[0])/2, time.Millisecond)
	if ages[0] > 3*period+5*time.Second { // they have stopped
		return nil
	}
	cure := `exactly one end must supply the clock: toward a carrier set clock = "line"`
	if on.DAHDI.Clock == config.ClockLine {
		cure = `this end takes its clock from a line; if the far end does too, set clock = "internal", and otherwise check clock_priority`
	}
	const frame = 125 * time.Microsecond
	return on.finding("slips", fmt.Sprintf("the line slips about every %v, so the two ends' clocks are about %.0f ppm apart; %s in all",
		period.Round(time.Millisecond), 1e6*frame.Seconds()/period.Seconds(), counted(on.status.Count(port.Slips), "slip")), cure)
}

func (on *line) errorRate(h *hearing) *manage.Finding {
	var seen []string
	var total uint64
	for i, n := range h.lineErrors {
		if total += n; n > 0 {
			seen = append(seen, counted(n, lineErrorCounters[i].name))
		}
	}
	if total < manyErrors {
		return nil
	}
	cure := cureOfErrors + "; framing and coding must be as at the far end"
	if on.Driver == config.DriverTDMoE {
		cure = "check the Ethernet path for loss and congestion; if frames only come late, raise jitter"
	}
	return on.finding("error_rate", fmt.Sprintf("%s in %.1f s", strings.Join(seen, ", "), h.lasted.Seconds()), cure)
}
