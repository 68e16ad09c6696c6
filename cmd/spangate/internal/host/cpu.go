package host

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spangate/spangate/control/manage"
)

const (
	// watched is for how long the CPUs are, and shared the part of that, in per cent, for which other work is too much.
	watched = 500 * time.Millisecond
	shared  = 20
	// tick is the unit of the times in /proc.
	tick = 10 * time.Millisecond
)

// thread is one line of /proc.
type thread struct {
	name       string
	cpu, ticks int
}

// threads returns those that this user can see, by id.
func threads() map[int]thread {
	all := map[int]thread{}
	paths, _ := filepath.Glob("/proc/[0-9]*/task/*/stat") // the pattern is sound
	for _, path := range paths {
		text, _ := os.ReadFile(path) // it may have ended
		begin, end := bytes.IndexByte(text, '('), bytes.LastIndexByte(text, ')')
		// The places of utime, stime and processor, after the name (proc(5)).
		const user, system, processor = 11, 12, 36
		if fields := strings.Fields(string(text[end+1:])); begin > 0 && len(fields) > processor {
			all[number(string(text[:begin-1]))] = thread{string(text[begin+1 : end]), number(fields[processor]), number(fields[user]) + number(fields[system])}
		}
	}
	return all
}

func number(text string) int {
	n, _ := strconv.Atoi(text) // the kernel wrote it
	return n
}

// SharedCPUs watches the workers' CPUs for half a second, and names the other work on them.
func SharedCPUs(workers []manage.Worker) (all []manage.Finding) {
	before, began := threads(), time.Now()
	time.Sleep(watched)
	after := threads()
	whole := max(int(time.Since(began)/tick), 1)
	for _, w := range workers {
		others, total := map[string]int{}, 0
		for id, t := range after {
			if used := t.ticks - before[id].ticks; t.cpu == w.CPU && id != w.Thread && used > 0 {
				others[t.name], total = others[t.name]+used, total+used
			}
		}
		if total*100 < shared*whole {
			continue
		}
		names := slices.SortedFunc(maps.Keys(others), func(a, b string) int { return cmp.Or(others[b]-others[a], cmp.Compare(a, b)) })
		all = append(all, finding("host", fmt.Sprint("cpu", w.CPU), "shared_cpu", true,
			fmt.Sprintf("other work took %d%% of a worker's CPU, %d: %q", min(total*100/whole, 100), w.CPU, names[:min(len(names), 3)]),
			fmt.Sprintf("keep that CPU for the worker, with isolcpus=%d on the kernel's command line; or choose another with cpus in [dataplane]", w.CPU)))
	}
	return all
}
