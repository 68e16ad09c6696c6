package demo

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/charmbracelet/lipgloss"
	"golang.org/x/term"

	"github.com/spangate/spangate/bench/internal/load"
	"github.com/spangate/spangate/control/manage"
)

// view prints each change of a link's state, and the rates once a second. On a terminal the rates are redrawn in place.
type view struct {
	out      io.Writer
	run      *load.Run
	terminal bool
	styles   map[manage.State]lipgloss.Style
	states   map[string]manage.State

	ratesAt  time.Duration
	counted  map[*load.Flow]uint64
	erasable int // the lines of rates that are last on the terminal
}

func newView(out io.Writer, run *load.Run) *view {
	f, isFile := out.(*os.File)
	colour := func(c lipgloss.Color) lipgloss.Style {
		return lipgloss.NewRenderer(out).NewStyle().Bold(true).Foreground(c)
	}
	fmt.Fprintln(out, "far ends <- simulated E1 -> dataplane (HDLC, MTP2, LAPD) <- rings -> control plane <- M2UA, IUA, SCTP -> ASPs")
	return &view{out: out, run: run, terminal: isFile && term.IsTerminal(int(f.Fd())),
		styles: map[manage.State]lipgloss.Style{manage.Down: colour("1"), manage.Aligning: colour("3"), manage.Up: colour("2")},
		states: map[string]manage.State{}, counted: map[*load.Flow]uint64{}}
}

func (v *view) show(now time.Duration, status manage.Status) {
	for _, l := range status.Links {
		if l.State != v.states[l.Name] {
			v.states[l.Name], v.erasable = l.State, 0
			fmt.Fprintf(v.out, "%6.2fs  %-6s  %s %s\n", now.Seconds(), l.Name, l.Protocol, v.styles[l.State].Render(string(l.State)))
		}
	}
	elapsed := now - v.ratesAt
	if elapsed < time.Second {
		return
	}
	if v.terminal && v.erasable > 0 {
		fmt.Fprintf(v.out, "\x1b[%dA\x1b[J", v.erasable)
	}
	for _, l := range v.run.Links {
		fmt.Fprintf(v.out, "%6.2fs  %-6s  line to ASP %s   ASP to line %s\n", now.Seconds(), l.Name,
			v.rate(&l.ToASP, elapsed), v.rate(&l.ToLine, elapsed))
	}
	v.ratesAt, v.erasable = now, len(v.run.Links)
}

func (v *view) rate(f *load.Flow, elapsed time.Duration) string {
	total := f.Received.Load()
	perSecond := float64(total-v.counted[f]) / elapsed.Seconds()
	v.counted[f] = total
	return fmt.Sprintf("%3.0f/s, %6d in all", perSecond, total)
}

// conclude is for a run in which every PDU has arrived.
func (v *view) conclude() {
	var toASP, toLine uint64
	for _, l := range v.run.Links {
		toASP += l.ToASP.Received.Load()
		toLine += l.ToLine.Received.Load()
	}
	fmt.Fprintf(v.out, "%d PDUs from line to ASP and %d from ASP to line; none lost, repeated or out of order\n", toASP, toLine)
}
