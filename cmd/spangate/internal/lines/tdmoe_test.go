package lines

import (
	"fmt"
	"net"
	"runtime"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// wire moves the test's goroutine to a network namespace of its own, and joins the interfaces a and b there.
// Lines opens its sockets on its caller's goroutine, so they are in that namespace too.
func wire(t *testing.T) {
	runtime.LockOSThread() // for good, so that the thread and the namespace end with the test
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		t.Skipf("cannot make a network namespace (%v); run as root", err)
	}
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.HardwareAddr = "a", net.HardwareAddr{2, 0, 0, 0, 0, 0xa}
	pair.PeerName, pair.PeerHardwareAddr = "b", net.HardwareAddr{2, 0, 0, 0, 0, 0xb}
	must(t, netlink.LinkAdd(pair))
	for _, name := range []string{"a", "b"} {
		link, err := netlink.LinkByName(name)
		must(t, err)
		must(t, netlink.LinkSetUp(link))
	}
}

// trunk adds a span on each interface, and a pair of SS7 links on them.
func (c tables) trunk(name, io string, subaddress int, keys string) {
	for here, there := range map[string]string{"a": "b", "b": "a"} {
		c["span."+name+"-"+here] = fmt.Sprintf(`driver = "tdmoe"; interface = %q; peer = "02:00:00:00:00:0%s"; io = %q; subaddress = %d; `+
			`jitter = "50ms"; red_after = "20s"; %s`, here, there, io, subaddress, keys)
	}
	c.pair(name, name, 16, ss7Keys)
}

func TestTDMoE(t *testing.T) {
	for _, io := range []string{"af_xdp", "af_packet"} {
		t.Run(io, func(t *testing.T) {
			t.Parallel()
			wire(t)
			c := tables{}
			must(t, Confine()) // what is left must be enough for either
			c.trunk("m", io, 100, "")
			r := start(t, c)
			if got := r.span("m-a").IO(); got != io {
				t.Fatalf("the span uses %s", got)
			}
			unmoved := r.bystanders("m")

			r.pair("d", "m", 1, isdnKeys)
			r.trunk("e", io, 1, "")
			r.apply()
			r.flows("d", "e")

			// The first ethmf span, and more spans than the rings were made for, each take a new packet socket.
			const multi = `format = "ethmf"; clock = "line"`
			r.trunk("f0", io, 0, multi)
			r.apply()
			group := r.bystanders("f0")
			r.trunk("f1", io, 1, multi)
			r.trunk("f2", io, 2, multi)
			r.apply()
			r.flows("f1", "f2")
			r.trunk("f1", io, 1, multi+`; line = "t1"`)
			r.apply("f1-a", "f1-b")
			r.flows("f1", "f2")
			r.drop("span.f2", "link.f2")
			r.apply("f2-a", "f2-b")
			group()
			if io == "af_packet" { // and so does the first VLAN, whose tags veth hides from XDP
				r.trunk("v", io, 1, "vlan = 7")
				r.apply()
				r.flows("v")
			}

			r.loopsBack("e", "e-a", "e-a")
			r.drop("span.e", "link.e", "link.d")
			r.apply("d-a", "d-b", "e-a", "e-b")

			r.trunk("e", io, 1, "")
			r.tables["span.z"] = `driver = "tdmoe"; interface = "none"; peer = "02:00:00:00:00:01"`
			if _, err := r.try(); err == nil || !strings.HasPrefix(err.Error(), "span z: ") {
				t.Fatalf("got %v, want an error about span z", err)
			}
			delete(r.tables, "span.z")
			r.apply()
			r.flows("e")
			unmoved()
			group()
		})
	}
}

func TestAnInterfaceChangesItsIO(t *testing.T) {
	t.Parallel()
	wire(t)
	r := start(t, tables{"span.idle": `driver = "socket"; path = "idle.sock"`})
	var disturbed []string
	for _, io := range []string{"af_xdp", "af_packet", "af_xdp"} {
		r.trunk("m", io, 0, "")
		r.apply(disturbed...)
		if r.flows("m"); r.span("m-a").IO() != io {
			t.Fatalf("the span uses %s, not %s", r.span("m-a").IO(), io)
		}
		disturbed = []string{"m-a", "m-b"}
	}
}
