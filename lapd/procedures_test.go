package lapd

import (
	"strings"
	"testing"
)

// Scripts that lead to each state.
const (
	awaiting    = "up; > SABME c pf;"
	established = awaiting + "< UA r pf; ^ est-ind line-up;"
	recovering  = established + "send a; > I c s=0 r=0 a; after 1s; > RR c pf r=0;"
	releasing   = established + "release; > DISC c pf;"
	released    = releasing + "< UA r pf; ^ rel-cnf asked;"
)

func runScripts(t *testing.T, scripts map[string]string) {
	runScriptsOn(t, PrimaryRate(Network), scripts)
}

func runScriptsOn(t *testing.T, cfg Config, scripts map[string]string) {
	for name, script := range scripts {
		t.Run(name, func(t *testing.T) { newBench(t, cfg).run(script) })
	}
}

func TestEstablishment(t *testing.T) {
	runScripts(t, map[string]string{
		"by itself":                           "state 4; after 1h;" + awaiting + "state 5; < UA r pf; ^ est-ind line-up; state 7; errors",
		"collision":                           awaiting + "< SABME c pf; > UA r pf; ^ est-ind line-up; < UA r pf; errors; < UA r pf; errors C",
		"collision before our SABME has left": "up; + < SABME c pf; > UA r pf; ^ est-ind line-up; < UA r pf; errors C",
		"the peer starts after our SABME": awaiting + `after 300ms; < SABME c pf; > UA r pf; ^ est-ind line-up
			< I c s=0 setup; ^ data setup; > RR r r=1; after 10s; > RR c pf r=1; errors; < UA r pf; errors C`,
		"collision with DISC":  awaiting + "< DISC c pf; > DM r pf; < DM r pf; ^ rel-ind dm; state 4",
		"by the peer":          released + "< SABME c; > UA r; ^ est-ind sabme; state 7",
		"asked while trying":   awaiting + "establish; < UA r pf; ^ est-cnf asked",
		"asked when up":        recovering + "establish; ^ est-cnf asked; state 8; queued 1",
		"asked with line down": "establish; ^ rel-ind line-down; establish; ^ rel-ind line-down;" + established,
		"data waits for it":    awaiting + "send a; establish; < UA r pf; ^ est-cnf asked; > I c s=0 r=0 a; discarded 0",
		"stray frames":         awaiting + "< UA r; < DM r; < RR c pf r=0; < I c s=0 r=0 a; state 5; errors D",
		"T200 runs from the sending": `up; + after 400ms; > SABME c pf
			after 1s; > SABME c pf`,
		"silence": awaiting + "send a;" + strings.Repeat("after 1s; > SABME c pf;", 3) +
			"after 1s; ^ rel-ind no-answer; state 4; errors G; discarded 1;" +
			strings.Repeat("after 1s; > SABME c pf;", 4) + "after 1s; errors GG; tries 2",
		"a line that takes nothing": "up; + after 1s; + after 1s; + after 1s; + after 1s; ^ rel-ind no-answer",
		"standby D channel": awaiting + "< DM r pf; ^ rel-ind dm;" +
			strings.Repeat("after 1s; > SABME c pf; < DM r pf; < DM r;", 20) +
			"tries 21; after 1s; > SABME c pf; < UA r pf; ^ est-ind line-up",
		"layer 3 cannot hurry a standby D channel": awaiting + `< DM r pf; ^ rel-ind dm
			after 300ms; establish; after 700ms; > SABME c pf; < DM r pf; ^ rel-ind dm
			establish; send a; < SABME c pf; > UA r pf; ^ est-cnf asked; > I c s=0 r=0 a`,
		"DM asks for SABME": established + "< DISC c pf; > UA r pf; ^ rel-ind disc; < DM r; > SABME c pf",
	})
}

func TestRelease(t *testing.T) {
	runScripts(t, map[string]string{
		"stays released": released + "state 4; after 1h; < DM r; down; up; after 1h; establish; > SABME c pf; < UA r pf; ^ est-cnf asked",
		"discards":       recovering + "send b; release; > DISC c pf; state 6; queued 0; discarded 2",
		"answered by DM": releasing + "< DM r; < UA r; state 6; errors D; < DM r pf; ^ rel-cnf asked",
		"silence":        releasing + strings.Repeat("after 1s; > DISC c pf;", 3) + "after 1s; ^ rel-cnf no-answer; errors H; after 1h",
		"collision":      releasing + "< DISC c pf; > UA r pf; state 6; < UA r pf; ^ rel-cnf asked",
		"SABME collides": releasing + "< SABME c pf; > DM r pf; < DM r pf; ^ rel-cnf asked",
		"when released":  released + "release; ^ rel-cnf asked; < DISC c pf; > DM r pf; < RR c pf r=0; < UA r pf; < UA r; errors CD",
		"while trying":   "up; + release; > DISC c pf; < DM r pf; ^ rel-cnf asked; after 1h",
		"between tries":  awaiting + "< DM r pf; ^ rel-ind dm; release; ^ rel-cnf asked; after 1h",
		"refusing": established + `refuse; > DISC c pf; < UA r pf; ^ rel-cnf asked
			< SABME c pf; > DM r pf; down; up; < SABME c pf; > DM r pf
			establish; > SABME c pf; < SABME c pf; > UA r pf; ^ est-cnf asked; < UA r pf; errors`,
		"then establish": releasing + `establish; send a; < UA r pf; ^ rel-cnf asked
			> SABME c pf; < UA r pf; ^ est-cnf asked; > I c s=0 r=0 a`,
		"by the peer": recovering + `< DISC c pf; > UA r pf; ^ rel-ind disc; discarded 1
			after 1s; > SABME c pf; < DM r pf; after 1s; > SABME c pf; < UA r pf; ^ est-ind line-up`,
		"line fails": recovering + "down; ^ rel-ind line-down; discarded 1; down; < SABME c pf; after 1h;" +
			established + "send b; > I c s=0 r=0 b",
		"line fails with UA waiting": established + "< SABME c pf; + down; ^ rel-ind line-down",
		"line fails while releasing": releasing + "establish; down; ^ rel-cnf line-down; ^ rel-ind line-down",
	})
}

func TestTransfer(t *testing.T) {
	runScripts(t, map[string]string{
		"RR acknowledges":      established + "< I c s=0 r=0 a; ^ data a; > RR r r=1",
		"one RR for a burst":   established + "< I c s=0 r=0 a; + < I c s=1 r=0 b; ^ data a; ^ data b; > RR r r=2",
		"I carries fresh N(R)": established + "send x; + < I c s=0 r=0 a; ^ data a; > I c s=0 r=1 x",
		"I with P":             established + "send x; + < I c pf s=0 r=0 a; ^ data a; > RR r pf r=1; > I c s=0 r=1 x",
		"window": established + `send a b c d e f g h i
			> I c s=0 a; > I c s=1 b; > I c s=2 c; > I c s=3 d; > I c s=4 e; > I c s=5 f; > I c s=6 g
			queued 9; < RR r r=1; > I c s=7 h; < I c s=0 r=8 x; ^ data x; > I c s=8 r=1 i; queued 1`,
		"one REJ for a gap": established + `< I c s=1 b; > REJ r r=0; < I c s=2 c; < I c pf s=3 d; > RR r pf r=0
			< I c s=0 a; ^ data a; > RR r r=1; < I c pf s=2 c; > REJ r pf r=1`,
		"a repeat is not delivered":     established + "< I c s=0 a; ^ data a; > RR r r=1; < I c s=0 a; > REJ r r=1",
		"N(R) of a frame out of order":  established + "send a; > I c s=0 a; < I c s=5 r=1 x; > REJ r r=0; queued 0",
		"REJ received":                  established + "send a b c; > I c s=0 a; > I c s=1 b; > I c s=2 c; < REJ r r=1; > I c s=1 b; > I c s=2 c; resent 2",
		"acknowledged before resending": established + "send a b; > I c s=0 a; > I c s=1 b; < REJ r r=0; + < RR r r=2; queued 0; errors; after 10s; > RR c pf",
		"polled":                        established + "< RR c pf r=0; > RR r pf r=0; < RR c r=0; < RNR c pf r=0; > RR r pf r=0",
		"UI in any state":               awaiting + "< UI c a; ^ unit a; full; < UI c b; discarded 1; state 5",
		"XID is tolerated":              established + "< XID c pf data; < XID r; state 7; errors",
	})
}

func TestTimerRecovery(t *testing.T) {
	runScripts(t, map[string]string{
		"the I frame was lost": recovering + "state 8; send b; < RR r pf r=0; > I c s=0 a; > I c s=1 b; state 7; resent 1",
		"the RR was lost":      recovering + "< RR r pf r=1; state 7; resent 0; after 10s; > RR c pf",
		"only F=1 ends it": recovering + `< RR r r=1; < REJ r r=1; < RR c pf r=1; > RR r pf
			< I c s=0 r=1 x; ^ data x; > RR r r=1; state 8; queued 0; after 1s; > RR c pf r=1`,
		"progress restarts T200": established + "send a b; > I c s=0 a; > I c s=1 b; after 600ms; < RR r r=1; after 600ms; < RR r r=1; after 400ms; > RR c pf",
		"N200 after T200": recovering + `after 1s; > RR c pf; after 1s; > RR c pf; after 1s; > SABME c pf; errors I
			< UA r pf; ^ est-ind no-status; discarded 1; resets 1`,
		"N200 after T203": established + "after 10s; > RR c pf;" + strings.Repeat("after 1s; > RR c pf;", 3) +
			"after 1s; > SABME c pf; errors I; < DM r pf; ^ rel-ind dm",
		"traffic restarts T203": established + "after 9s; < RR c pf; > RR r pf; after 10s; > RR c pf; < RR r pf; after 10s; > RR c pf",
	})
}

func TestBusy(t *testing.T) {
	runScripts(t, map[string]string{
		"peer": established + "send a; > I c s=0 a; < RNR r r=0; send b; < I c s=0 x; ^ data x; > RR r r=1;" +
			strings.Repeat("after 1s; > RR c pf r=1; < RNR r pf r=0;", 10) +
			"errors; < RR r r=0; > I c s=0 r=1 a; > I c s=1 r=1 b",
		"own": established + `busy; > RNR r r=0; busy; < RR c pf; > RNR r pf; send a; > I c s=0 a
			after 1s; > RNR c pf; < RR r pf r=1; ready; > RR r r=0`,
		"no room": established + `full; < I c s=0 a; > RNR r r=0; < I c s=1 b; < I c pf s=2 c; > RNR r pf r=0
			ready; > REJ r r=0; < I c s=0 a; ^ data a; > RR r r=1; discarded 0`,
		"N(R) still counts": established + "send a; > I c s=0 a; busy; > RNR r; < I c s=0 r=1 x; queued 0",
		"outlives a reset":  "busy;" + established + "> RNR r; < SABME c pf; > UA r pf; > RNR r",
		"REJ waits for it":  established + "< I c s=1 b; + busy; > RNR r; ready; > REJ r",
	})
}

func TestFailures(t *testing.T) {
	runScripts(t, map[string]string{
		"asked to release":         released + "failures 0",
		"never up":                 awaiting + "< DM r pf; ^ rel-ind dm; down; failures 0",
		"the peer's reset":         established + "< SABME c pf; > UA r pf; failures 0",
		"the peer's reset, a loss": recovering + "< SABME c pf; > UA r pf; ^ est-ind sabme; failures 1",
		"our reset, untold":        established + "< DM r; > SABME c pf; failures 1; < UA r pf; failures 1",
		"our reset, a loss":        recovering + "< DM r; > SABME c pf; < UA r pf; ^ est-ind dm; failures 1",
		"our reset, refused":       established + "< DM r; > SABME c pf; < DM r pf; ^ rel-ind dm; failures 1",
		"the peer's DISC":          established + "< DISC c pf; > UA r pf; ^ rel-ind disc; failures 1",
		"the line":                 established + "down; ^ rel-ind line-down; failures 1",
	})
}

func TestErrors(t *testing.T) {
	scripts := map[string]string{
		"A":                        established + "< RR r pf r=0; errors A; state 7",
		"B when established":       established + "< DM r pf; errors B; state 7",
		"B in timer recovery":      recovering + "< DM r pf; > SABME c pf; errors B",
		"C and D":                  recovering + "< UA r pf; < UA r; errors CD; state 8",
		"F with nothing at stake":  established + "< I c s=0 a; ^ data a; > RR r r=1; send b; + < SABME c pf; > UA r pf; > I c s=0 r=0 b; errors F; resets 1",
		"F with a frame at stake":  recovering + "< SABME c pf; > UA r pf; ^ est-ind sabme; errors F; discarded 1; state 7",
		"reset with none at stake": established + "< DM r; > SABME c pf; send a; < UA r pf; > I c s=0 a",
		"asked during a reset":     recovering + "< DM r; > SABME c pf; establish; < UA r pf; ^ est-ind dm; ^ est-cnf asked",
		"bad frame when released":  released + "< SABME c pf x; errors M; state 4",
	}
	for _, tc := range []struct{ frame, code, cause string }{
		{"DM r", "E", "dm"},
		{"RR r r=2", "J", "sequence"},
		{"REJ r r=127", "J", "sequence"},
		{"FRMR r 12345", "K", "frmr"},
		{"SABM c pf", "L", "bad-frame"},
		{"SREJ r", "L", "bad-frame"},
		{"SABME r pf", "L", "bad-frame"},
		{"UA c pf", "L", "bad-frame"},
		{"I r s=0 x", "L", "bad-frame"},
		{"RR r x", "M", "bad-frame"},
		{"DISC c pf x", "M", "bad-frame"},
		{"FRMR r 123", "N", "bad-frame"},
		{"I c s=0 " + strings.Repeat("x", 261), "O", "bad-frame"},
	} {
		name := tc.code + " " + tc.frame[:min(len(tc.frame), 12)]
		reset := "< " + tc.frame + "; > SABME c pf; errors " + tc.code + "; < UA r pf; ^ est-ind " + tc.cause + "; discarded 1; resets 1"
		scripts[name+" when established"] = established + "send a; > I c s=0 a;" + reset
		scripts[name+" in timer recovery"] = recovering + reset
	}
	runScripts(t, scripts)
}
