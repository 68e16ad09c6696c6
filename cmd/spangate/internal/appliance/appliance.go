// Package appliance is what spangate does on its own boot image, beside being a gateway:
// setting the machine up, the console, and upgrades. docs/appliance.md is its manual.
package appliance

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spangate/spangate/cmd/internal/slot"
)

const (
	program     = "/usr/bin/spangate"
	versionFile = "/usr/lib/spangate/version"
	gatewayRun  = "/run/spangate"

	dataDir = "/data"
	// Within the data partition.
	gatewayDir   = "spangate"
	configFile   = gatewayDir + "/spangate.toml"
	settingsFile = "appliance.toml"
	sshKeysFile  = "authorized_keys"
	dahdiFile    = "dahdi.conf"
	modprobeFile = "modprobe.conf"
	firewallFile = "nftables.conf"
	trustDir     = "upgrade-keys"
	networkDir   = "network"
	firmwareDir  = "firmware"
	stateDir     = "state"

	// runDir has what lasts for one boot.
	runDir = "/run/appliance"

	// The user and group spangate, and two more groups, as the image's /etc has them.
	gatewayID, dialoutID, journalID = 400, 20, 404
)

func data(name string) string { return filepath.Join(dataDir, name) }

// Check returns an error unless this is the appliance, and the caller its root.
func Check() error {
	if _, err := os.Stat(versionFile); err != nil {
		return errors.New("this is not the appliance; elsewhere, install the new package or binary and run 'spangate restart control'")
	}
	if os.Geteuid() != 0 {
		return errors.New("only root can do that, over SSH or in the console's shell")
	}
	return nil
}

// text is a small file without its last newline, or empty if it cannot be read.
func text(path string) string {
	content, _ := os.ReadFile(path)
	return strings.TrimSpace(string(content))
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// argument is the value of a word of the kernel's command line.
func argument(name string) (value string) {
	for word := range strings.FieldsSeq(text("/proc/cmdline")) {
		if v, ok := strings.CutPrefix(word, name+"="); ok {
			value = v
		}
	}
	return value
}

// running is empty after a network boot.
func running() slot.Name { return slot.Name(argument("spangate.slot")) }

func run(name string, args ...string) error { return finish(exec.Command(name, args...)) }

// finish runs a command, and makes an error of what it said if it fails.
func finish(c *exec.Cmd) error {
	if out, err := c.CombinedOutput(); err != nil {
		if out = bytes.TrimSpace(out); len(out) > 0 {
			return errors.New(string(out))
		}
		return fmt.Errorf("%s: %w", c.Args[0], err)
	}
	return nil
}

// asGateway is a command with the rights of the gateway's user, who alone may be trusted with what that user has written.
func asGateway(name string, args ...string) *exec.Cmd {
	c := exec.Command(name, args...)
	c.Dir, c.Env = data(gatewayDir), append(os.Environ(), "SPANGATE_RUN_DIR="+gatewayRun)
	c.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: gatewayID, Gid: gatewayID, Groups: []uint32{dialoutID, journalID}}}
	return c
}

// checkConfig returns the mistakes of a gateway's configuration.
func checkConfig(path string) error {
	if err := finish(asGateway(program, "check", "-c", path)); err != nil {
		return errors.New(strings.ReplaceAll(strings.TrimPrefix(err.Error(), "spangate: "), filepath.Dir(path)+"/", ""))
	}
	return nil
}

// save replaces a file so that a power cut leaves the old or the new. owner is both its user and its group.
func save(path string, content []byte, mode os.FileMode, owner int) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".spangate-*")
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if owner != 0 {
		err = errors.Join(err, f.Chown(owner, owner))
	}
	if err = errors.Join(err, f.Chmod(mode), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// during says what was being done when an error came, if one did.
func during(what string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}
