package load

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane"
)

const (
	linksPerSpan = 31
	tick         = 2 * time.Millisecond
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// Run is a set of links, a gateway's configuration for them, and their traffic.
type Run struct {
	Links []*Link
	// ConfigPath is the file to run the gateway with.
	ConfigPath string

	dir     string
	udpPort uint16
	layers  []bool // those in use: false for M2UA, true for IUA
	began   time.Time

	mu      sync.RWMutex // held for reading during a tick
	stopped bool
}

// Plan describes a run.
type Plan struct {
	Dir       string // for the configuration and the lines
	SS7, ISDN int    // how many links of each
	Rate      float64
	Extra     string // is added to the configuration
}

// Prepare writes the configuration: the links fill E1s in turn, and each protocol has one ASP on
// loopback, over SCTP in UDP.
func Prepare(p Plan) (*Run, error) {
	r := &Run{dir: p.Dir, ConfigPath: filepath.Join(p.Dir, "spangate.toml"), began: time.Now()}
	var text strings.Builder
	text.WriteString(p.Extra + "\n")
	names := map[bool][]string{}
	for i := range p.SS7 + p.ISDN {
		l := &Link{Name: fmt.Sprint("ss7-", i), Timeslot: 1 + i%linksPerSpan, Interface: xua.InterfaceID(i), Rate: p.Rate}
		protocol := "mtp2"
		if i >= p.SS7 {
			l.Name, l.ISDN, protocol = fmt.Sprint("isdn-", i-p.SS7), true, "lapd"
		}
		r.Links, names[l.ISDN] = append(r.Links, l), append(names[l.ISDN], `"`+l.Name+`"`)
		fmt.Fprintf(&text, "[link.%s]\nspan = \"e1-%d\"\ntimeslot = %d\nprotocol = %q\ninterface_id = %d\n",
			l.Name, i/linksPerSpan, l.Timeslot, protocol, l.Interface)
	}
	for span := range r.spans() {
		fmt.Fprintf(&text, "[span.e1-%d]\ndriver = \"sim\"\npath = %q\n", span, filepath.Base(r.linePath(span)))
	}
	free, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
	if err != nil {
		return nil, fmt.Errorf("finding a free port on loopback: %w", err)
	}
	defer func() { _ = free.Close() }()
	r.udpPort = netip.MustParseAddrPort(free.LocalAddr().String()).Port()
	for isdn, links := range names {
		r.layers = append(r.layers, isdn)
		fmt.Fprintf(&text, `[endpoint.%[1]s]
protocol = %[1]q
transport = %[2]q
addresses = ["%[3]v"]
udp_port = %[4]d
[asp.%[1]s]
endpoint = %[1]q
addresses = ["%[3]v"]
[as.%[1]s]
asps = [%[1]q]
links = [%[5]s]
`, map[bool]string{false: "m2ua", true: "iua"}[isdn], asp.SCTPInUDP, loopback, r.udpPort, strings.Join(links, ", "))
	}
	return r, os.WriteFile(r.ConfigPath, []byte(text.String()), 0o600)
}

func (r *Run) spans() int { return (len(r.Links) + linksPerSpan - 1) / linksPerSpan }

func (r *Run) linePath(span int) string { return filepath.Join(r.dir, fmt.Sprintf("e1-%d.line", span)) }

func (r *Run) link(id xua.InterfaceID) (*Link, error) {
	if int(id) >= len(r.Links) {
		return nil, fmt.Errorf("the gateway sent a message for interface %d, which it does not have", id)
	}
	return r.Links[id], nil
}

// Drive runs the far ends and the ASPs until ctx ends, or one of them fails.
func (r *Run) Drive(ctx context.Context) error {
	far, err := newFarEnd(r)
	if err != nil {
		return err
	}
	parts := []func(context.Context) error{
		far.exchange,
		func(ctx context.Context) error { return far.worker.Run(ctx, dataplane.AnyCPU) },
	}
	for _, isdn := range r.layers {
		parts = append(parts, func(ctx context.Context) error { return r.serveASP(ctx, isdn) })
	}
	return errors.Join(together(ctx, parts...), far.close())
}

// together runs parts until ctx ends or one of them does, and returns the error of that one.
func together(parent context.Context, parts ...func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(parent)
	defer cancel(nil)
	var running sync.WaitGroup
	for _, part := range parts {
		running.Go(func() { cancel(part(ctx)) })
	}
	running.Wait()
	if parent.Err() != nil {
		return nil // being stopped is no failure
	}
	return context.Cause(ctx)
}

func (r *Run) everyTick(ctx context.Context, work func(now time.Duration, sending bool) error) error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		r.mu.RLock()
		err := work(time.Since(r.began), !r.stopped)
		r.mu.RUnlock()
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// Flowing reports whether every link has carried traffic both ways.
func (r *Run) Flowing() bool {
	return !slices.ContainsFunc(r.Links, func(l *Link) bool { return l.ToASP.Received.Load() == 0 || l.ToLine.Received.Load() == 0 })
}

// Finish stops sending, and waits until ctx ends for the rest to arrive. It
// returns an error unless every link carried traffic both ways, each PDU once and in order.
func (r *Run) Finish(ctx context.Context) error {
	stopped := make(chan struct{})
	go func() { // a sender that the gateway is holding back has the lock
		r.mu.Lock()
		r.stopped = true
		r.mu.Unlock()
		close(stopped)
	}()
	select {
	case <-stopped:
	case <-ctx.Done():
	}
	unsettled := func(l *Link) bool { return !l.ToASP.Settled() || !l.ToLine.Settled() }
	for ctx.Err() == nil && slices.ContainsFunc(r.Links, unsettled) {
		time.Sleep(tick)
	}
	for _, l := range r.Links {
		for way, f := range map[string]*Flow{"line to ASP": &l.ToASP, "ASP to line": &l.ToLine} {
			if sent := f.Sent.Load(); sent == 0 || !f.Settled() || f.Faults.Load() != 0 {
				return fmt.Errorf("link %s, %s: %d PDUs sent, %d received in order, %d out of order or damaged",
					l.Name, way, sent, f.Received.Load(), f.Faults.Load())
			}
		}
	}
	return nil
}
