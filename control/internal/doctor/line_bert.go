package doctor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

const (
	longestTest = 24 * time.Hour
	// maxTests leaves the other probes for diagnosis.
	maxTests = port.Probes / 2
)

// Test sends the pattern of O.151 on some free timeslots of a span, or with none given on all, and checks what
// arrives there. It reports when it begins, each second, and at the end. An error means that it has not begun.
func (l *Lines) Test(ctx context.Context, cfg *config.Config, shared *port.Port, span int, timeslots []int, d time.Duration, report func(manage.SpanTest)) error {
	on := newLine(cfg, shared, span)
	chosen, err := on.testable(timeslots)
	if err != nil {
		return err
	}
	if d <= 0 || d > longestTest {
		return errors.New("a test lasts more than no time, and at most 24 hours")
	}
	if err := l.claim(ctx, on, chosen); err != nil {
		return err
	}
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.tested, on.slot)
	}()
	var number int
	select {
	case number = <-l.probes:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { l.probes <- number }()
	run := startProbe(shared.Probe(number), port.ProbeOrder{SpanSlot: on.slot, Free: chosen, Sending: chosen, Pattern: prbs().octets[:]})
	defer run.end(ctx)
	if !run.await(ctx) {
		return errors.New("the dataplane did not begin the test; try again")
	}
	if run.opened != chosen {
		return fmt.Errorf(`the driver refuses timeslots %v: another program has them open, or the span's hdlc is neither "auto" nor "clear"`, (chosen &^ run.opened).List())
	}
	measureErrors(ctx, run, d, func(t manage.SpanTest) { t.Span = on.Name; report(t) })
	return nil
}

func (on *line) testable(timeslots []int) (chosen port.Timeslots, err error) {
	switch {
	case !on.ownsAll() && on.Driver != config.DriverDAHDI:
		return 0, fmt.Errorf("a %s span has no timeslots to send on", on.Driver)
	case on.Loopback:
		return 0, errors.New("it is in loopback, and sends only what it receives")
	case on.isTap():
		return 0, errors.New("it has a link that only listens, so it may be somebody else's line")
	case len(timeslots) > 0:
	case !on.ownsAll():
		return 0, errors.New("name the timeslots, as those of a card may be meant for calls")
	case on.freeTimeslots() == 0:
		return 0, errors.New("every timeslot is in use by a link")
	default:
		return on.freeTimeslots(), nil
	}
	for _, timeslot := range timeslots {
		if timeslot < 1 || !on.allTimeslots().Has(timeslot) {
			return 0, fmt.Errorf("it has no timeslot %d", timeslot)
		}
		for _, i := range on.links {
			if link := &on.cfg.Links[i]; timeslotsOfLink(link).Has(timeslot) {
				return 0, fmt.Errorf("timeslot %d is in use by link %s", timeslot, link.Name)
			}
		}
		chosen |= 1 << timeslot
	}
	return chosen, nil
}

// claim keeps later listenings off some timeslots, and waits for the one under way.
func (l *Lines) claim(ctx context.Context, on *line, timeslots port.Timeslots) (err error) {
	l.mu.Lock()
	current := l.listenings[on.slot]
	switch {
	case l.tested[on.slot] != 0:
		err = errors.New("it is being tested already")
	case len(l.tested) == maxTests:
		err = fmt.Errorf("%d spans are being tested, which is the most", maxTests)
	default:
		l.tested[on.slot] = timeslots
	}
	l.mu.Unlock()
	if err == nil && current != nil {
		select {
		case <-current.done:
		case <-ctx.Done():
		}
	}
	return err
}

func measureErrors(ctx context.Context, run *probeRun, d time.Duration, report func(manage.SpanTest)) {
	var checkers [32]prbsChecker
	var progress manage.SpanTest
	for began, heard := time.Now(), false; ; {
		result := progress
		for _, timeslot := range run.opened.List() {
			t := checkers[timeslot].TimeslotTest
			t.Timeslot = timeslot
			result.Add(t)
		}
		if report(result); progress.Done {
			return
		}
		whole := run.follow(ctx, min(d-time.Since(began), time.Second), func(got port.Heard) {
			if heard = true; got.Gap {
				progress.Gaps++
				checkers[got.Timeslot].restart()
			}
			checkers[got.Timeslot].feed(got.Octets)
		})
		for i := 0; i < len(checkers) && !heard && time.Since(began) < d; i++ { // a dead line may give no octets at all
			if checkers[i].InSync {
				checkers[i].SyncLosses++
				checkers[i].restart()
			}
		}
		heard = false
		progress.Seconds, progress.Interrupted, progress.Done = time.Since(began).Seconds(), !whole, !whole || time.Since(began) >= d
	}
}
