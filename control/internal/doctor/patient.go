package doctor

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
)

// maxExamined is the most links that one examination of the whole gateway listens to. Those that are down come first.
const maxExamined = 512

// Patient is a gateway at one moment.
type Patient struct {
	Config *config.Config
	Port   *port.Port
	Status manage.Status
	Now    time.Duration
	// Unproved has the links of link sets that are yet to pass their test, with the last test message that each heard.
	Unproved map[string][]byte
	Mishaps  peers.Mishaps
}

func find(kind, name string, layer manage.Layer, fault manage.Fault, saw, cure string) *manage.Finding {
	return &manage.Finding{Kind: kind, Name: name, Layer: layer, Fault: fault, Saw: saw, Cure: cure, Passed: []manage.Layer{}}
}

func named[T any](all []T, name string, nameOf func(*T) string) *T {
	if at, found := slices.BinarySearchFunc(all, name, func(t T, name string) int { return cmp.Compare(nameOf(&t), name) }); found {
		return &all[at]
	}
	return nil
}

// Examine diagnoses the things of a name and what they rest on, or with no name everything.
func (p *Patient) Examine(ctx context.Context, lines *Lines, name string) manage.Diagnosis {
	var examinations []func() *manage.Finding
	add := func(own string, examine func() *manage.Finding) {
		if name == "" || name == own {
			examinations = append(examinations, examine)
		}
	}
	for i, s := range p.Config.Spans {
		add(s.Name, func() *manage.Finding { return cmp.Or(lines.Span(ctx, p.Config, p.Port, i), p.slowPath(i)) })
	}
	links, omitted := p.chooseLinks(name)
	for _, l := range links {
		examinations = append(examinations, func() *manage.Finding { return p.link(ctx, lines, l) })
	}
	for _, e := range p.Config.Endpoints {
		add(e.Name, func() *manage.Finding { return p.endpoint(&e) })
	}
	for _, a := range p.Config.ASPs {
		add(a.Name, func() *manage.Finding { return p.asp(a.Name, name != "") })
	}
	for _, as := range p.Config.ASes {
		add(as.Name, func() *manage.Finding { return p.server(as.Name) })
	}
	for _, g := range p.Config.Gateways {
		add(g.Name, func() *manage.Finding { return p.gateway(&g) })
	}

	findings := make([]*manage.Finding, len(examinations))
	var running sync.WaitGroup
	for i, examine := range examinations {
		running.Go(func() { findings[i] = p.excuse(examine()) })
	}
	running.Wait()
	return manage.Diagnosis{Findings: distinct(findings), Examined: len(examinations), Omitted: omitted}
}

// distinct gives a fault once, however many things rest on it.
func distinct(findings []*manage.Finding) []manage.Finding {
	type fault struct{ kind, name, saw string }
	all, seen := []manage.Finding{}, map[fault]bool{}
	for _, f := range findings {
		if f != nil && !seen[fault{f.Kind, f.Name, f.Saw}] {
			seen[fault{f.Kind, f.Name, f.Saw}], all = true, append(all, *f)
		}
	}
	slices.SortStableFunc(all, func(a, b manage.Finding) int { return cmp.Compare(port.Switch(a.Warning), port.Switch(b.Warning)) })
	return all
}

// chooseLinks returns those of a name, or of a span or a link set of that name.
func (p *Patient) chooseLinks(name string) (chosen []*manage.Link, omitted int) {
	groups := map[string]string{}
	for _, l := range p.Config.Links {
		groups[l.Name] = l.Group
	}
	var up []*manage.Link
	for i := range p.Status.Links {
		l := &p.Status.Links[i]
		_, unproved := p.Unproved[l.Name]
		switch {
		case name != "" && !slices.Contains([]string{l.Name, l.Span, l.LinkSet, groups[l.Name]}, name):
		case l.State == manage.Up && !unproved:
			up = append(up, l)
		default:
			chosen = append(chosen, l)
		}
	}
	omitted = max(len(chosen)-maxExamined, 0)
	chosen = append(chosen, up...)
	return chosen[:min(len(chosen), maxExamined)], omitted
}

func (p *Patient) link(ctx context.Context, lines *Lines, l *manage.Link) *manage.Finding {
	var below *manage.Finding
	passed := []manage.Layer{manage.LineLayer, manage.FramingLayer, manage.Layer2}
	if at, onSpan := slices.BinarySearchFunc(p.Config.Links, l.Name, func(c config.Link, name string) int { return cmp.Compare(c.Name, name) }); onSpan {
		below = lines.Link(ctx, p.Config, p.Port, at)
	} else {
		below, passed = p.peerLink(l), []manage.Layer{manage.TransportLayer, manage.Layer2}
	}
	// A link that fails its test is restarted, so layer 2 is found aligning as often as not.
	above := p.linkTest(l)
	if above == nil && (below == nil || below.Warning) {
		above = p.linkUse(l)
	}
	switch {
	case above != nil && (below == nil || below.Warning || below.Layer == manage.Layer2 && !l.Stopped):
		above.Passed = passed
		return above
	case l.AS != "" && (below == nil || below.Warning || below.Fault == "not_established"):
		if above := p.server(l.AS); above != nil && !above.Warning {
			return above
		}
	}
	return below
}

// slowPath is a span that was to use AF_XDP if it could.
func (p *Patient) slowPath(span int) *manage.Finding {
	c, s := &p.Config.Spans[span], &p.Status.Spans[span]
	if c.Driver != config.DriverTDMoE || c.TDMoE.IO != config.IOAuto || s.IO != "af_packet" {
		return nil
	}
	f := find("span", c.Name, manage.HostLayer, "no_af_xdp", "it uses AF_PACKET, which costs more for each frame: "+s.IODetail,
		`give the gateway CAP_BPF and CAP_NET_ADMIN on a kernel with AF_XDP, or set io = "af_packet"`)
	f.Warning = true
	return f
}
