package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
)

// watcher is `status --watch` on a pseudo-terminal.
type watcher struct {
	*process
	keyboard, line *os.File
	modes          unix.Termios // before it began
}

func watchOnTerminal(t *testing.T, g *gateway, environment ...string) *watcher {
	t.Helper()
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	must(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN)
	must(t, err)
	line, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)

	c := exec.Command(spangate(), "status", "--watch", "--interval", "100ms", "--run-dir", g.dir)
	c.Stdin, c.Stdout, c.Stderr, c.Env = line, line, line, append([]string{"TERM=xterm"}, environment...)
	c.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	w := &watcher{process: &process{t: t, cmd: c, ended: make(chan struct{})}, keyboard: keyboard, line: line}
	w.modes = w.currentModes()
	w.resize(120, 40)
	must(t, c.Start())
	go func() { _, _ = io.Copy(&w.stdout, keyboard) }()
	go func() {
		_ = c.Wait()
		close(w.ended)
	}()
	t.Cleanup(func() {
		_ = c.Process.Kill()
		<-w.ended
		_, _ = line.Close(), keyboard.Close()
		if t.Failed() {
			t.Logf("the screen:\n%s", strings.Join(w.screen(), "\n"))
		}
	})
	return w
}

func (w *watcher) currentModes() unix.Termios {
	modes, err := unix.IoctlGetTermios(int(w.line.Fd()), unix.TCGETS)
	must(w.t, err)
	return *modes
}

func (w *watcher) resize(columns, rows uint16) {
	must(w.t, unix.IoctlSetWinsize(int(w.keyboard.Fd()), unix.TIOCSWINSZ, &unix.Winsize{Col: columns, Row: rows}))
}

func (w *watcher) types(keys string) {
	_, err := w.keyboard.WriteString(keys)
	must(w.t, err)
}

var colours = regexp.MustCompile(`\x1b\[[\d;]*m`)

// screen plays what was written since the screen was last cleared.
func (w *watcher) screen() (lines []string) {
	written := colours.ReplaceAllString(strings.ReplaceAll(w.stdout.String(), "\r", ""), "")
	for _, frame := range strings.Split(written[max(strings.LastIndex(written, "\x1b[2J"), 0):], "\x1b[H")[1:] {
		for row, text := range strings.Split(frame, "\n") {
			if row == len(lines) {
				lines = append(lines, "")
			}
			if text, replaced := strings.CutPrefix(text, "\x1b[K"); replaced {
				lines[row] = text
			}
		}
	}
	return lines
}

func (w *watcher) shows(pattern string) {
	w.t.Helper()
	wanted := regexp.MustCompile("(?s)" + pattern)
	eventually(w.t, "the screen shows "+pattern, func() bool { return wanted.MatchString(strings.Join(w.screen(), "\n")) })
}

func (w *watcher) untilRestored() {
	w.t.Helper()
	eventually(w.t, "the terminal is as it was", func() bool {
		return strings.HasSuffix(w.stdout.String(), "\x1b[?7h\x1b[?25h\x1b[?1049l") && w.currentModes() == w.modes
	})
}

func onlyText(t *testing.T, what, text string) {
	t.Helper()
	if strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Errorf("%s wrote a control character: %q", what, text)
	}
}

func TestWatchingOnATerminal(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m2ua.toml"))
	awkwardASP(t)
	w := watchOnTerminal(t, g, "LANG=C.UTF-8")
	w.resize(200, 40)
	w.shows(`not in service.*ALARMS +\d+ raised.*DIAGNOSIS.* saw .* do .*SPANS.*lab +✕.*pstn-0 ✕ down +→ AS softswitch ● active +→ ASP mgc-a ● active .*` +
		regexp.QuoteMeta(spelledInfo) + `.*LINKS.*q quit`)
	if onlyText(t, "it", strings.Join(w.screen(), "\n")); !colours.MatchString(w.stdout.String()) {
		t.Error("it has no colour")
	}
	w.resize(40, 14)
	w.shows(`^([^\n]{0,40}\n){13}q quit[^\n]{0,34}$`)
	w.types("\t\t\t")
	w.shows(`messages[^\n]*\n\nSPANS`)

	w.types("\x1a") // Ctrl-Z
	w.untilRestored()
	eventually(t, "it has stopped", func() bool {
		stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", w.cmd.Process.Pid))
		return strings.Contains(string(stat), ") T ")
	})
	must(t, w.cmd.Process.Signal(syscall.SIGCONT))
	eventually(t, "it has the terminal again", func() bool { return w.currentModes() != w.modes })

	g.stop()
	w.shows("No answer")
	runGatewayFile(t, g.dir+"/spangate.toml")
	w.shows(`^spangate +✕ \d+ not in service`)
	w.types("q")
	if w.untilRestored(); w.wait() != 0 {
		t.Error("q is a failure")
	}
}

func TestWatchingHonoursNoColorAndRestoresTheTerminalAtASignal(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m2ua.toml"))
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT} {
		w := watchOnTerminal(t, g, "NO_COLOR=1", "LANG=C")
		w.shows(`^[[:ascii:]]*pstn-0 X down +-> AS[[:ascii:]]*$`)
		must(t, w.cmd.Process.Signal(signal))
		if w.untilRestored(); w.wait() != 0 || colours.MatchString(w.stdout.String()) {
			t.Errorf("%v: it failed, or has colour", signal)
		}
	}
}

func TestNoCommandPassesOnAPeersControls(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m2ua.toml"))
	awkwardASP(t)
	g.until("the Info String is whole in JSON", func(s manage.Status) bool { return s.ASPs[0].Info == awkwardInfo })
	for words, hasInfo := range map[string]bool{
		"status": false, "asp list": false, "status --json": true, "asp list --json": true, "asp show mgc-a": true, "asp show mgc-a --json": true,
	} {
		said := g.command(0, words)
		if onlyText(t, words, said); strings.Contains(said, spelledInfo) != hasInfo {
			t.Errorf("%s said %q", words, said)
		}
	}

	// Off a terminal, watching writes one whole view after another, or one status a line.
	for flag, each := range map[string]string{"--watch": "\nPATHS\n", "--json": "}\n"} {
		p := start(t, spangate(), "status", "--watch", flag, "--interval", "100ms", "--run-dir", g.dir)
		eventually(t, "it has written twice", func() bool { return strings.Count(p.stdout.String(), each) >= 2 })
		p.says(spelledInfo)
		status := p.stop()
		first, _, _ := strings.Cut(p.stdout.String(), "\n")
		if onlyText(t, flag, p.stdout.String()); status != 0 || json.Valid([]byte(first)) != (flag == "--json") {
			t.Errorf("%s: exit status %d, after %q", flag, status, first)
		}
	}
	g.command(2, "status --interval 1s")
	g.command(2, "status --watch --interval 0s")
	g.stop()
	g.command(1, "status --watch")
}
