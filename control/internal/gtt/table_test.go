package gtt

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func digits(text string) sccp.Digits {
	d, err := sccp.ParseDigits(text)
	if err != nil {
		panic(err)
	}
	return d
}

func title(text string) *sccp.Title {
	return &sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International, Digits: digits(text)}
}

func read(text string) (*Table, error) {
	var b Builder
	err := b.ReadCSV(strings.NewReader(text), &Sheet{File: "t.csv", PointCode: 2, Servers: []string{"hlr", "zürich"}})
	return b.Table(), err
}

// table reads rows that are parted by "/".
func table(t *testing.T, rows string) *Table {
	t.Helper()
	table, err := read(strings.ReplaceAll(rows, "/", "\n"))
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func match(t *testing.T, rows, called string) Match {
	t.Helper()
	m, outcome := table(t, rows).Find(title(called), nil)
	if outcome != Found {
		t.Fatalf("%s gave the outcome %d", called, outcome)
	}
	return m
}

func all(*Destination) bool { return true }

func TestTheLongestPrefixWins(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// Prefixes of a few stems share much, and zeros look like the padding of a key.
		stems := rapid.SliceOfN(rapid.StringMatching(`[01f]{30}`), 1, 200).Draw(t, "stems")
		cut := func(most int) string {
			return rapid.SampledFrom(stems).Draw(t, "stem")[:rapid.IntRange(0, most).Draw(t, "length")]
		}
		var b Builder
		lines := map[string]int{}
		for line := range rapid.SampledFrom([]int{1, 30, 300, 3000}).Draw(t, "rules") {
			prefix := cut(MaxPrefix)
			_, taken := lines[prefix]
			if err := b.Add(Origin{Line: line}, &Rule{Prefix: digits(prefix)}, Destination{}); (err != nil) != taken {
				t.Fatalf("adding %q gave %v", prefix, err)
			} else if err == nil {
				lines[prefix] = line
			}
		}
		table := b.Table()
		for range 30 {
			called, want := cut(30), ""
			for n := range len(called) + 1 {
				if line, ok := lines[called[:n]]; ok {
					want = fmt.Sprintf(":%d %d", line, n)
				}
			}
			got := ""
			if m, outcome := table.Find(title(called), nil); outcome == Found {
				got = fmt.Sprint(m.Where(), " ", m.PrefixLen())
			}
			if got != want {
				t.Fatalf("%q met %q; want %q", called, got, want)
			}
		}
	})
}

func TestSelectors(t *testing.T) {
	rules := table(t, "tt,np,nai,prefix,dpc/,e164,,1234,1/0,e164,international,1,2/0,,,12,3/,,national,1,4/0,,,5,5/,e164,,6,6")
	for _, c := range []struct {
		tt     sccp.TranslationType
		np     sccp.Plan
		nai    sccp.Nature
		digits string
		want   mtp3.PointCode
		why    Outcome
	}{
		{0, sccp.E164, sccp.International, "12345", 2, Found}, // the selector counts before the length
		{0, sccp.E164, sccp.International, "5", 5, Found},
		{0, sccp.E164, sccp.International, "6", 6, Found},
		{0, sccp.E164, sccp.National, "12345", 3, Found},
		{1, sccp.E164, sccp.National, "12345", 1, Found},
		{1, sccp.E212, sccp.National, "12345", 4, Found},
		{1, sccp.E212, sccp.National, "7", 0, NoAddress},
		{1, sccp.E212, sccp.Subscriber, "12345", 0, NoNature},
	} {
		m, outcome := rules.Find(&sccp.Title{Form: sccp.Full, Type: c.tt, Plan: c.np, Nature: c.nai, Digits: digits(c.digits)}, nil)
		if outcome != c.why || outcome == Found && m.Destinations()[0].PointCode != c.want {
			t.Errorf("%+v gave %d", c, outcome)
		}
	}
	_, noTable := (*Table)(nil).Find(title("1"), nil)
	_, noTitle := table(t, "prefix,dpc/*,1").Find(&sccp.Title{}, nil)
	same(t, []Outcome{noTable, noTitle}, []Outcome{NoNature, NoNature})
}

func TestScreening(t *testing.T) {
	rules := table(t, "prefix,dpc,allow_calling,deny_calling/1,1,44 44791,4479/2,1,,33")
	for called, want := range map[string]map[string]Outcome{
		"1": {"4477": Found, "44790": Screened, "447912": Found, "33": Screened, "": Screened},
		"2": {"44": Found, "331": Screened, "": Found},
	} {
		for from, outcome := range want {
			calling := title(from)
			if from == "" {
				calling = nil
			}
			if _, got := rules.Find(title(called), calling); got != outcome {
				t.Errorf("%s from %q gave %d; want %d", called, from, got, outcome)
			}
		}
	}
}

func TestApply(t *testing.T) {
	form := func(f sccp.TitleForm) sccp.Address {
		return sccp.Address{Title: sccp.Title{Form: f, Digits: digits("123")}}
	}
	for _, c := range []struct {
		rows   string
		called sccp.Address
		want   string
	}{
		{"dpc/1,9", sccp.Address{HasPointCode: true, HasSSN: true, SSN: 8, Title: *title("123")}, "gt 123 tt 0 np e164 nai international, pc 9, ssn 8, route on gt"},
		{"as/1,hlr", sccp.Address{HasPointCode: true, PointCode: 3, Title: form(sccp.TypeOnly).Title}, "gt 123 tt 0, pc 3, route on ssn"},
		{"ssn,strip,add/1,6,1,00", form(sccp.TypeOnly), "gt 0023 tt 0, ssn 6, route on ssn"},
		{"dpc,strip,add/1,9,5,7", form(sccp.TypeOnly), "gt 7 tt 0, route on gt"},
		{"dpc,add,max_digits/1,9,44,4", form(sccp.TypeOnly), "gt 4412 tt 0, route on gt"},
		{"dpc,set_np/1,9,e214", form(sccp.TypeOnly), "gt 123 tt 0 np e214, route on gt"},
		{"dpc,set_tt/1,9,7", form(sccp.NatureOnly), "gt 123 tt 7 np unknown nai unknown, route on gt"},
		{"dpc,set_nai/1,9,3", form(sccp.NatureOnly), "gt 123 nai national, route on gt"},
		{"dpc,set_nai/1,9,3", form(sccp.WithPlan), "gt 123 tt 0 np unknown nai national, route on gt"},
		{"ssn,add/1,6," + strings.Repeat("1", 62), form(sccp.TypeOnly), ""},
	} {
		m, before := match(t, "prefix,"+c.rows, "123"), c.called
		ok := m.Apply(m.Choose(0, all), &c.called)
		if ok != (c.want != "") || ok && c.called.String() != c.want || !ok && c.called != before {
			t.Errorf("%s gave %v, %v; want %q", c.rows, ok, c.called, c.want)
		}
	}
}

func TestSixteenFlowsAreSharedByWeight(t *testing.T) {
	m := match(t, "prefix,dpc,weight/1,1,3/1,2,1", "1")
	for sender := range uint32(1000) {
		light := 0
		for sls := range uint32(16) {
			light += int(m.Choose(sender<<8|sls, all).PointCode) - 1
		}
		if light < 3 || light > 5 {
			t.Fatalf("a quarter of the 16 flows of sender %d is %d", sender, light)
		}
	}
}

func TestOnlyTheFlowsOfAFailedDestinationMove(t *testing.T) {
	m := match(t, "prefix,dpc,priority,weight/1,5,1,/1,1,,4/1,2,,3/1,3,,1/1,4,,2", "1")
	without := func(flow uint32, failed ...mtp3.PointCode) mtp3.PointCode {
		if d := m.Choose(flow, func(d *Destination) bool { return !slices.Contains(failed, d.PointCode) }); d != nil {
			return d.PointCode
		}
		return 0
	}
	counts := map[mtp3.PointCode]int{}
	for flow := range uint32(6000) {
		first, second, third := without(flow), without(flow, 1), without(flow, 1, 2)
		if first != 1 && second != first || second != 2 && third != second || without(flow, 1, 2, 3, 4) != 5 || without(flow, 1, 2, 3, 4, 5) != 0 {
			t.Fatalf("flow %d went to %d, %d and %d", flow, first, second, third)
		}
		counts[second]++
	}
	for pc, want := range map[mtp3.PointCode]int{1: 0, 2: 3000, 3: 1000, 4: 2000, 5: 0} {
		if got := counts[pc]; got < want*95/100 || got > want*105/100 {
			t.Errorf("%d has %d flows; want about %d", pc, got, want)
		}
	}
}

func TestTranslationAllocatesNothing(t *testing.T) {
	rules, calling := table(t, "prefix,dpc,add,allow_calling/1,1,44,33/1,2,44,33/1,3,44,33"), title("331")
	called, flow := sccp.Address{Title: *title("123")}, uint32(0)
	same(t, testing.AllocsPerRun(100, func() {
		a := called
		m, _ := rules.Find(&a.Title, calling)
		flow++
		m.Apply(m.Choose(flow, func(d *Destination) bool { return d.PointCode != 1 }), &a)
	}), 0)
}
