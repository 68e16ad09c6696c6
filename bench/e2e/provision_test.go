package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
)

// types runs a command line, checks its exit status and that it says something, and returns its standard output.
func (g *gateway) types(line string, status int, says string) string {
	g.t.Helper()
	p := start(g.t, spangate(), append([]string{"--run-dir=" + g.dir}, strings.Fields(line)...)...)
	got := p.wait()
	if said := strings.Join(strings.Fields(p.stdout.String()+p.stderr.String()), " "); got != status || !strings.Contains(said, says) {
		g.t.Fatalf("%s: exit status %d, and %q; want %d and %q", line, got, said, status, says)
	}
	return p.stdout.String()
}

func TestProvisioningLeavesOtherLinksAlone(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	original := looped(t)
	g, a := runGateway(t, original), activeASP(t, 1)
	establish(t, a)
	path := filepath.Join(g.dir, "spangate.toml")
	saved := func() string {
		text, err := os.ReadFile(path)
		must(t, err)
		return string(text)
	}
	for _, step := range []struct {
		line   string
		status int
		says   string
	}{
		{"link stop pstn-0", 1, "AS softswitch would have no link in service; give --force"},
		{"link set pstn-0 t7=2s --dry-run", 0, `+t7 = "2s"`},
		{"span loopback lab on --dry-run", 0, "would disturb: pstn-0 needs --force"},
		{"asp remove mgc-a", 1, "no active ASP"},
		{"link set pstn0 t7=2s", 2, `did you mean "pstn-0"?`},
		{"link set pstn-0 timeslot=32", 2, "has no timeslot 32"},
		{"span add card driver=tdmoe interface=absent0 peer=02:00:00:00:00:02", 1, "absent0"},
		{"rollback --list --json", 0, "[]"},
		{"link add east span=lab timeslots=1-3 protocol=mtp2 interface_id=10 --as softswitch", 0, "disturbed: no link applied"},
		{"link stop east-2", 0, "disturbed: east-2"},
		{"link list", 0, "east-2 down stopped mtp2 lab 2 12"},
		{"link show pstn-0 --json", 0, `"name": "pstn-0", "state": "up", "span": "lab"`},
		{"__complete link show east-", 0, "east-1 east-2 east-3"},
		{"asp add mgc-c endpoint=backhaul addresses=127.0.0.1 id=3 --as softswitch", 0, "applied"},
		{"as show softswitch", 0, "asps mgc-a,mgc-b,mgc-c"},
		{"restart control", 0, "has taken over"},
		{"rollback", 0, "-[asp.mgc-c]"},
		{"link remove east --json", 0, `"disturbed": [ "east-1", "east-2", "east-3" ]`},
		{"link clear pstn-0", 0, ""},
		{"link show pstn-0", 0, "rx_pdus 1 "}, // the one since
		{"reload", 0, "nothing to change"},
	} {
		g.types(step.line, step.status, step.says)
		if sendNumbered(t, a, 1); number(next(t, a, m2ua.Data)) != 0 {
			t.Fatalf("after %s, another message came", step.line)
		}
	}
	if saved() != original {
		t.Errorf("what was added and removed has left:\n%s", saved())
	}
	g.says(`"user":"root (uid 0)","change":"link remove east"`)

	must(t, os.WriteFile(path, []byte(original+"[span.more]\ndriver = \"sin\"\n"), 0o600))
	g.types("reload", 2, `did you mean "sim"?`)
	must(t, os.WriteFile(path, []byte(original+"[span.more]\ndriver = \"sim\"\n"), 0o600))
	must(t, g.cmd.Process.Signal(syscall.SIGHUP))
	if s := g.until("SIGHUP has added the span", func(s manage.Status) bool { return len(s.Spans) == 2 }); s.Links[0].State != manage.Up || s.Links[0].Failures != 0 {
		t.Errorf("the first link is %+v", s.Links[0])
	}
	g.types("link stop pstn-0 --force", 0, "forced")
	g.untilLink(manage.Down)
}

func TestAFileIsProvisionedWithNoGateway(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := &gateway{process: &process{t: t}, dir: scratch(t)}
	system, file := writeConfig(t, "span=1,1,0,ccs,hdb3,crc4\nmtp2=1-2\n"), " -c "+filepath.Join(g.dir, "gw.toml")
	g.types("init --import "+system+file, 0, "spans 1, links 2")
	g.types("init --import "+system+file, 2, "already there")
	for _, line := range []string{
		"network add home point_code=0-0-2", "endpoint add core protocol=m3ua addresses=127.0.0.1", "asp add mgc endpoint=core addresses=127.0.0.1",
		"as add isup asps=mgc --route 1-0-0/3", "link add far span=span1 timeslot=5 protocol=mtp2", "linkset add pstn adjacent=0-0-1 links=far",
		"link set span1-ss7-2 --linkset pstn", "gtt add uk prefix=44 to.dpc=0-0-1", "gtt set uk strip=2", "route set 1 priority=3", "linkset emergency pstn",
	} {
		g.types(line+file, 0, "saved to")
	}
	g.types("route test 4477"+file, 0, "via linkset pstn")
	g.types("route list"+file, 0, "1 home 1-0-0/3 3 isup")
	g.types("link list"+file, 0, "span1-ss7-2 emergency mtp2 span1 2 102 1")
	g.types("link list", 1, "no gateway is running")
}

func TestRouteTestAsksTheRunningGateway(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "sua.toml"))
	g.types("route test 999011234", 1, "no destination is available")
	runHLR(t, 0)
	eventually(t, "the title is routed", func() bool {
		answer, err := manage.NewClient(g.dir).Translate(patient(t), manage.Query{Digits: "999011234"})
		return err == nil && answer.Outcome == manage.Routed
	})
	g.types("route test 999011234", 0, "via as hlr, active")
	g.types("route test 4477", 1, "no rule has a prefix")
	g.types("gtt add prefix=44 to.ssn=6", 0, "applied")
	g.types("route test 4477", 0, "prefix 44")
	g.types("route test 44x", 2, "")
}

// With -v this gives the figures of docs/provisioning.md. It asserts no time, since a busy machine would fail it.
func TestProvisioningTwoThousandLinks(t *testing.T) {
	if !testbed.Isolate(t) {
		return
	}
	for _, links := range []int{200, 2000} {
		var text, names strings.Builder
		for i := range links {
			if i%25 == 0 {
				fmt.Fprintf(&text, "[span.s%d]\ndriver = \"sim\"\n\n", i/25)
			}
			fmt.Fprintf(&text, "[link.l%d]\nspan = \"s%d\"\ntimeslot = %d\nprotocol = \"mtp2\"\ninterface_id = %d\n\n", i, i/25, i%25+1, i+10)
			fmt.Fprintf(&names, "  \"l%d\",\n", i)
		}
		g := runGateway(t, text.String()+looped(t, `links = [`, "links = [\n"+names.String()))
		var status manage.Status
		for _, line := range []string{"check -c " + filepath.Join(g.dir, "spangate.toml"),
			"link add one span=s0 timeslot=31 protocol=mtp2 interface_id=2 --as softswitch", "link list", "status --json"} {
			began := time.Now()
			_ = json.Unmarshal([]byte(g.types(line, 0, "")), &status) // only the last is JSON
			t.Logf("%d links: %.9s took %v", links, line, time.Since(began).Round(time.Millisecond))
		}
		if len(status.Links) != links+2 || !slices.ContainsFunc(status.Links, func(l manage.Link) bool { return l.Name == "one" }) {
			t.Errorf("the status has %d links", len(status.Links))
		}
		g.stop()
	}
}
