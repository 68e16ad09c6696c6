package supervisor

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/cmd/spangate/internal/logging"
	"github.com/spangate/spangate/control"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane/port"
)

// role is which plane a child is.
type role string

const (
	dataplaneRole role = "dataplane"
	controlRole   role = "control"

	childFlag = "--internal-role="
)

// A locked goroutine that ends takes its thread along, except the main thread. Keeping that one for
// the main goroutine makes sure that no pinned or disarmed thread is ever used again.
func init() { runtime.LockOSThread() }

// IsChild reports whether a command line is that of a process which a supervisor started.
func IsChild(args []string) bool { return len(args) == 2 && strings.HasPrefix(args[1], childFlag) }

// inheritance is what a child has from its supervisor.
type inheritance struct {
	handoff
	config   *config.Config
	port     *port.Port
	log      zerolog.Logger
	nextFile uintptr
}

// ChildMain is the main function of such a process. It returns the exit status.
func ChildMain(args []string) int {
	r := role(strings.TrimPrefix(args[1], childFlag))
	// A terminal or a service manager signals the whole group. The supervisor alone decides the order of stopping.
	signal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	_ = os.WriteFile("/proc/self/comm", []byte("spangate-"+r[:4]), 0) // only for ps

	in := &inheritance{nextFile: 3}
	run, err := in.prepare(r)
	var v verdict
	if err != nil {
		v.Error = err.Error()
	}
	if json.NewEncoder(os.Stdout).Encode(v) != nil || err != nil {
		return 1
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		cancel()
	}()
	done := make(chan error)
	go func() { done <- run(ctx) }() // off the locked main thread, where each wake-up would cost a thread switch
	if err := <-done; err != nil {
		in.log.Error().Err(err).Msg("failed")
		return 1
	}
	return 0
}

func (in *inheritance) prepare(r role) (run func(context.Context) error, err error) {
	if err := json.NewDecoder(os.Stdin).Decode(&in.handoff); err != nil {
		return nil, fmt.Errorf("this command is for the supervisor alone: %w", err)
	}
	in.log = logging.New(string(r), in.Level)
	if in.config, err = config.Parse(in.Text, in.Path); err != nil {
		return nil, err
	}
	layout := in.Plan.Layout()
	if in.port, err = port.Open(layout, in.files(layout.Files())); err != nil {
		return nil, err
	}
	if r == dataplaneRole {
		l, err := lines.Open(in.config, in.Plan, in.port)
		in.config, in.Text = nil, nil
		return l.Run, err
	}
	return in.prepareControl()
}

func (in *inheritance) files(n int) []*os.File {
	files := make([]*os.File, n)
	for i := range files {
		files[i] = os.NewFile(in.nextFile, "inherited")
		in.nextFile++
	}
	return files
}

func (in *inheritance) prepareControl() (func(context.Context) error, error) {
	management, err := net.FileListener(in.files(1)[0])
	if err != nil {
		return nil, err
	}
	setup := control.Setup{Config: in.config, Port: in.port, Management: management, Log: in.log}
	for _, n := range in.Sockets {
		setup.Endpoints = append(setup.Endpoints, in.files(n))
	}
	paths := in.config.TitleFiles()
	tables := in.files(len(paths))
	setup.Open = func(path string) (io.ReadCloser, error) {
		return io.NopCloser(io.NewSectionReader(tables[slices.Index(paths, path)], 0, 1<<62)), nil
	}
	plane, err := control.New(setup)
	if err != nil {
		return nil, err
	}
	return plane.Run, nil
}
