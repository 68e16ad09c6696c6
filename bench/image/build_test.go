//go:build image

package image

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
)

// builtVariable names the folder of the build, so that the isolated children need not build again.
const builtVariable = "SPANGATE_IMAGE"

func built(name string) string { return filepath.Join(os.Getenv(builtVariable), name) }

const oldVersion = "1.0.0"

func TestMain(m *testing.M) {
	if os.Getenv(builtVariable) == "" {
		dir, err := os.MkdirTemp("", "spangate-image-")
		if err != nil {
			panic(err)
		}
		defer func() { _ = os.RemoveAll(dir) }()
		_ = os.Setenv(builtVariable, dir)
	}
	if _, err := os.Stat(built("report")); err != nil {
		if err := build(); err != nil {
			panic(err)
		}
	}
	m.Run()
}

func inputs() []string {
	return []string{"build", "-deb", built("spangate_" + oldVersion + "_amd64.deb"), "-key", built("builder.key"), "-firmware", built("firmware")}
}

func build() error {
	if err := os.MkdirAll(built("firmware"), 0o755); err != nil {
		return err
	}
	if err := os.WriteFile(built("firmware/dahdi-fw-te820.bin"), []byte("a stand-in"), 0o644); err != nil {
		return err
	}
	var out []byte
	for _, words := range [][]string{
		{"minisign", "-G", "-W", "-f", "-p", built("builder.pub"), "-s", built("builder.key")},
		{"go", "run", "./cmd/spangate-dist", "-out", built(""), "-arch", "amd64", "-format", "deb", "-version", oldVersion},
		{"go", "build", "-o", built("spangate-image"), "./cmd/spangate-image"},
		{"chmod", "-R", "a+rX", built("")}, // one test builds as nobody
		append(append([]string{built("spangate-image")}, inputs()...), "-out", built("out")),
	} {
		c := exec.Command(words[0], words[1:]...)
		c.Dir = testbed.Path("")
		var err error
		if out, err = c.CombinedOutput(); err != nil {
			return fmt.Errorf("%v: %w\n%s", words, err, out)
		}
	}
	return os.WriteFile(built("report"), out, 0o644)
}

func TestWhatABuildGives(t *testing.T) {
	size := len(read(t, built("out/spangate.img")))
	if t.Logf("the image has %d bytes", size); size >= 150e6 {
		t.Error("that is not under 150 MB")
	}
	sums := exec.Command("sha256sum", "--check", "SHA256SUMS")
	sums.Dir = built("out")
	files, err := os.ReadDir(sums.Dir)
	if must(t, err); strings.Count(finish(t, sums), ": OK") != len(files)-1 {
		t.Errorf("the checksums do not cover %v", files)
	}

	list, licences := string(read(t, built("out/packages.tsv"))), tool(t, "tar", "-tf", built("out/licences.tar"))
	has(t, list, "\nspangate\t"+oldVersion+"\t", "\nlinux-image-", "\ndahdi-source\t", "\ngrub-pc-bin\t", "\nlibssl3\t", "\nfirmware-bnx2\t", "Apache-2.0", "GPL-2")
	for _, line := range strings.Split(strings.TrimSpace(list), "\n")[1:] {
		has(t, licences, "usr/share/doc/"+strings.Fields(line)[0]+"/copyright\n")
	}

	report := string(read(t, built("report")))
	if has(t, report, "dahdi-fw-te435.bin", "FIRMWARE=FOLDER"); strings.Contains(report, "dahdi-fw-te820.bin") {
		t.Errorf("firmware that was given is said to be missing:\n%s", report)
	}

	// minisign itself agrees with the signature.
	upgrade, archive := read(t, built("out/spangate.upgrade")), filepath.Join(t.TempDir(), "archive")
	end := bytes.LastIndex(upgrade, []byte("untrusted comment:"))
	write(t, archive, string(upgrade[:end]))
	write(t, archive+".minisig", string(upgrade[end:]))
	has(t, tool(t, "minisign", "-V", "-H", "-p", built("builder.pub"), "-m", archive), "spangate "+oldVersion)
}

// The second build shares only the downloads. It has no network and no root, and another folder, umask and time zone.
func TestTheSameInputsGiveTheSameBytes(t *testing.T) {
	if !isolate(t) {
		return
	}
	const nobody = 65534
	cache, err := os.UserCacheDir()
	must(t, err)
	dir, err := os.MkdirTemp("", "spangate-again-")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	tool(t, "cp", "-a", filepath.Join(cache, "spangate-image/apt"), dir)
	c := exec.Command("sh", append([]string{"-c", `umask 077; exec nice "$@"`, "sh", built("spangate-image")},
		append(inputs(), "-offline", "-jobs", "1", "-downloads", dir+"/apt", "-cache", dir+"/cache", "-out", dir+"/out")...)...)
	c.Dir, c.Env = dir, []string{"PATH=/usr/bin:/bin", "TZ=Asia/Tokyo"}
	if os.Geteuid() == 0 {
		tool(t, "chown", "-R", fmt.Sprint(nobody), dir)
		c.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	has(t, finish(t, c), "compiling DAHDI")
	if first, second := read(t, built("out/SHA256SUMS")), read(t, dir+"/out/SHA256SUMS"); !bytes.Equal(first, second) {
		t.Errorf("the builds differ:\n%s\n%s", first, second)
	}
}
