package wire

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/driver/tdmoe"
)

// holderEnv makes the test binary a process that holds the interface until it is killed.
const holderEnv = "SPANGATE_WIRE_HOLDER"

func TestMain(m *testing.M) {
	if os.Getenv(holderEnv) == "" {
		m.Run()
		return
	}
	d, err := tdmoe.Open(tdmoe.Config{Interface: near, IO: tdmoe.XDP, Spans: oneE1})
	fmt.Println("error:", err)
	_, _ = io.Copy(io.Discard, os.Stdin)
	runtime.KeepAlive(d)
}

func attached(t *testing.T) bool {
	t.Helper()
	xdp := iface(t, near).Attrs().Xdp
	return xdp != nil && xdp.Attached
}

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q does not say %q", got, part)
		}
	}
}

func loadProgram(t *testing.T, kind ebpf.ProgramType, code ...asm.Instruction) *ebpf.Program {
	t.Helper()
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: kind, Instructions: append(code, asm.Return())})
	needXDP(t, err)
	t.Cleanup(func() { must(t, program.Close()) })
	return program
}

func TestBestModeIsTaken(t *testing.T) {
	t.Parallel()
	// veth has no native XDP for frames larger than a page.
	for mode, mtu := range map[string]int{"native": 1500, "generic": 65000} {
		t.Run(mode, func(t *testing.T) {
			if !isolate(t, 1) {
				return
			}
			must(t, open(t, tdmoe.XDP, oneE1).Close())
			must(t, netlink.LinkSetMTU(iface(t, far), mtu))
			r := newRig(t, tdmoe.Auto)
			wantText(t, r.status.IO+": "+r.status.Detail, "af_xdp: "+mode+" mode, 1 queue")
			r.exchange(newTap(t, far, tdmoe.EtherType))
		})
	}
}

// spreadOverQueues makes far send each frame on the queue that its counter's low bits name.
func spreadOverQueues(t *testing.T, queues int32) {
	t.Helper()
	const queueMapping, data, dataEnd = 12, 76, 80 // in struct __sk_buff
	program := loadProgram(t, ebpf.SchedCLS,
		asm.LoadMem(asm.R2, asm.R1, data, asm.Word),
		asm.LoadMem(asm.R3, asm.R1, dataEnd, asm.Word),
		asm.Add.Imm(asm.R2, counterAt+2),
		asm.JGT.Reg(asm.R2, asm.R3, "pass"),
		asm.LoadMem(asm.R0, asm.R2, -1, asm.Byte),
		asm.And.Imm(asm.R0, queues-1),
		asm.Add.Imm(asm.R0, 1), // the kernel reads it as a recorded queue, which counts from 1
		asm.StoreMem(asm.R1, queueMapping, asm.R0, asm.Word),
		asm.Mov.Imm(asm.R0, 0).WithSymbol("pass"),
	)
	index := iface(t, far).Attrs().Index
	must(t, netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}}))
	must(t, netlink.FilterAdd(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: index, Parent: netlink.HANDLE_MIN_EGRESS, Protocol: tdmoe.EtherType},
		Fd:          program.FD(), Name: "spread", DirectAction: true,
	}))
}

func TestEveryQueueIsRead(t *testing.T) {
	const queues, frames = 4, 200
	if !isolate(t, queues) {
		return
	}
	r, peer := newRig(t, tdmoe.XDP), newTap(t, far, tdmoe.EtherType)
	wantText(t, r.status.Detail, "native mode, 4 queues")
	spreadOverQueues(t, queues)
	r.exchange(peer)
	for i := 1; i < frames; i++ {
		peer.send(e1Frame(i))
	}
	r.hear(frames)

	ethtool := testbed.Tool(t, "ethtool")
	for q := range queues {
		want := fmt.Sprintf("rx_queue_%d_xdp_redirect: %d\n", q, frames/queues)
		until(t, "ethtool shows "+want, func() bool {
			out, err := exec.Command(ethtool, "-S", near).Output()
			must(t, err)
			return strings.Contains(string(out), want)
		})
	}
}

func TestNothingStaysAttached(t *testing.T) {
	if !isolate(t, 2) {
		return
	}
	d := open(t, tdmoe.XDP, oneE1)
	if !attached(t) {
		t.Fatal("no program is attached while the device is open")
	}
	must(t, d.Close())
	until(t, "Close has detached the program", func() bool { return !attached(t) })
	killHolder(t)
	until(t, "SIGKILL has detached the program", func() bool { return !attached(t) })
}

// killHolder starts a process that opens the interface, and then kills it.
func killHolder(t *testing.T) {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	holder := exec.Command(self)
	holder.Env = append(os.Environ(), holderEnv+"=1")
	_, err = holder.StdinPipe() // it ends with us, should the test fail
	must(t, err)
	out, err := holder.StdoutPipe()
	must(t, err)
	must(t, holder.Start())
	if said, _ := bufio.NewReader(out).ReadString('\n'); said != "error: <nil>\n" || !attached(t) {
		t.Fatalf("the holder has not attached the program; it said %q", said)
	}
	must(t, holder.Process.Kill())
	wantText(t, fmt.Sprint(holder.Wait()), "killed")
}

func TestRestartAtOnce(t *testing.T) {
	if !isolate(t, 2) {
		return
	}
	must(t, open(t, tdmoe.XDP, oneE1).Close())
	for range 5 {
		killHolder(t)
		must(t, open(t, tdmoe.XDP, oneE1).Close())
		r := newRig(t, tdmoe.XDP)
		r.exchange(newTap(t, far, tdmoe.EtherType))
		must(t, r.device.Close())
	}
}

func TestFallBackFromAnotherProgram(t *testing.T) {
	if !isolate(t, 1) {
		return
	}
	const xdpPass = 2
	other, err := link.AttachXDP(link.XDPOptions{
		Program: loadProgram(t, ebpf.XDP, asm.Mov.Imm(asm.R0, xdpPass)), Interface: iface(t, near).Attrs().Index,
	})
	must(t, err)
	defer func() { must(t, other.Close()) }()
	before := iface(t, near).Attrs().Xdp.ProgId

	_, err = tdmoe.Open(tdmoe.Config{Interface: near, IO: tdmoe.XDP, Spans: oneE1})
	wantText(t, fmt.Sprint(err), `"near"`, "another program uses XDP", `io = "auto"`)

	r := newRig(t, tdmoe.Auto)
	wantText(t, r.status.IO+": "+r.status.Detail, "af_packet: AF_XDP was refused", "another program uses XDP")
	r.exchange(newTap(t, far, tdmoe.EtherType))
	if after := iface(t, near).Attrs().Xdp.ProgId; after != before {
		t.Errorf("program %d has replaced program %d", after, before)
	}
}

// keepCapabilities takes all others from the test's thread, which ends with the test.
func keepCapabilities(t *testing.T, keep ...int) {
	t.Helper()
	runtime.LockOSThread()
	var sets [2]unix.CapUserData
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	must(t, unix.Capget(&header, &sets[0]))
	sets[0].Effective, sets[1].Effective = 0, 0
	for _, c := range keep {
		sets[c/32].Effective |= 1 << (c % 32) & sets[c/32].Permitted
	}
	must(t, unix.Capset(&header, &sets[0]))
}

func TestCapabilities(t *testing.T) {
	t.Parallel()
	t.Run("none", func(t *testing.T) {
		if isolate(t, 1) {
			keepCapabilities(t)
			_, err := tdmoe.Open(tdmoe.Config{Interface: near, Spans: oneE1})
			wantText(t, fmt.Sprint(err), "operation not permitted", "give the process CAP_NET_RAW")
		}
	})
	t.Run("raw sockets only", func(t *testing.T) {
		if isolate(t, 1) {
			keepCapabilities(t, unix.CAP_NET_RAW)
			r := newRig(t, tdmoe.Auto)
			wantText(t, r.status.IO+": "+r.status.Detail, "af_packet: AF_XDP was refused", "CAP_BPF")
			r.exchange(newTap(t, far, tdmoe.EtherType))
		}
	})
	t.Run("no locked memory", func(t *testing.T) {
		if isolate(t, 1) {
			must(t, open(t, tdmoe.XDP, oneE1).Close())
			keepCapabilities(t, unix.CAP_NET_RAW, unix.CAP_NET_ADMIN, unix.CAP_BPF)
			must(t, unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: 64 << 10, Max: 64 << 10}))
			r := newRig(t, tdmoe.Auto)
			wantText(t, r.status.IO+": "+r.status.Detail, "af_packet: AF_XDP was refused", "CAP_IPC_LOCK")
			until(t, "the program is detached", func() bool { return !attached(t) })
			r.exchange(newTap(t, far, tdmoe.EtherType))
		}
	})
	t.Run("the four of the manual", func(t *testing.T) {
		if isolate(t, 1) {
			keepCapabilities(t, unix.CAP_NET_RAW, unix.CAP_NET_ADMIN, unix.CAP_BPF, unix.CAP_IPC_LOCK)
			newRig(t, tdmoe.XDP).exchange(newTap(t, far, tdmoe.EtherType))
		}
	})
}

func TestWrongInterface(t *testing.T) {
	if !isolate(t, 1) {
		return
	}
	_, err := tdmoe.Open(tdmoe.Config{Interface: "tdm9", Spans: oneE1})
	wantText(t, fmt.Sprint(err), `"tdm9"`, "no such interface", near, far)
	_, err = tdmoe.Open(tdmoe.Config{Interface: "lo", Spans: oneE1})
	wantText(t, fmt.Sprint(err), `"lo"`, "not an Ethernet interface")
}
