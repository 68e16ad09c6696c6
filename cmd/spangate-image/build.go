package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"aead.dev/minisign"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/spangate/spangate/cmd/internal/slot"
)

// kernelArguments are those of every boot.
const kernelArguments = "console=tty0 console=ttyS0,115200 quiet gpt panic=5 oops=panic irqaffinity=0 transparent_hugepage=madvise " +
	"firmware_class.path=/data/firmware dahdi.auto_assign_spans=1 systemd.crash_action=reboot"

// builder has the inputs of a build, and then what has been made of them.
type builder struct {
	deb, out, cache, downloads       string
	mirror, securityMirror, firmware string
	offline                          bool
	jobs                             int
	key                              *minisign.PrivateKey
	trusted                          []minisign.PublicKey

	scratch  string
	packages map[string]*pkg
	kernel   string    // its release, as uname gives it
	made     time.Time // that of spangate's package, so that the clock is no input
	missing  []lack
}

func buildFlags(f *flag.FlagSet) func() error {
	b := new(builder)
	cache, _ := os.UserCacheDir() // without one it is beside the caller
	f.StringVar(&b.deb, "deb", "", "spangate's package for amd64, from spangate-dist")
	f.StringVar(&b.out, "out", ".build/image", "the folder to write to")
	f.StringVar(&b.cache, "cache", filepath.Join(cache, "spangate-image"), "the folder for unpacked packages and built modules")
	f.StringVar(&b.downloads, "downloads", filepath.Join(cache, "spangate-image", "apt"), "the folder for Debian's lists and packages")
	f.StringVar(&b.mirror, "mirror", "http://deb.debian.org/debian", "Debian's archive")
	f.StringVar(&b.securityMirror, "security-mirror", "http://deb.debian.org/debian-security", "Debian's security archive")
	f.BoolVar(&b.offline, "offline", false, "use the lists and packages that have been downloaded")
	f.StringVar(&b.firmware, "firmware", "", "a folder of more firmware to include")
	f.IntVar(&b.jobs, "jobs", runtime.NumCPU(), "how many CPUs to use")
	f.Func("key", "a minisign secret key: it signs the upgrade, and the image trusts it", b.readKey)
	f.Func("trust", "a minisign public key that the image trusts; may be repeated", func(path string) error {
		key, err := minisign.PublicKeyFromFile(path)
		b.trusted = append(b.trusted, key)
		return err
	})
	return b.build
}

func (b *builder) readKey(path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	b.key = new(minisign.PrivateKey)
	if !minisign.IsEncrypted(text) {
		err = b.key.UnmarshalText(text)
	} else if password, given := os.LookupEnv("MINISIGN_PASSWORD"); given || !term.IsTerminal(0) {
		*b.key, err = minisign.DecryptKey(password, text)
	} else {
		fmt.Fprintf(os.Stderr, "The password of %s: ", path)
		typed, _ := term.ReadPassword(0) // then it is wrong
		fmt.Fprintln(os.Stderr)
		*b.key, err = minisign.DecryptKey(string(typed), text)
	}
	b.trusted = append(b.trusted, b.key.Public().(minisign.PublicKey))
	return err
}

// prepare makes the folders, and waits for any other build that uses the cache.
func (b *builder) prepare() (lock *os.File, err error) {
	if b.deb == "" {
		return nil, errors.New("name spangate's package with -deb; 'make image' does")
	}
	if runtime.GOOS != "linux" || runtime.GOARCH != "amd64" {
		return nil, errors.New("the image is built on Debian 12 for amd64, whose compiler its kernel's modules need")
	}
	for _, dir := range []*string{&b.out, &b.cache, &b.downloads} {
		if *dir, err = filepath.Abs(*dir); err == nil {
			err = os.MkdirAll(*dir, 0o755)
		}
		if err != nil {
			return nil, err
		}
	}
	if strings.ContainsAny(b.cache, " :") {
		return nil, fmt.Errorf("the kernel's makefiles cannot work in %q; name another folder with -cache", b.cache)
	}
	if lock, err = os.Open(b.cache); err != nil {
		return nil, err
	}
	b.scratch = filepath.Join(b.cache, "scratch")
	return lock, errors.Join(unix.Flock(int(lock.Fd()), unix.LOCK_EX), os.RemoveAll(b.scratch), os.Mkdir(b.scratch, 0o755))
}

func (b *builder) build() error {
	lock, err := b.prepare()
	if err != nil {
		return err
	}
	defer func() { _ = errors.Join(os.RemoveAll(b.scratch), lock.Close()) }()
	if err := b.fetch(); err != nil {
		return err
	}
	root, err := b.rootTree()
	if err != nil {
		return err
	}
	system := slot.System{Version: b.packages["spangate"].version, Script: []byte("if linux ($slot)/vmlinuz " + kernelArguments +
		" $arguments; then\n\tif initrd ($slot)/initrd.img; then boot; fi\nfi\n")}
	if system.Kernel, err = os.ReadFile(b.linux().path("boot/vmlinuz-" + b.kernel)); err != nil {
		return err
	}
	if system.Initramfs, err = b.initramfs(root); err != nil {
		return err
	}
	archive, err := system.Archive(b.made)
	if err != nil {
		return err
	}
	disk, err := b.disk(archive)
	if err != nil {
		return err
	}
	upgrade := archive
	if b.key != nil {
		upgrade = slot.Sign(archive, system.Version, *b.key)
	}
	licences, err := root.under("usr/share/doc/", "usr/share/common-licenses/").archive(b.made)
	if err != nil {
		return err
	}
	if err := b.publish([]product{
		{"spangate.img", disk}, {"spangate.upgrade", upgrade}, {"vmlinuz", system.Kernel}, {"initrd.img", system.Initramfs},
		{"cmdline", []byte(kernelArguments + " isolcpus=managed_irq,domain,,N rcu_nocbs=N\n")},
		{"packages.tsv", root[packageList].content}, {"licences.tar", licences}, {"firmware.txt", []byte(b.firmwareReport(true))},
	}); err != nil {
		return err
	}
	fmt.Print(b.firmwareReport(false))
	if b.key == nil {
		fmt.Println("spangate.upgrade is not signed, so no appliance will take it. 'make image KEY=FILE' signs it with a minisign key.")
	}
	fmt.Printf("%s: spangate %s on Linux %s, %.1f MB. The system fills %.1f MB of its slot's %.1f.\n", filepath.Join(b.out, "spangate.img"),
		system.Version, b.kernel, float64(len(disk))/1e6, float64(len(archive))/1e6, slot.Size/1e6)
	return nil
}

type product struct {
	name    string
	content []byte
}

// publish writes the checksums last, so that they are there only if the rest is.
func (b *builder) publish(products []product) error {
	log.Print("writing ", b.out)
	sumsPath := filepath.Join(b.out, "SHA256SUMS")
	_ = os.Remove(sumsPath)
	var sums []byte
	for _, p := range products {
		if err := os.WriteFile(filepath.Join(b.out, p.name), p.content, 0o644); err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(p.content), p.name)
	}
	return os.WriteFile(sumsPath, sums, 0o644)
}
