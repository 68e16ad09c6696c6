package provision

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Replace puts a text in the place of a configuration file, so that a power cut leaves the one or the other.
func Replace(ctx context.Context, path string, text []byte) error {
	f, err := lockFile(ctx, path)
	if err != nil {
		return err
	}
	defer f.unlock()
	staged, err := f.stage(text)
	if err != nil {
		return err
	}
	if err = f.replace(staged); err != nil {
		_ = os.Remove(staged)
	}
	return err
}

// lockPatience is how long a change waits for that of another process.
const lockPatience = 30 * time.Second

// file is a configuration file, locked against the changes of other processes.
type file struct {
	path string // past any symbolic link
	info fs.FileInfo
	lock *os.File
}

func lockFile(ctx context.Context, path string) (*file, error) {
	for deadline := time.Now().Add(lockPatience); ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
		f, err := openFile(path)
		if err != nil {
			return nil, wrong("%v", err)
		}
		err = unix.Flock(int(f.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		// The one who had the lock may have put another file in this one's place. A file system with no locks is borne.
		if now, _ := os.Stat(f.path); !errors.Is(err, unix.EWOULDBLOCK) && os.SameFile(now, f.info) {
			return f, nil
		}
		if f.unlock(); time.Now().After(deadline) {
			return nil, fmt.Errorf("another process has had %s locked for %v", path, lockPatience)
		}
	}
	return nil, ctx.Err()
}

func openFile(path string) (f *file, err error) {
	f = new(file)
	if f.path, err = filepath.EvalSymlinks(path); err != nil {
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if f.lock, err = os.OpenFile(f.path, os.O_RDONLY|unix.O_NONBLOCK, 0); err != nil {
		return nil, err
	}
	if f.info, err = f.lock.Stat(); err == nil && !f.info.Mode().IsRegular() {
		err = fmt.Errorf("%s is not a plain file, so it cannot be changed or read again", path)
	}
	if err != nil {
		f.unlock()
		return nil, err
	}
	return f, nil
}

func (f *file) unlock() { _ = f.lock.Close() }

// stage writes what is to replace the file, and returns its path. It finds all it can that would stop the replacing.
func (f *file) stage(text []byte) (string, error) {
	if err := unix.Faccessat(unix.AT_FDCWD, f.path, unix.W_OK, unix.AT_EACCESS); err != nil {
		return "", fmt.Errorf("%s: %w", f.path, err)
	}
	var x unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, f.path, 0, 0, &x) == nil && x.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return "", fmt.Errorf("%s is mounted by itself, so nothing can take its place; mount its folder", f.path)
	}
	return writeLike(f.info, f.path, text)
}

// writeLike writes a temporary file beside path, with the mode and owner of model.
func writeLike(model fs.FileInfo, path string, text []byte) (string, error) {
	t, err := os.CreateTemp(filepath.Dir(path), ".spangate-*")
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("the folder %s: %w", filepath.Dir(path), inner.Err)
	} else if err != nil {
		return "", err
	}
	if err = ownLike(model, t.Name()); err == nil {
		_, err = t.Write(text)
	}
	if err = errors.Join(err, t.Chmod(model.Mode().Perm()), t.Sync(), t.Close()); err != nil {
		_ = os.Remove(t.Name())
		return "", err
	}
	return t.Name(), nil
}

func ownLike(model fs.FileInfo, path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return err
	}
	want, have := model.Sys().(*syscall.Stat_t), info.Sys().(*syscall.Stat_t)
	if (want.Uid != have.Uid || want.Gid != have.Gid) && os.Lchown(path, int(want.Uid), int(want.Gid)) != nil {
		return fmt.Errorf("%s belongs to %d:%d, to whom this user cannot give a file; change its owner", model.Name(), want.Uid, want.Gid)
	}
	return nil
}

// replace puts a staged file in place. The lock goes with it, so that it lasts until the history is written.
func (f *file) replace(staged string) error {
	lock, err := os.Open(staged)
	if err != nil {
		return err
	}
	_ = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) // nobody else knows the file
	if err := os.Rename(staged, f.path); err != nil {
		return errors.Join(err, lock.Close())
	}
	f.unlock()
	f.lock = lock
	if dir, err := os.Open(filepath.Dir(f.path)); err == nil {
		_ = errors.Join(dir.Sync(), dir.Close()) // the file is in place, and there is no better one to go back to
	}
	return nil
}
