package lapd

import (
	"fmt"
	"strings"
	"testing"
)

// The state table of Q.921, written out apart from the code. Every cell runs
// on a terminal with TEI 64 and k=7, so that each state and event can be reached.

const (
	state1 = "up; > id request ri=? ai=127;"
	state4 = state1 + "< id assigned ri=! ai=64; ^ assigned asked @0/64;"
)

// on64 puts each step of a script on TEI 64.
func on64(script string) string {
	steps := strings.Split(script, ";")
	for i, step := range steps {
		if strings.TrimSpace(step) != "" && !strings.Contains(step, "@") {
			steps[i] += " @0/64"
		}
	}
	return strings.Join(steps, ";")
}

func runCell(t *testing.T, name, script string) {
	t.Run(name, func(t *testing.T) {
		cfg := Defaults(BasicMultipoint, User)
		cfg.K = 7
		newBench(t, cfg).run(on64(script))
	})
}

// frames lists every well-formed frame that has no N(R), and those with N(R) = 0.
func frames() (all []string) {
	for _, f := range []string{"SABME c", "DISC c", "UA r", "DM r", "UI c x", "XID c", "XID r", "FRMR r 12345",
		"RR c", "RR r", "RNR c", "RNR r", "REJ c", "REJ r", "I c s=0 x", "I c s=5 x"} {
		all = append(all, f, f+" pf")
	}
	return all
}

var malformed = map[string]string{"SABM c": "L", "RR r x": "M", "FRMR r 1": "N", "I c " + strings.Repeat("x", 261): "O"}

const (
	verifies = "> id verify ai=64;"
	removal  = "< id remove ai=64"
	removed  = "^ removed remove; > id request ri=? ai=127; state 1"
	tries    = "after 1s; > %[1]s c pf; after 1s; > %[1]s c pf; after 1s; > %[1]s c pf; after 1s"
)

func TestStates1To3(t *testing.T) {
	for _, f := range frames() {
		runCell(t, f, state1+"< "+f+"; state 1; errors; ignored 1")
	}
	runCell(t, "MDL-ASSIGN", state4+"state 4")
	runCell(t, "MDL-REMOVE", state1+"< id remove ai=127; state 1")
	runCell(t, "broadcast", state1+"< UI c x @0/127; ^ unit x @0/127")
	runCell(t, "deactivation", state1+"down; after 1h; state 1")
}

// The states without information transfer. A cell that is not listed is one where nothing happens.
func TestStates4To6(t *testing.T) {
	const state7 = state4 + "< SABME c pf; > UA r pf; ^ est-ind sabme;"
	awaitingEstablishment := func(success string) map[string]string {
		return map[string]string{
			"release":                   "> DISC c pf; state 6",
			"send x":                    "queued 1; state 5",
			fmt.Sprintf(tries, "SABME"): "^ rel-ind no-answer;" + verifies + "state 4",
			"down":                      "^ rel-ind line-down; state 4",
			removal:                     "^ rel-ind remove;" + removed,
			"< SABME c pf":              "> UA r pf;" + success + "state 7",
			"< SABME c":                 "> UA r;" + success + "state 7",
			"< DISC c pf":               "> DM r pf; state 5",
			"< DISC c":                  "> DM r; state 5",
			"< UA r pf":                 success + "state 7",
			"< UA r":                    verifies + "state 5",
			"< DM r pf":                 "^ rel-ind dm; state 4",
		}
	}
	for name, row := range map[string]struct {
		reach, state string
		cells        map[string]string
	}{
		"4": {state4, "4", map[string]string{
			"establish":    "> SABME c pf; state 5",
			"release":      "^ rel-cnf asked; state 4",
			removal:        removed,
			"< SABME c pf": "> UA r pf; ^ est-ind sabme; state 7",
			"< SABME c":    "> UA r; ^ est-ind sabme; state 7",
			"< DISC c pf":  "> DM r pf; state 4",
			"< DISC c":     "> DM r; state 4",
			"< UA r pf":    verifies + "errors C; state 4",
			"< UA r":       verifies + "errors D; state 4",
		}},
		"5.0 establish":    {state4 + "establish; > SABME c pf;", "5", awaitingEstablishment("^ est-cnf asked;")},
		"5.1 re-establish": {state7 + "< DM r; > SABME c pf;", "5", awaitingEstablishment("")},
		"6": {state7 + "release; > DISC c pf;", "6", map[string]string{
			fmt.Sprintf(tries, "DISC"): "^ rel-cnf no-answer;" + verifies + "errors H; state 4",
			"down":                     "^ rel-cnf line-down; state 4",
			removal:                    "^ rel-cnf remove;" + removed,
			"< SABME c pf":             "> DM r pf; state 6",
			"< SABME c":                "> DM r; state 6",
			"< DISC c pf":              "> UA r pf; state 6",
			"< DISC c":                 "> UA r; state 6",
			"< UA r pf":                "^ rel-cnf asked; state 4",
			"< UA r":                   verifies + "errors D; state 6",
			"< DM r pf":                "^ rel-cnf asked; state 4",
		}},
	} {
		same := "state " + row.state
		cells := map[string]string{"establish": same, "release": same, "down": same, "busy": same, "busy; ready": same,
			"unit x": "> UI c x;" + same}
		for _, f := range frames() {
			cells["< "+f] = same
		}
		cells["< UI c x"], cells["< UI c x pf"] = "^ unit x;"+same, "^ unit x;"+same
		for f := range malformed {
			cells["< "+f] = same
		}
		for event, outcome := range row.cells {
			cells[event] = outcome
		}
		for event, outcome := range cells {
			runCell(t, name+"/"+event[:min(len(event), 20)], row.reach+event+";"+outcome)
		}
	}
}

// substate is one of 7.0 to 7.7, or 8.0 to 8.7. In each, the I frame "a" is outstanding and V(R) is 0.
type substate struct{ recovery, peerBusy, ownBusy, reject bool }

func (s substate) String() string {
	return fmt.Sprintf("%d.%d", 7+bit(s.recovery), 4*bit(s.peerBusy)+2*bit(s.ownBusy)+bit(s.reject))
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func (s substate) ready() string { return when(s.ownBusy, "RNR") + when(!s.ownBusy, "RR") }
func (s substate) same() string  { return "state " + s.String()[:1] }

func (s substate) reach() string {
	return state4 + "< SABME c pf; > UA r pf; ^ est-ind sabme; send a; > I c s=0 a;" +
		when(s.reject, "< I c s=9 x; > REJ r;") + when(s.peerBusy, "< RNR r;") + when(s.ownBusy, "busy; > RNR r;") +
		when(s.recovery, "after 1s; > "+s.ready()+" c pf;")
}

func (s substate) unnumberedCells() map[string]string {
	const reset = "> SABME c pf; state 5; errors "
	poll, stillBusy := "after 1s; > "+s.ready()+" c pf;", when(s.ownBusy, "> RNR r;")
	cells := map[string]string{
		"establish":      "^ est-cnf asked;" + s.same(),
		"release":        "> DISC c pf; discarded 1; state 6",
		"send b":         when(!s.recovery && !s.peerBusy, "> I c s=1 b;") + "queued 2",
		"unit x":         "> UI c x;" + s.same(),
		"busy":           when(!s.ownBusy, "> RNR r;") + s.same(),
		"ready":          when(s.ownBusy, "> RR r;") + s.same(),
		"down":           "^ rel-ind line-down; discarded 1; state 4",
		removal:          "^ rel-ind remove;" + removed,
		poll:             "state 8",
		"< DM r pf":      when(s.recovery, reset+"B") + when(!s.recovery, "errors B; state 7"),
		"< DM r":         reset + "E",
		"< UA r pf":      verifies + "errors C;" + s.same(),
		"< UA r":         verifies + "errors D;" + s.same(),
		"< UI c x":       "^ unit x;" + s.same(),
		"< XID c pf":     "errors;" + s.same(),
		"< XID r":        "errors;" + s.same(),
		"< FRMR r 12345": reset + "K",

		strings.Repeat(poll, 3-int(bit(s.recovery))) + "after 1s": reset + "I",
	}
	for _, pf := range []string{"", " pf"} {
		cells["< SABME c"+pf] = "> UA r" + pf + ";" + stillBusy + "^ est-ind sabme; errors F; discarded 1; state 7"
		cells["< DISC c"+pf] = "> UA r" + pf + "; ^ rel-ind disc; discarded 1; state 4"
	}
	for f, code := range malformed {
		cells["< "+f] = reset + code
	}
	return cells
}

// acknowledgement is what follows from N(R): 0 is V(A), 1 is V(S), and 2 is outside the window.
func acknowledgement(nr int, state, errors string) string {
	if nr == 2 {
		return "> SABME c pf; state 5; errors " + errors + "J"
	}
	return fmt.Sprintf("queued %d; errors %s; %s", 1-nr, errors, state)
}

// supervisoryCell also shows the peer's busy condition, by whether a further PDU is sent.
func (s substate) supervisoryCell(kind string, command, pf bool, nr int) string {
	answer, after := !command && pf, s
	after.recovery, after.peerBusy = s.recovery && !answer, kind == "RNR"
	errors := when(answer && !s.recovery, "A")
	if nr == 2 {
		return acknowledgement(nr, "", errors)
	}
	open := !after.recovery && !after.peerBusy
	return when(command && pf, "> "+s.ready()+" r pf;") +
		when(open && nr == 0 && (s.recovery || kind == "REJ"), "> I c s=0 a;") +
		acknowledgement(nr, after.same(), errors) + "; send b;" + when(open, "> I c s=1 b")
}

func (s substate) informationCell(inSequence, pf bool, nr int) string {
	taken, final := inSequence && !s.ownBusy, when(pf, " pf")
	outcome := when(taken, "^ data x;")
	switch {
	case nr == 2: // the reset overtakes any response
	case taken:
		outcome += "> RR r r=1" + final + ";"
	case !s.ownBusy && !s.reject:
		outcome += "> REJ r" + final + ";"
	case pf:
		outcome += "> " + s.ready() + " r pf;"
	}
	return outcome + acknowledgement(nr, s.same(), "")
}

func TestStates7And8(t *testing.T) {
	for n := range 16 {
		s := substate{n&8 != 0, n&4 != 0, n&2 != 0, n&1 != 0}
		cells := s.unnumberedCells()
		for i := range 12 {
			nr, pf, other := i/4, i&1 != 0, i&2 != 0
			tail := fmt.Sprintf("%s r=%d", when(pf, " pf"), nr)
			cells["< I c x"+when(!other, " s=5")+tail] = s.informationCell(other, pf, nr)
			for _, kind := range []string{"RR", "RNR", "REJ"} {
				cells["< "+kind+when(other, " c")+when(!other, " r")+tail] = s.supervisoryCell(kind, other, pf, nr)
			}
		}
		if !s.recovery && !s.peerBusy {
			cells["< RR r r=1; after 10s"] = "> " + s.ready() + " c pf; state 8" // T203
		}
		for event, outcome := range cells {
			runCell(t, s.String()+"/"+event[:min(len(event), 24)], s.reach()+event+";"+outcome)
		}
	}
}
