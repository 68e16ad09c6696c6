package mtp2

import (
	"fmt"
	"strings"
	"testing"
)

// q781 has the groups of Q.781 in order, with how many cases each has. The link
// under test is the standard's A, and the script plays B.
var q781 = []struct {
	cases cases
	count int
}{
	{linkStateCases, 35}, {strayCases, 8}, {transmissionFailureCases, 8}, {processorOutageCases, 3}, {delimitationCases, 5},
	{suermCases, 4}, {aermCases, 4}, {basicCases, 13}, {pcrCases, 13}, {congestionCases, 3},
}

const suermGroup, pcrGroup = 6, 9

func TestQ781(t *testing.T) {
	for name, cfg := range map[string]Config{"ITU": ITU(), "ANSI": ANSI(), "high speed": ITUHighSpeed(31)} {
		t.Run(name, func(t *testing.T) {
			for i, group := range q781 {
				cfg := cfg
				cfg.PCR = i+1 == pcrGroup
				if i+1 == suermGroup { // annex A replaces it, but it can be chosen
					cfg.T8 = 0
				}
				group.cases.run(t, cfg)
			}
		})
	}
}

func TestQ781HasEveryCase(t *testing.T) {
	total := 0
	for i, group := range q781 {
		numbers := map[string]bool{}
		for name := range group.cases {
			number, _, _ := strings.Cut(name, " ")
			numbers[number] = true
		}
		for n := range group.count {
			if number := fmt.Sprintf("%d.%d", i+1, n+1); !numbers[number] {
				t.Errorf("case %s is missing", number)
			}
		}
		total += len(group.cases)
	}
	if total != 96 {
		t.Errorf("there are %d cases, want 96", total)
	}
}

// bothWays plays a case that Q.781 repeats in the reverse direction, on a new link for the second.
func bothWays(forth, back func(*script)) func(*script) {
	return func(s *script) {
		forth(s)
		back(newScript(s.t, *s.cfg))
	}
}
