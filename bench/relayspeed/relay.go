package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spangate/spangate/control/asp"
)

const (
	port    = 29050
	udpPort = 29051
)

// relay is a program under test. Each lets the two ASPs register their keys.
type relay struct {
	name      string
	transport asp.Transport
	traffic   traffic
	config    string
	command   func(config, dir string) *exec.Cmd
}

func osmoSTP() relay {
	return relay{name: "osmo-stp", transport: asp.SCTP, traffic: plain(), config: fmt.Sprintf(`log stderr
 logging level set-all error
cs7 instance 0
 point-code 0.0.7
 xua rkm routing-key-allocation dynamic-permitted
 listen m3ua %d
  local-ip 127.0.0.1
  accept-asp-connections dynamic-permitted
`, port), command: func(config, _ string) *exec.Cmd { return exec.Command("osmo-stp", "-c", config) }}
}

func spangate(transport asp.Transport) relay {
	how := `stack = "kernel"`
	if transport == asp.SCTPInUDP {
		how = fmt.Sprintf("transport = \"sctp-udp\"\nudp_port = %d", udpPort)
	}
	config := fmt.Sprintf("[network.n]\npoint_code = %d\n[endpoint.e]\nprotocol = \"m3ua\"\naddresses = [\"127.0.0.1\"]\nport = %d\n%s\n", relayCode, port, how)
	for _, pc := range []int{source, sink} {
		config += fmt.Sprintf("[asp.a%d]\nendpoint = \"e\"\naddresses = [\"127.0.0.1\"]\nid = %[1]d\nregister = [%[1]d]\n", pc)
	}
	return relay{name: "spangate", transport: transport, traffic: plain(), config: config,
		command: func(config, dir string) *exec.Cmd {
			return exec.Command(*gateway, "run", "-c", config, "--run-dir", dir)
		}}
}

func (r relay) measure(dir string) (result, error) {
	config := filepath.Join(dir, r.name+".conf")
	if err := os.WriteFile(config, []byte(r.config), 0o600); err != nil {
		return result{}, err
	}
	var said bytes.Buffer
	cmd := r.command(config, dir)
	cmd.Stdout, cmd.Stderr = &said, &said
	if err := cmd.Start(); err != nil {
		return result{}, err
	}
	got, err := generate(r.transport, r.traffic, func() time.Duration { return cpuOf(strconv.Itoa(cmd.Process.Pid)) })
	_ = cmd.Process.Signal(syscall.SIGTERM)
	if _ = cmd.Wait(); err != nil { // its status after a signal says nothing
		return got, fmt.Errorf("%w\n%s", err, &said)
	}
	return got, nil
}

// cpuOf is the user and system time of a process and its descendants.
func cpuOf(pid string) (total time.Duration) {
	const parent, user, system, tick = 1, 11, 12, 10 * time.Millisecond // the fields count from after the name
	all, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range all {
		text, err := os.ReadFile(path)
		if err != nil { // it has ended
			continue
		}
		switch id, fields := filepath.Base(filepath.Dir(path)), strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:])); {
		case id == pid:
			u, _ := strconv.Atoi(fields[user])
			s, _ := strconv.Atoi(fields[system])
			total += time.Duration(u+s) * tick
		case fields[parent] == pid:
			total += cpuOf(id)
		}
	}
	return total
}
