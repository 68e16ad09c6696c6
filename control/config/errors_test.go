package config

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// surroundings follows each case, and gives it sound tables to refer to.
const surroundings = `
[span.e1]
driver = "sim"
[span.t1]
driver = "sim"
line = "t1"
[span.sock]
driver = "socket"
path = "sock"
[link.ss7]
span = "e1"
timeslot = 30
protocol = "mtp2"
interface_id = 1
[link.pri]
span = "e1"
timeslot = 31
protocol = "lapd"
interface_id = 1
[endpoint.m2ua]
protocol = "m2ua"
addresses = ["192.0.2.9"]
[endpoint.iua]
protocol = "iua"
addresses = ["192.0.2.9"]
[asp.mgc]
endpoint = "m2ua"
addresses = ["192.0.2.8"]
[asp.pbx]
endpoint = "iua"
addresses = ["192.0.2.8"]
`

// Starts of cases, in which "|" is a line end.
const (
	simHead      = `[span.a]|driver = "sim"|`
	tdmoeHead    = `[span.a]|driver = "tdmoe"|`
	tdmoeKeys    = `interface = "eth1"|peer = "02:00:00:00:00:02"|`
	mtp2Head     = `[link.a]|span = "e1"|protocol = "mtp2"|`
	lapdHead     = `[link.a]|span = "t1"|protocol = "lapd"|`
	endpointHead = `[endpoint.a]|protocol = "iua"|`
	aspHead      = `[asp.a]|endpoint = "iua"|`
	asHead       = `[as.a]|asps = ["mgc"]|`
)

// mistakes maps a file to all of its errors, separated by "|". Each is the start
// of the error after "FILE:", in which "…" stands for any text.
var mistakes = map[string]string{
	// Syntax.
	`[span.a]|driver = sim`:                      `2: span.a.driver: not valid TOML: sim has no quotes; write "sim"`,
	mtp2Head + `t1 = 25s # x|t2 = "0s"|t3 = 1s`:  `4: link.a.t1: …write "25s"|5: link.a.t2: "0s" is out of range|6: link.a.t3: …write "1s"`,
	mtp2Head + `timeslot = 01`:                   `4: link.a.timeslot: not valid TOML: …leading zeroes; write the number plainly`,
	asHead + `links = ["ss7"]|data_ack = True`:   `4: as.a.data_ack: …write true`,
	`[span.a]|driver = “sim”`:                    `2: span.a.driver: not valid TOML: unexpected character U+201C…straight "quotes"`,
	`[span.a]|driver = "sim`:                     `2: span.a.driver: not valid TOML`,
	`[span.a|driver = "sim"|[span.b]|driver sim`: `1: not valid TOML: expected ']'|4: span.b: not valid TOML: expected '='`,
	`[as.a]|asps = ["mgc"|links = ["ss7"]`:       `3: as.a.asps: not valid TOML…value that starts on line 2`,
	"# \x1b[2J":                                  `1: not valid TOML…remove that character from the comment`,
	simHead + `driver = "sim"`:                   `3: span.a.driver: already defined on line 2`,
	simHead + simHead:                            `3: span.a: already defined on line 1`,
	`dataplane = {}|[dataplane.x]`:               `2: dataplane: already defined on line 1`,
	`dataplane = {}|dataplane.poll = "busy"`:     `2: dataplane: already defined on line 1`,
	`dataplane.poll = "busy"|[dataplane]`:        `2: dataplane: already defined on line 1`,
	strings.Repeat("a.", 20) + "a = 1":           `1: tables and lists are nested more than 16 deep`,
	simHead + "path = \"caf\xe9\"":               `3: span.a.path: …not UTF-8; save the file as UTF-8`,
	"[span.\"caf\xe9\"]":                         `1: span.…the name holds a character that is not UTF-8`,
	"#|#\x00":                                    `2: the file has a NUL byte`,

	// Tables and names.
	`version = 2|[future]`:                     `1: version: the file is of version 2, and this release reads version 1; upgrade`,
	`version = "1"`:                            `1: version: "1" is not a version; write version = 1`,
	`[spans.a]`:                                `1: spans: unknown table; did you mean "span"?`,
	`[logging]`:                                `1: logging: unknown table; use "dataplane", "span"`,
	`poll = "busy"`:                            `1: poll: unknown key; move it under the header of its table`,
	`[[as]]|mode = "override"`:                 `1: as: a list is not a table; put the keys under a header [as.NAME]`,
	`[as]|mode = "override"`:                   `2: as.mode: "override" is not a table`,
	`dataplane = 1`:                            `1: dataplane: 1 is not a table; put the keys under a header [dataplane]`,
	simHead + `[span.a.1]`:                     `3: span.a.1: unknown table; …write [span."a.1"]`,
	`[span.""]`:                                `1: span."": a name must have 1 to 64 printable characters`,
	`[span."a\u001b\n"]`:                       `1: span."a\x1b\n": a name must have`,
	"[span." + strings.Repeat("x", 65) + "]":   `1: span."xxx…a name must have`,
	`[span.a]|Driver = "sim"`:                  `2: span.a.Driver: unknown key; did you mean "driver"?`,
	mtp2Head + `timeslto = 2|` + `colour = 1`:  `4: link.a.timeslto: unknown key; did you mean "timeslot"?|5: link.a.colour: unknown key; the keys here are span, timeslot`,
	`[dataplane]|cpus = [1, 1, -1]|hold = 5`:   `2: dataplane.cpus: 1 is listed twice|2: dataplane.cpus: -1 is out of range|3: dataplane.hold: 5 has no unit`,
	`[dataplane]|cpus = 1|hold = "5 seconds"`:  `2: dataplane.cpus: 1 is of the wrong type; set it to a list|3: dataplane.hold: "5 seconds" is not a time`,
	`[dataplane]|poll = "\u001b[2J\u202ebusy"`: `2: dataplane.poll: "\x1b[2J\u202ebusy" is not "adaptive" or "busy"`,

	// Spans.
	`[span.a]|path = "x"`:                                                        `1: span.a.driver: missing; set it to "dahdi", "tdmoe", "socket", "sim" or "replay"`,
	`[span.a]|driver = "tdmeo"|jitter = "1ms"`:                                   `2: span.a.driver: "tdmeo" is not …did you mean "tdmoe"?`,
	`[span.a]|driver = "socket"|line = "e1"`:                                     `1: span.a.path: missing|3: span.a.line: this key is for driver "dahdi", "tdmoe", "sim" or "replay", not "socket"; remove it`,
	`[span.a]|driver = "socket"|path = "run/"`:                                   `3: span.a.path: "run/" is a folder`,
	simHead + `path = "/etc/sg/./sock"`:                                          `12: span.sock.path: "sock" is also the path of span.a (line 1)`,
	`[span.a]|driver = "socket"|path = "` + strings.Repeat("x", 100) + `"`:       `3: span.a.path: "/etc/sg/xx…has 108 bytes, and a Unix socket's path at most 107`,
	simHead + `bit_error_rate = nan`:                                             `3: span.a.bit_error_rate: nan is out of range`,
	simHead + `peer = "e1"|path = "x"`:                                           `3: span.a.peer: …both peer and path; remove one`,
	simHead + `peer = "t1"`:                                                      `3: span.a.peer: span.t1 (line 7) has line "t1", and this span "e1"`,
	simHead + `peer = "sock"`:                                                    `3: span.a.peer: span.sock (line 10) has driver "socket"`,
	simHead + `peer = "e1"|[span.b]|driver = "sim"|peer = "e1"`:                  `6: span.b.peer: span.e1 (line 8) already has the peer "a"`,
	simHead + `path = "x"|[span.b]|driver = "sim"|peer = "a"`:                    `6: span.b.peer: span.a (line 1) already has a far end`,
	tdmoeHead + `path = "x"`:                                                     `1: span.a.interface: missing|1: span.a.peer: missing|3: span.a.path: this key is for driver "socket", "sim" or "replay"`,
	tdmoeHead + `interface = "a/b"|peer = "e1"`:                                  `3: span.a.interface: "a/b" cannot name an interface|4: span.a.peer: "e1" is not a MAC address`,
	tdmoeHead + `interface = "a"|peer = "ff:ff:ff:ff:ff:ff"`:                     `4: span.a.peer: …is not a unicast address`,
	tdmoeHead + tdmoeKeys + `jitter = "51ms"|subaddress = 65536`:                 `5: span.a.jitter: …from "1ms" to "50ms"|6: span.a.subaddress: 65536 is out of range`,
	tdmoeHead + tdmoeKeys + `io = "af_xdp"|[span.b]|driver="tdmoe"|` + tdmoeKeys: `6: span.b.subaddress: span.a (line 1) has the same interface, peer and subaddress 0|6: span.b.io: "auto" differs from the "af_xdp" of span.a`,

	// Links.
	`[link.a]|span = "sokc"|protocol = "lapd"`:                    `2: link.a.span: no span is named "sokc"; did you mean "sock"?`,
	`[link.a]|span = "far west"|protocol = "lapd"`:                `2: link.a.span: …add a table [span."far west"]`,
	`[link.a]|t1 = "1s"|k = 1`:                                    `1: link.a.span: missing|1: link.a.protocol: missing`,
	lapdHead + `timeslot = 25`:                                    `4: link.a.timeslot: the T1 span "t1" has no timeslot 25; …1 to 24`,
	mtp2Head + `timeslot = 0`:                                     `4: link.a.timeslot: the E1 span "e1" has no timeslot 0`,
	mtp2Head + `timeslot = "16"`:                                  `4: link.a.timeslot: "16" is text; …without quotes`,
	mtp2Head + `[link.b]|span="e1"|protocol="lapd"|timeslot = 16`: `7: link.b.timeslot: timeslot 16 of span "e1" is already used by link.a (line 1)`,
	`[link]|a = {span="sock", protocol="lapd"}|b = {span="sock", protocol="lapd", timeslot=2}`: `3: link.b.span: the socket span "sock" takes one link, and has link.a (line 2)`,
	mtp2Head + `rate = 32|interface_id = 4294967296`:                                           `4: link.a.rate: 32 is out of range; set it to 64, 56 or 48|5: link.a.interface_id: …0 to 4294967295`,
	mtp2Head + `side = "user"|t7 = "2h"|tin = 0`:                                               `4: link.a.side: this key is for protocol "lapd", not "mtp2"|5: link.a.t7: …at most "1h"|6: link.a.tin: 0 is out of range`,
	lapdHead + `t2 = "1s"|n201 = 261|k = 1.5`:                                                  `4: link.a.t2: this key is for protocol "mtp2"|5: link.a.n201: …1 to 260|6: link.a.k: 1.5 is of the wrong type`,

	// MTP2's options.
	mtp2Head + `high_speed = true|timeslot = 2`:                                                 `5: link.a.timeslot: a high-speed link has the whole span`,
	mtp2Head + `[link.b]|span="e1"|protocol="mtp2"|high_speed = true`:                           `7: link.b.high_speed: span "e1" also has link.a (line 1)`,
	`[link]|a = {span="t1", protocol="mtp2", high_speed=true}|b = {span="t1", protocol="lapd"}`: `3: link.b.timeslot: timeslot 24 …already used by link.a`,
	`[link.a]|span="t1"|protocol="mtp2"|variant = "ttc"|high_speed = true`:                      `5: link.a.high_speed: the variant "ttc" has no high-speed links`,
	mtp2Head + `variant = "ttc"|extended = true`:                                                `5: link.a.extended: the variant "ttc" has no extended header`,
	mtp2Head + `n1 = 128|n2 = 100`:                                                              `4: link.a.n1: …at most 127, or set extended = true|5: link.a.n2: this key is for protocol "mtp2 with pcr"`,
	mtp2Head + `t8 = "1s"|te = 5|ue = 1`:                                                        `1: link.a.de: missing, and t8 chooses`,
	mtp2Head + `congestion_onset = [40, 50]`:                                                    `4: link.a.congestion_onset: the list has 2 items`,
	mtp2Head + `congestion_onset = [30]`:                                                        `4: link.a.congestion_onset: abatement at 30% is not below onset at 30%`,
	mtp2Head + `congestion_discard = [50]`:                                                      `4: link.a.congestion_discard: discard at 50% is not above onset at 50%`,
	mtp2Head + `congestion_discard = [70, 80, 90]`:                                              `4: link.a.congestion_discard: …not all for the same levels`,
	mtp2Head + `variant = "ansi"|congestion_discard = [90, 80, 95]`:                             `5: link.a.congestion_discard: …do not rise`,

	// Endpoints and ASPs.
	endpointHead + `port = 0`:                                                                         `1: endpoint.a.addresses: missing|3: endpoint.a.port: 0 is out of range`,
	endpointHead + `addresses = []`:                                                                   `3: endpoint.a.addresses: the list is empty`,
	endpointHead + `addresses = "::1"`:                                                                `3: endpoint.a.addresses: …set it to a list`,
	endpointHead + `addresses = [|"localhost",|"224.0.0.1"]`:                                          `4: endpoint.a.addresses: "localhost" is not an IP address|5: endpoint.a.addresses: …not a unicast address`,
	endpointHead + `addresses = [` + strings.Repeat(`"::1",`, 9) + `]`:                                `3: endpoint.a.addresses: the list has 9 items; keep it to 8`,
	endpointHead + `addresses = ["::1", "0.0.0.0"]`:                                                   `3: endpoint.a.addresses: the wildcard "0.0.0.0" cannot be listed with "::1"`,
	endpointHead + `addresses = ["192.0.2.9"]`:                                                        `26: endpoint.iua.port: sctp port 9900 of "192.0.2.9" is already used by endpoint.a (line 1)`,
	endpointHead + `addresses = ["0.0.0.0"]`:                                                          `26: endpoint.iua.port: …already used by endpoint.a`,
	endpointHead + `addresses = ["::1"]|transport = "tcp"|stack = "auto"`:                             `5: endpoint.a.stack: this key is for transport "sctp" or "sctp-udp", not "tcp"`,
	aspHead + `addresses = ["0.0.0.0"]`:                                                               `3: asp.a.addresses: "0.0.0.0" is a wildcard`,
	`[asp.a]|endpoint = "IUA"|addresses = ["::1"]`:                                                    `2: asp.a.endpoint: no endpoint is named "IUA"; did you mean "iua"?`,
	aspHead + `addresses = ["192.0.2.8"]|id = 1`:                                                      `33: asp.pbx.id: asp.a (line 1) has the same endpoint and the address "192.0.2.8"`,
	aspHead + `addresses = ["::1"]|id = 1|[asp.b]|endpoint = "iua"|addresses = ["::2", "::1"]|id = 1`: `8: asp.b.id: asp.a (line 1) has …the id 1`,

	// Application servers.
	asHead:                                                           `1: as.a.links: missing`,
	asHead + `link = ["ss7"]`:                                        `3: as.a.link: unknown key; did you mean "links"?`,
	`[as.a]|asps = ["mgd"]|links = [|"ss8"]`:                         `2: as.a.asps: no asp is named "mgd"; did you mean "mgc"?|4: as.a.links: …did you mean "ss7"?`,
	asHead + `links = ["pri"]`:                                       `3: as.a.links: link "pri" is lapd, and these ASPs speak m2ua`,
	`[as.a]|asps = ["mgc", "pbx"]|links = ["ss7"]`:                   `2: as.a.asps: ASP "pbx" speaks iua, and "mgc" speaks m2ua`,
	`[as.a]|asps = ["pbx"]|links = ["pri"]|data_ack = true`:          `4: as.a.data_ack: this key is for protocol "m2ua", not "iua"`,
	asHead + `links = ["ss7"]|[as.b]|asps = ["mgc"]|links = ["ss7"]`: `6: as.b.links: link "ss7" is already in as.a (line 1)`,
	mtp2Head + asHead + `links = ["a"]`:                              `1: link.a.interface_id: missing, and the link is in as.a (line 4)`,
	mtp2Head + `interface_id = 1|` + asHead + `links = ["ss7"]|[as.b]|asps = ["mgc"]|links = ["a"]`: `4: link.a.interface_id: 1 is also that of link.ss7 (line 20), and ASP "mgc" reaches both`,

	endpointHead + `addresses = ["::1"]|transport = "sctp-udp"|stack = "kernel"`: `5: endpoint.a.stack: only the built-in stack`,
	endpointHead + `addresses = ["::1"]|rto_min = "2s"|rto_max = "1s"`:           `4: endpoint.a.rto_min: 2s is above rto_max`,
	asHead + `links = ["ss7"]|routing_context = 1`:                               `4: as.a.routing_context: this key is for protocol "m3ua" or "sua", not "m2ua"`,
}

func TestMistakes(t *testing.T) { checkMistakes(t, mistakes, surroundings) }

func checkMistakes(t *testing.T, mistakes map[string]string, surroundings string) {
	for text, errors := range mistakes {
		_, err := Parse([]byte(strings.ReplaceAll(text, "|", "\n")+"\n"+surroundings), testFile)
		want := strings.NewReplacer("…", ".*", `\|`, ".*\n"+testFile+":").Replace(regexp.QuoteMeta(errors))
		if err == nil || !regexp.MustCompile("^"+testFile+":"+want+".*$").MatchString(err.Error()) {
			t.Errorf("%q\ngot:\n%v\nwant:\n%s", text, err, errors)
		}
	}
}

func TestWholeFileMistakes(t *testing.T) {
	var unknown, broken strings.Builder
	for i := range 60 {
		fmt.Fprintf(&unknown, "k%d = 1\n", i)
		fmt.Fprintf(&broken, "k%d = ?\n", i)
	}
	for text, want := range map[string]string{
		"# nothing":      ":1: the file defines nothing",
		unknown.String(): ":50: k49: unknown key; move it under the header of its table\n" + testFile + ": and at least 10 more; correct these 50 first",
		broken.String():  ": and at least 1 more",
		"a = [" + strings.Repeat("1,", maxNodes) + "]": ":1: the file has more than 1048576 keys and values",
	} {
		if _, err := Parse([]byte(text), testFile); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q gave %v; want %s", text, err, want)
		}
	}
}

type (
	noLayer3 struct{ lapd.Layer3 }
	noLevel3 struct{ mtp2.Level3 }
)

func FuzzParse(f *testing.F) {
	f.Add([]byte(readText(f, "testdata/full.toml")))
	for text := range mistakes {
		f.Add([]byte(strings.ReplaceAll(text, "|", "\n")))
	}
	f.Add([]byte(readText(f, "testdata/routing.toml")))
	for text := range routingMistakes {
		f.Add([]byte(strings.ReplaceAll(text, "|", "\n") + "\n" + routingSurroundings))
	}
	f.Add([]byte(readText(f, "testdata/sccp.toml")))
	for text := range sccpMistakes {
		f.Add([]byte(strings.ReplaceAll(text, "|", "\n") + "\n" + sccpSurroundings))
	}
	f.Add([]byte(ranged))
	form := regexp.MustCompile(`^` + testFile + `:([1-9]\d*:| and) .+; .+$`)
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := Parse(data, testFile)
		if err != nil {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				if !form.MatchString(line) || !printable(line) {
					t.Fatalf("malformed error %q", line)
				}
			}
			return
		}
		text, _ := decodeText(data, &problems{})
		if err := toml.Unmarshal(text, new(map[string]any)); err != nil {
			t.Fatalf("accepted what is not TOML: %v", err)
		}
		if _, err := json.Marshal(c); err != nil {
			t.Fatal(err)
		}
		for _, l := range c.Links {
			if l.Protocol == LAPD {
				_, err = lapd.New(l.LAPD, noLayer3{})
			} else {
				_, err = mtp2.New(l.MTP2, noLevel3{})
			}
			if err != nil {
				t.Fatalf("accepted a link that cannot run: %v", err)
			}
		}
	})
}
