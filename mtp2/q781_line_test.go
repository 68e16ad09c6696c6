package mtp2

import (
	"fmt"
	"strings"
	"time"

	"github.com/spangate/spangate/hdlc"
)

// line is the far end's bit stream, at 64 kbit/s. The bits are made here, one by
// one, so that they can be wrong in any way, and the gateway's decoder reads them.
type line struct {
	decoder *hdlc.Decoder
	octets  []byte
	partial byte
	bits    int // in partial
}

const (
	octetTime = 125 * time.Microsecond
	flag      = "01111110"
)

// stuffed returns the bits of a unit and its check bits, from which the bits of damage are inverted.
func stuffed(su []byte, damage uint16) string {
	var bits strings.Builder
	ones, fcs := 0, uint16(0xffff)
	put := func(bit uint16) {
		bits.WriteByte('0' + byte(bit))
		if ones = (ones + 1) * int(bit); ones == 5 {
			bits.WriteByte('0')
			ones = 0
		}
	}
	for i := range 8 * len(su) {
		bit := uint16(su[i/8] >> (i % 8) & 1)
		fcs = fcs>>1 ^ 0x8408*(fcs&1^bit)
		put(bit)
	}
	for i := range 16 {
		put((^fcs ^ damage) >> i & 1)
	}
	return bits.String()
}

// good and bad return a unit's bits and its closing flag.
func (s *script) good(unit string) string { return stuffed(s.wire(unit), 0) + flag }
func (s *script) bad(unit string) string  { return stuffed(s.wire(unit), 1) + flag }

// carry puts bits on the line, and gives the link the whole octets so far, as their time passes.
func (s *script) carry(pieces ...string) {
	s.t.Helper()
	if s.line == nil {
		shortest, longest := s.cfg.UnitSizes()
		decoder, err := hdlc.NewDecoder(hdlc.Config{MinFrame: shortest, MaxFrame: longest})
		if err != nil {
			s.t.Fatal(err)
		}
		s.line = &line{decoder: decoder, octets: []byte{0x7e}}
	}
	l := s.line
	for _, piece := range pieces {
		for i := range len(piece) {
			l.partial = l.partial<<1 | piece[i]&1
			if l.bits = (l.bits + 1) % 8; l.bits == 0 {
				l.octets = append(l.octets, l.partial)
			}
		}
	}
	s.wait(time.Duration(len(l.octets)) * octetTime)
	s.decode()
	l.octets = l.octets[:0]
}

func (s *script) decode() {
	l, d := s.line, s.line.decoder
	d.Feed(l.octets)
	uncounted := len(l.octets)
	for event := d.Next(); event != hdlc.None; event = d.Next() {
		s.Octets(uncounted - d.Rest())
		uncounted = d.Rest()
		switch event {
		case hdlc.Frame:
			s.Receive(s.now, d.Frame())
		case hdlc.Repeat:
			s.Repeat(s.now, d.Frame(), d.Count())
		case hdlc.Abort, hdlc.Long, hdlc.Idle:
			s.LossOfAlignment()
		default:
			s.Errored()
		}
	}
	s.Octets(uncounted)
}

// arrive is carry and a further flag, so that the last unit has come out of the line.
func (s *script) arrive(pieces ...string) { s.carry(append(pieces, flag)...) }

// cut replaces the line by ones for a time.
func (s *script) cut(d time.Duration) {
	times(int(d/time.Millisecond), func() { s.carry(strings.Repeat("1", 64)) })
}

func (s *script) errored(want uint64) {
	s.t.Helper()
	if got := s.counters.ErroredUnits; got != want {
		s.t.Fatalf("%d errored units, want %d", got, want)
	}
}

func (s *script) countsOctets(want bool) {
	s.t.Helper()
	if s.erm.counting != want {
		s.t.Fatalf("octet counting is %v, want %v", s.erm.counting, want)
	}
}

// losesAlignment checks that some bits are discarded, and begin octet counting until the next good unit.
func (s *script) losesAlignment(bits string) {
	s.t.Helper()
	s.arrive(s.good(wireFISU), bits)
	s.countsOctets(true)
	s.arrive(s.good(wireFISU))
	s.countsOctets(false)
	s.errored(1)
	s.delivered()
	s.out(wireFISU)
	s.stays(InService)
}

var flagCounts = []int{1, 2, 3, 9, 100}

// Group 5: delimitation, alignment and error detection.
var delimitationCases = cases{
	"5.1 seven ones inside an MSU": func(s *script) {
		s.up()
		msu := s.good(wireMSU)
		s.losesAlignment(msu[:36] + "1111111" + msu[36:])
	},
	"5.2 a unit that is too long": func(s *script) {
		s.up()
		s.losesAlignment(s.good("ff803f" + strings.Repeat("00", MaxMSU+1)))
	},
	"5.3 a unit that is too short": func(s *script) {
		s.up()
		fisu := s.wire("ff8000") // it would draw a negative acknowledgement
		for n := range fisu {
			s.arrive(stuffed(fisu[:n], 0), flag)
		}
		s.errored(uint64(len(fisu)))
		s.countsOctets(false)
		s.out(wireFISU)
		s.stays(InService)
	},
	"5.4 one or many flags between FISUs": func(s *script) {
		s.up()
		s.sendMany(len(flagCounts))
		s.outMSUs(0x80, 0, len(flagCounts)-1)
		for i, flags := range flagCounts { // each run acknowledges one more, which shows that it was read
			s.arrive(strings.Repeat(s.good(fmt.Sprintf("%02xff00", 0x80|i))+strings.Repeat(flag, flags-1), 20))
			s.holds(len(flagCounts) - 1 - i)
		}
		s.errored(0)
		s.stays(InService)
	},
	"5.5 one or many flags between MSUs": func(s *script) {
		s.up()
		var want []string
		for _, flags := range flagCounts {
			for range 3 {
				n := len(want)
				want = append(want, numbered(n))
				s.carry(s.good(fmt.Sprintf("ff%02x03 %s", 0x80|n, numbered(n))), strings.Repeat(flag, flags-1))
			}
		}
		s.arrive()
		s.errored(0)
		s.delivered(want...)
		s.out("8eff00")
	},
}

// oneBadIn sends up to some rounds of n units, the first of them bad, and returns how many the link lasted.
func (s *script) oneBadIn(n, rounds int) int {
	round := s.bad(wireFISU) + strings.Repeat(s.good(wireFISU), n-1)
	for i := range rounds {
		if s.carry(round); s.State() != InService {
			return i
		}
	}
	return rounds
}

// Group 6: the signal unit error rate monitor.
var suermCases = cases{
	"6.1 one bad unit in 256": func(s *script) {
		s.up()
		const rounds = 1000 // several minutes of line
		if lasted := s.oneBadIn(256, rounds); lasted != rounds || s.erm.errors > 1 {
			s.t.Errorf("after %d rounds the count has risen to %d", lasted, s.erm.errors)
		}
		s.errored(rounds)
	},
	"6.2 one bad unit in 254": func(s *script) {
		s.up()
		// The count gains one in every 128 rounds, from 1 at the first.
		if lasted := s.oneBadIn(254, 8192); lasted < 62*128 {
			s.t.Errorf("the link failed after only %d bad units", lasted)
		}
		s.failed(CauseSUERM)
	},
	"6.3 a run of bad units": func(s *script) {
		s.up()
		s.arrive(strings.Repeat(s.bad(wireFISU), 63))
		s.told()
		s.arrive(s.bad(wireFISU))
		s.failed(CauseSUERM)
	},
	"6.4 a timed break": bothWays(func(s *script) {
		s.up()
		s.cut(126 * time.Millisecond)
		s.arrive(flag, strings.Repeat(s.good(wireFISU), 300))
		s.stays(InService)
	}, func(s *script) {
		s.up()
		s.cut(129 * time.Millisecond)
		s.failed(CauseSUERM)
	}),
}

// spoil sends some bad LSSUs, and then a good one.
func (s *script) spoil(n int, lssu string) { s.arrive(strings.Repeat(s.bad(lssu), n), s.good(lssu)) }

// Group 7: the alignment error rate monitor.
var aermCases = cases{
	"7.1 under the normal threshold": func(s *script) {
		s.beginProving()
		ends := s.now + s.cfg.T4N
		s.wait(time.Second)
		s.spoil(3, wireSIN)
		s.provesFor(ends - s.now)
		s.enterService()
	},
	"7.2 at the normal threshold": func(s *script) {
		s.beginProving()
		s.wait(time.Second)
		s.spoil(4, wireSIN)
		s.provesFor(s.cfg.T4N)
		s.enterService()
	},
	"7.3 over the normal threshold": func(s *script) {
		s.beginProving()
		times(4, func() { s.spoil(6, wireSIN) })
		s.told()
		s.out(wireSIN)
		s.spoil(6, wireSIN)
		s.failed(CauseAERM)
	},
	"7.4 at the emergency threshold": func(s *script) {
		s.align()
		s.in(wireSIE)
		times(4, func() {
			s.wait(s.cfg.T4E / 2)
			s.spoil(1, wireSIE)
		})
		s.provesFor(s.cfg.T4E)
		s.enterService()
	},
}
