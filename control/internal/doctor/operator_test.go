package doctor

import (
	"testing"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

func TestOnlyTheOperatorsDoingIsExcused(t *testing.T) {
	p := &Patient{Config: &config.Config{
		Spans:     []config.Span{{Name: "card"}, {Name: "looped", Loopback: true}},
		Links:     []config.Link{{Name: "blocked", Blocked: true}, {Name: "free"}},
		PeerLinks: []config.PeerLink{{Name: "peer", Blocked: true}},
	}}
	for _, c := range []struct {
		kind, name, saw string
		fault, want     manage.Fault
		warning         bool
	}{
		{"link", "free", "", "stopped", "stopped", true},
		{"as", "isup", "", "blocked", "blocked", true},
		{"span", "looped", "", "loopback", "loopback", true},
		{"span", "card", "", "loopback", "loopback", false},
		{"link", "free", inhibitedHere, "inhibited", "inhibited", true},
		{"link", "free", "the far end has inhibited it", "inhibited", "inhibited", false},
		{"link", "blocked", "", "proving_fails", "processor_outage", true},
		{"link", "peer", "", "processor_outage", "processor_outage", true},
		{"link", "free", "", "processor_outage", "processor_outage", false},
		{"link", "blocked", "", "wrong_rate", "wrong_rate", false},
	} {
		if f := p.excuse(find(c.kind, c.name, manage.Layer2, c.fault, c.saw, "")); f.Fault != c.want || f.Warning != c.warning {
			t.Errorf("%+v: got %+v", c, *f)
		}
	}
}

func TestWhatTheOperatorHoldsBackIsNoFaultAndHidesNone(t *testing.T) {
	cfg, err := config.Parse([]byte(`
network.home.point_code = 2
endpoint.core = {protocol = "m3ua", addresses = ["127.0.0.1"]}
endpoint.idle = {protocol = "m3ua", addresses = ["127.0.0.2"], stopped = true}
endpoint.peers = {protocol = "m2pa", addresses = ["127.0.0.1"], stopped = true}
asp.a = {endpoint = "core", addresses = ["127.0.0.3"], blocked = true}
asp.b = {endpoint = "core", addresses = ["127.0.0.4"]}
as.isup = {asps = ["a", "b"], key = {dpc = 2}}
gateway.far = {endpoint = "idle", addresses = ["127.0.0.5"]}
link.mate = {protocol = "m2pa", endpoint = "peers", addresses = ["127.0.0.6"]}
linkset.mates = {adjacent = 3, links = ["mate"]}
route = [{dpc = 9, gateway = "far"}]
`), "gw.toml")
	if err != nil {
		t.Fatal(err)
	}
	p := &Patient{Config: cfg, Status: manage.Status{
		ASPs:     []manage.ASP{{Name: "a", State: manage.Down}, {Name: "b", State: manage.Down}},
		ASes:     []manage.AS{{Name: "isup", State: manage.Down, ASPs: []string{"a", "b"}}},
		Gateways: []manage.RemoteGateway{{Name: "far", State: manage.Down}},
		Links:    []manage.Link{{Name: "mate", State: manage.Down}},
	}}
	for name, want := range map[string]manage.Fault{"a": "blocked", "far": "stopped", "mate": "stopped", "isup": "asp_absent"} {
		got := p.Examine(t.Context(), nil, name).Findings
		if len(got) != 1 || got[0].Fault != want || got[0].Warning != (want != "asp_absent") {
			t.Errorf("%s: want %s, got %+v", name, want, got)
		}
	}
}
