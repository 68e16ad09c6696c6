package scenario

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

var changeScenario = Scenario{
	Name: "change", About: "commands, changes and restarts while every link carries MSUs; a pause is the longest wait for the answer to a Heartbeat",
	Settings: Settings{"links": 2000, "rate": 35, "prefixes": 1e6},
	run: func(t *trial) error {
		return inTurn(func() error { return t.changeWith((t.count("links") + 9) / 10) }, func() error { return t.changeWith(t.count("links")) })
	},
}

// changer is a stand with a span for the link that is added, a network for the translations, and an endpoint for the probe.
type changer struct {
	*stand
	prefix, probe string
}

func (t *trial) changeWith(links int) error {
	return t.withStand(func(s *stand) error {
		probe, err := s.endpoint("m3ua", transport.TCP)
		if err != nil {
			return err
		}
		s.admit("probe", "m3ua", "[as.probe]\nasps = [\"probe\"]\nkey = {dpc = 2}\n[span.spare]\ndriver = \"sim\"\n"+network)
		c := changer{s, report.Number(float64(links)) + " links, ", netip.AddrPortFrom(rig.Loopback, probe.Gateway.Port).String()}
		return inTurn(func() error { return s.addLines(links, false) }, c.writeTitles, s.launch, c.underLoad, s.sound, c.crash)
	})
}

func (c changer) writeTitles() error {
	var rows bytes.Buffer
	rows.WriteString("prefix,dpc\n")
	for i := range c.count("prefixes") {
		fmt.Fprintf(&rows, "%d,2\n", 100_000_000+i*797)
	}
	return os.WriteFile(filepath.Join(c.dir, "titles.csv"), rows.Bytes(), 0o600)
}

func (c changer) command(line string) error {
	if out, err := exec.CommandContext(c.ctx, c.setup.Gateway, append(strings.Fields(line), "--run-dir", c.dir)...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", line, err, out)
	}
	return nil
}

func (c changer) underLoad() error {
	offers := c.bothWays(c.number("rate") * float64(c.lines.Links) / c.up.Weight())
	c.begin(offers...)
	for _, step := range []struct{ name, line, undo string }{
		{"help, for comparison", "help", ""},
		{"check", "check -c " + c.gateway.ConfigPath, ""},
		{"status", "status", ""},
		{"link add", "link add spare span=spare protocol=mtp2 interface_id=99999 --as m2ua", "link remove spare"},
		{"restart control", "restart control", ""},
		{"gtt add, of " + report.Number(c.number("prefixes")) + " prefixes", "gtt add file=titles.csv", "gtt remove 1 --force"},
	} {
		c.progress(c.prefix + step.name)
		for range c.count("repeats") {
			began := time.Now()
			pause, err := longestWait(c.probe, func() error { return c.command(step.line) })
			took := time.Since(began)
			if err == nil && step.undo != "" {
				err = c.command(step.undo)
			}
			if err != nil {
				return err
			}
			c.Measure(c.prefix+step.name+": time", millis).Add(inMillis(took))
			c.Measure(c.prefix+step.name+": pause", millis).Add(inMillis(pause))
		}
	}
	return inTurn(func() error { return c.sleep(2 * rig.Lead) }, func() error { return c.finish(offers...) })
}

// crash comes last, as it cuts off the ASP. It waits between kills, so that the supervisor does not back off.
func (c changer) crash() error {
	c.progress(c.prefix + "SIGKILL")
	for i := range min(c.count("repeats"), 3) {
		select {
		case <-c.ctx.Done():
			return context.Cause(c.ctx)
		case <-time.After(time.Duration(min(i, 1)) * 5500 * time.Millisecond):
		}
		status, err := c.gateway.Status(c.ctx)
		if err != nil {
			return err
		}
		if status.Processes.Control <= 0 {
			return fmt.Errorf("the gateway has no control process: %s", status.Processes.LastFault)
		}
		began := time.Now()
		if err := syscall.Kill(status.Processes.Control, syscall.SIGKILL); err != nil {
			return err
		}
		for { // the first may be accepted by the process that is ending
			if err := askOnce(c.probe, xua.ASPUp); err == nil {
				break
			} else if time.Since(began) > time.Minute {
				return err
			}
		}
		c.Measure(c.prefix+"SIGKILL of the control process, until ASP Up Ack", millis).Add(inMillis(time.Since(began)))
	}
	return nil
}
