package mtp2

import "time"

// Group 1: link state control, with the units and orders that it expects.
var linkStateCases = cases{
	"1.1 power-up": func(s *script) {
		s.out(wireSIOS)
		s.in(wireSIOS)
		s.stays(OutOfService)
		s.out(wireSIOS)
	},
	"1.2 T2": func(s *script) {
		s.start()
		s.in(wireSIOS)
		s.out(wireSIO)
		s.failsAfter(s.cfg.T2, CauseT2)
	},
	"1.3 T3": func(s *script) {
		s.align()
		s.in(wireSIO)
		s.failsAfter(s.cfg.T3, CauseT3)
	},
	"1.4 T1 and normal T4": func(s *script) {
		s.ready()
		s.in(wireSIN)
		s.failsAfter(s.cfg.T1, CauseT1)
	},
	"1.5 alignment ended by a FISU": bothWays(func(s *script) {
		s.up()
		s.stays(InService)
	}, func(s *script) { // with a status field of two octets
		s.start()
		s.in("ffff020000", "ffff020100")
		s.provesFor(s.cfg.T4N)
		s.enterService()
	}),
	"1.6 alignment ended by an MSU": func(s *script) {
		s.ready()
		s.in(wireMSU)
		s.told(inService)
		s.delivered("850102")
		s.out("80ff00")
		s.stays(InService)
	},
	"1.7 SIO while proving": func(s *script) {
		s.beginProving()
		s.wait(time.Second)
		s.in(wireSIO, wireSIN)
		s.out(wireSIN)
		s.provesFor(s.cfg.T4N)
	},
	"1.8 aligning under outage, ended by a FISU": bothWays(func(s *script) {
		s.notReady()
		s.in(wireFISU)
		s.told(inService)
		s.stays(ProcessorOutage)
		s.out(wireSIPO)
	}, func(s *script) {
		s.ready()
		s.in(wireSIPO)
		s.told(inService, remoteOut)
		s.stays(ProcessorOutage)
		s.out(wireFISU)
	}),
	"1.9 aligning under outage, ended by an MSU": bothWays(func(s *script) {
		s.notReady()
		s.in(wireMSU)
		s.told(inService)
		s.stays(ProcessorOutage)
		s.out(wireSIPO)
		s.delivered()
	}, func(s *script) {
		s.up()
		s.send("850102")
		s.out(wireMSU)
		s.in(wireSIPO)
		s.told(remoteOut)
		s.stays(ProcessorOutage)
	}),
	"1.10 outage set and cleared before the start": func(s *script) {
		s.SetOutage(s.now, true)
		s.SetOutage(s.now, false)
		s.up()
	},
	"1.11 RPO when aligned and not ready": func(s *script) {
		s.notReady()
		s.in(wireSIPO)
		s.told(inService, remoteOut)
		s.stays(ProcessorOutage)
		s.out(wireSIPO)
	},
	"1.12 SIOS when aligned and not ready": bothWays(
		func(s *script) { s.notReady(); s.in(wireSIOS); s.failed(CauseSIOS) },
		func(s *script) { s.ready(); s.stops() }),
	"1.13 SIO when aligned and not ready": func(s *script) {
		s.notReady()
		s.in(wireSIO)
		s.failed(CauseRealigning)
	},
	"1.14 LPO on and off while aligning": func(s *script) {
		s.beginProving()
		s.SetOutage(s.now, true)
		s.out(wireSIN)
		s.wait(time.Second)
		s.SetOutage(s.now, false)
		s.provesFor(s.cfg.T4N - time.Second)
		s.out(wireFISU)
		s.enterService()
	},
	"1.15 LPO on and off when aligned and ready": func(s *script) {
		s.ready()
		s.SetOutage(s.now, true)
		s.out(wireSIPO)
		s.is(AlignedNotReady)
		s.wait(5 * time.Second)
		s.SetOutage(s.now, false)
		s.out(wireFISU)
		s.enterService()
	},
	"1.16 T1 when aligned and not ready": func(s *script) {
		s.notReady()
		s.in(wireSIN)
		s.failsAfter(s.cfg.T1, CauseT1)
	},
	"1.17 the far end skips SIO": func(s *script) {
		s.start()
		s.in(wireSIN)
		s.out(wireSIN)
		s.in(wireSIN)
		s.provesFor(s.cfg.T4N)
		s.enterService()
	},
	"1.18 emergency on and off before the start": func(s *script) {
		s.SetEmergency(s.now, true)
		s.SetEmergency(s.now, false)
		s.up()
	},
	"1.19 emergency when not aligned": func(s *script) {
		s.start()
		s.SetEmergency(s.now, true)
		s.out(wireSIO)
		s.in(wireSIO)
		s.out(wireSIE)
		s.in(wireSIN)
		s.provesFor(s.cfg.T4E)
	},
	"1.20 emergency when aligned": func(s *script) {
		s.align()
		s.SetEmergency(s.now, true)
		s.out(wireSIE)
		s.in(wireSIN)
		s.provesFor(s.cfg.T4E)
	},
	"1.21 emergency at both ends": func(s *script) {
		s.SetEmergency(s.now, true)
		s.start()
		s.in(wireSIO)
		s.out(wireSIE)
		s.in(wireSIE)
		s.provesFor(s.cfg.T4E)
		s.enterService()
	},
	"1.22 emergency at the far end": func(s *script) {
		s.align()
		s.in(wireSIE)
		s.out(wireSIN)
		s.provesFor(s.cfg.T4E)
	},
	"1.23 emergency while proving": bothWays(func(s *script) {
		s.beginProving()
		s.wait(time.Second)
		s.SetEmergency(s.now, true)
		s.out(wireSIE)
		s.provesFor(s.cfg.T4E)
	}, func(s *script) {
		s.beginProving()
		s.wait(time.Second)
		s.in(wireSIE)
		s.wait(time.Millisecond)
		s.in(wireSIE) // only the first restarts the period
		s.out(wireSIN)
		s.provesFor(s.cfg.T4E - time.Millisecond)
	}),
	"1.24 the far end skips SIO in emergency": func(s *script) {
		s.SetEmergency(s.now, true)
		s.start()
		s.in(wireSIE)
		s.out(wireSIE)
		s.in(wireSIE)
		s.provesFor(s.cfg.T4E)
	},
	"1.25 stop when not aligned":           func(s *script) { s.start(); s.stops() },
	"1.26 stop when aligned":               func(s *script) { s.align(); s.stops() },
	"1.27 stop when aligned and not ready": func(s *script) { s.notReady(); s.stops() },
	"1.28 SIO in service":                  func(s *script) { s.up(); s.in(wireSIO); s.failed(CauseRealigning) },
	"1.29 stop or SIOS in service": bothWays(
		func(s *script) { s.up(); s.stops() },
		func(s *script) { s.up(); s.in(wireSIOS); s.failed(CauseSIOS) }),
	"1.30 stop under LPO": bothWays(
		func(s *script) { s.upAndOut(); s.stops() },
		func(s *script) { s.up(); s.in(wireSIPO); s.told(remoteOut); s.in(wireSIOS); s.failed(CauseSIOS) }),
	"1.31 stop under RPO": bothWays(
		func(s *script) { s.up(); s.in(wireSIPO); s.told(remoteOut); s.stops() },
		func(s *script) { s.upAndOut(); s.in(wireSIOS); s.failed(CauseSIOS) }),
	"1.32 stop while proving": bothWays(
		func(s *script) { s.beginProving(); s.stops() },
		func(s *script) { s.beginProving(); s.in(wireSIOS); s.failed(CauseSIOS) }),
	"1.33 SIO where a FISU is due":  func(s *script) { s.ready(); s.in(wireSIO); s.failed(CauseRealigning) },
	"1.34 SIOS where a FISU is due": func(s *script) { s.ready(); s.in(wireSIOS); s.failed(CauseSIOS) },
	"1.35 SIPO where a FISU is due": func(s *script) {
		s.ready()
		s.in(wireSIPO)
		s.told(inService, remoteOut)
		s.stays(ProcessorOutage)
	},
}

// ignores gives the link some units and the spare status codes, and after each checks what it still sends.
func (s *script) ignores(sends string, units ...string) {
	s.t.Helper()
	was := s.State()
	for _, u := range append(units, "ffff0106", "ffff0107", "ffff020600", "ffff020700") {
		s.in(u)
		s.out(sends)
	}
	s.is(was)
	s.told()
	s.delivered()
}

// idleOrders gives the orders that change nothing once a link has been started.
func (s *script) idleOrders() {
	s.Start(s.now)
	s.SetEmergency(s.now, false)
	s.SetOutage(s.now, s.localOutage)
	s.Continue(s.now)
}

// lateEmergency comes when proving is over.
func (s *script) lateEmergency() {
	s.SetEmergency(s.now, true)
	s.idleOrders()
}

// Group 2: link state control, with units and orders that it does not expect.
var strayCases = cases{
	"2.1 out of service": func(s *script) {
		s.Stop()
		s.ignores(wireSIOS, wireSIO, wireSIN, wireSIE, wireSIPO, wireSIB, wireFISU, wireMSU)
		s.up()
	},
	"2.2 not aligned": func(s *script) {
		s.start()
		s.idleOrders()
		s.ignores(wireSIO, wireSIOS, wireSIPO, wireSIB, wireFISU, wireMSU)
		s.in(wireSIO, wireSIN)
		s.provesFor(s.cfg.T4N)
		s.enterService()
	},
	"2.3 aligned": func(s *script) {
		s.align()
		s.idleOrders()
		s.ignores(wireSIN, wireSIO, wireSIPO, wireSIB, wireFISU, wireMSU)
		s.in(wireSIN)
		s.provesFor(s.cfg.T4N)
		s.enterService()
	},
	"2.4 proving": func(s *script) {
		s.beginProving()
		s.wait(time.Second)
		s.idleOrders()
		s.ignores(wireSIN, wireSIPO, wireSIB, wireFISU, wireMSU)
		s.provesFor(s.cfg.T4N - time.Second)
		s.enterService()
	},
	"2.5 aligned and ready": func(s *script) {
		s.ready()
		s.lateEmergency()
		s.ignores(wireFISU, wireSIB, wireSIN, wireSIE)
		s.enterService()
		s.stays(InService)
	},
	"2.6 aligned and not ready": func(s *script) {
		s.notReady()
		s.lateEmergency()
		s.ignores(wireSIPO, wireSIB, wireSIN, wireSIE)
		s.in(wireFISU)
		s.told(inService)
		s.stays(ProcessorOutage)
	},
	"2.7 in service": func(s *script) {
		s.up()
		s.lateEmergency()
		s.ignores(wireFISU)
		s.stays(InService)
	},
	"2.8 processor outage": func(s *script) {
		s.upAndOut()
		s.lateEmergency()
		s.ignores(wireSIPO, wireSIB, wireFISU)
		s.stays(ProcessorOutage)
	},
}

func failsWhenCut(reach func(*script)) func(*script) {
	return func(s *script) {
		reach(s)
		s.cut(time.Second)
		if s.cfg.T8 == 0 {
			s.failed(CauseSUERM)
		} else {
			s.failed(CauseEIM)
		}
	}
}

func failsOnBadFIBs(reach func(*script)) func(*script) {
	return func(s *script) {
		reach(s)
		s.in("ff7f00")
		s.told()
		s.in("ff7f00")
		s.failed(CauseAbnormalFIB)
	}
}

// Group 3: transmission failure.
var transmissionFailureCases = cases{
	"3.1 cut when aligned and ready":          failsWhenCut((*script).ready),
	"3.2 bad FIBs when aligned and ready":     failsOnBadFIBs((*script).ready),
	"3.3 cut when aligned and not ready":      failsWhenCut((*script).notReady),
	"3.4 bad FIBs when aligned and not ready": failsOnBadFIBs((*script).notReady),
	"3.5 cut in service":                      failsWhenCut((*script).up),
	"3.6 bad FIBs in service":                 failsOnBadFIBs((*script).up),
	"3.7 cut in processor outage":             failsWhenCut((*script).upAndOut),
	"3.8 bad FIBs in processor outage":        failsOnBadFIBs((*script).upAndOut),
}

// Group 4: processor outage control.
var processorOutageCases = cases{
	"4.1 LPO on and off in service": func(s *script) {
		s.up()
		s.sendMany(2)
		s.outMSUs(0x80, 0, 1)
		s.SetOutage(s.now, true)
		s.in("808003 850102") // it acknowledges only the first
		s.out("ff810104")
		s.wait(1200 * time.Millisecond)
		s.SetOutage(s.now, false)
		s.Flush(s.now)
		s.in("80ff00") // the far end has flushed too
		s.send("850304")
		s.out("ff8103 850304", "ff8100")
		s.in("81ff00")
		s.stays(InService)
		s.delivered()
	},
	"4.2 RPO on top of LPO": func(s *script) {
		s.upAndOut()
		s.in(wireSIPO)
		s.out(wireSIPO)
		s.in(wireFISU)
		s.told(remoteOut, remoteBack)
		s.stays(ProcessorOutage)
		s.out(wireSIPO)
	},
	"4.3 LPO ends while both are out": func(s *script) {
		s.upAndOut()
		s.in(wireSIPO)
		s.SetOutage(s.now, false)
		s.out(wireFISU)
		s.is(ProcessorOutage)
		s.in(wireFISU)
		s.told(remoteOut, remoteBack)
		s.stays(InService)
	},
}
