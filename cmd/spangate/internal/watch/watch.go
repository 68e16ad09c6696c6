// Package watch is `spangate status --watch`: the live page's view, for a terminal.
package watch

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spangate/spangate/cmd/spangate/internal/visible"
	"github.com/spangate/spangate/control/manage"
)

const (
	statusPatience = 4 * time.Second
	doctorPatience = time.Minute
	// A diagnosis listens to lines, so it waits this long after the last: if what is down has changed, and if it has not.
	doctorSoonest = 10 * time.Second
	doctorLatest  = time.Minute
	// streamWidth is that of output to a file or a pipe.
	streamWidth = 160
)

// Gateway is what is watched.
type Gateway interface {
	Status(context.Context) (manage.Status, error)
	Alarms(context.Context) ([]manage.Alarm, error)
	Diagnose(ctx context.Context, name string) (manage.Diagnosis, error)
}

// Watch shows a gateway until its context ends.
type Watch struct {
	Gateway  Gateway
	Interval time.Duration
	// Explain words the error of a gateway that does not answer.
	Explain func(error) error
}

// sample asks at each interval, off the goroutine that obeys the keys.
func (w *Watch) sample(ctx context.Context, withAlarms bool) <-chan *sample {
	samples := make(chan *sample)
	go func() {
		ticker := time.NewTicker(w.Interval)
		defer ticker.Stop()
		for {
			asking, cancel := context.WithTimeout(ctx, statusPatience)
			s := &sample{}
			s.status, s.err = w.Gateway.Status(asking)
			switch s.at = time.Now(); {
			case s.err != nil && asking.Err() != nil:
				s.err = fmt.Errorf("no reply within %v", statusPatience)
			case s.err != nil:
				s.err = w.Explain(s.err)
			case withAlarms:
				s.alarms, s.alarmsFailed = w.Gateway.Alarms(asking)
			}
			if cancel(); ctx.Err() != nil {
				return
			}
			select {
			case samples <- s:
				<-ticker.C
			case <-ctx.Done():
				return
			}
		}
	}()
	return samples
}

// JSON writes a status on a line at each interval, and the failures to get one to complaints.
func (w *Watch) JSON(ctx context.Context, out, complaints io.Writer) error {
	for samples := w.sample(ctx, false); ; {
		select {
		case <-ctx.Done():
			return nil
		case s := <-samples:
			if s.err != nil {
				fmt.Fprintln(complaints, "spangate:", s.err)
				continue
			}
			encoded, _ := json.Marshal(&s.status) // it has just been read from JSON
			if _, err := fmt.Fprintf(out, "%s\n", visible.JSON(encoded)); err != nil {
				return err
			}
		}
	}
}

// consultation decides when to ask for a diagnosis.
type consultation struct {
	busy  bool
	about string
	ended time.Time
}

func (c *consultation) begins(now time.Time, down string) bool {
	wait := doctorSoonest
	if down == c.about {
		wait = doctorLatest
	}
	if down == "" {
		c.about = ""
	}
	if down == "" || c.busy || now.Sub(c.ended) < wait {
		return false
	}
	c.busy, c.about = true, down
	return true
}

func (c *consultation) ends(d *diagnosis) {
	if c.busy, c.ended = false, d.at; d.err != nil {
		c.about = ""
	}
}

func (w *Watch) diagnose(ctx context.Context, result chan<- *diagnosis) {
	ctx, cancel := context.WithTimeout(ctx, doctorPatience)
	defer cancel()
	d, err := w.Gateway.Diagnose(ctx, "")
	result <- &diagnosis{d, time.Now(), err}
}

// Show draws the view in place on a terminal, and elsewhere writes all of it at each interval, as plain text.
func (w *Watch) Show(ctx context.Context, in, out *os.File) error {
	ctx, cancel := signal.NotifyContext(ctx, syscall.SIGHUP, syscall.SIGQUIT)
	defer cancel()
	v := &view{glyphs: glyphsOfLocale(), width: streamWidth}
	var screen *terminal
	var typed <-chan string
	signals := make(chan os.Signal, 4)
	if isScreen(out) {
		signal.Notify(signals, syscall.SIGWINCH, syscall.SIGTSTP, syscall.SIGCONT)
		defer signal.Stop(signals)
		screen = &terminal{in: in, out: out}
		screen.enter()
		defer screen.leave()
		if v.colour, v.keys = os.Getenv("NO_COLOR") == "", screen.modes != nil; v.keys {
			typed = screen.keys()
		}
	}

	var doctor consultation
	samples, diagnoses := w.sample(ctx, true), make(chan *diagnosis, 1)
	for {
		var err error
		select {
		case <-ctx.Done():
			return nil
		case s := <-samples:
			if v.take(s); s.err == nil && doctor.begins(s.at, v.model.down()) {
				go w.diagnose(ctx, diagnoses)
			}
			if screen == nil {
				_, err = fmt.Fprint(out, strings.Join(v.frame(), "\n"), "\n\n")
			}
		case v.diagnosis = <-diagnoses:
			doctor.ends(v.diagnosis)
		case keys := <-typed:
			if !v.press(keys) {
				return nil
			}
		case s := <-signals:
			if screen.shown = nil; s == syscall.SIGTSTP {
				screen.leave()
				err = suspend(ctx, signals)
			}
			if s != syscall.SIGWINCH {
				screen.enter()
			}
		}
		if err == nil && screen != nil && (v.model != nil || v.silence != nil) {
			v.width, v.height = screen.size()
			err = screen.draw(v.frame())
		}
		if err != nil {
			return err
		}
	}
}

// suspend returns once the process has been continued. The stop may come after Kill has returned.
func suspend(ctx context.Context, signals <-chan os.Signal) error {
	err := syscall.Kill(os.Getpid(), syscall.SIGSTOP)
	for continued := false; err == nil && !continued; {
		select {
		case s := <-signals:
			continued = s == syscall.SIGCONT
		case <-ctx.Done():
			return nil
		}
	}
	return err
}
