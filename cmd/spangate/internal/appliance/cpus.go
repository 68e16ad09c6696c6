package appliance

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/config"
)

const (
	cpuDir = "/sys/devices/system/cpu/"
	// keptFile lists the CPUs that are kept for the dataplane.
	keptFile = runDir + "/cpus"
	maxCPUs  = 1024
)

// cpus is in rising order.
type cpus []int

// parseCPUs reads a list that the kernel or String wrote, such as 0-3,8.
func parseCPUs(list string) (all cpus) {
	for span := range strings.SplitSeq(list, ",") {
		var first, last int
		n, _ := fmt.Sscanf(span, "%d-%d", &first, &last)
		for cpu := max(first, 0); n > 0 && cpu <= max(first, last) && cpu < maxCPUs; cpu++ {
			all = append(all, cpu)
		}
	}
	return all
}

func (c cpus) String() string {
	var spans []string
	for i, cpu := range c {
		switch {
		case i == 0 || c[i-1] != cpu-1:
			spans = append(spans, strconv.Itoa(cpu))
		case i == len(c)-1 || c[i+1] != cpu+1:
			spans[len(spans)-1] += "-" + strconv.Itoa(cpu)
		}
	}
	return strings.Join(spans, ",")
}

// mask is the kernel's other notation: words of 32 bits, the highest first.
func (c cpus) mask() string {
	words := make([]uint32, slices.Max(c)/32+1)
	for _, cpu := range c {
		words[cpu/32] |= 1 << (cpu % 32)
	}
	var parts []string
	for _, word := range slices.Backward(words) {
		parts = append(parts, strconv.FormatUint(uint64(word), 16))
	}
	return strings.Join(parts, ",")
}

func (c cpus) without(others cpus) cpus {
	return slices.DeleteFunc(slices.Clone(c), func(cpu int) bool { return slices.Contains(others, cpu) })
}

// toKeep is the workers' CPUs and the other threads of their cores, as far as that leaves one for everything else.
func toKeep(online, workers cpus, siblings func(cpu int) cpus) cpus {
	if len(workers) == 0 && len(online) > 0 {
		workers = online[len(online)-1:] // as the gateway chooses
	}
	cores := slices.Clone(workers)
	for _, cpu := range workers {
		cores = append(cores, siblings(cpu)...)
	}
	for _, wanted := range []cpus{cores, workers} {
		if rest := online.without(wanted); len(rest) > 0 {
			return online.without(rest)
		}
	}
	return nil
}

// keepCPUs clears the dataplane's CPUs as far as a running kernel can. The next boot isolates them fully.
func keepCPUs() (cpus, error) {
	var workers cpus
	if cfg, err := config.Load(data(configFile)); err == nil { // the state tells of a mistake
		workers = cfg.Dataplane.CPUs
	}
	online := parseCPUs(text(cpuDir + "online"))
	kept := toKeep(online, workers, func(cpu int) cpus {
		return parseCPUs(text(fmt.Sprintf("%scpu%d/topology/thread_siblings_list", cpuDir, cpu)))
	})
	if err := os.WriteFile(keptFile, []byte(kept.String()), 0o644); err != nil || len(kept) == 0 {
		return nil, err
	}
	rest := online.without(kept)
	if !slices.Equal(kept, parseCPUs(text(cpuDir+"isolated"))) {
		moveTasks(rest)
	}
	for _, cpu := range kept { // where the machine lets the kernel choose
		_ = os.WriteFile(fmt.Sprintf("%scpu%d/cpufreq/scaling_governor", cpuDir, cpu), []byte("performance"), 0)
	}
	steerInterrupts()
	return kept, errors.Join(os.WriteFile("/proc/irq/default_smp_affinity", []byte(rest.mask()), 0),
		os.WriteFile("/sys/devices/virtual/workqueue/cpumask", []byte(rest.mask()), 0))
}

// moveTasks moves systemd too, and so all that it starts. A thread that is bound to one CPU refuses.
func moveTasks(to cpus) {
	var set unix.CPUSet
	for _, cpu := range to {
		set.Set(cpu)
	}
	tasks, _ := filepath.Glob("/proc/[0-9]*/task/*") // the pattern is sound
	for _, task := range tasks {
		if id, err := strconv.Atoi(filepath.Base(task)); err == nil {
			_ = unix.SchedSetaffinity(id, &set)
		}
	}
}

// steerInterrupts is repeated, as some drivers spread their queues over all CPUs whenever a port comes up.
// Those that the kernel manages refuse, and are kept away by isolcpus=managed_irq.
func steerInterrupts() {
	kept := parseCPUs(text(keptFile))
	rest := parseCPUs(text(cpuDir + "online")).without(kept)
	lists, _ := filepath.Glob("/proc/irq/*/smp_affinity_list") // the pattern is sound
	for _, path := range lists {
		if now := parseCPUs(text(path)); len(now.without(kept)) < len(now) {
			_ = os.WriteFile(path, []byte(rest.String()), 0)
		}
	}
}

// LockMemory keeps the program and all that the process touches in memory, if SPANGATE_LOCK_MEMORY is set, as the
// appliance's unit sets it. Otherwise code that has not run for long would first have to be decompressed.
func LockMemory() error {
	if os.Getenv("SPANGATE_LOCK_MEMORY") == "" {
		return nil
	}
	// On fault, since Go reserves far more than it uses.
	if err := unix.Mlockall(unix.MCL_CURRENT | unix.MCL_FUTURE | unix.MCL_ONFAULT); err != nil {
		return during("locking memory", err)
	}
	self, err := os.Open("/proc/self/exe")
	if err != nil {
		return err
	}
	defer func() { _ = self.Close() }()
	info, err := self.Stat()
	if err != nil {
		return err
	}
	whole, err := unix.Mmap(int(self.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED)
	if err == nil {
		err = unix.Mlock(whole)
	}
	return during("locking the program in memory", err)
}
