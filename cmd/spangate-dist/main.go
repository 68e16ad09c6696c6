// Command spangate-dist builds what a release consists of: static binaries, .deb and .rpm packages, an OCI image
// and their checksums. The same source and Go release give the same bytes. docs/install.md is its manual.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// format is a kind of product.
type format string

const (
	binaryFormat format = "binary"
	debFormat    format = "deb"
	rpmFormat    format = "rpm"
	ociFormat    format = "oci"
)

// arch is a value of GOARCH.
type arch string

func main() {
	out := flag.String("out", ".build/dist", "the folder to write to")
	arches := flag.String("arch", "amd64,arm64", "the architectures")
	formats := flag.String("format", "binary,deb,rpm,oci", "what to build")
	version := flag.String("version", "", "the version (default: the Git tag, or else one made of the commit)")
	flag.Parse()
	a, archErr := choose[arch]("-arch", *arches, "amd64", "arm64")
	f, formatErr := choose("-format", *formats, binaryFormat, debFormat, rpmFormat, ociFormat)
	err := errors.Join(archErr, formatErr, checkVersion(*version))
	if flag.NArg() > 0 {
		err = errors.Join(err, fmt.Errorf("%q is not a flag", flag.Arg(0)))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "spangate-dist:", err)
		os.Exit(2)
	}
	if err := run(*out, *version, a, f); err != nil {
		fmt.Fprintln(os.Stderr, "spangate-dist:", err)
		os.Exit(1)
	}
}

// choose returns those of known that a list names, in the order of known.
func choose[T ~string](name, list string, known ...T) ([]T, error) {
	words := strings.Split(list, ",")
	for _, word := range words {
		if !slices.Contains(known, T(word)) {
			return nil, fmt.Errorf("%s: %q is not one of %v", name, word, known)
		}
	}
	return slices.DeleteFunc(known, func(k T) bool { return !slices.Contains(words, string(k)) }), nil
}

func run(out, version string, arches []arch, formats []format) error {
	scratch, err := os.MkdirTemp("", "spangate-dist-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	r, err := newRelease(scratch, version)
	if err != nil {
		return err
	}
	var products []file
	for _, f := range formats {
		made, err := r.make(f, arches)
		if err != nil {
			return fmt.Errorf("%s: %w", f, err)
		}
		products = append(products, made...)
	}
	slices.SortFunc(products, byPath)
	var sums []byte
	for _, p := range products {
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(p.data), p.path)
	}
	for _, p := range append(products, file{"SHA256SUMS", 0o644, sums}) {
		if err := p.writeUnder(out); err != nil {
			return err
		}
		fmt.Println(filepath.Join(out, p.path))
	}
	return nil
}

func (r *release) make(f format, arches []arch) (all []file, err error) {
	if f == ociFormat {
		image, err := r.image(arches)
		return []file{image}, err
	}
	for _, a := range arches {
		var made []file
		if f == binaryFormat {
			made, err = r.binaries(a)
		} else {
			made = make([]file, 1)
			made[0], err = r.pack(f, a)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, made...)
	}
	return all, nil
}
