package provision

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"strconv"

	"golang.org/x/text/unicode/norm"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// Running implements [manage.Provisioner].
func (d *Desk) Running(context.Context) (r manage.Running, err error) {
	var c *config.Config
	if d.gateway != nil {
		c = d.gateway.Running().Config
	} else if c, err = config.Load(d.path); err != nil {
		return r, wrong("%v", err)
	}
	r = manage.Running{Path: d.path, Ranges: map[string][]string{}}
	for i := range c.Links {
		if l := &c.Links[i]; l.Group != "" {
			r.Ranges[l.Group] = append(r.Ranges[l.Group], l.Name)
		}
	}
	r.Config, err = c.MarshalJSON()
	return r, err
}

// Numbered reports whether a table's entries go by their position, as [[route]] and [[gtt]] do.
func Numbered(table string) bool { return table == "route" || table == "gtt" }

// Entry is one entry of a table, with its defaults filled in.
type Entry struct {
	Name  string // or its number
	Alias string // a route's destination, or a rule's name
	JSON  json.RawMessage
}

// Entries lists a table of what [config.Config.MarshalJSON] gave.
func Entries(configuration []byte, table string) (all []Entry, err error) {
	var tables map[string]json.RawMessage
	if err := json.Unmarshal(configuration, &tables); err != nil || tables[table] == nil {
		return nil, err
	}
	if !Numbered(table) {
		for _, m := range Members(tables[table]) {
			all = append(all, Entry{Name: m.Key, JSON: m.Value})
		}
		return all, nil
	}
	var list []json.RawMessage
	err = json.Unmarshal(tables[table], &list)
	for i, raw := range list {
		var known struct{ DPC, Name string }
		_ = json.Unmarshal(raw, &known) // it has just been parsed
		all = append(all, Entry{strconv.Itoa(i + 1), known.DPC + known.Name, raw})
	}
	return all, err
}

// Member is a member of a JSON object.
type Member struct {
	Key   string
	Value json.RawMessage
}

// Members lists those of an object in their order. Another value has none.
func Members(object []byte) (all []Member) {
	d := json.NewDecoder(bytes.NewReader(object))
	if open, _ := d.Token(); open != json.Delim('{') {
		return nil
	}
	for d.More() {
		token, _ := d.Token()
		key, ok := token.(string)
		var value json.RawMessage
		if !ok || d.Decode(&value) != nil {
			break
		}
		all = append(all, Member{key, value})
	}
	return all
}

// Find returns the position of the entry that has a name, a number or an alias.
func Find(all []Entry, table, name string) (int, error) {
	name = norm.NFC.String(name)
	var known []string
	var aliased []int
	for i, e := range all {
		if e.Name == name {
			return i, nil
		} else if e.Alias == name && name != "" {
			aliased = append(aliased, i)
		}
		if Numbered(table) {
			known = append(known, e.Alias)
		} else {
			known = append(known, e.Name)
		}
	}
	switch len(aliased) {
	case 0:
		return 0, unknown(table, name, slices.DeleteFunc(known, func(k string) bool { return k == "" }))
	case 1:
		return aliased[0], nil
	}
	return 0, wrong("%d routes lead to %s; give a number that 'spangate route list' shows", len(aliased), name)
}

func unknown(table, name string, known []string) error {
	if meant, ok := config.Nearest(name, known); ok {
		return wrong("there is no %s %q; did you mean %q?", table, name, meant)
	}
	return wrong("there is no %s %q; 'spangate %[1]s list' shows those there are", table, name)
}
