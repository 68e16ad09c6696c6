package socket

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// listen binds path, in place of a socket that a dead process left there.
//
// Whether the old one is dead is found by connecting a datagram socket to it: a
// live one refuses that for its type, and so is never disturbed by the test.
func listen(path string) (int, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	address := &unix.SockaddrUnix{Name: path}
	if err = unix.Bind(fd, address); errors.Is(err, unix.EADDRINUSE) {
		if err = removeStale(address); err == nil {
			err = unix.Bind(fd, address)
		}
	}
	if err == nil {
		err = unix.Listen(fd, 4)
	}
	if err != nil {
		return -1, errors.Join(fmt.Errorf("cannot listen on %s: %w", path, err), unix.Close(fd))
	}
	return fd, nil
}

func removeStale(address *unix.SockaddrUnix) error {
	if info, err := os.Lstat(address.Name); err != nil || info.Mode().Type() != fs.ModeSocket {
		return errors.New("a file that is not a socket has that name; choose another path")
	}
	probe, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if err := unix.Connect(probe, address); !errors.Is(err, unix.ECONNREFUSED) {
		return errors.Join(errors.New("another program listens there; stop it, or choose another path"), unix.Close(probe))
	}
	return errors.Join(os.Remove(address.Name), unix.Close(probe))
}
