package mtp2

import (
	"fmt"
	"time"
)

// asksAgain checks that two FISUs for an MSU which was discarded draw one negative acknowledgement, and that it is then accepted.
func (s *script) asksAgain() {
	s.t.Helper()
	s.in("ff8000", "ff8000")
	s.out("7fff00")
	s.delivered()
	s.in("ff0003 850102")
	s.out("00ff00")
	s.delivered("850102")
}

// upWith brings up a link whose configuration differs from the script's.
func (s *script) upWith(change func(*Config)) *script {
	cfg := *s.cfg
	change(&cfg)
	s = newScript(s.t, cfg)
	s.up()
	return s
}

// The cases that fill the buffer are written for 127 MSUs, whatever the header.
func window127(c *Config) { c.N1 = 127 }

// Group 8: transmission and reception control, by the basic method.
var basicCases = cases{
	"8.1 MSUs both ways": func(s *script) {
		s.up()
		s.in(wireMSU)
		s.out("80ff00")
		s.send("850304")
		s.out("808003 850304", "808000")
		s.in("808000")
		s.holds(0)
		s.delivered("850102")
		s.stays(InService)
	},
	"8.2 negative acknowledgement": func(s *script) {
		s.up()
		s.sendMany(2)
		s.outMSUs(0x80, 0, 1)
		s.in("7fff00")
		s.outMSUs(0, 0, 1)
		s.out("ff0100")
	},
	"8.3 the retransmission buffer is full": func(s *script) {
		s = s.upWith(window127)
		s.sendMany(127)
		s.outMSUs(0x80, 0, 126)
		s.out("fffe00")
		s.in("7fff00")
		s.outMSUs(0, 0, 126)
		s.in("7eff00")
		s.holds(0)
		s.stays(InService)
	},
	"8.4 one MSU with a bad FIB": func(s *script) {
		s.up()
		s.in("ff0003 850102")
		s.out(wireFISU)
		s.asksAgain()
	},
	"8.5 a repeated FSN": func(s *script) {
		s.up()
		s.in(wireMSU, "ff8003 850304")
		s.out("80ff00")
		s.in("ff8100")
		s.out("00ff00")
		s.in("ff0103 850304")
		s.out("01ff00")
		s.delivered("850102", "850304")
	},
	"8.6 an unasked retransmission of one MSU": func(s *script) {
		s.up()
		s.in(wireFISU, "ff0003 850102")
		s.asksAgain()
		s.stays(InService)
	},
	"8.7 an unasked retransmission of several FISUs": func(s *script) {
		s.up()
		s.in("ff7f00", wireFISU)
		s.told()
		s.in("ff7f00")
		s.failed(CauseAbnormalFIB)
	},
	"8.8 one FISU with a bad FIB": func(s *script) {
		s.up()
		times(3, func() { s.in("ff7f00", wireFISU, wireFISU) })
		s.out(wireFISU)
		s.stays(InService)
	},
	"8.9 one such FISU just before RPO": func(s *script) {
		s.up()
		s.in("ff7f00", wireSIPO, wireMSU)
		s.asksAgain()
		s.told(remoteOut, remoteBack)
	},
	"8.10 one MSU with a bad BSN": func(s *script) {
		s.up()
		s.in("bf8003 850102")
		s.asksAgain()
		s.stays(InService)
	},
	"8.11 two bad BSNs in a row": func(s *script) {
		s.up()
		s.in("bfff00")
		s.told()
		s.in("bfff00")
		s.failed(CauseAbnormalBSN)
	},
	"8.12 T7": func(s *script) {
		s.up()
		s.send("850102")
		s.out(wireMSU)
		s.in(wireFISU)
		s.failsAfter(s.cfg.T7, CauseT7)
	},
	"8.13 stop from level 3": stopsWithTraffic,
}

func stopsWithTraffic(s *script) {
	s.up()
	s.sendMany(2)
	s.outMSUs(0x80, 0, 0)
	s.stops()
	s.holds(2)
}

// Group 9: transmission and reception control, by preventive cyclic retransmission.
var pcrCases = cases{
	"9.1 MSUs both ways": func(s *script) {
		s.up()
		s.send("850102")
		times(4, func() { s.out(wireMSU); s.in(wireFISU) })
		s.in("80ff00")
		s.out("ff8000")
		s.in("808003 850304", "808003 850304")
		s.out("808000")
		s.delivered("850304")
		s.stays(InService)
	},
	"9.2 new MSUs go first": func(s *script) {
		s.up()
		s.sendMany(2)
		times(2, func() { s.outMSUs(0x80, 0, 1) })
		s.outMSUs(0x80, 0, 0)
		s.send(numbered(2))
		s.outMSUs(0x80, 2, 2)
		s.outMSUs(0x80, 1, 2) // the cycle goes on where it was
		s.in("80ff00")
		times(2, func() { s.outMSUs(0x80, 1, 2) })
		s.in("82ff00")
		s.out("ff8200")
	},
	"9.3 retransmission forced by N1": func(s *script) {
		s = s.upWith(window127)
		s.sendMany(127)
		s.outMSUs(0x80, 0, 126)
		s.outMSUs(0x80, 0, 9)
		s.in("80ff00")
		s.send(numbered(127))
		s.outMSUs(0x80, 10, 126) // there is room, but the run is finished first
		if su, _ := s.Transmit(s.now, nil); su[len(su)-1] != 127 {
			s.t.Errorf("after the forced run the link sent %x, want the new MSU", su)
		}
	},
	"9.4 retransmission forced by N2": func(s *script) {
		s = s.upWith(func(c *Config) { c.N2 = 5 * 3 })
		s.sendMany(7)
		s.outMSUs(0x80, 0, 4)
		s.outMSUs(0x80, 0, 1)
		s.in("80ff00")
		s.outMSUs(0x80, 2, 5)
		s.outMSUs(0x80, 1, 5) // the one new MSU has reached N2 again
	},
	"9.5 forced retransmission is cancelled": func(s *script) {
		s = s.upWith(func(c *Config) { c.N1 = 5 })
		s.sendMany(6)
		s.outMSUs(0x80, 0, 4)
		s.outMSUs(0x80, 0, 1)
		s.in("84ff00")
		s.outMSUs(0x80, 5, 5)
		s.in("85ff00")
		s.out("ff8500")
	},
	"9.6 a forced run is repeated, and received": bothWays(func(s *script) {
		s = s.upWith(func(c *Config) { c.N1 = 5 })
		s.sendMany(6)
		times(4, func() { s.outMSUs(0x80, 0, 4) })
	}, func(s *script) {
		s.up()
		for _, n := range []int{0, 2, 3, 0, 1, 2, 3, 0, 1} {
			s.in(fmt.Sprintf("ff%02x03 %s", 0x80|n, numbered(n)))
		}
		s.out("83ff00")
		s.delivered(numbered(0), numbered(1), numbered(2), numbered(3))
	}),
	"9.7 sending under RPO": func(s *script) {
		s.up()
		s.send("850102")
		s.out(wireMSU)
		s.in(wireSIPO)
		s.told(remoteOut)
		s.stays(ProcessorOutage)
		s.out("ff8000")
		s.Flush(s.now)
		s.in("ff8003 850304")
		s.told(remoteBack)
		s.out("80ff00")
		s.send("850506")
		s.out("808003 850506")
	},
	"9.8 one MSU with a bad BSN": func(s *script) {
		s.up()
		s.in("808003 850102", wireMSU)
		s.out(wireFISU)
		s.in(wireMSU)
		s.out("80ff00")
		s.delivered("850102")
		s.stays(InService)
	},
	"9.9 two of them": func(s *script) {
		s.up()
		s.in("808003 850102", wireMSU, "808003 850102")
		s.failed(CauseAbnormalBSN)
		s.delivered()
	},
	"9.10 an unexpected FSN": func(s *script) {
		s.up()
		s.in(wireMSU, "ff8203 850304")
		s.out("80ff00")
		s.delivered("850102")
		s.stays(InService)
	},
	"9.11 T7": func(s *script) {
		s.up()
		s.send("850102")
		s.out(wireMSU)
		s.wait(time.Second)
		s.in(wireFISU)
		s.out(wireMSU) // sending it again gains no time
		s.failsAfter(s.cfg.T7-time.Second, CauseT7)
	},
	"9.12 a FISU with the FSN of the next MSU": func(s *script) {
		s.up()
		times(3, func() { s.in("ff8000") })
		s.out(wireFISU)
		s.in(wireMSU)
		s.delivered("850102")
	},
	"9.13 stop from level 3": stopsWithTraffic,
}

// busyFor has the far end send SIB every T5, with an MSU of ours unacknowledged.
func (s *script) busyFor(d time.Duration) {
	s.send("850102")
	s.out(wireMSU)
	times(int(d/s.cfg.T5), func() { s.in(wireSIB, wireFISU); s.wait(s.cfg.T5) })
}

// Group 10: congestion control.
var congestionCases = cases{
	"10.1 congestion clears": func(s *script) {
		s.up()
		s.SetBusy(s.now, BusyDiscard)
		times(3, func() {
			s.out(wireSIB, wireFISU)
			s.wait(s.cfg.T5 - 1)
			s.out(wireFISU)
			s.wait(1)
		})
		s.SetBusy(s.now, NotBusy)
		s.stays(InService)
		s.out(wireFISU)
	},
	"10.2 T7": bothWays(func(s *script) {
		s.up()
		s.busyFor(s.cfg.T6 - s.cfg.T7)
		s.wait(s.cfg.T7 - s.cfg.T5 - 1)
		s.in("80ff00")
		s.stays(InService)
	}, func(s *script) {
		s.up()
		s.busyFor(2 * s.cfg.T7)
		s.failsAfter(s.cfg.T7-s.cfg.T5, CauseT7)
	}),
	"10.3 T6": func(s *script) {
		s.up()
		s.busyFor(s.cfg.T6 - s.cfg.T5)
		s.failsAfter(s.cfg.T5, CauseT6)
	},
}
