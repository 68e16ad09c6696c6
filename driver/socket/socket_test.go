package socket

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spangate/spangate/driver"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "sg")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func open(t *testing.T, path string) (*Device, driver.Frames) {
	d, err := Listen(path)
	must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	c, err := d.Open(driver.ChannelConfig{})
	must(t, err)
	return d, c.Frames
}

func connect(t *testing.T, d *Device) net.Conn {
	far, err := net.Dial("unixpacket", d.path)
	must(t, err)
	t.Cleanup(func() { _ = far.Close() })
	if d.Poll(0); d.Status().Alarms != 0 {
		t.Fatal("the span is not up")
	}
	return far
}

func TestTheFarEndLeavesAndReturns(t *testing.T) {
	d, frames := open(t, socketPath(t))
	for range 2 {
		if d.Status().Alarms != driver.Red || frames.Ready() {
			t.Fatal("with no far end the span must be red")
		}
		far := connect(t, d)
		frames.Send([]byte("never read")) // so that its leaving is a reset
		d.Flush(0)
		for _, datagram := range []string{"one..", "", "..", strings.Repeat("x", 400), "last.."} {
			_, err := far.Write([]byte(datagram))
			must(t, err)
		}
		must(t, far.Close())
		var got []string
		for turns := 0; d.Status().Alarms == 0; turns++ {
			for frame, ok := frames.Receive(); ok; frame, ok = frames.Receive() {
				got = append(got, string(frame))
			}
			if d.Poll(0); turns > 1000 {
				t.Fatal("the span stays up")
			}
		}
		if !slices.Equal(got, []string{"one", "", "", "", "last"}) {
			t.Errorf("got %q", got)
		}
	}
	if n := d.Status().DamagedFrames; n != 6 {
		t.Errorf("%d damaged frames, want 6", n)
	}
}

func TestASlowFarEndLosesNothing(t *testing.T) {
	d, frames := open(t, socketPath(t))
	far := connect(t, d)
	sent := 0
	for ; frames.Ready(); sent++ {
		frames.Send([]byte{byte(sent)})
		d.Flush(0)
	}
	if frames.Idle() || d.Deadline() != retry {
		t.Fatalf("a blocked channel is idle, or waits until %v", d.Deadline())
	}
	for i := range sent {
		frame := make([]byte, 8)
		n, err := far.Read(frame)
		if must(t, err); !slices.Equal(frame[:n], []byte{byte(i), 0, 0}) {
			t.Fatalf("frame %d is %x", i, frame[:n])
		}
		d.Flush(0)
	}
	if !frames.Idle() || d.Deadline() != driver.Never {
		t.Error("the channel is not idle when everything has been read")
	}
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	path := socketPath(t)
	dead, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: path})
	must(t, err)
	dead.SetUnlinkOnClose(false)
	must(t, dead.Close())
	d, _ := open(t, path)
	if _, err := Listen(path); err == nil || !strings.Contains(err.Error(), "another program listens there") {
		t.Errorf("on a live socket: %v", err)
	}
	if d.Poll(0); d.Status().Alarms != driver.Red {
		t.Error("the test for a live socket connected to it")
	}
}
