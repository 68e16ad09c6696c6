package main

// part is what the image takes of a package: paths and patterns, as they are once /usr is merged.
// The libraries that its programs need come by themselves.
type part struct{ pkg, take string }

var parts = []part{
	{"base-files", "usr/share/common-licenses"},
	{"libc6", "usr/lib64"},
	{"libc-bin", "usr/lib/locale/C.utf8"},
	{"libgcc-s1", "usr/lib/x86_64-linux-gnu/libgcc_s.so.1"}, // the C library opens it by name
	{"netbase", "etc/protocols etc/services"},
	{"ncurses-base", "usr/lib/terminfo"},

	{"systemd", "usr/bin/systemctl usr/bin/journalctl usr/lib/systemd/systemd usr/lib/systemd/systemd-journald usr/lib/systemd/systemd-networkd " +
		"usr/lib/systemd/systemd-shutdown usr/lib/systemd/systemd-sysctl usr/lib/systemd/system/*.target usr/lib/systemd/system/*.slice " +
		"usr/lib/systemd/system/systemd-journal* usr/lib/systemd/system/systemd-networkd.s* usr/lib/systemd/system/systemd-sysctl.service " +
		"usr/lib/systemd/system/systemd-reboot.service usr/lib/systemd/system/systemd-poweroff.service usr/lib/systemd/system/systemd-halt.service " +
		"usr/lib/udev/rules.d/99-systemd.rules"},
	{"systemd-timesyncd", "usr/lib/systemd/systemd-timesyncd usr/lib/systemd/system/systemd-timesyncd.service"},
	// With no rules for disks, udev does not read a partition table again while the first boot changes it.
	{"udev", "usr/bin/udevadm usr/lib/systemd/systemd-udevd usr/lib/systemd/system/systemd-udev* usr/lib/systemd/network/99-default.link " +
		"usr/lib/udev/rules.d/50-udev-default.rules usr/lib/udev/rules.d/75-net-description.rules usr/lib/udev/rules.d/80-drivers.rules " +
		"usr/lib/udev/rules.d/80-net-setup-link.rules"},
	{"kmod", "usr/bin usr/sbin"},
	{"mount", "usr/bin/mount usr/bin/umount"},
	{"util-linux", "usr/sbin/blkid usr/bin/lsblk usr/bin/dmesg usr/bin/lscpu usr/bin/taskset"},
	{"fdisk", "usr/sbin/sfdisk"},
	{"e2fsprogs", "usr/sbin/e2fsck usr/sbin/mke2fs usr/sbin/resize2fs etc/mke2fs.conf"},
	{"openssh-server", "usr/sbin/sshd"},
	{"openssh-client", "usr/bin/ssh-keygen usr/bin/scp"},
	{"nftables", "usr/sbin/nft"},
	{"dahdi", "usr/sbin/dahdi_cfg usr/sbin/dahdi_scan usr/sbin/dahdi_maint usr/sbin/dahdi_test"},

	{"busybox-static", "usr/bin/busybox"},
	{"bash", "usr/bin/bash"},
	{"bash-completion", "usr/share/bash-completion/bash_completion"},
	{"less", "usr/bin/less"},
	{"nano", "usr/bin/nano"},
	{"iproute2", "usr/bin/ip usr/bin/ss etc/iproute2"},
	{"ethtool", "usr/sbin/ethtool"},
	{"tcpdump", "usr/bin/tcpdump"},
}

// ownPart is what it takes of spangate's package.
var ownPart = part{"spangate", "usr/bin usr/lib/systemd usr/lib/udev usr/share/bash-completion usr/share/doc/spangate/examples usr/share/doc/spangate/*.md"}

// applets are the commands that BusyBox stands in for.
const applets = "arping awk base64 basename blockdev cat chgrp chmod chown clear cmp cp cut date dd df diff dirname du echo env false find free grep gunzip gzip " +
	"head hexdump hostname hwclock id kill ln logger ls mkdir mktemp mv pidof ping printf ps readlink reset rm rmdir sed seq sh sha256sum sleep sort stat " +
	"stty sync tail tar tee test timeout top touch tr traceroute true uname uniq uptime vi watch wc which xargs"

// enabled lists the units that each target wants. Nothing else starts.
var enabled = map[string]string{
	"sysinit.target": "systemd-journald.service systemd-journal-flush.service systemd-sysctl.service systemd-udevd.service " +
		"systemd-udev-trigger.service systemd-timesyncd.service spangate-setup.service",
	"sockets.target": "systemd-journald.socket systemd-journald-dev-log.socket systemd-udevd-control.socket systemd-udevd-kernel.socket",
	"multi-user.target": "systemd-networkd.service ssh.service spangate.service spangate-watch.service spangate-trial.service " +
		"spangate-console@tty1.service",
}

// modules are the kernel's, by their paths under kernel/ without .ko. What they depend on comes by itself.
const modules = "net/sctp net/8021q net/ipv4/inet_diag net/ipv4/tcp_diag net/ipv4/udp_diag net/packet " +
	"net/netfilter/nf_tables net/netfilter/nft_ct net/netfilter/nft_limit net/netfilter/nft_log net/netfilter/nf_log_syslog " +
	"net/netfilter/nft_reject_inet net/ipv4/netfilter/nft_reject_ipv4 net/ipv6/netfilter/nft_reject_ipv6 " +
	"fs/autofs fs/ext4 fs/fat/vfat fs/nls/nls_cp437 fs/nls/nls_ascii fs/nls/nls_utf8 crypto/crc32c_generic arch/x86/crypto/crc32c-intel " +

	// Networks.
	"drivers/net/bonding drivers/net/virtio_net drivers/net/vmxnet3 drivers/net/hyperv drivers/net/xen-netfront " +
	"drivers/net/ethernet/intel drivers/net/ethernet/broadcom drivers/net/ethernet/realtek drivers/net/ethernet/mellanox/mlx[45] " +
	"drivers/net/ethernet/emulex drivers/net/ethernet/aquantia drivers/net/ethernet/amd/xgbe drivers/net/ethernet/marvell/sky2 " +
	"drivers/net/ethernet/cisco drivers/net/ethernet/amazon drivers/net/usb/r8152 drivers/net/usb/ax88179_178a drivers/net/usb/asix " +
	"drivers/net/phy/realtek drivers/net/phy/broadcom drivers/net/phy/marvell " +

	// Disks.
	"drivers/ata/ahci drivers/ata/ata_piix drivers/ata/ata_generic drivers/nvme/host/nvme drivers/pci/controller/vmd drivers/block/virtio_blk " +
	"drivers/block/xen-blkfront drivers/scsi/sd_mod drivers/scsi/virtio_scsi drivers/scsi/vmw_pvscsi drivers/scsi/hv_storvsc drivers/scsi/megaraid/megaraid_sas " +
	"drivers/scsi/mpt3sas drivers/scsi/mpi3mr drivers/scsi/hpsa drivers/scsi/smartpqi drivers/scsi/aacraid drivers/message/fusion/mptsas " +
	"drivers/message/fusion/mptspi drivers/mmc/core/mmc_block drivers/mmc/host/sdhci-pci drivers/mmc/host/sdhci-acpi " +
	"drivers/usb/host/[eox]hci-pci drivers/usb/host/uhci-hcd drivers/usb/storage/usb-storage drivers/usb/storage/uas " +

	// The rest of a server.
	"drivers/virtio/virtio_pci drivers/char/hw_random/virtio-rng drivers/hid/usbhid/usbhid drivers/hid/hid-generic drivers/input/serio/hyperv-keyboard " +
	"drivers/watchdog/iTCO_wdt drivers/watchdog/wdat_wdt drivers/watchdog/sp5100_tco drivers/watchdog/hpwdt drivers/watchdog/i6300esb " +
	"drivers/watchdog/softdog drivers/mfd/lpc_ich drivers/i2c/busses/i2c-i801 drivers/cpufreq/acpi-cpufreq"

// earlyModules mount the system.
var earlyModules = []string{"loop", "squashfs"}

// firmwarePackages are searched for what the modules ask for.
var firmwarePackages = []string{"firmware-bnx2", "firmware-bnx2x", "firmware-realtek", "firmware-misc-nonfree"}

// cards are DAHDI's drivers for E1 and T1 cards, by module.
var cards = map[string]string{
	"wct4xxp":  "TE205, TE207, TE210, TE212, TE220, TE405, TE407, TE410, TE412, TE420, TE820, and their clones",
	"wcte43x":  "TE235, TE236, TE435, TE436",
	"wcte13xp": "TE131, TE132, TE133, TE134",
	"wcte12xp": "TE120, TE121, TE122",
	"wcte11xp": "TE110",
	"wct1xxp":  "T100, E100",
	"tor2":     "Tormenta 2, T400, E400",
}
