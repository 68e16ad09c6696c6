package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/spangate/spangate/control/sctp"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

const testFile = "/etc/sg/f.toml"

func parse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse([]byte(text), testFile)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func readText(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestEveryKeyReachesItsField(t *testing.T) {
	const ms = time.Millisecond
	ips := func(list ...string) (out []netip.Addr) {
		for _, s := range list {
			out = append(out, netip.MustParseAddr(s))
		}
		return out
	}
	want := &Config{
		path: testFile, dir: "/etc/sg",
		Dataplane: Dataplane{CPUs: []int{3, 1}, Poll: PollBusy, Hold: 7 * time.Second},
		Spans: []Span{
			{Name: "a", Driver: DriverSim, Line: LineT1, Sim: Sim{Peer: "b"}},
			{Name: "b", Driver: DriverSim, Line: LineT1, Sim: Sim{Peer: "a", BitErrorRate: 1e-6}},
			{Name: "east", Driver: DriverTDMoE, Line: LineE1, Format: FormatEth,
				TDMoE: TDMoE{"eth1", [6]byte{2, 0, 0, 0, 0, 0xab}, 258, IOPacket, 9 * ms, 250 * ms, 0, 0, ClockInternal}},
			{Name: "far", Driver: DriverSim, Line: LineE1, Path: "/run/cable"},
			{Name: "lab", Driver: DriverSocket, Path: "run/lab.sock"},
			{Name: "loop", Driver: DriverSim, Line: LineE1, Sim: Sim{Peer: "loop"}},
		},
		Links: []Link{
			{Name: "d", Span: "lab", Rate: 64, Protocol: LAPD, InterfaceID: &InterfaceID{Number: 0},
				LAPD: lapd.Config{Access: lapd.BasicMultipoint, Side: lapd.User, SAPIs: 1 | 1<<16, TEIs: 1 << 63,
					T200: 200 * ms, T203: 203 * ms, N200: 4, N201: 201, K: 5, Stall: 6 * ms,
					AutomaticTEIs: 2, T201: 201 * ms, T202: 202 * ms, N202: 9}},
			{Name: "spare", Span: "a", Timeslot: 24, Rate: 56, Protocol: MTP2, Monitor: true, Variant: ANSI, MTP2: mtp2.ANSI()},
			{Name: "ss7", Span: "east", Timeslot: 31, Rate: 64, Protocol: MTP2, InterfaceID: &InterfaceID{Number: 1<<32 - 1}, Variant: ITU,
				MTP2: mtp2.Config{T1: ms, T2: 2 * ms, T3: 3 * ms, T4N: 4 * ms, T4E: 44 * ms, T5: 5 * ms, T6: 6 * ms, T7: time.Hour,
					Tin: 11, Tie: 12, M: 13, T: 14, D: 15, N: 17,
					Extended: true, PCR: true, N1: 1001, N2: 1002, T8: 8 * ms, TE: 18, UE: 19, DE: 20, TContinue: 9 * ms, FillInterval: 10 * ms,
					Congestion: mtp2.Congestion{Onset: mtp2.Thresholds{21, 22, 23}, Abatement: mtp2.Thresholds{1, 2, 3}, Discard: mtp2.Thresholds{91, 92, 93}}}},
		},
		Endpoints: []Endpoint{
			{Name: "isdn", Protocol: IUA, Transport: TCP, Addresses: ips("0.0.0.0"), Port: 9900, TUp: 30 * time.Second},
			{Name: "ss7", Protocol: M2UA, Transport: SCTP, Stack: StackKernel, Addresses: ips("192.0.2.1", "2001:db8::1"), Port: 9900, TBeat: 8 * time.Second,
				TUp: 30 * time.Second, DSCP: 40, MTU: 1400, SCTP: sctp.Parameters{RTOInitial: 3 * time.Second, RTOMin: time.Second, RTOMax: time.Minute,
					HBInterval: 30 * time.Second, SACKDelay: 200 * ms, CookieLife: 2 * time.Minute,
					MaxRetrans: 10, PathMaxRetrans: 5, MaxInitRetrans: 7, MaxBurst: 4, Streams: 33, Window: 1 << 20}},
		},
		ASPs: []ASP{
			{Name: "a", Endpoint: "ss7", Addresses: ips("192.0.2.2"), ID: new(uint32(0))},
			{Name: "b", Endpoint: "ss7", Addresses: ips("192.0.2.2"), ID: new(uint32(1000)), Dial: true, Port: 2904},
			{Name: "c", Endpoint: "isdn", Addresses: ips("192.0.2.2")},
		},
		ASes: []AS{
			{Name: "isdn", ASPs: []string{"c"}, Mode: Override, Links: []string{"d"}, TR: 3 * time.Second},
			{Name: "ss7", ASPs: []string{"b", "a"}, Mode: Loadshare, Links: []string{"ss7"}, DataAck: true, MinActive: 1, TR: 1500 * ms},
		},
	}
	if got := parse(t, readText(t, "testdata/full.toml")); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestJSON(t *testing.T) {
	got, err := json.Marshal(parse(t, readText(t, "testdata/full.toml")))
	var want bytes.Buffer
	if err := errors.Join(err, json.Compact(&want, []byte(readText(t, "testdata/full.json")))); err != nil {
		t.Fatal(err)
	}
	if string(got) != want.String() {
		t.Errorf("got  %s\nwant %s", got, &want)
	}
}

func TestDefaults(t *testing.T) {
	c := parse(t, `
		span.e = {driver = "tdmoe", interface = "eth1", peer = "02:00:00:00:00:02"}
		link.s = {span = "e", protocol = "mtp2", interface_id = 1}
		link.d = {span = "e", protocol = "lapd", timeslot = 1}
		endpoint.s = {protocol = "m2ua", addresses = ["192.0.2.1"]}
		endpoint.t = {protocol = "m2ua", addresses = ["192.0.2.1"], transport = "tcp"}
		asp.a = {endpoint = "s", addresses = ["192.0.2.2"]}
		as.a = {asps = ["a"], links = ["s"]}`)
	got := fmt.Sprint(c.Dataplane, c.Spans[0].TDMoE, c.Links[1].Timeslot, c.Endpoints, c.ASes)
	const want = "{[] adaptive 5s} {eth1 [2 0 0 0 0 2] 0 auto 4ms 1s 0 0 internal} 16 " +
		"[{s m2ua sctp auto [192.0.2.1] 2904 0s 30s 0 false {  } {500ms 250ms 1s 2s 10ms 1m0s 8 4 8 16 17 262144} 1500 0} " +
		"{t m2ua tcp  [192.0.2.1] 2904 30s 30s 0 false {  } {0s 0s 0s 0s 0s 0s 0 0 0 0 0 0} 0 0}] [{a [a] override [s] false 0 false false 2s { <nil> <nil> [] <nil>}}]"
	if got != want || c.Links[0].LAPD != lapd.PrimaryRate(lapd.Network) || c.Links[1].MTP2 != mtp2.ITU() {
		t.Errorf("got  %s %+v\nwant %s", got, c.Links, want)
	}
}

func TestExamplesLoad(t *testing.T) {
	paths, _ := filepath.Glob("../../docs/examples/*.toml")
	if len(paths) == 0 {
		t.Fatal("no examples")
	}
	for _, path := range paths {
		if c, err := Load(path); err != nil || len(c.Links)+len(c.GTT) == 0 {
			t.Errorf("%s has no links or rules: %v", path, err)
		} else if _, err := c.Titles(nil); err != nil {
			t.Error(err)
		}
	}
}

func TestEncodings(t *testing.T) {
	const text = "# Zürich\n[span.lab] # café\ndriver = \"socket\"\npath = \"a.sock\"\n"
	want := parse(t, text)
	for name, e := range map[string]encoding.Encoding{
		"UTF-8": unicode.UTF8, "UTF-8 with BOM": unicode.UTF8BOM, "Latin-1": charmap.ISO8859_1,
		"UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "UTF-16LE with BOM": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "UTF-16BE with BOM": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-32LE": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "UTF-32BE": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Parse(saved, testFile); !reflect.DeepEqual(got, want) {
				t.Errorf("%s, %q: got %+v, %v", name, end, got, err)
			}
			saved, _ = e.NewEncoder().Bytes([]byte(strings.ReplaceAll(text+"oops = 1\n", "\n", end)))
			if _, err := Parse(saved, testFile); err == nil || !strings.HasPrefix(err.Error(), testFile+":5: span.lab.oops: ") {
				t.Errorf("%s, %q: got %v; want an error on line 5", name, end, err)
			}
		}
	}
}

func TestSpellings(t *testing.T) {
	want := parse(t, "[span.\"é\"]\ndriver = \"sim\"\npeer = \"é\"")
	for _, text := range []string{
		`span."é".driver = "SIM"` + "\n" + `span."\u00e9".peer = 'é'`,
		`span = {"é" = {driver = "Sim", peer = "e\u0301"}}`,
		"[span]\n'é' = {driver = '''sim''', 'peer' = \"é\"}",
		"[ \"span\" . \"e\u0301\" ]\n\tpeer=\"é\"\n\tdriver=\"sim\"\n[span]\n[link]",
	} {
		if got := parse(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%s\ngave %+v", text, got)
		}
	}
}

func TestWildcardsOfTwoFamilies(t *testing.T) {
	c := parse(t, `[endpoint]
		a = {protocol = "iua", transport = "tcp", addresses = ["0.0.0.0", "::"]}
		b = {protocol = "iua", addresses = ["0.0.0.0"]}
		c = {protocol = "iua", addresses = ["::"]}`)
	if got := fmt.Sprint(c.Endpoints[0].Addresses); got != "[0.0.0.0 ::]" {
		t.Errorf("got %s", got)
	}
}

func TestResolve(t *testing.T) {
	t.Chdir(t.TempDir())
	here, _ := os.Getwd()
	c, err := Parse([]byte("version = 1"), "etc/f.toml")
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{"a": here + "/etc/a", "../a": here + "/a", "/run/a": "/run/a", "": ""} {
		if got := c.Resolve(path); got != want {
			t.Errorf("Resolve(%q) = %q, want %q", path, got, want)
		}
	}
}

func TestLoadFailures(t *testing.T) {
	dir := t.TempDir()
	if _, err := Load(dir + "/none"); !errors.Is(err, fs.ErrNotExist) || !strings.HasPrefix(err.Error(), dir+"/none: no such file") {
		t.Errorf("a missing file gave %v", err)
	}
	if _, err := Load(dir); err == nil || !strings.Contains(err.Error(), "is a directory") {
		t.Errorf("a folder gave %v", err)
	}
	if err := os.WriteFile(dir+"/big", bytes.Repeat([]byte("#"), maxFileSize+1), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(dir + "/big"); err == nil || !strings.Contains(err.Error(), "big:1: the file is larger than 8 MiB") {
		t.Errorf("a large file gave %v", err)
	}
}

// large is a gateway with that many links, all in one AS.
func large(links int) string {
	var text, names strings.Builder
	for i := range links {
		if i%31 == 0 {
			fmt.Fprintf(&text, "[span.s%d]\ndriver = \"sim\"\n", i/31)
		}
		fmt.Fprintf(&text, "[link.l%d]\nspan = \"s%d\"\ntimeslot = %d\nprotocol = \"mtp2\"\ninterface_id = %d\n", i, i/31, i%31+1, i)
		fmt.Fprintf(&names, "\"l%d\",\n", i)
	}
	return text.String() + "[endpoint.e]\nprotocol = \"m2ua\"\naddresses = [\"192.0.2.1\"]\n" +
		"[asp.a]\nendpoint = \"e\"\naddresses = [\"192.0.2.2\"]\n[as.a]\nasps = [\"a\"]\nlinks = [" + names.String() + "]\n"
}

func TestTheMostLinks(t *testing.T) {
	c := parse(t, large(maxLinks))
	if len(c.Links) != maxLinks || !slices.IsSortedFunc(c.Links, func(a, b Link) int { return strings.Compare(a.Name, b.Name) }) {
		t.Errorf("got %d links; want %d, sorted", len(c.Links), maxLinks)
	}
	if _, err := Parse([]byte(large(maxLinks+1)), testFile); err == nil || !strings.Contains(err.Error(), "link.l16384: more than 16384 tables") {
		t.Errorf("one more link gave %v", err)
	}
}

func BenchmarkParse(b *testing.B) {
	for _, links := range []int{1000, 10000} {
		data := []byte(large(links))
		b.Run(fmt.Sprint(links, "links"), func(b *testing.B) {
			for b.Loop() {
				if _, err := Parse(data, testFile); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func checkDocumented[T any](t *testing.T, docs string, table table[T]) {
	t.Helper()
	_, section, _ := strings.Cut(docs, "\n## `["+table.name+map[bool]string{true: ".NAME]", false: "]"}[table.most > 0])
	section, _, _ = strings.Cut(section, "\n## ")
	for _, k := range table.keys {
		if name, _ := k.declared(); !strings.Contains(section, "\n| `"+name+"` |") && name != "sccp" { // which has a section
			t.Errorf("the docs have no row for %s.%s", table.name, name)
		}
	}
}

func TestDocsNameEveryKey(t *testing.T) {
	docs := readText(t, "../../docs/configuration.md")
	checkDocumented(t, docs, dataplaneTable)
	checkDocumented(t, readText(t, "../../docs/spans.md"), spanTable)
	_, lapdDocs, _ := strings.Cut(readText(t, "../../docs/lapd.md"), "## Keys")
	linkDocs, _, _ := strings.Cut(readText(t, "../../docs/links.md"), "\n## Stopping")
	checkDocumented(t, linkDocs+lapdDocs, linkTable)
	checkDocumented(t, docs, endpointTable)
	d, routing := new(Config).defined(), readText(t, "../../docs/routing.md")
	checkDocumented(t, docs, *d.aspTable())
	checkDocumented(t, docs, *d.asTable())
	checkDocumented(t, routing, networkTable)
	checkDocumented(t, routing, *d.linkSetTable())
	checkDocumented(t, routing, *d.gatewayTable())
	checkDocumented(t, strings.Replace(routing, "## `[[route]]", "## `[route]", 1), *d.routeTable())
	checkDocumented(t, strings.Replace(readText(t, "../../docs/gtt.md"), "## `[[gtt]]", "## `[gtt]", 1), *d.gttTable())
	checkDocumented(t, strings.Replace(docs, "[network.NAME.sccp]`\n", "[sccp]", 1), notations[0].settingsTable())

	_, example, _ := strings.Cut(docs, "```toml\n")
	example, _, _ = strings.Cut(example, "```")
	parse(t, example)
}

func TestOneRTOMovesTheOtherDefaults(t *testing.T) {
	for key, want := range map[string]string{`rto_min = "2s"`: "2s 2s 2s", `rto_max = "100ms"`: "100ms 100ms 100ms", `rto_initial = "3s"`: "250ms 3s 3s"} {
		p := parse(t, `endpoint.e = {protocol = "iua", addresses = ["::1"], `+key+"}").Endpoints[0].SCTP
		if got := fmt.Sprint(p.RTOMin, p.RTOInitial, p.RTOMax); got != want {
			t.Errorf("%s gives %s, want %s", key, got, want)
		}
	}
}
