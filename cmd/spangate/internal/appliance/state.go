package appliance

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/spangate/spangate/cmd/internal/slot"
	"github.com/spangate/spangate/cmd/spangate/internal/visible"
	"github.com/spangate/spangate/control/manage"
)

// State is what the console shows, and what `appliance status --json` prints.
type State struct {
	Hostname string `json:"hostname"`
	Version  string `json:"version"`
	// Slot is empty after a network boot.
	Slot slot.Name `json:"slot"`
	// Upgrade is "", "waiting", "trial", "accepted" or "failed".
	Upgrade       string      `json:"upgrade"`
	UpgradeDetail string      `json:"upgrade_detail"`
	DataKept      bool        `json:"data_kept"`
	Interfaces    []Interface `json:"interfaces"`
	SSHKeys       int         `json:"ssh_keys"`
	HostKey       string      `json:"host_key"`
	CPUs          string      `json:"cpus"`
	Isolated      bool        `json:"isolated"`
	Watchdog      string      `json:"watchdog"`
	Running       bool        `json:"running"`
	Gateway       string      `json:"gateway"`
	Problems      []string    `json:"problems"`

	misconfigured bool
}

// Interface is the state of a network interface.
type Interface struct {
	Name      string   `json:"name"`
	MAC       string   `json:"mac"`
	Carrier   bool     `json:"carrier"`
	Addresses []string `json:"addresses"`
}

// Look finds the state.
func Look(ctx context.Context) State {
	s := State{Version: text(versionFile), Slot: running(), DataKept: dataKept(), SSHKeys: sshKeys(), CPUs: text(keptFile),
		Interfaces: []Interface{}, Problems: []string{}}
	s.Hostname, _ = os.Hostname() // it cannot fail here
	s.Isolated = s.CPUs != "" && s.CPUs == text(cpuDir+"isolated")
	if text("/sys/class/watchdog/watchdog0/state") == "active" {
		s.Watchdog = text("/sys/class/watchdog/watchdog0/identity")
	}
	if fields := strings.Fields(text(data(hostKeyFile + ".pub"))); len(fields) > 1 {
		key, _ := base64.StdEncoding.DecodeString(fields[1]) // ssh-keygen wrote it
		sum := sha256.Sum256(key)
		s.HostKey = "SHA256:" + base64.RawStdEncoding.EncodeToString(sum[:])
	}
	interfaces, _ := net.Interfaces() // then none is shown
	for _, i := range interfaces {
		if i.Flags&net.FlagLoopback == 0 {
			s.Interfaces = append(s.Interfaces, Interface{i.Name, i.HardwareAddr.String(), i.Flags&net.FlagRunning != 0, append([]string{}, addresses(i)...)})
		}
	}
	s.problem(text(bootProblems))
	s.problem(text(settingsProblems))
	s.lookAtUpgrade()
	s.lookAtGateway(ctx)
	return s
}

func (s *State) problem(lines string) {
	if lines != "" {
		s.Problems = append(s.Problems, strings.Split(lines, "\n")...)
	}
}

func (s *State) lookAtUpgrade() {
	b, err := readRecord()
	if err != nil {
		return // it has no slots
	}
	t, _ := readTrial() // it only gives the words
	switch {
	case b.Trial != "":
		s.Upgrade, s.UpgradeDetail = "waiting", fmt.Sprintf("the next boot tries %s in slot %s", t.Version, b.Trial)
	case b.Tried == s.Slot:
		s.Upgrade, s.UpgradeDetail = "trial", fmt.Sprintf("slot %s returns %d s after the boot, unless this one proves healthy", b.Good, t.Patience)
	case b.Tried != "":
		s.Upgrade, s.UpgradeDetail = "failed", fmt.Sprintf("%s in slot %s was given up: %s", t.Version, b.Tried, t.Why)
	case b.Spare != "":
		s.Upgrade, s.UpgradeDetail = "accepted", fmt.Sprintf("slot %s still has %s", b.Spare, versionIn(b.Spare))
	}
}

func (s *State) lookAtGateway(ctx context.Context) {
	status, err := gatewayStatus(ctx)
	if s.Running = err == nil; s.Running {
		count := func(kind string) int {
			return len(slices.DeleteFunc(healthOf(status).Working, func(thing string) bool { return !strings.HasPrefix(thing, kind+" ") }))
		}
		s.Gateway = fmt.Sprintf("running; spans up %d/%d, links up %d/%d, ASes active %d/%d",
			count("span"), len(status.Spans), count("link"), len(status.Links), count("as"), len(status.ASes))
		kept := parseCPUs(s.CPUs)
		if len(kept) > 0 && slices.ContainsFunc(status.Workers, func(w manage.Worker) bool { return !slices.Contains(kept, w.CPU) }) {
			s.problem("a worker runs on a CPU that is not kept for it; restart the machine")
		}
		return
	}
	unit, _ := exec.Command("systemctl", "show", "-p", "Result,Job,ActiveState", "spangate").Output() // then it is not known to have failed
	if properties := strings.Fields(string(unit)); slices.Contains(properties, "Result=success") {
		if s.Gateway = "stopped"; slices.Contains(properties, "ActiveState=activating") || !slices.Contains(properties, "Job=") {
			s.Gateway = "starting"
		}
	} else if err := checkConfig(data(configFile)); err != nil {
		s.Gateway, s.misconfigured = "not running: its configuration has mistakes", true
		s.problem(err.Error())
	} else {
		s.Gateway = "not running: it has failed"
		last, _ := exec.Command("journalctl", "-b", "-q", "-o", "cat", "-n", "1", "_SYSTEMD_UNIT=spangate.service").Output() // then no cause is shown
		s.problem(strings.TrimSpace(string(last)))
	}
}

// String has no times and no counters, so it changes only when there is news.
func (s State) String() string {
	var b strings.Builder
	row := func(label, value string) { fmt.Fprintf(&b, "  %-9s %s\n", label, visible.Text(value)) }
	either := func(condition bool, yes, no string) string {
		if condition {
			return yes
		}
		return no
	}
	fmt.Fprintf(&b, "%s: spangate %s, %s\n", s.Hostname, s.Version, either(s.Slot != "", "slot "+string(s.Slot), "network boot"))
	row("gateway", s.Gateway)
	for _, i := range s.Interfaces {
		row(i.Name, strings.Join(slices.Concat([]string{i.MAC, either(i.Carrier, "up", "no carrier")}, i.Addresses), "  "))
	}
	row("ssh", either(s.SSHKeys > 0, fmt.Sprint("as root; authorized keys: ", s.SSHKeys), "nobody can log in: there is no key in "+data(sshKeysFile)))
	row("host key", s.HostKey)
	row("dataplane", either(s.CPUs == "", "shares its CPU", "CPU "+s.CPUs+either(s.Isolated, ", isolated", ", cleared of other work"))+
		"; watchdog: "+either(s.Watchdog != "", s.Watchdog, "none"))
	if !s.DataKept {
		row("data", "no change outlasts a restart")
	}
	if s.Upgrade != "" {
		row("upgrade", s.Upgrade+": "+s.UpgradeDetail)
	}
	const most = 8
	for _, p := range s.Problems[:min(len(s.Problems), most)] {
		row("PROBLEM", p)
	}
	if len(s.Problems) > most {
		row("PROBLEM", fmt.Sprint("and ", len(s.Problems)-most, " more"))
	}
	return b.String()
}

// stateFile is the state for the consoles, so that only one process asks the gateway.
const stateFile = runDir + "/state"

// Watch keeps the consoles' state fresh and interrupts steered, and starts the gateway once its configuration is mended.
func Watch(ctx context.Context) error {
	const period = 3 * time.Second
	for misconfigured := false; ; {
		steerInterrupts()
		handOverFiles()
		s := Look(ctx)
		if misconfigured && !s.misconfigured && !s.Running {
			_ = run("systemctl", "--no-block", "start", "spangate") // the next look tells
			s = Look(ctx)
		}
		misconfigured = s.misconfigured
		if err := save(stateFile, []byte(s.String()), 0o644, 0); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(period):
		}
	}
}
