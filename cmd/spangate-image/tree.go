package main

import (
	"archive/tar"
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// file is a plain file, a symbolic link or a folder. All belong to root, and none is set-user-ID.
type file struct {
	content    []byte
	executable bool
	link       string
	folder     bool
}

// tree is files by their paths, which have no leading slash. The folders on the way are implied.
type tree map[string]file

// walk visits the files and links under dir, by their paths from there.
func walk(dir string, visit func(name string) error) error {
	return fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		return visit(name)
	})
}

// merged is a package's path in a system where /bin, /sbin and /lib are links into /usr.
func merged(name string) string {
	if top, _, _ := strings.Cut(name, "/"); slices.Contains([]string{"bin", "sbin", "lib", "lib64"}, top) {
		return "usr/" + name
	}
	return name
}

func readFile(from string) (f file, err error) {
	info, err := os.Lstat(from)
	switch {
	case err != nil:
	case info.Mode()&fs.ModeSymlink != 0:
		f.link, err = os.Readlink(from)
	default:
		f.executable = info.Mode()&0o100 != 0
		f.content, err = os.ReadFile(from)
	}
	return f, err
}

// take adds a file of a package.
func (t tree) take(p *pkg, name string) (err error) {
	p.shipped = true
	t[merged(name)], err = readFile(p.path(name))
	return err
}

// matches reports whether a pattern names the file, or a folder that it is in.
func matches(patterns []string, name string) bool {
	for ; name != "."; name = path.Dir(name) {
		if slices.ContainsFunc(patterns, func(pattern string) bool { is, _ := path.Match(pattern, name); return is }) {
			return true
		}
	}
	return false
}

func (t tree) under(folders ...string) tree {
	part := maps.Clone(t)
	maps.DeleteFunc(part, func(name string, _ file) bool {
		return !slices.ContainsFunc(folders, func(folder string) bool { return strings.HasPrefix(name, folder) })
	})
	return part
}

// each visits every entry in order, with the implied folders.
func (t tree) each(visit func(name string, f file, mode int64) error) error {
	all := maps.Clone(t)
	for name := range t {
		for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
			all[dir] = file{folder: true}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		f, mode := all[name], int64(0o644)
		if f.folder || f.executable || f.link != "" {
			mode = 0o755
		}
		if err := visit(name, f, mode); err != nil {
			return err
		}
	}
	return nil
}

// write puts the plain files under dir.
func (t tree) write(dir string) error {
	return t.each(func(name string, f file, mode int64) error {
		if f.folder {
			return os.MkdirAll(filepath.Join(dir, name), 0o755)
		}
		return os.WriteFile(filepath.Join(dir, name), f.content, fs.FileMode(mode))
	})
}

// archive is the tree in tar's format.
func (t tree) archive(made time.Time) ([]byte, error) {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	err := t.each(func(name string, f file, mode int64) error {
		h := &tar.Header{Name: name, Mode: mode, ModTime: made, Size: int64(len(f.content)), Linkname: f.link, Typeflag: tar.TypeReg}
		if f.folder {
			h.Typeflag = tar.TypeDir
		} else if f.link != "" {
			h.Typeflag = tar.TypeSymlink
		}
		if err := w.WriteHeader(h); err != nil {
			return err
		}
		_, err := w.Write(f.content)
		return err
	})
	if err == nil {
		err = w.Close()
	}
	return out.Bytes(), err
}

// cpio is the tree in the "newc" format of an initramfs.
func (t tree) cpio(made time.Time) []byte {
	var out []byte
	inode := 0
	pad := func() { out = append(out, make([]byte, -len(out)&3)...) }
	add := func(name string, mode int64, content []byte) {
		inode++
		out = fmt.Appendf(out, "070701%08x%08x%016x%08x%08x%08x%032x%08x%08x%s\x00", inode, mode, 0, 1, made.Unix(), len(content), 0, len(name)+1, 0, name)
		pad()
		out = append(out, content...)
		pad()
	}
	_ = t.each(func(name string, f file, mode int64) error { // which fails only if this does
		switch {
		case f.folder:
			add(name, 0o040000|mode, nil)
		case f.link != "":
			add(name, 0o120000|mode, []byte(f.link))
		default:
			add(name, 0o100000|mode, f.content)
		}
		return nil
	})
	add("TRAILER!!!", 0, nil)
	return out
}
