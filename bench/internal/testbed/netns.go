package testbed

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
)

// isolatedEnv holds the name of the test that a child was started for.
const isolatedEnv = "SPANGATE_ISOLATED_TEST"

// Isolate reruns the calling test as a child of the test binary, in a new
// network namespace with loopback up. It returns true in that child. In the
// parent it reports the child's output and result, and returns false:
//
//	if !testbed.Isolate(t) {
//		return
//	}
//
// A whole process is needed because a namespace belongs to a thread, and goroutines move.
func Isolate(t *testing.T) bool {
	t.Helper()
	// The prefix lets an isolated test lead the child to a subtest that isolates itself again.
	if strings.HasPrefix(os.Getenv(isolatedEnv)+"/", t.Name()+"/") {
		setUp(t, "lo")
		return true
	}

	// Pdeathsig follows the thread that started the child.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var out bytes.Buffer
	child, err := rerun(t, &out, &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET})
	if errors.Is(err, syscall.EPERM) {
		child, err = rerun(t, &out, &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWNET | syscall.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		})
	}
	if err != nil {
		Missing(t, fmt.Sprintf("cannot make a network namespace (%v); run as root, or allow user namespaces", err))
	}

	err = child.Wait()
	ended := func(verdict string) bool { return strings.Contains(out.String(), "--- "+verdict+": "+t.Name()+" (") }
	switch {
	case err != nil:
		t.Errorf("in its network namespace: %v\n%s", err, &out)
	case ended("SKIP"):
		t.Skipf("in its network namespace:\n%s", &out)
	case ended("PASS"):
		t.Logf("in its network namespace:\n%s", &out)
	default:
		t.Errorf("the child never reached this test; is its name the same on each run?\n%s", &out)
	}
	return false
}

func rerun(t *testing.T, out *bytes.Buffer, attr *syscall.SysProcAttr) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	levels := strings.Split(t.Name(), "/")
	for i, name := range levels {
		levels[i] = "^" + regexp.QuoteMeta(name) + "$"
	}
	child := exec.Command(self, "-test.v", "-test.run="+strings.Join(levels, "/"))
	if deadline, ok := t.Deadline(); ok {
		// The child times out first, so that its stacks are the ones shown.
		child.Args = append(child.Args, fmt.Sprint("-test.timeout=", max(time.Until(deadline)*9/10, time.Second)))
	}
	flag.Visit(func(f *flag.Flag) {
		if f.Name == "test.short" || f.Name == "test.gocoverdir" || !strings.HasPrefix(f.Name, "test.") {
			child.Args = append(child.Args, "-"+f.Name+"="+f.Value.String())
		}
	})
	attr.Pdeathsig = syscall.SIGKILL
	child.SysProcAttr = attr
	child.Env = append(os.Environ(), isolatedEnv+"="+t.Name())
	child.Stdout, child.Stderr = out, out
	child.WaitDelay = 10 * time.Second // a process that the test leaked may hold the pipe
	return child, child.Start()
}

// Veth joins two new interfaces, a and b, and returns when both can carry frames.
// They last as long as the namespace, so call [Isolate] first.
func Veth(t testing.TB, a, aMAC, b, bMAC string) {
	t.Helper()
	VethQueues(t, a, aMAC, b, bMAC, 1)
}

// VethQueues is [Veth] with that many queues in each direction.
func VethQueues(t testing.TB, a, aMAC, b, bMAC string, queues int) {
	t.Helper()
	if os.Getenv(isolatedEnv) == "" {
		t.Fatal("a veth pair would outlive this test; call Isolate first")
	}
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.HardwareAddr = a, parseMAC(t, aMAC)
	attrs.NumRxQueues, attrs.NumTxQueues = queues, queues
	pair := netlink.NewVeth(attrs)
	pair.PeerName, pair.PeerHardwareAddr = b, parseMAC(t, bMAC)
	if err := netlink.LinkAdd(pair); errors.Is(err, syscall.EOPNOTSUPP) {
		Missing(t, "the kernel has no veth driver; run modprobe veth")
	} else if err != nil {
		t.Fatalf("add veth pair %s and %s: %v", a, b, err)
	}
	setUp(t, a)
	setUp(t, b)

	// The kernel drops what is sent until it has noticed the carrier.
	deadline := time.Now().Add(time.Minute)
	for linkByName(t, a).Attrs().OperState != netlink.OperUp || linkByName(t, b).Attrs().OperState != netlink.OperUp {
		if time.Now().After(deadline) {
			t.Fatalf("%s and %s have no carrier", a, b)
		}
		time.Sleep(time.Millisecond)
	}
}

func setUp(t testing.TB, name string) {
	t.Helper()
	if err := netlink.LinkSetUp(linkByName(t, name)); errors.Is(err, syscall.EPERM) {
		Missing(t, "this user namespace gives no CAP_NET_ADMIN; run as root")
	} else if err != nil {
		t.Fatalf("set %s up: %v", name, err)
	}
}

func linkByName(t testing.TB, name string) netlink.Link {
	t.Helper()
	link, err := netlink.LinkByName(name)
	if err != nil {
		t.Fatalf("find %s: %v", name, err)
	}
	return link
}

func parseMAC(t testing.TB, s string) net.HardwareAddr {
	t.Helper()
	mac, err := net.ParseMAC(s)
	if err != nil {
		t.Fatal(err)
	}
	return mac
}
