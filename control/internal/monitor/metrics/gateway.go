package metrics

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/spangate/spangate/control/internal/monitor/trap"
	"github.com/spangate/spangate/control/manage"
)

func (s *Snapshot) processes(o *sink) {
	o.family("process_restarts_total", "Times that a process ended unasked, and was started again.", "process")
	o.add(float64(s.Processes.DataplaneRestarts), "dataplane")
	o.add(float64(s.Processes.ControlRestarts), "control")

	o.family("worker_busy_seconds_total", "Time that a worker has spent on work. Its rate is the load.", "worker", "cpu")
	for i, w := range s.Workers {
		o.add(float64(w.Busy)/1e6, strconv.Itoa(i), strconv.Itoa(w.CPU))
	}

	var count uint64
	buckets := map[float64]uint64{}
	for i, n := range s.Transit.Counts {
		if count += n; i < len(s.Transit.Bounds) {
			buckets[float64(s.Transit.Bounds[i])/1e6] = count
		}
	}
	o.family("transit_seconds", "Time from a worker's receiving a PDU until the control plane has passed it on, for the oldest of each batch.")
	o.metrics <- prometheus.MustNewConstHistogram(o.desc, count, float64(s.Transit.Sum)/1e6, buckets)
}

func (s *Snapshot) alarms(o *sink) {
	o.family("alarms", "Alarms that stand.", "severity")
	for _, severity := range []manage.Severity{manage.Critical, manage.Major, manage.Minor, manage.Warning} {
		n := 0.0
		for i := range s.Alarms {
			n += truth(s.Alarms[i].Severity == severity)
		}
		o.add(n, string(severity))
	}
	o.family("alarm_events_total", "Times that an alarm was raised, changed its severity, or was cleared.")
	o.add(float64(s.Events))

	t := tableOf(o, "manager", s.Traps, func(c *trap.Counts) string { return c.Name })
	t.one("snmp_traps_total", "Traps sent.", func(c *trap.Counts) float64 { return float64(c.Sent) })
	t.one("snmp_send_errors_total", "Times that the system would not send a trap, which is then tried again.", func(c *trap.Counts) float64 { return float64(c.Errors) })
	t.one("snmp_discarded_traps_total", "Traps that were never sent, as too many waited.", func(c *trap.Counts) float64 { return float64(c.Discarded) })
}
