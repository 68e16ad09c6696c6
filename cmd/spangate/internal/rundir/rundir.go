// Package rundir finds and claims the folder that holds a gateway's management socket.
package rundir

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/manage"
)

// Variable is the environment variable that stands in for --run-dir.
const Variable = "SPANGATE_RUN_DIR"

// System is the folder of root, and of the packages' service.
const System = "/run/spangate"

// Choice is the value of --run-dir.
type Choice string

// Given reports whether the user named a folder.
func (c Choice) Given() bool { return c != "" || os.Getenv(Variable) != "" }

// Own is the folder in which to run a gateway.
func (c Choice) Own() string { return cmp.Or(string(c), os.Getenv(Variable), Default()) }

// Path is the folder of the gateway to ask.
func (c Choice) Path() string {
	if c.Given() {
		return c.Own()
	}
	return either(Default(), System)
}

// either is the system's folder only for a user who may use its socket, and has none of their own, not even a dead one.
func either(own, system string) string {
	if _, err := os.Lstat(manage.SocketPath(own)); errors.Is(err, fs.ErrNotExist) && unix.Access(manage.SocketPath(system), unix.W_OK) == nil {
		return system
	}
	return own
}

// Default is the folder of a user who names none.
func Default() string {
	if os.Geteuid() == 0 {
		return System
	}
	if dir := os.Getenv("XDG_RUNTIME_DIR"); dir != "" {
		return filepath.Join(dir, "spangate")
	}
	return filepath.Join(os.TempDir(), "spangate-"+strconv.Itoa(os.Geteuid()))
}

// Scratch makes a private temporary folder, wherever one can be made.
func Scratch() (string, error) {
	var errs []error
	for _, parent := range []string{os.TempDir(), "/tmp", "/dev/shm", "/var/tmp"} {
		dir, err := os.MkdirTemp(parent, "spangate-")
		if err == nil {
			return dir, nil
		}
		errs = append(errs, err)
	}
	return "", fmt.Errorf("no temporary folder can be made; set TMPDIR to a writable one: %w", errs[0])
}

// Dir is a run folder that this process has to itself.
type Dir struct {
	Path string
	// Management is the listening management socket. Control is the one behind it, of the control process, for the supervisor alone.
	Management, Control *os.File
	lock                *os.File
}

// Claim makes the folder if need be, locks it, and opens the management socket in it.
func Claim(path string) (*Dir, error) {
	d := &Dir{Path: path}
	if err := d.claim(); err != nil {
		if d.lock != nil {
			_ = d.lock.Close()
		}
		return nil, fmt.Errorf("run folder %s: %w; choose another with --run-dir", path, err)
	}
	return d, nil
}

func (d *Dir) claim() (err error) {
	socket := manage.SocketPath(d.Path)
	if limit := len(unix.RawSockaddrUnix{}.Path) - 1; len(socket) > limit {
		return fmt.Errorf("the path of its socket would have %d bytes, and the limit is %d", len(socket), limit)
	}
	if err := os.MkdirAll(d.Path, 0o750); err != nil {
		return err
	}
	if d.lock, err = os.Open(d.Path); err != nil {
		return err
	}
	// Anybody can make a folder of the default name under /tmp first, and then stand in for the gateway.
	var info unix.Stat_t
	if err := unix.Lstat(d.Path, &info); err != nil {
		return err
	}
	if d.Path == Default() && int(info.Uid) != os.Geteuid() && info.Uid != 0 {
		return errors.New("it belongs to another user")
	}
	if err := unix.Flock(int(d.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return errors.New("another gateway is running there")
	} else if err != nil {
		return err
	}
	if d.Management, err = listen(socket, 0o660); err != nil {
		return err
	}
	if d.Control, err = listen(filepath.Join(d.Path, ".control"), 0o600); err != nil {
		return errors.Join(err, d.Management.Close(), os.Remove(socket))
	}
	return nil
}

// listen sets the socket's mode before anybody can connect.
func listen(path string, mode fs.FileMode) (*os.File, error) {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err = unix.Bind(fd, &unix.SockaddrUnix{Name: path}); err == nil {
		err = os.Chmod(path, mode)
	}
	if err == nil {
		err = unix.Listen(fd, 64)
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), path), nil
}

// Release removes the sockets and unlocks the folder. What it cannot remove, the next Claim does.
func (d *Dir) Release() {
	for _, socket := range []*os.File{d.Management, d.Control} {
		_ = os.Remove(socket.Name())
		_ = socket.Close()
	}
	_ = d.lock.Close()
}
