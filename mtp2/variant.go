package mtp2

import "time"

// A variant is only a Config: no other file knows which one a link runs.
// docs/mtp2.md says how well each value is attested.

// loopOctets is a timeslot's octets in 600 ms, the loop delay of one satellite hop.
const loopOctets = 4800

// ITU returns the values for a 64 kbit/s link of Q.703. China uses them unchanged.
func ITU() Config {
	return Config{
		T1: 45 * time.Second, T2: 50 * time.Second, T3: 1500 * time.Millisecond,
		T4N: 8200 * time.Millisecond, T4E: 500 * time.Millisecond,
		T5: 100 * time.Millisecond, T6: 6 * time.Second, T7: 1500 * time.Millisecond,
		TContinue: 500 * time.Millisecond,
		Tin:       4, Tie: 1, M: 5, T: 64, D: 256, N: 16,
		N1: int(basic.last()), N2: loopOctets,
		Congestion: Congestion{Onset: Thresholds{2: 50}, Abatement: Thresholds{2: 30}},
	}
}

var threeLevels = Congestion{Onset: Thresholds{40, 55, 70}, Abatement: Thresholds{25, 45, 60}}

// ANSI returns the values for a 56 or 64 kbit/s link of T1.111.3.
func ANSI() Config {
	c := ITU()
	c.T1, c.T2, c.T3 = 13*time.Second, 11500*time.Millisecond, 11500*time.Millisecond
	c.T4N, c.T4E = 2300*time.Millisecond, 600*time.Millisecond
	c.Congestion = threeLevels
	return c
}

// TTC returns the values for a 48 or 64 kbit/s link of Japan's JT-Q703.
func TTC() Config {
	c := ITU()
	c.T1, c.T2, c.T3 = 15*time.Second, 5*time.Second, 3*time.Second
	c.T4N, c.T4E, c.T5 = 3*time.Second, 3*time.Second, 200*time.Millisecond
	c.T8, c.TE, c.UE, c.DE = 24*time.Millisecond, 285, 16, 1
	c.N1, c.FillInterval = 40, 24*time.Millisecond
	c.Priority, c.AlwaysEmergency, c.NoSIPO = true, true, true
	c.Congestion = threeLevels
	return c
}

// ITUHighSpeed returns the values of Q.703 annex A, for the 31 timeslots of an E1 or the 24 of a T1.
func ITUHighSpeed(timeslots int) Config {
	c := annexA(ITU(), timeslots)
	c.T1 = 300 * time.Second
	return c
}

// ANSIHighSpeed is as ITUHighSpeed, with ANSI's timers.
func ANSIHighSpeed(timeslots int) Config {
	c := annexA(ANSI(), timeslots)
	c.T1, c.T4E = 170*time.Second, 5*time.Second
	return c
}

func annexA(c Config, timeslots int) Config {
	const inT1 = 24
	c.Extended, c.N1, c.N2 = true, int(extended.last()), timeslots*loopOctets
	c.T4N, c.T8 = 30*time.Second, 100*time.Millisecond
	c.TE, c.UE, c.DE = 793544, 198384, 11328
	if timeslots <= inT1 {
		c.TE, c.UE, c.DE = 577169, 144292, 9308
	}
	return c
}
