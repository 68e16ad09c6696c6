//go:build lab

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/manage"
)

// loops is the example's spans 1 and 2, and their far sides.
type loops struct{ west, office, farWest, farOffice *dynamicSpan }

func createLoops(t *testing.T) *loops {
	runTool(t, "modprobe", "dahdi_dynamic_loc")
	return &loops{createSpan(t, "loc", "1:0", 24, 0), createSpan(t, "loc", "2:0", 31, 0),
		createSpan(t, "loc", "1:1", 24, 0), createSpan(t, "loc", "2:1", 31, 0)}
}

func (l *loops) destroy(t *testing.T) {
	for _, s := range []*dynamicSpan{l.west, l.office, l.farWest, l.farOffice} {
		s.destroy(t)
	}
}

func (g *gateway) untilSpan(name, what string, holds func(manage.Span) bool) (span manage.Span) {
	g.t.Helper()
	g.until("span "+name+" "+what, func(s manage.Status) bool {
		span = s.Spans[slices.IndexFunc(s.Spans, func(span manage.Span) bool { return span.Name == name })]
		return holds(span)
	})
	return span
}

func (g *gateway) untilSpanUp(name string) manage.Span {
	g.t.Helper()
	return g.untilSpan(name, "is up", func(s manage.Span) bool { return s.State == manage.Up && s.Fault == "" })
}

// untilFault waits until the status and the log both give the cause.
func (g *gateway) untilFault(name, cause string) {
	g.t.Helper()
	span := g.untilSpan(name, "says "+cause, func(s manage.Span) bool { return strings.Contains(s.Fault, cause) })
	if span.State != manage.Down {
		g.t.Errorf("a span with a fault is %+v", span)
	}
	g.says(cause)
	g.t.Logf("span %s: %s", name, span.Fault)
}

func overSCTP(t *testing.T) asp.Config {
	cfg := aspConfig(t, 0, "127.0.0.1")
	cfg.Gateways[0].Transport = asp.SCTP
	return cfg
}

// TestDAHDIFaults comes first, as it begins with no driver loaded.
func TestDAHDIFaults(t *testing.T) {
	needGuest(t)
	g := runGateway(t, example(t, "dahdi.toml"))
	g.untilFault("west", "DAHDI is not loaded")
	runTool(t, "modprobe", "dahdi_dynamic_loc")
	g.untilFault("west", "DAHDI has no span 1")
	wrong := createSpan(t, "loc", "1:0", 31, 0)
	g.untilFault("west", "with 31 channels, but line says T1")
	wrong.destroy(t)
	g.stop()

	l := createLoops(t)
	other := l.west.open(t, 1, 64)
	g = runGateway(t, example(t, "dahdi.toml"))
	g.untilFault("west", "timeslot 1 of DAHDI span 1 is in use")
	g.untilSpanUp("office")
	must(t, other.Close())
	g.untilSpanUp("west")

	// This takes a span away under its open channels, as pulling a card out does.
	runISDNSwitch(t, overSCTP(t))
	card, err := filepath.EvalSymlinks("/sys/bus/dahdi_spans/devices/span-2/ddev")
	must(t, err)
	must(t, os.WriteFile(card+"/unassign_span", []byte("1"), 0))
	g.untilFault("office", "DAHDI has no span 2")
	must(t, os.WriteFile(card+"/assign_span", []byte("1:2:25"), 0))
	g.untilSpanUp("office")
	isdnCallsThrough(t, l.farOffice.open(t, 16, 64))

	l.farOffice.destroy(t)
	g.untilSpan("office", "is red", func(s manage.Span) bool { return slices.Equal(s.Alarms, []string{"red"}) && s.Fault == "" })
	g.until("the D channel is down", func(s manage.Status) bool { return s.Links[0].State == manage.Down })
	l.farOffice = createSpan(t, "loc", "2:1", 31, 0)
	g.untilSpanUp("office")
	g.stop()

	path := writeConfig(t, example(t, "dahdi.toml"))
	dir := filepath.Dir(path)
	const nobody = 65534
	must(t, os.Chown(dir, nobody, nobody))
	must(t, os.Chown(path, nobody, nobody))
	runTool(t, "cp", spangate(), dir) // to where that user may run it
	unprivileged := exec.Command(filepath.Join(dir, "spangate"), "run", "-c", path, "--run-dir", dir)
	unprivileged.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	g = &gateway{process: startCommand(t, unprivileged), dir: dir}
	g.says("gateway running")
	g.untilFault("west", "permission denied")
	g.stop()
	l.destroy(t)
}

func TestDAHDICalls(t *testing.T) {
	needGuest(t)
	// The guest can stall for longer than a clear channel's usual buffer.
	const onClear = "hdlc = \"clear\"\nbuffer = \"120ms\"\n"
	for _, tc := range []struct {
		mode  string
		edits []string
	}{
		{"hdlcfcs", nil},
		{"clear", []string{"number = 1", onClear + "number = 1", "number = 2", onClear + "number = 2"}},
	} {
		t.Run(tc.mode, func(t *testing.T) {
			l := createLoops(t)
			g := runGateway(t, example(t, "dahdi.toml", tc.edits...))
			for name, timeslot := range map[string]int{"west": 1, "office": 16} {
				if span := g.untilSpanUp(name); span.IO != "dahdi" || span.IODetail != fmt.Sprint(tc.mode, " on ", timeslot) {
					t.Errorf("the span is %+v", span)
				}
			}
			runSS7Switch(t, overSCTP(t), true)
			ansiCallsThrough(t, l.farWest.open(t, 1, 56))
			runISDNSwitch(t, overSCTP(t))
			isdnCallsThrough(t, l.farOffice.open(t, 16, 64))
			status := g.status()
			for _, link := range status.Links {
				if link.RxPDUs < 2*fewCalls || link.TxPDUs < 3*fewCalls {
					t.Errorf("after the calls the link is %+v", link)
				}
			}
			t.Logf("%+v\n%+v", status.Spans, status.Links)
			g.stop()
			l.destroy(t)
		})
	}
}

// A link on a whole span goes through DAHDI's bundling of channels, which a monitor on the far side undoes.
func TestDAHDIBundlesTimeslots(t *testing.T) {
	needGuest(t)
	l := createLoops(t)
	config := func(keys string) string {
		const side = "[span.%s]\ndriver = 'dahdi'\nnumber = %d\nbuffer = '120ms'\n[link.%[1]s]\nspan = '%[1]s'\nprotocol = 'mtp2'\n%[3]s\n"
		return fmt.Sprintf(side, "near", 2, keys) + fmt.Sprintf(side, "far", 4, keys+"\nmonitor = true")
	}
	// A bundle outlasts the gateway, and must not stand in the way of the narrower links that follow.
	for _, tc := range []struct{ keys, near, far string }{
		{"high_speed = true", "clear on 1-31", "clear on 1-31"},
		{"timeslot = 1", "hdlcfcs on 1", "clear on 1"},
	} {
		g := runGateway(t, config(tc.keys))
		if near, far := g.untilSpanUp("near"), g.untilSpanUp("far"); near.IODetail != tc.near || far.IODetail != tc.far || far.TxFrames != 0 {
			t.Errorf("the spans are %+v and %+v", near, far)
		}
		g.until("the monitor has heard SIOS", func(s manage.Status) bool { return s.Links[0].RxFrames > 1000 })
		g.stop()
	}
	l.destroy(t)
}
