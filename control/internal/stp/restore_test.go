package stp

import (
	"slices"
	"strings"
	"testing"

	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/xua"
)

func TestNobodyHearsOfAReplacement(t *testing.T) {
	r := newRig(t, withSUA+pair("")).settled()
	c, w := r.up(2), r.user(0, "01100008 1f180001")
	c.say(xua.Kind(m3ua.RegistrationRequest), "02070014 020a0008 00000001 020b0008 0000001e").say(xua.ASPActive, "")
	all := []*conn{c, w, r.active(0), r.up(1), r.active(3), r.user(1, "01100008 1f180002")}
	for _, each := range all {
		each.drain(func(sent) {})
	}
	r.toLine()
	r.replace()
	r.lineHears()
	for _, each := range all {
		each.hears()
	}
	r.fromLine(isup(1, 30, 0, 7))
	for sls := range uint8(16) {
		r.fromLine(r.msuOf(sls, unitdata(titled("9991"), at(1, 8), "6406 4904 01000000")))
	}
	if registered, labelled := c.numbers(), w.traffic(); len(registered) != 1 || len(labelled) != 16 {
		t.Errorf("the ASP that registered got %v, and the one with the label %d of 16", registered, len(labelled))
	}
}

func TestWhatAChangeOfConfigurationTellsEachSide(t *testing.T) {
	const (
		na       = " 200=00000007"
		inactive = "0404 6=00000001"
		tfp      = "80 01800000 14 0a00"
	)
	for name, c := range map[string]struct {
		old, new string
		a, d     []string // what those ASPs hear
		line     []string
		closed   bool
	}{
		"the AS is blocked":            {"key = {dpc = 10}", "key = {dpc = 10}, blocked = true", []string{inactive, "0001 d=00010004 6=00000001"}, nil, nil, false},
		"the AS gets another context":  {"routing_context = 1", "routing_context = 2", []string{inactive, "0001 d=00010004 6=00000002"}, nil, nil, false},
		"the ASP is taken out of it":   {`["a", "b"]`, `["b"]`, []string{inactive}, nil, nil, false},
		"the ASP is blocked":           {"id = 0}", "id = 0, blocked = true}", nil, nil, nil, true},
		"the ASP gets another address": {`["192.0.2.2"], id = 0`, `["192.0.2.3"], id = 0`, nil, nil, nil, true},
		"the AS is removed":            {"as.x =", "#", []string{inactive}, []string{"0201" + na + " 12=0000000a"}, []string{tfp}, false},
		"a route is added": {"as.y =", `route = [{dpc = 50, linkset = "pstn"}]` + "\nas.y =",
			[]string{"0202" + na + " 6=00000001 12=00000032"}, []string{"0202" + na + " 12=00000032"}, nil, false},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, pair("")).settled()
			a, d := r.active(0), r.active(3)
			a.drain(func(sent) {})
			r.toLine()
			r.change(strings.Replace(common+pair(""), c.old, c.new, 1))
			a.hears(c.a...)
			d.hears(c.d...)
			if r.lineHears(c.line...); a.closed != c.closed || d.closed {
				t.Errorf("closed: %v and %v", a.closed, d.closed)
			}
		})
	}
}

func TestWhatWaitedForAnASOutlivesAChangeOfItsContext(t *testing.T) {
	r := newRig(t, pair("")).settled()
	r.active(0).crash()
	r.fromLine(isup(1, 10, 0, 7))
	r.wait(0)
	r.change(common + strings.Replace(pair(""), "routing_context = 1", "routing_context = 2", 1))
	if got := r.up(1).say(xua.ASPActive, "").numbers(); !slices.Equal(got, []uint32{7}) {
		t.Errorf("the ASP got %v", got)
	}
}
