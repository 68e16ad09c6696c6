package dataplane

import (
	"context"
	"encoding/hex"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver/socket"
	"github.com/spangate/spangate/lapd"
)

// The whole loop on its own thread: it sleeps, is woken by its socket and by the bell, and allocates nothing.
func TestRunOnASocket(t *testing.T) {
	for name, busy := range map[string]bool{"adaptive": false, "busy": true} {
		t.Run(name, func(t *testing.T) { testRun(t, busy) })
	}
}

func testRun(t *testing.T, busy bool) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "sg")
	must(err)
	defer func() { _ = os.RemoveAll(dir) }()
	device, err := socket.Listen(filepath.Join(dir, "s"))
	must(err)
	shared, err := port.Create(port.Layout{Workers: 1, Spans: 1, Links: []port.LinkLayout{{}}})
	must(err)
	cfg := lapd.PrimaryRate(lapd.Network)
	cfg.T200, cfg.T203 = time.Hour, time.Hour // so that no timer stands in for a wake-up
	w, err := NewWorker(Config{Port: shared, Busy: busy,
		Devices: []Device{{Device: device, Spans: []Span{{Span: device, Links: []Link{{LAPD: &cfg}}}}}}})
	must(err)
	ctx, stop := context.WithCancel(t.Context())
	result := make(chan error)
	go func() { result <- w.Run(ctx, AnyCPU) }()
	defer func() { stop(); must(<-result); must(device.Close()); must(shared.Close()) }()

	far, err := net.Dial("unixpacket", filepath.Join(dir, "s"))
	must(err)
	defer func() { _ = far.Close() }()
	must(far.SetDeadline(time.Now().Add(time.Minute)))
	expect := func(want string) {
		t.Helper()
		frame := make([]byte, 64)
		n, err := far.Read(frame)
		if must(err); hex.EncodeToString(frame[:n]) != want {
			t.Fatalf("got %x, want %s", frame[:n], want)
		}
	}
	expect("02017f0000")
	_, err = far.Write([]byte{2, 1, 0x73, 0, 0})
	must(err)

	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	runtime.MemProfileRate = 1
	before := workerAllocations()
	side := shared.ControlSide(0)
	for n := range byte(100) {
		side.Send(port.Record{Kind: port.Data, Payload: []byte{n}})
		shared.WakeWorkers()
		expect(hex.EncodeToString([]byte{2, 1, n << 1, 0, n, 0, 0}))
		_, err = far.Write([]byte{2, 1, 1, (n + 1) << 1, 0, 0})
		must(err)
	}
	if n := workerAllocations() - before; n != 0 {
		t.Errorf("the worker allocated %d times", n)
	}
}

// workerAllocations counts those made under a worker's loop, whatever the rest of the test does.
func workerAllocations() (n int64) {
	runtime.GC()
	runtime.GC()
	count, _ := runtime.MemProfile(nil, true)
	records := make([]runtime.MemProfileRecord, 2*count+1000)
	count, _ = runtime.MemProfile(records, true)
	for _, r := range records[:count] {
		for frames, more := runtime.CallersFrames(r.Stack()), true; more; {
			var f runtime.Frame
			if f, more = frames.Next(); strings.HasSuffix(f.Function, "(*Worker).loop") {
				n += r.AllocObjects
			}
		}
	}
	return n
}

func TestCheckCPU(t *testing.T) {
	if err := CheckCPU(1023); err == nil || !strings.Contains(err.Error(), "CPU 1023") {
		t.Errorf("for a CPU that does not exist: %v", err)
	}
}
