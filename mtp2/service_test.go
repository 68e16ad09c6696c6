package mtp2

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestErrorCorrection(t *testing.T) {
	runScripts(t, inServiceScript, map[string]func(*script){
		"8.1 MSUs both ways": func(s *script) {
			s.in("ff8003 850102")
			s.out("80ff00")
			s.send("850304")
			s.out("808003 850304", "808000")
			s.in("808000")
			s.wait(time.Hour)
			s.delivered("850102")
			s.told()
		},
		"8.2 negative acknowledgement": func(s *script) {
			s.send("850000", "850001", "850002")
			s.out("ff8003 850000", "ff8103 850001", "ff8203 850002")
			s.in("00ff00")
			s.out("ff0103 850001", "ff0203 850002", "ff0200")
		},
		"an acknowledgement overtakes retransmission": func(s *script) {
			s.send("850000", "850001", "850002")
			s.out("ff8003 850000", "ff8103 850001", "ff8203 850002")
			s.in("7fff00", "01ff00")
			s.out("ff0203 850002", "ff0200")
		},
		"8.3 buffer full": func(s *script) {
			for i := range 127 {
				s.send("850000")
				s.out(fmt.Sprintf("ff%02x03 850000", 0x80|i))
			}
			if err := s.Send(make([]byte, 3)); !errors.Is(err, ErrFull) {
				s.t.Fatalf("the 128th MSU got %v", err)
			}
			s.in("80ff00")
			s.send("850001")
			s.out("ffff03 850001")
		},
		"8.4 one MSU with a bad FIB": func(s *script) {
			s.in("ff0003 850102", "ff8000")
			s.out(wireFISU)
			s.in("ff8000")
			s.out("7fff00")
			s.in("ff0003 850102")
			s.delivered("850102")
		},
		"8.5 repeated FSN": func(s *script) {
			s.in("ff8003 850102", "ff8003 850102")
			s.out("80ff00")
			s.delivered("850102")
		},
		"8.10 one bad BSN in three": func(s *script) {
			times(10, func() { s.in("bfff00", wireFISU, wireFISU) })
			s.told()
		},
		"two bad BSNs in three": func(s *script) {
			s.in("bfff00", wireFISU, "bfff00")
			s.failed(CauseAbnormalBSN)
		},
		"8.11 a bad BSN, repeated": func(s *script) {
			s.in("bfff00")
			s.Repeat(s.now, unhex(s.t, "bfff00"), 1)
			s.failed(CauseAbnormalBSN)
		},
		"3.6 a bad FIB, repeated": func(s *script) {
			s.in("ff7f00")
			s.Repeat(s.now, unhex(s.t, "ff7f00"), 1)
			s.failed(CauseAbnormalFIB)
		},
		"repeated FISUs clear a suspicion": func(s *script) {
			s.in("bfff00", wireFISU)
			s.Repeat(s.now, unhex(s.t, wireFISU), 1)
			s.in("bfff00")
			s.told()
		},
		"8.12 T7": func(s *script) {
			s.send("850000", "850001")
			s.out("ff8003 850000", "ff8103 850001")
			s.wait(time.Second)
			s.in("80ff00")
			s.failsAfter(s.cfg.T7, CauseT7)
			if s.Held() != 1 {
				s.t.Errorf("the failed link holds %d MSUs, want 1", s.Held())
			}
			s.Start(s.now)
			if s.Held() != 0 || s.counters.Discarded != 1 {
				s.t.Errorf("Start left %d MSUs and counted %d", s.Held(), s.counters.Discarded)
			}
		},
		"the last MSU of a burst is lost": func(s *script) {
			for i := range 5 {
				s.in(fmt.Sprintf("ff%02x03 8500%02x", 0x80|i, i))
			}
			s.Errored()
			s.in("ff8500")
			s.Repeat(s.now, unhex(s.t, "ff8500"), 100)
			s.out("04ff00")
			s.in("ff0503 850005", "ff0500")
			s.out("05ff00")
			s.delivered("850000", "850001", "850002", "850003", "850004", "850005")
			s.told()
		},
		"LI stops at 63": func(s *script) {
			long := strings.Repeat("5a", MaxMSU)
			s.send(long)
			s.out("ff803f" + long)
			s.in("ff803f" + long)
			s.delivered(long)
		},
		"a wrong LI or length is an errored unit": func(s *script) {
			s.in("ffff", "ffff01", "ff8004 850102", "ff803f"+strings.Repeat("00", MaxMSU+1))
			s.delivered()
			if n := s.counters.ErroredUnits; n != 4 {
				s.t.Errorf("%d errored units, want 4", n)
			}
		},
		"Send checks the length": func(s *script) {
			for _, n := range []int{0, MinMSU - 1, MaxMSU + 1} {
				if err := s.Send(make([]byte, n)); !errors.Is(err, ErrLength) {
					s.t.Errorf("%d octets got %v", n, err)
				}
			}
		},
		"1.28 SIO":          func(s *script) { s.in(wireSIO); s.failed(CauseRealigning) },
		"1.29 SIOS":         func(s *script) { s.in(wireSIOS); s.failed(CauseSIOS) },
		"a two-octet SIOS":  func(s *script) { s.in("ffff020300"); s.failed(CauseSIOS) },
		"3.5 the line goes": func(s *script) { s.LineDown(); s.failed(CauseLineDown) },
	})
}

func TestSUERM(t *testing.T) {
	oneBadIn := func(s *script, n int) {
		s.Errored()
		s.Repeat(s.now, unhex(s.t, wireFISU), n-1)
	}
	runScripts(t, inServiceScript, map[string]func(*script){
		"6.1 one bad in 256": func(s *script) {
			times(20000, func() { oneBadIn(s, 256) })
			s.told()
		},
		"6.2 one bad in 254": func(s *script) {
			times(7900, func() { oneBadIn(s, 254) })
			s.told()
			times(300, func() { oneBadIn(s, 254) })
			s.failed(CauseSUERM)
		},
		"6.3 a run of bad units": func(s *script) {
			times(63, s.Errored)
			s.told()
			s.Errored()
			s.failed(CauseSUERM)
		},
		"6.4 a break of 128 ms": func(s *script) {
			s.LossOfAlignment()
			times(100, s.Errored)
			s.Octets(1023)
			s.told()
			s.Octets(1)
			s.failed(CauseSUERM)
		},
		"a repeated FISU ends octet counting": func(s *script) {
			s.LossOfAlignment()
			s.Repeat(s.now, unhex(s.t, wireFISU), 1)
			s.Octets(5000)
			s.told()
		},
	})
}

func TestProcessorOutage(t *testing.T) {
	out, back := indication{RemoteProcessorOutage, CauseNone}, indication{RemoteProcessorRecovered, CauseNone}
	runScripts(t, inServiceScript, map[string]func(*script){
		"4.1 local: what arrived meanwhile is asked for again": func(s *script) {
			s.SetOutage(s.now, true)
			s.in("ff8003 850102", "ff8000")
			s.out(wireSIPO)
			s.SetOutage(s.now, false)
			s.Repeat(s.now, unhex(s.t, "ff8000"), 1)
			s.out("7fff00")
			s.in("ff0003 850102")
			s.delivered("850102")
			s.told()
		},
		"remote: T7 waits, and so do MSUs": func(s *script) {
			s.send("850000", "850001")
			s.out("ff8003 850000")
			s.in(wireSIPO, wireSIPO)
			s.wait(time.Hour)
			s.out("ff8000")
			s.in("80ff00")
			s.out("ff8103 850001")
			s.told(out, back)
		},
		"4.3 both ends": func(s *script) {
			s.SetOutage(s.now, true)
			s.in(wireSIPO)
			s.SetOutage(s.now, false)
			s.out(wireFISU)
			s.is(ProcessorOutage)
			s.in(wireFISU)
			s.is(InService)
			s.told(out, back)
		},
		"after a flush, numbering resumes from the far end's BSN": func(s *script) {
			s.send("850000", "850001", "850002")
			s.out("ff8003 850000", "ff8103 850001")
			if s.Flush() {
				s.t.Fatal("Flush acted on a link in service")
			}
			s.in(wireSIPO)
			if !s.Flush() || s.Held() != 0 || s.counters.Discarded != 3 {
				s.t.Fatalf("Flush left %d MSUs and counted %d", s.Held(), s.counters.Discarded)
			}
			s.in("80ff00")
			s.wait(time.Hour)
			s.send("850003")
			s.out("ff8103 850003")
			s.told(out, back)
		},
	})
}

func TestCongestion(t *testing.T) {
	runScripts(t, inServiceScript, map[string]func(*script){
		"10.1 SIB every T5 until it clears": func(s *script) {
			s.full = true
			s.in("ff8003 850102", "ff8000")
			s.out(wireSIB, wireFISU)
			s.wait(s.cfg.T5 - 1)
			s.out(wireFISU)
			s.wait(1)
			s.out(wireSIB, wireFISU)
			s.full = false
			s.SetBusy(s.now, false)
			s.wait(time.Second)
			s.out("7fff00")
			s.Repeat(s.now, unhex(s.t, "ff8000"), 5)
			s.out("7fff00")
			s.in("ff0003 850102")
			s.delivered("850102")
		},
		"10.2 SIB restarts T7": func(s *script) {
			s.send("850000")
			s.out("ff8003 850000")
			s.wait(time.Second)
			s.in(wireSIB)
			s.failsAfter(s.cfg.T7, CauseT7)
		},
		"10.3 T6": func(s *script) {
			s.send("850000")
			s.out("ff8003 850000")
			times(59, func() { s.in(wireSIB); s.wait(s.cfg.T5) })
			s.failsAfter(s.cfg.T5, CauseT6)
		},
		"an acknowledgement stops T6": func(s *script) {
			s.send("850000")
			s.out("ff8003 850000")
			s.in(wireSIB, "80ff00", wireSIB)
			s.wait(time.Hour)
			s.told()
		},
	})
}
