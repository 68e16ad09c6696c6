//go:build image

package image

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// The file just as it was built, on a SATA disk under a BIOS, with nothing on its setup partition.
func TestFirstBoot(t *testing.T) {
	if !isolate(t) {
		return
	}
	g := newGuest(t)
	g.hardware = []string{"-device", "ahci,id=sata", "-device", "ide-hd,drive=disk,bus=sata.0", "-device", "e1000,netdev=user,romfile=", "-device", "i6300esb"}
	g.powerOn()
	g.says("gateway   running")
	eventually(t, "the console shows the address", func() bool { return strings.Contains(g.String(), "10.0.2.15/24") })
	has(t, g.String(), "spangate "+oldVersion+", slot a", "nobody can log in")

	// Until it has a key, its console gives a shell.
	g.types("shell\r")
	g.says("# ")
	g.types(fmt.Sprintf("echo '%s' > authorized_keys; exit\r", bytes.TrimSpace(read(t, g.path("key.pub")))))
	g.says("authorized keys: 1")
	g.reachable()
	s := g.state()
	if !s.DataKept || len(s.Problems) > 0 || g.sh("systemctl --failed --no-legend") != "" {
		t.Errorf("the state is %+v, with %s", s, g.sh("systemctl --failed"))
	}
	has(t, tool(t, "ssh-keygen", "-l", "-f", g.path("hosts")), s.HostKey+" ")

	g.onlySSHListens()
	g.consolesOfferTheCLI()
	g.isSetUpForTheJob()
	g.refuses("touch /etc/x", "Read-only file system")
	g.refuses("touch /usr/bin/x", "Read-only file system")
	has(t, g.sh("cat /lib/firmware/dahdi-fw-te820.bin"), "a stand-in")
	has(t, g.sh("modprobe -a wct4xxp wcte43x wcte13xp wcte12xp wcte11xp wct1xxp tor2 igb ixgbe i40e tg3 bnx2x r8169 mlx5_core 2>&1 || true; dmesg; lsmod"),
		"\nwct4xxp ", "\nwcte43x ", "\nwcte13xp ", "\nwcte12xp ", "\ni40e ", "\nbnx2x ", "\nmlx5_core ", "\nsctp ")

	// A flood of logs leaves room for the configuration, even on this smallest of data partitions.
	g.sh("head -c 9000000 /dev/urandom | base64 -w 3000 | logger; journalctl --sync")
	var free int
	if _, err := fmt.Sscan(g.sh("df -k /data | awk 'END { print $4 }'"), &free); err != nil || free < 4000 {
		t.Errorf("%d KiB are free: %v", free, err)
	}

	// Both files are broken, and then the kernel stops dead. Only the watchdog can restart it.
	g.sh(`echo 'hostname = "kept"' > /data/appliance.toml; spangate appliance apply; echo 'hostnam = "x"' > /data/appliance.toml`)
	g.refuses("spangate appliance apply", "appliance.toml:1: there is no key hostnam")
	g.sh(`rm /etc/spangate/spangate.toml; printf '[span.east]\ndriver = "simm"\n' > /etc/spangate/spangate.toml; sync; echo 0 > /proc/sys/kernel/panic`)
	start(t, g.command("echo c > /proc/sysrq-trigger"))
	g.says("Kernel panic")
	if since := g.says("spangate: starting slot a"); strings.Contains(since, "Rebooting in") {
		t.Error("the kernel restarted by itself")
	}
	g.says("not running: its configuration has mistakes")
	has(t, g.says("'help'"), `spangate.toml:2: span.east.driver: "simm"`, "there is no key hostnam")
	has(t, g.String(), "kept: spangate")
	g.reachable()
	has(t, g.sh("journalctl -b -1 -n 1 -q | wc -l"), "1") // the last boot's log is there

	// The console's editor mends it: down a line, cut it, type another, save and leave.
	g.types("edit\r")
	g.says("simm")
	g.types("\x0e\x0bdriver = \"sim\"\r\x13\x18")
	g.says("running; spans up")

	g.sh(`echo 'console = "status"' > /data/appliance.toml; spangate appliance apply`)
	g.types("span list\r")
	g.says("this console only shows the state")
}

func (g *guest) onlySSHListens() {
	sockets := strings.Fields(g.sh("ss -Hlntu | awk '{ print $1 \"/\" $5 }' | sed 's/%[^:]*//'; tail -n +2 /proc/net/sctp/eps"))
	if slices.Sort(sockets); !slices.Equal(sockets, []string{"tcp/0.0.0.0:22", "tcp/[::]:22", "udp/10.0.2.15:68"}) { // the last is the DHCP client
		g.t.Errorf("these listen: %v", sockets)
	}
	// The server lists the methods that it would take.
	if out, err := g.command("true", "-o", "ControlPath=none", "-o", "PubkeyAuthentication=no").CombinedOutput(); err == nil ||
		!strings.Contains(string(out), "Permission denied (publickey).") {
		g.t.Errorf("with no key: %v: %s", err, out)
	}
	if shadow := g.sh("cat /etc/shadow"); shadow != "root:*:::::::" {
		g.t.Errorf("the passwords are %q", shadow)
	}
}

func (g *guest) consolesOfferTheCLI() {
	g.types("shell\r")
	g.says("the shell is closed")
	g.types("span add 'typed' driver=sim\r")
	g.says("spans up 0/1")
	g.types("upgrade --revert\r")
	g.says("only root can do that")
	g.types("init --force -c /data/authorized_keys\r")
	g.says("permission denied")
	g.types("log\r")
	g.says("gateway running")

	for _, key := range strings.Fields("s p a n spc l i s t ret") {
		g.monitor("sendkey " + key)
	}
	eventually(g.t, "the screen lists the span", func() bool { return regexp.MustCompile(`typed +down`).MatchString(g.sh("cat /dev/vcs1")) })
	has(g.t, g.sh("cat /dev/vcs1"), "gateway   running")
	g.screenShowsText()
}

// screenShowsText keeps the picture too, for whoever wants to look.
func (g *guest) screenShowsText() {
	picture := built(g.t.Name() + ".ppm")
	g.monitor("screendump " + picture)
	if pixels := read(g.t, picture); len(pixels)-bytes.Count(pixels, []byte{0}) < 10_000 {
		g.t.Error("the screen is dark")
	}
}

func (g *guest) isSetUpForTheJob() {
	t, status := g.t, g.status()
	if s := g.state(); s.CPUs != "1" || !s.Isolated || s.Watchdog != "i6300ESB timer" || status.Workers[0].CPU != 1 {
		t.Errorf("the state is %+v, and the workers %+v", s, status.Workers)
	}
	// Of the threads that are not the kernel's, only the worker is on that CPU.
	if there := g.sh(`cat /proc/[0-9]*/task/*/stat 2>/dev/null | sed 's/(.*)/x/' | awk '$23 != 0 && $39 == 1 { print $1 }'`); there != fmt.Sprint(status.Workers[0].Thread) {
		t.Errorf("CPU 1 has the threads %q, and the worker is %d", there, status.Workers[0].Thread)
	}
	// One that a driver moves there is steered back.
	const card = "/proc/irq/$(awk -F: '/ens/ { print $1 + 0 }' /proc/interrupts)/smp_affinity_list"
	g.sh("echo 1 > " + card)
	eventually(t, "the card's interrupt is on CPU 0", func() bool { return g.sh("cat "+card) == "0" })
	if there := g.sh("grep -lx 1 /proc/irq/*/effective_affinity_list || true"); there != "" {
		t.Errorf("CPU 1 takes interrupts: %s", there)
	}
	memory := g.sh(fmt.Sprintf("cd /proc/%d; grep 'locked memory' limits; grep -E '^(Rss|Locked|Pss):' smaps_rollup", status.Processes.Dataplane))
	sizes := regexp.MustCompile(`(?s)unlimited +unlimited.*Pss: +(\d+).*Locked: +(\d+)`).FindStringSubmatch(memory)
	var own, locked float64
	if _, err := fmt.Sscan(strings.Join(sizes[min(1, len(sizes)):], " "), &own, &locked); err != nil || locked < 0.95*own {
		t.Errorf("the dataplane's memory is not locked:\n%s", memory)
	}
}

// iPXE fetches the kernel, the initramfs and the setup files, as the manual has it. The image is then written to the empty disk.
func TestNetworkBoot(t *testing.T) {
	if !isolate(t) {
		return
	}
	g := newGuest(t)
	must(t, os.Truncate(g.path("disk"), 0))
	must(t, os.Truncate(g.path("disk"), 1<<30))
	write(t, g.path("tftp/boot.ipxe"), "#!ipxe\nkernel vmlinuz "+string(read(t, built("out/cmdline")))+
		"initrd initrd.img\ninitrd authorized_keys /setup/authorized_keys\ninitrd spangate.toml /setup/spangate.toml\nboot\n")
	write(t, g.path("tftp/authorized_keys"), string(read(t, g.path("key.pub"))))
	write(t, g.path("tftp/spangate.toml"), "[span.loop]\ndriver = 'sim'\npeer = 'loop'\n")
	tool(t, "cp", built("out/vmlinuz"), built("out/initrd.img"), g.path("tftp"))
	g.network = ",tftp=" + g.path("tftp") + ",bootfile=boot.ipxe"
	g.hardware = []string{"-device", "nvme,drive=disk,serial=1", "-device", "virtio-net-pci,netdev=user,bootindex=0"}
	g.boot()
	if s := g.state(); s.Slot != "" || s.DataKept || !s.Isolated || len(s.Problems) > 0 || s.Watchdog != "Software Watchdog" || g.status().Spans[0].Name != "loop" {
		t.Errorf("the state is %+v", s)
	}
	g.refuses("spangate upgrade /dev/null", "has no slots")

	image := read(t, built("out/spangate.img"))
	install := g.command("dd of=/dev/nvme0n1 bs=1M conv=fsync", "-C", "-o", "ControlPath=none")
	install.Stdin = bytes.NewReader(image)
	finish(t, install)
	if sha256.Sum256(read(t, g.path("disk"))[:len(image)]) != sha256.Sum256(image) {
		t.Error("the disk does not have the image")
	}
	has(t, g.sh("blockdev --rereadpt /dev/nvme0n1 && mount /dev/nvme0n1p1 /mnt; ls /mnt; umount /mnt"), "README.TXT")

	// Another loader appends the setup files, and this time there is a file system to keep things on, with an earlier boot's log.
	g.sh("mke2fs -q -t ext4 -L sg /dev/nvme0n1p7; mount /dev/nvme0n1p7 /mnt; cp -a /data/log /mnt; umount /mnt")
	g.kill()
	write(t, g.path("setup/authorized_keys"), string(read(t, g.path("key.pub"))))
	tool(t, "sh", "-c", `cd "$0"; rm hosts; find setup | cpio -o -H newc | cat tftp/initrd.img - > site.img`, g.dir)
	g.hardware = []string{"-device", "nvme,drive=disk,serial=1", "-device", "virtio-net-pci,netdev=user,romfile=", "-smp", "1",
		"-kernel", built("out/vmlinuz"), "-initrd", g.path("site.img"), "-append", strings.TrimSpace(string(read(t, built("out/cmdline")))) + " spangate.data=LABEL=sg"}
	g.boot()
	if s := g.state(); !s.DataKept || s.CPUs != "" || len(s.Problems) > 0 || g.sh("ls /data/log") != g.sh("cat /etc/machine-id") {
		t.Errorf("with one CPU and a data partition, the state is %+v, and the logs %s", s, g.sh("ls /data/log"))
	}
}

func TestRunImage(t *testing.T) {
	if !isolate(t) {
		return
	}
	p := start(t, exec.Command(built("spangate-image"), "run", "-image", built("out/spangate.img")))
	login := strings.Fields(regexp.MustCompile(`ssh -i .*`).FindString(p.says("root@127.0.0.1")))
	p.says("links up 4/4")
	answerCalls(t, dialM3UA(t, overTCP, 2))
	callOverM3UA(t, dialM3UA(t, overTCP, 1))

	// The command that it printed leads to the live page.
	start(t, exec.Command("ssh", append([]string{"-N", "-F", "/dev/null", "-o", "StrictHostKeyChecking=accept-new"}, login[1:]...)...))
	eventually(t, "the page is served", func() bool { return ready("http://127.0.0.1:8900/readyz") })
	if listening := tool(t, "ss", "-Hltn4"); strings.Count(listening, "\n") != strings.Count(listening, " 127.0.0.1:") {
		t.Errorf("not all is on loopback:\n%s", listening)
	}
	p.types("poweroff\r")
	eventually(t, "it ends", func() bool { _, err := os.Stat(login[2]); return err != nil })
}
