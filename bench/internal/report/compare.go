package report

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// Compare sets two runs side by side. It calls a change better or worse only if their ranges do not overlap.
func Compare(before, after *Report) string {
	text := fmt.Sprintf("old: %v\nnew: %v\n", before.Machine, after.Machine)
	if a, b := before.Machine, after.Machine; a.CPU != b.CPU || a.Cores != b.Cores {
		text += "The machines differ, so compare only the ratios.\n"
	}
	for _, is := range after.Scenarios {
		if was := before.find(is.Name); was != nil {
			text += "\n" + is.Name + "\n" + compareResults(was, is)
		} else {
			text += "\n" + is.Name + ": only in the new\n"
		}
	}
	for _, was := range before.Scenarios {
		if after.find(was.Name) == nil {
			text += "\n" + was.Name + ": only in the old\n"
		}
	}
	return text
}

func (r *Report) find(name string) *Result {
	if at := slices.IndexFunc(r.Scenarios, func(s *Result) bool { return s.Name == name }); at >= 0 {
		return r.Scenarios[at]
	}
	return nil
}

func compareResults(before, after *Result) (text string) {
	if before.Outcome != Ran || after.Outcome != Ran {
		return fmt.Sprintf("  not compared: the old %s, and the new %s\n", before.Outcome, after.Outcome)
	}
	if !maps.Equal(before.Settings, after.Settings) {
		text = fmt.Sprintf("  The settings differ: %v, then %v.\n", before.Settings, after.Settings)
	}
	var rows [][]string
	for _, is := range after.Measures {
		if was := before.find(is.Name); was != nil && was.Unit == is.Unit {
			rows = append(rows, compareMeasures(was, is))
		} else {
			rows = append(rows, []string{is.Name, "", is.Ours.median(), is.Unit, "", "only in the new"})
		}
	}
	for _, was := range before.Measures {
		if is := after.find(was.Name); is == nil || is.Unit != was.Unit {
			rows = append(rows, []string{was.Name, was.Ours.median(), "", was.Unit, "", "only in the old"})
		}
	}
	return text + columns([]string{"measure", "old", "new", "unit", "change", "", "ratio", "target"}, rows)
}

func compareMeasures(was, is *Measure) []string {
	row := []string{is.Name, was.Ours.median(), is.Ours.median(), is.Unit, "", change(&was.Ours, &is.Ours, is.Better), "", is.verdict()}
	if was.Ours.Median != 0 {
		row[4] = fmt.Sprintf("%+.1f%%", 100*(is.Ours.Median-was.Ours.Median)/math.Abs(was.Ours.Median))
	}
	if was.Ratio != 0 && is.Ratio != 0 {
		row[6] = Number(was.Ratio) + "× to " + Number(is.Ratio) + "×"
	}
	if was.Verdict != is.Verdict && was.Verdict != "" {
		row[7] += ", was " + string(was.Verdict)
	}
	return row
}

func change(was, is *Spread, better Direction) string {
	switch {
	case better == Neither || was.Median == is.Median:
		return ""
	case min(len(was.Samples), len(is.Samples)) < 2:
		return "no spread is known"
	case is.Least <= was.Most && was.Least <= is.Most:
		return "within the spread"
	case (is.Median > was.Median) == (better == Higher):
		return "better"
	}
	return "worse"
}
