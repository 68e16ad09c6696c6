package supervisor

import (
	"net"
	"path/filepath"
	"testing"
	"time"
)

func TestPingsStopWhileTheSupervisorIsStuck(t *testing.T) {
	path := filepath.Join(t.TempDir(), "n")
	socket, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = socket.Close() }()
	t.Setenv("NOTIFY_SOCKET", path)
	t.Setenv("WATCHDOG_USEC", "4000")
	t.Setenv("WATCHDOG_PID", "")
	next := func(patience time.Duration) string {
		_ = socket.SetReadDeadline(time.Now().Add(patience))
		b := make([]byte, 256)
		n, _, _ := socket.ReadFrom(b)
		return string(b[:max(n, 0)])
	}
	m := newManager()
	defer m.close()
	for range 2 {
		m.expect(time.Hour)
		if got := next(time.Minute); got != "WATCHDOG=1" {
			t.Fatalf("a live supervisor sent %q", got)
		}
		m.expect(0)
		m.tell("", "the last\nREADY=1")
		for got := ""; got != "STATUS=the last READY=1"; {
			if got = next(time.Minute); got == "" {
				t.Fatal("the status did not come, on one line")
			}
		}
		if got := next(50 * time.Millisecond); got != "" {
			t.Fatalf("a stuck supervisor sent %q", got)
		}
	}
}
