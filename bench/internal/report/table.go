package report

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Save writes results.json, results.txt and the plots into a folder.
func (r *Report) Save(dir string) error {
	text, err := json.MarshalIndent(r, "", " ")
	if err = errors.Join(err, os.MkdirAll(dir, 0o755)); err != nil {
		return err
	}
	write := func(name, content string) {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))
	}
	table := r.Machine.String() + "\n"
	for _, s := range r.Scenarios {
		table += "\n" + s.Table()
		for _, p := range s.Plots {
			write(s.Name+"-"+p.Name+".svg", p.svg(r.Machine.CPU+"; "+r.Machine.Kernel+"; commit "+r.Machine.Commit))
		}
	}
	write("results.json", string(text)+"\n")
	write("results.txt", table+"\n"+r.Summary())
	return err
}

// Table is the result as text.
func (r *Result) Table() string {
	var rows [][]string
	limited := false
	for _, m := range r.Measures {
		row := []string{m.Name, m.Ours.median() + " " + m.Unit, m.Ours.extent(), "", "", m.target(), m.verdict()}
		if m.Peer != "" {
			row[3], row[4] = m.Peer+": "+m.Theirs.median(), Number(m.Ratio)+"×"
		}
		if m.GeneratorLimited {
			row[1], limited = row[1]+" *", true
		}
		rows = append(rows, row)
	}
	text := fmt.Sprintf("%s: %s (%.0f s)\n", r.Name, r.About, r.Seconds) + columns([]string{"measure", "median", "range", "beside", "ratio", "target", ""}, rows)
	if limited {
		text += "  * The generator, not the gateway, was the limit.\n"
	}
	for _, note := range r.Notes {
		text += "  " + note + "\n"
	}
	if r.Outcome != Ran {
		text += fmt.Sprintf("  %s: %s\n", strings.ToUpper(string(r.Outcome)), r.Reason)
	}
	return text
}

// Summary counts the targets, and names all that did not go well.
func (r *Report) Summary() string {
	verdicts, outcomes, lines := map[Verdict]int{}, map[Outcome]int{}, ""
	for _, s := range r.Scenarios {
		if outcomes[s.Outcome]++; s.Outcome != Ran {
			reason, _, _ := strings.Cut(s.Reason, "\n")
			lines += fmt.Sprintf("  %s %s: %s\n", s.Outcome, s.Name, reason)
			continue // a run that failed meets no target, whatever its speed
		}
		for _, m := range s.Measures {
			if verdicts[m.Verdict]++; m.Verdict == Missed {
				lines += fmt.Sprintf("  missed %s: %s\n", s.Name, m.Name)
			}
		}
	}
	return fmt.Sprintf("Scenarios: %d ran, %d skipped, %d failed. Targets: %d met, %d missed.\n%s",
		outcomes[Ran], outcomes[Skipped], outcomes[Failed], verdicts[Met], verdicts[Missed], lines)
}

func (m *Measure) target() string {
	var bounds []string
	for _, b := range m.Target {
		text := cmp.Or(map[string]string{">=": "≥", "<=": "≤"}[b.Relation], b.Relation) + " " + Number(b.Limit)
		if b.OfRatio {
			text += "×"
		}
		bounds = append(bounds, text)
	}
	return strings.Join(bounds, " or ")
}

func (m *Measure) verdict() string {
	if m.Verdict == Missed {
		return "MISSED"
	}
	return string(m.Verdict)
}

func (s *Spread) median() string {
	if len(s.Samples) == 0 {
		return "no"
	}
	return Number(s.Median)
}

func (s *Spread) extent() string {
	if s.Least == s.Most {
		return ""
	}
	return Number(s.Least) + " to " + Number(s.Most)
}

// columns aligns rows, and leaves out a column that none of them uses.
func columns(head []string, rows [][]string) string {
	if len(rows) == 0 {
		return ""
	}
	used := make([]bool, len(head))
	for _, row := range rows {
		for i, cell := range row {
			used[i] = used[i] || cell != ""
		}
	}
	var aligned, text strings.Builder
	w := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range append([][]string{head}, rows...) {
		for i, cell := range row {
			if used[i] {
				fmt.Fprint(w, "\t", cell)
			}
		}
		fmt.Fprintln(w)
	}
	_ = w.Flush() // into memory
	for line := range strings.Lines(aligned.String()) {
		text.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
	return text.String()
}

// Number gives three significant digits, or all those before the point, in groups.
func Number(v float64) string {
	switch {
	case v < 0:
		return "-" + Number(-v)
	case v < 999.5:
		rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64)
		return strconv.FormatFloat(rounded, 'f', -1, 64)
	}
	digits := strconv.FormatFloat(math.Round(v), 'f', 0, 64)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}
