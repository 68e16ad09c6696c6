// Package provision changes a gateway's configuration: it edits the file, judges the change, has it applied, and saves it.
package provision

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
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
	Path   string
	Text   []byte
	Config *config.Config
	Files  []*os.File // a sealed copy of each of Config.Files(), since the control plane may not be able to read them

	sums map[string][sha256.Size]byte // of Files, by path
}

// ReadSource reads and validates a configuration file, and the files that it names.
func ReadSource(path string) (*Source, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	return newSource(path, text)
}

func readText(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	const readLimit = 64 << 20 // past what config.Parse accepts, so that it says so
	return io.ReadAll(io.LimitReader(f, readLimit))
}

func newSource(path string, text []byte) (*Source, error) {
	cfg, err := config.Parse(text, path)
	if err != nil {
		return nil, err
	}
	paths := cfg.Files()
	s := &Source{Path: path, Text: text, Config: cfg, Files: make([]*os.File, len(paths)), sums: map[string][sha256.Size]byte{}}
	open := func(path string) (_ io.ReadCloser, err error) {
		i := slices.Index(paths, path)
		if s.Files[i] == nil {
			if s.Files[i], s.sums[path], err = copyToMemory(path); err != nil {
				return nil, err
			}
		}
		// This leaves alone the offset, which every process that has the file shares.
		return io.NopCloser(io.NewSectionReader(s.Files[i], 0, math.MaxInt64)), nil
	}
	_, err = cfg.Titles(open)
	err = errors.Join(err, CheckTLS(path, cfg, open))
	if len(cfg.TitleFiles()) > 0 {
		debug.FreeOSMemory()
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close lets go of Files. The rest stays usable.
func (s *Source) Close() {
	for _, f := range s.Files {
		_ = f.Close() // which bears nil, and being repeated
	}
}

// unchecked is a text that may not be valid, in which case Config is nil. The files that it names are not read.
func unchecked(path string, text []byte) *Source {
	cfg, _ := config.Parse(text, path)
	return &Source{Path: path, Text: text, Config: cfg}
}

// CheckTLS makes sure that the keys, certificates and other secrets of the configuration at path can be used.
func CheckTLS(path string, cfg *config.Config, open func(string) (io.ReadCloser, error)) (all error) {
	for i := range cfg.Endpoints {
		if e := &cfg.Endpoints[i]; e.TLS != (config.TLS{}) {
			if err := checkKeys(cfg, e, open); err != nil {
				all = errors.Join(all, fmt.Errorf("%s: endpoint.%s.tls: %w", path, e.Name, err))
			}
		}
	}
	if _, err := cfg.Secrets(open); err != nil {
		all = errors.Join(all, fmt.Errorf("%s: %w", path, err))
	}
	return all
}

func checkKeys(cfg *config.Config, e *config.Endpoint, open func(string) (io.ReadCloser, error)) error {
	var pem [3][]byte
	for i, path := range []string{e.TLS.Certificate, e.TLS.Key, e.TLS.CA} {
		f, err := open(cfg.Resolve(path))
		if err == nil {
			pem[i], err = io.ReadAll(io.LimitReader(f, 1<<20))
			_ = f.Close()
		}
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		if err != nil {
			return fmt.Errorf("%s: %w; give the path of a PEM file that this user may read", path, err)
		}
	}
	if _, err := tls.X509KeyPair(pem[0], pem[1]); err != nil {
		return fmt.Errorf("%s and %s: %w; give a certificate and its key, both in PEM", e.TLS.Certificate, e.TLS.Key, err)
	}
	if !x509.NewCertPool().AppendCertsFromPEM(pem[2]) {
		return fmt.Errorf("%s has no certificate in PEM; give that of the authority that signs the peers' certificates", e.TLS.CA)
	}
	return nil
}

func copyToMemory(path string) (kept *os.File, sum [sha256.Size]byte, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, sum, err
	}
	defer func() { _ = f.Close() }()
	fd, err := unix.MemfdCreate("spangate-file", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, sum, err
	}
	kept, hash := os.NewFile(uintptr(fd), path), sha256.New()
	const copyLimit = 1 << 30 // past what a table may be, so that its reader says so
	if _, err = io.Copy(io.MultiWriter(kept, hash), io.LimitReader(f, copyLimit)); err == nil {
		_, err = unix.FcntlInt(kept.Fd(), unix.F_ADD_SEALS, unix.F_SEAL_WRITE|unix.F_SEAL_GROW|unix.F_SEAL_SHRINK)
	}
	if err != nil {
		return nil, sum, errors.Join(err, kept.Close())
	}
	return kept, [sha256.Size]byte(hash.Sum(nil)), nil
}
