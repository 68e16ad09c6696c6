package scenario

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The busy pair are both at nearAddress, so their packets go by loopback. The idle peers are in another
// namespace, as real ones would be: the kernel tries each packet on every raw socket of its own.
const nearAddress, farAddress = "192.0.2.1", "192.0.2.2"

// namespaces is two namespaces, joined by a veth pair.
type namespaces struct{ near, far *os.File }

// newNamespaces leaves the scenario's thread in the near namespace, which its children inherit.
func newNamespaces() (n namespaces, err error) {
	for _, ns := range []**os.File{&n.far, &n.near} {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return n, fmt.Errorf("making a network namespace, which needs root: %w", err)
		}
		if *ns, err = os.Open("/proc/thread-self/ns/net"); err != nil {
			return n, err
		}
	}
	err = netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "near"}, PeerName: "far", PeerNamespace: netlink.NsFd(n.far.Fd())})
	return n, errors.Join(err, raise("lo", "127.0.0.2"), raise("near", nearAddress), n.inFar(func() error { return raise("far", farAddress) }))
}

func (n namespaces) inFar(do func() error) error {
	if err := unix.Setns(int(n.far.Fd()), unix.CLONE_NEWNET); err != nil {
		return err
	}
	return errors.Join(do(), unix.Setns(int(n.near.Fd()), unix.CLONE_NEWNET))
}

func raise(name, address string) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	prefix, err := netlink.ParseAddr(address + "/24")
	if err != nil {
		return err
	}
	return errors.Join(netlink.AddrAdd(link, prefix), netlink.LinkSetUp(link))
}
