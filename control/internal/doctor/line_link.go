package doctor

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/dataplane/port"
)

// linkCase is a link on a span that is sound, and what was heard there.
type linkCase struct {
	*config.Link
	line   *line
	status port.LinkStatus
	id     uint64
	heard  *hearing

	octets []byte // nil if its driver gives only frames
	own    reading
}

func (c *linkCase) finding(layer manage.Layer, fault manage.Fault, saw, cure string) *manage.Finding {
	return linkFinding(c.Link, layer, fault, saw, cure)
}

func (c *linkCase) examine() *manage.Finding {
	if c.octets = c.heard.octets[c.Timeslot%32]; len(c.octets) > 0 {
		c.own = c.read(c.octets, codingOf(c.Link))
	} else {
		c.own = reading{frames: c.passed(false), damaged: c.heard.badFrames[c.id]}
	}
	if c.status.State() >= port.LinkUp {
		return cmp.Or(c.echoes(), c.outage(), c.bitErrors(true))
	}
	if _, listened := c.heard.frames[c.id]; !listened {
		return c.finding(manage.LineLayer, "not_examined", "the link is down, and the dataplane could not listen to it: it was changing, restarting, or listening to too many spans",
			"run: spangate doctor "+c.Name)
	}
	if f := cmp.Or(c.framing(), c.bitErrors(false)); f != nil {
		return f
	}
	if c.Protocol == config.LAPD {
		return c.dChannel()
	}
	f := c.alignment()
	if f.Fault == "aligning" { // as a looped link is, after each test that fails
		return cmp.Or(c.echoes(), f)
	}
	return f
}

func (c *linkCase) read(octets []byte, coding lineCoding) reading {
	return readTimeslot(octets, coding, c.LAPD.SAPIs)
}

// passed returns the frames that the link sent or received during the hearing.
func (c *linkCase) passed(sent bool) (frames [][]byte) {
	for _, t := range c.heard.frames[c.id] {
		if t.Sent == sent && !t.Damaged && !t.Time.Before(c.heard.began) {
			frames = append(frames, t.Frame)
		}
	}
	return frames
}

func (c *linkCase) place() string {
	if c.Timeslot == 0 || c.HighSpeed {
		return "the line"
	}
	return "timeslot " + strconv.Itoa(c.Timeslot)
}

func (c *linkCase) outage() *manage.Finding {
	switch {
	case c.status.State() != port.LinkOutage:
		return nil
	case c.Blocked:
		return c.finding(manage.Layer2, "processor_outage", "the operator has blocked it, so it sends SIPO", "run: spangate link unblock "+c.Name)
	case slices.ContainsFunc(c.own.frames, func(unit []byte) bool { return c.unitName(unit) == "SIPO" }):
		return c.finding(manage.Layer2, "processor_outage", "the far end sends SIPO: its link is aligned, but blocked or without its level 3", "ask the far end's operator to unblock it")
	case c.status.Unattended():
		return c.finding(manage.Layer2, "processor_outage", "this end sends SIPO, as no ASP serves the link", "bring an ASP of its AS into service")
	}
	return c.finding(manage.Layer2, "processor_outage", "this end sends SIPO, as its ASP has asked it to, or takes no messages", "have the ASP end the outage")
}

// bitErrors is for a timeslot whose coding is right.
func (c *linkCase) bitErrors(working bool) *manage.Finding {
	if c.own.damaged < manyErrors {
		return nil
	}
	saw := fmt.Sprintf("%s on %s in %.1f s", counted(c.own.damaged, "damaged frame"), c.place(), c.heard.lasted.Seconds())
	if bits := len(c.octets) * c.own.rate.Bits(); bits > 0 {
		saw += fmt.Sprintf(", which is a bit error rate of about %.0e", float64(c.own.damaged)/float64(bits))
	}
	if last, failed := c.lastSetback(); failed {
		saw += "; the link last ended with: " + causeText(last.Cause)
	}
	f := c.finding(manage.LineLayer, "error_rate", saw, cureOfErrors)
	f.Warning = working
	return f
}

// echoes finds a loop that the marker cannot: of one timeslot, or where there is no free one to mark. It goes by the
// link test, whose label a real far end turns round (Q.707 §2.2). A traffic generator's other MSUs may well be the same both ways.
func (c *linkCase) echoes() *manage.Finding {
	var sent [][]byte
	returned := false
	for _, t := range c.heard.frames[c.id] {
		unit, _ := c.MTP2.Inspect(t.Frame)
		switch {
		case c.Protocol == config.LAPD, unit.MSU == nil, !isLinkTest(unit.MSU):
		case t.Sent:
			sent = append(sent, t.Frame)
		default:
			returned = c.heard.began.Sub(t.Time) < time.Minute && slices.ContainsFunc(sent, func(frame []byte) bool { return bytes.Equal(frame, t.Frame) })
		}
	}
	if !returned {
		return nil
	}
	return c.finding(manage.LineLayer, "looped", "the last link test message that arrived is one that this end had sent, octet for octet", cureOfLoop)
}

func isLinkTest(msu []byte) bool {
	if si := mtp3.ServiceIndicator(msu[0] & 0x0f); si != mtp3.Test && si != mtp3.SpecialTest {
		return false
	}
	_, _, _, whole := readTest(msu, mtp3.ITU)
	return whole
}

// framing looks for the far end's frames, first as configured and then in every other way.
func (c *linkCase) framing() *manage.Finding {
	expected := dialectOfLink(c.Link)
	switch found := spoken(c.own.frames, expected, c.LAPD.SAPIs); {
	case found == expected:
		return nil
	case found != 0:
		return c.finding(manage.FramingLayer, "wrong_protocol", fmt.Sprintf("%s carries %v, and the link is set for %v", c.place(), found, expected), c.cureOfDialect(found))
	case len(c.octets) == 0:
		return c.noFrames()
	}
	hasFrames := func(r *reading) bool { return len(r.frames) > 0 }
	hasOurs := func(r *reading) bool { return spoken(r.frames, expected, c.LAPD.SAPIs) == expected }
	isIdle := func(r *reading) bool { return r.idle }
	if r := c.search(c.octets, hasFrames); r != nil {
		return c.miscoded(r)
	}
	if f := c.elsewhere(hasOurs); f != nil || c.own.idle {
		return f
	}
	if r := c.search(c.octets, isIdle); r != nil {
		return c.miscoded(r)
	}
	return cmp.Or(c.elsewhere(isIdle), c.noFrames())
}

func (c *linkCase) cureOfDialect(found dialects) string {
	if (found == plainLAPD) == (c.Protocol == config.LAPD) {
		return "both ends must use the same header: annex A's, with 12-bit sequence numbers, or the basic one"
	}
	return fmt.Sprintf("set protocol = %q in [link.%s], or check that this is the right line", map[bool]string{true: "lapd", false: "mtp2"}[found == plainLAPD], c.table())
}

func (c *linkCase) table() string { return cmp.Or(c.Group, c.Name) }

// search returns the first coding in which some octets are what is wanted.
func (c *linkCase) search(octets []byte, wanted func(*reading) bool) *reading {
	if len(octets) == 0 || mostlyOnes(octets) {
		return nil
	}
	for _, coding := range everyCoding(codingOf(c.Link)) {
		if r := c.read(octets, coding); wanted(&r) {
			return &r
		}
	}
	return nil
}

func (c *linkCase) describe(r *reading) string {
	what := "HDLC flags"
	if found := spoken(r.frames, dialectOfLink(c.Link), c.LAPD.SAPIs); found != 0 {
		what = found.String()
	}
	if what += fmt.Sprintf(" at %d kbit/s", r.kilobits()); r.inverted {
		what += " with every bit inverted"
	}
	return what
}

func (c *linkCase) miscoded(r *reading) *manage.Finding {
	saw, rate := c.place()+" carries "+c.describe(r), fmt.Sprintf("set rate = %d in [link.%s]", r.kilobits(), c.table())
	if !r.inverted {
		return c.finding(manage.FramingLayer, "wrong_rate", fmt.Sprintf("%s, and the link is set for %d", saw, c.own.kilobits()), rate+", or have the far end change")
	}
	cure := "turn off inversion (inverted HDLC) at the far end, or in the equipment between"
	if r.rate != c.own.rate {
		cure += "; and " + rate
	}
	return c.finding(manage.FramingLayer, "inverted", saw, cure)
}

func (c *linkCase) elsewhere(wanted func(*reading) bool) *manage.Finding {
	var first int
	var what string
	var others []string
	for _, timeslot := range c.heard.opened.List() {
		switch r := c.search(c.heard.octets[timeslot], wanted); {
		case r == nil:
		case first == 0:
			first, what = timeslot, c.describe(r)
		default:
			others = append(others, strconv.Itoa(timeslot))
		}
	}
	if first == 0 {
		return nil
	}
	saw := fmt.Sprintf("%s has no signalling, but timeslot %d carries %s", c.place(), first, what)
	if len(others) > 0 {
		saw += "; there is more on " + strings.Join(others, ", ")
	}
	return c.finding(manage.FramingLayer, "wrong_timeslot", saw, fmt.Sprintf("set timeslot = %d in [link.%s], or have the far end move", first, c.table()))
}

func (c *linkCase) noFrames() *manage.Finding {
	cure := "check that the far end has a link here, with the same timeslot and rate"
	if c.line.Driver == config.DriverDAHDI {
		cure += "; a card's other timeslots are not listened to"
	}
	switch {
	case len(c.octets) > 0 && mostlyOnes(c.octets):
		return c.finding(manage.FramingLayer, "all_ones", c.place()+" carries all ones", cure)
	case len(c.octets) > 0 && bytes.Count(c.octets, c.octets[:1]) == len(c.octets):
		return c.finding(manage.FramingLayer, "no_frames", fmt.Sprintf("%s carries only the octet 0x%02x, as an idle voice channel does", c.place(), c.octets[0]), cure)
	case len(c.octets) > 0:
		return c.finding(manage.FramingLayer, "no_frames", c.place()+" carries something, such as speech or noise, that is not HDLC at any rate or polarity", cure)
	case c.own.damaged == 0 && c.Protocol == config.LAPD:
		return nil // flags cannot be told from silence
	case c.line.Driver == config.DriverDAHDI:
		cure += `; with hdlc = "clear" on the span, the link's own bits can be examined`
	}
	return c.finding(manage.FramingLayer, "no_frames", fmt.Sprintf("no good frame and %s arrived in %.1f s; the driver gives frames, not bits",
		counted(c.own.damaged, "damaged one"), c.heard.lasted.Seconds()), cure)
}
