// Package trace shows and saves what passes through a running gateway.
package trace

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// Filter chooses messages by their routing label. One that has no lists takes everything.
type Filter struct {
	// pointCodes has, for each variant, those that can be read in its notation.
	pointCodes map[mtp3.Variant][]mtp3.PointCode
	services   []mtp3.ServiceIndicator
	q931       bool
}

var (
	variants = map[string]mtp3.Variant{"itu": mtp3.ITU, "ansi": mtp3.ANSI, "china": mtp3.China, "japan": mtp3.Japan}
	services = map[string]mtp3.ServiceIndicator{"snm": mtp3.Management, "test": mtp3.Test, "sccp": mtp3.SCCP, "tup": mtp3.TUP, "isup": mtp3.ISUP, "bicc": mtp3.BICC}
)

// NewFilter takes what has one of some point codes at either end, and is of one of some services.
func NewFilter(pointCodes, wanted []string) (*Filter, error) {
	f := &Filter{pointCodes: map[mtp3.Variant][]mtp3.PointCode{}}
	for _, text := range pointCodes {
		read := false
		for _, v := range variants {
			if pc, err := v.ParsePointCode(text); err == nil {
				f.pointCodes[v], read = append(f.pointCodes[v], pc), true
			}
		}
		if !read {
			return nil, fmt.Errorf("--pc %q is not a point code; write a number, or such as 2-100-3", text)
		}
	}
	for _, text := range wanted {
		name := strings.ToLower(text)
		n, err := strconv.ParseUint(name, 10, 4)
		switch si, known := services[name]; {
		case name == "q931" || name == "q.931":
			f.q931 = true
		case si == mtp3.Test:
			f.services = append(f.services, mtp3.Test, mtp3.SpecialTest)
		case known:
			f.services = append(f.services, si)
		case err == nil:
			f.services = append(f.services, mtp3.ServiceIndicator(n))
		default:
			return nil, fmt.Errorf("--service %q is not one of snm, test, sccp, tup, isup, bicc, q931, or a number from 0 to 15", text)
		}
	}
	return f, nil
}

// Takes reports whether a message is chosen. SUA's traffic counts as SCCP.
func (f *Filter) Takes(s *describe.Summary) bool {
	own := f.pointCodes[s.Variant]
	if len(f.pointCodes) > 0 && (!s.HasLabel || !slices.Contains(own, s.OPC) && !slices.Contains(own, s.DPC)) {
		return false
	}
	if s.Protocol == describe.SUA && (s.Class == xua.ClassCL || s.Class == xua.ClassCO) && slices.Contains(f.services, mtp3.SCCP) {
		return true
	}
	return len(f.services) == 0 && !f.q931 || s.HasLabel && slices.Contains(f.services, s.SI) || f.q931 && s.Part == "Q.931"
}

var protocols = map[string]describe.Protocol{"mtp2": describe.MTP2, "lapd": describe.LAPD, "iua": describe.IUA, "m2ua": describe.M2UA,
	"m2pa": describe.M2PA, "m3ua": describe.M3UA, "sua": describe.SUA}

// Summarise reads a record that has a source.
func Summarise(t *manage.Traced) describe.Summary {
	p := protocols[t.Source.Protocol]
	if t.Source.Extended {
		p = describe.MTP2Extended
	}
	return describe.Read(p, variants[t.Source.Variant], t.Data)
}
