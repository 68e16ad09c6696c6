package rig

import "golang.org/x/sys/unix"

// LastCPU is the one that a gateway's worker takes.
func LastCPU() int {
	_, last, _ := allowedCPUs() // 0 if that cannot be read
	return last
}

// Pin binds a program of one thread to [LastCPU], so that it has what a worker has.
func (p *Process) Pin() error {
	var set unix.CPUSet
	set.Set(LastCPU())
	return unix.SchedSetaffinity(p.PID(), &set)
}
