package watch

import (
	"cmp"
	"os"
	"strings"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// The alternate screen, no cursor, and no wrapping, in case the terminal thinks a character wider than we do.
const (
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"
)

// terminal is the screen, while the view has it.
type terminal struct {
	in, out *os.File
	modes   *unix.Termios // as they were, or nil if they are not changed
	shown   []string
}

func isScreen(f *os.File) bool { return term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" }

func glyphsOfLocale() *glyphs {
	locale := strings.ToLower(cmp.Or(os.Getenv("LC_ALL"), os.Getenv("LC_CTYPE"), os.Getenv("LANG")))
	if strings.Contains(locale, "utf-8") || strings.Contains(locale, "utf8") {
		return &unicodeGlyphs
	}
	return &asciiGlyphs
}

// enter leaves the keys that send signals as they are. With no keyboard, those are the way to end it.
func (t *terminal) enter() {
	if modes, err := unix.IoctlGetTermios(int(t.in.Fd()), unix.TCGETS); err == nil {
		t.modes = cmp.Or(t.modes, new(*modes))
		modes.Lflag &^= unix.ECHO | unix.ICANON
		modes.Cc[unix.VMIN], modes.Cc[unix.VTIME] = 1, 0
		_ = unix.IoctlSetTermios(int(t.in.Fd()), unix.TCSETS, modes) // if not, keys need Enter
	}
	t.shown = nil
	_, _ = t.out.WriteString(enterScreen) // the next draw reports a failure
}

// leave can do nothing for a terminal that has gone.
func (t *terminal) leave() {
	_, _ = t.out.WriteString(leaveScreen)
	if t.modes != nil {
		_ = unix.IoctlSetTermios(int(t.in.Fd()), unix.TCSETS, t.modes)
		t.modes = nil
	}
}

func (t *terminal) size() (width, height int) {
	width, height, _ = term.GetSize(int(t.out.Fd())) // a serial line has none
	return cmp.Or(max(width, 0), 80), cmp.Or(max(height, 0), 24)
}

// draw writes the lines that have changed, which spares a slow connection and the operator's selection.
func (t *terminal) draw(lines []string) error {
	var b strings.Builder
	if len(lines) != len(t.shown) {
		b.WriteString("\x1b[2J")
		t.shown = make([]string, len(lines))
	}
	b.WriteString("\x1b[H")
	for i, l := range lines {
		if i > 0 {
			b.WriteString("\r\n")
		}
		if l != t.shown[i] {
			b.WriteString("\x1b[K" + l)
		}
	}
	t.shown = lines
	_, err := t.out.WriteString(b.String())
	return err
}

// keys gives what is typed. Its goroutine ends with the process, as a read of a terminal cannot be interrupted.
func (t *terminal) keys() <-chan string {
	typed := make(chan string)
	go func() {
		for buffer := make([]byte, 256); ; {
			n, err := t.in.Read(buffer)
			if err != nil {
				return
			}
			typed <- string(buffer[:n])
		}
	}()
	return typed
}
