package bpf

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// stripsTags reports whether an interface has rx-vlan-offload on. One that cannot say is taken to have it off.
func stripsTags(name string) bool {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0) // any socket leads to the interfaces
	if err != nil {
		return false
	}
	defer unix.Close(fd) //nolint:errcheck // nothing was written
	type ethtoolValue struct{ command, data uint32 }
	var request struct {
		name  [unix.IFNAMSIZ]byte
		value *ethtoolValue
		_     [16]byte
	}
	copy(request.name[:unix.IFNAMSIZ-1], name)
	request.value = &ethtoolValue{command: unix.ETHTOOL_GFLAGS}
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	const rxVLAN = 1 << 8 // ETH_FLAG_RXVLAN
	return errno == 0 && request.value.data&rxVLAN != 0
}
