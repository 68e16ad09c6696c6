package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"log"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	suite   = "bookworm"
	keyring = "/usr/share/keyrings/debian-archive-keyring.gpg"
)

// pkg is a package, unpacked. None of its scripts is run, which is why the build needs no root.
type pkg struct {
	name, version, source, sum string
	dir                        string
	// shipped is true if something of it is in the image.
	shipped bool
}

func (p *pkg) path(name string) string { return filepath.Join(p.dir, name) }

func (b *builder) linux() *pkg { return b.packages["linux-image-"+b.kernel] }

// apt runs one of apt's programs with lists and packages of the build's own. Of the machine's settings it uses only how to reach a mirror.
func (b *builder) apt(program string, args ...string) ([]byte, error) {
	c := command(program, args...)
	c.Dir, c.Env = filepath.Join(b.downloads, "archives"), append(os.Environ(), "LC_ALL=C", "APT_CONFIG="+filepath.Join(b.downloads, "apt.conf"))
	return output(c)
}

func (b *builder) configureApt() error {
	machine, err := output(command("apt-config", "dump", "Acquire"))
	if err != nil {
		return err
	}
	// The machine's index targets may name what only it needs.
	settings := regexp.MustCompile(`(?m)^Acquire::IndexTargets.*\n`).ReplaceAll(machine, nil)
	settings = fmt.Appendf(settings, `Dir::Etc "%s"; Dir::State "%[1]s"; Dir::State::status "/dev/null"; Dir::Cache "%[1]s";
APT::Architecture "amd64"; APT::Architectures "amd64"; APT::Install-Recommends "false"; Acquire::Languages "none";
`, b.downloads)
	const line = "deb [signed-by=" + keyring + "] %s %s main non-free-firmware\n"
	sources := fmt.Sprintf(line+line+line, b.mirror, suite, b.mirror, suite+"-updates", b.securityMirror, suite+"-security")
	for _, dir := range []string{"lists/partial", "archives/partial", "apt.conf.d", "preferences.d"} {
		err = errors.Join(err, os.MkdirAll(filepath.Join(b.downloads, dir), 0o755))
	}
	return errors.Join(err, os.WriteFile(filepath.Join(b.downloads, "apt.conf"), settings, 0o600),
		os.WriteFile(filepath.Join(b.downloads, "sources.list"), []byte(sources), 0o644))
}

// resolve names the packages to fetch: those that the image asks for, and the libraries among all that they depend on.
func (b *builder) resolve() ([]string, error) {
	meta, err := b.apt("apt-cache", "depends", "linux-image-amd64")
	if err != nil {
		return nil, err
	}
	release := regexp.MustCompile(`Depends: linux-image-((\d+\.\d+)\S*)-amd64`).FindStringSubmatch(string(meta))
	if release == nil {
		return nil, errors.New("the mirror has no linux-image-amd64")
	}
	b.kernel = release[1] + "-amd64"
	var names []string
	for _, part := range parts {
		names = append(names, part.pkg)
	}
	plan, err := b.apt("apt-get", append([]string{"--simulate", "install"}, names...)...)
	for _, library := range regexp.MustCompile(`(?m)^Inst (lib\S+|zlib\S+|gcc-\d+-base) `).FindAllSubmatch(plan, -1) {
		if name := string(library[1]); !strings.Contains(name, "perl") {
			names = append(names, name)
		}
	}
	names = slices.Concat(names, firmwarePackages, []string{"grub-common", "grub-pc-bin", "grub-efi-amd64-bin", "dahdi-source", "linux-image-" + b.kernel,
		"linux-headers-" + b.kernel, "linux-headers-" + release[1] + "-common", "linux-kbuild-" + release[2]})
	slices.Sort(names)
	return slices.Compact(names), err
}

// fetch downloads and unpacks every package. apt checks each against the archive's signature.
func (b *builder) fetch() error {
	if err := b.configureApt(); err != nil {
		return err
	}
	if !b.offline {
		log.Print("reading ", b.mirror)
		if _, err := b.apt("apt-get", "--error-on=any", "update"); err != nil {
			return err
		}
	}
	names, err := b.resolve()
	if err == nil && !b.offline {
		_, err = b.apt("apt-get", append([]string{"download"}, names...)...)
	}
	if err != nil {
		return err
	}
	records, err := b.apt("apt-cache", append([]string{"show", "--no-all-versions"}, names...)...)
	if err != nil {
		return err
	}
	log.Printf("unpacking %d packages", len(names))
	b.packages = map[string]*pkg{}
	for record := range strings.SplitSeq(strings.TrimSpace(string(records)), "\n\n") {
		p := parsePackage(record)
		file := fmt.Sprintf("%s_%s_%s.deb", p.name, strings.ReplaceAll(p.version, ":", "%3a"), field(record, "Architecture"))
		if err := b.unpack(p, filepath.Join(b.downloads, "archives", file), b.cache); err != nil {
			return err
		}
	}
	return b.unpackOwn()
}

func (b *builder) unpackOwn() error {
	record, err := output(command("dpkg-deb", "--field", b.deb))
	if err != nil {
		return err
	}
	p := parsePackage(string(record))
	if p.name != "spangate" || field(string(record), "Architecture") != "amd64" {
		return fmt.Errorf("%s is not spangate's package for amd64", b.deb)
	}
	if p.sum, err = sumOf(b.deb); err == nil {
		err = b.unpack(p, b.deb, b.scratch)
	}
	if err != nil {
		return err
	}
	info, err := os.Stat(p.path("usr/bin/spangate"))
	if err == nil {
		b.made = info.ModTime().UTC()
	}
	return err
}

func field(record, name string) string {
	_, rest, _ := strings.Cut("\n"+record, "\n"+name+": ")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

func parsePackage(record string) *pkg {
	p := &pkg{name: field(record, "Package"), version: field(record, "Version"), source: field(record, "Source"), sum: field(record, "SHA256")}
	if p.source == "" {
		p.source = p.name
	}
	return p
}

func sumOf(path string) (string, error) {
	content, err := os.ReadFile(path)
	return fmt.Sprintf("%x", sha256.Sum256(content)), err
}

func (b *builder) unpack(p *pkg, deb, under string) error {
	p.dir, b.packages[p.name] = filepath.Join(under, fmt.Sprintf("%s-%.12s", p.name, p.sum)), p
	return cached(p.dir, func(dir string) error {
		if sum, err := sumOf(deb); err != nil {
			return err
		} else if sum != p.sum {
			return fmt.Errorf("%s is not what the mirror lists; delete it", deb)
		}
		return run(command("dpkg-deb", "--extract", deb, dir))
	})
}

const packageList = "usr/share/doc/packages.tsv"

// licencesIn names those of a package's whole source. Only a file in Debian's machine-readable format says which they are.
func licencesIn(copyright []byte) string {
	all := func(pattern string) string {
		found := map[string]bool{}
		for _, m := range regexp.MustCompile(pattern).FindAllSubmatch(copyright, -1) {
			found[strings.TrimSpace(string(m[1]))] = true
		}
		return strings.Join(slices.Sorted(maps.Keys(found)), "; ")
	}
	if named := all(`(?m)^License: *(\S.*)$`); named != "" && bytes.HasPrefix(copyright, []byte("Format:")) {
		return named
	}
	if cited := all(`/usr/share/common-licenses/([\w+-]+(?:\.\d)?)`); cited != "" {
		return "see its copyright file, which cites " + cited
	}
	return "see its copyright file"
}

// addLicences adds each shipped package's copyright file, and the list of them all.
func (b *builder) addLicences(root tree) error {
	list := "package\tversion\tsource\tsha256\tlicences\n"
	for _, name := range slices.Sorted(maps.Keys(b.packages)) {
		p, holder := b.packages[name], name
		if !p.shipped {
			continue
		}
		if other, err := os.Readlink(p.path("usr/share/doc/" + name)); err == nil && b.packages[other] != nil {
			holder = other
		}
		copyright, err := os.ReadFile(b.packages[holder].path("usr/share/doc/" + holder + "/copyright"))
		if err != nil {
			return fmt.Errorf("the licence of %s: %w", name, err)
		}
		root["usr/share/doc/"+name+"/copyright"] = file{content: copyright}
		list += strings.Join([]string{name, p.version, p.source, p.sum, licencesIn(copyright)}, "\t") + "\n"
	}
	root[packageList] = file{content: []byte(list)}
	return nil
}
