package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/control/manage"
)

// row is an entry as list and show give it: its name or number, its state, its keys, and its status.
type row []provision.Member

func (r row) get(key string) json.RawMessage {
	if i := slices.IndexFunc(r, func(m provision.Member) bool { return m.Key == key }); i >= 0 {
		return r[i].Value
	}
	return nil
}

func (r row) MarshalJSON() ([]byte, error) {
	parts := make([]string, len(r))
	for i, m := range r {
		parts[i] = `"` + m.Key + `":` + string(m.Value)
	}
	return json.RawMessage("{" + strings.Join(parts, ",") + "}").MarshalJSON()
}

// listing is a table of the gateway or the file.
type listing struct {
	entries []provision.Entry
	rows    []row // of each entry
	ranges  map[string][]string
}

func (t table) read(ctx context.Context, at *target) (l listing, err error) {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	running, err := at.desk().Running(ctx)
	if err != nil {
		return l, at.explain(err)
	}
	if l.entries, err = provision.Entries(running.Config, t.name); err != nil {
		return l, err
	}
	live := map[string]json.RawMessage{}
	if at.path == "" && t.status != "" {
		status, err := at.client().Status(ctx)
		if err != nil {
			return l, unreachable(at.runDir.Path(), err)
		}
		live = t.statusOf(&status)
	}
	if l.rows = make([]row, len(l.entries)); t.name == "link" {
		l.ranges = running.Ranges
	}
	for i, e := range l.entries {
		name, _ := json.Marshal(e.Name) // a string always has an encoding
		r := row{{Key: "name", Value: name}}
		if provision.Numbered(t.name) {
			r = row{{Key: "number", Value: json.RawMessage(e.Name)}}
		}
		if state := row(provision.Members(live[e.Name])).get("state"); state != nil {
			r = append(r, provision.Member{Key: "state", Value: state})
		}
		if r = append(r, provision.Members(e.JSON)...); live[e.Name] != nil {
			r = append(r, provision.Member{Key: "status", Value: live[e.Name]})
		}
		l.rows[i] = r
	}
	return l, nil
}

// statusOf has the table's part of the status, by name.
func (t table) statusOf(status *manage.Status) map[string]json.RawMessage {
	var list []json.RawMessage
	whole, _ := json.Marshal(status) // it has just been read from JSON
	_ = json.Unmarshal(row(provision.Members(whole)).get(t.status), &list)
	byName := map[string]json.RawMessage{}
	for _, raw := range list {
		var entry struct{ Name string }
		_ = json.Unmarshal(raw, &entry)
		byName[entry.Name] = raw
	}
	return byName
}

// plain is a value much as it would be typed, with at most so many items of each list.
func plain(value json.RawMessage, most int) string {
	var parts []string
	switch {
	case len(value) == 0 || string(value) == "null":
		return ""
	case value[0] == '"':
		var text string
		if _ = json.Unmarshal(value, &text); strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
			return strconv.Quote(text) // a peer may have chosen it
		}
		return text
	case value[0] == '{':
		for _, m := range provision.Members(value) {
			text := plain(m.Value, most)
			if m.Value[0] == '[' {
				text = "[" + text + "]"
			}
			parts = append(parts, m.Key+"="+text)
		}
		return "{" + strings.Join(parts, ",") + "}"
	case value[0] == '[':
		var items []json.RawMessage
		_ = json.Unmarshal(value, &items)
		for _, item := range items[:min(len(items), most)] {
			parts = append(parts, plain(item, most))
		}
		if len(items) > most {
			parts = append(parts, fmt.Sprintf("... (%d)", len(items)))
		}
		return strings.Join(parts, ",")
	}
	return string(value)
}

func (t table) listCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{Use: "list", Short: "List them", Example: t.example("list\n") + t.example("list -c spangate.toml --json"), Args: cobra.NoArgs}
	at := newTarget(c, runDir).orFile(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		l, err := t.read(c.Context(), at)
		if err != nil {
			return err
		}
		return t.printRows(c.OutOrStdout(), l.rows, at.asJSON)
	}
	return c
}

// printRows leaves out the columns that no row has.
func (t table) printRows(out io.Writer, rows []row, asJSON bool) error {
	if asJSON {
		return printJSON(out, rows)
	}
	first := "name"
	if provision.Numbered(t.name) {
		first = "number"
	}
	const switched = "set"
	columns := slices.Concat([]string{first, "state", switched}, t.columns)
	cells, used := make([][]string, len(rows)), map[string]bool{first: true}
	for i, r := range rows {
		status := row(provision.Members(r.get("status")))
		for _, column := range columns {
			text := plain(r.get(column), 4)
			if field, live := strings.CutPrefix(column, "."); live {
				text = plain(status.get(field), 4)
			}
			for _, s := range t.switches {
				if column == switched && r.get(s.key) != nil {
					text = strings.TrimPrefix(text+","+s.key, ",")
				}
			}
			cells[i], used[column] = append(cells[i], orDash(text)), used[column] || text != ""
		}
	}
	headings := make([]string, len(columns))
	for i, column := range columns {
		headings[i] = strings.ToUpper(strings.ReplaceAll(strings.TrimPrefix(column, "."), "_", " "))
	}
	w := newColumns(out)
	for _, line := range slices.Insert(cells, 0, headings) {
		var shown []string
		for i, column := range columns {
			if used[column] {
				shown = append(shown, line[i])
			}
		}
		fmt.Fprintln(w, strings.Join(shown, "\t"))
	}
	return w.Flush()
}

func (t table) showCommand(runDir *rundir.Choice) *cobra.Command {
	c := &cobra.Command{Use: "show " + t.handle(), Short: "Show all that is known of one", Example: t.example("show " + t.sample), Args: cobra.ExactArgs(1)}
	at := newTarget(c, runDir).orFile(c)
	c.ValidArgsFunction = at.completeNames(t.name)
	c.RunE = func(c *cobra.Command, args []string) error {
		l, err := t.read(c.Context(), at)
		if err != nil {
			return err
		}
		if members := l.ranges[args[0]]; members != nil {
			return t.printRows(c.OutOrStdout(), slices.DeleteFunc(l.rows, func(r row) bool { return !slices.Contains(members, plain(r.get("name"), 0)) }), at.asJSON)
		}
		i, err := provision.Find(l.entries, t.name, args[0])
		if err != nil {
			return at.explain(err)
		}
		if l.rows[i], err = t.withHistory(c.Context(), at, l.rows[i]); err != nil {
			return err
		} else if at.asJSON {
			return printJSON(c.OutOrStdout(), l.rows[i])
		}
		const most = 64
		w := newColumns(c.OutOrStdout())
		for _, m := range l.rows[i] {
			if m.Key == "history" {
				printLinkHistory(w, m.Value)
				continue
			}
			if m.Key != "status" {
				fmt.Fprintf(w, "%s\t%s\n", m.Key, orDash(plain(m.Value, most)))
				continue
			}
			fmt.Fprintln(w, "\nSTATUS")
			for _, field := range provision.Members(m.Value) {
				if field.Key != "name" && field.Key != "state" {
					fmt.Fprintf(w, "%s\t%s\n", field.Key, orDash(plain(field.Value, most)))
				}
			}
		}
		return w.Flush()
	}
	return c
}
