package control

import (
	"bytes"
	"context"
	"encoding/gob"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/backhaul"
	"github.com/spangate/spangate/control/internal/monitor/alarm"
	"github.com/spangate/spangate/control/internal/monitor/trap"
	"github.com/spangate/spangate/control/internal/stp"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/dataplane/port"
)

// Change is a configuration that is ready to take the place of the running one.
type Change struct {
	setup   Setup
	options []transport.Options // of each endpoint
	point   *stp.Point
	secrets config.Secrets
}

// Prepare does the slow part of a change, and touches nothing that runs. shared has the
// configuration's spans and links, and open is as in [Setup].
func (p *Plane) Prepare(cfg *config.Config, shared *port.Port, open func(path string) (io.ReadCloser, error)) (*Change, error) {
	c := &Change{setup: Setup{Config: cfg, Port: shared, Log: p.log, Open: open}}
	titles, err := cfg.Titles(open)
	if err != nil {
		return nil, err
	}
	if c.options, err = securedOptions(&c.setup); err != nil {
		return nil, err
	}
	if c.secrets, err = cfg.Secrets(c.setup.open); err != nil {
		return nil, err
	}
	c.point = stp.New(cfg, titles, shared, p.hub.Now, p.log)
	return c, nil
}

// Withdraw closes some endpoints, and halts the M2PA links among some links, whose others the dataplane has halted.
// It then waits, for at most patience, until those links' traffic has been delivered or has gone another way.
func (p *Plane) Withdraw(ctx context.Context, links, endpoints []string, patience time.Duration) error {
	if _, err := ask(ctx, p, func() bool { p.point.M2PA.Halt(links); return true }); err != nil {
		return err
	}
	leaving := setOf(links)
	if _, err := p.when(ctx, patience, func() bool { return p.relay.Quiet(leaving) && p.point.Quiet(leaving) }); err != nil {
		return err
	}
	_, err := ask(ctx, p, func() bool { p.unlisten(endpoints); return true })
	return err
}

// Commit puts a change into effect, between two turns. renewed names the links that were withdrawn, and endpoints is as in [Setup].
func (p *Plane) Commit(ctx context.Context, c *Change, endpoints [][]*os.File, renewed []string) error {
	return p.whenSettled(ctx, func() bool { return true }, func() error {
		if err := p.listen(c, endpoints); err != nil {
			return err
		}
		state, fresh := p.save(), setOf(renewed)
		state.Cleared.Links = slices.DeleteFunc(state.Cleared.Links, func(l manage.Link) bool { return fresh[l.Name] })
		p.hub.Disown()
		c.setup.Management, c.setup.Versions = p.setup.Management, p.setup.Versions
		p.setup, p.point, p.spans = c.setup, c.point, newSpanLog(c.setup, &p.spans)
		p.restore(state, fresh)
		p.traps.Configure(p.setup.Config.SNMP, c.secrets.SNMP)
		p.tracer.Follow(p.setup.Config, p.setup.Port, p.endpoints)
		p.hub.SetTap(p.tracer.Tap())
		return nil
	})
}

// stateVersion changes when a release can no longer read what an earlier one saves.
const stateVersion = 1

// state is all that a control plane knows and the shared memory does not.
type state struct {
	Relay   backhaul.Saved
	Point   stp.Saved
	Cleared manage.Status
	Faults  manage.Faults

	// These are only between processes.
	Transport []byte
	Alarms    alarm.State
	Traps     trap.State
}

func (p *Plane) save() *state {
	p.point.Prepare(p.hub.Now())
	return &state{Relay: p.relay.Save(p.hub), Point: p.point.Save(p.hub), Cleared: p.cleared, Faults: p.faults}
}

func (p *Plane) restore(s *state, renewed map[string]bool) {
	now := p.hub.Now()
	p.relay = backhaul.New(p.setup.Config, p.setup.Port, p.hub.Now, p.log)
	p.relay.Restore(now, &s.Relay, p.hub)
	p.point.Restore(now, &s.Point, p.hub, renewed)
	p.join()
	p.hub.CloseUnclaimed()
	p.cleared, p.faults, p.rung = s.Cleared, s.Faults, make([]int, 0, p.bell.Size())
}

// HandOver stops the control plane for as long as give runs, and gives it what another needs for [Plane.TakeOver].
// If that one does take over, give must never return: the process is to be killed. The files are HandOver's.
func (p *Plane) HandOver(ctx context.Context, give func(stopped time.Time, state []byte, files []*os.File)) error {
	defer func() { _, _ = ask(ctx, p, func() int { return p.hub.Shed(false) }) }()
	return p.whenSettled(ctx, func() bool { return p.hub.Shed(true) == 0 }, func() (err error) {
		stopped, s := time.Now(), p.save()
		traps, resume := p.traps.Pause()
		defer resume()
		s.Alarms, s.Traps = p.watch.Save(), traps
		var files []*os.File
		if s.Transport, files, err = p.hub.Save(p.endpoints); err != nil {
			return err
		}
		encoded := bytes.NewBuffer([]byte{stateVersion})
		if err = gob.NewEncoder(encoded).Encode(s); err == nil {
			give(stopped, encoded.Bytes(), files)
		}
		for _, f := range files {
			_ = f.Close()
		}
		return err
	})
}

// TakeOver comes between [New] and [Plane.Run], and has the plane go on from one that has the same configuration. The files stay the caller's.
func (p *Plane) TakeOver(encoded []byte, files []*os.File) error {
	if len(encoded) == 0 || encoded[0] != stateVersion {
		return fmt.Errorf("the running control plane's state is not of version %d; restart the whole gateway", stateVersion)
	}
	var s state
	if err := gob.NewDecoder(bytes.NewReader(encoded[1:])).Decode(&s); err != nil {
		return fmt.Errorf("reading the running control plane's state: %w", err)
	}
	if err := p.hub.Restore(s.Transport, files, p.endpoints); err != nil {
		return fmt.Errorf("taking over the associations: %w", err)
	}
	p.restore(&s, nil)
	p.watchFrom(s.Alarms, s.Traps)
	p.spans.catchUp()
	return nil
}

// settleLimit is longer than any one changeover, changeback or rerouting.
const settleLimit = 5 * time.Second

func (p *Plane) whenSettled(ctx context.Context, ready func() bool, do func() error) error {
	var outcome error
	settled, err := p.when(ctx, settleLimit, func() bool {
		if !p.point.Settled() || !ready() {
			return false
		}
		outcome = do()
		return true
	})
	switch {
	case err != nil:
		return err
	case !settled:
		return fmt.Errorf("MTP3 has been diverting traffic without a pause for %v; try again when its links are steady", settleLimit)
	}
	return outcome
}

// when tries something between turns, while traffic flows, until it succeeds or the time is up.
func (p *Plane) when(ctx context.Context, limit time.Duration, try func() bool) (bool, error) {
	for end := time.Now().Add(limit); ; time.Sleep(time.Millisecond) {
		if done, err := ask(ctx, p, try); done || err != nil || time.Now().After(end) {
			return done, err
		}
	}
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}
