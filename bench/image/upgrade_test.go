//go:build image

package image

import (
	"bytes"
	"os"
	"strings"
	"testing"
)

// release makes an upgrade out of the built one, with tar and minisign alone. The kernel's arguments are what make it a bad one.
func (g *guest) release(version, arguments, key string) []byte {
	t, dir, archive := g.t, g.t.TempDir(), g.path("release")
	tool(t, "tar", "-C", dir, "-xf", built("out/spangate.upgrade"))
	write(t, dir+"/version", version+"\n")
	write(t, dir+"/boot.cfg", strings.Replace(string(read(t, dir+"/boot.cfg")), "$arguments", "$arguments release="+version+" "+arguments, 1))
	tool(t, "tar", "-C", dir, "--format=ustar", "-cf", archive, "version", "boot.cfg", "vmlinuz", "initrd.img")
	if key == "" {
		return read(t, archive)
	}
	tool(t, "minisign", "-S", "-s", key, "-m", archive)
	return append(read(t, archive), read(t, archive+".minisig")...)
}

const upload, timers = "/tmp/spangate.upgrade", "ps | grep 'reboot -[f]' || true"

func (g *guest) upload(file []byte) {
	g.t.Helper()
	c := g.command("cat > " + upload)
	c.Stdin = bytes.NewReader(file)
	finish(g.t, c)
}

// upgrade returns when GRUB has begun the trial.
func (g *guest) upgrade(file []byte, flags string) {
	g.t.Helper()
	g.seen = len(g.String())
	c := g.command("spangate upgrade - " + flags)
	c.Stdin = bytes.NewReader(file)
	if out, _ := c.CombinedOutput(); !strings.Contains(string(out), "Restarting.") { // it may be cut off
		g.t.Fatalf("the upgrade said %s", out)
	}
	if boot := g.says("starting slot ") + g.says("\n"); !strings.Contains(boot, "spangate.trial=") || strings.Contains(boot, "FAILED") {
		g.t.Fatalf("the machine did not stop in good order and begin a trial:\n%s", boot)
	}
}

func (g *guest) isIn(slot, upgrade, detail string) {
	g.t.Helper()
	if s := g.state(); s.Slot != slot || s.Upgrade != upgrade || !strings.Contains(s.Detail, detail) || !s.Running {
		g.t.Fatalf("the state is %+v; want slot %s, %q and %q", s, slot, upgrade, detail)
	}
}

// withLines has a line of DAHDI's that is up, and one whose far end is away. That one must not count against an upgrade.
func (g *guest) withLines() {
	g.place("dahdi.conf", "dynamic=loc,1:0,24,0\ndynamic=loc,1:1,24,0\n")
	g.place("spangate.toml", "span.card = { driver = 'dahdi', number = 1, line = 't1' }\nspan.away = { driver = 'sim' }\n")
}

// On a USB stick under UEFI, with a fixed address.
func TestAGoodUpgradeSticks(t *testing.T) {
	if !isolate(t) {
		return
	}
	g := readyGuest(t)
	g.hardware = []string{"-machine", "q35", "-drive", "if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE.fd",
		"-device", "qemu-xhci", "-device", "usb-storage,drive=disk,removable=on", "-device", "e1000e,netdev=user,romfile="}
	g.place("appliance.toml", "[interface.'en*']\naddresses = ['10.0.2.15/24']\ngateway = '10.0.2.2'\n")
	g.withLines()
	g.boot()
	has(t, g.sh("ls /sys/firmware; ip route; readlink -f /sys/block/sda"), "efi", "default via 10.0.2.2 dev enp0s4 proto static", "/usb")
	g.screenShowsText()
	g.refuses("spangate upgrade --revert", "no system that has been in service")

	g.upgrade(g.release("2.0.0", "", built("builder.key")), "--patience 3m")
	g.up()
	g.refuses("spangate upgrade /dev/null", "itself on trial")
	g.says("accepted: slot a still has " + oldVersion)
	eventually(t, "the timer of the trial has ended", func() bool { return g.sh(timers) == "" })
	g.kill()
	g.boot()
	g.isIn("b", "accepted", oldVersion)
	has(t, g.sh("cat /proc/cmdline"), "release=2.0.0")

	// Going back is a trial too, which the operator may cut short.
	_ = g.command("spangate upgrade --revert --patience 1h").Run() // it may be cut off
	g.says("starting slot a spangate.trial=")
	g.up()
	g.isIn("a", "trial", "")
	has(t, g.sh(timers), "-d 3630")
	g.sh("spangate upgrade --accept")
	g.isIn("a", "accepted", "slot b still has 2.0.0")

	// A slot that cannot be loaded gives way to the spare, and a mistake on the setup partition replaces nothing.
	g.kill()
	disk, err := os.OpenFile(g.path("disk"), os.O_WRONLY, 0)
	must(t, err)
	_, err = disk.WriteAt(make([]byte, 4096), slotAAt)
	must(t, err)
	must(t, disk.Close())
	g.place("spangate.toml", "span.card = { driver = 'dadhi' }\n")
	g.boot()
	g.isIn("b", "", "")
	has(t, strings.Join(g.state().Problems, "\n"), "slot a could not be loaded", "files were not taken: spangate.toml:1: span.card.driver")
}

func TestABadUpgradeRollsBack(t *testing.T) {
	if !isolate(t) {
		return
	}
	g := readyGuest(t)
	g.withLines()
	g.powerOn()
	g.says("spans up 1/2")
	g.reachable()
	for _, bad := range []struct{ arguments, patience, seen, why string }{
		{"module_blacklist=dahdi_dynamic_loc", "75s", "spans up 0/2", "not working as before: span card"},
		{"rdinit=/bin/false", "5m", "Kernel panic", "it did not start"},
		{"systemd.unit=local-fs.target", "20s", "reboot: Restarting system", "or it hung"},
	} {
		g.upgrade(g.release("2.0.0", bad.arguments, built("builder.key")), "--patience "+bad.patience)
		g.says(bad.seen)
		g.says("spangate: starting slot a")
		g.says("spans up 1/2")
		g.reachable()
		g.isIn("a", "failed", "2.0.0 in slot b was given up: ")
		has(t, g.state().Detail, bad.why)
	}
}

func TestAnUnsignedUpgradeIsRefused(t *testing.T) {
	if !isolate(t) {
		return
	}
	g := readyGuest(t)
	tool(t, "minisign", "-G", "-W", "-p", g.path("own.pub"), "-s", g.path("own.key"))
	// The very first boot loses power as it grows the partition table, and the second does it all again.
	g.powerOn()
	g.awaitWrite(diskSize-512, "EFI PART")
	g.kill()
	g.boot()
	if s := g.state(); !s.DataKept || len(s.Problems) > 0 {
		t.Fatalf("the state is %+v", s)
	}
	g.sh("echo mistake >> /etc/spangate/spangate.toml")
	g.refuses("spangate upgrade /dev/null", "neither slot could start it again")
	g.sh("spangate init --force -c /etc/spangate/spangate.toml")
	g.upload(g.release("2.0.0", "", ""))
	g.refuses("spangate upgrade "+upload, "it is not signed")
	g.upload(g.release("2.0.0", "", g.path("own.key")))
	g.refuses("spangate upgrade "+upload, "which is not trusted here")
	g.upload(read(t, built("out/spangate.upgrade")))
	g.sh("cp " + upload + " /tmp/altered; echo altered | dd of=/tmp/altered bs=1024 seek=9000 conv=notrunc")
	g.refuses("spangate upgrade /tmp/altered", "damaged or altered")
	// The operator's keys take the place of the builder's.
	g.sh("rm /tmp/altered; echo '" + string(read(t, g.path("own.pub"))) + "' > /data/upgrade-keys/own.pub")
	g.refuses("spangate upgrade "+upload, "which is not trusted here")
	idle := func() []byte { return read(t, g.path("disk"))[slotBAt:][:slotSize] }
	if g.isIn("a", "", ""); bytes.Count(idle(), []byte{0}) != slotSize {
		t.Error("the idle slot has been written")
	}

	g.upload(g.release("2.0.0", "", g.path("own.key")))
	g.sh("spangate upgrade --no-reboot " + upload)
	if g.isIn("a", "waiting", "2.0.0 in slot b"); !bytes.HasPrefix(idle(), read(t, g.path("release"))) {
		t.Error("the idle slot does not have the upgrade")
	}

	// The power fails while that slot, which the next boot was to try, is being written again.
	g.upload(g.release("3.0.0", "", g.path("own.key")))
	g.monitor("block_set_io_throttle disk 0 0 2000000 0 0 0")
	start(t, g.command("spangate upgrade "+upload)).says("Writing 3.0.0")
	g.awaitWrite(slotBAt+512, "3.0.0")
	g.kill()
	g.boot()
	g.isIn("a", "", "")
}
