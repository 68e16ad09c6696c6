package level4

import (
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// The references of a connection's two far ends.
const callerRef, calleeRef sccp.Reference = 0x111, 0x222

func cr(called sccp.Address, class sccp.Class) sccp.Message {
	return sccp.Message{Type: sccp.CR, Class: class, Source: callerRef, HasCalled: true, Called: called, HasCredit: class == 3, Credit: 2}
}

// end is a far end of a connection.
type end struct {
	r         *rig
	name      string
	own, node sccp.Reference
}

func (e end) send(m sccp.Message) *rig {
	e.r.t.Helper()
	m.Source, m.Destination = e.own, e.node
	return e.r.give(e.name, m)
}

func (e end) say(t sccp.Type) *rig { e.r.t.Helper(); return e.send(sccp.Message{Type: t, Class: 2}) }

func (e end) data(t sccp.Type, number uint8, size int) *rig {
	e.r.t.Helper()
	return e.send(sccp.Message{Type: t, Sent: number, Data: payload(size)})
}

func (r *rig) call(from string, m sccp.Message) end {
	r.t.Helper()
	got := r.give(from, m).take()
	equal(r.t, "a CR alone", len(got) == 1 && got[0].Type == sccp.CR, true)
	return end{r, got[0].to(), calleeRef, got[0].Source}
}

func (r *rig) connect(from string, called sccp.Address, class sccp.Class) (caller, callee end) {
	r.t.Helper()
	callee = r.call(from, cr(called, class))
	cc := callee.send(sccp.Message{Type: sccp.CC, Class: class, HasCredit: class == 3, Credit: 2}).expect("CC>" + from)[0]
	equal(r.t, "reference", cc.Destination, callerRef)
	return end{r, from, callerRef, cc.Source}, callee
}

func TestClass2(t *testing.T) {
	r := newRig(t)
	request := cr(title("99901"), 2)
	request.Data = payload(20)
	got := r.give("1", request).expect("CR>hlr")[0]
	equal(t, "data", got.Data, request.Data)
	equal(t, "calling", got.Calling.PointCode, msc)
	hlr := end{r, "hlr", 0xfedcba98, got.Source}
	cc := hlr.say(sccp.CC).expect("CC>1")[0]
	far := end{r, "1", callerRef, cc.Source}

	got = far.send(sccp.Message{Type: sccp.DT1, More: true, Data: payload(9)}).expect("DT1>hlr")[0]
	equal(t, "envelope", got.Envelope, Envelope{Sequence: 5, Member: 4})
	equal(t, "more, and the reference", got.More && got.Destination == hlr.own, true)
	parts := hlr.data(sccp.DT1, 0, 600).expect("DT1>1", "DT1>1", "DT1>1")
	equal(t, "more", []bool{parts[0].More, parts[1].More, parts[2].More}, []bool{true, true, false})
	equal(t, "data", slices.Concat(parts[0].Data, parts[1].Data, parts[2].Data), payload(600))
	equal(t, "SLS", parts[2].msu.SLS, 5)
	hlr.data(sccp.ED, 0, 9).expect("DT1>1") // a CODT with no Sequence Number

	got = far.send(sccp.Message{Type: sccp.RLSD, Cause: sccp.ReleaseSCCPUser, Data: payload(3)}).expect("RLC>1", "RLSD>hlr")[1]
	equal(t, "release", got.Cause == sccp.ReleaseSCCPUser && len(got.Data) == 3, true)
	equal(t, "connections", []int{r.Status().Connections, r.users["hlr"].Connections()}, []int{1, 1})
	hlr.say(sccp.RLC).expect()
	r.empty()
}

func TestLongDataInSetUpAndRelease(t *testing.T) {
	r := newRig(t)
	request := cr(at(msc, mscSSN), 2)
	request.Data = payload(300)
	got := r.give("hlr", request).expect("CR>1")[0]
	equal(t, "CR", len(got.Data) == 0 && got.Calling == at(home, hlrSSN), true)
	cc := end{r, "1", calleeRef, got.Source}.say(sccp.CC).expect("CC>hlr", "DT1>1", "DT1>1")[0]
	equal(t, "envelope", cc.Envelope, Envelope{Sequence: 9, Member: 4})
	end{r, "hlr", callerRef, cc.Source}.data(sccp.RLSD, 0, 129).expect("RLC>hlr", "DT1>1", "RLSD>1")
	r.call("1", cr(ssn(hlrSSN), 2)).send(sccp.Message{Type: sccp.CC, Class: 2, Data: payload(129)}).expect("CC>1", "DT1>1")
}

func TestRefusal(t *testing.T) {
	r := newRig(t)
	got := r.call("1", cr(ssn(hlrSSN), 2)).send(sccp.Message{Type: sccp.CREF, Cause: sccp.RefusalSCCPUser, Data: payload(4)}).expect("CREF>1")[0]
	equal(t, "CREF", got.Cause == sccp.RefusalSCCPUser && got.Destination == callerRef && len(got.Data) == 4, true)
	r.down[east] = true
	for cause, m := range map[sccp.Cause]sccp.Message{
		sccp.RefusalUnequipped: cr(ssn(99), 2), sccp.RefusalUnknownAddress: cr(title("8"), 2), sccp.RefusalInaccessible: cr(title("30"), 2),
		sccp.RefusalHopCounter: as(sccp.CR, 1, cr(title("99901"), 2)), sccp.RefusalUnqualified: cr(ssn(hlrSSN), 1),
	} {
		equal(t, "cause", r.give("1", m).expect("CREF>1")[0].Cause, cause)
	}
	late := r.call("1", cr(ssn(hlrSSN), 2))
	r.wait(time.Minute - 1).expect()
	equal(t, "cause", r.wait(1).expect("CREF>1")[0].Cause, sccp.RefusalTimeout)
	late.say(sccp.CC).expect("ERR>hlr")
	r.empty()
}

func TestRelayWithoutCoupling(t *testing.T) {
	r := newRig(t)
	got := r.give("1", as(sccp.CR, 5, cr(title("30"), 2))).expect("CR>3")[0]
	equal(t, "relayed", got.Source == callerRef && got.Hops == 4 && got.Calling.PointCode == msc && got.msu.OPC == msc, true)
	r.empty()

	// At either end of such a relay.
	request := cr(ssn(hlrSSN), 2)
	request.HasCalling, request.Calling = true, at(msc, mscSSN)
	r.call("3", request).say(sccp.CC).expect("CC>1")
	callee := r.call("hlr", cr(title("30"), 2))
	callee.name = "4"
	cc := callee.say(sccp.CC).expect("CC>hlr")[0]
	end{r, "hlr", callerRef, cc.Source}.data(sccp.DT1, 0, 1).expect("DT1>4")
}

func TestInactivityAndReleaseTimers(t *testing.T) {
	r := newRig(t)
	far, hlr := r.connect("1", ssn(hlrSSN), 2)
	r.wait(7*time.Minute - 1).expect()
	it := r.wait(1).expect("IT>1", "IT>hlr")[0]
	equal(t, "IT", it.Message, sccp.Message{Type: sccp.IT, Class: 2, Source: far.node, Destination: far.own, HasCredit: true})
	hlr.say(sccp.IT).wait(8*time.Minute-1).expect("IT>1", "IT>hlr")
	equal(t, "cause", r.wait(1).expect("RLSD>1", "RLSD>hlr")[1].Cause, sccp.ReleaseInactivity)
	hlr.say(sccp.RLC).wait(70*time.Second - 1).expect(slices.Repeat([]string{"RLSD>1"}, 6)...)
	r.wait(1).empty()

	far, _ = r.connect("1", ssn(hlrSSN), 2)
	far.own++
	equal(t, "cause", far.say(sccp.IT).expect("RLSD>1", "RLSD>hlr")[0].Cause, sccp.ReleaseInconsistent)
}

func TestStrangers(t *testing.T) {
	r := newRig(t)
	far, hlr := r.connect("1", ssn(hlrSSN), 2)
	answered := func(e end, m sccp.Type, cause sccp.Cause) {
		t.Helper()
		got := e.say(m).expect("ERR>" + e.name)[0]
		equal(t, "ERR", got.Cause == cause && got.Destination == e.own, true)
	}
	unknown := end{r, "1", 7, 8}
	for _, m := range []sccp.Type{sccp.CC, sccp.IT, sccp.RSR, sccp.RSC} {
		answered(unknown, m, sccp.ErrorUnassignedReference)
	}
	for _, m := range []sccp.Type{sccp.CREF, sccp.RLC, sccp.DT1, sccp.DT2, sccp.AK, sccp.ED, sccp.EA, sccp.ERR} {
		unknown.data(m, 0, 1).expect()
	}
	rlc := unknown.say(sccp.RLSD).expect("RLC>1")[0]
	equal(t, "references", []sccp.Reference{rlc.Destination, rlc.Source}, []sccp.Reference{7, 8})
	r.counted("unknown_reference", 13)

	for _, e := range []end{{r, "3", far.own, far.node}, {r, "vlr", hlr.own, hlr.node}, {r, "1", hlr.own, hlr.node}} {
		answered(e, sccp.RLSD, sccp.ErrorPointCodeMismatch)
		e.data(sccp.DT1, 0, 1).expect()
	}
	r.counted("wrong_peer", 6)
	answered(end{r, "1", 7, far.node}, sccp.RLSD, sccp.ErrorInconsistentSource)
	far.say(sccp.RSR).expect()
	far.data(sccp.DT1, 0, 1).expect("DT1>hlr") // none of that harmed it
	far.say(sccp.ERR).expect("RLSD>hlr")
	hlr.say(sccp.RLC).empty()
}

func TestClass3Window(t *testing.T) {
	r := newRig(t)
	far, hlr := r.connect("1", ssn(hlrSSN), 3)
	got := hlr.data(sccp.DT1, 0, 700).expect("DT2>1", "DT2>1")
	equal(t, "P(S)", []uint8{got[0].Sent, got[1].Sent}, []uint8{0, 1})
	hlr.data(sccp.ED, 0, 4).expect("ED>1") // it passes the closed window
	far.say(sccp.EA).expect("EA>hlr")
	far.send(sccp.Message{Type: sccp.AK, Received: 2}).expect() // no credit
	got = far.send(sccp.Message{Type: sccp.AK, Received: 2, Credit: 1}).expect("DT2>1", "AK>hlr")
	equal(t, "P(S), P(R) and credit", []uint8{got[0].Sent, got[1].Received, got[1].Credit}, []uint8{2, 1, 2})

	callee := r.call("1", cr(ssn(hlrSSN), 3))
	equal(t, "lowered class", callee.say(sccp.CC).expect("CC>1")[0].Class, 2)
	callee.data(sccp.DT1, 9, 700).expect("DT1>1", "DT1>1", "DT1>1")
	r.call("1", cr(ssn(hlrSSN), 2)).send(sccp.Message{Type: sccp.CC, Class: 3}).expect("CREF>1", "RLSD>hlr")
}

func TestReset(t *testing.T) {
	r := newRig(t)
	far, hlr := r.connect("1", ssn(hlrSSN), 3)
	far.data(sccp.DT2, 0, 1).expect("DT1>hlr", "AK>1")
	equal(t, "cause", far.send(sccp.Message{Type: sccp.RSR, Cause: sccp.ResetSCCPUser}).expect("RSC>1", "RSR>hlr")[1].Cause, sccp.ResetSCCPUser)
	far.data(sccp.DT2, 0, 1).expect()
	equal(t, "P(S)", hlr.say(sccp.RSC).expect("DT1>hlr", "AK>1")[0].Sent, 0)

	for cause, provoke := range map[sccp.Cause]func(){
		sccp.ResetWrongSent:      func() { far.data(sccp.DT2, 9, 1) },
		sccp.ResetWrongReceived:  func() { far.send(sccp.Message{Type: sccp.AK, Received: 9}) },
		sccp.ResetProcedureError: func() { far.data(sccp.ED, 0, 1).take(); far.data(sccp.ED, 0, 1) },
		sccp.ResetOutOfWindow: func() {
			for number := range uint8(5) {
				r.take()
				far.data(sccp.DT2, number, 1)
			}
		},
	} {
		far.say(sccp.RSR)
		hlr.say(sccp.RSC).take()
		provoke()
		equal(t, "cause", r.expect("RSR>1", "RSR>hlr")[0].Cause, cause)
		far.say(sccp.RSC)
		hlr.say(sccp.RSR).expect()
	}
	r.counted("out_of_sequence", 4)
	far.say(sccp.RSR).take()
	equal(t, "cause", r.wait(10*time.Second).expect("RLSD>1", "RLSD>hlr")[0].Cause, sccp.ReleaseResetTimeout)
}

func TestHeldDataIsBounded(t *testing.T) {
	r := newRig(t)
	request := cr(at(msc, mscSSN), 2)
	request.Data = payload(1<<16 - heldOverhead)
	for range maxHeld >> 16 {
		r.call("hlr", request)
	}
	r.give("hlr", request).expect("CREF>hlr")
	r.call("vlr", request)
	r.wait(time.Minute).empty()
}

func TestFailures(t *testing.T) {
	r := newRig(t)
	far, _ := r.connect("1", ssn(hlrSSN), 2)
	r.call("3", cr(ssn(hlrSSN), 2))
	callee := r.call("hlr", cr(at(west, mscSSN), 2))
	r.users["hlr"].SetAvailable(r.time, false)
	got := r.expect("CREF>3", "RLSD>1")
	equal(t, "causes", []sccp.Cause{got[0].Cause, got[1].Cause}, []sccp.Cause{sccp.RefusalSubsystemFailure, sccp.ReleaseSubsystemFailure})
	callee.say(sccp.CC).expect("RLSD>4")
	callee.say(sccp.RLC)
	far.say(sccp.RLC).empty()

	_, vlr := r.connect("1", ssn(vlrSSN), 2)
	r.down[msc] = true
	equal(t, "cause", vlr.data(sccp.DT1, 0, 1).expect("RLSD>vlr")[0].Cause, sccp.ReleaseMTPFailure)
	r.wait(2 * time.Minute).empty()
}

func TestConnectionLimits(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Settings.MaxPeerConnections, c.Settings.MaxConnections = 2, 3 })
	request := cr(ssn(hlrSSN), 2)
	first := r.call("1", request)
	r.call("1", request)
	equal(t, "cause", r.give("1", request).expect("CREF>1")[0].Cause, sccp.RefusalQoSTransient)
	r.call("3", request)
	r.give("4", request).expect("CREF>4")
	r.counted("connection_limit", 2)
	first.say(sccp.CREF).take()
	r.call("1", request)
}

func TestReferencesAreNotRepeatedAfterARestart(t *testing.T) {
	r := newRig(t)
	before := r.call("1", cr(ssn(hlrSSN), 2))
	r.wait(time.Second).start("hlr")
	r.users["hlr"].SetAvailable(r.time, true)
	if after := r.call("1", cr(ssn(hlrSSN), 2)); after.node <= before.node+1 {
		t.Errorf("reference %d follows %d", after.node, before.node)
	}
}

func TestRestoreWithoutAUser(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Settings.Concerned = []mtp3.PointCode{east} })
	far, _ := r.connect("1", ssn(hlrSSN), 2)
	lost, _ := r.connect("4", ssn(vlrSSN), 2)
	before := r.Status()
	r.succeed("hlr")
	equal(t, "status", r.Status(), before)
	r.users["hlr"].SetAvailable(r.time, true)
	equal(t, "cause", r.wait(0).expect("RLSD>4")[0].Cause, sccp.ReleaseSubsystemFailure)
	lost.say(sccp.RLC)
	equal(t, "member", far.data(sccp.DT1, 0, 1).expect("DT1>hlr")[0].Member, 4)
}
