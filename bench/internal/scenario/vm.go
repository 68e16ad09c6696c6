package scenario

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/transport"
)

var vmScenario = Scenario{
	Name: "m3ua-vm", About: "M3UA relayed on the kernel's SCTP in the lab's virtual machine, beside osmo-stp",
	Settings: Settings{"seconds": 3, "window": 2000},
	run:      runInVM,
}

// guestJob is what the harness does in the guest.
type guestJob struct {
	Gateway                  string
	Seconds, Window, Repeats float64
}

var guestCommand = helper("guest", func(j guestJob) error {
	s := Scenario{Name: "m3ua-vm", Settings: Settings{"seconds": j.Seconds, "window": j.Window, "repeats": j.Repeats}, run: besideOsmoSTP}
	text, err := json.Marshal(s.try(context.Background(), &Setup{Gateway: j.Gateway, Progress: os.Stdout}, time.Now()))
	return errors.Join(err, os.WriteFile("/out/result.json", text, 0o644))
})

func runInVM(t *trial) error {
	if _, err := exec.LookPath("osmo-stp"); err == nil && kernelEndpoints() != "" { // as in the guest
		t.Note("This machine has osmo-stp and the kernel's SCTP, so no virtual machine was used.")
		return besideOsmoSTP(t)
	}
	home, _ := os.UserHomeDir()
	vm := testbed.Path("bench/lab/vm")
	for _, needed := range []string{vm, filepath.Join(cmp.Or(os.Getenv("LAB_DIR"), filepath.Join(home, ".cache/spangate-lab")), "initrd")} {
		if _, err := os.Stat(needed); err != nil {
			return skip("there is no virtual machine; run bench/lab/vm setup, which needs Debian on amd64")
		}
	}
	dir, err := os.MkdirTemp("", "spangate-") // the guest has a /dev/shm of its own
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	script, err := t.guestScript(dir)
	if err != nil {
		return err
	}
	limit := 180 + 6*t.number("repeats")*(t.number("seconds")+10)
	cmd := exec.CommandContext(t.ctx, vm, "run", script)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), "LAB_OUT="+dir, fmt.Sprintf("LAB_TIMEOUT=%.0f", limit)), t.setup.Progress, t.setup.Progress
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("the virtual machine: %w", err)
	}
	var found report.Result
	text, err := os.ReadFile(filepath.Join(dir, "result.json"))
	if err = errors.Join(err, json.Unmarshal(text, &found)); err == nil && found.Outcome != report.Ran {
		err = errors.New("in the guest: " + found.Reason)
	}
	t.Measures = found.Measures
	t.Note("The relay shares the guest's one emulated CPU with the generator, which holds back the faster of the two more.")
	return err
}

func (t *trial) guestScript(dir string) (path string, err error) {
	self, err := os.Executable()
	gateway, failure := filepath.Abs(t.setup.Gateway)
	if err = errors.Join(err, failure); err != nil {
		return "", err
	}
	env := guestCommand(guestJob{gateway, t.number("seconds"), t.number("window"), t.number("repeats")}).Env
	text := "#!/bin/sh -e\nmodprobe sctp\nexec env"
	for _, word := range append(env[len(env)-2:], self) {
		text += " '" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	path = filepath.Join(dir, "script")
	return path, os.WriteFile(path, []byte(text+"\n"), 0o700)
}

// kernelEndpoints is the table of the kernel's SCTP, which is empty if it has none.
func kernelEndpoints() string {
	text, _ := os.ReadFile("/proc/net/sctp/eps")
	return string(text)
}

func besideOsmoSTP(t *trial) error {
	measure := func(s *stand) error {
		w, err := s.measure("", s.time("seconds"), offer{s.relayed, flood})
		if err != nil {
			return err
		}
		s.record("osmo-stp", "most messages", perSecond, w.rate()).Want(report.AtLeast(5).Times()).Limited(s.gateway != nil && w.generatorLimited())
		s.record("osmo-stp", "messages", perCPUSecond, w.perCPUSecond())
		s.record("osmo-stp", "the generator's CPU", cores, w.share(w.generator))
		return nil
	}
	return t.repeat(func() error {
		return inTurn(func() error { return t.withRelay(transport.SCTP, measure) }, func() error { return t.withOsmoSTP(measure) })
	})
}

const osmoConfig = `log stderr
 logging level set-all error
cs7 instance 0
 point-code 0.0.%d
 xua rkm routing-key-allocation dynamic-permitted
 listen m3ua %d
  local-ip %v
  accept-asp-connections dynamic-permitted
`

func (t *trial) withOsmoSTP(use func(*stand) error) error {
	port, err := rig.FreePort()
	if err != nil {
		return err
	}
	return t.withStand(func(s *stand) error {
		s.addPair(reach(transport.SCTP, port), sink, nil)
		return inTurn(func() error { return s.launchOsmoSTP(port) }, s.join, func() error { return use(s) })
	})
}

func (s *stand) launchOsmoSTP(port uint16) error {
	path := filepath.Join(s.dir, "osmo-stp.cfg")
	return inTurn(
		func() error {
			return os.WriteFile(path, fmt.Appendf(nil, osmoConfig, relayCode, port, rig.Loopback), 0o600)
		},
		func() error { return s.launchPeer(exec.Command("osmo-stp", "-c", path)) },
		func() error {
			return s.process.Await(s.ctx, func() bool { return strings.Contains(kernelEndpoints(), fmt.Sprintf(" %d ", port)) })
		})
}
