package mtp2

import (
	"testing"
	"time"
)

func TestAlignment(t *testing.T) {
	for variant, cfg := range map[string]Config{"ITU": ITU(), "ANSI": ANSI()} {
		t.Run(variant, func(t *testing.T) { testAlignment(t, cfg) })
	}
}

func testAlignment(t *testing.T, cfg Config) {
	runScripts(t, func(t *testing.T) *script { return newScript(t, cfg) }, map[string]func(*script){
		"1.1 power-up": func(s *script) {
			s.out(wireSIOS)
			s.in(wireSIO, wireSIN, wireFISU)
			s.out(wireSIOS)
		},
		"1.2 T2": func(s *script) {
			s.Start(s.now)
			s.in(wireSIOS)
			s.out(wireSIO)
			s.failsAfter(cfg.T2, CauseT2)
		},
		"1.3 T3": func(s *script) {
			s.Start(s.now)
			s.in(wireSIO, wireSIO)
			s.out(wireSIN)
			s.failsAfter(cfg.T3, CauseT3)
		},
		"1.4 T4 and T1": func(s *script) {
			s.Start(s.now)
			s.in(wireSIO, wireSIN)
			s.provesFor(cfg.T4N)
			s.out(wireFISU)
			s.in(wireSIN)
			s.failsAfter(cfg.T1, CauseT1)
		},
		"1.6 ended by an MSU": func(s *script) {
			s.Start(s.now)
			s.in(wireSIO, wireSIN)
			s.wait(cfg.T4N)
			s.in("ff8003 850102")
			s.delivered("850102")
			s.wait(time.Hour)
			s.told(indication{LinkInService, CauseNone})
		},
		"1.7 SIO while proving": func(s *script) {
			s.Start(s.now)
			s.in(wireSIO, wireSIN)
			s.wait(time.Second)
			s.in(wireSIO, wireSIN)
			s.provesFor(cfg.T4N)
		},
		"1.8 under local outage": func(s *script) {
			s.SetOutage(s.now, true)
			s.Start(s.now)
			s.in(wireSIO, wireSIN)
			s.wait(cfg.T4N)
			s.is(AlignedNotReady)
			s.in(wireFISU)
			s.is(ProcessorOutage)
			s.out(wireSIPO)
		},
		"1.18 emergency withdrawn": func(s *script) {
			s.SetEmergency(s.now, true)
			s.SetEmergency(s.now, false)
			s.Start(s.now)
			s.in(wireSIO, wireSIN)
			s.out(wireSIN)
			s.provesFor(cfg.T4N)
		},
		"1.19 emergency when not aligned": func(s *script) {
			s.Start(s.now)
			s.SetEmergency(s.now, true)
			s.out(wireSIO)
			s.in(wireSIO, wireSIN)
			s.out(wireSIE)
			s.provesFor(cfg.T4E)
		},
		"1.22 emergency at the far end": func(s *script) {
			s.Start(s.now)
			s.in(wireSIO, wireSIE)
			s.out(wireSIN)
			s.provesFor(cfg.T4E)
		},
		"1.23 emergency while proving": func(s *script) {
			s.Start(s.now)
			s.in(wireSIO, wireSIN)
			s.wait(time.Second)
			s.SetEmergency(s.now, true)
			s.out(wireSIE)
			s.provesFor(cfg.T4E)
		},
		"1.25 stop while aligning": func(s *script) {
			s.Start(s.now)
			s.Stop()
			s.wait(time.Hour)
			s.out(wireSIOS)
			s.told()
		},
		"a line that is not yet up waits for T2": func(s *script) {
			s.Start(s.now)
			s.LineDown()
			s.failsAfter(cfg.T2, CauseT2)
		},
	})
}

func TestProving(t *testing.T) {
	runScripts(t, provingScript, map[string]func(*script){
		"SIOS":      func(s *script) { s.in(wireSIOS); s.failed(CauseSIOS) },
		"line down": func(s *script) { s.LineDown(); s.failed(CauseLineDown) },
		"1.33 SIO where a FISU is due": func(s *script) {
			s.wait(s.cfg.T4N)
			s.in(wireSIO)
			s.failed(CauseRealigning)
		},
		"1.35 SIPO where a FISU is due": func(s *script) {
			s.wait(s.cfg.T4N)
			s.in(wireSIPO)
			s.wait(time.Hour)
			s.told(indication{LinkInService, CauseNone}, indication{RemoteProcessorOutage, CauseNone})
		},
		"2.4 stray units": func(s *script) {
			s.in(wireSIB, wireSIPO, wireFISU, "ffff0107", "ff8003 850102")
			s.provesFor(s.cfg.T4N)
			s.delivered()
		},
		"7.1 three errors": func(s *script) {
			s.wait(time.Second)
			times(3, s.Errored)
			s.in(wireSIN)
			s.provesFor(s.cfg.T4N - time.Second)
		},
		"7.2 four errors": func(s *script) {
			s.wait(time.Second)
			times(4, s.Errored)
			s.in(wireSIN)
			s.provesFor(s.cfg.T4N)
		},
		"7.3 five aborted periods": func(s *script) {
			times(4, func() { times(4, s.Errored); s.in(wireSIN) })
			s.told()
			times(4, s.Errored)
			s.failed(CauseAERM)
		},
		"7.4 one error in emergency": func(s *script) {
			s.in(wireSIE)
			s.wait(100 * time.Millisecond)
			s.Errored()
			s.in(wireSIE)
			s.provesFor(s.cfg.T4E)
		},
		"an aborted period with no good unit begins again at T4": func(s *script) {
			times(4, s.Errored)
			s.provesFor(2 * s.cfg.T4N)
		},
	})
}

func TestConfigIsChecked(t *testing.T) {
	noTimer, noThreshold := ITU(), ITU()
	noTimer.T5, noThreshold.N = 0, 0
	for _, cfg := range []Config{{}, noTimer, noThreshold} {
		if _, err := New(cfg, &user{}); err == nil {
			t.Errorf("New accepted %+v", cfg)
		}
	}
}
