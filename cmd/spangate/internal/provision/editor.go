package provision

import (
	"bytes"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/spangate/spangate/cmd/spangate/internal/tomledit"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// editor turns edits into changes of a text. Between the edits of one change, that need not be valid.
type editor struct {
	path    string
	doc     *tomledit.Document
	running *Source        // whose lists give routes and rules their numbers
	cfg     *config.Config // the last that was valid
	parsed  []byte         // its text
	stale   bool           // entries may have come, gone or moved since
	notes   []string
}

func newEditor(path string, text []byte, running *Source) *editor {
	return &editor{path: path, doc: tomledit.Open(text), running: running, cfg: running.Config, parsed: running.Text}
}

// current brings cfg up to date, if the text is valid.
func (e *editor) current() error {
	if text := e.doc.Bytes(); e.cfg == nil || !bytes.Equal(text, e.parsed) {
		cfg, err := config.Parse(text, e.path)
		if err != nil {
			return err
		}
		e.cfg, e.parsed = cfg, text
	}
	return nil
}

func (e *editor) apply(edit manage.Edit) error {
	for _, name := range []*string{&edit.Name, &edit.AS, &edit.LinkSet} {
		*name = norm.NFC.String(*name)
	}
	if strings.ContainsRune(edit.Name, 0) {
		return wrong("a name must be printable")
	}
	if len(config.Keys(edit.Table)) == 0 || edit.Table == "dataplane" {
		return wrong("there is no table %q whose entries can be edited", edit.Table)
	}
	pairs, err := readKeys(edit)
	if err != nil {
		return err
	}
	if e.stale {
		// The last valid configuration serves, unless entries are found by their places in it.
		if err := e.current(); err != nil && (edit.Verb == manage.Remove || Numbered(edit.Table) && edit.Verb != manage.Add) {
			return invalid(err)
		}
	}
	e.stale = e.stale || edit.Verb != manage.Switch
	path := tomledit.Path{edit.Table, edit.Name}
	if edit.Verb != manage.Add {
		if path, err = e.locate(edit.Table, edit.Name); err != nil {
			return err
		}
	}
	switch edit.Verb {
	case manage.Add:
		err = e.add(path, pairs)
	case manage.Set:
		err = e.set(path, pairs, edit.Unset)
	case manage.Switch:
		return e.switchKeys(path, pairs)
	case manage.Remove:
		return e.remove(path)
	default:
		return wrong("%q is not add, set, switch or remove", edit.Verb)
	}
	if err != nil {
		return err
	}
	return e.join(edit)
}

// readKeys spells an edit's words in TOML.
func readKeys(edit manage.Edit) (pairs []tomledit.Pair, err error) {
	table := edit.Table
	if edit.Verb == manage.Switch && table == "linkset" {
		table = "link"
	}
	for _, word := range edit.Keys {
		key, value, ok := strings.Cut(word, "=")
		if !ok {
			return nil, wrong("%q is not KEY=VALUE", word)
		}
		path, err := keyPath(table, key)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(pairs, func(p tomledit.Pair) bool { return slices.Equal(p.Key, path) }) {
			return nil, wrong("%s is given twice", key)
		}
		pairs = append(pairs, tomledit.Pair{Key: path, Value: config.Literal(table, path, value)})
	}
	return pairs, nil
}

func keyPath(table, key string) (tomledit.Path, error) {
	path := tomledit.Path(strings.Split(strings.TrimSpace(key), "."))
	for i, step := range path {
		known := config.Keys(table, path[:i]...)
		if slices.Contains(known, step) {
			continue
		}
		if meant, ok := config.Nearest(step, known); ok {
			return nil, wrong("%s has no key %q; did you mean %q?", table, key, path[:i].With(meant).String())
		} else if len(known) == 0 {
			return nil, wrong("%s has no key %q; give %s its whole value", table, key, path[:i])
		}
		return nil, wrong("%s has no key %q; the keys are %s", table, key, strings.Join(known, ", "))
	}
	return path, nil
}

// names lists a table's entries.
func (e *editor) names(table string) (names []string) {
	text, _ := e.cfg.MarshalJSON() // it cannot fail
	all, _ := Entries(text, table)
	for _, entry := range all {
		names = append(names, entry.Name)
	}
	return names
}

func (e *editor) exists(table, name string) bool {
	return e.doc.Has(tomledit.Path{table, name}) || table == "link" && e.groupOf(name) != ""
}

func (e *editor) locate(table, name string) (tomledit.Path, error) {
	if !Numbered(table) {
		if !e.exists(table, name) {
			return nil, unknown(table, name, e.names(table))
		}
		return tomledit.Path{table, name}, nil
	}
	// A number is what `list` showed. The file, or an earlier edit, may have moved the entry since.
	var lists [2][]Entry
	for i, c := range []*config.Config{e.running.Config, e.cfg} {
		text, _ := c.MarshalJSON()
		lists[i], _ = Entries(text, table)
	}
	i, err := Find(lists[0], table, name)
	if err == nil {
		i = slices.IndexFunc(lists[1], func(now Entry) bool { return bytes.Equal(now.JSON, lists[0][i].JSON) })
	}
	if err == nil && i < 0 {
		err = wrong("%s %s has been changed in the file; use 'spangate reload' first", table, name)
	}
	return tomledit.Path{table, tomledit.Index(i)}, err
}

func (e *editor) add(path tomledit.Path, pairs []tomledit.Pair) error {
	switch table, name := path[0], path[1]; {
	case table == "route" && name != "":
		return wrong("%q is not KEY=VALUE; a route has no name", name)
	case table == "gtt" && name != "":
		e.doc.Append(table, slices.Insert(pairs, 0, tomledit.Pair{Key: tomledit.Path{"name"}, Value: config.Quote(name)}))
	case Numbered(table):
		e.doc.Append(table, pairs)
	case e.exists(table, name):
		return wrong("there is already a %s %q; 'spangate %[1]s set' changes it", table, name)
	default:
		e.doc.Add(path, pairs)
	}
	return nil
}

func (e *editor) set(path tomledit.Path, pairs []tomledit.Pair, unset []string) error {
	// Setting comes first, or a table of dotted keys could vanish, and come back elsewhere.
	for _, p := range pairs {
		e.doc.Set(path.With(p.Key...), p.Value)
	}
	for _, key := range unset {
		steps, err := keyPath(path[0], key)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(pairs, func(p tomledit.Pair) bool { return slices.Equal(p.Key, steps) }) {
			return wrong("%s is both set and unset", key)
		}
		if group := e.groupOf(path[1]); path[0] == "link" && !e.doc.Has(path.With(steps...)) && e.doc.Has(tomledit.Path{"link", group}.With(steps...)) {
			return wrong("link %q has %s from the range %q; unset it there, or give this link its own value", path[1], key, group)
		}
		e.doc.Remove(path.With(steps...))
	}
	if path[0] == "link" {
		e.tidy(path[1])
	}
	return nil
}

func (e *editor) switchKeys(path tomledit.Path, pairs []tomledit.Pair) error {
	for _, p := range pairs {
		switch on := p.Value == "true"; {
		case !on && p.Value != "false":
			return wrong("%s is switched to true or false, not %s", p.Key, p.Value)
		case path[0] == "linkset":
			for _, link := range e.doc.Strings(path.With("links")) {
				e.switchLink(link, p.Key, on)
			}
		case path[0] == "link":
			e.switchLink(path[1], p.Key, on)
		case on:
			e.doc.Set(path.With(p.Key...), "true")
		default:
			e.doc.Remove(path.With(p.Key...))
		}
	}
	return nil
}

func (e *editor) remove(path tomledit.Path) (err error) {
	switch table, name := path[0], path[1]; table {
	case "link":
		err = e.removeLink(name)
	case "asp":
		err = e.removeASP(name)
	case "span":
		err = e.checkUnused(name)
	case "as", "linkset", "gateway":
		e.removeRoutes(table, name)
	}
	if e.doc.Remove(path); e.doc.IsEmpty(nil) {
		e.doc.Set(tomledit.Path{"version"}, "1") // a file that defines nothing is refused
	}
	return err
}

func (e *editor) checkUnused(span string) error {
	var links []string
	for i := range e.cfg.Links {
		if e.cfg.Links[i].Span == span {
			links = append(links, e.cfg.Links[i].Name)
		}
	}
	if links != nil {
		return wrong("span %q still has links; remove them first: %s", span, Some(links))
	}
	return nil
}

func (e *editor) removeRoutes(table, name string) {
	for i, r := range slices.Backward(e.cfg.Routes) {
		if map[string]string{"as": r.AS, "linkset": r.LinkSet, "gateway": r.Gateway}[table] == name {
			e.doc.Remove(tomledit.Path{"route", tomledit.Index(i)})
			e.notes = append(e.notes, "the routes that lead to "+table+" "+name+" are removed with it")
		}
	}
}
