package doctor

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// The sum is of the first 32,767 octets from bert_get_bit of spandsp 0.0.6 with BERT_PATTERN_ITU_O151_15, the first bit in the MSB.
func TestThePatternIsSpandsps(t *testing.T) {
	if sum := sha256.Sum256(prbs().octets[:]); hex.EncodeToString(sum[:]) != "e5a98acb912b0045faf0aed984f76fbfa07d91bc41622f1bcc39427eb58581f3" {
		t.Errorf("the pattern begins %x", prbs().octets[:40])
	}
}

// patternFrom begins at any bit.
func patternFrom(bit, octets int) []byte {
	out := make([]byte, octets)
	for i := range 8 * octets {
		at := bit + i
		out[i/8] = out[i/8]<<1 | prbs().octets[at/8%prbsPeriod]>>(7-at%8)&1
	}
	return out
}

func TestTheCheckerCountsEachErrorOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		line := patternFrom(rapid.IntRange(0, prbsPeriod).Draw(t, "bit"), 2048)
		wrong := rapid.SliceOfNDistinct(rapid.IntRange(64, 8*1900), 0, 40, rapid.ID).Draw(t, "errors")
		for _, bit := range wrong {
			line[bit/8] ^= 0x80 >> (bit % 8)
		}
		inverted := rapid.Bool().Draw(t, "inverted")
		for i := 0; inverted && i < len(line); i++ {
			line[i] ^= 0xff
		}
		var c prbsChecker
		cut := rapid.IntRange(0, len(line)).Draw(t, "cut")
		c.feed(line[:cut])
		c.feed(line[cut:])
		if !c.InSync || c.Inverted != inverted || c.Errors != uint64(len(wrong)) || c.SyncLosses != 0 || c.Bits != 8*(2048-64) {
			t.Fatalf("%d errors gave %+v", len(wrong), c.TimeslotTest)
		}
	})
}

func TestASlipIsALossOfSyncAndNoErrors(t *testing.T) {
	for at := 500; at < 500+prbsBlock; at++ {
		var c prbsChecker
		c.feed(patternFrom(8000, at))
		c.feed(patternFrom(8000+8*(at+1), 500))
		if !c.InSync || c.SyncLosses != 1 || c.Errors != 0 {
			t.Errorf("a slip at octet %d gave %+v", at, c.TimeslotTest)
		}
	}
}

func TestNoIdleLinePassesForThePattern(t *testing.T) {
	for octet := range 256 {
		var c prbsChecker
		if c.feed(bytes.Repeat([]byte{byte(octet)}, 200)); c.InSync || c.Bits != 0 || c.SyncLosses != 0 {
			t.Errorf("%#x gave %+v", octet, c.TimeslotTest)
		}
	}
}

func encoded(frame []byte, coding lineCoding) []byte {
	e, _ := hdlc.NewEncoder(hdlc.Config{Rate: coding.rate, MaxFrame: 300})
	line := make([]byte, 1000)
	e.Append(frame)
	e.Drain(line)
	for i := 0; coding.inverted && i < len(line); i++ {
		line[i] ^= 0xff
	}
	return line
}

func caseOf(protocol config.LinkProtocol, rate int, own, other []byte) *linkCase {
	c := &linkCase{Link: &config.Link{Name: "a", Timeslot: 16, Rate: rate, Protocol: protocol, MTP2: mtp2.ITU(), LAPD: lapd.PrimaryRate(lapd.Network)},
		line: &line{Span: &config.Span{Driver: config.DriverSim}}, heard: &hearing{opened: port.Timeslots(1 << 3)}, octets: own}
	c.heard.octets[3], c.own = other, c.read(own, codingOf(c.Link))
	return c
}

func TestEveryCodingIsToldFromEveryOther(t *testing.T) {
	for protocol, frame := range map[config.LinkProtocol][]byte{config.MTP2: {0xff, 0xff, 1, 0}, config.LAPD: {0, 1, 0x7f}} {
		for _, ours := range []int{64, 56, 48} {
			for _, theirs := range everyCoding(lineCoding{}) {
				var got, want string
				if f := caseOf(protocol, ours, encoded(frame, theirs), nil).framing(); f != nil {
					got = string(f.Fault)
				}
				if theirs.inverted {
					want = "inverted"
				} else if theirs.kilobits() != ours {
					want = "wrong_rate"
				}
				if got != want {
					t.Errorf("%s at %d, from %+v: got %q, want %q", protocol, ours, theirs, got, want)
				}
			}
		}
	}
}

func TestNoiseIsNotSignalling(t *testing.T) {
	noise := rand.NewChaCha8([32]byte{})
	own, other := make([]byte, 12000), make([]byte, 12000)
	for range 20 {
		_, _ = noise.Read(own)
		_, _ = noise.Read(other)
		if f := caseOf(config.LAPD, 64, own, other).framing(); f == nil || f.Fault != "no_frames" {
			t.Fatalf("got %+v", f)
		}
	}
}

func TestOnlyOurOwnLinkTestIsAnEcho(t *testing.T) {
	sltm, theirs, isup := []byte{1, 2, 8, 0x81, 1, 0x80, 0, 0, 0x11, 0x10, 7}, []byte{1, 2, 8, 0x81, 2, 0x40, 0, 0, 0x11, 0x10, 7}, []byte{1, 2, 3, 0x85, 1, 2}
	for i, frames := range [][2][]byte{{sltm, sltm}, {sltm, theirs}, {isup, isup}} {
		c := caseOf(config.MTP2, 64, nil, nil)
		if c.heard.frames = map[uint64][]port.Traced{0: {{Sent: true, Frame: frames[0]}, {Frame: frames[1]}}}; (c.echoes() != nil) != (i == 0) {
			t.Errorf("%x gave %+v", frames, c.echoes())
		}
	}
}

func FuzzFraming(f *testing.F) {
	f.Add(encoded([]byte{0, 1, 0x7f}, lineCoding{})[:20], []byte{0x7e, 0x7e}, true)
	f.Add([]byte{0xff}, encoded([]byte{0xff, 0xff, 1, 3}, lineCoding{hdlc.Rate56, true})[:20], false)
	f.Fuzz(func(t *testing.T, own, other []byte, isdn bool) {
		c := caseOf(map[bool]config.LinkProtocol{true: config.LAPD, false: config.MTP2}[isdn], 64, own, other)
		if found := c.framing(); found != nil && (found.Saw == "" || found.Cure == "") {
			t.Errorf("got %+v", found)
		}
		for _, frame := range c.own.frames {
			c.unitName(frame)
			senderIsNetwork(frame)
		}
		new(prbsChecker).feed(own)
	})
}
