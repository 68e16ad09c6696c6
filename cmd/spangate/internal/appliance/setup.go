package appliance

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/cmd/internal/slot"
)

const (
	// These hold what went wrong in setting up, and in applying the settings.
	bootProblems, settingsProblems = runDir + "/boot.problems", runDir + "/settings.problems"

	accessFile   = runDir + "/console"
	lastSettings = stateDir + "/appliance.toml"
	hostKeyFile  = stateDir + "/ssh_host_ed25519_key"
	// bootFiles is where the initramfs leaves its own /setup.
	bootFiles = "/run/setup"

	firstConfig = "# A gateway with no lines. 'spangate init --force -c spangate.toml' writes a configuration for this machine's cards.\nversion = 1\n"
)

// SetUp readies the machine for its services. It does all that it can, and leaves what went wrong for the console to show.
func SetUp(log io.Writer) error {
	if err := os.Mkdir(runDir, 0o755); err != nil {
		return fmt.Errorf("the machine is set up once, as it starts; 'spangate appliance apply' takes up new settings: %w", err)
	}
	_ = run("udevadm", "settle", "--timeout=60") // what is late is waited for again
	problems := errors.Join(
		during("nothing will be kept, as there is no data partition", mountData()),
		during("preparing "+dataDir, furnishData()),
		importSetup(),
		during("making the SSH host key", makeHostKey()),
		during("loading drivers", loadDrivers()),
		during(dahdiFile, startDAHDI()),
		tune(),
	)
	report(bootProblems, problems)
	if problems = errors.Join(problems, applySettings()); problems != nil {
		fmt.Fprintln(log, problems)
	}
	return nil
}

func report(path string, problems error) {
	if problems == nil {
		_ = os.Remove(path)
	} else {
		_ = os.WriteFile(path, []byte(problems.Error()), 0o644) // the caller tells of them too
	}
}

func furnishData() (err error) {
	for _, dir := range []string{gatewayDir, stateDir, "log", trustDir, networkDir, firmwareDir} {
		err = errors.Join(err, os.MkdirAll(data(dir), 0o755))
	}
	err = errors.Join(err, os.Chown(data(gatewayDir), gatewayID, gatewayID), os.Chmod(data(gatewayDir), 0o750),
		os.Chown(data("log"), 0, journalID), os.Chmod(data("log"), 0o750|os.ModeSetgid))
	// The journal limits only the folder of this machine ID, and a network boot has a new one each time.
	if logs, _ := filepath.Glob(data("log/" + strings.Repeat("[0-9a-f]", 32))); len(logs) == 1 {
		_ = unix.Rename(logs[0], data("log/"+text("/etc/machine-id"))) // or it starts another
	}
	// Each power cut during a save may have left one.
	for _, pattern := range []string{".spangate-*", "*/.spangate-*", configFile + ".history/.spangate-*"} {
		staged, _ := filepath.Glob(data(pattern)) // the pattern is sound
		for _, path := range staged {
			err = errors.Join(err, os.Remove(path))
		}
	}
	if handOverFiles(); !exists(data(configFile)) {
		err = errors.Join(err, save(data(configFile), []byte(firstConfig), 0o640, gatewayID))
	}
	return err
}

// handOverFiles gives the gateway what root has copied into its folder, which it could otherwise not replace, or not read.
func handOverFiles() {
	entries, _ := os.ReadDir(data(gatewayDir)) // the gateway says what it cannot use
	for _, e := range entries {
		path, info := filepath.Join(data(gatewayDir), e.Name()), unix.Stat_t{}
		if unix.Lstat(path, &info) == nil && info.Uid == 0 && info.Nlink == 1 {
			_ = os.Lchown(path, gatewayID, gatewayID)
		}
	}
}

// importSetup takes the files of the setup partition, or after a network boot those that came with the initramfs.
func importSetup() error {
	source := bootFiles
	if device := partition(slot.Setup); exists(device) {
		if err := unix.Mount(device, source, "vfat", unix.MS_RDONLY|unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "utf8,tz=UTC,umask=077"); err != nil {
			return during("the setup partition cannot be read", err)
		}
		defer func() { _ = unix.Unmount(source, 0) }()
	}
	return during("setup", importer{dataDir, gatewayID, checkConfig}.take(os.DirFS(source)))
}

func makeHostKey() error {
	const made = runDir + "/key"
	if exists(data(hostKeyFile)) {
		return nil
	}
	if err := run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", made); err != nil {
		return err
	}
	return errors.Join(save(data(hostKeyFile+".pub"), []byte(text(made+".pub")+"\n"), 0o644, 0),
		save(data(hostKeyFile), []byte(text(made)+"\n"), 0o600, 0), os.Remove(made))
}

// loadDrivers loads those of the line cards, which udev is told to leave until their options and firmware
// can be read. It goes by PCI address, so that spans keep their numbers.
func loadDrivers() error {
	load := []string{"-C", data(modprobeFile), "-q", "-a"}
	paths, _ := filepath.Glob("/sys/bus/pci/devices/*") // the pattern is sound
	var cards []string
	for _, device := range paths {
		if !exists(device + "/driver") {
			cards = append(cards, text(device+"/modalias"))
		}
	}
	err := run("modprobe", append(load, "sctp", "dahdi")...)
	_ = run("modprobe", append(load, cards...)...) // most are bridges, and have none
	if !exists("/dev/watchdog0") {
		err = errors.Join(err, run("modprobe", "softdog"))
	}
	return err
}

// startDAHDI is for dynamic spans, which the gateway does not create.
func startDAHDI() error {
	if !exists(data(dahdiFile)) {
		return nil
	}
	return run("dahdi_cfg", "-c", data(dahdiFile))
}

// tune also leaves in the boot record what the next kernel must know from its start.
func tune() error {
	kept, err := keepCPUs()
	if err = during("keeping a CPU for the dataplane", err); !exists(partition(slot.Record)) {
		return err
	}
	var fellBack error
	written := changeRecord(func(b *slot.Boot) {
		if b.Started(running()) {
			fellBack = fmt.Errorf("slot %s could not be loaded, so slot %s has taken its place; check the disk, and upgrade again", running().Other(), running())
		}
		b.Machine, b.CPUs = text("/etc/machine-id"), kept.String()
	})
	return errors.Join(err, written, fellBack)
}

// Apply puts edited settings into force. If they have a mistake it changes nothing.
func Apply() error {
	content, _ := os.ReadFile(data(settingsFile)) // no file means the defaults
	if _, err := parseSettings(content); err != nil {
		return err
	}
	unix.Sync()
	return errors.Join(applySettings(), run("systemctl", "restart", "systemd-networkd", "systemd-timesyncd"))
}

// applySettings falls back on the last that were valid, so that a mistake neither cuts the machine off nor opens its console.
func applySettings() (problems error) {
	defer func() { report(settingsProblems, problems) }()
	content, _ := os.ReadFile(data(settingsFile)) // no file means the defaults
	last, _ := os.ReadFile(data(lastSettings))
	s, err := parseSettings(content)
	if err != nil {
		problems = during("the earlier settings are in force", err)
		if s, err = parseSettings(last); err != nil {
			s = settings{Hostname: "spangate", Console: accessStatus}
		}
	} else if string(content) != string(last) {
		problems = save(data(lastSettings), content, 0o644, 0)
	}

	const networks, clock = "/run/systemd/network/", "/run/systemd/timesyncd.conf.d/"
	problems = errors.Join(problems, unix.Sethostname([]byte(s.Hostname)), os.WriteFile(accessFile, []byte(s.Console), 0o644),
		os.MkdirAll(clock, 0o755), os.WriteFile(clock+"appliance.conf", []byte(s.timeServers()), 0o644),
		os.RemoveAll(networks), os.MkdirAll(networks, 0o755))
	for name, content := range s.networks() {
		problems = errors.Join(problems, os.WriteFile(networks+name, []byte(content), 0o644))
	}
	if exists(data(firewallFile)) {
		problems = errors.Join(problems, during(firewallFile, run("nft", "-f", data(firewallFile))))
	}
	return problems
}

// sshKeys counts the keys that may log in.
func sshKeys() (n int) {
	for line := range strings.Lines(text(data(sshKeysFile))) {
		if !strings.HasPrefix(strings.TrimSpace(line), "#") && strings.Contains(line, " AAAA") {
			n++
		}
	}
	return n
}
