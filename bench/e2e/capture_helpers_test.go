package e2e

import (
	"encoding/binary"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/spangate/spangate/bench/internal/testbed"
)

// Link types of pcap.
const (
	linkMTP2 layers.LinkType = 140
	linkLAPD layers.LinkType = 203
	linkSCTP layers.LinkType = 248
)

// recording is what the gateway sent one way.
type recording struct {
	mu      sync.Mutex
	packets [][]byte
}

func (r *recording) add(packet []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.packets = append(r.packets, slices.Clone(packet))
}

func (r *recording) all() [][]byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.packets)
}

// tap relays the first connection to listener on to a target. back carries the target's side of it.
func tap(t *testing.T, listener net.Listener, target string, forth, back func(to, from net.Conn)) {
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		caller, err := listener.Accept()
		if err != nil {
			return
		}
		defer func() { _ = caller.Close() }()
		var dialer net.Dialer
		if from, tcp := caller.RemoteAddr().(*net.TCPAddr); tcp {
			dialer.LocalAddr = &net.TCPAddr{IP: from.IP} // the gateway admits by address
		}
		callee, err := dialer.Dial(listener.Addr().Network(), target)
		if err != nil {
			return
		}
		go func() {
			forth(callee, caller)
			_ = callee.Close()
		}()
		back(caller, callee)
	}()
}

// tapFrames records the frames that come from a frame socket, without their FCS, and returns the path to connect to instead.
func tapFrames(t *testing.T, target string) (string, *recording) {
	path := target + ".tap"
	listener, err := net.Listen("unixpacket", path)
	must(t, err)
	sent := &recording{}
	relay := func(record func([]byte)) func(to, from net.Conn) {
		return func(to, from net.Conn) {
			for frame := make([]byte, 512); ; {
				n, err := from.Read(frame)
				if err != nil {
					return
				}
				record(frame[:n-2])
				_, _ = to.Write(frame[:n])
			}
		}
	}
	tap(t, listener, target, relay(func([]byte) {}), relay(sent.add))
	return path, sent
}

// tapMessages records the SIGTRAN messages that come from a TCP address, and returns the port to connect to instead.
func tapMessages(t *testing.T, target string) (uint16, *recording) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	sent := &recording{}
	tap(t, listener, target, func(to, from net.Conn) { _, _ = io.Copy(to, from) }, func(to, from net.Conn) {
		for {
			message, err := readMessage(from)
			if err != nil {
				return
			}
			sent.add(message)
			_, _ = to.Write(message)
		}
	})
	return listener.Addr().(*net.TCPAddr).AddrPort().Port(), sent
}

func readMessage(from io.Reader) ([]byte, error) {
	message := make([]byte, 8)
	if _, err := io.ReadFull(from, message); err != nil {
		return nil, err
	}
	message = append(message, make([]byte, binary.BigEndian.Uint32(message[4:])-8)...)
	_, err := io.ReadFull(from, message[8:])
	return message, err
}

// inSCTP puts each message in a DATA chunk, since tshark knows the adaptation layers only on SCTP.
func inSCTP(messages [][]byte, ppid uint32) (packets [][]byte) {
	for i, m := range messages {
		p := []byte{0x0b, 0x58, 0x0b, 0x58, 0, 0, 0, 1, 0, 0, 0, 0, 0, 3}
		p = binary.BigEndian.AppendUint16(p, uint16(16+len(m)))
		p = binary.BigEndian.AppendUint32(p, uint32(i))
		p = binary.BigEndian.AppendUint32(p, uint32(uint16(i)))
		packets = append(packets, append(binary.BigEndian.AppendUint32(p, ppid), m...))
	}
	return packets
}

func writeCapture(t *testing.T, path string, link layers.LinkType, packets [][]byte) {
	t.Helper()
	f, err := os.Create(path)
	must(t, err)
	w := pcapgo.NewWriter(f)
	must(t, w.WriteFileHeader(1<<17, link))
	for i, p := range packets {
		must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.UnixMilli(int64(i)), CaptureLength: len(p), Length: len(p)}, p))
	}
	must(t, f.Close())
}

// dissect has tshark read packets, fails if it finds fault with any, and counts the values of some fields, joined by spaces.
func dissect(t *testing.T, link layers.LinkType, packets [][]byte, options []string, fields ...string) map[string]int {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sent.pcap")
	writeCapture(t, path, link, packets)
	counts, n := dissectFile(t, path, options, fields...)
	if n != len(packets) || n == 0 {
		t.Fatalf("tshark read %d of %d packets", n, len(packets))
	}
	return counts
}

func dissectFile(t *testing.T, path string, options []string, fields ...string) (counts map[string]int, packets int) {
	t.Helper()
	args := append([]string{"-n", "-r", path, "-T", "fields"}, options...)
	for _, f := range append([]string{"_ws.malformed", "_ws.expert.severity", "_ws.expert.message"}, fields...) {
		args = append(args, "-e", f)
	}
	out, err := exec.Command(testbed.Tool(t, "tshark"), args...).Output()
	must(t, err)
	const warning, failure = "6291456", "8388608"
	counts = map[string]int{}
	for line := range strings.Lines(string(out)) {
		packets++
		columns := strings.Split(strings.TrimRight(line, "\n"), "\t")
		if columns[0] != "" || strings.Contains(columns[1], warning) || strings.Contains(columns[1], failure) {
			t.Fatalf("tshark finds fault with packet %d: %s %s", packets, columns[0], columns[2])
		}
		counts[strings.Join(strings.Fields(strings.Join(columns[3:], " ")), " ")]++
	}
	return counts, packets
}

func wantCounts(t *testing.T, what string, got, want map[string]int) {
	t.Helper()
	for key, n := range want {
		if got[key] != n {
			t.Errorf("%s: tshark read %q %d times, want %d; all: %v", what, key, got[key], n, got)
		}
	}
}
