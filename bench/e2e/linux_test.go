//go:build lab

package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/spangate/spangate/bench/internal/echo"
	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/transport"
)

// exchange is one end's part: it echoes, and has its own messages echoed. The host's stack is ours, and the guest's is Linux's.
func exchange(ctx context.Context, t *testing.T, stack transport.Stack, own, other string) {
	o := transport.Options{Protocol: transport.SCTP, Stack: stack, Addresses: addresses(own), PPID: 12345}
	result, err := echo.Client{Options: o, Server: transport.Peer{Addresses: addresses(other), Port: 7000},
		Count: 17 * len(messageSizes), Sizes: messageSizes}.Run(ctx)
	if must(t, err); result.Stack != stack || result.OutStreams != 17 {
		t.Errorf("%+v", result)
	}
}

const hostAddress, guestAddress = "192.0.2.1", "192.0.2.2"

func echoOptions(stack transport.Stack, own string) transport.Options {
	return transport.Options{Protocol: transport.SCTP, Stack: stack, Addresses: addresses(own), Port: 7000, PPID: 12345}
}

func TestLinuxInBothRoles(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	if os.Getenv("LAB_GUEST") != "" {
		addAddress(t, "eth0", guestAddress+"/24")
		exchange(ctx, t, transport.Kernel, guestAddress, hostAddress)
		must(t, echo.Server{Options: echoOptions(transport.Kernel, guestAddress),
			Listening: func() { t.Log("the guest listens") }, Ended: func(int, error) { cancel() }}.Run(ctx))
		return
	}
	needRoot(t, "a tap")
	if !testbed.Isolate(t) {
		return
	}
	needBuiltin(t)
	must(t, netlink.LinkAdd(&netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "tap0"}, Mode: netlink.TUNTAP_MODE_TAP, Flags: netlink.TUNTAP_NO_PI}))
	addAddress(t, "tap0", hostAddress+"/24")
	serveEcho(t, echoOptions(transport.Builtin, hostAddress))

	self, err := os.Executable()
	must(t, err)
	script := filepath.Join(t.TempDir(), "guest")
	must(t, os.WriteFile(script, []byte("#!/bin/sh -e\nmodprobe sctp\nLAB_GUEST=true "+binaryVariable+"=unused "+self+" -test.v -test.run '^"+t.Name()+"$'\n"), 0o700))
	c := exec.Command(testbed.Path("bench/lab/vm"), "run", "--tap", "tap0", script)
	c.Env = append(os.Environ(), "LAB_TIMEOUT=600")
	guest := startCommand(t, c)
	guest.says("the guest listens")
	exchange(ctx, t, transport.Builtin, hostAddress, guestAddress)
	if guest.wait() != 0 {
		t.Error("the guest's part failed")
	}
}
