package lapd

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"
)

// Scripts for the network side of a multipoint line.
const (
	auditing = "up; > id check ai=127;"
	audited  = auditing + "after 1s; > id check ai=127; after 1s;"
	given64  = "< id request ri=4660 ai=127; > id assigned ri=4660 ai=64; ^ assigned asked @0/64;"
	given65  = "< id request ri=2 ai=127; > id assigned ri=2 ai=65; ^ assigned asked @0/65;"
	up64     = "< SABME c pf @0/64; > UA r pf @0/64; ^ est-ind sabme @0/64;"
	up65     = "< SABME c pf @0/65; > UA r pf @0/65; ^ est-ind sabme @0/65;"
	checks64 = "< id verify ai=64; > id check ai=64;"
)

func removes(tei string) string { return strings.Repeat("> id remove ai="+tei+";", 2) }

// bus has room for two automatic TEIs, and the fixed TEI 5.
func bus() Config {
	cfg := Defaults(BasicMultipoint, Network)
	cfg.AutomaticTEIs, cfg.TEIs, cfg.SAPIs = 2, 1<<5, 1<<0|1<<16
	return cfg
}

func TestIdentityWireBytes(t *testing.T) {
	l := newBench(t, bus()).run(audited).link
	l.Receive(0, unhex(t, "fc ff 03 0f 12 34 01 ff"))
	if got := l.Transmit(0, nil); !bytes.Equal(got, unhex(t, "fe ff 03 0f 12 34 02 81")) {
		t.Errorf("identity assigned is % x", got)
	}
}

func TestAssignment(t *testing.T) {
	runScriptsOn(t, bus(), map[string]string{
		"each gets its own":      audited + given64 + given65 + "state 4 @16/65; state 1 @0/66; after 1h",
		"a fixed TEI is ignored": audited + "< id request ri=1 ai=5",
		"a chosen one is denied": audited + "< id request ri=1 ai=70; > id denied ri=1 ai=70",
		"no room, until an audit frees some": audited + given64 + given65 + `
			< id request ri=3 ai=127; > id denied ri=3 ai=127; > id check ai=127; ^ no-tei no-room @0/127
			< id response ri=9 ai=65; < id request ri=4 ai=127; > id denied ri=4 ai=127
			after 1s; > id check ai=127; after 1s; ^ removed unused @0/64
			< id request ri=5 ai=127; > id assigned ri=5 ai=66; ^ assigned asked @0/66`,
		"assigned during an audit":  auditing + given64 + "after 1s; > id check ai=127; after 1s; state 4 @0/64",
		"TEIs from before we began": auditing + "< SABME c pf @0/70; < id response ai=70 ai=71 ai=72;" + removes("72") + "^ assigned asked @0/70; ^ assigned asked @0/71",
		"one of which we gave away": auditing + given64 + `< id response ai=64; after 1s; > id check ai=127
			< id response ai=64; < id response ai=64; after 1s;` + removes("64") + "^ removed duplicate @0/64",
		"a stranger":       audited + "< SABME c pf @0/70; + < SABME c pf @0/70;" + removes("70") + "< id verify ai=71;" + removes("71"),
		"not strangers":    audited + given64 + "< SABME c pf @0/6; < SABME c pf @1/64; < SABME c pf @0/127; < id verify ai=127; < id response ai=127; ignored 3",
		"the wrong side's": audited + "< id assigned ai=64; < id remove ai=127; < id check ai=127; < UI c x @63/127; < UI r 12345 @63/127; ignored 5",
		"the line fails": audited + given64 + up64 + checks64 + `down; ^ rel-ind line-down @0/64; after 1h; state 4 @0/64
			up; > id check ai=127; after 1s; > id check ai=127; after 1s; ^ removed unused @0/64`,
	})
}

func TestCheck(t *testing.T) {
	const ready, answer = audited + given64, "< id response ai=64;"
	silence := func(command string) string { return strings.Repeat("> "+command+" c pf @0/64; after 1s;", 4) }
	runScriptsOn(t, bus(), map[string]string{
		"one answer":        ready + checks64 + answer + "after 1s; after 1h; state 4 @0/64",
		"at the second try": ready + checks64 + "after 1s; > id check ai=64;" + answer + "after 1s; after 1h; state 4 @0/64",
		"none":              ready + up64 + checks64 + "after 1s; > id check ai=64; after 1s; ^ rel-ind unused @0/64; ^ removed unused @0/64",
		"two": ready + up64 + checks64 + answer + answer + "unit x @0/64; + unit y @0/127; + after 1s;" + removes("64") +
			"> UI c y @0/127; ^ rel-ind duplicate @0/64; ^ removed duplicate @0/64; discarded 1",
		"two with a fixed TEI": audited + `< SABME c pf @0/5; > UA r pf @0/5; ^ est-ind sabme @0/5; < UA r pf @0/5; > id check ai=5
			< id response ai=5; < id response ai=5; after 1s;` + removes("5") + "^ rel-ind duplicate @0/5; state 4 @0/5",
		"one waits for another": ready + given65 + checks64 + "< id verify ai=65;" + answer + "after 1s; > id check ai=65",
		"several share an audit": ready + given65 + checks64 + "< id verify ai=65; < id verify ai=5;" + answer +
			"after 1s; > id check ai=127",
		"MDL-ERROR C": ready + "< UA r pf @0/64; > id check ai=64",
		"MDL-ERROR D": ready + "< UA r @16/64; > id check ai=64",
		"MDL-ERROR G": ready + "establish @0/64;" + silence("SABME") + "> id check ai=64; ^ rel-ind no-answer @0/64",
		"MDL-ERROR H": ready + up64 + "release @0/64;" + silence("DISC") + "> id check ai=64; ^ rel-cnf no-answer @0/64",
	})
}

func TestAcquisition(t *testing.T) {
	const asks, verifying = "> id request ri=? ai=127;", state4 + "< id assigned ri=1 ai=64;" + verifies
	round := asks + "after 2s;" + asks + "< id denied ri=! ai=127; after 2s;" + asks + "after 2s;"
	runScriptsOn(t, Defaults(BasicMultipoint, User), map[string]string{
		"N202":              "up;" + round + "^ no-tei not-assigned @0/127; < id assigned ri=! ai=64; after 10s;" + round + "tries 2",
		"another's answer":  state1 + "< id assigned ri=1 ai=64; < id assigned ri=! ai=5; < id assigned ri=! ai=127; < id check ai=127; state 1 @0/64",
		"checked":           state4 + "< id check ai=65; < id check ai=64; > id response ri=? ai=64; < id check ai=127; > id response ri=? ai=64",
		"removed":           state4 + "< id remove ai=65; < id remove ai=127; ^ removed remove @0/64;" + asks + "< id remove ai=127",
		"verified":          verifying + "< id assigned ri=1 ai=64; < id check ai=64; > id response ri=? ai=64; after 1h; state 4 @0/64",
		"not verified":      verifying + "after 2s;" + verifies + "after 2s; ^ removed unverified @0/64;" + asks,
		"the line returns":  state4 + "down; after 1h; up;" + verifies,
		"the other side's":  state4 + "< id request ri=1 ai=127; < id verify ai=64; < SABME c pf @0/70; ignored 3",
		"it stays released": state4 + up64 + "< DISC c pf @0/64; > UA r pf @0/64; ^ rel-ind disc @0/64; after 1h; failures 0",
	})
	fixed := Defaults(BasicMultipoint, User)
	fixed.TEIs, fixed.AutomaticTEIs = 1<<5, 0
	runScriptsOn(t, fixed, map[string]string{
		"a fixed TEI": `up; after 1h; < id check ai=127; > id response ri=? ai=5; < UA r pf @0/5
			establish @0/5; > SABME c pf @0/5; < id remove ai=5; ^ rel-ind remove @0/5; state 4 @0/5`,
	})
}

func TestReferenceNumbersFollowTheSeed(t *testing.T) {
	draw := func(seed uint64) (first, second string) {
		cfg := Defaults(BasicMultipoint, User)
		cfg.Seed = seed
		b := newBench(t, cfg).run(state1)
		first = b.ri
		return first, b.run("after 2s; > id request ri=? ai=127").ri
	}
	a, retry := draw(1)
	again, _ := draw(1)
	if other, _ := draw(2); a != again || a == other || a == retry {
		t.Errorf("seed 1 gave %x then %x, and later %x; seed 2 gave %x", a, retry, again, other)
	}
}

func TestManyDataLinks(t *testing.T) {
	const both = audited + given64 + given65 + up64 + up65
	runScriptsOn(t, bus(), map[string]string{
		"each has its own numbers": both + `send a b @0/64; > I c s=0 a @0/64; send c @0/65; > I c s=0 c @0/65
			< I c s=0 r=1 x @0/65; ^ data x @0/65; > RR r r=1 @0/65; queued 2 @0/64; queued 0 @0/65; state 4 @16/64`,
		"broadcast": audited + "unit x @16/127; > UI c x @16/127; < UI c y @0/127; ^ unit y @0/127; < UI c y @1/127; ignored 1",
		"all go busy": both + `full; < I c s=0 x @0/64; > RNR r @0/64; > RNR r @0/65
			ready; > REJ r @0/64; > RR r @0/65`,
		"each is released by an alarm": both + "down; ^ rel-ind line-down @0/64; ^ rel-ind line-down @0/65",
	})
	fixed := PrimaryRate(Network)
	fixed.TEIs, fixed.SAPIs = 1<<1|1<<2, 1<<0|1<<62
	runScriptsOn(t, fixed, map[string]string{
		"point to point, in turn": `up; > SABME c pf @0/1; > SABME c pf @0/2
			< UA r pf @0/1; ^ est-ind line-up @0/1; < UA r pf @0/2; ^ est-ind line-up @0/2; state 4 @62/1
			send a b @0/1; + send c d @0/2; > I c s=0 a @0/1; > I c s=0 c @0/2; > I c s=1 b @0/1; > I c s=1 d @0/2
			< id request ri=1 ai=127; ignored 1`,
	})
}

func TestOnlyADataLinkThatHoldsUpOthersIsGivenUp(t *testing.T) {
	several := PrimaryRate(Network)
	several.SAPIs |= 1 << 16
	for cfg, want := range map[Config]error{PrimaryRate(Network): ErrFull, several: ErrReleased} {
		b := newBench(t, cfg).run(established + "send a; > I c a; < RNR r; send" + strings.Repeat(" x", 31))
		const second = "after 1s; > RR c pf; < RNR r pf r=1"
		offer := func(want error) {
			t.Helper()
			if err := b.link.Send(b.now, DLCI{}, nil); !errors.Is(err, want) {
				t.Fatalf("at %v: got %v, want %v", b.now, err, want)
			}
		}
		offer(ErrFull)
		b.run(second) // progress starts the time again
		offer(nil)
		for b.now < 6*time.Second {
			offer(ErrFull)
			b.run(second)
		}
		if offer(want); cfg == several {
			b.run("^ rel-ind stalled; > DISC c pf; discarded 32; failures 1; < UA r pf; > SABME c pf")
		}
	}
}

func TestAFloodOfRequestsIsCounted(t *testing.T) {
	b := newBench(t, bus()).run(audited + strings.Repeat("+ < id request ri=1 ai=70;", 25) + strings.Repeat("> id denied ri=1 ai=70;", 22))
	if got := b.link.Counters().DroppedResponses; got != 3 {
		t.Errorf("%d responses dropped, want 3", got)
	}
}
