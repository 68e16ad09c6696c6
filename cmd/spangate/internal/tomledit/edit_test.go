package tomledit

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/unicode/norm"
	"pgregory.net/rapid"
)

var examples = []struct {
	text string
	edit func(*Document)
	want string
}{
	{"[a.b]\n  x  = 1   # why\n", func(d *Document) { d.Set(Path{"a", "b", "x"}, "2") }, "[a.b]\n  x  = 2   # why\n"},
	{"[a.b]\n  x = 1 # why\n\n# c\n[c]", func(d *Document) { d.Set(Path{"a", "b", "y"}, "2") }, "[a.b]\n  x = 1 # why\n  y = 2\n\n# c\n[c]"},
	{"a.b.x = 1\na.c.x = 1", func(d *Document) { d.Set(Path{"a", "b", "y"}, "2") }, "a.b.x = 1\na.b.y = 2\na.c.x = 1"},
	{"a.b = { x = '}' }\n", func(d *Document) { d.Set(Path{"a", "b", "y"}, "2") }, "a.b = { x = '}', y = 2 }\n"},
	{"[a.b.k]\nx = 1\n", func(d *Document) { d.Set(Path{"a", "b", "y"}, "2") }, "[a.b.k]\nx = 1\n\n[a.b]\ny = 2\n"},
	{"[a.b]\nx = 1\n# y = 2\n\n# c\n[c]\n", func(d *Document) { d.Add(Path{"a", "d.e"}, []Pair{{Path{"x"}, "3"}}) },
		"[a.b]\nx = 1\n# y = 2\n\n[a.\"d.e\"]\nx = 3\n\n# c\n[c]\n"},
	{"[a]\nb = {}\n", func(d *Document) { d.Add(Path{"a", "d"}, []Pair{{Path{"x"}, "3"}}) }, "[a]\nb = {}\nd = { x = 3 }\n"},
	{"l = [\n  1, # one\n  2 # two\n]\n", func(d *Document) { d.AddItem(Path{"l"}, "3") }, "l = [\n  1, # one\n  2, # two\n  3\n]\n"},
	{"l = [\n  1, # one\n  2 # two\n]\n", func(d *Document) { d.Remove(Path{"l", Index(1)}) }, "l = [\n  1 # one\n]\n"},
	{"l = [1, 2, 3]\n", func(d *Document) { d.Remove(Path{"l", Index(0)}); d.Remove(Path{"l", Index(1)}) }, "l = [2]\n"},
	{"[[r]]\nx = 1\n\n[[r]]\nx = 2\n[r.k]\ny = 1\n\n# last\n[[r]]\n", func(d *Document) { d.Remove(Path{"r", Index(1)}) }, "[[r]]\nx = 1\n\n# last\n[[r]]\n"},
	{"s = \"\"\"\n[a]\nx = 1\"\"\"\"\n[\"\\u0061\"]\nx = 1\n", func(d *Document) { d.Remove(Path{"a", "x"}) }, "s = \"\"\"\n[a]\nx = 1\"\"\"\"\n[\"\\u0061\"]\n"},
}

func TestEditsKeepTheFormOfTheFile(t *testing.T) {
	encodings := []encoding.Encoding{unicode.UTF8, unicode.UTF8BOM, charmap.ISO8859_1,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)}
	for _, e := range encodings {
		for _, eol := range []string{"\n", "\r\n", "\r"} {
			saved := func(text string) []byte {
				data, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll("# Zürich\n"+text, "\n", eol)))
				if err != nil {
					t.Fatal(err)
				}
				return data
			}
			for _, tc := range examples {
				d := Open(saved(tc.text))
				if tc.edit(d); !bytes.Equal(d.Bytes(), saved(tc.want)) {
					t.Errorf("%v: got\n%q, want\n%q", e, d.Bytes(), saved(tc.want))
				}
			}
		}
	}
}

// tree is a document as another parser reads it.
type tree = map[string]any

// leaves lists the values by path. Tables are left out, since one of dotted keys goes with its last key.
func leaves(into map[string]string, paths *[]Path, at Path, v any) {
	if at != nil {
		*paths = append(*paths, at)
	}
	switch v := v.(type) {
	case tree:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			leaves(into, paths, at.With(key), v[key])
		}
	case []any:
		for i, item := range v {
			leaves(into, paths, at.With(Index(i)), item)
		}
	default:
		into[fmt.Sprintf("%q", []string(at))] = fmt.Sprint(v)
	}
}

// update replaces what is at path with what change makes of it, or removes it if that is nil.
func update(v any, path Path, change func(any) any) any {
	if len(path) == 0 {
		return change(v)
	}
	if list, ok := v.([]any); ok {
		i, _ := strconv.Atoi(path[0][1:])
		list[i] = update(list[i], path[1:], change)
		return slices.DeleteFunc(list, func(item any) bool { return item == nil })
	}
	table := v.(tree)
	if table[path[0]] = update(table[path[0]], path[1:], change); table[path[0]] == nil {
		delete(table, path[0])
	}
	return table
}

// checkEdit makes one edit of a valid text, and compares the result with the same edit of its tree.
func checkEdit(t interface{ Fatalf(string, ...any) }, text string, where, what int) (Path, string) {
	var model, after tree
	var paths []Path
	if toml.Unmarshal([]byte(text), &model) != nil || len(model) == 0 {
		return nil, text
	}
	leaves(map[string]string{}, &paths, nil, model)
	d, path := Open([]byte(text)), paths[where%len(paths)]
	update(model, path, func(v any) any {
		table, isTable := v.(tree)
		list, isList := v.([]any)
		switch free := table["new"] == nil; {
		case what%4 == 0 && isTable && free:
			d.Set(path.With("new"), "7")
			table["new"] = 7
		case what%4 == 1 && isTable && free && len(path) == 1:
			d.Add(path.With("new"), []Pair{{Path{"k", "x"}, "7"}})
			table["new"] = tree{"k": tree{"x": 7}}
		case what%4 == 1 && isTable && free:
			d.Set(path.With("new", "x"), "7")
			table["new"] = tree{"x": 7}
		case what%4 < 2 && isList && len(path) == 1:
			d.Append(path[0], []Pair{{Path{"x"}, "7"}})
			return append(list, tree{"x": 7})
		case what%4 < 2 && isList && d.array(path) != nil:
			d.AddItem(path, "7")
			return append(list, 7)
		case what%4 < 3 && !strings.HasPrefix(path[len(path)-1], indexMark):
			d.Set(path, "7")
			return 7
		default:
			d.Remove(path)
			return nil
		}
		return v
	})
	got, want := map[string]string{}, map[string]string{}
	err := toml.Unmarshal(d.Bytes(), &after)
	leaves(got, new([]Path), nil, after)
	if leaves(want, new([]Path), nil, model); err != nil || !maps.Equal(got, want) {
		t.Fatalf("edit %d at %q of\n%s\ngave (%v)\n%s", what%4, []string(path), text, err, d.Bytes())
	}
	return path, string(d.Bytes())
}

func FuzzEdit(f *testing.F) {
	for i, tc := range examples {
		f.Add(tc.text, uint8(i), uint8(i))
	}
	f.Fuzz(func(t *testing.T, text string, where, what uint8) {
		Open([]byte(text)).Remove(Path{"a"}) // whatever the text, this ends
		if utf8.ValidString(text) && norm.NFC.IsNormalString(text) && !strings.Contains(strings.ToLower(text), `\u`) && !strings.Contains(text, `\x`) {
			checkEdit(t, text, int(where), int(what))
		}
	})
}

// spell writes the entries of a table in a manner of its own for each. A line ends in the name of its entry.
func spell(t *rapid.T, table string) (root, headed []string) {
	manner := rapid.IntRange(0, 3).Draw(t, "manner")
	if manner == 1 {
		headed = append(headed, "["+table+"] # "+table)
	}
	for _, name := range []string{"a", "b", "c"}[:rapid.IntRange(1, 3).Draw(t, "entries")] {
		key := rapid.SampledFrom([]string{name, `"` + name + `"`, " '" + name + "' "}).Draw(t, "key")
		keys := []string{`x = "#]}"`, rapid.SampledFrom([]string{"l = []", "l = [1,2]", "l = [\n 1, \n 2,\n]", "l = [ 1\n , 2 ]"}).Draw(t, "list"),
			rapid.SampledFrom([]string{"k.y = 1", "k = { y = 1, z = 2 }", "k = {}"}).Draw(t, "table")}
		into, own := &headed, keys
		if manner == 0 {
			into, key = &root, table+"."+key
		}
		switch {
		case manner == 2:
			own = slices.Concat([]string{"", "[" + table + "." + key + "]"}, keys[:2], []string{"[" + table + "." + key + ".k]", "y = 1"})
		case manner == 3:
			own = slices.Concat([]string{"[[" + table + "]]"}, keys)
			name = Index(int(name[0] - 'a'))[1:]
		case rapid.Bool().Draw(t, "inline"):
			own = []string{key + " = {" + strings.Join(keys, ", ") + "}"}
		default:
			for i := range own {
				own[i] = key + "." + own[i]
			}
		}
		for line := range strings.SplitSeq(strings.Join(own, "\n"), "\n") {
			if line != "" {
				line += " # " + table + "." + name
			}
			*into = append(*into, line)
		}
	}
	return root, headed
}

func TestAnEditTouchesOnlyItsOwnEntry(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		root1, headed1 := spell(t, "p")
		root2, headed2 := spell(t, "q")
		lines := slices.Concat([]string{"# top"}, root1, root2, headed1, headed2)
		eol := rapid.SampledFrom([]string{"\n", "\r\n"}).Draw(t, "eol")
		path, after := checkEdit(t, strings.Join(lines, eol)+eol, rapid.IntRange(0, 99).Draw(t, "where"), rapid.IntRange(0, 3).Draw(t, "what"))
		if path == nil {
			t.Fatalf("not TOML: %q", lines)
		}
		own := "# " + strings.ReplaceAll(strings.Join(path[:min(2, len(path))], "."), indexMark, "")
		for _, line := range lines {
			if line == "" || strings.Contains(line, own) {
				continue
			}
			var kept bool
			if _, after, kept = strings.Cut(after, line+eol); !kept {
				t.Fatalf("an edit at %q changed %q", []string(path), line)
			}
		}
	})
}
