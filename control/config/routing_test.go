package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/mtp2"
)

func TestEveryRoutingKeyReachesItsField(t *testing.T) {
	c := parse(t, readText(t, "testdata/routing.toml"))
	type services = []mtp3.ServiceIndicator
	at := func(s string) []netip.Addr { return []netip.Addr{netip.MustParseAddr(s)} }
	timers, ansi, cluster := level3.DefaultTimers(), mtp2.ANSI(), mtp3.Range{PointCode: 0x010300, Mask: 8}
	timers.T2, timers.TestT2, ansi.Congestion.Discard = 2*time.Second, 30*time.Second, mtp2.Thresholds{50, 65, 80}
	same(t, c.Networks, []Network{
		{Name: "jp", Variant: mtp3.Japan, Indicator: mtp3.National, PointCode: 1, Transfer: true, Timers: level3.DefaultTimers(), SCCP: level4.Defaults()},
		{Name: "us", Variant: mtp3.ANSI, Indicator: mtp3.NationalSpare, PointCode: 0x010203, Aliases: []mtp3.PointCode{0x010204, 0x010205},
			Appearance: new(uint32(0)), Timers: timers, SCCP: level4.Defaults()}})
	same(t, c.PeerLinks, []PeerLink{{Name: "ip", Endpoint: "peers", Addresses: at("192.0.2.2"), Dial: true, Port: 3565, UDPPort: 9899, Variant: ANSI,
		T1: ansi.T1, T2: ansi.T2, T3: ansi.T3, T4N: ansi.T4N, T4E: ansi.T4E, T6: ansi.T6, T7: 700 * time.Millisecond,
		ProvingInterval: 20 * time.Millisecond, Congestion: ansi.Congestion}})
	same(t, len(c.Links), 1)
	same(t, c.LinkSets, []LinkSet{{Name: "stp", Network: "us", Adjacent: 0x010209, Links: []string{"tdm", "ip"}, SLCs: []uint8{9, 1},
		Screen: []level3.Rule{{DPC: []mtp3.Range{{PointCode: 0x010204}}, SI: services{3}}, {Allow: true, OPC: []mtp3.Range{cluster, {PointCode: 7}}}}}})
	same(t, c.ASPs[0].Register, Registration{"jp", []mtp3.Range{{PointCode: 1 << 9, Mask: 9}}, 16, nil})
	same(t, c.ASes[0].Routing, Routing{Network: "us", Context: new(uint32(0)),
		Key: &rkey.Key{DPC: 0x010203, OPC: []mtp3.Range{cluster}, SI: services{5, 13}, CIC: []rkey.Circuits{{First: 1, Last: 1}, {First: 33, Last: 63}}}})
	same(t, c.ASes[1].Routing, Routing{Network: "jp", Context: new(uint32(2)), Screen: []level3.Rule{{Allow: true, SI: services{14}}}})
	same(t, c.ASes[1].TR, 2*time.Second)
	same(t, c.Gateways, []Gateway{{Name: "up", Endpoint: "core", Network: "us", Addresses: at("192.0.2.4"), Port: 2905, ID: new(uint32(5)),
		Context: new(uint32(6)), Mode: Loadshare, Key: &rkey.Key{DPC: 0x010203}, TAck: time.Second, TAudit: 30 * time.Second, EarlySSNM: true}})
	same(t, c.Routes, []Route{{Network: "us", To: cluster, LinkSet: "stp"}, {Network: "us", To: mtp3.Range{Mask: 24}, Priority: 3, Gateway: "up"},
		{Network: "jp", To: mtp3.Range{PointCode: 2730}, AS: "rest"}})
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestRoutingJSON(t *testing.T) {
	got, err := json.Marshal(parse(t, readText(t, "testdata/routing.toml")))
	var want bytes.Buffer
	if err := errors.Join(err, json.Compact(&want, []byte(readText(t, "testdata/routing.json")))); err != nil {
		t.Fatal(err)
	}
	same(t, string(got), want.String())
}

func TestTheMostRoutes(t *testing.T) {
	file := func(routes int) []byte {
		text := []byte(strings.Replace(routingSurroundings, "[network.home]", "[network.home]\nvariant = \"ansi\"", 1))
		for i := range routes {
			text = fmt.Appendf(text, "[[route]]\ndpc = %q\nlinkset = \"pstn\"\npriority = 1\n", mtp3.ANSI.Format(mtp3.PointCode(1<<16+i)))
		}
		return text
	}
	began := time.Now()
	if c, err := Parse(file(maxRoutes), testFile); err != nil || len(c.Routes) != maxRoutes {
		t.Fatal(err)
	}
	t.Logf("%d routes took %v", maxRoutes, time.Since(began))
	if _, err := Parse(file(maxRoutes+1), testFile); err == nil || !strings.Contains(err.Error(), "route: more than 131072 routes") {
		t.Errorf("one more gave %v", err)
	}
}

func TestTheMostKeysOfOneDestination(t *testing.T) {
	var text strings.Builder
	for i := range rkey.MaxForDPC + 1 {
		fmt.Fprintf(&text, `as.k%d = {asps = ["mgc"], routing_context = %d, key = {dpc = 9, cic = %d}}|`, i, i+2, i)
	}
	checkMistakes(t, map[string]string{text.String(): `257: as.k256.key: more than 256 keys have the dpc "0-1-1"`}, routingSurroundings)
}

const routingSurroundings = `
[network.home]
point_code = 2
aliases = 3
[span.e1]
driver = "sim"
[link.ss7]
span = "e1"
protocol = "mtp2"
[linkset.pstn]
adjacent = 1
links = ["ss7"]
[endpoint.m3ua]
protocol = "m3ua"
addresses = ["192.0.2.1"]
[endpoint.m2pa]
protocol = "m2pa"
addresses = ["192.0.2.1"]
[asp.mgc]
endpoint = "m3ua"
addresses = ["192.0.2.2"]
[as.isup]
asps = ["mgc"]
routing_context = 1
key = { dpc = 4, si = "isup", cic = "1-31" }
`

const (
	routeHead   = `[[route]]|linkset = "pstn"|`
	peerHead    = `[link.a]|protocol = "m2pa"|endpoint = "m2pa"|addresses = ["192.0.2.3"]|`
	setHead     = peerHead + `[linkset.a]|links = ["a"]|`
	keyedHead   = `[as.a]|asps = ["mgc"]|routing_context = 2|`
	gatewayHead = `[gateway.a]|endpoint = "m3ua"|addresses = ["192.0.2.4"]|`
	m3uaASPHead = `[asp.a]|endpoint = "m3ua"|addresses = ["192.0.2.5"]|`
)

var routingMistakes = map[string]string{
	// Routes, and loops.
	routeHead + `dpc = 2`:       `3: route.dpc: a routing loop: "0-0-2" is this gateway's own, by network.home.point_code (line 6)`,
	routeHead + `dpc = "0-0-3"`: `3: route.dpc: a routing loop: …network.home.aliases`,
	routeHead + `dpc = 4`:       `3: route.dpc: a routing loop: this gateway announces "0-0-4" as that of as.isup`,
	routeHead + `dpc = 1`:       `3: route.dpc: linkset.pstn (line 13) is already a route to its adjacent point`,
	routeHead + `dpc = 9|` + routeHead + `dpc = "0-1-1"|priority = 1`: `6: route.dpc: the route on line 1 has the same destination`,
	gatewayHead + `key = {dpc = 9}|[[route]]|gateway = "a"|dpc = 9`:   `7: route.dpc: a routing loop: the key of gateway.a (line 1)`,
	`[[route]]|as = "isup"|dpc = 2`:                                   `3: route.dpc: …give the AS a key with that dpc`,
	routeHead + `dpc = "8-0-0"`:                                       `3: route.dpc: "8-0-0" is not a point code of the variant "itu"; …"7-255-7"`,
	routeHead + `dpc = 16384|priority = 256`:                          `3: route.dpc: 16384 is out of range|4: route.priority: 256 is out of range`,
	routeHead + `dpc = "1-2-3/11"`:                                    `3: route.dpc: "1-2-3/11" is not the start of its range, which is "1-0-0/11"`,
	routeHead + `dpc = "0/15"`:                                        `3: route.dpc: …bits from 0 to 14`,
	routeHead + `dpc = 9|mask = 3`:                                    `3: route.dpc: 9 is not the start of its range…"0-1-0"`,
	routeHead + `dpc = "8/3"|mask = 2`:                                `4: route.mask: 2 differs from the /3 of dpc`,
	routeHead + `dpc = 0|mask = 15`:                                   `4: route.mask: 15 is more bits`,
	routeHead + `mask = 3`:                                            `1: route.dpc: missing; …mask = 14`,
	routeHead + `dpc = 9|as = "isup"`:                                 `4: route.as: the route also has linkset`,
	routeHead + `dpc = 9|network = "hom"`:                             `4: route.network: …did you mean "home"?`,
	`[[route]]|dpc = 9`:                                               `1: route.linkset: missing; set one of`,
	`[[route]]|dpc = 9|linkst = "pstn"`:                               `3: route.linkst: unknown key; did you mean "linkset"?`,
	`[[route]]|dpc = 9|linkset = "psnt"`:                              `3: route.linkset: no linkset is named "psnt"`,
	`[route]|dpc = 9`:                                                 `1: route: a table is not a list of routes; …[[route]]`,

	// Networks and link sets.
	`[network.b]|point_code = 1|aliases = [1]`: `3: network.b.aliases: "0-0-1" is the point_code itself|` +
		`13: linkset.pstn.network: missing, and the file has several networks; set it to "b" or "home"|25: as.isup.network: missing`,
	setHead + `adjacent = 3`:                   `7: linkset.a.adjacent: "0-0-3" is this gateway's own`,
	setHead + `adjacent = 4`:                   `7: linkset.a.adjacent: "0-0-4" is also the dpc in the key of as.isup`,
	setHead + `adjacent = 1`:                   `18: linkset.pstn.adjacent: linkset.a (line 5) also leads to "0-0-1"`,
	`[linkset.a]|adjacent = 9|links = ["ss7"]`: `15: linkset.pstn.links: link "ss7" is already in linkset.a (line 1)`,
	peerHead + `slc = 1|[link.b]|span = "e1"|timeslot = 1|protocol = "mtp2"|[linkset.a]|adjacent = 9|links = ["a", "b"]`: `12: linkset.a.links: link "b" has the SLC 1, as has link.a`,
	`[link.b]|span = "e1"|timeslot = 1|protocol = "lapd"|[linkset.a]|adjacent = 9|links = ["b"]`:                         `7: linkset.a.links: link "b" is lapd`,
	setHead + `adjacent = 9|screen = [{opc = 1}, {action = "alow", si = "isdn"}]`: `8: linkset.a.screen.action: missing|` +
		`8: linkset.a.screen.action: …did you mean "allow"?|8: linkset.a.screen.si: "isdn" is not the name of a service`,
	setHead + `adjacent = 9|screen = [{action = "deny"}, {action = "allow", opc = 9}]`: `8: linkset.a.screen: rule 1 matches every message`,

	// M2PA.
	peerHead + `span = "e1"|t5 = "1s"|slc = 16`: `5: link.a.span: this key is for protocol "mtp2" or "lapd", not "m2pa"|6: link.a.t5: this key is for|7: link.a.slc: 16 is out of range`,
	peerHead + `udp_port = 1`:                   `5: link.a.udp_port: this key is for protocol "m2pa with dial"`,
	peerHead + `congestion_onset = [20]`:        `5: link.a.congestion_onset: abatement at 30% is not below`,
	peerHead + `port = 1|[link.b]|protocol = "m2pa"|endpoint = "m2pa"|addresses = ["192.0.2.3"]`: `6: link.b.port: link.a (line 1) has the same endpoint and the address`,
	`[link.a]|protocol = "m2p"|endpoint = "m2pa"|addresses = ["::1"]`:                            `2: link.a.protocol: …did you mean "m2pa"?`,
	`[link.a]|protocol = "m2pa"|endpoint = "m3ua"|addresses = ["::1"]`:                           `3: link.a.endpoint: endpoint.m3ua (line 17) has protocol "m3ua"`,
	`[link.a]|protocol = "m2pa"|endpoint = "m2pa"|addresses = ["192.0.2.1"]|dial = true`:         `4: link.a.addresses: port 3565 of "192.0.2.1" is the endpoint "m2pa" itself`,
	`[endpoint.a]|protocol = "m2pa"|transport = "tcp"|addresses = ["::1"]`:                       `3: endpoint.a.transport: M2PA needs SCTP's streams`,
	`[asp.a]|endpoint = "m2pa"|addresses = ["::1"]`:                                              `2: asp.a.endpoint: the endpoint "m2pa" is M2PA, which has no ASPs`,

	// M3UA.
	keyedHead:                                                        `1: as.a.key: missing, and no [[route]] leads to the AS`,
	keyedHead + `key = "0-0-9"`:                                      `4: as.a.key: "0-0-9" is of the wrong type; set it to a routing key`,
	keyedHead + `key = {dpc = 9, ssn = 6}`:                           `4: as.a.key.ssn: an M3UA key cannot have a subsystem`,
	keyedHead + `key = {si = 0}`:                                     `4: as.a.key.dpc: missing|4: as.a.key.si: 0 is MTP3's own service`,
	keyedHead + `key = {dpc = 9, cic = "9-1"}`:                       `4: as.a.key.cic: "9-1" runs backwards`,
	keyedHead + `key = {dpc = 9, si = 3, cic = 1}`:                   `4: as.a.key.cic: only "isup", "tup" and "bicc" have circuits`,
	keyedHead + `key = {dpc = 4, cic = "31-40"}`:                     `29: as.isup.key: a message could match both this and the key of as.a (line 1)`,
	keyedHead + `key = {dpc = 4, si = 5, cic = "1-31"}`:              `29: as.isup.key: as.a (line 1) has the same key`,
	keyedHead + `key = {dpc = 9}|links = ["ss7"]`:                    `5: as.a.links: this key is for protocol "m2ua" or "iua", not "m3ua"`,
	`[as.a]|asps = ["mgc"]|key = {dpc = 9}`:                          `1: as.a.routing_context: missing, and ASP "mgc" is also in as.isup`,
	`[as.a]|asps = ["mgc"]|key = {dpc = 9}|routing_context = 1`:      `28: as.isup.routing_context: 1 is also that of as.a (line 1)`,
	m3uaASPHead + `register = 9|[as.a]|asps = ["a"]|key = {dpc = 9}`: `5: as.a.routing_context: missing, and ASP "a" may register`,
	m3uaASPHead + `max_keys = 2`:                                     `4: asp.a.max_keys: this key is for an ASP that registers`,
	gatewayHead + strings.Replace(gatewayHead, ".a]", ".b]", 1):      `5: gateway.b.endpoint: gateway.a (line 1) also dials port 2905`,
	`[gateway.a]|endpoint = "m3ua"|addresses = ["192.0.2.1"]`:        `3: gateway.a.addresses: port 2905 of "192.0.2.1" is the endpoint "m3ua" itself`,
}

func TestRoutingMistakes(t *testing.T) {
	checkMistakes(t, routingMistakes, routingSurroundings)
	const two = `network.a = {point_code = 1, appearance = 1}|network.b = {point_code = 1`
	checkMistakes(t, map[string]string{
		two + `, appearance = 1}`: `2: network.b.appearance: 1 is also that of network.a`,
		two + `}|[linkset.s]|network = "a"|adjacent = 2|links = ["ss7"]|[[route]]|network = "b"|dpc = 9|linkset = "s"`: `10: route.linkset: "s" is in the network "a", and the route in "b"`,
		`[network.a]|variant = "anis"|point_code = "200-1-1"|[linkset.s]|adjacent = "200-1-2"|links = ["ss7"]`:         `2: network.a.variant: …did you mean "ansi"?`,
		`[linkset.s]|adjacent = 2|links = ["ss7"]`: `1: linkset.s.network: the file has no network`,
	}, surroundings)
}
