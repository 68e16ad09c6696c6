package supervisor

import (
	"errors"
	"io"
	"math"
	"os"
	"runtime/debug"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/config"
)

// Source is a valid configuration and its text. The children are given the
// text, so a file that is edited meanwhile cannot set them at odds.
type Source struct {
	path   string
	text   []byte
	config *config.Config
	tables []*os.File // a copy of each of the configuration's TitleFiles
}

// ReadSource reads and validates a configuration file.
func ReadSource(path string) (*Source, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	const readLimit = 64 << 20 // past what config.Parse accepts, so that it says so
	s := &Source{path: path}
	if s.text, err = io.ReadAll(io.LimitReader(f, readLimit)); err != nil {
		return nil, err
	}
	if s.config, err = config.Parse(s.text, path); err != nil {
		return nil, err
	}
	return s, s.copyTables()
}

// copyTables keeps the files of translations in memory as it checks them, since the control plane may not be able to read them.
func (s *Source) copyTables() error {
	paths := s.config.TitleFiles()
	s.tables = make([]*os.File, len(paths))
	_, err := s.config.Titles(func(path string) (io.ReadCloser, error) {
		i := slices.Index(paths, path)
		if s.tables[i] == nil {
			var err error
			if s.tables[i], err = copyToMemory(path); err != nil {
				return nil, err
			}
		}
		return fromStart(s.tables[i]), nil
	})
	if len(paths) > 0 {
		debug.FreeOSMemory()
	}
	return err
}

func copyToMemory(path string) (*os.File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	fd, err := unix.MemfdCreate("spangate-table", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, err
	}
	kept := os.NewFile(uintptr(fd), path)
	const copyLimit = 1 << 30 // past what a table may be, so that its reader says so
	if _, err = io.Copy(kept, io.LimitReader(f, copyLimit)); err == nil {
		_, err = unix.FcntlInt(kept.Fd(), unix.F_ADD_SEALS, unix.F_SEAL_WRITE|unix.F_SEAL_GROW|unix.F_SEAL_SHRINK)
	}
	if err != nil {
		return nil, errors.Join(err, kept.Close())
	}
	return kept, nil
}

// fromStart leaves alone the offset, which every process that has the file shares.
func fromStart(f *os.File) io.ReadCloser {
	return io.NopCloser(io.NewSectionReader(f, 0, math.MaxInt64))
}
