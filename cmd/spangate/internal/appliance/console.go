package appliance

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/term"
)

// console is the screen, or a serial port. It has no login, so the settings say how much it offers.
type console struct {
	*term.Terminal
	// busy is held while a command has the terminal.
	busy  sync.Mutex
	shown string
}

// allowed is the least if the settings could not be applied.
func allowed() access {
	switch a := access(text(accessFile)); {
	case a == accessAuto && sshKeys() == 0:
		return accessShell
	case a == accessAuto:
		return accessCLI
	case a == accessShell || a == accessCLI:
		return a
	}
	return accessStatus
}

// Console shows the state whenever it changes, and carries out commands.
func Console() error {
	signal.Notify(make(chan os.Signal, 1), syscall.SIGINT, syscall.SIGQUIT) // they are for the command
	signal.Ignore(syscall.SIGTSTP, syscall.SIGTTOU)
	cooked, err := term.GetState(0)
	if err != nil {
		return during("the console needs a terminal", err)
	}
	c := &console{Terminal: term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{interruptible{os.Stdin}, os.Stdout}, "spangate> ")}
	c.busy.Lock()
	go func() {
		for ; ; time.Sleep(time.Second) {
			c.busy.Lock()
			c.showNews()
			c.busy.Unlock()
		}
	}()
	for {
		if _, err := term.MakeRaw(0); err != nil {
			return err
		}
		c.showNews()
		c.busy.Unlock()
		line, err := c.ReadLine()
		c.busy.Lock()
		if err = errors.Join(err, term.Restore(0, cooked)); err != nil && !errors.Is(err, term.ErrPasteIndicator) {
			return err
		}
		if err := c.obey(line); err != nil {
			if _, said := errors.AsType[*exec.ExitError](err); !said {
				fmt.Println(err)
			}
		}
	}
}

// interruptible makes Ctrl-C and Ctrl-D clear the line, where they would end the console.
type interruptible struct{ io.Reader }

func (r interruptible) Read(p []byte) (int, error) {
	const ctrlC, ctrlD, ctrlU = 3, 4, 21
	n, err := r.Reader.Read(p)
	for i, key := range p[:n] {
		if key == ctrlC || key == ctrlD {
			p[i] = ctrlU
		}
	}
	return n, err
}

func (c *console) showNews() {
	if state := text(stateFile); state != c.shown {
		c.shown = state
		fmt.Fprintf(c, "\n%s\nEnter shows this again, and 'help' the commands.\n", state)
	}
}

const consoleHelp = `  status, alarms, doctor, link list, ...   any command of spangate; '--help' lists them
  edit                                     edit the configuration, and reload it
  log                                      the last lines of the log
  reboot, poweroff
  shell                                    root's shell, where the settings allow it`

func (c *console) obey(line string) error {
	words, err := split(line)
	if len(words) > 0 && words[0] == "spangate" {
		words = words[1:]
	}
	switch {
	case err != nil:
		return err
	case len(words) == 0:
		c.shown = ""
		return nil
	case allowed() == accessStatus:
		return errors.New("this console only shows the state; use SSH")
	}
	switch strings.Join(words, " ") {
	case "help", "?":
		fmt.Println(consoleHelp)
		return nil
	case "edit":
		return Edit()
	case "log":
		return attend(asGateway("journalctl", "--no-pager", "-q", "-n", "40"))
	case "reboot", "poweroff":
		return run(words[0])
	case "shell":
		if allowed() != accessShell {
			return errors.New(`the shell is closed; use SSH, or set console = "shell" in ` + settingsFile)
		}
		return attend(exec.Command("bash", "--login"))
	}
	return attend(asGateway(program, words...))
}

func attend(c *exec.Cmd) error {
	c.Stdin, c.Stdout, c.Stderr = os.Stdin, os.Stdout, os.Stderr
	return c.Run()
}

// Edit works on a copy, since an editor writes in place. That way neither a mistake nor a power cut reaches the configuration.
func Edit() error {
	const script = `cp -p "$1" "$1.draft" && nano --restricted "$1.draft" && ! cmp -s "$1" "$1.draft" || exit
until spangate check -c "$1.draft"; do
	read -r -p 'Edit again? [Y/n] ' answer && [ "$answer" != n ] && nano --restricted "$1.draft" || exit
done
sync "$1.draft" && mv "$1.draft" "$1" && sync . && if [ -S "$2/spangate.sock" ]; then spangate reload; fi`
	defer func() { _ = os.Remove(data(configFile) + ".draft") }()
	return attend(asGateway("sh", "-c", script, "edit", data(configFile), gatewayRun))
}

// split parts a line at spaces, except within quotes.
func split(line string) (words []string, err error) {
	var word strings.Builder
	quote, within := rune(0), false
	for _, r := range line + " " {
		switch {
		case quote == 0 && (r == '\'' || r == '"'):
			quote, within = r, true
		case quote != 0 && r == quote:
			quote = 0
		case quote != 0 || r != ' ' && r != '\t':
			word.WriteRune(r)
			within = true
		case within:
			words, within = append(words, word.String()), false
			word.Reset()
		}
	}
	if quote != 0 {
		return nil, fmt.Errorf("a %c is not closed", quote)
	}
	return words, nil
}
