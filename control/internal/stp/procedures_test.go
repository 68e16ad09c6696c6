package stp

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

const (
	data, duna, dava, daud, scon, dupu xua.Kind = 0x0101, 0x0201, 0x0202, 0x0203, 0x0204, 0x0205
	regReq, deregReq                   xua.Kind = 0x0901, 0x0903

	inactive, active, pending = "0001 d=00010002", "0001 d=00010003", "0001 d=00010004"
	// The Network Appearance, and the Routing Context of the AS x.
	na, rc = " 200=00000007", " 6=00000001"
)

func refused(code xua.ErrorCode) string { return fmt.Sprintf("0000 c=%08x", uint32(code)) }

func affected(pc mtp3.PointCode) string { return fmt.Sprintf(" 12=%08x", uint32(pc)) }

func TestProcedures(t *testing.T) {
	const payload = "02100012 0000000a 00000001 05020003 beef0000"
	for name, run := range map[string]func(*rig){
		"5.1.1.1: an ASP comes up, and is told what it cannot reach": func(r *rig) {
			r.up(0).hears("0304", inactive+rc).say(xua.ASPActive, "000b0008 00000001 00060008 00000001").
				hears("0403 b=00000001"+rc, active+rc, "0201"+na+rc+affected(20))
		},
		"5.3: an ASP withdraws": func(r *rig) {
			r.active(0).say(xua.ASPInactive, "00060008 00000001").hears("0404"+rc, pending+rc).say(xua.ASPDown, "").hears("0305")
		},
		"5.5: DATA both ways": func(r *rig) {
			a := r.active(0)
			r.toLine()
			a.say(data, "02000008 00000007 00060008 00000001"+payload).say(data, payload)
			r.lineHears("85 01800230 beef", "85 01800230 beef")
			r.says("b5 0a400090 cafe")
			a.hears("0101" + na + rc + " 210=000000010000000a05020309cafe")
		},
		"wrong Routing Contexts": func(r *rig) {
			r.active(0).say(xua.ASPActive, "0006000c 00000001 00000009").say(xua.ASPInactive, "00060008 00000009").
				say(data, "00060008 00000000"+payload).say(xua.ASPActive, "00060004").say(xua.ASPActive, "00010008 00000001").
				hears("0403"+rc, refused(xua.NoConfiguredAS)+" 6=00000009", refused(xua.InvalidRoutingContext)+" 6=00000009",
					refused(xua.InvalidRoutingContext)+" 6=00000000", refused(xua.ParameterFieldError), refused(xua.UnexpectedParameter))
		},
		"an ASP in no AS": func(r *rig) {
			r.up(2).say(xua.ASPActive, "").say(xua.ASPInactive, "").say(data, payload).
				hears("0304", refused(xua.InvalidRoutingContext), refused(xua.NoConfiguredAS), refused(xua.NoConfiguredAS))
		},
		"DATA that is not forwarded": func(r *rig) {
			r.up(1).hears("0304", inactive+rc).say(data, payload).say(data, "00060008 00000001"+payload).
				hears(refused(xua.UnexpectedMessage), refused(xua.UnexpectedMessage)+rc)
			a := r.active(0)
			r.toLine()
			a.say(data, "02000008 00000008"+payload).hears(refused(xua.InvalidNetworkAppearance) + " 200=00000008")
			a.session.Receive(0, (&m3ua.Message{Type: m3ua.Data, MSU: isup(10, 1, 0, 0)}).Append(nil))
			a.hears(refused(xua.InvalidStreamIdentifier))
			for _, change := range []func(*mtp3.MSU){
				func(m *mtp3.MSU) { m.OPC = 20 }, func(m *mtp3.MSU) { m.OPC = 1 }, func(m *mtp3.MSU) { m.SI = mtp3.Management },
				func(m *mtp3.MSU) { m.DPC = 1 << 14 }, func(m *mtp3.MSU) { m.NI = mtp3.International }, func(m *mtp3.MSU) { m.Data = make([]byte, 269) },
			} {
				m := isup(10, 1, 0, 0)
				change(&m)
				a.send(m)
				a.hears(refused(xua.InvalidParameterValue))
			}
			for _, dpc := range []mtp3.PointCode{99, 20, 2} {
				a.send(isup(10, dpc, 0, 0))
			}
			a.hears("0201"+na+rc+affected(99), "0201"+na+rc+affected(20), "0205"+na+rc+affected(2)+" 204=00010005")
			r.lineHears()
			for cause, want := range map[string]uint64{"inactive_asp": 2, "screened": 3, "malformed": 1, "wrong_network": 1, "too_long": 1, "no_route": 1, "inaccessible": 1, "unequipped": 1} {
				if got := r.discards(cause); got != want {
					r.t.Fatalf("%d are counted as %s", got, cause)
				}
			}
		},
		"an AS without a Routing Context hears of another that fails and returns": func(r *rig) {
			d := r.active(3)
			a := r.active(0)
			d.hears("0202" + na + affected(10))
			a.crash()
			r.wait(2*time.Second - 1)
			d.hears()
			r.wait(1)
			d.hears("0201" + na + affected(10))
		},
		"the routes' states reach the ASP": func(r *rig) {
			a := r.active(0)
			r.says("80 02400000 14 3200")
			a.hears("0201" + na + rc + affected(50))
			r.says("80 02400000 54 3200")
			r.wait(time.Second)
			a.hears("0202" + na + rc + affected(50))
			r.says("80 0a400000 1a 3200 15") // UPU, to the AS's point code
			a.hears("0205" + na + rc + affected(50) + " 204=00010005")
			r.says("80 0a400000 23 3200") // TFC
			a.hears("0204" + na + rc + affected(50))
		},
		"5.4: audits": func(r *rig) {
			a := r.active(0)
			a.say(daud, "00120014 00000001 0000000a 00000014 00000063").
				hears("0202"+na+rc+" 12=000000010000000a", "0201"+na+rc+" 12=0000001400000063")
			a.say(daud, "00120008 04000030").hears("0202" + na + rc + affected(50))
			a.say(daud, "00120028"+strings.Repeat("01000002", 9)).hears(refused(xua.DestinationStatusUnknown) + " 12=01000002")
		},
		"an ASP's SCON becomes a TFC": func(r *rig) {
			a := r.active(0)
			r.toLine()
			a.say(scon, "00120008 0000000a 02060008 00000001 02050008 00000002").hears()
			if got := r.toLine(); len(got) != 1 || !strings.HasPrefix(got[0], "8001800000230a") {
				r.t.Fatalf("the line got %q", got)
			}
		},
		"what only a gateway sends": func(r *rig) {
			r.active(0).say(duna, "00120008 0000000a").say(dupu, "00120008 0000000a 02040008 00010005").say(0x0601, "").
				hears(refused(xua.UnexpectedMessage), refused(xua.UnexpectedMessage), refused(xua.UnsupportedMessageClass))
		},
	} {
		t.Run(name, func(t *testing.T) { run(newRig(t, pair("")+"route = [{dpc = 50, linkset = \"pstn\"}]").settled()) })
	}
}

func TestAnASThatSharesThePointCodeDrawsUPU(t *testing.T) {
	r := newRig(t, `as.x = {asps = ["a"], key = {dpc = 2, si = ["isup"]}}`).settled()
	r.says("85 02400000 0100")
	r.says("83 02400000 0100")
	r.lineHears("80 01800000 1a 0200 25", "80 01800000 1a 0200 13")
}

func TestAnASPInTwoASesMustSayWhich(t *testing.T) {
	r := newRig(t, `
as.x = {asps = ["a"], routing_context = 0, key = {dpc = 10}}
as.y = {asps = ["a"], routing_context = 1, key = {dpc = 20}}`)
	a := r.active(0)
	a.send(isup(10, 1, 0, 0))
	a.hears(refused(xua.MissingParameter))
	a.say(data, "00060008 00000000 02100012 0000000a 00000014 05020003 beef0000").hears("0101" + na + rc + " 210=0000000a0000001405020003beef")
}

func TestAScreenDecidesAndCounts(t *testing.T) {
	r := newRig(t, pair(`, screen = [{action = "deny", dpc = [20]}, {action = "allow", opc = [20]}]`))
	a := r.active(0)
	r.toLine()
	for _, m := range []mtp3.MSU{isup(10, 20, 0, 0), isup(20, 1, 0, 0), isup(10, 1, 0, 0), isup(11, 1, 0, 0)} {
		a.send(m)
	}
	if counts, sent := r.routing().Screen, r.toLine(); fmt.Sprint(counts) != "[1 1 2]" || len(sent) != 1 {
		t.Errorf("the rules counted %v, and the line got %v", counts, sent)
	}
}

func TestAMessageThatWaitedOpensTheScreenToNoOther(t *testing.T) {
	r := newRig(t, pair(`, screen = [{action = "allow", dpc = [1]}]`))
	a := r.active(0)
	for taken := true; taken; {
		taken = a.send(isup(10, 1, 0, 0))
	}
	a.crash()
	if r.active(0).send(isup(10, 20, 0, 0)); r.discards("screened") != 1 {
		t.Errorf("the discards are %v", r.Networks()[0].Discards)
	}
}

func TestRoutesThroughAnAS(t *testing.T) {
	r := newRig(t, `as.x = {asps = ["a"], routing_context = 1}
as.y = {asps = ["d"], key = {dpc = 20}}
route = [{dpc = "256/8", as = "x"}]`).settled()
	d, a := r.active(3), r.active(0)
	r.wait(time.Second)
	d.hears("0202" + na + " 12=08000100")
	if d.send(isup(20, 300, 0, 7)); len(a.numbers()) != 1 {
		t.Fatal("the message did not arrive")
	}
	a.say(duna, "00120008 08000100")
	d.hears("0201" + na + " 12=08000100")
}

func TestADUPUFromAGatewayBecomesAUPU(t *testing.T) {
	r := newRig(t, `gateway.g = {endpoint = "e", addresses = ["192.0.2.9"]}
route = [{dpc = 50, gateway = "g"}]`)
	g := &conn{r: r, streams: 17, window: 20}
	g.session = r.dialled(g)
	g.say(xua.ASPUpAck, "").say(xua.ASPActiveAck, "")
	r.wait(time.Second)
	r.toLine()
	if r.fromLine(isup(1, 50, 0, 7)); len(g.numbers()) != 1 {
		t.Fatal("the message did not go to the gateway")
	}
	g.say(dupu, "00120008 00000032 02040008 00010005")
	r.lineHears("80 01800000 1a 3200 15") // unequipped, ISUP
}

func TestTRAHasTheCodeOfItsLink(t *testing.T) {
	r := newRig(t, "")
	r.config.LinkSets[0].SLCs[0] = 5
	r.restart()
	r.says("80 02400000 17")
	r.lineHears("80 01800050 17")
}

// Their news goes out at the pace that the ASP reads.
func TestThousandsOfRoutesFailAtOnce(t *testing.T) {
	const routes = 12000
	var text strings.Builder
	for pc := range routes {
		fmt.Fprintf(&text, "[[route]]\ndpc = %d\nlinkset = \"pstn\"\n", 100+pc)
	}
	r := newRig(t, `as.x = {asps = ["a"], key = {dpc = 10}}`+"\n"+text.String())
	a := r.active(0)
	r.push(port.Record{Kind: port.ReleaseIndication})
	if r.wait(5 * time.Second); len(a.queue) > a.window {
		t.Errorf("%d messages were sent at once", len(a.queue))
	}
	told := 0
	a.drain(func(s sent) {
		if m, _ := m3ua.Parse(s.raw); m.Type == m3ua.DUNA {
			told += len(m.Affected)
		}
	})
	if told != routes+1 {
		t.Errorf("the ASP heard of %d destinations", told)
	}
}

// key is a Routing Key with the Local-RK-Identifier 1.
func key(dpc uint32, more string) string {
	body := strings.ReplaceAll(fmt.Sprintf("020a0008 00000001 020b0008 %08x %s", dpc, more), " ", "")
	return fmt.Sprintf("0207%04x%s", 4+len(body)/2, body)
}

func result(status m3ua.RegistrationStatus, context uint32) string {
	return fmt.Sprintf("0902 208=020a00080000000102120008%08x00060008%08x", uint32(status), context)
}

func TestRegistration(t *testing.T) {
	r := newRig(t, pair(`, mode = "loadshare"`)).settled()
	a, c := r.active(0), r.up(2).hears("0304")
	r.toLine()
	const assigned = " 6=00010000"

	c.say(regReq, key(33, "")).hears(result(m3ua.Registered, 1<<16), inactive+assigned)
	for parameters, want := range map[string]string{
		key(33, ""):                  result(m3ua.AlreadyRegistered, 1<<16),
		key(1<<14, ""):               result(m3ua.InvalidDPC, 0),
		key(34, "02000008 00000008"): result(m3ua.InvalidAppearance, 0),
		key(34, "020c0005 01000000"): result(m3ua.InvalidKey, 0),
		key(64, ""):                  result(m3ua.RegistrationDenied, 0),
		key(1, ""):                   result(m3ua.RegistrationDenied, 0),
		key(10, "020c0005 05000000"): result(m3ua.NotUnique, 0),
		key(1<<24|34, ""):            result(m3ua.UnsupportedKeyField, 0),
		key(10, "000b0008 00000001"): result(m3ua.InvalidMode, 0),
		key(34, "00060008 00010000"): result(m3ua.KeyChangeRefused, 0),
	} {
		c.say(regReq, parameters).hears(want)
	}
	a.say(regReq, key(34, "")).say(regReq, key(10, "")).hears(result(m3ua.KeyNotProvisioned, 0), result(m3ua.AlreadyRegistered, 1))
	// An ASP that joins an active AS is told its state, after the response.
	c.say(regReq, key(10, "")).hears(result(m3ua.Registered, 1), active+rc)
	c.say(regReq, key(35, "")).hears(result(m3ua.InsufficientResources, 0))

	c.say(xua.ASPActive, "00060008 00010000").hears("0403"+assigned, active+assigned, "0201"+na+assigned+affected(20))
	a.hears("0202" + na + rc + affected(33))
	r.lineHears("80 01800000 14 2100", "80 01800000 54 2100") // TFP when it was registered, then TFA
	if r.fromLine(isup(1, 33, 0, 7)); len(c.numbers()) != 1 {
		t.Fatal("the registered key gets no traffic")
	}

	gone := func(context uint32, status m3ua.DeregistrationStatus) string {
		return fmt.Sprintf(" 209=00060008%08x02130008%08x", context, uint32(status))
	}
	c.say(deregReq, "00060014 00010000 00000001 00000001 00000009").
		hears("0904" + gone(1<<16, m3ua.StillActive) + gone(1, m3ua.Deregistered) + gone(1, m3ua.NotRegistered) + gone(9, m3ua.InvalidContext))
	a.say(deregReq, "00060008 00000001").hears("0904" + gone(1, m3ua.DeregistrationDenied))

	// The AS outlives its ASP by T(r), so that one which returns finds its traffic.
	c.crash()
	r.fromLine(isup(1, 33, 0, 8))
	r.wait(time.Second)
	c = r.up(2).say(regReq, key(33, "")).say(xua.ASPActive, "")
	if got := c.numbers(); len(got) != 1 || got[0] != 8 {
		t.Fatalf("on its return the ASP got %v", got)
	}
	c.say(xua.ASPDown, "")
	if r.wait(registeredTR); len(r.Core.ASes()) != 2 || len(r.contexts) != 1 {
		t.Errorf("%d ASes are left", len(r.Core.ASes()))
	}
	a.hears("0201" + na + rc + affected(33))
}

func TestAnRFC3332KeyHasCircuits(t *testing.T) {
	r := newRig(t, "")
	c := r.up(2).say(regReq, key(2, "00060008 00000005 020c0005 05000000 020f000c 00000001 0001001f")).say(xua.ASPActive, "00060008 00000005")
	r.fromLine(isup(1, 2, 0, 31))
	r.fromLine(isup(1, 2, 0, 32))
	if got := c.numbers(); len(got) != 1 || got[0] != 31 {
		t.Errorf("the ASP got the circuits %v", got)
	}
}
