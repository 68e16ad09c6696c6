package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

func digits(text string) sccp.Digits {
	d, _ := sccp.ParseDigits(text)
	return d
}

func TestEverySCCPKeyReachesItsField(t *testing.T) {
	const s = time.Second
	c := parse(t, readText(t, "testdata/sccp.toml"))
	span := func(first, last string) level4.Span { return level4.Span{First: digits(first), Last: digits(last)} }
	same(t, c.Networks[0].SCCP, level4.Settings{Long: []mtp3.Range{{PointCode: 2048, Mask: 3}}, Plain: []mtp3.Range{{PointCode: 9}}, Concerned: []mtp3.PointCode{1, 9},
		Hops: 7, TReassembly: s, TConnEst: 2 * s, TIAS: 3 * s, TIAR: 4 * s, TRel: 5 * s, TRepeatRel: 6 * s, TInt: 7 * s, TReset: 8 * s, TGuard: 9 * s,
		TStatInfo: 10 * s, TCon: 11 * s, MaxConnections: 40, MaxPeerConnections: 30, MaxReassemblies: 20, MaxPeerReassemblies: 10})
	same(t, fmt.Sprint(c.Endpoints[0].Port, c.ASPs[0].Draft13, c.ASes[0].TR), "14001 true 2s")
	same(t, c.ASPs[0].Register, Registration{Network: "home", MaxKeys: 16, Titles: []sccp.Digits{digits("999"), {}}})
	for i, want := range []level4.Key{
		{PointCode: 5, BySSN: true, SSN: 6, Titles: []level4.Span{span("99901", "99901"), span("4470", "4479")}, Host: "hlr.example", IP: netip.MustParseAddr("192.0.2.9")},
		{PointCode: 2},
		{PointCode: 2, Titles: []level4.Span{span("33", "33")}},
	} {
		same(t, c.ASes[i].Routing, Routing{Network: "home", Context: new(uint32(i + 1)), Subsystem: &want})
	}
	same(t, c.GTT[0].Rule, gtt.Rule{Selector: gtt.Fields{Type: new(sccp.TranslationType(9)), Plan: new(sccp.E212), Nature: new(sccp.Nature(70))},
		Prefix: digits("001"), Strip: 3, Add: digits("44"), MaxDigits: 15, Allow: []sccp.Digits{digits("33")}, Deny: []sccp.Digits{digits("331")},
		Set: gtt.Fields{Type: new(sccp.TranslationType(0)), Plan: new(sccp.E214), Nature: new(sccp.International)}})
}

func TestSCCPJSON(t *testing.T) {
	got, err := json.Marshal(parse(t, readText(t, "testdata/sccp.toml")))
	var want bytes.Buffer
	if err := errors.Join(err, json.Compact(&want, []byte(readText(t, "testdata/sccp.json")))); err != nil {
		t.Fatal(err)
	}
	same(t, string(got), want.String())
}

func TestTitles(t *testing.T) {
	c := parse(t, readText(t, "testdata/sccp.toml"))
	same(t, c.TitleFiles(), []string{"/etc/sg/more.csv"})
	with := func(text string) (map[string]*gtt.Table, error) {
		return c.Titles(func(path string) (io.ReadCloser, error) {
			if same(t, path, "/etc/sg/more.csv"); text == "" {
				return nil, &fs.PathError{Path: path, Err: fs.ErrNotExist}
			}
			return io.NopCloser(strings.NewReader(text)), nil
		})
	}
	tables, err := with("prefix,as\n002,titled")
	same(t, err, nil)
	for called, want := range map[string]string{
		"001": testFile + ":40 [{ 1 0 true 0 2} { 2 8 false 0 1} {bare 0 0 true 1 1}]",
		"002": "/etc/sg/more.csv: row 2 [{titled 0 0 false 0 4}]",
	} {
		m, _ := tables["home"].Find(&sccp.Title{Form: sccp.Full, Type: 9, Plan: sccp.E212, Nature: 70, Digits: digits(called)}, nil)
		same(t, fmt.Sprint(m.Where(), " ", m.Destinations()), want)
	}
	for text, want := range map[string]string{
		"":                                     testFile + ":56: gtt.file: /etc/sg/more.csv: file does not exist;",
		"prefix,tt,np,nai,dpc\n001,9,6,70,1\n": `/etc/sg/more.csv: row 2: the prefix "001" is also at ` + testFile + ":40,",
	} {
		if _, err := with(text); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got  %v\nwant %s", err, want)
		}
	}
}

const sccpSurroundings = routingSurroundings + `
[endpoint.sua]
protocol = "sua"
addresses = ["192.0.2.1"]
[asp.hlr]
endpoint = "sua"
addresses = ["192.0.2.3"]
[as.hlr]
asps = ["hlr"]
routing_context = 1
key = { dpc = 7, ssn = 6, titles = "4470-4479" }
`

const (
	suaHead  = `[as.a]|asps = ["hlr"]|routing_context = 2|`
	ruleHead = `[[gtt]]|prefix = "1"|`
)

var sccpMistakes = map[string]string{
	suaHead:                                `1: as.a.key: missing, and no [[gtt]] names the AS`,
	suaHead + `key = {}`:                   `4: as.a.key: the key is empty`,
	suaHead + `key = {ssn = 1}`:            `4: as.a.key.ssn: 1 is out of range`,
	suaHead + `key = {si = 3}`:             `4: as.a.key.si: unknown key`,
	suaHead + `key = {titles = "9-10"}`:    `4: as.a.key.titles: "9-10" has ends of different lengths`,
	suaHead + `key = {titles = "9-1"}`:     `4: as.a.key.titles: "9-1" runs backwards`,
	suaHead + `key = {titles = ""}`:        `4: as.a.key.titles: "" has no digits`,
	suaHead + `key = {host = "a b"}`:       `4: as.a.key.host: "a b" is not a host name`,
	suaHead + `key = {titles = "44755"}`:   `…: as.hlr.key: a message could match both this and the key of as.a (line 1)`,
	suaHead + `key = {dpc = 7, ssn = 6}`:   `…: as.hlr.key: a message could match both`,
	suaHead + `key = {dpc = 1}`:            `…: linkset.pstn.adjacent: "0-0-1" is also the dpc in the key of as.a`,
	suaHead + `key = {ssn = 8}|screen = 1`: `5: as.a.screen: this key is for protocol "m3ua", not "sua"`,

	`[as.a]|asps = ["hlr"]|key = {ssn = 8}`:    `1: as.a.routing_context: missing, and ASP "hlr" is also in as.hlr`,
	keyedHead + `key = {dpc = 7, si = "sccp"}`: `4: as.a.key: si lists "sccp", but at "0-0-7" the gateway runs SCCP itself`,
	m3uaASPHead + `draft13 = true`:             `4: asp.a.draft13: this key is for protocol "sua", not "m3ua"`,
	`[[route]]|dpc = 9|as = "hlr"`:             `3: route.as: the ASPs of as.hlr (line …) speak sua`,
	`[[route]]|dpc = 7|linkset = "pstn"`:       `2: route.dpc: a routing loop: this gateway announces "0-0-7" as that of as.hlr`,

	`[network.home.sccp]|long = "1-0-0/3"|plain = "1-0-1"`: `3: network.home.sccp.plain: "1-0-1" has point codes that are also in long`,
	`[network.home.sccp]|hop = 1`:                          `2: network.home.sccp.hop: unknown key; did you mean "hops"?`,

	`[gtt]|prefix = "1"`:                        `1: gtt: a table is not a list of rules`,
	`[[gtt]]|to = {dpc = 1}`:                    `1: gtt.prefix: missing`,
	`[[gtt]]|prefix = 44|to = {dpc = 1}`:        `2: gtt.prefix: 44 is of the wrong type; set it to digits in quotes`,
	`[[gtt]]|prefix = "4.4E+11"|to = {dpc = 1}`: `2: gtt.prefix: "4.4E+11" is a number that a spreadsheet has rewritten`,
	ruleHead:                                             `1: gtt.to: missing`,
	ruleHead + `file = "a.csv"`:                          `2: gtt.prefix: each row of the file has its own`,
	ruleHead + `to = {weight = 2}`:                       `3: gtt.to: there is no destination`,
	ruleHead + `to = [{dpc = 1, as = "hlr"}]`:            `3: gtt.to: a destination has both dpc and as`,
	ruleHead + `to = [{dpc = 1}, {dpc = 1, weight = 2}]`: `1: gtt: the same destination is given twice`,
	ruleHead + `to = {as = "hrl"}`:                       `3: gtt.to.as: no as is named "hrl"; did you mean "hlr"?`,
	ruleHead + `to = {as = "isup"}`:                      `3: gtt.to.as: the ASPs of as.isup (line …) speak m3ua`,
	ruleHead + `to.dpc = 1|np = "gsm"`:                   `4: gtt.np: "gsm" is not a numbering plan`,
	ruleHead + `to.dpc = 1|add = "12"|max_digits = 1`:    `1: gtt: add has 2 digits, and max_digits is 1`,
	ruleHead + `to.dpc = 1|` + ruleHead + `to.dpc = 4`:   `4: gtt: the prefix "1" is also at ` + testFile + `:1`,

	ruleHead + `to.dpc = 1|allow_calling = "3"|deny_calling = "3"`: `1: gtt: "3" is in both allow_calling and deny_calling`,
	`gtt = [{name = "a", file = "a"}, {name = "a", file = "b"}]`:   `1: gtt.name: "a" is also the name of the [[gtt]] on line 1`,
}

func TestSCCPMistakes(t *testing.T) { checkMistakes(t, sccpMistakes, sccpSurroundings) }
