package scenario

import (
	"context"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"time"

	"github.com/spangate/spangate/bench/internal/echo"
	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/control/sctp"
	"github.com/spangate/spangate/control/transport"
)

var sctpScenario = Scenario{
	Name: "sctp", About: "100-byte messages one way between two processes, as fast as they go, beside usrsctp; CPU time is that of both ends",
	Settings: Settings{"messages": 300000},
	run:      runSCTP,
}

const (
	sctpMessage = 100
	// sctpReport is that of sctp_peer.
	sctpReport = "%d messages of %d bytes on %d streams: %f messages/s\n"
)

// SCTPEnd is a job of the scenario: our end of a run.
type SCTPEnd struct {
	Role  string // "server", "idle", or else the client
	InUDP bool
	Count int
}

// Run does it.
func (e SCTPEnd) Run() error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	near := []netip.Addr{netip.MustParseAddr(nearAddress)}
	o := transport.Options{Protocol: transport.SCTP, Stack: transport.Builtin, Addresses: near, PPID: 3, SCTP: sctp.Signalling()}
	if o.SCTP.Streams = 16; e.InUDP {
		o.Protocol = transport.SCTPInUDP
	}
	server, ready := transport.Peer{Addresses: near, Port: 2905, UDPPort: transport.UDPPort}, func() { fmt.Println("listening") }
	switch e.Role {
	case "server":
		o.Port, o.UDPPort = server.Port, server.UDPPort
		return echo.Server{Options: o, OneWay: true, Listening: ready}.Run(ctx)
	case "idle":
		o.Addresses = []netip.Addr{netip.MustParseAddr(farAddress)}
		return echo.Idle(ctx, o, server, 1000, ready)
	}
	result, err := echo.Client{Options: o, Server: server, Count: e.Count, Sizes: []int{sctpMessage}, OneWay: true}.Run(ctx)
	if err == nil {
		fmt.Printf(sctpReport, e.Count, sctpMessage, result.OutStreams, float64(e.Count)/result.Elapsed.Seconds())
	}
	return err
}

var sctpCommand = helper("sctp", SCTPEnd.Run)

func runSCTP(t *trial) error {
	peer, err := t.peer("sctp_peer")
	if err == nil {
		err = t.needNamespace()
	}
	if err != nil {
		return err
	}
	net, err := newNamespaces()
	if err != nil {
		return skip(err.Error())
	}
	defer func() { _, _ = net.near.Close(), net.far.Close() }()
	carriers := []string{"raw IP", "UDP"}
	if kernelEndpoints() != "" {
		carriers = carriers[1:]
		t.Note("Raw IP was not run: the kernel's SCTP is loaded, and would answer its packets.")
	}
	return t.repeat(func() error {
		for _, carrier := range carriers {
			if err := t.compareSCTP(net, peer, carrier); err != nil {
				return fmt.Errorf("over %s: %w", carrier, err)
			}
		}
		return nil
	})
}

func (t *trial) compareSCTP(net namespaces, peer, carrier string) error {
	inUDP := carrier == "UDP"
	server, client := []string{"-1"}, []string{"-1", "-t", "120", "-n", fmt.Sprint(t.count("messages"))}
	if inUDP {
		server, client = append(server, "-u", "9899"), append(client, "-u", "9900")
	}
	theirRate, theirCPU, err := t.sendOneWay(net, exec.Command(peer, append(server, "echo", nearAddress, "2905")...),
		exec.Command(peer, append(client, "client", nearAddress, nearAddress, "2905")...), nil)
	if err != nil {
		return fmt.Errorf("usrsctp: %w", err)
	}
	for _, name := range []string{carrier, carrier + ", with 1,000 idle associations"} {
		var idle *exec.Cmd
		if name != carrier {
			idle = sctpCommand(SCTPEnd{Role: "idle", InUDP: inUDP})
		}
		// Ours is given more messages, so that its run is not so short that starting the processes counts.
		rate, cpu, err := t.sendOneWay(net, sctpCommand(SCTPEnd{Role: "server", InUDP: inUDP}), sctpCommand(SCTPEnd{InUDP: inUDP, Count: 8 * t.count("messages")}), idle)
		if err != nil {
			return err
		}
		t.Measure(name+": messages", perSecond).Add(rate).Beside("usrsctp", theirRate)
		t.Measure(name+": CPU for a message", micros).Add(cpu).Beside("usrsctp", theirCPU)
	}
	return nil
}

// sendOneWay runs a server and a client. The CPU time of a third process beside them is not counted.
func (t *trial) sendOneWay(net namespaces, server, client, beside *exec.Cmd) (rate, microsEach float64, err error) {
	var started []*rig.Process
	defer func() {
		for _, p := range started {
			p.Stop()
		}
	}()
	start := func(cmd *exec.Cmd) error {
		p, err := rig.Start(cmd, t.dir)
		if err != nil {
			return err
		}
		started = append(started, p)
		return p.AwaitWord(t.ctx, "listening")
	}
	if err = start(server); err == nil && beside != nil {
		err = net.inFar(func() error { return start(beside) })
	}
	if err != nil {
		return 0, 0, err
	}
	out, err := output(client)
	if err != nil {
		return 0, 0, err
	}
	var messages, size, streams int
	if _, err := fmt.Sscanf(strings.TrimPrefix(out, "association up\n"), sctpReport, &messages, &size, &streams, &rate); err != nil {
		return 0, 0, fmt.Errorf("reading %q: %w", out, err)
	}
	cpu, err := rig.CPU(started[0].PID())
	return rate, inMicros(cpu+spent(client)) / float64(messages), err
}
