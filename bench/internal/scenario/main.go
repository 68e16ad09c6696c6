package scenario

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/testbed"
)

// What a program of the harness tells the copies of itself that it starts.
const (
	isolatedVariable = "SPANGATE_BENCH_ISOLATED"
	gatewayVariable  = "SPANGATE_BENCH_GATEWAY"
	helperVariable   = "SPANGATE_BENCH_HELPER"
	argumentVariable = "SPANGATE_BENCH_ARGUMENT"
)

// helpers are the processes that scenarios start. Each is given its argument as JSON.
var helpers = map[string]func(argument []byte) error{}

// helper declares one, and returns what makes its command.
func helper[T comparable](name string, run func(T) error) func(T) *exec.Cmd {
	helpers[name] = func(text []byte) error {
		var argument T
		if err := json.Unmarshal(text, &argument); err != nil {
			return err
		}
		return run(argument)
	}
	return func(argument T) *exec.Cmd {
		text, _ := json.Marshal(argument) // plain data
		cmd := exec.Command("/proc/self/exe")
		cmd.Env = append(os.Environ(), helperVariable+"="+name, argumentVariable+"="+string(text))
		return cmd
	}
}

// Assist comes first in a main function. In a process that a scenario has started, it does that one's job and exits.
func Assist() {
	if run := helpers[os.Getenv(helperVariable)]; run != nil {
		os.Exit(Status(run([]byte(os.Getenv(argumentVariable)))))
	}
}

// Status prints any error, and returns the exit status for it.
func Status(err error) int {
	if err == nil {
		return 0
	}
	fmt.Fprintf(os.Stderr, "%s: %v\n", filepath.Base(os.Args[0]), err)
	return 1
}

// Main runs scenarios, prints their tables, and returns the exit status, which is 1 if one failed.
//
// It starts the program again in a network namespace of its own if it can, where no port is taken and no packet gets out.
func Main(setup Setup, names ...string) int {
	chosen, err := Choose(names)
	if err == nil {
		err = setup.check(chosen)
	}
	if err != nil {
		return 1 + Status(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if setup.Gateway = cmp.Or(setup.Gateway, os.Getenv(gatewayVariable)); setup.Gateway == "" {
		dir, err := os.MkdirTemp("", "spangate-")
		if err != nil {
			return Status(err)
		}
		defer func() { _ = os.RemoveAll(dir) }()
		setup.Gateway = filepath.Join(dir, "spangate")
		if err := errors.Join(os.Chmod(dir, 0o755), build(setup.Gateway, "cmd/spangate")); err != nil {
			return Status(err)
		}
	}
	if os.Getenv(isolatedVariable) != "" {
		if err := raiseLoopback(); err != nil {
			return Status(err)
		}
	} else if status, ran := isolate(ctx, setup.Gateway); ran {
		return status
	}
	return runAll(ctx, &setup, chosen)
}

func build(to, pkg string) error {
	cmd := exec.Command("go", "build", "-o", to, testbed.Path(pkg))
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	_, err := output(cmd)
	return err
}

func isolate(ctx context.Context, gateway string) (status int, ran bool) {
	runtime.LockOSThread() // which Pdeathsig follows
	defer runtime.UnlockOSThread()
	for _, attributes := range []*syscall.SysProcAttr{
		{Cloneflags: syscall.CLONE_NEWNET},
		{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}, GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}},
	} {
		cmd := exec.CommandContext(ctx, "/proc/self/exe")
		cmd.Args, cmd.Env = os.Args, append(os.Environ(), isolatedVariable+"=1", gatewayVariable+"="+gateway)
		cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = os.Stdout, os.Stderr, attributes
		cmd.Cancel, attributes.Pdeathsig = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, syscall.SIGTERM
		if cmd.Start() == nil {
			_ = cmd.Wait() // it has said what went wrong
			if status = cmd.ProcessState.ExitCode(); status != noLoopback {
				return max(status, -status), true
			}
		}
	}
	return 0, false
}

// noLoopback is the exit status in a namespace that gives no privilege, as a user namespace may not.
const noLoopback = 111

func raiseLoopback() error {
	lo, err := netlink.LinkByName("lo")
	if err == nil {
		err = netlink.LinkSetUp(lo)
	}
	if errors.Is(err, syscall.EPERM) {
		os.Exit(noLoopback)
	}
	return err
}

func runAll(ctx context.Context, setup *Setup, chosen []*Scenario) int {
	if setup.Progress == nil {
		setup.Progress = os.Stderr
	}
	all, began := report.New(setup.Gateway), time.Now()
	fmt.Println(all.Machine)
	for i, s := range chosen {
		fmt.Fprintf(setup.Progress, "%4.0f s  %s, scenario %d of %d\n", time.Since(began).Seconds(), s.Name, i+1, len(chosen))
		result := s.try(ctx, setup, began)
		all.Scenarios = append(all.Scenarios, result)
		fmt.Printf("\n%s\n", result.Table())
		if setup.Out != "" { // each time, so that an interrupted run keeps what it has
			if err := all.Save(setup.Out); err != nil {
				return Status(err)
			}
		}
		if ctx.Err() != nil {
			return Status(context.Cause(ctx))
		}
	}
	if fmt.Print(all.Summary()); setup.Out != "" {
		fmt.Println("The JSON, this table and the plots are in", setup.Out)
	}
	if all.Failed() {
		return 1
	}
	return 0
}

// output runs cmd, and puts what it complained of into any error.
func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.Output()
	if exit, is := errors.AsType[*exec.ExitError](err); is {
		return "", fmt.Errorf("%v: %w: %s", cmd, err, exit.Stderr)
	}
	return string(out), err
}
