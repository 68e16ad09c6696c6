package mtp2

import (
	"errors"
	"strings"
	"testing"
	"time"
)

// What Q.781 does not ask.

func TestAlignment(t *testing.T) {
	cases{
		"a line that is not yet up waits for T2": func(s *script) {
			s.start()
			s.LineDown()
			s.failsAfter(s.cfg.T2, CauseT2)
		},
		"an alarm while proving": func(s *script) { s.beginProving(); s.LineDown(); s.failed(CauseLineDown) },
		"an alarm in service":    func(s *script) { s.up(); s.LineDown(); s.failed(CauseLineDown) },
		"an aborted period with no good unit begins again at T4": func(s *script) {
			s.beginProving()
			times(4, s.Errored)
			s.provesFor(2 * s.cfg.T4N)
		},
		"emergency ends with the link's service": func(s *script) {
			s.SetEmergency(s.now, true)
			s.start()
			s.Stop()
			s.up()
		},
	}.run(t, ITU())
}

func TestErrorCorrection(t *testing.T) {
	cases{
		"an acknowledgement overtakes retransmission": func(s *script) {
			s.up()
			s.sendMany(3)
			s.outMSUs(0x80, 0, 2)
			s.in("7fff00", "01ff00")
			s.outMSUs(0, 2, 2)
			s.out("ff0200")
		},
		"each acknowledgement restarts T7": func(s *script) {
			s.up()
			s.sendMany(2)
			s.outMSUs(0x80, 0, 1)
			s.wait(time.Second)
			s.in("80ff00")
			s.failsAfter(s.cfg.T7, CauseT7)
		},
		"the 128th MSU waits": func(s *script) {
			s.up()
			s.sendMany(127)
			if err := s.Send(make([]byte, 3), 0); !errors.Is(err, ErrFull) {
				s.t.Fatalf("it got %v", err)
			}
		},
		"a bad BSN, repeated": func(s *script) {
			s.up()
			s.in("bfff00")
			s.Repeat(s.now, s.wire("bfff00"), 1)
			s.failed(CauseAbnormalBSN)
		},
		"repeated FISUs clear a suspicion": func(s *script) {
			s.up()
			s.in("bfff00", wireFISU)
			s.Repeat(s.now, s.wire(wireFISU), 1)
			s.in("bfff00")
			s.told()
		},
		"a repeated FISU ends octet counting": func(s *script) {
			s.up()
			s.LossOfAlignment()
			s.Repeat(s.now, s.wire(wireFISU), 1)
			s.Octets(5000)
			s.told()
		},
		"LI stops at 63": func(s *script) {
			s.up()
			long := strings.Repeat("5a", MaxMSU)
			s.send(long)
			s.out("ff803f" + long)
			s.in("ff803f" + long)
			s.delivered(long)
		},
		"a wrong LI or length is an errored unit": func(s *script) {
			s.up()
			s.in("ffff", "ffff01", "ff8004 850102", "ff803f"+strings.Repeat("00", MaxMSU+1))
			s.delivered()
			s.errored(4)
		},
		"Send checks the length": func(s *script) {
			s.up()
			for _, n := range []int{0, MinMSU - 1, MaxMSU + 1} {
				if err := s.Send(make([]byte, n), 0); !errors.Is(err, ErrLength) {
					s.t.Errorf("%d octets got %v", n, err)
				}
			}
		},
	}.run(t, ITU())
}

func TestPCR(t *testing.T) {
	cfg := ITU()
	cfg.PCR, cfg.N1 = true, 2
	cases{
		"indicator bits are ignored": func(s *script) {
			s.up()
			s.in("7f0003 850102", "7f0000", "7f0000")
			s.out("80ff00")
			s.delivered("850102")
			s.told()
		},
		"a cycle is not pending, but a forced run is": func(s *script) {
			s.up()
			s.sendMany(3)
			s.outMSUs(0x80, 0, 1)
			idle := s.Pending()
			s.outMSUs(0x80, 0, 0)
			if idle || !s.Pending() {
				s.t.Errorf("Pending was %v at N1, and %v in the run", idle, s.Pending())
			}
		},
	}.run(t, cfg)
}

func TestReceiveCongestion(t *testing.T) {
	cases{
		"an MSU that finds no room is asked for again": func(s *script) {
			s.up()
			s.full = true
			s.in(wireMSU, "ff8000")
			s.out(wireSIB, wireFISU)
			s.full = false
			s.SetBusy(s.now, NotBusy)
			s.Repeat(s.now, s.wire("ff8000"), 5)
			s.out("7fff00")
			s.in("ff0003 850102")
			s.delivered("850102")
		},
		"accepting delivers, and acknowledges afterwards": func(s *script) {
			s.up()
			s.SetBusy(s.now, BusyAccept)
			s.in(wireMSU, "ff8103 850304", "ff8303 850708")
			s.out(wireSIB, wireFISU)
			s.delivered("850102", "850304")
			s.SetBusy(s.now, NotBusy)
			s.out("81ff00")
			s.in("ff8300")
			s.out("01ff00")
		},
		"BSNT counts what was accepted and not acknowledged": func(s *script) {
			s.up()
			s.SetBusy(s.now, BusyAccept)
			s.in(wireMSU)
			s.Stop()
			s.bsntIs(0)
		},
	}.run(t, ITU())
}

// interrupted leaves MSUs 0 and 1 unacknowledged and 2 unsent, through an outage at the far end that has just ended.
func (s *script) interrupted() {
	s.up()
	s.sendMany(3)
	s.outMSUs(0x80, 0, 1)
	s.in(wireSIPO)
	s.wait(time.Hour)
	s.in("00ff00") // it has the first, and asks for the second
	s.told(remoteOut, remoteBack)
}

func TestAfterAnOutage(t *testing.T) {
	cases{
		"continue sends the old MSUs": func(s *script) {
			s.interrupted()
			s.out("ff0000")
			s.Continue(s.now)
			s.outMSUs(0, 1, 2)
			s.failsAfter(s.cfg.T7, CauseT7)
		},
		"so does silence from level 3": func(s *script) {
			s.interrupted()
			s.wait(s.cfg.TContinue - 1)
			s.out("ff0000")
			s.wait(1)
			s.outMSUs(0, 1, 2)
		},
		"flush drops them, and numbering resumes from the far end's BSN": func(s *script) {
			s.interrupted()
			s.Flush(s.now)
			s.holds(0)
			s.send("850909")
			s.out("ff0000")
			s.Repeat(s.now, s.wire("00ff00"), 1)
			s.out("ff0103 850909")
			if s.counters.Discarded != 2 {
				s.t.Errorf("%d discarded, want 2", s.counters.Discarded)
			}
		},
		"clearing the RTB keeps what was never sent": func(s *script) {
			s.interrupted()
			if !s.ClearRTB() {
				s.t.Fatal("ClearRTB refused")
			}
			s.holds(1)
			s.Continue(s.now)
			s.in("00ff00")
			s.out("ff0103"+numbered(2), "ff0100")
		},
		"an order during the outage spares the wait": func(s *script) {
			s.up()
			s.sendMany(1)
			s.in(wireSIPO)
			s.Continue(s.now)
			s.out(wireFISU)
			s.in(wireFISU)
			s.outMSUs(0x80, 0, 0)
		},
		"what arrived during a local one is asked for again": func(s *script) {
			s.upAndOut()
			s.in(wireMSU)
			s.SetOutage(s.now, false)
			s.asksAgain()
		},
		"with no outage, MSUs on their way are left to finish": func(s *script) {
			s.up()
			s.sendMany(3)
			s.outMSUs(0x80, 0, 1)
			if s.Flush(s.now); s.ClearRTB() {
				s.t.Fatal("ClearRTB acted while MSUs flow")
			}
			s.in("7fff00")
			s.outMSUs(0, 0, 1)
			s.out("ff0100")
		},
	}.run(t, ITU())
}

func (s *script) bsntIs(want int) {
	s.t.Helper()
	const unknown = -1
	if got, known := s.BSNT(); known != (want != unknown) || known && got != want {
		s.t.Fatalf("BSNT is %d (known: %v), want %d", got, known, want)
	}
}

// broken leaves a link out of service with MSU 0 acknowledged, 1 to 3 sent, and 4 and 5 unsent.
func (s *script) broken() {
	s.up()
	s.sendMany(6)
	s.outMSUs(0x80, 0, 3)
	s.in("808003 850102", "808103 850304")
	s.bsntIs(-1)
	s.LineDown()
}

func TestRetrieval(t *testing.T) {
	const refused = -1
	for fsnc, want := range map[int]int{0: 5, 2: 3, 3: 2, 4: refused, 127: refused, 128: refused, 4096: refused, -1: refused} {
		for _, cfg := range []Config{ITU(), ITUHighSpeed(31)} {
			s := newScript(t, cfg)
			s.broken()
			s.bsntIs(1)
			if s.Retrieve(fsnc) != (want != refused) {
				t.Fatalf("from FSN %d: want %d MSUs", fsnc, want)
			}
			if want == refused {
				s.holds(5)
			} else if got := s.Recall(); got != want || s.Held() != 0 || s.counters.Discarded != 0 {
				t.Errorf("from FSN %d: %d MSUs, want %d; %d held, %d discarded", fsnc, got, want, s.Held(), s.counters.Discarded)
			}
		}
	}
	cases{
		"after the RTB is cleared, only what was never sent": func(s *script) {
			s.broken()
			if !s.ClearRTB() || !s.Retrieve(1) || s.Recall() != 2 || s.counters.Discarded != 3 {
				s.t.Errorf("%d held, %d discarded", s.Held(), s.counters.Discarded)
			}
		},
		"a new start discards the rest, and forgets the numbers": func(s *script) {
			s.broken()
			s.start()
			s.Stop()
			if s.bsntIs(-1); s.Retrieve(127) || s.Held() != 0 || s.counters.Discarded != 5 {
				s.t.Errorf("%d held, %d discarded", s.Held(), s.counters.Discarded)
			}
		},
	}.run(t, ITU())
}

func TestCongestionLevels(t *testing.T) {
	single, triple := ITU().Congestion, ANSI().Congestion
	triple.Discard = Thresholds{50, 65, 90}
	type step struct {
		percent         int
		status, discard Level
	}
	for c, steps := range map[*Congestion][]step{
		&single: {{50, 0, 0}, {51, 3, 0}, {100, 3, 0}, {30, 3, 0}, {29, 0, 0}, {45, 0, 0}},
		&triple: {{41, 1, 0}, {51, 1, 1}, {56, 2, 1}, {91, 3, 3}, {90, 3, 2}, {60, 3, 1}, {59, 2, 1}, {44, 1, 0}, {50, 1, 0}, {71, 3, 2}, {24, 0, 0}},
	} {
		var status Level
		for _, want := range steps {
			status = c.Status(status, want.percent)
			if got := (step{want.percent, status, c.DiscardStatus(want.percent)}); got != want {
				t.Errorf("%+v: got %+v, want %+v", *c, got, want)
			}
		}
	}
}

func TestConfigIsChecked(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"T1 to T7":  func(c *Config) { c.T5 = 0 },
		"negative":  func(c *Config) { c.TContinue = -1 },
		"Tin":       func(c *Config) { c.N = 0 },
		"TE":        func(c *Config) { c.T8 = time.Second },
		"N1":        func(c *Config) { c.N1 = 128 },
		"N2":        func(c *Config) { c.PCR, c.N2 = true, 0 },
		"priority":  func(c *Config) { c.Extended, c.Priority = true, true },
		"abatement": func(c *Config) { c.Congestion.Abatement[2] = 60 },
		"1 to 99":   func(c *Config) { c.Congestion.Onset[2] = 100 },
	} {
		cfg := ITU()
		spoil(&cfg)
		if _, err := New(cfg, &user{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}
