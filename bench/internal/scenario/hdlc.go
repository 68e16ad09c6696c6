package scenario

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"github.com/spangate/spangate/bench/internal/hdlcrate"
	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/rig"
)

var hdlcScenario = Scenario{
	Name: "hdlc", About: "HDLC on one core, FCS included: the best pass by CPU time, beside DAHDI's fasthdlc",
	Settings: Settings{"seconds": 0.06, "cpu": -1, "megabytes": 100},
	run:      runHDLC,
}

// HDLCRates is a job of the scenario: to print our rates alone.
type HDLCRates struct {
	Baseline string
	CPU      int           // below zero for the last
	Spend    time.Duration // on each figure
}

// Print does it.
func (h HDLCRates) Print() error {
	runtime.LockOSThread()
	dir, err := os.MkdirTemp("", "spangate-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if err := rig.Pin(h.CPU); err != nil {
		return err
	}
	rates, err := hdlcrate.Measure(hdlcrate.Baseline(h.Baseline), dir, h.Spend)
	fmt.Print(rates)
	return err
}

var hdlcCommand = helper("hdlc", HDLCRates.Print)

func runHDLC(t *trial) error {
	baseline, err := t.peer("hdlc_baseline")
	if err != nil {
		return err
	}
	job := HDLCRates{baseline, t.count("cpu"), t.time("seconds")}
	if err := rig.Pin(job.CPU); err != nil {
		return err
	}
	t.Note("A worker's pieces are of 8 to 32 bytes. fasthdlc decodes the same pieces, and encodes only whole buffers.")
	err = t.repeat(func() error {
		plain := hdlcCommand(job)
		if runtime.GOARCH == "amd64" { // all of hdlc's assembly needs this feature
			plain.Env = append(plain.Env, "GODEBUG=cpu.avx2=off")
		}
		ours, err := hdlcrate.RatesOf(hdlcCommand(job))
		theirs, theirErr := hdlcrate.RatesOf(exec.Command(baseline, "pieces", fmt.Sprint(job.Spend.Seconds())))
		portable, portableErr := hdlcrate.RatesOf(plain)
		if err = errors.Join(err, theirErr, portableErr); err == nil {
			t.recordHDLC("", ours, theirs, "whole", "32-byte", "16-byte", "8-byte")
			t.recordHDLC("portable Go: ", portable, theirs, "whole", "8-byte")
		}
		return err
	})
	if err != nil || t.number("megabytes") == 0 {
		return err
	}
	return inTurn(func() error { return t.decodeRecording(baseline, "random") }, func() error { return t.decodeRecording(baseline, "fisu") })
}

func (t *trial) recordHDLC(prefix string, ours, theirs hdlcrate.Rates, pieces ...string) {
	for _, direction := range []string{"decode", "encode"} {
		for _, workload := range []string{"random", "fisu", "idle"} {
			for _, piece := range pieces {
				job, peer := hdlcrate.Job{Piece: piece, Workload: workload, Direction: direction}, "fasthdlc"
				m := t.Measure(fmt.Sprintf("%s%s %s, %s", prefix, direction, workload, piece), report.Unit{Name: "Mbit/s", Better: report.Higher}).Add(ours[job])
				if times := hdlcTarget(job); times != 0 && prefix == "" {
					m.Want(report.AtLeast(times).Times())
				}
				if _, has := theirs[job]; !has {
					job.Piece, peer = "whole", "fasthdlc, whole"
				}
				m.Beside(peer, theirs[job])
			}
		}
	}
}

func hdlcTarget(j hdlcrate.Job) (times float64) {
	if j.Piece == "whole" {
		return map[string]float64{"decode random": 6, "decode fisu": 20, "encode random": 4}[j.Direction+" "+j.Workload]
	}
	if j.Direction == "decode" && j.Workload != "idle" {
		return 3
	}
	return 0
}

// decodeRecording times whole processes: the gateway's decode command, and the baseline.
func (t *trial) decodeRecording(baseline, workload string) error {
	path, frames, err := hdlcrate.Baseline(baseline).Write(t.dir, workload, t.number("megabytes"))
	if err != nil {
		return err
	}
	timed := func(want string, cmd *exec.Cmd) (float64, error) {
		out, err := output(cmd)
		if err != nil || !strings.Contains(out, want) {
			return 0, errors.Join(fmt.Errorf("%v printed %q; want %q", cmd, out, want), err)
		}
		return 8 * t.number("megabytes") / spent(cmd).Seconds(), nil
	}
	return t.repeat(func() error {
		theirs, err := timed(fmt.Sprintf("good %d bad 0", frames), exec.Command(baseline, "read", path, "fasthdlc"))
		ours, failure := timed(fmt.Sprintf("frames: %d good, 0 bad", frames), exec.Command(t.setup.Gateway, "decode", "--raw", "--summary", path))
		t.Measure("whole process: spangate decode, "+workload, report.Unit{Name: "Mbit/s", Better: report.Higher}).Add(ours).Beside("fasthdlc", theirs)
		return errors.Join(err, failure)
	})
}

// spent is the CPU time of a command that has ended.
func spent(cmd *exec.Cmd) time.Duration {
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}
