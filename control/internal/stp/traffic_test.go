package stp

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

func pair(keys string) string {
	return `as.x = {asps = ["a", "b"], routing_context = 1, key = {dpc = 10}` + keys + `}
as.y = {asps = ["d"], key = {dpc = 20}}
`
}

// ASPs come, go and crash while the transport confirms at its own pace. The MSUs of each SLS reach some ASP once, in order.
func TestFailoverKeepsEachSLSInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, pair(`, mode = "`+rapid.SampledFrom([]string{"override", "loadshare"}).Draw(t, "mode")+`"`))
		conns := []*conn{r.up(0), r.up(1)}
		var next, sent [lanes]uint32
		check := onData(func(m m3ua.Message) {
			if numberOf(m) != next[m.MSU.SLS] {
				t.Fatalf("SLS %d: got MSU %d, want %d", m.MSU.SLS, numberOf(m), next[m.MSU.SLS])
			}
			next[m.MSU.SLS]++
		})
		which := rapid.IntRange(0, 1)
		t.Repeat(map[string]func(*rapid.T){
			"traffic": func(t *rapid.T) {
				for i := range rapid.IntRange(1, 40).Draw(t, "msus") {
					if sls := uint8(i * 7 % lanes); r.fromLine(isup(1, 10, sls, sent[sls])) {
						sent[sls]++
					}
				}
			},
			"deliver":  func(t *rapid.T) { conns[which.Draw(t, "asp")].deliver(rapid.IntRange(1, 30).Draw(t, "n"), check) },
			"active":   func(t *rapid.T) { conns[which.Draw(t, "asp")].say(xua.ASPActive, "") },
			"inactive": func(t *rapid.T) { conns[which.Draw(t, "asp")].say(xua.ASPInactive, "") },
			"replace":  func(*rapid.T) { r.replace() },
			"crash": func(t *rapid.T) {
				i := which.Draw(t, "asp")
				conns[i].crash()
				conns[i] = r.up(uint32(i))
			},
			"": func(*rapid.T) { r.wait(0) },
		})
		conns[0].say(xua.ASPActive, "")
		for r.wait(0); len(conns[0].queue)+len(conns[1].queue) > 0; {
			conns[0].deliver(100, check)
			conns[1].deliver(100, check)
		}
		if next != sent || !r.released() {
			t.Fatalf("sent %v, delivered %v", sent, next)
		}
	})
}

func TestLoadShareIsEvenAndEachSLSKeepsAStream(t *testing.T) {
	r := newRig(t, pair(`, mode = "loadshare"`))
	a, b := r.active(0), r.active(1)
	b.streams = 2
	for n := range uint32(2 * lanes) {
		r.fromLine(isup(1, 10, uint8(n%lanes), n))
	}
	for _, c := range []*conn{a, b} {
		count := 0
		c.drain(func(s sent) {
			m, _ := m3ua.Parse(s.raw)
			if count++; c == a && s.stream != 1+uint16(m.MSU.SLS) || c == b && s.stream != 1 {
				t.Errorf("of %d streams, SLS %d is on %d", c.streams, m.MSU.SLS, s.stream)
			}
		})
		if count != lanes {
			t.Errorf("an ASP got %d of %d", count, 2*lanes)
		}
	}
}

func TestBroadcastTagsEachFlowAndRepeatsNothing(t *testing.T) {
	r := newRig(t, pair(`, mode = "broadcast"`))
	a, b := r.active(0), r.active(1)
	for n := range uint32(4) {
		r.fromLine(isup(1, 10, uint8(n%2), n))
	}
	r.wait(0)
	if len(a.queue) != 4 {
		t.Fatalf("the first ASP was sent %d", len(a.queue))
	}
	a.crash()
	var tagged []bool
	b.drain(onData(func(m m3ua.Message) { tagged = append(tagged, m.HasCorrelationID) }))
	if !slices.Equal(tagged, []bool{true, true, false, false}) || !r.released() {
		t.Errorf("the second got messages with the tags %v", tagged)
	}
}

func TestAnASPThatIsCutOffIsPassedOver(t *testing.T) {
	r := newRig(t, pair(""))
	r.active(0)
	r.fromLine(isup(1, 10, 0, 7))
	r.wait(0)
	b := r.active(1)
	if r.wait(drainTime - 1); len(b.queue) != 0 {
		t.Fatal("it did not wait for the first ASP")
	}
	if r.wait(1); !slices.Equal(b.numbers(), []uint32{7}) {
		t.Fatal("the MSU was not sent again")
	}
}

func TestNothingStaleIsSent(t *testing.T) {
	r := newRig(t, pair("")).settled()
	r.active(0).crash()
	r.toLine()
	r.fromLine(isup(1, 10, 0, 1))
	if r.wait(longestHold - 1); r.released() {
		t.Error("the slot was released before it was confirmed")
	}
	if r.wait(1); !r.released() {
		t.Error("one AS holds up the whole link")
	}
	r.wait(time.Second)
	r.lineHears("80 01800000 14 0a00") // TFP
	if got := r.active(0).numbers(); got != nil || r.routing().Discarded != 1 {
		t.Errorf("after T(r) the ASP got %v", got)
	}
	r.lineHears("80 01800000 54 0a00") // TFA
}

func TestWhatWaitedTakesTheBackupRoute(t *testing.T) {
	r := newRig(t, `as.x = {asps = ["a"], routing_context = 1}
as.backup = {asps = ["b"], routing_context = 2}
route = [{dpc = 10, as = "x"}, {dpc = 10, as = "backup", priority = 1}]`)
	a, b := r.active(0), r.active(1)
	r.fromLine(isup(1, 10, 0, 1))
	r.wait(0)
	a.crash()
	r.fromLine(isup(1, 10, 0, 2))
	r.wait(2 * time.Second)
	r.fromLine(isup(1, 10, 0, 3))
	if r.wait(time.Second); !slices.Equal(b.numbers(), []uint32{1, 2, 3}) {
		t.Error("the messages did not all take the other route")
	}
}

func TestARestartLosesNothingAndTellsNobody(t *testing.T) {
	r := newRig(t, pair(""))
	a := r.active(0)
	r.fromLine(isup(1, 10, 0, 1))
	a.numbers()
	r.fromLine(isup(1, 10, 0, 2)) // sent, and not confirmed
	r.wait(0)
	r.push(port.Record{Kind: port.ReleaseIndication}) // out of date, since the link is in service
	r.push(port.Record{Kind: port.EstablishConfirm})
	r.fromLine(isup(1, 10, 0, 3))
	r.toLine()
	r.restart()
	r.wait(500 * time.Millisecond)
	if got := r.up(0).say(xua.ASPActive, "").numbers(); !slices.Equal(got, []uint32{2, 3}) {
		t.Errorf("the ASP got %v", got)
	}
	r.lineHears()
}

func TestAFullASHoldsItsSendersBackAndWarnsThem(t *testing.T) {
	r := newRig(t, pair(""))
	a, d := r.active(0), r.active(3)
	n, big := uint32(0), make([]byte, 4000)
	for m := isup(20, 10, 0, 0); ; n++ {
		if m.Data = slices.Concat(isup(0, 0, 0, n).Data, big); !d.send(m) {
			break
		}
	}
	const about = " 200=00000007 12=0000000a 205=0000000"
	d.hears("0204"+about+"1", "0204"+about+"2", "0204"+about+"3")
	r.fromLine(isup(1, 10, 0, n))
	if r.wait(2 * longestHold); r.released() {
		t.Fatal("the line's MSU was taken")
	}
	got := a.numbers()
	r.wait(retry)
	if got = append(got, a.numbers()...); len(got) != int(n)+1 || !slices.IsSorted(got) {
		t.Fatalf("of %d messages, %d arrived", n+1, len(got))
	}
}

func TestAFailureIsSeenBehindMSUsThatWait(t *testing.T) {
	r := newRig(t, pair(""))
	r.active(0)
	d := r.active(3)
	for taken := true; taken; {
		taken = d.send(mtp3.MSU{OPC: 20, DPC: 10, SI: mtp3.SCCP, NI: mtp3.National, Data: make([]byte, 60000)})
	}
	r.fromLine(isup(1, 10, 0, 0))
	r.push(port.Record{Kind: port.ReleaseIndication})
	if r.wait(0); r.LinkSets()[0].State != "unavailable" {
		t.Errorf("the link set is %+v", r.LinkSets()[0])
	}
}

func TestTheMostSpecificKeyWins(t *testing.T) {
	r := newRig(t, `
as.all = {asps = ["a"], key = {dpc = 2}}
as.circuits = {asps = ["b"], key = {dpc = 2, si = ["isup"], cic = ["1-31"], opc = [1]}}
as.isup = {asps = ["d"], key = {dpc = 2, si = ["isup"]}}`)
	all, circuits, rest := r.active(0), r.active(1), r.active(3)
	sccp := isup(1, 2, 0, 5)
	sccp.SI = mtp3.SCCP
	for _, m := range []mtp3.MSU{isup(1, 2, 0, 31), isup(1, 2, 0, 32), isup(99, 2, 0, 1), sccp} {
		r.fromLine(m)
	}
	if a, b, c := all.numbers(), circuits.numbers(), rest.numbers(); !slices.Equal(a, []uint32{5}) || !slices.Equal(b, []uint32{31}) || !slices.Equal(c, []uint32{32, 1}) {
		t.Errorf("the three got %v, %v and %v", a, b, c)
	}
}

func TestRelayingAllocatesNothing(t *testing.T) {
	r := newRig(t, pair(""))
	a, d := r.active(0), r.active(3)
	a.blackHole = true
	fromLine := isup(1, 10, 3, 0)
	toAS, toLine := (&m3ua.Message{Type: m3ua.Data, MSU: isup(20, 10, 0, 0)}).Append(nil), (&m3ua.Message{Type: m3ua.Data, MSU: isup(20, 1, 0, 0)}).Append(nil)
	before := a.confirmed
	if n := testing.AllocsPerRun(1000, func() {
		r.fromLine(fromLine)
		d.session.Receive(1, toAS)
		d.session.Receive(1, toLine)
		r.wait(0)
		a.session.Progress()
		r.line.Down.Release(r.line.Down.Head())
	}); n != 0 || a.confirmed-before != 2002 {
		t.Errorf("%v allocations, and %d messages", n, a.confirmed-before)
	}
}

func FuzzTraffic(f *testing.F) {
	f.Add(unhex("01000203 00000010 00120008 08000001"))
	f.Add(unhex("01000901 00000024 0207001c 020a0008 00000001 020b0008 00000021 020c0005 05000000"))
	f.Add(unhex("01000101 0000001c 02100014 00000021 00000001 05020000 01000000"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		r := newRig(t, `as.x = {asps = ["c"], routing_context = 1, key = {dpc = 10}}`)
		c := r.active(2)
		c.session.Receive(0, raw)
		c.session.Receive(1, raw)
		c.say(xua.Beat, "")
		alive := false
		c.drain(func(s sent) {
			if _, err := xua.Parse(s.raw); err != nil {
				t.Fatalf("the gateway sent %x: %v", s.raw, err)
			}
			alive = alive || s.raw.Kind() == xua.BeatAck
		})
		if !alive {
			t.Fatal("the association is no longer served")
		}
	})
}
