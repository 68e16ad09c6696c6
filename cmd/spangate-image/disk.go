package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spangate/spangate/cmd/internal/slot"
)

const (
	sector = 512
	mib    = 1 << 20

	// Types of partition, by sfdisk's names where it has one.
	basicData, biosBoot, linuxReserved = "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7", "21686148-6449-6E6F-744E-656564454649", "8DA63339-0007-60C0-C436-083AC8230908"
)

// layout is in the order of the partitions' numbers. With a MiB at each end for the tables, the disk has 141 MiB, which is under 150 MB.
var layout = [...]struct {
	name, kind string
	size       int
}{
	slot.Setup:  {"setup", basicData, 4 * mib},
	slot.EFI:    {"efi", "uefi", 2 * mib},
	slot.BIOS:   {"bios", biosBoot, mib},
	slot.Record: {"record", linuxReserved, mib},
	slot.SlotA:  {"a", linuxReserved, slot.Size},
	slot.SlotB:  {"b", linuxReserved, slot.Size},
	slot.Data:   {"data", "linux", 11 * mib},
}

func offsetOf(p slot.Partition) int {
	offset := mib
	for _, before := range layout[:p] {
		offset += before.size
	}
	return offset
}

// disk is the image. The data partition is blank: the first boot knows the disk's size, and makes a file system to suit it.
func (b *builder) disk(system []byte) ([]byte, error) {
	image, err := b.partitioned()
	if err != nil {
		return nil, err
	}
	contents := map[slot.Partition][]byte{slot.SlotA: system}
	loader, loaderErr := b.grub("x86_64-efi", "grub-efi-amd64-bin", "efi_gop")
	core, coreErr := b.grub("i386-pc", "grub-pc-bin", "biosdisk")
	first, firstErr := os.ReadFile(b.packages["grub-pc-bin"].path("usr/lib/grub/i386-pc/boot.img"))
	if err := errors.Join(loaderErr, coreErr, firstErr); err != nil {
		return nil, err
	}
	// As grub-bios-setup does, which wants a device: tell the first sector where the core is, and the core where its own rest is.
	const bootCode, coreAt, driveCheck, restAt = 440, 0x5c, 0x66, 0x1f4
	start := uint64(offsetOf(slot.BIOS) / sector)
	binary.LittleEndian.PutUint64(first[coreAt:], start)
	copy(first[driveCheck:], "\x90\x90") // for a BIOS that gives a wrong drive number
	binary.LittleEndian.PutUint64(core[restAt:], start+1)
	copy(image, first[:bootCode])
	contents[slot.BIOS] = core

	record, err := slot.Boot{Good: slot.A}.Record()
	if err != nil {
		return nil, err
	}
	if contents[slot.Record], err = (tree{"grubenv": {content: record}}).archive(b.made); err != nil {
		return nil, err
	}
	if contents[slot.EFI], err = b.fat(slot.EFI, "EFI", tree{"EFI/BOOT/BOOTX64.EFI": {content: loader}, "grub/grub.cfg": {content: own("grub.cfg")}}); err != nil {
		return nil, err
	}
	readme := bytes.ReplaceAll(own("README.TXT"), []byte("\n"), []byte("\r\n"))
	if contents[slot.Setup], err = b.fat(slot.Setup, "SPANGATE", tree{"README.TXT": {content: readme}}); err != nil {
		return nil, err
	}
	for p, content := range contents {
		if len(content) > layout[p].size {
			return nil, fmt.Errorf("the partition %s is too small for its %d bytes", layout[p].name, len(content))
		}
		copy(image[offsetOf(p):], content)
	}
	return image, nil
}

func (b *builder) partitioned() ([]byte, error) {
	const uuid = "5ba9a7e0-0000-4000-8000-%012d"
	script := fmt.Sprintf("label: gpt\nlabel-id: "+uuid+"\n", 0)
	for p := slot.Setup; p <= slot.Data; p++ {
		id := fmt.Sprintf(uuid, p)
		if p == slot.Data {
			id = slot.Unused
		}
		script += fmt.Sprintf("start=%d, size=%d, type=%s, uuid=%s, name=spangate-%s\n", offsetOf(p)/sector, layout[p].size/sector, layout[p].kind, id, layout[p].name)
	}
	path := filepath.Join(b.scratch, "disk")
	c := command("sfdisk", "--quiet", "--no-reread", "--no-tell-kernel", path)
	c.Stdin = strings.NewReader(script)
	if err := errors.Join(os.WriteFile(path, nil, 0o644), os.Truncate(path, int64(offsetOf(slot.Data)+layout[slot.Data].size+mib)), run(c)); err != nil {
		return nil, err
	}
	return os.ReadFile(path)
}

// grub links a boot loader with all that its script needs, using the grub-mkimage of the same release.
func (b *builder) grub(platform, holder string, more ...string) ([]byte, error) {
	const needed = "part_gpt fat tar normal configfile linux boot loadenv probe regexp test echo serial terminal sleep reboot"
	path := filepath.Join(b.scratch, platform)
	if err := run(command(b.packages["grub-common"].path("usr/bin/grub-mkimage"), slices.Concat([]string{"--format", platform, "--output", path,
		"--directory", b.packages[holder].path("usr/lib/grub/" + platform), "--prefix", fmt.Sprintf("(,gpt%d)/grub", slot.EFI)},
		strings.Fields(needed), more)...)); err != nil {
		return nil, err
	}
	return os.ReadFile(path)
}

func (b *builder) fat(p slot.Partition, label string, files tree) ([]byte, error) {
	path := filepath.Join(b.scratch, layout[p].name)
	mtool := func(content []byte, name string, args ...string) error {
		c := command(name, append([]string{"-i", path}, args...)...)
		c.Stdin, c.Env = bytes.NewReader(content), append(c.Env, fmt.Sprint("SOURCE_DATE_EPOCH=", b.made.Unix()))
		return run(c)
	}
	err := mtool(nil, "mformat", "-C", "-T", strconv.Itoa(layout[p].size/sector), "-h", "64", "-s", "32", "-H", strconv.Itoa(offsetOf(p)/sector),
		"-N", fmt.Sprint("5ba9a7e", p), "-v", label, "::")
	if err == nil {
		err = files.each(func(name string, f file, _ int64) error {
			if f.folder {
				return mtool(nil, "mmd", "::"+name)
			}
			return mtool(f.content, "mcopy", "-", "::"+name)
		})
	}
	if err != nil {
		return nil, err
	}
	return os.ReadFile(path)
}
