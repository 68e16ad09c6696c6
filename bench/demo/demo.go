// Package demo is `spangate demo`: a real gateway on a simulated E1 with one SS7
// link and one D channel, between built-in far ends and ASPs.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/spangate/spangate/bench/internal/load"
	"github.com/spangate/spangate/control/manage"
)

const (
	rate       = 70 // PDUs a second each way, which is 0.4 erlang
	startLimit = 20 * time.Second
	drainLimit = 5 * time.Second
	refresh    = 50 * time.Millisecond
)

// Options says how to run the demo.
type Options struct {
	// Duration is how long traffic flows. Zero means until the context ends.
	Duration time.Duration
	// Dir is an empty folder for the configuration and the line.
	Dir string
	// Gateway runs a gateway until its context ends, with its management socket in RunDir.
	Gateway func(ctx context.Context, configPath string) error
	RunDir  string
	Out     io.Writer
	// PagePort is the live page's, on loopback. If it is zero or taken, a free one is used.
	PagePort uint16
}

// Run runs the demo. It returns an error unless traffic flowed both ways on both links, and none was lost.
func Run(ctx context.Context, o Options) error {
	page, err := pageAddress(o.PagePort, o.Out)
	if err != nil {
		return err
	}
	run, err := load.Prepare(load.Plan{Dir: o.Dir, SS7: 1, ISDN: 1, Rate: rate, Extra: fmt.Sprintf("[monitor]\nlisten = %q", page)})
	if err != nil {
		return err
	}
	// An interrupt ends only the watching: the rest runs on until the last PDU is accounted for.
	ctx, fail := context.WithCancel(ctx)
	defer fail()
	stopGateway := background(fail, func(ctx context.Context) error { return o.Gateway(ctx, run.ConfigPath) })
	client := manage.NewClient(o.RunDir)
	// It is answered once the gateway listens; an INIT sent sooner would have to wait for its timer.
	if _, err := client.Status(ctx); err == nil {
		fmt.Fprintf(o.Out, "The live page: http://%s/\n", page)
	}
	stopLoad := background(fail, run.Drive)

	v := newView(o.Out, run)
	err = watch(ctx, o.Duration, client, run, v)
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainLimit)
	defer cancel()
	lost := run.Finish(drain)
	if cause := errors.Join(stopLoad(), stopGateway(), err); cause != nil {
		return cause
	}
	if lost == nil {
		v.conclude()
	}
	return lost
}

// pageAddress has no fixed port of its own, which could keep a real gateway from starting, or be scraped in its place.
func pageAddress(port uint16, out io.Writer) (string, error) {
	free, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil && port != 0 {
		fmt.Fprintf(out, "The page takes another port: %v\n", err)
		return pageAddress(0, out)
	} else if err != nil {
		return "", fmt.Errorf("finding a free port on loopback: %w", err)
	}
	return free.Addr().String(), free.Close()
}

// background runs work until stop is called, and calls ended when it returns.
func background(ended func(), work func(context.Context) error) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	result := make(chan error, 1)
	go func() {
		result <- work(ctx)
		ended()
	}()
	return func() error {
		cancel()
		return <-result
	}
}

func watch(ctx context.Context, duration time.Duration, client *manage.Client, run *load.Run, v *view) error {
	began, flowing := time.Now(), time.Time{}
	for {
		asking, cancel := context.WithTimeout(ctx, time.Second)
		if status, err := client.Status(asking); err == nil { // none comes while a control plane is starting
			v.show(time.Since(began), status)
		}
		cancel()
		switch {
		case flowing.IsZero() && run.Flowing():
			flowing = time.Now()
		case flowing.IsZero() && time.Since(began) > startLimit:
			return fmt.Errorf("no traffic flowed within %v", startLimit)
		case !flowing.IsZero() && duration > 0 && time.Since(flowing) >= duration:
			return nil
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(refresh):
		}
	}
}
