package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spangate/spangate/control/manage"
)

func TestTheServiceManagerIsTold(t *testing.T) {
	t.Parallel()
	path := writeConfig(t, "[span.a]\ndriver = \"sim\"\n")
	dir := filepath.Dir(path)
	socket, err := net.ListenPacket("unixgram", filepath.Join(dir, "notify"))
	must(t, err)
	defer func() { _ = socket.Close() }()
	must(t, socket.SetReadDeadline(time.Now().Add(patience)))
	pinged := false
	hears := func(want string) {
		t.Helper()
		for b := make([]byte, 4096); ; {
			n, _, err := socket.ReadFrom(b)
			must(t, err)
			got := string(b[:n])
			pinged = pinged || got == "WATCHDOG=1"
			if strings.HasPrefix(got, want) {
				return
			} else if got != "WATCHDOG=1" {
				t.Fatalf("it was told %q, and not %q", got, want)
			}
		}
	}
	c := exec.Command(spangate(), "run", "-c", path, "--run-dir", dir)
	c.Env = append(os.Environ(), "NOTIFY_SOCKET="+socket.LocalAddr().String(), "WATCHDOG_USEC=2000000")
	g := &gateway{process: startCommand(t, c), dir: dir}
	hears("READY=1\nSTATUS=Serving: spans 1, links 0, endpoints 0")

	p := g.status().Processes
	for _, child := range []int{p.Dataplane, p.Control} {
		environment, err := os.ReadFile(fmt.Sprintf("/proc/%d/environ", child))
		if must(t, err); strings.Contains(string(environment), "NOTIFY_SOCKET=") || strings.Contains(string(environment), "WATCHDOG_USEC=") {
			t.Error("a child can speak for the service")
		}
	}
	out, err := exec.Command(spangate(), "version", "--json").Output()
	must(t, err)
	var own struct{ Version string }
	if must(t, json.Unmarshal(out, &own)); own.Version == "" {
		t.Errorf("version printed %s", out)
	}

	runTool(t, spangate(), "--run-dir", dir, "span", "add", "b", "driver=sim")
	hears("RELOADING=1\nMONOTONIC_USEC=")
	hears("READY=1\nSTATUS=Serving: spans 2,")
	if v := g.status().Processes.Versions; v != (manage.Versions{Supervisor: own.Version, Dataplane: own.Version, Control: own.Version}) {
		t.Errorf("a gateway of %s has %+v", own.Version, v)
	}
	must(t, syscall.Kill(p.Control, syscall.SIGKILL))
	hears("STATUS=The control process is down; last fault")
	hears("STATUS=Serving")
	if !pinged {
		hears("WATCHDOG=1")
	}
	must(t, c.Process.Signal(syscall.SIGTERM))
	hears("STOPPING=1")
	if g.wait() != 0 {
		t.Error("it did not stop in good order")
	}
}
