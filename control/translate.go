package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// Translate shows where a configuration sends an address, with no gateway running. It reads the files of translations.
func Translate(cfg *config.Config, q manage.Query) (manage.Translation, error) {
	t, err := newTrial(cfg, q)
	if err != nil {
		return manage.Translation{}, err
	}
	tables, err := cfg.Titles(nil)
	if err != nil {
		return manage.Translation{}, err
	}
	return t.run(tables[t.network.Name]), nil
}

func (p *Plane) translate(ctx context.Context, q manage.Query) (manage.Translation, error) {
	type outcome struct {
		manage.Translation
		refusal error
	}
	o, err := ask(ctx, p, func() outcome {
		t, err := newTrial(p.setup.Config, q)
		if err != nil {
			return outcome{refusal: err}
		}
		t.status, t.reaches = p.status(), func(d *gtt.Destination) bool { return p.point.Reaches(t.network.Name, d) }
		return outcome{Translation: t.run(p.point.Titles(t.network.Name))}
	})
	return o.Translation, cmp.Or(o.refusal, err)
}

// trial follows one address through a configuration.
type trial struct {
	cfg     *config.Config
	network *config.Network
	called  sccp.Address
	calling sccp.Title

	// These are set where a gateway is running.
	reaches func(*gtt.Destination) bool
	status  manage.Status
}

func newTrial(cfg *config.Config, q manage.Query) (*trial, error) {
	i := slices.IndexFunc(cfg.Networks, func(n config.Network) bool { return n.Name == q.Network || q.Network == "" && len(cfg.Networks) == 1 })
	switch {
	case len(cfg.Networks) == 0:
		return nil, manage.QueryError("the configuration has no network, and so no routes")
	case i < 0:
		var names []string
		for _, n := range cfg.Networks {
			names = append(names, n.Name)
		}
		return nil, manage.QueryError(fmt.Sprintf("the network must be one of %q", names))
	case (q.Digits == "") == (q.PointCode == ""):
		return nil, manage.QueryError("give the digits of a global title, or else a dpc")
	case q.Digits == "" && q.Type+q.Plan+q.Nature+q.Calling != "":
		return nil, manage.QueryError("tt, np, nai and calling are for a global title, not a dpc")
	}
	t := &trial{cfg: cfg, network: &cfg.Networks[i]}
	a, title := &t.called, &t.called.Title
	if q.Digits != "" { // as most titles of the variant are
		*title = sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International}
		if t.network.Variant == mtp3.ANSI {
			*title = sccp.Title{Form: sccp.TypeOnly}
		}
	}
	for _, f := range []struct {
		name, text string
		read       func(string) error
	}{
		{"the title", q.Digits, func(s string) (err error) { title.Digits, err = gtt.ParseDigits([]byte(s)); return err }},
		{"tt", q.Type, func(s string) error { return readOctet(s, &title.Type) }},
		{"np", q.Plan, func(s string) (err error) {
			title.Form = max(title.Form, sccp.WithPlan)
			title.Plan, err = gtt.ParsePlan(s)
			return err
		}},
		{"nai", q.Nature, func(s string) (err error) {
			title.Form = sccp.Full
			title.Nature, err = gtt.ParseNature(s)
			return err
		}},
		{"calling", q.Calling, func(s string) (err error) {
			t.calling.Form = sccp.Full
			t.calling.Digits, err = gtt.ParseDigits([]byte(s))
			return err
		}},
		{"ssn", q.SSN, func(s string) error { a.HasSSN = true; return readOctet(s, &a.SSN) }},
	} {
		if f.text == "" {
			continue
		}
		if err := f.read(f.text); err != nil {
			return nil, manage.QueryError(fmt.Sprintf("%s %.80q %v", f.name, f.text, err))
		}
	}
	if q.PointCode != "" {
		pc, err := t.network.Variant.ParsePointCode(q.PointCode)
		if err != nil {
			return nil, manage.QueryError("dpc " + err.Error())
		}
		a.Routing, a.HasPointCode, a.PointCode = sccp.OnSSN, true, pc
	}
	return t, nil
}

func readOctet[V ~uint8](text string, v *V) error {
	n, err := strconv.ParseUint(text, 10, 8)
	if err != nil {
		return errors.New("is not a whole number from 0 to 255")
	}
	*v = V(n)
	return nil
}

var outcomes = [...]manage.Outcome{gtt.Found: manage.Routed, gtt.NoNature: manage.NoNature, gtt.NoAddress: manage.NoAddress, gtt.Screened: manage.Screened}

func (t *trial) run(table *gtt.Table) manage.Translation {
	answer := manage.Translation{Network: t.network.Name, Called: t.shown(&t.called), Outcome: manage.Routed, Targets: []manage.Target{}}
	if t.called.HasPointCode {
		answer.Targets = append(answer.Targets, t.target(&gtt.Destination{PointCode: t.called.PointCode, SSN: t.called.SSN, Weight: 1}, &t.called))
	} else if as, prefix := t.titleHolder(); as != "" {
		answer.Rule = &manage.Rule{Where: "the key of the AS " + as, Prefix: prefix}
		answer.Targets = append(answer.Targets, t.target(&gtt.Destination{AS: as, Weight: 1}, &t.called))
	} else {
		t.lookUp(table, &answer)
	}
	if answer.Outcome != manage.Routed {
		return answer
	}
	usable := func(d manage.Target) bool {
		return d.Available == nil && len(d.Via) > 0 || d.Available != nil && *d.Available
	}
	switch {
	case slices.ContainsFunc(answer.Targets, usable):
	case slices.ContainsFunc(answer.Targets, func(d manage.Target) bool { return len(d.Via) > 0 }):
		answer.Outcome = manage.Unreached
	default:
		answer.Outcome = manage.NoRoute
	}
	return answer
}

func (t *trial) lookUp(table *gtt.Table, answer *manage.Translation) {
	match, outcome := table.Find(&t.called.Title, &t.calling)
	if answer.Outcome = outcomes[outcome]; outcome == gtt.Found || outcome == gtt.Screened {
		answer.Rule = &manage.Rule{Name: match.Name(), Where: match.Where(), Prefix: cmp.Or(t.called.Title.Digits.String()[:match.PrefixLen()], "*")}
	}
	if outcome != gtt.Found {
		return
	}
	for _, d := range match.Destinations() {
		called := t.called
		if !match.Apply(&d, &called) {
			answer.Outcome = manage.TooLong
			return
		}
		answer.Targets = append(answer.Targets, t.target(&d, &called))
	}
}

// titleHolder returns the SUA AS whose key has the title, and the digits by which it does.
func (t *trial) titleHolder() (name, prefix string) {
	digits := t.called.Title.Digits.String()
	for as := range t.servers {
		if as.Routing.Subsystem == nil {
			continue
		}
		for _, s := range as.Routing.Subsystem.Titles {
			if n := s.First.Len(); n <= len(digits) && s.First.String() <= digits[:n] && digits[:n] <= s.Last.String() {
				return as.Name, digits[:n]
			}
		}
	}
	return "", ""
}

// servers yields the ASes of the network.
func (t *trial) servers(yield func(*config.AS) bool) {
	for i := range t.cfg.ASes {
		if as := &t.cfg.ASes[i]; as.Routing.Network == t.network.Name && !yield(as) {
			return
		}
	}
}

func (t *trial) shown(a *sccp.Address) manage.Address {
	shown := manage.Address{SSN: int(a.SSN), RouteOn: a.Routing.String()}
	if a.HasPointCode {
		shown.PointCode = t.network.Variant.Format(a.PointCode)
	}
	if a.Title.Form != sccp.NoTitle {
		shown.Title = &manage.Title{Digits: a.Title.Digits.String(), Type: int(a.Title.Type)}
	}
	if a.Title.Form >= sccp.WithPlan {
		shown.Title.Plan = a.Title.Plan.String()
	}
	if a.Title.Form == sccp.Full {
		shown.Title.Nature = a.Title.Nature.String()
	}
	return shown
}

func (t *trial) target(d *gtt.Destination, called *sccp.Address) manage.Target {
	target := manage.Target{AS: d.AS, Priority: d.Priority, Weight: d.Weight, Called: t.shown(called), Via: []manage.Way{}}
	anyUserPart := called.Title.Form == sccp.NoTitle && !called.HasSSN
	var keyed bool
	if d.AS != "" {
		target.Via = append(target.Via, manage.Way{Kind: "as", Name: d.AS})
	} else {
		target.PointCode = t.network.Variant.Format(d.PointCode)
		if target.Via, keyed = t.keysAt(d.PointCode, called.SSN, anyUserPart); !keyed {
			target.Via = t.routesTo(d.PointCode)
		}
	}
	if t.reaches == nil {
		return target
	}
	for i := range target.Via {
		target.Via[i].State = t.state(&target.Via[i])
	}
	asked := *d
	asked.SSN = called.SSN // the address's own, where the rule gives none
	if target.Available = new(t.reaches(&asked)); anyUserPart && keyed {
		*target.Available = slices.ContainsFunc(target.Via, func(w manage.Way) bool { return w.State == manage.Active })
	}
	return target
}

// keysAt returns the ASes whose keys take what is for a point code, and reports whether no route is used for it.
func (t *trial) keysAt(pc mtp3.PointCode, ssn sccp.SSN, anyUserPart bool) (ways []manage.Way, keyed bool) {
	var exact, others, m3ua []manage.Way
	keyed = pc == t.network.PointCode || slices.Contains(t.network.Aliases, pc)
	runsSCCP := false
	for as := range t.servers {
		way := manage.Way{Kind: "as", Name: as.Name}
		if k := as.Routing.Key; k != nil && k.DPC == pc {
			if keyed = true; anyUserPart || len(k.CIC) == 0 && (len(k.SI) == 0 || slices.Contains(k.SI, mtp3.SCCP)) {
				m3ua = append(m3ua, way)
			}
		} else if k := as.Routing.Subsystem; k != nil && k.PointCode == pc {
			switch keyed, runsSCCP = true, true; {
			case !k.BySSN:
			case anyUserPart || k.SSN == ssn:
				exact = append(exact, way)
			case k.SSN == 0:
				others = append(others, way)
			}
		}
	}
	if len(exact) == 0 {
		exact = others
	}
	if runsSCCP && !anyUserPart {
		m3ua = nil
	}
	return append(append([]manage.Way{}, exact...), m3ua...), keyed
}

// routesTo has the most specific first, and then the lowest priority.
func (t *trial) routesTo(pc mtp3.PointCode) []manage.Way {
	var routes []config.Route
	for _, s := range t.cfg.LinkSets {
		if s.Network == t.network.Name && s.Adjacent == pc {
			routes = append(routes, config.Route{To: mtp3.Range{PointCode: pc}, LinkSet: s.Name})
		}
	}
	for _, r := range t.cfg.Routes {
		if r.Network == t.network.Name && !r.Blocked && r.To.Contains(pc) {
			routes = append(routes, r)
		}
	}
	slices.SortStableFunc(routes, func(a, b config.Route) int {
		return cmp.Or(cmp.Compare(a.To.Mask, b.To.Mask), cmp.Compare(a.Priority, b.Priority))
	})
	ways := []manage.Way{}
	for _, r := range routes {
		way := manage.Way{Kind: "as", Name: cmp.Or(r.AS, r.LinkSet, r.Gateway), Route: t.network.Variant.Format(r.To.PointCode), Priority: r.Priority}
		if r.LinkSet != "" {
			way.Kind = "linkset"
		} else if r.Gateway != "" {
			way.Kind = "gateway"
		}
		if r.To.Mask != 0 {
			way.Route += fmt.Sprint("/", r.To.Mask)
		}
		ways = append(ways, way)
	}
	return ways
}

func (t *trial) state(w *manage.Way) manage.State {
	for _, as := range t.status.ASes {
		if w.Kind == "as" && as.Name == w.Name {
			return as.State
		}
	}
	for _, s := range t.status.LinkSets {
		if w.Kind == "linkset" && s.Name == w.Name {
			return s.State
		}
	}
	for _, g := range t.status.Gateways {
		if w.Kind == "gateway" && g.Name == w.Name {
			return g.State
		}
	}
	return ""
}
