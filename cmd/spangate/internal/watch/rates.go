package watch

import (
	"cmp"
	"time"

	"github.com/spangate/spangate/control/manage"
)

// depth is how many samples the graphs keep.
const depth = 240

type key struct{ kind, name string }

// traffic is a thing's counters, or their rates.
type traffic struct{ in, out, bitsIn, bitsOut float64 }

// rates come from the differences between one status and the next.
type rates struct {
	at       time.Time
	counters map[key]traffic
	latest   map[key]traffic
	// links and routed are sums, oldest first: over the links, and over the M3UA and SUA peers.
	links, routed []traffic
}

func countersOf(s *manage.Status) map[key]traffic {
	all := make(map[key]traffic, len(s.Links))
	for i := range s.Links {
		l := &s.Links[i]
		all[key{"link", l.Name}] = traffic{float64(max(l.RxPDUs, l.RxFrames)), float64(l.TxPDUs), 8 * float64(l.RxOctets), 8 * float64(l.TxOctets)}
	}
	for _, as := range s.ASes {
		if r := cmp.Or(as.M3UA, as.SUA); r != nil {
			all[key{"as", as.Name}] = traffic{in: float64(r.RxMSUs), out: float64(r.TxMSUs)}
		}
	}
	for _, g := range s.Gateways {
		all[key{"gateway", g.Name}] = traffic{in: float64(g.RxMSUs), out: float64(g.TxMSUs)}
	}
	return all
}

func (t *traffic) add(u traffic) {
	*t = traffic{t.in + u.in, t.out + u.out, t.bitsIn + u.bitsIn, t.bitsOut + u.bitsOut}
}

// interrupt keeps a silence from being shown as its average.
func (r *rates) interrupt() { r.counters = nil }

func (r *rates) record(now time.Time, s *manage.Status) {
	before, seconds := r.counters, now.Sub(r.at).Seconds()
	r.at, r.counters, r.latest = now, countersOf(s), map[key]traffic{}
	if before == nil || seconds <= 0 {
		return
	}
	per := func(is, was float64) float64 { return max(is-was, 0) / seconds } // one that has gone back was cleared
	var links, routed traffic
	for k, is := range r.counters {
		was, known := before[k]
		if !known {
			continue
		}
		r.latest[k] = traffic{per(is.in, was.in), per(is.out, was.out), per(is.bitsIn, was.bitsIn), per(is.bitsOut, was.bitsOut)}
		if k.kind == "link" {
			links.add(r.latest[k])
		} else {
			routed.add(r.latest[k])
		}
	}
	oldest := max(len(r.links)+1-depth, 0)
	r.links, r.routed = append(r.links[oldest:], links), append(r.routed[oldest:], routed)
}

func (r *rates) of(t thing) traffic { return r.latest[key{t.kind, t.name}] }
