// Command spangate-image builds the appliance from Debian's packages and spangate's own, and runs it in QEMU.
// It needs no root, no loop device and no network but the mirror. docs/appliance.md is its manual.
package main

import (
	"bytes"
	"embed"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

//go:embed files
var embedded embed.FS

func own(name string) []byte {
	content, err := embedded.ReadFile("files/" + name)
	if err != nil {
		panic(err)
	}
	return content
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("spangate-image: ")
	verbs := map[string]func(*flag.FlagSet) func() error{"build": buildFlags, "run": runFlags}
	if len(os.Args) < 2 || verbs[os.Args[1]] == nil {
		log.Print("usage: spangate-image build|run [FLAG...]; -h after either lists its flags")
		os.Exit(2)
	}
	flags := flag.NewFlagSet(os.Args[1], flag.ExitOnError)
	do := verbs[os.Args[1]](flags)
	if _ = flags.Parse(os.Args[2:]); flags.NArg() > 0 { // at a wrong flag it exits
		log.Printf("%q is not a flag", flags.Arg(0))
		os.Exit(2)
	}
	if err := errors.Join(os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin"), do()); err != nil {
		log.Fatal(err)
	}
}

// command runs with nothing of the caller's that could reach the image.
func command(name string, args ...string) *exec.Cmd {
	c := exec.Command(name, args...)
	c.Env = []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C", "TZ=UTC"}
	return c
}

// output is the standard output, or an error with the end of the standard error.
func output(c *exec.Cmd) ([]byte, error) {
	var said bytes.Buffer
	c.Stderr = &said
	out, err := c.Output()
	if err != nil {
		lines := strings.Split(strings.TrimSpace(said.String()), "\n")
		return nil, fmt.Errorf("%s: %w\n%s", filepath.Base(c.Args[0]), err, strings.Join(lines[max(len(lines)-20, 0):], "\n"))
	}
	return out, nil
}

func run(c *exec.Cmd) error {
	_, err := output(c)
	return err
}

// cached has fill make a folder, unless an earlier build has made it whole.
func cached(dir string, fill func(dir string) error) error {
	if _, err := os.Stat(dir); err == nil {
		return nil
	}
	partial := dir + ".partial"
	if err := errors.Join(os.RemoveAll(partial), os.MkdirAll(partial, 0o755)); err != nil {
		return err
	}
	if err := fill(partial); err != nil {
		return err
	}
	return os.Rename(partial, dir)
}
