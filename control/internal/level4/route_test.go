package level4

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

func TestTranslatedAndAnswered(t *testing.T) {
	r := newRig(t)
	// A UDT of class 1 for the title 999015, from SSN 8.
	r.raw(msc, 5, []byte{0x09, 0x81, 3, 11, 13, 8, 0x12, 0, 0, 0x12, 4, 0x99, 0x09, 0x51, 2, 0x42, 8, 2, 0xca, 0xfe})
	got := r.expect("UDT>hlr")[0]
	want := at(home, hlrSSN)
	want.Title = title("999015").Title
	equal(t, "called", got.Called, want)
	equal(t, "calling", got.Calling, at(msc, mscSSN))
	equal(t, "sequence", got.Sequence, 5)

	answer := fromUser(udt(got.Calling, 1))
	back := r.give("hlr", answer).expect("UDT>1")[0]
	equal(t, "answer", back.msu, mtp3.MSU{OPC: home, DPC: msc, SI: mtp3.SCCP, NI: mtp3.National, SLS: 9,
		Data: []byte{0x09, 0x80, 3, 7, 11, 4, 0x43, 1, 0, 8, 4, 0x43, 2, 0, 6, 1, 0}})
	s := r.Status()
	equal(t, "translated, relayed, delivered", []uint64{s.Translated, s.Relayed, s.Delivered}, []uint64{1, 1, 1})
}

func TestRelayInEachVariant(t *testing.T) {
	for _, v := range []mtp3.Variant{mtp3.ITU, mtp3.ANSI, mtp3.China, mtp3.Japan} {
		r := newRig(t, func(c *Config) { c.Variant = v })
		for _, form := range []sccp.TitleForm{sccp.NatureOnly, sccp.TypeOnly, sccp.WithPlan, sccp.Full} {
			if v == mtp3.ANSI && form != sccp.TypeOnly && form != sccp.WithPlan {
				continue
			}
			m := as(sccp.XUDT, 7, udt(sccp.Address{Title: sccp.Title{Form: form, Digits: digits("3012")}}, 9))
			m.HasImportance, m.Importance, m.Other = true, 5, []byte{0xf0, 1, 7}
			got := r.give("1", m).expect("XUDT>3")[0]
			m.Hops, m.Calling = 6, at(msc, mscSSN)
			equal(t, fmt.Sprint(v, form), got.Message, m)
			equal(t, "OPC and SLS", []int{int(got.msu.OPC), int(got.msu.SLS)}, []int{int(home), 5})
		}
	}
}

func TestReturnCauses(t *testing.T) {
	for _, tc := range []struct {
		counter string
		before  func(*rig)
		m       sccp.Message
		sent    []string
		cause   sccp.Cause
	}{
		{"no_translation_for_nature", func(r *rig) { r.SetTitles(nil) }, udt(title("3"), 9), []string{"UDTS>1"}, sccp.ReturnNoNature},
		{"no_translation_for_address", nil, as(sccp.XUDT, 3, udt(title("8"), 9)), []string{"XUDTS>1"}, sccp.ReturnNoAddress},
		{"unequipped", nil, udt(ssn(99), 9), []string{"UDTS>1"}, sccp.ReturnUnequipped},
		{"subsystem_failure", func(r *rig) { r.users["hlr"].SetAvailable(0, false) }, udt(title("99901"), 9), []string{"UDTS>1"}, sccp.ReturnSubsystemFailure},
		{"mtp_failure", func(r *rig) { r.down[east] = true }, udt(title("30"), 9), []string{"UDTS>1"}, sccp.ReturnMTPFailure},
		{"sccp_failure", func(r *rig) { r.upu(east) }, udt(title("30"), 9), []string{"UDTS>1"}, sccp.ReturnSCCPFailure},
		{"hop_counter", nil, as(sccp.XUDT, 1, udt(title("30"), 9)), []string{"XUDTS>1"}, sccp.ReturnHopCounter},
		{"hop_counter", nil, as(sccp.LUDT, 0, udt(title("30"), 9)), []string{"XUDTS>1"}, sccp.ReturnHopCounter},
		{"hop_counter", nil, udt(title("71"), 9), []string{"UDTS>1"}, sccp.ReturnHopCounter},
		{"cannot_segment", nil, as(sccp.LUDT, 9, udt(title("6"), 900)), []string{"XUDTS>1"}, sccp.ReturnNoSegmentation},
		{"too_long", nil, as(sccp.LUDT, 9, udt(title("30"), 3952)), []string{"XUDTS>1"}, sccp.ReturnSegmentationFailure},
	} {
		t.Run(tc.counter, func(t *testing.T) {
			r := newRig(t)
			if tc.before != nil {
				tc.before(r)
			}
			got := r.give("1", tc.m).expect(tc.sent...)[0]
			equal(t, "cause", got.Cause, tc.cause)
			equal(t, "addresses", []sccp.Address{got.Called, got.Calling}, []sccp.Address{at(msc, mscSSN), tc.m.Called})
			equal(t, "data", got.Data, tc.m.Data[:max(9, len(got.Data))])
			tc.m.ReturnOnError = false
			r.give("1", tc.m).expect()
			r.counted(tc.counter, 2)
			equal(t, "returned", r.Status().Returned, 1)
		})
	}
}

func TestWayBack(t *testing.T) {
	r := newRig(t)
	m := udt(title("8"), 9)
	m.Calling = title("15")
	r.give("3", m).expect("UDTS>1") // by its title
	m.Called = title("72")
	r.give("3", m).expect("UDTS>1")
	r.counted("screened", 1)
	m.Called, m.Calling = title("8"), title("88")
	equal(t, "called", r.give("3", m).expect("UDTS>3")[0].Called, title("88")) // by the label, for want of a rule
	r.give("3", as(sccp.UDTS, 0, m)).expect()                                  // a returned message is never returned
	equal(t, "member", r.give("hlr", m).expect("UDTS>hlr")[0].Member, 4)

	service := as(sccp.XUDTS, 4, udt(title("99901"), 9))
	service.Cause = sccp.ReturnMTPFailure
	equal(t, "cause", r.give("3", service).expect("UDTS>hlr")[0].Cause, sccp.ReturnMTPFailure)
}

func TestTranslatedTwice(t *testing.T) {
	got := newRig(t).give("1", as(sccp.XUDT, 5, udt(title("7042"), 9))).expect("UDT>hlr")[0]
	equal(t, "digits", got.Called.Title.Digits.String(), "9990142")
	equal(t, "hops", got.Hops, 4)
}

// spread sends messages for a title, and counts them by where they go.
func (r *rig) spread(text string, class sccp.Class, n int) map[string]int {
	m, to := udt(title(text), 1), map[string]int{}
	m.Class = class
	for range n {
		for _, s := range r.give("1", m).take() {
			to[s.to()]++
		}
	}
	return to
}

func TestColdStartWithOneDestinationThatNeverComesUp(t *testing.T) {
	r := newRig(t)
	r.start("hlr", "vlr")
	r.give("1", udt(title("99902"), 1)).expect("UDTS>1")
	r.users["vlr"].SetAvailable(r.time, true)
	equal(t, "users", r.spread("99902", 0, 100), map[string]int{"vlr": 100})
	r.down[east] = true
	equal(t, "point codes", r.spread("34", 0, 100), map[string]int{"4": 100})
}

func TestSharingAndBackup(t *testing.T) {
	r := newRig(t)
	if to := r.spread("34", 0, 2000); to["3"] < 1400 || to["3"] > 1600 {
		t.Errorf("weights of 3 and 1 gave %v", to)
	}
	equal(t, "destinations of one sequence", len(r.spread("34", 1, 100)), 1)
	equal(t, "primary", r.spread("43", 0, 9), map[string]int{"4": 9})
	r.notice4(sccp.SSP, hlrSSN, 0)
	equal(t, "backup", r.spread("43", 0, 9), map[string]int{"3": 9})
	r.notice4(sccp.SSA, hlrSSN, 0)
	equal(t, "primary again", r.spread("43", 0, 9), map[string]int{"4": 9})
}

func TestLaterChangesNothing(t *testing.T) {
	r := newRig(t)
	before := r.Status()
	r.budget = 0
	for _, m := range []sccp.Message{udt(title("30"), 9), udt(title("99901"), 9), udt(title("8"), 9), as(sccp.LUDT, 9, udt(title("30"), 900)),
		cr(title("99901"), 2), cr(title("30"), 2), cr(title("8"), 2), {Type: sccp.RLSD, Cause: sccp.ReleaseEndUser}} {
		if r.try("1", m) || r.try("vlr", fromUser(m)) {
			t.Errorf("%v for %v was taken", m.Type, m.Called)
		}
	}
	equal(t, "status", r.Status(), before)
	r.empty()
}

func TestUsersAddresses(t *testing.T) {
	r := newRig(t)
	ip := netip.MustParseAddr("192.0.2.1")
	r.add("smsc", Key{PointCode: 20, BySSN: true, Titles: []Span{{digits("3470"), digits("3479")}}, Host: "smsc.example", IP: ip}).SetAvailable(0, true)
	far := title("99901")
	far.HasPointCode, far.PointCode = true, east
	for _, tc := range []struct {
		called sccp.Address
		want   string
	}{
		{ssn(vlrSSN), "UDT>vlr"}, {at(20, 77), "UDT>smsc"}, {title("34751"), "UDT>smsc"}, {far, "UDT>3"},
		{sccp.Address{Routing: sccp.OnHost, Host: "SMSC.example."}, "UDT>smsc"}, {sccp.Address{Routing: sccp.OnIP, IP: ip}, "UDT>smsc"},
		{sccp.Address{Routing: sccp.OnHost, Host: "other.example"}, "UDTS>hlr"}, {at(east, sccp.Management), "UDTS>hlr"},
	} {
		r.give("hlr", fromUser(udt(tc.called, 9))).expect(tc.want)
	}
	for _, outside := range []string{"347", "3469", "3480"} {
		if r.spread(outside, 0, 1)["smsc"] != 0 {
			t.Errorf("%s is not in the span", outside)
		}
	}
	// Its own point code needs no rule, and a host name does not go into SCCP.
	r.Receive(0, &mtp3.MSU{OPC: msc, DPC: 20, Data: r.wire(udt(title("30"), 9))})
	r.expect("UDT>smsc")
	m := udt(at(msc, mscSSN), 9)
	m.Calling = sccp.Address{Routing: sccp.OnHost, Host: "smsc.example", HasSSN: true, SSN: 8}
	got := r.give("smsc", m).expect("UDT>1")[0]
	equal(t, "calling", got.Calling, at(20, 8))
	equal(t, "OPC", got.msu.OPC, 20)

	for _, m.Calling = range []sccp.Address{ssn(vlrSSN), at(east, hlrSSN)} {
		if err := r.users["hlr"].Send(0, &m, Envelope{}); !errors.Is(err, ErrForeign) {
			t.Errorf("calling as %v: %v", m.Calling, err)
		}
	}
	r.expect()
}

func TestAlias(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Aliases = []mtp3.PointCode{30} })
	r.Receive(0, &mtp3.MSU{OPC: msc, DPC: 30, Data: r.wire(udt(ssn(hlrSSN), 9))})
	r.expect("UDT>hlr")
}

func TestKeys(t *testing.T) {
	spans := func(texts ...string) (k Key) {
		for i := 0; i < len(texts); i += 2 {
			k.Titles = append(k.Titles, Span{digits(texts[i]), digits(texts[i+1])})
		}
		return k
	}
	for i, tc := range []struct {
		a, b    Key
		overlap bool
	}{
		{Key{BySSN: true, SSN: 6}, Key{BySSN: true, SSN: 6}, true},
		{Key{BySSN: true, SSN: 6}, Key{BySSN: true}, false},
		{Key{BySSN: true, SSN: 6}, Key{BySSN: true, SSN: 6, PointCode: 9}, false},
		{Key{}, Key{}, false},
		{Key{Host: "a.example"}, Key{Host: "A.example"}, true},
		{Key{IP: netip.MustParseAddr("192.0.2.1")}, Key{IP: netip.MustParseAddr("::ffff:192.0.2.1")}, true},
		{spans("447", "447"), spans("4479", "4481"), true},
		{spans("447", "447"), spans("4480", "4481", "446", "446"), false},
		{spans("44", "44", "441", "441"), spans("449", "449"), true},
	} {
		equal(t, fmt.Sprint("overlap ", i), []bool{tc.a.Overlaps(&tc.b), tc.b.Overlaps(&tc.a)}, []bool{tc.overlap, tc.overlap})
		n := New(Config{})
		a, _ := n.AddUser("a", tc.a, nil)
		_, err := n.AddUser("b", tc.b, nil)
		equal(t, fmt.Sprint("refused ", i), errors.Is(err, ErrOverlap), tc.overlap)
		if tc.overlap {
			equal(t, "found", n.Lookup(tc.a) == a, true)
			a.Remove(0)
			if _, err := n.AddUser("b", tc.b, nil); err != nil || len(tc.a.Titles) > 0 && n.Lookup(tc.a) != nil {
				t.Errorf("case %d: the key stays after Remove: %v", i, err)
			}
		}
	}
}

func TestThousandsOfUsers(t *testing.T) {
	r := newRig(t)
	const users = 5000
	prefix := func(i int) string { return fmt.Sprintf("8%05d", i*7919%users) }
	for i := range users {
		r.add(prefix(i), Key{PointCode: home, Titles: []Span{{digits(prefix(i)), digits(prefix(i))}}}).SetAvailable(0, true)
	}
	for i := range users {
		r.give("1", udt(title(prefix(i)+"123"), 1)).expect("UDT>" + prefix(i))
	}
}

func TestSharedPointCode(t *testing.T) {
	r := newRig(t)
	r.shared = true
	r.start()
	for _, b := range [][]byte{{0xee}, r.wire(udt(ssn(hlrSSN), 9)), r.wire(udt(title("8"), 9)), r.wire(cr(ssn(hlrSSN), 2)), r.wire(piece(ssn(hlrSSN), 1, true, 1)),
		r.wire(sccp.Message{Type: sccp.RLSD}), r.wire(r.management(sccp.SST, home, sccp.Management, 0))} {
		equal(t, fmt.Sprintf("verdict on % x", b), r.raw(msc, 0, b), level3.NotMine)
	}
	r.expect()
	equal(t, "status", r.Status(), New(Config{}).Status())
	equal(t, "OPC", r.give("1", udt(title("99901"), 9)).expect("UDT>2")[0].msu.OPC, msc)
}

func TestSyntaxErrors(t *testing.T) {
	r := newRig(t)
	for _, b := range [][]byte{{}, {0x09, 0x80, 3}, {0x09, 0x80, 3, 5, 200, 2, 0x42, 6, 2, 0x42, 8, 1, 0}, {0x09, 0x80, 3, 5, 7, 2, 0x42, 6, 2, 0x42, 8, 9, 0},
		{0x09, 0x83, 3, 5, 7, 2, 0x42, 6, 2, 0x42, 8, 1, 0}, {0x77, 0}} {
		equal(t, "verdict", r.raw(msc, 0, b), level3.Taken)
	}
	r.expect()
	r.counted("malformed", 5)
	r.counted("unknown_type", 1)
	// The called address says that it has a point code, and ends.
	r.raw(msc, 0, []byte{0x09, 0x80, 3, 4, 6, 1, 0x43, 2, 0x42, 8, 1, 0})
	r.raw(msc, 0, []byte{0x01, 7, 0, 0, 2, 2, 0, 1, 0x43})
	got := r.expect("UDTS>1", "CREF>1")
	equal(t, "causes", []sccp.Cause{got[0].Cause, got[1].Cause}, []sccp.Cause{sccp.ReturnNoNature, sccp.RefusalUnknownAddress})
	equal(t, "reference", got[1].Destination, 7)
	r.counted("bad_address", 2)
}
