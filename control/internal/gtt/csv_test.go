package gtt

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

const sheet = "Préfixes, 2026\n\nPrefix,DPC,SSN,Route on,Note\n0044,1-2-3,6,,Genève\n,,,,\n\n4477,9,,ssn,\"two\nlines, \"\"quoted\"\"\"\n4478,,8\n"

func TestSheetsAsTheyAreSaved(t *testing.T) {
	files := map[string]string{"plain": sheet}
	for name, edit := range map[string][]string{
		"CR LF": {"\n", "\r\n"}, "CR": {"\n", "\r"}, "semicolons": {",", ";"}, "tabs": {",", "\t"}, "bars": {",", "|"}, "spaces": {`,"`, `, "`, ",", " ,\u00a0"},
		"a hint for Excel": {"Préfixes, 2026", "sep=,"}, "a title with a stray quote": {"Préfixes,", `"Prefix" list,`}, "a title that begins alike": {"Préfixes", "Prefix"},
		"a formula": {"0044", `="0044"`}, "a quoted formula": {"0044", `"=""0044"""`}, "an apostrophe": {"0044", "'0044"}, "as dialled": {"4477", "+44 77"},
		"decimals": {",6,", ",6.0,", ",9,", ",9.00,"}, "a comment": {",,,,", "# 4476,1"}, "the titles again": {",,,,", "\ufeffPrefix,DPC,SSN,Route on,Note"},
		"empty columns": {"Note", "# who,,"}, "DOS's end": {",8\n", ",8\n\x1a"},
	} {
		files[name] = strings.NewReplacer(edit...).Replace(sheet)
	}
	for name, e := range map[string]encoding.Encoding{
		"UTF-8 with a mark": unicode.UTF8BOM, "Windows-1252": charmap.Windows1252, "Mac Roman": charmap.Macintosh,
		"UTF-16": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE, unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		files[name], _ = e.NewEncoder().String(sheet)
	}
	for name, text := range files {
		t.Run(name, func(t *testing.T) {
			var b Builder
			if err := b.ReadCSV(iotest.OneByteReader(strings.NewReader(text)), &Sheet{File: "t.csv", PointCode: 2}); err != nil {
				t.Fatal(err)
			}
			rules := b.Table()
			same(t, rules.Len(), 3)
			for called, want := range map[string]string{"00441": "4 [{ 2067 6 false 0 1}]", "44771": "7 [{ 9 0 false 0 1}]", "4478": "8 [{ 2 8 false 0 1}]"} {
				m, _ := rules.Find(title(called), nil)
				same(t, fmt.Sprint(m.Where(), " ", m.Destinations()), "t.csv: row "+want)
			}
		})
	}
}

var refusals = map[string]string{
	"prefix,dpc/1,1//4.47E+11,1":            `row 4: prefix: "4.47E+11" is a number that a spreadsheet has rewritten`,
	"prefix;dpc/4,47E+11;1/4E+11;1":         `row 2: prefix: "4,47E+11" is a number…row 3: prefix: "4E+11" is a number`,
	"prefix,dpc/447.0,1/\"447,700\",1":      `row 2: prefix: "447.0" is a number…row 3: prefix: "447,700" is a number`,
	"prefix,dpc,add/1,1,4.47e+11":           `row 2: add: "4.47e+11" is a number`,
	"prefix;dpc;deny_calling/1;1;4,47E+11":  `row 2: deny_calling: "4,47E+11" is a number`,
	"prefix,dpc/4,47E+11,1":                 `row 2: column 3 has "1" and no title`,
	"prefix,dpc/####,1/#REF!,1/4470-4479,1": `row 2: prefix: "####" has '#'…row 3: prefix: "#REF!"…row 4: prefix: "4470-4479" has '-'`,
	"prefix,dpc/1,02-Mar-04":                `row 2: dpc: "02-Mar-04" is not a point code`,
	"prefix,dpc/,1/+,1":                     `row 2: prefix: the cell is empty…row 3: prefix: "+" has no digits`,
	"prefix,dpc/1,":                         `row 2: there is no destination`,
	"prefix,dpc,as/1,1,hlr":                 `row 2: a destination has both dpc and as`,
	"prefix,as/1,vlr/2,z\xfcrich":           `row 2: as: "vlr" is not the name of a SUA AS…row 3: as: "z\xfcrich" is not UTF-8`,
	"prefix,dpc,weight/1,1,1.000":           `row 2: weight: "1.000" is not a whole number`,
	"prefix,dpc,np/1,1,gsm":                 `row 2: np: "gsm" is not a numbering plan`,
	"prefix,dpc/1,1/1,1":                    `row 3: the prefix "1" is also at t.csv: row 2, and the same destination is given twice`,
	"prefix,dpc,strip/1,1/1,2,1":            `row 3: the prefix "1" is also at t.csv: row 2, and the two differ in more`,
	"prefix,dpc,wieght/1,1,1":               `row 1: unknown column "wieght"`,
	"prefix,dpc,DPC/1,1,1":                  `row 1: two columns have the title "dpc"`,
	"1,1/prefix,dpc/2,1":                    `row 2: the column titles are below row 1`,
	"prefix,dpc,note/1,1,\"open/2,1,":       `row 2: a cell opens a quote`,
	"prefix,dpc,note/1,1,\"a/2,1,\"b\"":     `row 2: a cell opens a quote`,
	"prefix,dpc":                            `there is no rule`,
	"1,1":                                   `no row near the top has the title "prefix"`,
	"":                                      `no row near the top`,
	"PK\x03\x04":                            `the file is not text`,

	"prefix,dpc/" + strings.Repeat("1", MaxPrefix+1) + ",1": `row 2: prefix: …has more than 24 digits`,
	"prefix,dpc/" + strings.Repeat("1", maxRow):             `row 2: the row is longer than 64 KiB`,
	"prefix,dpc" + strings.Repeat("/x,1", 30):               `row 2: …row 21: …the rest is not read`,
}

func TestRefusedRows(t *testing.T) {
	for rows, want := range refusals {
		_, err := read(strings.ReplaceAll(rows, "/", "\n"))
		if err == nil || !regexp.MustCompile("(?s)^t.csv: "+strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*")).MatchString(err.Error()) {
			t.Errorf("%.60q\ngot  %v\nwant %s", rows, err, want)
		}
	}
}

func TestAFailedReadIsNotAShortTable(t *testing.T) {
	for _, rows := range []int{1, maxRow} {
		text := "prefix,dpc\n1,1\n" + strings.Repeat("\n", rows)
		err := new(Builder).ReadCSV(io.MultiReader(strings.NewReader(text), iotest.ErrReader(io.ErrClosedPipe)), &Sheet{})
		same(t, errors.Is(err, io.ErrClosedPipe), true)
	}
}

func TestEmptyCellsTakeTheDefaults(t *testing.T) {
	var b Builder
	s := Sheet{Defaults: Rule{Selector: Fields{Plan: new(sccp.E212)}}, To: []Target{{PointCode: new(mtp3.PointCode(7)), Weight: 5}}, Servers: []string{"zürich"}}
	same(t, b.ReadCSV(strings.NewReader("prefix,np,dpc,as,ssn\n1,*\n2,1,8,,6\n3,E.164,,zu\u0308rich\n4"), &s), nil)
	rules := b.Table()
	for called, want := range map[string]Destination{"1": {PointCode: 7, OnTitle: true, Weight: 5}, "2": {PointCode: 8, SSN: 6, Weight: 5}, "3": {AS: "zürich", Weight: 5}} {
		m, _ := rules.Find(title(called), nil)
		same(t, m.Destinations(), []Destination{want})
	}
	_, outcome := rules.Find(title("4"), nil)
	same(t, outcome, NoAddress)
}

// large returns a file of prefixes of 7 to 12 digits that lead to 1,000 point codes, and a title within each.
func large(rows int) (file []byte, titles []string) {
	random := rand.New(rand.NewPCG(1, 2))
	file = []byte("prefix,dpc,ssn\n")
	for i := range rows {
		text := fmt.Sprintf("%07d%08d", i*7654321%10_000_000, random.IntN(100_000_000))
		file, titles = fmt.Appendf(file, "%s,%d,6\n", text[:7+random.IntN(6)], random.IntN(1000)), append(titles, text)
	}
	return file, titles
}

func TestAMillionPrefixes(t *testing.T) {
	const rows = 1_000_000
	file, titles := large(rows)
	var b Builder
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	began := time.Now()
	same(t, b.ReadCSV(bytes.NewReader(file), &Sheet{}), nil)
	rules, took := b.Table(), time.Since(began)
	runtime.GC()
	runtime.ReadMemStats(&after)
	allocated := (after.TotalAlloc - before.TotalAlloc) / 1e6
	t.Logf("%v; %d MB allocated, and %d MB kept", took, allocated, (after.HeapAlloc-before.HeapAlloc)/1e6)
	if allocated >= 200 || rules.Len() != rows {
		t.Errorf("%d rules took %d MB", rules.Len(), allocated)
	}
	for i := 0; i < rows; i += 97 {
		m, _ := rules.Find(title(titles[i]), nil)
		same(t, m.Where(), fmt.Sprint(": row ", i+2))
	}
	runtime.KeepAlive(file)
}

// BenchmarkTranslate asks for every prefix in a random order.
func BenchmarkTranslate(b *testing.B) {
	for _, rows := range []int{10, 1_000_000} {
		file, texts := large(rows)
		rules, _ := read(string(file))
		titles := make([]sccp.Title, rows)
		for i, text := range texts {
			titles[i] = *title(text)
		}
		rand.Shuffle(rows, func(i, j int) { titles[i], titles[j] = titles[j], titles[i] })
		b.Run(fmt.Sprint(rows), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				called := sccp.Address{Title: titles[i%rows]}
				m, _ := rules.Find(&called.Title, nil)
				m.Apply(m.Choose(uint32(i), all), &called)
			}
		})
	}
}

func FuzzReadCSV(f *testing.F) {
	f.Add(sheet)
	for rows := range refusals {
		f.Add(strings.ReplaceAll(rows[:min(len(rows), 200)], "/", "\n"))
	}
	form := regexp.MustCompile(`^t\.csv: [^\x00-\x1f]+; [^\x00-\x1f]+$`)
	f.Fuzz(func(t *testing.T, text string) {
		rules, err := read(text)
		if err != nil {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				if !form.MatchString(line) {
					t.Fatalf("malformed error %q", line)
				}
			}
		} else if m, outcome := rules.Find(title("1234"), nil); rules.Len() == 0 || outcome == Found && m.Choose(1, all) == nil {
			t.Fatal("accepted a file that leads nowhere")
		}
	})
}
