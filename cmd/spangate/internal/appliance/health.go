package appliance

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/spangate/spangate/control/manage"
)

// health is what works at one moment. A release reads what the one before it wrote, so the names in it stay.
type health struct {
	Working []string `json:"working"`
	// absent reports whether the configuration no longer asks for a thing to work.
	absent func(thing string) bool
	// processes differ after any restart.
	processes [3]int
}

const theGateway = "the gateway"

func gatewayStatus(ctx context.Context) (manage.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	return manage.NewClient(gatewayRun).Status(ctx)
}

// addresses has those that others can reach.
func addresses(of net.Interface) (all []string) {
	found, _ := of.Addrs() // then it has none
	for _, a := range found {
		if ip, is := a.(*net.IPNet); is && ip.IP.IsGlobalUnicast() {
			all = append(all, ip.String())
		}
	}
	return all
}

func measure(ctx context.Context) (h health) {
	if status, err := gatewayStatus(ctx); err == nil {
		h = healthOf(status)
	}
	if dataKept() {
		h.Working = append(h.Working, "the data partition")
	}
	if run("systemctl", "is-active", "--quiet", "ssh") == nil {
		h.Working = append(h.Working, "SSH")
	}
	interfaces, _ := net.Interfaces() // then none works
	for _, i := range interfaces {
		if i.Flags&net.FlagRunning != 0 && len(addresses(i)) > 0 {
			h.Working = append(h.Working, "the address of "+i.Name)
		}
	}
	return h
}

// healthOf leaves out single ASPs, since a standby need not come back at once.
func healthOf(s manage.Status) health {
	h := health{processes: [3]int{s.Processes.Supervisor, s.Processes.Dataplane, s.Processes.Control}}
	if s.Processes.Dataplane != 0 {
		h.Working = append(h.Working, theGateway)
	}
	wanted := map[string]bool{}
	note := func(kind, name string, works, withheld bool) {
		if wanted[kind+" "+name] = !withheld; works && !withheld {
			h.Working = append(h.Working, kind+" "+name)
		}
	}
	for _, x := range s.Spans {
		note("span", x.Name, x.State == manage.Up, x.Stopped)
	}
	for _, x := range s.Links {
		note("link", x.Name, x.State == manage.Up, x.Stopped)
	}
	for _, x := range s.ASes {
		note("as", x.Name, x.State == manage.Active, x.Blocked)
	}
	for _, x := range s.Gateways {
		note("gateway", x.Name, x.State == manage.Active, false)
	}
	h.absent = func(thing string) bool {
		kind, _, _ := strings.Cut(thing, " ")
		return slices.Contains([]string{"span", "link", "as", "gateway"}, kind) && !wanted[thing]
	}
	return h
}

// lacks says what worked before and does not now, or nothing.
func (h health) lacks(before health) string {
	works := map[string]bool{}
	for _, thing := range h.Working {
		works[thing] = true
	}
	missing := slices.DeleteFunc(slices.Clone(before.Working), func(thing string) bool {
		return works[thing] || h.absent != nil && h.absent(thing)
	})
	const most = 5
	switch {
	case len(missing) == 0:
		return ""
	case slices.Contains(missing, theGateway):
		return "the gateway is not running"
	case len(missing) > most:
		missing = append(missing[:most], fmt.Sprint(len(missing)-most, " more"))
	}
	return "not working as before: " + strings.Join(missing, ", ")
}

// judge decides a trial. The new system must do all that the old one did, for a tenth of its patience on end.
type judge struct {
	before   health
	patience time.Duration

	steady    bool
	since     time.Duration
	processes [3]int
	// why is the last thing that was wrong.
	why string
}

type verdict int

const (
	undecided verdict = iota
	passed
	failed
)

// step takes the time since the kernel started.
func (j *judge) step(now time.Duration, h health) verdict {
	switch lacking := h.lacks(j.before); {
	case lacking != "":
		j.steady, j.why = false, lacking
	case !j.steady:
		j.steady, j.since = true, now
	case h.processes != j.processes && slices.Contains(j.before.Working, theGateway):
		j.since, j.why = now, "the gateway's processes keep ending"
	case now-j.since >= j.patience/10:
		return passed
	}
	if j.processes = h.processes; now >= j.patience {
		if j.why == "" {
			j.why = "it took too long to start"
		}
		return failed
	}
	return undecided
}
