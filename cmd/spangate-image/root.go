package main

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// rootTree is the whole of the running system.
func (b *builder) rootTree() (tree, error) {
	root := tree{}
	for _, part := range append(slices.Clone(parts), ownPart) {
		if err := b.addPart(root, part); err != nil {
			return nil, err
		}
	}
	for _, name := range []string{"grub-pc-bin", "grub-efi-amd64-bin", "dahdi-source"} {
		b.packages[name].shipped = true
	}
	for _, add := range []func(tree) error{b.addLibraries, b.addModules, b.addOwnFiles, b.addLicences} {
		if err := add(root); err != nil {
			return nil, err
		}
	}
	return root, nil
}

// addPart fails for a pattern that names nothing, so that a package that has changed does not leave a hole.
func (b *builder) addPart(root tree, part part) error {
	p := b.packages[part.pkg]
	for pattern := range strings.FieldsSeq(part.take) {
		missing := fmt.Errorf("%s %s has no %s", p.name, p.version, pattern)
		err := walk(p.dir, func(name string) error {
			// What a target wants is for the image to say.
			if !matches([]string{pattern}, merged(name)) || strings.Contains(name, ".wants/") {
				return nil
			}
			missing = nil
			return root.take(p, name)
		})
		if err = errors.Join(err, missing); err != nil {
			return err
		}
	}
	return nil
}

// addLibraries adds the shared libraries that the tree's programs need, and those that they need.
func (b *builder) addLibraries(root tree) error {
	type place struct {
		p    *pkg
		name string
	}
	libraries := map[string]place{}
	for _, name := range slices.Sorted(maps.Keys(b.packages)) {
		for _, pattern := range []string{"lib/x86_64-linux-gnu/*.so*", "usr/lib/*.so*", "usr/lib/x86_64-linux-gnu/*.so*", "usr/lib/x86_64-linux-gnu/systemd/*.so"} {
			found, _ := fs.Glob(os.DirFS(b.packages[name].dir), pattern) // the pattern is sound
			for _, library := range found {
				libraries[path.Base(library)] = place{b.packages[name], library}
			}
		}
	}
	for queue := slices.Sorted(maps.Keys(root)); len(queue) > 0; queue = queue[1:] {
		var needs []string
		if f := root[queue[0]]; strings.Contains(f.link, ".so") {
			needs = []string{path.Base(f.link)}
		} else if program, err := elf.NewFile(bytes.NewReader(f.content)); err == nil {
			needs, _ = program.ImportedLibraries() // a static one has none
		}
		for _, need := range needs {
			at, known := libraries[need]
			if !known {
				return fmt.Errorf("/%s needs %s, which no package has", queue[0], need)
			}
			if _, has := root[merged(at.name)]; !has {
				if err := root.take(at.p, at.name); err != nil {
					return err
				}
				queue = append(queue, merged(at.name))
			}
		}
	}
	return nil
}

func (b *builder) addOwnFiles(root tree) error {
	for _, name := range []string{"bin", "sbin", "lib", "lib64"} {
		root[name] = file{link: "usr/" + name}
	}
	for _, name := range []string{"dev", "proc", "sys", "run", "tmp", "var", "data", "root", "mnt"} {
		root[name] = file{folder: true}
	}
	for name := range strings.FieldsSeq(applets) {
		root["usr/bin/"+name] = file{link: "busybox"}
	}
	for name, link := range map[string]string{"etc/spangate": "../data/spangate", "etc/systemd/network": "../../data/network", "etc/mtab": "../proc/self/mounts",
		"etc/os-release": "../usr/lib/os-release", "etc/systemd/system/default.target": "/usr/lib/systemd/system/multi-user.target"} {
		root[name] = file{link: link}
	}
	for _, name := range []string{"reboot", "poweroff"} { // systemd's own would first complain that there is no D-Bus
		root["usr/sbin/"+name] = file{executable: true,
			content: []byte("#!/bin/sh\nexec systemctl --no-block --job-mode=replace-irreversibly start " + name + ".target\n")}
	}
	version := b.packages["spangate"].version
	root["etc/machine-id"] = file{} // systemd mounts the real one over it
	root["usr/lib/spangate/version"] = file{content: []byte(version + "\n")}
	root["usr/lib/os-release"] = file{content: fmt.Appendf(nil, "ID=spangate\nID_LIKE=debian\nNAME=spangate\nPRETTY_NAME=\"spangate %s\"\n", version)}
	for _, key := range b.trusted {
		text, err := key.MarshalText()
		if err != nil {
			return err
		}
		root[fmt.Sprintf("usr/lib/spangate/upgrade-keys/%016X.pub", key.ID())] = file{content: append(text, '\n')}
	}
	// /etc/passwd has the users' numbers, which the data partition needs to be the same in every release.
	err := fs.WalkDir(embedded, "files/etc", func(name string, d fs.DirEntry, err error) error {
		if name = strings.TrimPrefix(name, "files/"); err == nil && !d.IsDir() {
			root[name] = file{content: own(name)}
		}
		return err
	})
	for target, units := range enabled {
		for unit := range strings.FieldsSeq(units) {
			dir, template := "etc/systemd/system/", strings.Replace(unit, "@tty1", "@", 1)
			if _, ours := root[dir+template]; !ours {
				dir = "usr/lib/systemd/system/"
			}
			root["etc/systemd/system/"+target+".wants/"+unit] = file{link: "/" + dir + template}
		}
	}
	return err
}

// initramfs carries the system as a squashfs, so that a slot and a network boot need only it and the kernel.
func (b *builder) initramfs(root tree) ([]byte, error) {
	log.Print("compressing the system")
	archive, err := root.archive(b.made)
	if err != nil {
		return nil, err
	}
	squashed, epoch := filepath.Join(b.scratch, "system.squashfs"), strconv.FormatInt(b.made.Unix(), 10)
	c := command("mksquashfs", "-", squashed, "-tar", "-quiet", "-no-progress", "-noappend", "-no-xattrs", "-all-root", "-root-mode", "755",
		"-mkfs-time", epoch, "-all-time", epoch, "-comp", "zstd", "-Xcompression-level", "15", "-processors", strconv.Itoa(b.jobs))
	c.Stdin = bytes.NewReader(archive)
	if err := run(c); err != nil {
		return nil, err
	}
	early := tree{"init": {content: own("init"), executable: true}, "bin/busybox": root["usr/bin/busybox"]}
	for _, name := range []string{"dev", "proc", "new", "setup"} {
		early[name] = file{folder: true}
	}
	if early["system.squashfs"], err = readFile(squashed); err != nil {
		return nil, err
	}
	if err := b.addEarlyModules(early); err != nil {
		return nil, err
	}
	return early.cpio(b.made), nil
}
