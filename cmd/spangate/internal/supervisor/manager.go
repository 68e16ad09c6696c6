package supervisor

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// manager tells the service manager, if there is one, how the gateway is (sd_notify(3)).
// A goroutine of its own does the sending, so a manager that does not read never holds up the supervisor.
type manager struct {
	news  chan string
	done  chan struct{}
	began time.Time
	until atomic.Int64 // the time after began at which the supervisor counts as stuck
}

func newManager() *manager {
	m := &manager{news: make(chan string, 64), done: make(chan struct{}), began: time.Now()}
	patience, _ := daemon.SdWatchdogEnabled(false) // 0 if there is no watchdog, or it is another process's
	go m.send(patience)
	return m
}

func (m *manager) send(patience time.Duration) {
	defer close(m.done)
	var pings <-chan time.Time
	if patience > 0 {
		ticker := time.NewTicker(max(patience/4, time.Millisecond))
		defer ticker.Stop()
		pings = ticker.C
	}
	for {
		text, open := daemon.SdNotifyWatchdog, true
		select {
		case text, open = <-m.news:
		case <-pings:
			if time.Since(m.began) > time.Duration(m.until.Load()) {
				continue
			}
		}
		if !open {
			return
		}
		_, _ = daemon.SdNotify(false, text) // a manager that hears nothing has its time-outs
	}
}

// expect keeps the watchdog fed for a time, within which the supervisor will call again unless it is stuck.
func (m *manager) expect(within time.Duration) { m.until.Store(int64(time.Since(m.began) + within)) }

// tell drops what a manager that has stopped reading has no room for. state may be empty.
func (m *manager) tell(state, status string) {
	select {
	case m.news <- strings.TrimPrefix(state+"\nSTATUS="+strings.Join(strings.Fields(status), " "), "\n"):
	default:
	}
}

func (m *manager) close() {
	close(m.news)
	select {
	case <-m.done:
	case <-time.After(time.Second):
	}
}

// childEnvironment leaves out what would let a child speak for the service.
func childEnvironment() []string {
	return slices.DeleteFunc(append([]string{}, os.Environ()...), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return name == "NOTIFY_SOCKET" || name == "WATCHDOG_USEC" || name == "WATCHDOG_PID"
	})
}

// announceIfServing says that the gateway is ready, once every loop of both planes has turned.
func (s *supervisor) announceIfServing() {
	s.serving = s.dataplane.process != nil && s.control.process != nil
	for _, b := range append(s.workerBells(), s.shared.ControlBell()) {
		if b.Beats() == 0 {
			s.serving = false
			b.Interrupt()
		}
	}
	s.announce(daemon.SdNotifyReady)
}

// reloading tells of a change, and returns what tells of its end.
func (s *supervisor) reloading(what string) (done func()) {
	if s.serving {
		s.manager.tell(daemon.SdNotifyReloading+"\n"+daemon.SdNotifyMonotonicUsec(), what)
	}
	return func() { s.announce(daemon.SdNotifyReady) }
}

// announce sends a state with the line that systemctl status shows. It has only what the supervisor knows without asking the planes.
func (s *supervisor) announce(state string) {
	if !s.serving {
		return
	}
	cfg := s.Running().Config
	line := fmt.Sprintf("Serving: spans %d, links %d, endpoints %d", len(cfg.Spans), len(cfg.Links)+len(cfg.PeerLinks), len(cfg.Endpoints))
	for _, p := range s.posts() {
		if p.process == nil {
			line = fmt.Sprintf("The %s process is down", p.role)
		}
	}
	if control, data := s.control.process, s.dataplane.process; control != nil && data != nil && control.version != data.version {
		line += fmt.Sprintf("; control runs %s, and the dataplane %s until a full restart", cmp.Or(control.version, "an older release"), data.version)
	}
	if s.faults.LastFault != "" {
		line += "; last fault " + s.faults.LastFault
	}
	s.manager.tell(state, line)
}
