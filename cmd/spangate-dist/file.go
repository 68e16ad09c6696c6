package main

import (
	"bytes"
	"compress/gzip"
	"embed"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
)

//go:embed system
var system embed.FS

// embedded joins files of the folder system.
func embedded(names ...string) (text []byte) {
	for _, name := range names {
		part, err := system.ReadFile("system/" + name)
		if err != nil {
			panic(err) // the names are constants
		}
		text = append(text, part...)
	}
	return text
}

// file is a product, or a part of one.
type file struct {
	path string
	mode fs.FileMode
	data []byte
}

func byPath(a, b file) int { return strings.Compare(a.path, b.path) }

func (f file) writeUnder(dir string) error {
	at := filepath.Join(dir, f.path)
	if err := os.MkdirAll(filepath.Dir(at), 0o755); err != nil {
		return err
	}
	return errors.Join(os.WriteFile(at, f.data, f.mode), os.Chmod(at, f.mode))
}

// readAll returns the files that match a pattern, as if they were in the folder to.
func readAll(from, pattern, to string) (all []file, err error) {
	names, err := fs.Glob(os.DirFS(from), pattern)
	if err == nil && len(names) == 0 {
		err = errors.New(from + " has no " + pattern)
	}
	for _, name := range names {
		data, err := os.ReadFile(filepath.Join(from, name))
		if err != nil {
			return nil, err
		}
		all = append(all, file{path.Join(to, name), 0o644, data})
	}
	return all, err
}

// compress writes no name and no time.
func compress(data []byte, level int) []byte {
	var b bytes.Buffer
	w, _ := gzip.NewWriterLevel(&b, level) // the level is a constant
	_, _ = w.Write(data)                   // a buffer takes everything
	_ = w.Close()
	return b.Bytes()
}

// zipped is how documents are installed (Debian Policy §12.1).
func (f file) zipped() file {
	return file{f.path + ".gz", f.mode, compress(f.data, gzip.BestCompression)}
}
