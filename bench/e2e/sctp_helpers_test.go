package e2e

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/xua"
)

// sniff returns a function that gives every frame that has arrived on loopback since.
func sniff(t *testing.T) func() [][]byte {
	lo, err := net.InterfaceByName("lo")
	must(t, err)
	const ipv4 = unix.ETH_P_IP>>8 | unix.ETH_P_IP&0xff<<8
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { _ = unix.Close(fd) })
	must(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 128<<20))
	must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: ipv4, Ifindex: lo.Index}))
	return func() (frames [][]byte) {
		for frame := make([]byte, 1<<17); ; {
			n, err := unix.Read(fd, frame)
			if err != nil {
				return frames
			}
			frames = append(frames, append([]byte(nil), frame[:n]...))
		}
	}
}

// needBuiltin ends a test of raw SCTP on a machine whose kernel would answer the same packets.
func needBuiltin(t *testing.T) {
	if fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_SCTP); err == nil {
		_ = unix.Close(fd)
		t.Skip("this kernel has SCTP, so usrsctp and the built-in stack cannot use raw IP")
	}
}

func nft(t *testing.T, rules string) {
	t.Helper()
	if out, err := exec.Command(testbed.Tool(t, "nft"), rules).CombinedOutput(); err != nil {
		t.Fatalf("nft: %v\n%s", err, out)
	}
}

func addAddress(t *testing.T, name, prefix string) {
	t.Helper()
	link, err := netlink.LinkByName(name)
	must(t, err)
	address, err := netlink.ParseAddr(prefix)
	must(t, err)
	if address.IP.IsLoopback() {
		address.Scope = unix.RT_SCOPE_HOST
	}
	must(t, errors.Join(netlink.AddrAdd(link, address), netlink.LinkSetUp(link)))
}

// otherHost is a second network namespace. Its function runs work there, and the programs that work starts stay there.
func otherHost(t *testing.T, interfaces ...string) (within func(work func())) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	here, err := netns.Get()
	must(t, err)
	there, err := netns.New()
	must(t, errors.Join(err, netns.Set(here)))
	for _, name := range interfaces {
		link, err := netlink.LinkByName(name)
		must(t, err)
		must(t, netlink.LinkSetNsFd(link, int(there)))
	}
	return func(work func()) {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		must(t, netns.Set(there))
		work()
		must(t, netns.Set(here))
	}
}

// behindBridge lets an ASP that speaks TCP use the association of `sctp_peer bridge`, and returns the port to connect to.
// It checks the PPID and the stream of what the gateway sends.
func behindBridge(t *testing.T, path string, ppid uint32) uint16 {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	var bridge net.Conn
	eventually(t, "the bridge listens", func() bool { bridge, err = net.Dial("unixpacket", path); return err == nil })
	t.Cleanup(func() { _, _ = listener.Close(), bridge.Close() })
	stream := func(message []byte) byte { // 0 for the classes of management
		if xua.Class(message[2]) == xua.ClassTransfer {
			return 1
		}
		return min(message[2]/5, 1)
	}
	go func() {
		caller, err := listener.Accept()
		if err != nil {
			return
		}
		defer func() { _ = caller.Close() }()
		go func() {
			for message, err := readMessage(caller); err == nil; message, err = readMessage(caller) {
				_, _ = bridge.Write(append([]byte{0, stream(message), 0, 0, 0, byte(ppid)}, message...))
			}
			_ = bridge.Close()
		}()
		for b := make([]byte, 1<<17); ; {
			n, err := bridge.Read(b)
			if err != nil {
				return
			}
			if xua.Class(b[8]) == xua.ClassTransfer { // each SLS has a stream of its own
				b[1] = min(b[1], 1)
			}
			if !bytes.Equal(b[:6], []byte{0, stream(b[6:]), 0, 0, 0, byte(ppid)}) {
				t.Errorf("usrsctp got %x with the stream and PPID %x", b[6:n], b[:6])
			}
			_, _ = caller.Write(b[6:n])
		}
	}()
	return listener.Addr().(*net.TCPAddr).AddrPort().Port()
}

// checkSCTP has tshark read the packets that came from one address, checksums included, and returns how many began with each chunk type.
func checkSCTP(t *testing.T, frames [][]byte, from string, options ...string) map[string]int {
	t.Helper()
	const sourceAt = 14 + 12
	source := netip.MustParseAddr(from).AsSlice()
	ours := slices.DeleteFunc(frames, func(f []byte) bool {
		protocol := f[14+9]
		return !bytes.Equal(f[sourceAt:sourceAt+4], source) || protocol != unix.IPPROTO_SCTP && protocol != unix.IPPROTO_UDP
	})
	// A retransmission is a note about the network, not a fault of the packet.
	options = append(options, "-o", "sctp.checksum:CRC-32C", "-o", "sctp.tsn_analysis:FALSE", "-E", "occurrence=f")
	types := map[string]int{}
	for fields, n := range dissect(t, layers.LinkTypeEthernet, ours, options, "sctp.checksum.status", "sctp.chunk_type") {
		kind, good := strings.CutPrefix(fields, "1 ")
		if !good {
			t.Errorf("tshark read %d packets as %q, not as SCTP with a good checksum", n, fields)
		}
		types[kind] = n
	}
	return types
}
