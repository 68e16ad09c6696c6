package lines

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// needed is what some driver needs. Any driver can be added while the process runs, so it keeps them all.
const needed uint64 = 1<<unix.CAP_NET_RAW | // AF_PACKET and AF_XDP sockets
	1<<unix.CAP_BPF | 1<<unix.CAP_NET_ADMIN | // loading and attaching the XDP program
	1<<unix.CAP_IPC_LOCK | // the buffers of AF_XDP
	1<<unix.CAP_DAC_OVERRIDE // /dev/dahdi and the paths of spans, which often belong to another user

// Confine takes from the calling thread, and so from a child that it starts, every capability that no driver
// needs, and the means to gain any. The thread must be locked, and must end with its goroutine.
func Confine() error {
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("setting no_new_privs: %w", err)
	}
	for c := range uintptr(64) {
		if needed>>c&1 != 0 {
			continue
		}
		// EINVAL is a capability that this kernel lacks. EPERM leaves the bounding set, which no_new_privs makes harmless.
		if err := unix.Prctl(unix.PR_CAPBSET_DROP, c, 0, 0, 0); err != nil && !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.EPERM) {
			return fmt.Errorf("dropping capability %d from the bounding set: %w", c, err)
		}
	}
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return fmt.Errorf("reading the capabilities: %w", err)
	}
	for i := range sets {
		keep := uint32(needed >> (32 * i))
		sets[i].Effective &= keep
		sets[i].Permitted &= keep
		sets[i].Inheritable &= keep
	}
	if err := unix.Capset(&header, &sets[0]); err != nil {
		return fmt.Errorf("dropping capabilities: %w", err)
	}
	return nil
}
