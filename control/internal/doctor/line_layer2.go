package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// setback is a link's leaving service, or failing to reach it.
type setback struct {
	port.Change
	aligning bool // it had not reached it
}

// lastSetback reports false if the link has been in service, released or stopped since.
func (c *linkCase) lastSetback() (setback, bool) {
	changes := c.status.Changes()
	for i, change := range slices.Backward(changes) {
		switch name := change.Cause.Name(); {
		case change.State == port.LinkAligning && change.Cause == 0:
		case change.State >= port.LinkUp, name == "none", name == "stopped", name == "restarted", name == "line_down", name == "requested":
			return setback{}, false
		default:
			return setback{change, i > 0 && changes[i-1].State == port.LinkAligning}, true
		}
	}
	return setback{}, false
}

// causeText leaves out the advice.
func causeText(cause port.Cause) string {
	text, _, _ := strings.Cut(cause.String(), "; ")
	return text
}

func (c *linkCase) unitName(unit []byte) string {
	header, _ := c.MTP2.UnitSizes()
	switch body := unit[min(header, len(unit)):]; {
	case len(body) == 0:
		return "FISUs"
	case len(body) >= mtp2.MinMSU:
		return "MSUs"
	default:
		return [...]string{"SIO", "SIN", "SIE", "SIOS", "SIPO", "SIB", "status 6", "status 7"}[body[0]&7] // Q.703 §11.1.2
	}
}

const cureOfFarProving = "the far end probably receives errors: check the transmit direction and the clock source, and that t1 is longer than its proving period"

// provedLongAgo is true of a link that sent only FISUs while it was heard, and began to align before any far end's proving period would have.
func (c *linkCase) provedLongAgo() bool {
	const longestProving = 9500 * time.Millisecond // Q.703 §12.3
	changes, sent := c.status.Changes(), c.passed(true)
	return len(changes) > 0 && c.heard.began.Sub(changes[len(changes)-1].Time) > max(c.MTP2.T4N, longestProving) &&
		len(sent) > 0 && !slices.ContainsFunc(sent, func(unit []byte) bool { return c.unitName(unit) != "FISUs" })
}

// alignment is for an SS7 link that hears its far end, and is not in service (Q.703 §7).
func (c *linkCase) alignment() *manage.Finding {
	var units []string
	for _, unit := range c.own.frames {
		if name := c.unitName(unit); !slices.Contains(units, name) {
			units = append(units, name)
		}
	}
	sends := cmp.Or(strings.Join(units, ", "), "only flags")
	last, failed := c.lastSetback()
	found := func(fault manage.Fault, saw, cure string) *manage.Finding {
		return c.finding(manage.Layer2, fault, saw, cure)
	}
	ago := time.Since(last.Time).Round(time.Second)
	switch cause := mtp2.Cause(last.Cause); {
	case len(units) == 0:
		return found("no_answer", c.place()+" carries HDLC flags, and no signal unit", "have the far end's operator activate the link; it may also be an idle D channel")
	case c.status.State() == port.LinkDown && !failed && !c.Monitor:
		return found("not_established", "the far end sends "+sends+", and nothing here has asked for the link", "have an ASP establish it, or put it in a link set")
	case sends == "SIOS":
		return found("far_end_sios", "the far end sends SIOS: the line is right, and its link is out of service", "have the far end's operator activate or unblock the link")
	case cause == mtp2.CauseAERM:
		return found("proving_fails", fmt.Sprintf("proving was given up %v ago, as damaged signal units arrived in each of %d periods", ago, c.MTP2.M), cureOfErrors)
	case sends == "SIO" && !c.Monitor && (c.status.State() == port.LinkAligning || cause == mtp2.CauseT3):
		return found("not_heard", "the far end sends only SIO, so it does not hear this end", "check the transmit direction: its pair, its timeslot and its rate")
	case cause == mtp2.CauseT1, last.aligning && (cause == mtp2.CauseSIOS || cause == mtp2.CauseRealigning):
		return found("proving_fails", fmt.Sprintf("both ends began to prove, and the far end did not finish; %v ago %s", ago, causeText(last.Cause)), cureOfFarProving)
	case (sends == "SIN" || sends == "SIE") && c.provedLongAgo():
		return found("proving_fails", "this end has proved the link, and the far end still sends "+sends+" after more than a proving period", cureOfFarProving)
	case c.status.State() == port.LinkAligning:
		return found("aligning", "it is aligning, and the far end sends "+sends, fmt.Sprintf("wait: proving takes up to %v", c.MTP2.T4N))
	case !failed:
		return found("failed", "it is out of service, and the far end sends "+sends, "have the far end's operator look at the link")
	}
	return found("failed", fmt.Sprintf("%v ago %s; the far end now sends %s", ago, causeText(last.Cause), sends),
		"have the ASP establish it again; 'spangate link capture' has the frames before a failure")
}

// The unnumbered control fields, with P/F set (Q.921 §3.6.1).
const (
	controlDM    = 0x1f
	controlDISC  = 0x53
	controlUA    = 0x73
	controlSABME = 0x7f
	pollFinalBit = 0x10
)

func hasControl(frames [][]byte, control byte) bool {
	return slices.ContainsFunc(frames, func(f []byte) bool { return len(f) > 2 && f[2]|pollFinalBit == control })
}

// senderIsNetwork reads the C/R bit of a frame that can only be a command, or only a response (Q.921 §3.3.2).
func senderIsNetwork(frame []byte) (network, known bool) {
	const controlUI = 0x13
	switch control := frame[2] | pollFinalBit; {
	case control == controlSABME, control == controlDISC, control == controlUI, control&1 == 0:
		return frame[0]&2 != 0, true
	case control == controlUA, control == controlDM:
		return frame[0]&2 == 0, true
	}
	return false, false
}

// dChannel is for one that is not established.
func (c *linkCase) dChannel() *manage.Finding {
	found := func(fault manage.Fault, saw, cure string) *manage.Finding {
		return c.finding(manage.Layer2, fault, saw, cure)
	}
	if c.Monitor {
		return found("no_answer", "no frame has passed yet", "wait for the two ends to poll each other")
	}
	frames := slices.DeleteFunc(slices.Clone(c.own.frames), func(f []byte) bool { return dialectsOf(f, c.LAPD.SAPIs)&plainLAPD == 0 })
	sides, ours := map[bool]string{true: "network", false: "user"}, c.LAPD.Side == lapd.Network
	for _, frame := range frames {
		if network, known := senderIsNetwork(frame); known && network == ours {
			cure := fmt.Sprintf("set side = %q in [link.%s], or have the far end change", sides[!ours], c.table())
			if c.heard.marked == 0 {
				cure += "; a looped line would look the same"
			}
			return found(manage.Fault("both_"+sides[ours]), fmt.Sprintf("the far end's frames have the C/R bit of the %s side, which this end is too", sides[ours]), cure)
		}
	}
	for _, frame := range frames {
		sapi, tei := lapd.SAPI(frame[0]>>2), lapd.TEI(frame[1]>>1)
		if frame[2]|pollFinalBit == controlSABME && c.LAPD.Access != lapd.BasicMultipoint && (!c.LAPD.SAPIs.Has(sapi) || !c.LAPD.TEIs.Has(tei)) {
			return found("wrong_tei", fmt.Sprintf("the far end sends SABME for SAPI %d and TEI %d, which the link does not have", sapi, tei), "give both ends the same SAPI and TEI")
		}
	}
	switch {
	case c.status.State() == port.LinkDown && !hasControl(c.passed(true), controlSABME):
		return found("not_established", "the line is right, and the data link has been released from this end", "have an ASP establish it")
	case hasControl(frames, controlDM):
		return found("refused", "the far end answers SABME with DM: its D channel is out of service, or on standby", "have the far end's operator put it into service")
	case hasControl(frames, controlSABME):
		return found("not_heard", "the far end keeps sending SABME, so it does not hear this end's answer", "check the transmit direction: its pair, its timeslot and its rate")
	}
	return found("no_answer", "the far end does not answer", "have the far end's operator start the D channel; check that the ends have opposite sides and the same rate")
}
