package level3

import (
	"bytes"
	"testing"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

func TestActivationAndRestoration(t *testing.T) {
	r := coldRig(t, Config{}, 7, 2)
	r.Start(0)
	r.expect("a0 emergency", "a1 emergency")
	r.align("a0")
	r.expect("a0 TRA")
	equal(t, r.send(10, 0), Inaccessible)
	r.hear("a0", message{heading: tra})
	r.expectTold(changed(10, 0, Allowed))
	r.ports["a1"].OutOfService(r.clock)
	r.after(std.T17, "a1 start")
}

func TestLinkTest(t *testing.T) {
	r := newRig(t, Config{}, 7, 1)
	r.after(std.TestT2, "a0 SLTM")
	r.pass("a0")
	r.after(std.TestT2, "a0 SLTM")
	r.hear("a0", message{heading: slta, pattern: []byte("wrong")})
	r.after(std.TestT1, "a0 SLTM")
	r.after(std.TestT1, "a0 stop", "a0 bsn?")
	equal(t, r.ports["a0"].Status(), LinkStatus{Changeovers: 1, FailedTests: 1})
}

func TestACrossedLinkIsNotAnswered(t *testing.T) {
	r := newRig(t, Config{}, 7, 2)
	r.hear("a0", message{heading: sltm, slc: 1})
	r.hearFrom("a0", 11, 1, message{heading: sltm})
	r.expect()
	equal(t, r.Discards()[Malformed], 2)
}

func TestJapanHasARouteTestAndNoLinkTest(t *testing.T) {
	r := coldRig(t, Config{Variant: mtp3.Japan}, 7, 1)
	r.Start(0)
	r.ports["a0"].InService(0)
	equal(t, r.send(10, 0), Taken)
	equal(t, r.ports["a0"].Inhibit(0), ErrNoInhibiting)
	r.ports["a0"].Receive(0, octets("81 0100 0a00 00  00 23 00 1177"), 0)
	r.expect("a0 emergency", "a0 #1", "a0 SRA")
	equal(t, string(r.ports["a0"].last), string(octets("81 0a00 0100 00  00 84 00 1177")))
}

func TestANSITakesTheSLCFromTheBody(t *testing.T) {
	r := newRig(t, Config{Variant: mtp3.ANSI}, 7, 2)
	r.ports["a0"].Receive(0, octets("b2 010000 0a0000 5a  11 20 beef"), 0)
	r.expect("a0 SLTA")
	equal(t, string(r.ports["a0"].last), string(octets("b2 0a0000 010000 00  21 20 beef")))
	r.ports["a1"].Receive(0, octets("b0 010000 0a0000 5a  11 5002"), 0)
	r.ports["a0"].BSN(0, 9, true)
	r.expect("a0 stop", "a0 bsn?", "a1 COA slc0 9", "a0 retrieve 37")
}

func TestAPlainCOOOnAWideLinkIsNeverAnsweredWithATruncatedNumber(t *testing.T) {
	for bsn, want := range map[uint32]string{37: "a1 COA slc0 37", 300: "a1 XCA slc0 300"} {
		r := newRig(t, Config{}, 24, 2)
		r.hear("a1", message{heading: coo, number: 5})
		r.ports["a0"].BSN(0, bsn, true)
		r.expect("a0 stop", "a0 bsn?", want, "a0 retrieve 5")
	}
}

// failing has sent message 1 on a0, which has failed, and holds message 2.
func failing(t *testing.T, bits int) (r *rig, unacknowledged []byte) {
	r = newRig(t, Config{}, bits, 2)
	r.send(10, 0)
	r.ports["a0"].OutOfService(0)
	equal(t, r.send(10, 0), Taken)
	r.expect("a0 #1", "a0 bsn?")
	return r, r.ports["a0"].last
}

func TestChangeover(t *testing.T) {
	for name, c := range map[string]struct {
		bits   int
		known  bool
		order  string
		answer heading
		then   []string
	}{
		"normal":           {7, true, "a1 COO slc0 9", coa, []string{"a0 retrieve 5"}},
		"extended":         {12, true, "a1 XCO slc0 9", xca, []string{"a0 retrieve 5"}},
		"emergency here":   {7, false, "a1 ECO slc0", coa, []string{"a0 retrieve 5"}},
		"emergency there":  {7, true, "a1 COO slc0 9", eca, []string{"a0 retrieve unsent"}},
		"orders cross":     {7, true, "a1 COO slc0 9", coo, []string{"a1 COA slc0 9", "a0 retrieve 5"}},
		"emergency orders": {7, false, "a1 ECO slc0", eco, []string{"a1 ECA slc0", "a0 retrieve unsent"}},
	} {
		t.Run(name, func(t *testing.T) {
			r, first := failing(t, c.bits)
			r.ports["a0"].BSN(0, 9, c.known)
			r.send(10, 1)
			r.expect(c.order, "a1 #3") // the other link's own traffic does not wait
			r.hear("a1", message{heading: c.answer, number: 5})
			r.expect(c.then...)
			r.retrieve(first)
			r.expect("a1 #1", "a1 #2")
		})
	}
}

func TestChangeoverWithNoAnswer(t *testing.T) {
	r, _ := failing(t, 7)
	r.ports["a0"].BSN(0, 9, true)
	r.expect("a1 COO slc0 9")
	r.after(std.T2, "a0 retrieve unsent") // T17 is over, but starting would discard the buffers
	r.retrieve()
	r.expect("a0 start", "a1 #2")
	r.hear("a1", message{heading: coo})
	r.expect("a1 ECA slc0")
}

func TestAnOrderAndAnAnswerAreRepeatedIfTheirLinkFails(t *testing.T) {
	r := newRig(t, Config{}, 7, 4)
	r.ports["a3"].OutOfService(0)
	r.ports["a3"].BSN(0, 3, true)
	r.hear("a0", message{heading: coo, slc: 2, number: 7})
	r.ports["a2"].BSN(0, 2, true)
	r.expect("a3 bsn?", "a0 COO slc3 3", "a2 stop", "a2 bsn?", "a0 COO slc3 3", "a0 COA slc2 2", "a2 retrieve 7")
	r.ports["a0"].OutOfService(0)
	r.expect("a0 bsn?", "a1 COA slc2 2", "a1 COO slc3 3")
}

func TestChangeoverWithAnUnreasonableFSN(t *testing.T) {
	r, _ := failing(t, 7)
	r.ports["a0"].BSN(0, 9, true)
	r.hear("a1", message{heading: coa, number: 99})
	r.ports["a0"].RetrievalComplete(0, false)
	r.retrieve()
	r.expect("a1 COO slc0 9", "a0 retrieve 99", "a0 retrieve unsent", "a1 #2")
}

func TestChangeoverOutlivesASilentLevel2(t *testing.T) {
	r, _ := failing(t, 7)
	r.wait(3 * std.T2)
	r.expect("a1 ECO slc0", "a0 retrieve unsent", "a0 start", "a1 #2")
}

func TestTimeControlledChangeover(t *testing.T) {
	r := newRig(t, Config{Routes: []RouteConfig{to(20, 0, 0, 0), to(20, 0, 1, 1)}}, 7, 1, 1)
	r.send(20, 0)
	r.ports["a0"].OutOfService(0)
	r.ports["a0"].BSN(0, 9, true)
	r.send(20, 0)
	r.expect("a0 #1", "a0 bsn?")
	r.after(std.T1, "a0 retrieve unsent")
	r.retrieve(r.ports["a0"].last)
	r.expect("b0 #1", "b0 #2")

	// The way back is by time too.
	r.wait(std.T17)
	r.expect("a0 emergency")
	r.align("a0")
	r.hear("a0", message{heading: tra})
	r.send(20, 0)
	r.expect("a0 TRA")
	r.after(std.T3, "a0 #3")
}

func TestTheOrderGoesThroughAnotherPoint(t *testing.T) {
	r := newRig(t, Config{Routes: []RouteConfig{to(10, 0, 1, 1)}}, 7, 1, 1)
	r.ports["a0"].OutOfService(0)
	r.ports["a0"].BSN(0, 9, true)
	r.hearFrom("b0", 10, 1, message{heading: coa, number: 5})
	r.expect("a0 bsn?", "b0 COO slc0 9", "a0 retrieve 5")
}

func TestWhatALoneLinkCannotDivertIsCounted(t *testing.T) {
	r := newRig(t, Config{}, 7, 1)
	r.send(10, 0)
	r.ports["a0"].OutOfService(0)
	r.expectTold(changed(10, 0, Prohibited))
	r.ports["a0"].BSN(0, 9, true)
	equal(t, r.send(10, 0), Inaccessible)
	r.wait(std.T1)
	r.retrieve(r.ports["a0"].last)
	equal(t, r.Discards(), [Verdicts]uint64{Inaccessible: 2})
	equal(t, r.heldOctets, 0)
}

// returning has declared a changeback to a0, and holds message 3.
func returning(t *testing.T) *rig {
	r, _ := failing(t, 7)
	r.ports["a0"].BSN(0, 9, true)
	r.hear("a1", message{heading: coa})
	r.retrieve()
	r.wait(std.T17)
	r.lines = nil
	r.align("a0")
	r.send(10, 0)
	r.expect("a1 CBD slc0 1")
	return r
}

func TestChangeback(t *testing.T) {
	r := returning(t)
	r.hear("a0", message{heading: cba, number: 2})
	r.hear("a1", message{heading: cbd, number: 77})
	r.expect("a1 CBA slc0 77")
	r.hear("a0", message{heading: cba, number: 1})
	r.expect("a0 #3")
	equal(t, r.ports["a0"].Status(), LinkStatus{Available: true, Changeovers: 1, Changebacks: 1})
}

func TestChangebackWithNoAnswer(t *testing.T) {
	r := returning(t)
	r.after(std.T4, "a1 CBD slc0 1")
	r.after(std.T5, "a0 #3")
}

func TestADiversionBufferPushesBack(t *testing.T) {
	r, _ := failing(t, 7)
	m, taken := r.next(1, 10, 0), 1
	for m.Data = bytes.Repeat(m.Data, 200); r.Transfer(0, m, nil) == Taken; {
		taken++
	}
	equal(t, r.Transfer(0, m, nil), Later)
	equal(t, taken, 1+(maxHeld-1-heldOverhead)/(200+heldOverhead))
	r.ports["a1"].full = true
	r.ports["a0"].BSN(0, 9, true)
	r.hear("a1", message{heading: coa})
	r.retrieve()
	equal(t, r.send(10, 0), Later)
	r.expect("a0 retrieve 0")
	r.ports["a1"].full = false
	r.wait(retryAfter)
	equal(t, r.lines[0]+", "+r.lines[1], "a1 COO slc0 9, a1 #2")
	equal(t, len(r.lines), 1+taken)
	equal(t, r.Discards(), [Verdicts]uint64{})
}

func TestProcessorOutage(t *testing.T) {
	for name, outage := range map[string]func(*Link, time.Duration, bool){"local": (*Link).LocalOutage, "remote": (*Link).RemoteOutage} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Config{}, 7, 2)
			a0 := r.ports["a0"]
			r.send(10, 0)
			outage(a0.Link, 0, true)
			r.send(10, 0)
			equal(t, a0.Status(), LinkStatus{Blocked: true, Changeovers: 1})
			r.wait(std.T1 - 1)
			outage(a0.Link, r.clock, false)
			r.expect("a0 #1", "a0 continue", "a0 #2")

			outage(a0.Link, r.clock, true)
			r.send(10, 0)
			r.after(std.T1, "a0 retrieve unsent")
			r.retrieve(a0.last)
			r.expect("a1 #2", "a1 #3")
			outage(a0.Link, r.clock, false)
			r.expect("a0 flush", "a1 CBD slc0 1")
		})
	}
}

func TestInhibiting(t *testing.T) {
	r := newRig(t, Config{Timers: withoutLinkTests()}, 7, 2)
	a0, a1 := r.ports["a0"], r.ports["a1"]
	equal(t, a1.Uninhibit(0), ErrNotInhibited)
	equal(t, a1.Inhibit(0), nil)
	equal(t, a0.Inhibit(0), ErrLastLink)
	r.expect("a0 LIN slc1")
	r.after(std.T14, "a0 LIN slc1")
	r.after(std.T14)
	equal(t, a1.Inhibit(r.clock), nil)
	r.hear("a0", message{heading: lid, slc: 1})
	equal(t, a1.Status().Available, true)
	equal(t, a1.Inhibit(r.clock), nil)
	r.hear("a0", message{heading: lia, slc: 1})
	r.hear("a0", message{heading: lin})
	r.send(10, 1)
	r.expect("a0 LIN slc1", "a0 LIN slc1", "a0 LID slc0", "a0 #1")
	r.after(std.T22, "a0 LLT slc1")
	r.hear("a0", message{heading: lfu, slc: 1})
	r.expect("a0 LUN slc1")
	r.after(std.T12, "a0 LUN slc1")
	r.hear("a0", message{heading: lua, slc: 1})
	equal(t, a1.Status(), LinkStatus{Available: true, Changeovers: 1, Changebacks: 1})
}

func withoutLinkTests() Timers {
	t := std
	t.TestT2 = 0
	return t
}

func TestAnInhibitedLinkIsTakenBackWhenItIsNeeded(t *testing.T) {
	r := newRig(t, Config{Timers: withoutLinkTests()}, 7, 2)
	r.hear("a0", message{heading: lin, slc: 1})
	r.expect("a0 LIA slc1")
	r.after(std.T23, "a0 LRT slc1")
	r.ports["a0"].OutOfService(r.clock)
	r.expect("a0 bsn?", "a1 LFU slc1")
	equal(t, r.state(10), Prohibited)
	r.after(std.T13, "a1 LFU slc1")
	r.hear("a1", message{heading: lun, slc: 1})
	r.expect("a1 LUA slc1")
	equal(t, r.state(10), Allowed)
}

func TestTheInhibitTestsPutDisagreementRight(t *testing.T) {
	r := newRig(t, Config{}, 7, 2)
	r.hear("a0", message{heading: llt})
	r.hear("a0", message{heading: lrt, slc: 1})
	r.hear("a0", message{heading: dlc, slc: 1})
	r.expect("a0 LFU slc0", "a0 LUN slc1", "a0 CNP slc1")
}

func TestOwnRestartWithALinkSetDownAndNoTRA(t *testing.T) {
	r := coldRig(t, Config{Transfer: true, Routes: []RouteConfig{to(20, 0, 0, 0), to(21, 0, 0, 1)}}, 7, 1, 1)
	r.Serve(0, 30, false)
	r.Serve(0, 31, true)
	r.Start(0)
	r.lines = nil
	r.align("a0")
	r.after(std.T18, "a0 TFP 11", "a0 TFP 21", "a0 TFP 30", "a0 TRA")
	r.expectTold()
	r.after(std.T21 - std.T18)
	r.expectTold(changed(10, 0, Allowed), changed(20, 0, Allowed))
}

func TestAnAdjacentRestart(t *testing.T) {
	r := coldRig(t, Config{Variant: mtp3.ANSI, Transfer: true, Routes: []RouteConfig{to(20, 0, 0, 1), to(21, 0, 0, 1)}}, 7, 1, 1)
	r.ports["a0"].Adopt(0)
	r.Start(0)
	r.expect("b0 emergency")
	r.align("b0")
	r.expect("b0 TRA")
	r.hear("b0", message{heading: trw})
	r.hear("b0", message{heading: tfp, affected: 21})
	r.after(2 * std.T21)
	r.hear("b0", message{heading: tra})
	r.expect("a0 TFA 11", "a0 TFA 20")
}

func TestAnUnexpectedTRAIsAnsweredOnceInT19(t *testing.T) {
	r := newRig(t, Config{Timers: withoutLinkTests()}, 7, 1)
	for range 2 {
		r.hear("a0", message{heading: tra})
		r.hear("a0", message{heading: tra})
		r.expect("a0 TRA")
		r.wait(std.T19)
	}
}
