package level4

import (
	"slices"
	"testing"
	"time"

	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

func (r *rig) management(kind sccp.NoticeKind, pc mtp3.PointCode, s sccp.SSN, level uint8) sccp.Message {
	return sccp.Message{Type: sccp.UDT, Called: ssn(sccp.Management), Calling: ssn(sccp.Management),
		Data: sccp.Notice{Kind: kind, SSN: s, PointCode: pc, Congestion: level}.Append(r.config.Variant, nil)}
}

// notice4 is news from west of itself.
func (r *rig) notice4(kind sccp.NoticeKind, s sccp.SSN, level uint8) *rig {
	return r.give("4", r.management(kind, west, s, level))
}

func (r *rig) upu(pc mtp3.PointCode) {
	r.Indicate(r.time, level3.Indication{Kind: level3.UserUnavailable, Affected: mtp3.Range{PointCode: pc}, User: mtp3.SCCP})
}

func (r *rig) told(want ...News) {
	r.t.Helper()
	equal(r.t, "news", r.news, want)
	r.news = nil
}

func TestLocalSubsystemComesAndGoes(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Settings.Concerned = []mtp3.PointCode{east} })
	hlr, test := r.users["hlr"], r.management(sccp.SST, home, hlrSSN, 0)
	ssa, ssp := []byte{1, 6, 2, 0, 0}, []byte{2, 6, 2, 0, 0}
	equal(t, "answer to SST", r.give("1", test).expect("UDT>1")[0].Data, ssa)

	hlr.SetAvailable(r.time, false)
	equal(t, "broadcast", r.expect("UDT>3")[0].Data, ssp)
	r.told(News{home, hlrSSN, false, 0})
	equal(t, "prohibited", slices.Collect(r.Prohibited()), []News{r.State(home, hlrSSN)})
	r.give("1", test).expect()
	equal(t, "response", r.give("1", udt(ssn(hlrSSN), 1)).expect("UDTS>1", "UDT>1")[1].Data, ssp)
	equal(t, "SCCP itself", r.give("1", r.management(sccp.SST, home, sccp.Management, 0)).expect("UDT>1")[0].Data, []byte{1, 1, 2, 0, 0})

	hlr.SetAvailable(r.time, true)
	equal(t, "broadcast", r.expect("UDT>3")[0].Data, ssa)
	r.told(News{home, hlrSSN, true, 0})
	r.give("1", r.management(sccp.SSP, home, hlrSSN, 0)).told() // only the node knows its own
	r.counted("unexpected", 1)
}

func TestRemoteSubsystemIsTested(t *testing.T) {
	r := newRig(t)
	r.notice4(sccp.SSP, hlrSSN, 0).notice4(sccp.SSP, hlrSSN, 0).told(News{west, hlrSSN, false, 0})
	equal(t, "cause", r.give("hlr", fromUser(udt(at(west, hlrSSN), 1))).expect("UDTS>hlr")[0].Cause, sccp.ReturnSubsystemFailure)
	r.give("hlr", fromUser(udt(at(west, vlrSSN), 1))).expect("UDT>4")
	r.succeed("hlr", "vlr")
	r.wait(10*time.Second - 1).expect()
	equal(t, "SST", r.wait(10*time.Second+1).expect("UDT>4", "UDT>4")[0].Data, []byte{3, 6, 4, 0, 0})
	r.notice4(sccp.SSA, hlrSSN, 0).told(News{west, hlrSSN, true, 0})
	r.wait(time.Minute).expect()
	r.empty()
}

func TestResumeAllowsSubsystems(t *testing.T) {
	r := newRig(t)
	route := func(s level3.RouteState) {
		r.down[west] = s == level3.Prohibited
		r.Indicate(r.time, level3.Indication{Kind: level3.StateChanged, Affected: mtp3.Range{PointCode: west}, State: s})
	}
	r.notice4(sccp.SSP, hlrSSN, 0)
	route(level3.Restricted)
	route(level3.Prohibited)
	r.wait(time.Minute).expect()
	r.told(News{west, hlrSSN, false, 0})
	equal(t, "behind a pause", r.State(west, vlrSSN).Available, false)
	route(level3.Allowed)
	r.told(News{west, hlrSSN, true, 0})
	r.empty()
}

func TestRemoteSCCPIsUnavailable(t *testing.T) {
	r := newRig(t)
	r.upu(west)
	r.told(News{PointCode: west})
	equal(t, "SST", r.wait(10 * time.Second).expect("UDT>4")[0].Data, []byte{3, 1, 4, 0, 0})
	r.upu(west)
	r.wait(10 * time.Second).expect("UDT>4")
	equal(t, "state", r.State(west, 0).Available, false)
	r.wait(10 * time.Second).told(News{PointCode: west, Available: true})
	r.empty()
}

func TestRemoteCongestionHoldsBackTheLessImportant(t *testing.T) {
	r := newRig(t)
	r.notice4(sccp.SSC, sccp.Management, 5).told(News{west, 0, true, 5})
	m := fromUser(udt(at(west, hlrSSN), 1))
	equal(t, "cause", r.give("hlr", m).expect("UDTS>hlr")[0].Cause, sccp.ReturnNetworkCongestion)
	urgent := m
	urgent.HasImportance, urgent.Importance = true, 5
	r.give("hlr", urgent).expect("XUDT>4")
	r.wait(5*time.Second).give("hlr", m).expect("UDT>4")
	r.give("hlr", fromUser(cr(at(west, hlrSSN), 2))).expect("CREF>hlr")
	r.counted("congestion", 2)
	r.wait(20 * time.Second).empty()
}

func TestLocalCongestionDrawsSSC(t *testing.T) {
	r := newRig(t)
	r.users["hlr"].SetCongestion(r.time, 3)
	r.told(News{home, hlrSSN, true, 3})
	equal(t, "SSC", r.give("1", udt(ssn(hlrSSN), 1)).expect("UDT>hlr", "UDT>1")[1].Data, []byte{6, 6, 2, 0, 0, 3})
	equal(t, "one for eight", r.spread("99901", 0, 16), map[string]int{"hlr": 16, "1": 2})
	r.users["hlr"].SetCongestion(r.time, 0)
	equal(t, "none", r.spread("99901", 0, 16), map[string]int{"hlr": 16})
}

func TestManagementLimit(t *testing.T) {
	r := newRig(t)
	for i := range maxPeerRemotes + 5 {
		r.give("1", r.management(sccp.SSP, mtp3.PointCode(100+i), hlrSSN, 0))
	}
	r.counted("management_limit", 5)
	equal(t, "another's word", r.notice4(sccp.SSP, hlrSSN, 0).State(west, hlrSSN).Available, false)
}
