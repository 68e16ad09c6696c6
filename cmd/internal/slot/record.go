package slot

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
)

// The record is one sector, which a disk writes whole or not at all. It follows its tar header.
const (
	RecordSize   = 512
	RecordOffset = 512
)

const recordHeader = "# GRUB Environment Block\n"

// Boot is the record from which GRUB chooses a slot. GRUB itself moves Trial to Tried
// before it starts that slot, so any restart from there leads back to Good.
type Boot struct {
	Good  Name // starts by default
	Spare Name // was Good before, and is still whole
	Trial Name // starts once
	Tried Name // has had its one start, and has not been accepted

	// These go to the kernel's command line.
	Limit   string // the seconds after which the initramfs ends a trial, whatever systemd does
	Machine string // systemd's machine ID
	CPUs    string // the list of those to isolate
}

type variable struct {
	name  string
	value *string
}

func (b *Boot) variables() []variable {
	return []variable{{"good", (*string)(&b.Good)}, {"spare", (*string)(&b.Spare)}, {"trial", (*string)(&b.Trial)},
		{"tried", (*string)(&b.Tried)}, {"limit", &b.Limit}, {"machine", &b.Machine}, {"cpus", &b.CPUs}}
}

// ParseBoot reads a record. It passes over variables that it does not know.
func ParseBoot(record []byte) (b Boot, err error) {
	body, ok := bytes.CutPrefix(record, []byte(recordHeader))
	if !ok {
		return Boot{}, errors.New("the boot record is not GRUB's environment block")
	}
	for line := range strings.SplitSeq(string(body), "\n") {
		name, value, _ := strings.Cut(line, "=")
		for _, v := range b.variables() {
			if v.name == name {
				*v.value = value
			}
		}
	}
	if _, err := b.Record(); err != nil {
		return Boot{}, err
	}
	return b, nil
}

// Record is the sector that holds b.
func (b Boot) Record() ([]byte, error) {
	for i, n := range []Name{b.Good, b.Spare, b.Trial, b.Tried} {
		if n != A && n != B && (n != "" || i == 0) {
			return nil, fmt.Errorf("the boot record names the slot %q", n)
		}
	}
	text := recordHeader
	for _, v := range b.variables() {
		if strings.Trim(*v.value, "0123456789abcdef,-") != "" {
			return nil, fmt.Errorf("the boot record cannot have %s=%q", v.name, *v.value)
		}
		text += v.name + "=" + *v.value + "\n"
	}
	if len(text) >= RecordSize {
		return nil, errors.New("the boot record is over one sector")
	}
	return []byte(text + strings.Repeat("#", RecordSize-len(text))), nil
}

// Forget takes the idle slot out of the record, as must be done before it is written.
func (b *Boot) Forget() { b.Spare, b.Trial, b.Tried = "", "", "" }

// Try has the idle slot started once.
func (b *Boot) Try() { b.Spare, b.Trial, b.Tried = "", b.Good.Other(), "" }

// Accept makes the slot that is on trial the default.
func (b *Boot) Accept() { b.Good, b.Spare, b.Tried = b.Tried, b.Good, "" }

// Started notes which slot runs. It reports whether GRUB had to pass over the good one, which it could not load.
func (b *Boot) Started(running Name) (fellBack bool) {
	if running == b.Good || running == b.Tried {
		return false
	}
	b.Good = running
	b.Forget()
	return true
}
