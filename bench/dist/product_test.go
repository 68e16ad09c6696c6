//go:build dist

package dist

import (
	"debug/elf"
	"os"
	"path/filepath"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
)

func TestTheSameSourceGivesTheSameBytes(t *testing.T) {
	want, again := sh(t, first(t), "sha256sum --quiet -c SHA256SUMS; cat SHA256SUMS"), t.TempDir()
	got := sh(t, clone(t), "umask 077; TZ=Asia/Tokyo GOAMD64=v3 make dist DIST=%s VERSION=1.0.0 >/dev/null; cat %[1]s/SHA256SUMS", again)
	if got != want {
		t.Errorf("one build gave\n%s\nand another\n%s", want, got)
	}
	t.Log(sh(t, again, "du -k *"))
}

func TestTheBinariesAreStatic(t *testing.T) {
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		f, err := elf.Open(filepath.Join(first(t), "spangate_1.0.0_linux_"+arch))
		must(t, err)
		if f.Machine != machine || f.Section(".interp") != nil || f.Section(".dynamic") != nil {
			t.Errorf("that of %s is for %v, or not static", arch, f.Machine)
		}
		must(t, f.Close())
	}
}

func TestThePackagesAreWellFormed(t *testing.T) {
	dir := first(t)
	contains(t, sh(t, dir, "rpm -K *.rpm; rpm -qp *.rpm; rpm -qpL *.rpm"), "x86_64.rpm: digests OK", "aarch64.rpm: digests OK",
		"spangate-1.0.0-1.aarch64", "/usr/share/doc/spangate/copyright")
	contains(t, sh(t, dir, "dpkg-deb -f *arm64.deb Architecture"), "arm64")
	t.Log(sh(t, dir, "lintian --allow-root --fail-on error,warning *amd64.deb"))
}

func TestTheImage(t *testing.T) {
	image, dir := filepath.Join(first(t), "spangate_1.0.0_oci.tar"), t.TempDir()
	for _, arch := range []string{"arm64", "amd64"} {
		contains(t, sh(t, dir, `skopeo --override-arch %s copy -q oci-archive:%s:1.0.0 oci:layout:%[1]s
			umoci unpack --image layout:%[1]s %[1]s
			cmp %[1]s/rootfs/usr/bin/spangate %[3]s/spangate_1.0.0_linux_%[1]s
			skopeo inspect --config oci:layout:%[1]s`, arch, image, first(t)), `"architecture": "`+arch, `"User": "65532:65532"`, commit)
	}
	// runc works inside a machine, whose cgroups are the test's own.
	once(t, "oci", func(to string) {
		sh(t, dir, `mkdir %s; sed -i 's/"terminal": true/"terminal": false/' amd64/config.json; cp -a amd64 %[1]s/bundle; cp %s %[1]s`, to, testbed.Tool(t, "runc"))
	})
	m := boot(t)
	m.run("cp -a /mnt/oci/bundle /root; /mnt/oci/runc run -d -b /root/bundle gateway </dev/null >/root/log 2>&1 || { cat /root/log; exit 1; }")
	const inside = "/mnt/oci/runc exec gateway spangate "
	m.until(inside+"status | grep version", "version 1.0.0")
	contains(t, m.run(inside+"span add spare driver=sim"), "saved to /etc/spangate/spangate.toml", "rollback 1")
	contains(t, m.run(inside+"rollback --list"), "spangate (uid 65532)")
	t.Log(m.run(inside + "demo --duration 1s --run-dir /tmp/demo"))
	m.run("/mnt/oci/runc kill gateway TERM")
	m.until("grep -c 'gateway stopping' /root/log", "1")
}

func TestGoInstallNeedsNoClone(t *testing.T) {
	source := clone(t)
	// That is Go's default, whatever the developer has set.
	once(t, "installed", func(dir string) { sh(t, source, "GOFLAGS=-buildvcs=auto GOBIN=%s go install ./cmd/spangate", dir) })
	must(t, os.RemoveAll(source))
	m := startMachine(t, "sleep", "infinity")
	contains(t, m.run("/mnt/installed/spangate version --json"), `"commit": "`+commit, `"modified": false`)
	t.Log(m.run("ip link set lo up; /mnt/installed/spangate version; " + asNobody + "/mnt/installed/spangate demo --duration 1s"))
}

func TestARM64(t *testing.T) {
	t.Log(sh(t, testbed.Path(""), "CGO_ENABLED=0 GOARCH=arm64 go test -count=1 -short -exec qemu-aarch64 ./hdlc ./dataplane/port"))
	contains(t, sh(t, first(t), "qemu-aarch64 spangate_1.0.0_linux_arm64 version"), "spangate 1.0.0", "arm64")
	// The gateway itself cannot run so, since its children would need the host to know the format.
	const both = "%[1]s spangate_1.0.0_linux_%[2]s check --json -c %[3]s/docs/examples/gtt.toml"
	if arm, amd := sh(t, first(t), both, "qemu-aarch64 ", "arm64", testbed.Path("")), sh(t, first(t), "./"+both[6:], "", "amd64", testbed.Path("")); arm != amd {
		t.Errorf("arm64 gave\n%s\nand amd64\n%s", arm, amd)
	}
}
