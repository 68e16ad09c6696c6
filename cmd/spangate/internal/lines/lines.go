// Package lines is the dataplane process. It opens a configuration's spans with their
// drivers, runs their links on workers, and changes both while the others run.
package lines

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane"
	"github.com/spangate/spangate/dataplane/port"
)

// Lines is a configuration's spans and links, and the workers that run them. Any goroutine may call its methods.
type Lines struct {
	cpus      []int
	workers   []*dataplane.Worker
	dedicated bool // the process is ours alone

	mu sync.Mutex // which no worker takes
	setting
	// What is open: all of the setting, unless a change is under way or could not be undone.
	spans      map[string]*span
	interfaces map[string]*device
	links      map[uint64]bool // by LinkID
	probes     [port.Probes]probing
	closed     bool
	heap       *heap // nil unless it is dedicated
}

// setting is a configuration, and where it lives.
type setting struct {
	config *config.Config
	plan   Plan
	view   *port.Port
}

// Open opens the lines and builds the workers. It takes the process to be theirs alone: it
// writes its id in the shared memory, sets its GOMAXPROCS and turns its collector off.
func Open(cfg *config.Config, plan Plan, shared *port.Port) (*Lines, error) {
	l, err := open(cfg, plan, shared, true)
	if err != nil {
		return nil, err
	}
	shared.SetDataplanePID(os.Getpid())
	l.heap = takeHeap()
	runtime.GOMAXPROCS(len(l.workers) + 1)
	return l, nil
}

func open(cfg *config.Config, plan Plan, shared *port.Port, dedicated bool) (*Lines, error) {
	l := &Lines{dedicated: dedicated, cpus: plan.CPUs(), setting: setting{config: new(config.Config), view: shared}, interfaces: map[string]*device{}}
	for number, cpu := range l.cpus {
		if err := dataplane.CheckCPU(cpu); err != nil {
			return nil, fmt.Errorf("dataplane.cpus: %w", err)
		}
		w, err := dataplane.NewWorker(dataplane.Config{Port: shared, Number: number})
		if err != nil {
			return nil, err
		}
		l.workers = append(l.workers, w)
	}
	if err := l.reach(cfg, plan); err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

// Run runs the workers until ctx ends, and then closes the lines. It may be called once.
func (l *Lines) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan error)
	for i, w := range l.workers {
		go func() { results <- w.Run(ctx, l.cpus[i]) }()
	}
	var probes sync.WaitGroup
	probes.Go(func() { l.serveProbes(ctx) })
	var err error
	for range l.workers {
		err = errors.Join(err, <-results)
		cancel()
	}
	probes.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	return errors.Join(err, l.close())
}

var errClosed = errors.New("the dataplane is stopping")

// Halt lets links send what they hold, for at most 200 ms, takes them out of service until the next Apply, and
// returns when their far ends have been told. Nil means all. A name that is on no span, as an M2PA link's, is ignored.
func (l *Lines) Halt(links []string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return errClosed
	}
	named := make(map[string]bool, len(links))
	for _, name := range links {
		named[name] = true
	}
	l.halt(func(i int) bool { return links == nil || named[l.config.Links[i].Name] })
	return nil
}

func (l *Lines) halt(chosen func(link int) bool) {
	numbers := make([][]int, len(l.workers))
	for i, link := range l.plan.Links {
		if chosen(i) {
			numbers[link.Worker] = append(numbers[link.Worker], i)
		}
	}
	var all sync.WaitGroup
	for i, w := range l.workers {
		all.Go(func() { w.Halt(numbers[i]) })
	}
	all.Wait()
}

// Apply changes to another configuration, for whose plan [Plan.Prepare] has made room. After an
// error the old one is in force, though the links that the change disturbs may have to align again.
func (l *Lines) Apply(cfg *config.Config, plan Plan) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return errClosed
	}
	defer l.heap.tidy()
	l.stopProbesBefore(cfg, plan)
	before := l.setting
	err := l.reach(cfg, plan)
	if err == nil {
		return nil
	}
	if undoing := l.reach(before.config, before.plan); undoing != nil {
		return fmt.Errorf("%w; and in going back: %w", err, undoing)
	}
	return err
}

func (l *Lines) close() error {
	l.closed = true
	return l.closeUnless(nil, nil)
}
