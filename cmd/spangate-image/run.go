package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"

	"github.com/spangate/spangate/cmd/internal/slot"
)

// guest is a throwaway copy of the image in QEMU, with simulated lines. It reaches nothing, and only this machine reaches it.
type guest struct {
	image     string
	ssh, m3ua int
	emulate   bool
}

func runFlags(f *flag.FlagSet) func() error {
	g := new(guest)
	f.StringVar(&g.image, "image", ".build/image/spangate.img", "the image, which is not changed")
	f.IntVar(&g.ssh, "ssh", 2222, "the port of 127.0.0.1 that leads to SSH")
	f.IntVar(&g.m3ua, "m3ua", 2905, "the port of 127.0.0.1 that leads to M3UA on TCP")
	f.BoolVar(&g.emulate, "emulate", false, "do not use KVM")
	return g.run
}

// hasKVM asks for the CPU's support too. Some virtual machines have a KVM without it, on which an ordinary kernel never starts.
func hasKVM() bool {
	cpus, _ := os.ReadFile("/proc/cpuinfo") // then it shows none
	if !regexp.MustCompile(`(?m)^flags.* (vmx|svm)\b`).Match(cpus) {
		return false
	}
	kvm, err := os.OpenFile("/dev/kvm", os.O_RDWR, 0)
	return err == nil && kvm.Close() == nil
}

func (g *guest) run() error {
	dir, err := os.MkdirTemp("", "spangate-image-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	disk, key, config := filepath.Join(dir, "disk"), filepath.Join(dir, "key"), filepath.Join(dir, "spangate.toml")
	setup := fmt.Sprint(disk, "@@", offsetOf(slot.Setup))
	if err := run(command("cp", "--sparse=always", g.image, disk)); err != nil {
		return err
	}
	if err := errors.Join(os.Truncate(disk, 1<<30), os.WriteFile(config, own("simulated.toml"), 0o644),
		os.WriteFile(filepath.Join(dir, "appliance.toml"), []byte("console = \"shell\"\n"), 0o644),
		run(command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)),
		run(command("mcopy", "-i", setup, key+".pub", "::authorized_keys")),
		run(command("mcopy", "-i", setup, config, filepath.Join(dir, "appliance.toml"), "::"))); err != nil {
		return err
	}
	fmt.Printf(`This terminal is the serial console. 'poweroff' ends the machine, and so does Ctrl-A and then X.
M3UA is on TCP at 127.0.0.1:%d. ASP 1 is point code 1, with routing context 1; ASP 2 is across the simulated E1.
A shell, and the live page at http://127.0.0.1:8900/:
  ssh -i %s -o UserKnownHostsFile=%s/hosts -p %d -L 8900:127.0.0.1:8900 root@127.0.0.1

`, g.m3ua, key, dir, g.ssh)

	accelerator := []string{"-accel", "tcg", "-cpu", "qemu64"}
	if !g.emulate && hasKVM() {
		accelerator = []string{"-accel", "kvm", "-cpu", "host"}
	}
	c := exec.Command("qemu-system-x86_64", append(accelerator, "-smp", "2", "-m", "1024", "-nodefaults", "-display", "none", "-serial", "mon:stdio",
		"-device", "VGA", "-device", "i6300esb", "-device", "virtio-rng-pci", "-drive", "format=raw,if=virtio,file="+strings.ReplaceAll(disk, ",", ",,"),
		"-device", "virtio-net-pci,netdev=host,romfile=",
		"-netdev", fmt.Sprintf("user,id=host,restrict=on,hostfwd=tcp:127.0.0.1:%d-:22,hostfwd=tcp:127.0.0.1:%d-:2905", g.ssh, g.m3ua))...)
	c.Stdin, c.Stdout, c.Stderr = os.Stdin, os.Stdout, os.Stderr
	runtime.LockOSThread() // Pdeathsig follows the thread
	c.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP) // so that the copy is removed
	if err := c.Start(); err != nil {
		return err
	}
	go func() { _ = c.Process.Signal(<-stop) }()
	return c.Wait()
}
