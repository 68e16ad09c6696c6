package stp

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

// withSUA has the ASPs w to z, with the identifiers 0 to 3. y and z may register, and z is of draft 13.
const withSUA = `
endpoint.s = {protocol = "sua", addresses = ["192.0.2.1"]}
asp.w = {endpoint = "s", addresses = ["192.0.2.2"], id = 0}
asp.x = {endpoint = "s", addresses = ["192.0.2.2"], id = 1}
asp.y = {endpoint = "s", addresses = ["192.0.2.2"], id = 2, register = ["0/3"], register_titles = ["44"]}
asp.z = {endpoint = "s", addresses = ["192.0.2.2"], id = 3, register = [5], draft13 = true}
as.hlr = {asps = ["w", "x"], mode = "loadshare", routing_context = 9, key = {ssn = 6}}
gtt = [{prefix = "999", to = {dpc = 2, ssn = 6}}]
`

func (r *rig) user(id uint32, parameters string) *conn {
	c := r.upAt("s", id).say(xua.ASPActive, parameters)
	c.drain(func(sent) {})
	return c
}

func titled(text string) sccp.Address {
	digits, _ := sccp.ParseDigits(text)
	return sccp.Address{Title: sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International, Digits: digits}}
}

func at(pc mtp3.PointCode, ssn sccp.SSN) sccp.Address {
	return sccp.Address{Routing: sccp.OnSSN, HasPointCode: true, PointCode: pc, HasSSN: true, SSN: ssn}
}

func unitdata(called, calling sccp.Address, data string) sccp.Message {
	return sccp.Message{Type: sccp.UDT, Class: 1, ReturnOnError: true, HasCalled: true, HasCalling: true, Called: called, Calling: calling, Data: unhex(data)}
}

func (r *rig) msuOf(sls uint8, m sccp.Message) mtp3.MSU {
	data, err := m.Append(mtp3.ITU, nil)
	if err != nil {
		r.t.Fatalf("%v", err)
	}
	return mtp3.MSU{OPC: 1, DPC: 2, SI: mtp3.SCCP, NI: mtp3.National, SLS: sls, Data: data}
}

// sccpToLine leaves out SCCP's management.
func (r *rig) sccpToLine() (all []sccp.Message) {
	for _, text := range r.toLine() {
		var m sccp.Message
		if msu, _ := mtp3.ITU.Parse(unhex(text)); msu.SI == mtp3.SCCP && sccp.Parse(mtp3.ITU, msu.Data, &m) == nil && m.Called.SSN != sccp.Management {
			all = append(all, m)
		}
	}
	return all
}

func (c *conn) tell(m sua.Message) *conn {
	if m.Type == 0 {
		m.Type = sua.TypeOf(m.SCCP.Type)
	}
	c.session.Receive(1, m.Append(nil))
	return c
}

func (c *conn) traffic() (all []sccp.Message) {
	c.drain(func(s sent) {
		var m sua.Message
		if class := s.raw.Kind().Class(); (class == xua.ClassCL || class == xua.ClassCO) && sua.Parse(s.raw, &m) == nil {
			all = append(all, m.SCCP)
		}
	})
	return all
}

func TestTheAckOfASPActiveNamesTheContextButForDraft13(t *testing.T) {
	r := newRig(t, withSUA+`as.old = {asps = ["z"], routing_context = 4, key = {ssn = 7}}`).settled()
	first := func(id uint32) (contexts []byte) {
		r.upAt("s", id).say(xua.ASPActive, "").drain(func(s sent) {
			if s.raw.Kind() == xua.ASPActiveAck {
				contexts, _ = s.raw.Bytes(xua.TagRoutingContext)
			}
		})
		return contexts
	}
	if current, draft := first(0), first(3); hex.EncodeToString(current) != "00000009" || draft != nil {
		t.Errorf("the Acks have the contexts %x and %x", current, draft)
	}
}

func TestADialogueStaysOnTheASPOfItsLabel(t *testing.T) {
	r := newRig(t, withSUA).settled()
	users := [2]*conn{r.user(0, "01100008 1f180001"), r.user(1, "01100008 1f180002")}
	for tcap, want := range map[string]int{
		"6506 4904 01000000":               0, // Continue, as some write it without an OTID
		"650c 4804 01000000 4904 02000000": 1,
		"648106 4904 02aabbcc":             1, // End, with a long length
		"6706 4904 01aabbcc":               0, // Abort
		"e406 c704 02000000":               1, // ANSI Response
		"e50a c708 02000000 01000000":      0, // ANSI Conversation
	} {
		for sls := range uint8(16) {
			r.fromLine(r.msuOf(sls, unitdata(titled("9991"), at(1, 8), tcap)))
		}
		if got := [2]int{len(users[0].traffic()), len(users[1].traffic())}; got[want] != 16 {
			t.Errorf("%s: the ASPs got %v, want all at %d", tcap, got, want)
		}
	}
	for sls := range uint8(16) {
		r.fromLine(r.msuOf(sls, unitdata(titled("9991"), at(1, 8), "6206 4804 01000000")))
	}
	if a, b := len(users[0].traffic()), len(users[1].traffic()); a+b != 16 || min(a, b) == 0 {
		t.Errorf("of 16 Begins the ASPs got %d and %d", a, b)
	}
}

func TestAReturnedMessageGoesToTheASPThatSentIt(t *testing.T) {
	for tcap, want := range map[string]uint32{"6206 4804 01020304": 0x01020304, "6508 4802 0102 4902 0304": 0x0102,
		"e206 c704 0a0b0c0d": 0x0a0b0c0d, "6406 4904 01020304": 0, "e406 c704 01020304": 0, "62": 0, "6284": 0} {
		if id, found := ownTransaction(unhex(tcap), true); id != want || found != (want != 0) {
			t.Errorf("%s: got %x, %v", tcap, id, found)
		}
	}
}

func FuzzOwnTransaction(f *testing.F) {
	f.Add(unhex("650c 4804 01000000 4904 02000000"), false)
	f.Fuzz(func(t *testing.T, tcap []byte, returned bool) {
		if id, found := ownTransaction(tcap, returned); found && !bytes.Contains(tcap, []byte{byte(id)}) {
			t.Errorf("%x is not in the message", id)
		}
	})
}

func TestLabelsThatCannotTellASPsApartAreRefused(t *testing.T) {
	r := newRig(t, withSUA).settled()
	r.user(0, "01100008 1f180001")
	second := r.upAt("s", 1)
	second.drain(func(sent) {})
	for _, label := range []string{"01100008 1f180001", "01100008 1e180002", "01100008 1f000002", "010f0008 18100002"} {
		second.say(xua.ASPActive, label).hears("0000 c=0000001c")
	}
}

func TestAConnectionStaysOnItsASP(t *testing.T) {
	r := newRig(t, withSUA).settled()
	users := [2]*conn{r.user(0, ""), r.user(1, "")}
	for n := range sccp.Reference(32) {
		own := n % 2
		users[own].tell(sua.Message{Sequence: 3, SCCP: sccp.Message{Type: sccp.CR, Class: 2, Source: 100 + n, HasCalled: true, Called: at(1, 142)}})
		request := r.sccpToLine()[0]
		r.fromLine(r.msuOf(0, sccp.Message{Type: sccp.CC, Class: 2, Source: 500 + n, Destination: request.Source}))
		r.fromLine(r.msuOf(0, sccp.Message{Type: sccp.DT1, Destination: request.Source, Data: []byte{1}}))
		if got, other := users[own].traffic(), users[1-own].traffic(); len(got) != 2 || got[1].Destination != 100+n || other != nil {
			t.Fatalf("connection %d: its ASP got %+v, and the other %+v", n, got, other)
		}
	}
	if n := *r.routing().Connections; n != 32 {
		t.Errorf("the status has %d connections", n)
	}
}

func TestWhatNoASPTakesWithinTrIsReturned(t *testing.T) {
	r := newRig(t, withSUA).settled()
	r.user(0, "").crash()
	r.fromLine(r.msuOf(0, unitdata(titled("9991"), at(1, 8), "0102")))
	if early := r.sccpToLine(); early != nil {
		t.Fatalf("within T(r) the line got %+v", early)
	}
	r.wait(5 * time.Second)
	r.fromLine(r.msuOf(0, unitdata(at(2, 6), at(1, 8), "0304")))
	got := r.sccpToLine()
	if len(got) != 2 || got[0].Cause != sccp.ReturnSubsystemFailure || got[1].Cause != sccp.ReturnSubsystemFailure || got[0].Data[0] != 1 {
		t.Errorf("the line got %+v", got)
	}
}

func TestSubsystemStatesReachSUA(t *testing.T) {
	r := newRig(t, withSUA).settled()
	a := r.user(0, "")
	notice := func(text string) { r.fromLine(r.msuOf(0, unitdata(at(2, 1), at(1, 1), text))) }
	notice("02 08 0100 00") // SSP
	a.hears("0201 6=00000009 12=00000001 8003=00000008")
	a.say(xua.Kind(sua.DAUD), "00120008 00000001 80030008 00000008").hears("0201 6=00000009 12=00000001 8003=00000008")
	a.say(xua.Kind(sua.DAUD), "00120008 00000001").hears("0202 6=00000009 12=00000001")
	var told bool
	r.upAt("s", 1).say(xua.ASPActive, "").drain(func(s sent) { told = told || s.raw.Kind() == xua.Kind(sua.DUNA) })
	if !told {
		t.Error("an ASP that became active was not told")
	}
	notice("01 08 0100 00") // SSA
	a.hears("0202 6=00000009 12=00000001 8003=00000008")
	r.says("80 02400000 1a 0100 13") // UPU: SCCP is unequipped
	var kinds []xua.Kind
	a.drain(func(s sent) { kinds = append(kinds, s.raw.Kind()) })
	if !slices.Contains(kinds, xua.Kind(sua.DUPU)) {
		t.Errorf("after a UPU the ASP got %x", kinds)
	}
}

func TestAnASPTakesItsSubsystemOutOfService(t *testing.T) {
	r := newRig(t, withSUA).settled()
	a := r.user(0, "")
	const own = "00120008 00000002 80030008 00000006"
	delivered := func() bool {
		r.fromLine(r.msuOf(0, unitdata(at(2, 6), at(1, 8), "01")))
		return len(a.traffic()) == 1
	}
	if a.say(xua.Kind(sua.DUNA), own); delivered() {
		t.Error("a message came after DUNA")
	}
	if a.say(xua.Kind(sua.DAVA), own); !delivered() {
		t.Error("no message came after DAVA")
	}
	a.say(xua.Kind(sua.DUNA), "00120008 00000001 80030008 00000008").hears("0000 c=00000011")
}

func TestAnASPsCongestionDrawsSSC(t *testing.T) {
	r := newRig(t, withSUA).settled()
	a := r.user(0, "")
	notices := func() (n int) {
		for range 40 {
			r.fromLine(r.msuOf(0, unitdata(at(2, 6), at(1, 8), "01")))
		}
		a.traffic()
		for _, msu := range r.toLine() {
			if strings.Contains(msu, "060606020000") || strings.Contains(msu, "060601020000") { // of SSN 6, or of SCCP as a whole
				n++
			}
		}
		return n
	}
	if a.say(xua.Kind(sua.SCON), "00120008 00000002 80030008 00000006 01180008 00000002"); notices() == 0 {
		t.Error("no SSC followed SCON")
	}
	if r.wait(congestionLife); notices() != 0 {
		t.Error("SSC went on after SCON had lapsed")
	}
}

func (c *conn) registers(capabilities *sua.Capabilities, key sua.Registration) (result sua.Registration, complaint xua.ErrorCode) {
	request := sua.Message{Type: sua.RegistrationRequest, Registrations: []sua.Registration{key}}
	if capabilities != nil {
		request.Capabilities, request.HasCapabilities = *capabilities, true
	}
	c.tell(request).drain(func(s sent) {
		var m sua.Message
		if code, err := s.raw.Uint32(xua.TagErrorCode); err == nil {
			complaint = xua.ErrorCode(code)
		} else if sua.Parse(s.raw, &m) == nil && m.Type == sua.RegistrationResponse {
			result = m.Registrations[0]
		}
	})
	return result, complaint
}

func TestSUARegistration(t *testing.T) {
	r := newRig(t, withSUA).settled()
	y := r.upAt("s", 2)
	to := func(a ...sccp.Address) sua.Registration { return sua.Registration{Destinations: a} }
	host := sccp.Address{Routing: sccp.OnHost, Host: "smsc.example"}
	for i, c := range []struct {
		key  sua.Registration
		want m3ua.RegistrationStatus
	}{
		{sua.Registration{Ranges: [][2]sccp.Address{{titled("4470"), titled("4479")}}}, m3ua.Registered},
		{to(at(2, 8), host), m3ua.Registered},
		{to(titled("44751")), m3ua.NotUnique},
		{to(titled("45")), m3ua.RegistrationDenied},
		{to(at(9, 8)), m3ua.RegistrationDenied},
		{to(at(1, 8)), m3ua.RegistrationDenied}, // it is adjacent
		{to(at(2, 0)), m3ua.NotUnique},
		{to(at(2, 1)), m3ua.InvalidKey},
		{to(at(1<<14, 8)), m3ua.InvalidDPC},
		{sua.Registration{Sources: []sccp.Address{at(1, 8)}}, m3ua.UnsupportedKeyField},
		{sua.Registration{Destinations: []sccp.Address{at(2, 9)}, Appearance: 1, HasAppearance: true}, m3ua.InvalidAppearance},
	} {
		if got, _ := y.registers(nil, c.key); got.Registered != c.want {
			t.Errorf("key %d: got %v, want %v", i, got.Registered, c.want)
		}
	}
	y.say(xua.ASPActive, "").drain(func(sent) {})
	r.fromLine(r.msuOf(0, unitdata(titled("447512"), at(1, 8), "01")))
	r.fromLine(r.msuOf(0, unitdata(at(2, 8), at(1, 8), "02")))
	r.user(0, "").tell(sua.Message{SCCP: unitdata(host, at(2, 6), "03")}) // the relay role
	if got := y.traffic(); len(got) != 3 {
		t.Errorf("the ASP got %+v", got)
	}
	y.crash()
	if r.wait(2 * registeredTR); len(r.Core.ASes()) != 1 {
		t.Errorf("%d ASes are left", len(r.Core.ASes()))
	}
}

func TestDraft13RefusesAKeyChangeWithAnError(t *testing.T) {
	r := newRig(t, withSUA).settled()
	change := sua.Registration{Destinations: []sccp.Address{at(5, 8)}, Context: 9, HasContext: true}
	if got, complaint := r.upAt("s", 2).registers(nil, change); got.Registered != m3ua.KeyChangeRefused || complaint != 0 {
		t.Errorf("by the RFC: %v, and %v", got.Registered, complaint)
	}
	if _, complaint := r.upAt("s", 3).registers(nil, change); complaint != 0x17 {
		t.Errorf("by the draft: %v", complaint)
	}
}

func TestAClassGoesOnlyToAnASPThatTakesIt(t *testing.T) {
	r := newRig(t, withSUA).settled()
	y := r.upAt("s", 2)
	_, _ = y.registers(&sua.Capabilities{Classes: 0b11}, sua.Registration{Destinations: []sccp.Address{at(2, 6)}})
	y.say(xua.ASPActive, "").drain(func(sent) {})
	request := func(n uint8) {
		r.fromLine(r.msuOf(n, sccp.Message{Type: sccp.CR, Class: 2, Source: sccp.Reference(n), HasCalled: true, Called: at(2, 6)}))
	}
	if request(16); len(y.traffic()) != 0 || r.sccpToLine()[0].Type != sccp.CREF {
		t.Error("the request was not refused")
	}
	w := r.user(0, "")
	for n := range uint8(16) {
		request(n)
	}
	if all, none := w.traffic(), y.traffic(); len(all) != 16 || none != nil {
		t.Errorf("the ASPs got %d and %d requests", len(all), len(none))
	}
}

func TestAnASPMayNotSpeakForAnotherSubsystem(t *testing.T) {
	r := newRig(t, withSUA).settled()
	r.user(0, "").tell(sua.Message{SCCP: unitdata(at(1, 8), at(2, 7), "01")}).hears("0000 c=00000011")
	if got := r.sccpToLine(); got != nil {
		t.Errorf("the line got %+v", got)
	}
}

func TestAnM3UAServerAtTheGatewaysPointCodeGetsWhatIsTranslatedForIt(t *testing.T) {
	r := newRig(t, `as.msc = {asps = ["a"], key = {dpc = 2}}
gtt = [{prefix = "999", to = {dpc = 2, ssn = 6}}]`).settled()
	a := r.active(0)
	r.fromLine(r.msuOf(0, unitdata(titled("9991"), at(1, 8), "01")))
	r.fromLine(r.msuOf(0, unitdata(at(2, 7), at(1, 8), "02")))
	r.fromLine(r.msuOf(0, sccp.Message{Type: sccp.DT1, Destination: 5, Data: []byte{3}}))
	var got []string
	a.drain(onData(func(d m3ua.Message) {
		var m sccp.Message
		_ = sccp.Parse(mtp3.ITU, d.MSU.Data, &m)
		got = append(got, fmt.Sprintf("%d %v", m.Called.SSN, m.Data))
	}))
	if want := []string{"6 [1]", "7 [2]", "0 [3]"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTranslatingBetweenALineAndSUAAllocatesNothing(t *testing.T) {
	r := newRig(t, withSUA).settled()
	a := r.user(0, "01100008 1f180001")
	a.blackHole = true
	up := r.msuOf(0, unitdata(titled("9991"), at(1, 8), "6406 4904 01000000"))
	down := (&sua.Message{Type: sua.CLDT, SCCP: unitdata(at(1, 8), at(2, 6), "01")}).Append(nil)
	const runs = 200
	allocations := testing.AllocsPerRun(runs, func() {
		r.fromLine(up)
		a.session.Receive(1, down)
		r.wait(0)
		a.session.Progress()
		r.line.Down.Release(r.line.Down.Head())
	})
	if s := r.routing(); allocations != 0 || s.RxMSUs < runs || s.TxMSUs < runs {
		t.Errorf("%v allocations, with %+v", allocations, s)
	}
}
