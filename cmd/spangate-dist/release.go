package main

import (
	"bytes"
	"cmp"
	"debug/buildinfo"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"time"
)

const (
	module   = "github.com/spangate/spangate"
	homepage = "https://" + module
	summary  = "signalling gateway from SS7 and ISDN lines to SIGTRAN"
	gateway  = "cmd/spangate"
	harness  = "bench/spangate-bench"
)

// release is one state of the source, and what has been built of it.
type release struct {
	root, scratch string
	given         string // the version of the command line, if any
	version       string // as `spangate version` prints it
	commit        string
	time          time.Time
	native        string          // the path of a gateway that runs here
	built         map[string]bool // by path
}

func checkVersion(v string) error {
	if v != "" && !regexp.MustCompile(`^v?[0-9][0-9A-Za-z.+~-]*$`).MatchString(v) {
		return fmt.Errorf("-version: %q is not like 1.2.0 or 1.2.0-rc1", v)
	}
	return nil
}

func newRelease(scratch, version string) (*release, error) {
	root, err := output(exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module))
	if err != nil {
		return nil, fmt.Errorf("run this in spangate's source: %w", err)
	}
	r := &release{root: string(bytes.TrimSpace(root)), scratch: scratch, given: strings.TrimPrefix(version, "v"), built: map[string]bool{}}
	if r.native, err = r.build(gateway, arch(runtime.GOARCH)); err != nil {
		return nil, err
	}
	info, err := buildinfo.ReadFile(r.native)
	if err != nil {
		return nil, err
	}
	settings := map[string]string{}
	for _, s := range info.Settings {
		settings[s.Key] = s.Value
	}
	r.version, r.commit = cmp.Or(r.given, strings.TrimPrefix(info.Main.Version, "v")), settings["vcs.revision"]
	if checkVersion(r.version) != nil {
		return nil, errors.New("the source is not a Git checkout, so give -version")
	}
	if epoch := os.Getenv("SOURCE_DATE_EPOCH"); epoch != "" {
		seconds, err := strconv.ParseInt(epoch, 10, 64)
		if err != nil {
			return nil, fmt.Errorf("SOURCE_DATE_EPOCH: %w", err)
		}
		r.time = time.Unix(seconds, 0).UTC()
	} else if r.time, err = time.Parse(time.RFC3339, settings["vcs.time"]); err != nil {
		return nil, errors.New("the source is not a Git checkout, so set SOURCE_DATE_EPOCH")
	}
	return r, nil
}

// packageVersion is a version as dpkg and rpm order it: a hyphen would begin the package's revision, and a tilde sorts before the release.
func packageVersion(v string) string {
	return strings.ReplaceAll(strings.Replace(v, "-", "~", 1), "-", ".")
}

// goCommand has the same settings whatever the caller's environment has.
func (r *release) goCommand(a arch, args ...string) *exec.Cmd {
	c := exec.Command("go", args...)
	c.Dir = r.root
	c.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+string(a), "GOAMD64=v1", "GOARM64=v8.0", "GOFLAGS=-mod=readonly", "GOWORK=off")
	return c
}

// build returns the path of a static binary.
func (r *release) build(program string, a arch) (string, error) {
	out := filepath.Join(r.scratch, string(a), path.Base(program))
	if r.built[out] {
		return out, nil
	}
	flags := "-s -w -X " + module + "/cmd/spangate/internal/version.release=" + r.given
	_, err := output(r.goCommand(a, "build", "-trimpath", "-ldflags", flags, "-o", out, "./"+program))
	r.built[out] = err == nil
	return out, err
}

func (r *release) program(program string, a arch, as string) (file, error) {
	built, err := r.build(program, a)
	if err != nil {
		return file{}, err
	}
	data, err := os.ReadFile(built)
	return file{as, 0o755, data}, err
}

// binaries are the programs by themselves, each with the licences that must go with it.
func (r *release) binaries(a arch) (all []file, err error) {
	for _, program := range []string{gateway, harness} {
		if _, err := os.Stat(filepath.Join(r.root, program, "main.go")); program == harness && errors.Is(err, fs.ErrNotExist) {
			continue
		}
		name := fmt.Sprintf("%s_%s_linux_%s", path.Base(program), packageVersion(r.version), a)
		binary, err := r.program(program, a, name)
		if err != nil {
			return nil, err
		}
		notice, err := r.copyright(program, a)
		if err != nil {
			return nil, err
		}
		all = append(all, binary, file{name + ".copyright", 0o644, notice})
	}
	return all, nil
}

func output(c *exec.Cmd) ([]byte, error) {
	var complaint bytes.Buffer
	c.Stderr = &complaint
	out, err := c.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", c, err, bytes.TrimSpace(complaint.Bytes()))
	}
	return out, nil
}
