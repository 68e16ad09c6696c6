package lines

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

func simulated(t *testing.T) *rig {
	t.Parallel()
	c := tables{}
	c.cable("m")
	c.pair("ss7", "m", 5, ss7Keys)
	c.pair("isdn", "m", 16, isdnKeys)
	return start(t, c)
}

func TestLinksAndSpansComeAndGo(t *testing.T) {
	r := simulated(t)
	unmoved := r.bystanders("ss7", "isdn")

	r.pair("added", "m", 1, ss7Keys) // before the others, in the configuration and on the span
	r.cable("e")
	r.pair("d", "e", 16, isdnKeys)
	r.cable("wide")
	r.pair("hsl", "wide", 1, ss7Keys+"; high_speed = true")
	r.apply()
	r.flows("added", "d", "hsl")

	r.pair("added", "m", 1, ss7Keys+"; rate = 56")
	r.apply("added-a", "added-b")
	r.flows("added")

	// Another protocol takes the timeslot in the same change that frees it.
	r.drop("link.added", "link.hsl", "span.wide")
	r.pair("heir", "m", 1, isdnKeys)
	r.tables["dataplane"] = `hold = "9s"`
	r.apply("added-a", "added-b", "hsl-a", "hsl-b")
	r.flows("heir", "d")

	// A span keeps its links while the one at the other end of its cable goes, and returns.
	r.tables["span.e-a"] = `driver = "sim"`
	far := r.tables["link.d-b"]
	delete(r.tables, "span.e-b")
	delete(r.tables, "link.d-b")
	r.apply("d-b")
	r.hears("d-a", port.ReleaseIndication, uint8(lapd.CauseDISC))
	r.cable("e")
	r.tables["link.d-b"] = far
	r.apply()
	r.eventually("the D channel is up again", func() bool { return r.end("d-b").received > 0 })
	unmoved()
}

func TestAChangeThatFailsChangesNothing(t *testing.T) {
	r := simulated(t)
	unmoved := r.bystanders("ss7")
	r.tables["span.a-good"] = `driver = "socket"; path = "good.sock"`
	r.tables["span.bad"] = `driver = "socket"; path = "missing/bad.sock"`
	r.tables["link.ss7-a"] += "; stopped = true"
	r.pair("isdn", "m", 17, isdnKeys)
	if _, err := r.try(); err == nil || !strings.HasPrefix(err.Error(), "span bad: ") {
		t.Fatalf("got %v, want an error about span bad", err)
	}
	if _, err := os.Stat(filepath.Join(r.dir, "good.sock")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket of the span before it is still there: %v", err)
	}
	r.flows("isdn")

	// A link is refused after another has taken its timeslot on a running span, which must be free again.
	delete(r.tables, "span.bad")
	r.pair("ss7", "m", 5, ss7Keys)
	r.pair("isdn", "m", 16, isdnKeys)
	r.pair("new", "m", 9, ss7Keys)
	must(t, os.WriteFile(filepath.Join(r.dir, "tape"), make([]byte, 80), 0o600))
	r.tables["span.tape"] = `driver = "replay"; format = "raw"; path = "tape"`
	r.tables["link.one"], r.tables["link.two"] = `span = "tape"; timeslot = 1; `+ss7Keys, `span = "tape"; timeslot = 2; `+ss7Keys
	if _, err := r.try(); err == nil || !strings.HasPrefix(err.Error(), "link two: ") {
		t.Fatalf("got %v, want an error about link two", err)
	}
	delete(r.tables, "link.two")
	r.apply()
	r.flows("new")
	r.tables["link.one"] = `span = "tape"; high_speed = true; ` + ss7Keys
	r.apply("one")
	unmoved()
}

func TestStoppingAndBlocking(t *testing.T) {
	r := simulated(t)
	r.pair("other", "m", 6, ss7Keys)
	r.apply()
	unmoved := r.bystanders("other")
	r.flows("ss7", "isdn")
	ss7, isdn := r.tables["link.ss7-a"], r.tables["link.isdn-a"]

	r.tables["link.ss7-a"] = ss7 + "; blocked = true"
	r.apply()
	r.hears("ss7-a", port.LocalOutage, port.On)
	r.hears("ss7-b", port.RemoteOutage, port.On)
	r.tables["link.ss7-a"] = ss7
	r.apply()
	r.hears("ss7-b", port.RemoteOutage, port.Off)
	r.flows("ss7")

	r.tables["link.ss7-a"], r.tables["link.isdn-a"] = ss7+"; stopped = true", isdn+"; stopped = true"
	r.apply()
	r.hears("ss7-a", port.ReleaseIndication, uint8(mtp2.CauseStopped))
	r.hears("ss7-b", port.ReleaseIndication, uint8(mtp2.CauseSIOS))
	r.hears("isdn-a", port.ReleaseIndication, uint8(lapd.CauseStopped))
	r.hears("isdn-b", port.ReleaseIndication, uint8(lapd.CauseDISC))
	r.tables["link.ss7-a"], r.tables["link.isdn-a"] = ss7, isdn
	r.apply()
	r.flows("ss7", "isdn")
	unmoved()

	r.tables["span.m-a"] += "; stopped = true"
	r.apply()
	r.hears("other-b", port.ReleaseIndication, uint8(mtp2.CauseSIOS))
	r.cable("m")
	r.apply()
	r.flows("ss7", "isdn", "other")
	for _, name := range []string{"ss7-a", "isdn-a", "other-a"} {
		if n := r.end(name).Count(port.Failures); n != 0 {
			t.Errorf("%s counts %d failures", name, n)
		}
	}
}

func TestHaltSendsWhatTheLinksHold(t *testing.T) {
	r := simulated(t)
	r.flows("ss7", "isdn")
	must(t, r.lines.Halt([]string{}))
	r.flows("ss7", "isdn")

	r.mu.Lock() // the control plane sends no more, after a burst
	for _, name := range []string{"ss7-a", "isdn-a"} {
		for e, n := r.ends[name], 0; n < 5 && e.Send(port.Record{Kind: port.Data, Payload: []byte("the last")}); n++ {
			e.sent++
		}
	}
	err := r.lines.Halt([]string{"ss7-a", "isdn-a", "on no span"})
	for _, name := range []string{"ss7", "isdn"} {
		if a := r.ends[name+"-a"]; a.State() != port.LinkDown || a.Count(port.TxPDUs) != uint64(a.sent) || a.Count(port.Failures) != 0 {
			t.Errorf("%s is in state %d, with %d of %d PDUs sent and %d failures", name, a.State(), a.Count(port.TxPDUs), a.sent, a.Count(port.Failures))
		}
	}
	r.mu.Unlock()
	must(t, err)
	r.hears("ss7-b", port.ReleaseIndication, uint8(mtp2.CauseSIOS))
	r.hears("isdn-b", port.ReleaseIndication, uint8(lapd.CauseDISC))
	r.apply()
	r.flows("ss7", "isdn")

	must(t, r.lines.Halt(nil))
	for name := range r.ends {
		r.eventually(name+" is down", func() bool { return r.end(name).State() == port.LinkDown })
	}
}

// loopsBack checks that the SS7 link of a pair aligns with itself while the span at its far end is looped.
func (r *rig) loopsBack(pair, span string, disturbs ...string) {
	r.Helper()
	keys := r.tables["span."+span]
	r.tables["span."+span] += "; loopback = true"
	r.apply(disturbs...)
	r.hears(pair+"-b", port.ReleaseIndication, uint8(mtp2.CauseSIOS))
	before := r.end(pair + "-b").received
	r.eventually("the link hears itself", func() bool { return r.end(pair+"-b").received > before+5 })
	if alarms, a := r.span(span).Alarms(), r.end(pair+"-a"); alarms != port.Loopback || a.State() != port.LinkDown {
		r.Fatalf("the looped span has alarms %v, and its link is in state %d", alarms.Names(), a.State())
	}
	r.tables["span."+span] = keys
	r.apply()
	r.flows(pair)
	if alarms := r.span(span).Alarms(); alarms != 0 {
		r.Fatalf("after the loop the alarms are %v", alarms.Names())
	}
}

func TestLoopback(t *testing.T) {
	r := simulated(t)
	r.cable("e")
	r.pair("x", "e", 3, ss7Keys)
	r.apply()
	unmoved := r.bystanders("ss7", "isdn")
	r.flows("x")
	r.loopsBack("x", "e-a", "x-a")
	unmoved()
}

func (c tables) sockets(name, keys string) {
	for _, end := range []string{"-a", "-b"} {
		c["span."+name+end] = fmt.Sprintf(`driver = "socket"; path = "%s.sock"`, name+end)
	}
	c.pair(name, name, 16, keys)
}

// join passes datagrams between two socket spans.
func (r *rig) join(name string) {
	var ends [2]net.Conn
	for i, end := range []string{"-a", "-b"} {
		c, err := net.Dial("unixpacket", filepath.Join(r.dir, name+end+".sock"))
		must(r, err)
		r.Cleanup(func() { _ = c.Close() })
		ends[i] = c
	}
	for i := range ends {
		go func() { _, _ = io.Copy(struct{ io.Writer }{ends[i]}, struct{ io.Reader }{ends[1-i]}) }()
	}
}

func TestSockets(t *testing.T) {
	t.Parallel()
	c := tables{}
	c.sockets("s", ss7Keys)
	r := start(t, c)
	r.join("s")
	unmoved := r.bystanders("s")

	r.sockets("n", isdnKeys)
	r.apply()
	r.join("n")
	r.flows("n")
	r.sockets("n", ss7Keys) // and the far end stays connected
	r.apply("n-a", "n-b")
	r.flows("n")
	r.loopsBack("n", "n-a", "n-a")

	r.drop("link.n", "span.n")
	r.apply("n-a", "n-b")
	if _, err := os.Stat(filepath.Join(r.dir, "n-a.sock")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket of a removed span is still there: %v", err)
	}
	r.sockets("n", ss7Keys)
	r.apply()
	r.join("n")
	r.flows("n")
	unmoved()
}

func TestASleepingWorkerAnswersTheWatchdog(t *testing.T) {
	t.Parallel()
	r := start(t, tables{"span.idle": `driver = "socket"; path = "idle.sock"`})
	for worker := range r.plan.Workers {
		for range 3 {
			bell := r.shared.WorkerBell(worker)
			before := bell.Beats()
			bell.Interrupt()
			r.eventually("the worker beats", func() bool { return bell.Beats() != before })
		}
	}
}

// BenchmarkAddALink is all that the supervisor and the dataplane do for it, beside links that run.
func BenchmarkAddALink(b *testing.B) {
	for _, links := range []int{200, 2000} {
		b.Run(fmt.Sprint(links), func(b *testing.B) {
			r := start(b, crowd(links))
			var spent time.Duration
			for b.Loop() {
				spent += r.addAndRemove()
			}
			b.ReportMetric(float64(spent)/float64(b.N), "ns/op")
		})
	}
}

func crowd(links int) tables {
	c := tables{}
	for n := range links {
		span := fmt.Sprint("s", n/30)
		c["span."+span] = `driver = "sim"; peer = "` + span + `"`
		c[fmt.Sprint("link.l", n)] = fmt.Sprintf(`span = %q; timeslot = %d; protocol = "mtp2"`, span, 1+n%30)
	}
	return c
}

// addAndRemove returns how long the adding took, once the file was read.
func (r *rig) addAndRemove() time.Duration {
	r.tables["link.extra"] = `span = "s0"; timeslot = 31; protocol = "mtp2"`
	r.apply()
	took := r.took
	delete(r.tables, "link.extra")
	r.apply("extra")
	return took
}

func TestOneLinkIsSoonAddedToThousands(t *testing.T) {
	r := start(t, crowd(2000))
	if took := min(r.addAndRemove(), r.addAndRemove()); took > 500*time.Millisecond {
		t.Errorf("it took %v", took)
	}
}
