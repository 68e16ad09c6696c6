package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
)

const ranged = `span.e.driver = "sim"
link.a = { span = "e", timeslots = " 10, 1-2", protocol = "mtp2", interface_id = 100, sdt = 7, sdl = 20 }
link.a-2 = { rate = 56, interface_id = 5 }
link.b = { span = "e", timeslots = "4-5", protocol = "mtp2", slc = 8, interface_id = "far" }
link.c = { span = "e", timeslots = "6-7", protocol = "mtp2" }
endpoint.e = { protocol = "m2ua", addresses = ["192.0.2.1"] }
asp.a = { endpoint = "e", addresses = ["192.0.2.2"] }
as.a = { asps = ["a"], links = ["a"] }
network.n.point_code = 1
linkset.s = { adjacent = 2, links = ["c-7", "b"] }
`

func TestARangeMakesLinks(t *testing.T) {
	c := parse(t, ranged)
	var got []string
	for _, l := range c.Links {
		got = append(got, fmt.Sprint(l.Name, " ", l.Group, " ", l.Timeslot, " ", l.Rate, " ", l.InterfaceID))
	}
	got = append(got, fmt.Sprintf("%s %s %d %d %d", c.ASes[0].Links, c.LinkSets[0].Links, c.LinkSets[0].SLCs, *c.Links[1].SDT, *c.Links[1].SDL))
	want := []string{"a-1 a 1 64 101", "a-10 a 10 64 110", "a-2 a 2 56 5", `b-4 b 4 64 "far-4"`, `b-5 b 5 64 "far-5"`,
		"c-6 c 6 64 <nil>", "c-7 c 7 64 <nil>", "[a-1 a-2 a-10] [c-7 b-4 b-5] [0 8 9] 7 30"}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestMistakesInARangeAreToldOnce(t *testing.T) {
	for _, tc := range [][3]string{
		{`"6-7"`, `"7-6"`, `:5: link.c.timeslots: "7-6" has a range that runs backwards`},
		{`"6-7"`, `"6-7,7"`, "has timeslot 7 twice"},
		{`"6-7"`, `"6-32"`, "no line has"},
		{`"6-7"`, `"6;7"`, "is not a list of timeslots"},
		{`"6-7"`, `7`, "write timeslot = 7 for one link"},
		{`"6-7"`, `"6-7", timeslot = 6`, "also has timeslot"},
		{`"6-7"`, `"5-7"`, `timeslot 5 of span "e" is already used by link.b-5 (line 4)`},
		{`"6-7"`, `"6-7", t7 = 1`, ":5: link.c.t7: 1 has no unit"},
		{`"6-7", protocol = "mtp2"`, `"6-7"`, ":5: link.c.protocol: missing"},
		{`rate = 56`, `timeslot = 3`, ":3: link.a-2.timeslot: this link is made by the timeslots of link.a (line 2)"},
		{`links = ["a"]`, `links = ["a", "a-1"]`, `"a-1" is listed twice`},
		{`" 10, 1-2"`, `"1"`, ":3: link.a-2: the timeslots of link.a (line 2) make no such link"},
		{`" 10, 1-2"`, `"1-"`, ":2: link.a.timeslots"},
	} {
		_, err := Parse([]byte(strings.Replace(ranged, tc[0], tc[1], 1)), testFile)
		if err == nil || !strings.Contains(err.Error(), tc[2]) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s gave:\n%v\nwant only: %s", tc[1], err, tc[2])
		}
	}
}

var literals = map[string]string{
	"link span=7":                     `"7"`,
	"link timeslot=7":                 `7`,
	"link timeslots=1-15,17":          `"1-15,17"`,
	"link interface_id=7":             `7`,
	`link interface_id="7"`:           `"7"`,
	"link pcr=TRUE":                   `true`,
	"link congestion_onset=50":        `[50]`,
	"link congestion_discard=":        `[]`,
	"span bit_error_rate=1e-6":        `1e-6`,
	`span path=a,b\c"` + "\n[x]":      `"a,b\\c\"\u000A[x]"`,
	"as links=1,b":                    `["1", "b"]`,
	`as links=["a,b", 'c']`:           `["a,b", "c"]`,
	"as key={dpc=2,si=[isup,3]}":      `{ dpc = 2, si = ["isup", 3] }`,
	"as key.titles=4477,33":           `["4477", "33"]`,
	"as key.cic=1,33-63":              `[1, "33-63"]`,
	"gtt prefix=0044":                 `"0044"`,
	"gtt to={dpc=0-1-0},{as=1,ssn=6}": `[{ dpc = "0-1-0" }, { as = "1", ssn = 6 }]`,
	"gtt to.ssn=6":                    `6`,
	"network sccp.hops=3":             `3`,
	"endpoint tls.ca=1":               `"1"`,
}

func literalOf(line string) string {
	table, word, _ := strings.Cut(line, " ")
	key, value, _ := strings.Cut(word, "=")
	return Literal(table, strings.Split(key, "."), value)
}

func TestLiteral(t *testing.T) {
	for line, want := range literals {
		if got := literalOf(line); got != want {
			t.Errorf("%s is %s, want %s", line, got, want)
		}
	}
}

// Whatever is typed, it cannot reach beyond its own key.
func FuzzLiteral(f *testing.F) {
	for line := range literals {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		var doc map[string]any
		text := literalOf(line)
		err := toml.Unmarshal([]byte("v = "+text), &doc)
		if err != nil && !strings.Contains(err.Error(), "already") && !strings.Contains(err.Error(), "number") && !strings.Contains(err.Error(), "float") ||
			len(doc) > 1 || strings.ContainsAny(text, "\r\n") {
			t.Errorf("%q is %s: %v", line, text, err)
		}
	})
}
