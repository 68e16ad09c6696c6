package appliance

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"aead.dev/minisign"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/cmd/internal/slot"
)

const (
	trialFile = stateDir + "/upgrade.json"
	builtKeys = "/usr/lib/spangate/upgrade-keys"
	// deadlineFile has the process id of the initramfs's timer, which restarts the machine unless it is killed.
	deadlineFile = "/run/trial.pid"
	// grace is for an orderly restart, before that timer.
	grace = 30 * time.Second
)

// trial is what the old system tells the new one, and the new one the old.
type trial struct {
	Version  string `json:"version"`
	Before   health `json:"before"`
	Patience int    `json:"patience_s"`
	Why      string `json:"why"`
}

func readTrial() (t trial, err error) {
	err = json.Unmarshal([]byte(text(data(trialFile))), &t)
	return t, err
}

func (t trial) save() error {
	content, err := json.Marshal(t)
	if err != nil {
		return err
	}
	return save(data(trialFile), content, 0o644, 0)
}

// trustedKeys are the operator's if there are any, so that the builder's can be withdrawn.
func trustedKeys() (keys []minisign.PublicKey, err error) {
	paths, _ := filepath.Glob(data(trustDir) + "/*.pub") // the pattern is sound
	if len(paths) == 0 {
		paths, _ = filepath.Glob(builtKeys + "/*.pub")
	}
	for _, path := range paths {
		key, err := minisign.PublicKeyFromFile(path)
		if err != nil {
			return nil, during(path, err)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// Upgrade is how a slot is put on trial.
type Upgrade struct {
	Patience time.Duration
	Out      io.Writer
}

// Install verifies an upgrade file, writes the idle slot, and has the next boot try it.
func (u Upgrade) Install(ctx context.Context, file io.Reader) error {
	r, err := openIdle()
	if err != nil {
		return err
	}
	defer r.close()
	if err := fitToRestart(ctx); err != nil {
		return err
	}
	// It is held in memory, so what is written is what was verified.
	content, err := io.ReadAll(io.LimitReader(file, slot.MaxUpgrade+1))
	if err != nil {
		return err
	}
	keys, err := trustedKeys()
	if err != nil {
		return err
	}
	archive, version, err := slot.Verify(content, keys)
	if err != nil && len(keys) == 0 {
		err = fmt.Errorf("%w; this machine trusts no key until one is put in %s", err, data(trustDir))
	}
	if err != nil {
		return during("the upgrade is refused, and nothing is changed", err)
	}
	fmt.Fprintf(u.Out, "The signature is good. Writing %s to slot %s.\n", version, r.Good.Other())
	r.Forget()
	if err := r.write(); err != nil {
		return err
	}
	if err := writeSlot(partition(r.Good.Other().Partition()), archive); err != nil {
		return during("writing slot "+string(r.Good.Other()), err)
	}
	return u.try(ctx, r, version)
}

// Revert has the next boot try the system before the last upgrade. Before that upgrade has been accepted, it calls it off.
func (u Upgrade) Revert(ctx context.Context) (restart bool, err error) {
	r, err := openRecord(unix.LOCK_EX | unix.LOCK_NB)
	if err != nil {
		return false, err
	}
	defer r.close()
	switch {
	case r.Tried == running():
		t, _ := readTrial() // it only gives the reason
		t.Why = "the operator called it off"
		fmt.Fprintf(u.Out, "The next boot returns to slot %s.\n", r.Good)
		return true, errors.Join(run("systemctl", "stop", "spangate-trial"), t.save())
	case r.Trial != "":
		r.Forget()
		fmt.Fprintln(u.Out, "The upgrade that was waiting is called off.")
		return false, r.write()
	case r.Spare == "":
		return false, errors.New("the other slot holds no system that has been in service")
	}
	if err := fitToRestart(ctx); err != nil {
		return false, err
	}
	return true, u.try(ctx, r, versionIn(r.Spare))
}

func openIdle() (*record, error) {
	r, err := openRecord(unix.LOCK_EX | unix.LOCK_NB)
	if err == nil && r.Good != running() {
		r.close()
		return nil, errors.New("this system is itself on trial, and the other slot is the way back; wait, or use --accept or --revert")
	}
	return r, err
}

func fitToRestart(ctx context.Context) error {
	if !dataKept() {
		return errors.New("a trial needs the data partition, which cannot be written")
	}
	if _, err := gatewayStatus(ctx); err == nil {
		return during("the gateway runs, but neither slot could start it again", checkConfig(data(configFile)))
	}
	return nil
}

func (u Upgrade) try(ctx context.Context, r *record, version string) error {
	t := trial{Version: version, Before: measure(ctx), Patience: int(u.Patience.Seconds()), Why: "it did not start, or it hung"}
	if err := t.save(); err != nil {
		return err
	}
	r.Try()
	r.Limit = strconv.Itoa(int((u.Patience + grace).Seconds()))
	if err := r.write(); err != nil {
		return err
	}
	fmt.Fprintf(u.Out, "The next boot tries %s in slot %s. Unless all that works now works again within %v, slot %s returns.\n",
		version, r.Trial, u.Patience, r.Good)
	return nil
}

func writeSlot(device string, archive []byte) error {
	f, err := os.OpenFile(device, os.O_RDWR|os.O_EXCL, 0)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if _, err = f.Write(archive); err != nil {
		return err
	}
	// It is read back from the disk, not from the cache.
	if err := errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)); err != nil {
		return err
	}
	back := make([]byte, len(archive))
	if _, err := f.ReadAt(back, 0); err != nil {
		return err
	}
	if !bytes.Equal(back, archive) {
		return errors.New("the disk gave back other bytes")
	}
	return nil
}

func versionIn(n slot.Name) string {
	f, err := os.Open(partition(n.Partition()))
	if err != nil {
		return ""
	}
	defer func() { _ = f.Close() }()
	version, _ := slot.Version(f) // an empty slot has none
	return version
}

// Restart takes the gateway out of service in good order, and restarts the machine.
func Restart() error { return run("reboot") }

// Accept ends the trial of the running system, and keeps it.
func Accept() error {
	onTrial := false
	err := changeRecord(func(b *slot.Boot) {
		if onTrial = b.Tried == running(); onTrial {
			b.Accept()
		}
	})
	if err != nil {
		return err
	} else if !onTrial {
		return errors.New("this system is not on trial")
	}
	if id, err := strconv.Atoi(text(deadlineFile)); err == nil && text(fmt.Sprintf("/proc/%d/comm", id)) == "reboot" {
		return unix.Kill(id, unix.SIGKILL)
	}
	return nil
}

// Try watches a system that is on trial, and accepts it. At an error, its unit restarts the machine.
func Try(ctx context.Context, log io.Writer) error {
	t, err := readTrial()
	if err != nil {
		return during("reading what worked before the upgrade", err)
	}
	j := judge{before: t.Before, patience: time.Duration(t.Patience) * time.Second}
	for ; ctx.Err() == nil; time.Sleep(time.Second) {
		if b, err := readRecord(); err != nil || b.Good == running() {
			return err // or the operator has accepted it
		}
		h := measure(ctx)
		var now unix.Timespec
		if err := unix.ClockGettime(unix.CLOCK_BOOTTIME, &now); err != nil || ctx.Err() != nil {
			return err
		}
		outcome := j.step(time.Duration(now.Nano()), h)
		why := j.why
		if outcome == undecided && j.steady {
			why = "it had not yet been healthy for long enough"
		}
		if why != t.Why {
			t.Why = why
			fmt.Fprintln(log, "on trial:", why)
			_ = t.save() // it is only for the old system to show
		}
		switch outcome {
		case passed:
			fmt.Fprintln(log, "the upgrade is accepted")
			return Accept()
		case failed:
			return errors.New("the upgrade has failed: " + why)
		case undecided:
		}
	}
	return nil
}
