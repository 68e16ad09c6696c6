package rkey

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/mtp3"
)

var isup = []mtp3.ServiceIndicator{mtp3.ISUP}

func TestMatches(t *testing.T) {
	k := Key{DPC: 1, OPC: []mtp3.Range{{PointCode: 8, Mask: 2}, {PointCode: 20}}, SI: isup, CIC: []Circuits{{1, 31}, {33, 33}}}
	for _, c := range []struct {
		dpc, opc mtp3.PointCode
		si       mtp3.ServiceIndicator
		data     []byte
		want     bool
	}{
		{1, 8, mtp3.ISUP, []byte{1, 0}, true}, {1, 11, mtp3.ISUP, []byte{31, 0}, true}, {1, 20, mtp3.ISUP, []byte{33, 0}, true},
		{2, 8, mtp3.ISUP, []byte{1, 0}, false}, {1, 12, mtp3.ISUP, []byte{1, 0}, false}, {1, 8, mtp3.BICC, []byte{1, 0, 0, 0}, false},
		{1, 8, mtp3.ISUP, []byte{32, 0}, false}, {1, 8, mtp3.ISUP, []byte{0, 0}, false}, {1, 8, mtp3.ISUP, []byte{1}, false},
	} {
		m := mtp3.MSU{DPC: c.dpc, OPC: c.opc, SI: c.si, Data: c.data}
		if k.Matches(mtp3.ITU, &m) != c.want || (&Key{DPC: 1}).Matches(mtp3.ITU, &m) != (c.dpc == 1) {
			t.Errorf("%+v", c)
		}
	}
}

func TestConflicts(t *testing.T) {
	from := []mtp3.Range{{PointCode: 8}}
	for name, c := range map[string]struct {
		a, b Key
		want bool
	}{
		"the same":                {Key{DPC: 1, SI: isup}, Key{DPC: 1, SI: isup}, true},
		"other destinations":      {Key{DPC: 1}, Key{DPC: 2}, false},
		"one is more specific":    {Key{DPC: 1}, Key{DPC: 1, SI: isup}, false},
		"each is, in one field":   {Key{DPC: 1, OPC: from}, Key{DPC: 1, SI: isup}, true},
		"circuits that adjoin":    {Key{CIC: []Circuits{{1, 31}}}, Key{CIC: []Circuits{{32, 63}}}, false},
		"circuits that share one": {Key{CIC: []Circuits{{1, 32}}}, Key{CIC: []Circuits{{32, 63}}}, true},
		"circuits within others":  {Key{CIC: []Circuits{{1, 63}}}, Key{CIC: []Circuits{{32, 63}}}, false},
	} {
		if c.a.Conflicts(&c.b) != c.want || c.b.Conflicts(&c.a) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
}

func TestKeysThatDoNotConflictLeaveNoDoubt(t *testing.T) {
	keys := rapid.Custom(func(t *rapid.T) *Key {
		k := &Key{SI: rapid.SliceOfN(rapid.SampledFrom([]mtp3.ServiceIndicator{mtp3.ISUP, mtp3.BICC}), 0, 2).Draw(t, "SI")}
		for _, n := range rapid.SliceOfN(rapid.Uint8Range(0, 11), 0, 2).Draw(t, "OPC") {
			k.OPC = append(k.OPC, mtp3.Range{PointCode: mtp3.PointCode(n & 3), Mask: n >> 2})
		}
		for _, n := range rapid.SliceOfN(rapid.Uint32Range(0, 15), 0, 2).Draw(t, "CIC") {
			k.CIC = append(k.CIC, Circuits{n & 3, n&3 + n>>2})
		}
		return k
	})
	rapid.Check(t, func(t *rapid.T) {
		a, b, shared := keys.Draw(t, "a"), keys.Draw(t, "b"), false
		for i := range 64 {
			m := mtp3.MSU{OPC: mtp3.PointCode(i & 3), SI: []mtp3.ServiceIndicator{mtp3.ISUP, mtp3.BICC}[i>>2&1], Data: []byte{byte(i >> 3), 0, 0, 0}}
			inA, inB := a.Matches(mtp3.ITU, &m), b.Matches(mtp3.ITU, &m)
			if shared = shared || inA && inB; inA && !inB && a.Within(b) || inA != inB && a.Equal(b) {
				t.Fatalf("%+v tells them apart", m)
			}
		}
		if doubt := shared && a.Within(b) == b.Within(a); a.Conflicts(b) != doubt {
			t.Fatalf("Conflicts is %v", !doubt)
		}
	})
}
