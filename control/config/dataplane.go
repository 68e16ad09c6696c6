package config

import "time"

// timer is any protocol timer. Labs shorten them, so the standards' ranges are not enforced.
var timer = duration(1, time.Hour)

var dataplaneTable = table[Dataplane]{name: "dataplane", keys: []key[Dataplane]{
	declare("cpus", list("a list of CPU numbers, such as [2, 3]", integer(0, 1023), 0, maxWorkers),
		func(d *Dataplane) *[]int { return &d.CPUs }),
	declare("poll", choice([]Poll{PollAdaptive, PollBusy}), func(d *Dataplane) *Poll { return &d.Poll }).or(PollAdaptive),
	declare("hold", timer, func(d *Dataplane) *time.Duration { return &d.Hold }).or(5 * time.Second),
}}
