package mtp2

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestTheExtendedHeader(t *testing.T) {
	cases{
		"its fields are little-endian, and LI is the true length": func(s *script) {
			s.up()
			s.literal = true
			s.out("ff8f ff8f 0000")
			long := strings.Repeat("5a", MaxMSU)
			s.send(long)
			s.out("ff8f 0080 1101" + long)
			s.in("fff0 00f0 11ff" + long) // a bad BSN, but only because of its low 12 bits
			s.in("00f0 ffff 00fe", "00f0 00f0 11ff"+long)
			s.delivered(long)
			s.holds(0)
			s.in("0080 0180 3f00" + long)
			s.errored(1)
		},
		"4095 MSUs are unacknowledged, and their numbers wrap": func(s *script) {
			s.up()
			s.literal = true
			s.sendMany(4095)
			for i := range 4095 {
				s.out(fmt.Sprintf("ff8f %02x%02x 0300 %s", i&0xff, 0x80|i>>8, numbered(i)))
			}
			s.in("fd0f ff8f 0000")
			s.send("850101", "850202")
			s.out("ff8f fe0f 0300"+numbered(4094), "ff8f ff0f 0300 850101", "ff8f 0000 0300 850202")
		},
	}.run(t, ITUHighSpeed(31))
}

// intervals lets some of the EIM's pass, with so many bad units in each.
func (s *script) intervals(n, bad int) {
	times(n, func() {
		times(bad, s.Errored)
		s.wait(s.cfg.T8)
	})
}

func TestErroredIntervalMonitor(t *testing.T) {
	for _, cfg := range []Config{ITUHighSpeed(31), ITUHighSpeed(24), ANSIHighSpeed(24)} {
		cases{
			"the fifth bad interval in a row fails the link, however bad": func(s *script) {
				s.up()
				s.intervals(4, 1000)
				s.Errored()
				s.failsAfter(s.cfg.T8, CauseEIM)
			},
			"one bad interval in 20 holds": func(s *script) {
				s.up()
				times(500, func() { s.intervals(1, 1); s.intervals(19, 0) })
				s.told()
			},
			"one in 15 does not": func(s *script) {
				s.up()
				times(50, func() { s.intervals(1, 1); s.intervals(14, 0) })
				s.failed(CauseEIM)
			},
			"every interval without alignment is bad": func(s *script) {
				s.up()
				s.LossOfAlignment()
				s.Octets(1 << 16)
				s.failsAfter(5*s.cfg.T8, CauseEIM)
			},
			"a good unit ends that": func(s *script) {
				s.up()
				s.LossOfAlignment()
				s.intervals(3, 0)
				s.in(wireFISU)
				s.stays(InService)
			},
		}.run(t, cfg)
	}
}

// outSpaced checks that flags fill the line until the next unit is due.
func (s *script) outSpaced(unit string) {
	s.t.Helper()
	s.wait(s.cfg.FillInterval - 1)
	s.out("")
	s.wait(1)
	if su, fill := s.Transmit(s.now, nil); fill || !slices.Equal(su, s.wire(unit)) {
		s.t.Fatalf("the link sent %x (to be repeated: %v), want %s once", su, fill, unit)
	}
}

func (s *script) readyTTC() {
	s.t.Helper()
	s.start()
	s.in(wireSIO)
	s.outSpaced(wireSIE)
	s.in(wireSIE)
	s.provesFor(3 * time.Second)
}

func (s *script) upTTC() {
	s.t.Helper()
	s.readyTTC()
	s.enterService()
	s.out(wireFISU)
}

func TestTTC(t *testing.T) {
	cases{
		"fill is spaced, and MSUs are not": func(s *script) {
			s.upTTC()
			s.sendMany(2)
			s.outMSUs(0x80, 0, 1)
			if s.Pending() {
				s.t.Error("spaced fill is pending")
			}
			s.outSpaced("ff8100")
			s.outSpaced("ff8100")
		},
		"priority is in the LI octet": func(s *script) {
			s.upTTC()
			if err := s.Send([]byte{0x85, 1, 2}, 2); err != nil {
				s.t.Fatal(err)
			}
			s.out("ff8083 850102")
			s.in("7f80c3 850304", "7f8143 850506")
			s.out("810083 850102")
			if !slices.Equal(s.priorities, []Priority{3, 1}) {
				s.t.Errorf("delivered with priorities %v", s.priorities)
			}
		},
		"40 MSUs are unacknowledged": func(s *script) {
			s.upTTC()
			s.sendMany(42)
			s.outMSUs(0x80, 0, 39)
			s.outSpaced("ffa700")
			s.in("80ff00")
			s.outMSUs(0x80, 40, 40)
			s.out("")
		},
		"a local outage fails the link": func(s *script) {
			s.upTTC()
			s.SetOutage(s.now, true)
			s.failed(CauseOutage)
		},
		"and keeps it from service": func(s *script) {
			s.SetOutage(s.now, true)
			s.start()
			s.in(wireSIO, wireSIE)
			s.failsAfter(s.cfg.T4E, CauseOutage)
		},
		"SIPO fails it too": func(s *script) { s.upTTC(); s.in(wireSIPO); s.failed(CauseOutage) },
		"errors count by the interval": func(s *script) {
			s.upTTC()
			s.intervals(17, 10)
			s.Errored()
			s.failsAfter(24*time.Millisecond, CauseEIM)
		},
	}.run(t, TTC())
}

func TestOtherVariantsLeaveTheSpareBitsAlone(t *testing.T) {
	s := newScript(t, ITU())
	s.up()
	if err := s.Send([]byte{0x85, 1, 2}, 3); err != nil {
		t.Fatal(err)
	}
	s.out(wireMSU)
	if s.in("ff80c3 850304"); !slices.Equal(s.priorities, []Priority{0}) {
		t.Errorf("delivered with priorities %v", s.priorities)
	}
}
