//go:build dist

package dist

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/testbed"
)

// share holds what the tests build. The machines have it at /mnt.
var share, commit string

func TestMain(m *testing.M) {
	head, err := exec.Command("git", "rev-parse", "HEAD").Output()
	if commit = strings.TrimSpace(string(head)); err == nil {
		share, err = os.MkdirTemp("", "spangate-dist-test-")
	}
	if err == nil {
		defer func() { _ = os.RemoveAll(share) }()
		err = os.Chmod(share, 0o755)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func succeed(t *testing.T, c *exec.Cmd) string {
	t.Helper()
	out, err := c.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", c, err, out)
	}
	return strings.TrimSpace(string(out))
}

// sh runs a script on the host, in a folder.
func sh(t *testing.T, dir, format string, args ...any) string {
	t.Helper()
	c := exec.Command("sh", "-ec", fmt.Sprintf(format, args...))
	c.Dir = dir
	return succeed(t, c)
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it never happened that ", what)
		}
	}
}

func clone(t *testing.T) string {
	dir := t.TempDir()
	sh(t, dir, "git clone -q --no-checkout '%s' . && git checkout -q %s", testbed.Path(""), commit)
	return dir
}

// once fills a folder of share, unless an earlier test has.
func once(t *testing.T, name string, fill func(dir string)) string {
	dir := filepath.Join(share, name)
	if _, err := os.Stat(dir); err != nil {
		fill(dir + ".new")
		must(t, os.Rename(dir+".new", dir))
	}
	return dir
}

// first is the whole of release 1.0.0.
func first(t *testing.T) string {
	return once(t, "1.0.0", func(dir string) { sh(t, clone(t), "make dist DIST=%s VERSION=1.0.0", dir) })
}

// later builds the packages of 1.1.0, and of 2.0.0, whose shared memory the others cannot use.
func later(t *testing.T) {
	const build = "go run ./cmd/spangate-dist -arch amd64 -format deb,rpm -out %s -version %s"
	once(t, "1.1.0", func(dir string) { sh(t, clone(t), build, dir, "1.1.0") })
	once(t, "2.0.0", func(dir string) {
		sh(t, clone(t), `sed -Ei '/^(const|var) signature/s/[0-9a-f]([^0-9a-f]*)$/f\1/' dataplane/port/port.go; git diff --quiet && exit 1; `+build, dir, "2.0.0")
	})
}

// softswitch builds testdata/softswitch as a module of its own.
func softswitch(t *testing.T) {
	once(t, "asp", func(dir string) {
		sh(t, t.TempDir(), `cp %[1]s/bench/dist/testdata/softswitch/main.go %[1]s/go.sum .
			go mod init example.com/softswitch
			go mod edit -require github.com/spangate/spangate@v0.0.0 -replace github.com/spangate/spangate=%[1]s
			CGO_ENABLED=0 go build -mod=mod -trimpath -o %[2]s/softswitch .
			cp %[1]s/bench/dist/testdata/*.toml %[2]s`, clone(t), dir)
	})
}
