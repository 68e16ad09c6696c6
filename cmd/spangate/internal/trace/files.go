package trace

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/control/manage"
)

// Files is a capture in a file, or in a series of them of which only the newest are kept.
type Files struct {
	*Capture
	path    string
	size    int64 // at which a file is ended; 0 for never
	keep    int
	serial  int
	file    *os.File
	written int64
}

// Create makes the first file. With a size, trace.pcapng stands for trace-00001.pcapng and so on. They hold subscribers' numbers, so only their owner can read them.
func Create(path string, size int64, keep int) (*Files, error) {
	f := &Files{path: path, size: size, keep: keep}
	return f, f.open()
}

func (f *Files) name(serial int) string {
	if f.size == 0 {
		return f.path
	}
	extension := filepath.Ext(f.path)
	return fmt.Sprintf("%s-%05d%s", strings.TrimSuffix(f.path, extension), serial, extension)
}

func (f *Files) open() (err error) {
	f.serial++
	if f.file, err = os.OpenFile(f.name(f.serial), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
		return err
	}
	if f.Capture, f.written = NewCapture((*counted)(f)), 0; f.size > 0 && f.serial > f.keep {
		_ = os.Remove(f.name(f.serial - f.keep)) // somebody may have taken it away
	}
	return nil
}

// counted is the present file.
type counted Files

func (c *counted) Write(b []byte) (int, error) {
	c.written += int64(len(b))
	return c.file.Write(b)
}

// Write is [Capture.Write].
func (f *Files) Write(t *manage.Traced, s *describe.Summary) error {
	if f.size > 0 && f.written >= f.size {
		if err := f.Close(); err != nil {
			return err
		}
		if err := f.open(); err != nil {
			return err
		}
	}
	return f.Capture.Write(t, s)
}

// Close ends the present file.
func (f *Files) Close() error { return errors.Join(f.Capture.Close(), f.file.Close()) }
