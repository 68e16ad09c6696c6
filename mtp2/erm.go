package mtp2

import "time"

type monitorMode uint8

const (
	monitorOff monitorMode = iota
	aerm                   // alignment error rate monitor (Q.703 §10.3)
	suerm                  // signal unit error rate monitor (§10.2)
	eim                    // errored interval monitor (§A.10.2)
)

// monitor is whichever error rate monitor is running, and octet counting mode (§4.1.4).
type monitor struct {
	mode      monitorMode
	counting  bool
	spoilt    bool // the EIM's present interval has had an error
	errors    int  // Ca, Cs or CE
	units     int  // Ns
	octets    int  // since the last error of octet counting
	threshold int
}

func (m *monitor) start(mode monitorMode, threshold int) {
	m.mode, m.threshold, m.errors, m.units = mode, threshold, 0, 0
	m.spoilt = m.counting
}

// monitorService starts the monitor of a link that has been proved.
func (l *Link) monitorService(now time.Duration) {
	if l.cfg.T8 == 0 {
		l.erm.start(suerm, l.cfg.T)
		return
	}
	l.erm.start(eim, l.cfg.TE)
	l.startTimer(t8, now+l.cfg.T8)
}

// intervalEnds steps the EIM. An interval is errored if it had a bad unit, or any time without alignment.
func (l *Link) intervalEnds(now time.Duration) {
	m := &l.erm
	if m.spoilt {
		m.errors += l.cfg.UE
	} else {
		m.errors = max(m.errors-l.cfg.DE, 0)
	}
	if m.errors >= m.threshold {
		l.fail(CauseEIM)
		return
	}
	m.spoilt = m.counting
	l.startTimer(t8, now+l.cfg.T8)
}

// Errored reports a unit with wrong check bits, or of a length that none may have.
func (l *Link) Errored() {
	l.counters.ErroredUnits++
	if !l.erm.counting { // otherwise its octets are counted instead
		l.countError()
	}
}

// LossOfAlignment reports seven ones in a row, or a unit that is too long. The
// link counts octets from here to the next correct unit.
func (l *Link) LossOfAlignment() {
	if !l.erm.counting {
		l.counters.ErroredUnits++
		l.erm.counting, l.erm.spoilt, l.erm.octets = true, true, 0
	}
}

// Octets reports n octets received. They matter only in octet counting mode.
func (l *Link) Octets(n int) {
	if !l.erm.counting {
		return
	}
	for l.erm.octets += n; l.erm.octets >= l.cfg.N; l.erm.octets -= l.cfg.N {
		l.countError()
	}
}

func (l *Link) countError() {
	m := &l.erm
	if m.mode == monitorOff || m.mode == eim {
		m.spoilt = true
		return
	}
	m.errors++
	switch {
	case m.errors < m.threshold:
		l.countUnits(1)
	case m.mode == aerm:
		l.abortProving()
	default:
		l.fail(CauseSUERM)
	}
}

// countUnits leaks the SUERM by one for every D units, good or bad. With no
// error to forgive there is nothing to do: where in its cycle Ns stands at the
// first error changes the outcome by less than one count.
func (l *Link) countUnits(n int) {
	m := &l.erm
	if m.errors == 0 || m.mode != suerm {
		return
	}
	m.units += n
	if m.units >= l.cfg.D {
		m.errors = max(m.errors-m.units/l.cfg.D, 0)
		m.units %= l.cfg.D
	}
}
