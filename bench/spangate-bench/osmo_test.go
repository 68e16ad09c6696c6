//go:build lab

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/rig"
)

func TestLoadOnOsmoSTP(t *testing.T) {
	if os.Getenv("LAB_GUEST") == "" {
		t.Skip("it runs in the lab's guest")
	}
	dir := t.TempDir()
	config := filepath.Join(dir, "osmo-stp.cfg")
	must(t, os.WriteFile(config, []byte(`cs7 instance 0
 point-code 0.0.7
 xua rkm routing-key-allocation dynamic-permitted
 listen m3ua 2905
  local-ip 127.0.0.1
  accept-asp-connections dynamic-permitted
`), 0o600))
	stp, err := rig.Start(exec.Command("osmo-stp", "-c", config), dir)
	must(t, err)
	defer stp.Stop()
	must(t, stp.Await(t.Context(), func() bool {
		endpoints, _ := os.ReadFile("/proc/net/sctp/eps")
		return strings.Contains(string(endpoints), " 2905 ")
	}))
	r := load(t, 0, "m3ua"+pair+" --register --rate 200 --time 3s --linger 20s")
	wantAllBack(t, r)
	t.Log(&r)
}
