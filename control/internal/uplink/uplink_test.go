package uplink

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
)

// We are point code 2. 100 is behind the gateway, and has a spare route.
const (
	rc7       = " 00060008 00000007"
	pc100     = " 00120008 00000064"
	toUs      = " 02100012 00000064 00000002 05020003 01000000"
	fromUs    = " 02100012 00000002 00000064 05020003 01000000"
	aspActive = "0401 000b0008 00000002" + rc7
	failure   = "0000 000c0008 000000"
)

// wire makes a message of its class and type and its parameters, in hex.
func wire(text string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return append(binary.BigEndian.AppendUint32([]byte{1, 0, b[0], b[1]}, uint32(len(b)+6)), b[2:]...)
}

type fakeConn struct {
	transport.Conn
	sent            [][]byte
	stream          uint16
	mark, confirmed transport.Mark
	full, forget    bool
	aborted         error
}

func (c *fakeConn) Room() bool                { return !c.full }
func (c *fakeConn) Streams() int              { return 17 }
func (c *fakeConn) Confirmed() transport.Mark { return c.confirmed }
func (c *fakeConn) Abort(cause error)         { c.aborted = cause }

func (c *fakeConn) Send(stream uint16, m []byte) transport.Mark {
	if c.stream = stream; !c.forget {
		c.sent = append(c.sent, slices.Clone(m))
	}
	c.mark++
	return c.mark
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// rig is an uplink in a real node, whose users and other outlet it plays.
type rig struct {
	*Uplink
	t       failer
	now     time.Duration
	wire    *fakeConn
	session transport.Session
	said    bytes.Buffer

	verdict     level3.Verdict
	delivered   int
	indications []level3.Indication
	spare       []uint8 // the SLS of what the spare route took
}

func (r *rig) Deliver(_ time.Duration, m *mtp3.MSU) level3.Verdict {
	if m.DPC != 2 {
		return level3.NotMine
	}
	if r.verdict == level3.Taken {
		r.delivered++
	}
	return r.verdict
}

func (r *rig) Indicate(_ time.Duration, i level3.Indication) {
	r.indications = append(r.indications, i)
}

type spareRoute rig

func (s *spareRoute) Carry(_ time.Duration, m *mtp3.MSU) level3.Verdict {
	s.spare = append(s.spare, m.SLS)
	return level3.Taken
}

func newRig(t failer, edit func(*config.Gateway)) *rig {
	c := config.Gateway{Name: "up", Context: new(uint32(7)), Mode: config.Loadshare, TAck: 2 * time.Second, TAudit: 30 * time.Second}
	if edit != nil {
		edit(&c)
	}
	r := &rig{t: t}
	r.build(c)
	r.node.Start(0)
	return r.after(0).gets("0301")
}

func (r *rig) build(c config.Gateway) {
	r.Uplink = New(c, config.Network{PointCode: 2, Indicator: mtp3.National}, time.Minute, func() time.Duration { return r.now }, zerolog.New(&r.said))
	n := level3.New(level3.Config{Indicator: mtp3.National, PointCode: 2, Transfer: true, Timers: level3.DefaultTimers(), Users: r,
		Outlets: []level3.Carrier{r.Uplink, (*spareRoute)(r)}, Observe: func(level3.Event) {}, Routes: []level3.RouteConfig{
			{To: mtp3.Range{PointCode: 100}, Outlet: true}, {To: mtp3.Range{PointCode: 100}, Outlet: true, Via: 1, Priority: 1}}})
	r.Attach(n, n.Outlet(0), func(_ transport.Peer, up transport.Handler, _ func(error)) error {
		r.wire = &fakeConn{}
		r.session = up(r.wire)
		return nil
	})
}

func activeRig(t failer, edit func(*config.Gateway)) *rig { return newRig(t, edit).activate() }

func (r *rig) activate() *rig { return r.says("0304").gets(aspActive).says("0403" + rc7) }

func (r *rig) after(d time.Duration) *rig {
	end := r.now + d
	for next := min(r.Deadline(), r.node.Deadline()); next <= end; next = min(r.Deadline(), r.node.Deadline()) {
		r.now = max(r.now, next)
		r.node.Tick(r.now)
		r.Turn(r.now)
	}
	r.now = end
	return r
}

func (r *rig) says(text string) *rig {
	r.session.Receive(0, wire(text))
	return r
}

// gets wants just these messages to have been sent, and of an Error its beginning.
func (r *rig) gets(texts ...string) *rig {
	r.t.Helper()
	if !slices.EqualFunc(r.wire.sent, texts, func(got []byte, text string) bool {
		return bytes.Equal(got, wire(text)) || strings.HasPrefix(text, failure) && bytes.HasPrefix(got[8:], wire(text)[8:])
	}) {
		r.t.Fatalf("got %x, want %q", r.wire.sent, texts)
	}
	r.wire.sent = nil
	return r
}

func (r *rig) want(holds bool, what string) {
	if r.t.Helper(); !holds {
		r.t.Fatalf("want %s; the status is %+v, and the log\n%s", what, r.Status(), &r.said)
	}
}

func (r *rig) logged(text string) bool { return strings.Contains(r.said.String(), text) }

func (r *rig) route() level3.RouteState {
	state, _, _ := r.node.State(100)
	return state
}

func (r *rig) offer(sls uint8) level3.Verdict {
	return r.node.Transfer(r.now, &mtp3.MSU{OPC: 2, DPC: 100, SI: mtp3.ISUP, NI: mtp3.National, SLS: sls, Data: []byte{1, 0}}, nil)
}

func TestTrafficBothWays(t *testing.T) {
	r := newRig(t, nil).after(2 * time.Second).gets("0301")
	r.want(r.offer(3) == level3.Inaccessible && r.Status().State == "down", "no route yet")
	r.activate().want(r.offer(3) == level3.Taken && r.wire.stream == 4, "a stream for the SLS")
	r.gets("0101" + rc7 + fromUs).says("0101" + rc7 + toUs).says("0101" + toUs).says("0101 00060008 00000000" + toUs).gets(failure + "19 00060008 00000000")
	r.says("0101 02100010 00004000 00000002 05020003").gets(failure + "11")
	r.want(r.delivered == 2, "DATA with our context or with none")
	r.wire.full = true
	r.want(r.offer(3) == level3.Later, "push-back")
}

func TestWhatMustWaitIsScreenedOnce(t *testing.T) {
	r := activeRig(t, func(c *config.Gateway) { c.Screen = []level3.Rule{{Allow: true, OPC: []mtp3.Range{{PointCode: 100}}}} })
	r.verdict = level3.Later
	r.want(!r.session.Receive(1, wire("0101"+toUs)), "push-back")
	r.verdict = level3.Taken
	r.says("0101" + toUs).says("0101 02100010 00000065 00000002 05020003")
	r.want(r.delivered == 1 && slices.Equal(r.Status().Screen, []uint64{1, 1}), "one admitted and one refused")
}

func TestRegistration(t *testing.T) {
	const request = "0901 02070030 020a0008 00000001 000b0008 00000002 020b0008 00000002 020c0005 05000000 020f000c 0e000000 0001001f"
	const result = "0902 0208001c 020a0008 00000001 02120008 000000"
	r := newRig(t, func(c *config.Gateway) {
		c.Context, c.Key = nil, &rkey.Key{DPC: 2, SI: []mtp3.ServiceIndicator{mtp3.ISUP}, CIC: []rkey.Circuits{{First: 1, Last: 31}}}
	})
	r.says("0304").gets(request).says(result + "05 00060008 00000000").gets()
	r.want(r.logged("Permission Denied"), "the status in the log")
	r.after(2 * time.Second).gets(request).says(result + "00" + rc7).gets(aspActive).says("0403")
	r.says("0305").gets("0301").says("0304").gets(request) // without the context of last time
}

func TestEarlySSNMAndDAUDNeedTheirSettings(t *testing.T) {
	r := newRig(t, nil).says("0304").gets(aspActive).says("0202" + pc100).gets(failure + "06").says("0403").says("0203" + pc100).gets(failure + "06")
	r.want(r.logged("early_ssnm") && r.logged("accept_daud"), "the settings named")

	r = newRig(t, func(c *config.Gateway) { c.EarlySSNM, c.AcceptDAUD = true, true })
	r.says("0304").gets(aspActive).says("0202" + pc100).says("0201" + pc100).says("0403").gets()
	r.want(r.route() == level3.Prohibited, "the last early news to hold")
	r.says("0203 0012000c 00000002 00000009").gets("0202"+rc7+" 00120008 00000002", "0201"+rc7+" 00120008 00000009")
}

func TestRouteStatesAndAudit(t *testing.T) {
	r := activeRig(t, nil)
	r.says("0206"+pc100).want(r.route() == level3.Restricted, "DRST")
	r.says("0201 00120008 ff000000").want(r.route() == level3.Prohibited, "DUNA of the whole network")
	r.after(30*time.Second).gets("0203"+rc7+pc100).says("0202"+rc7+pc100).want(r.route() == level3.Allowed, "DAVA")
	r.after(30*time.Second).gets().says("0204"+pc100+" 02050008 00000002").want(
		slices.Contains(r.indications, level3.Indication{Kind: level3.Congestion, Affected: mtp3.Range{PointCode: 100}, Level: 2, For: 2}), "congestion")
}

func TestThoseWhoSentAreTold(t *testing.T) {
	r := activeRig(t, nil)
	for _, m := range []mtp3.MSU{{OPC: 8, DPC: 100, SI: mtp3.ISUP}, {OPC: 9, DPC: 100, SI: mtp3.SCCP}, {OPC: 10, DPC: 101, SI: mtp3.ISUP}} {
		r.Carry(0, &m)
	}
	isup := func(si mtp3.ServiceIndicator) bool { return si == mtp3.ISUP }
	r.want(slices.Equal(r.concerned(mtp3.Range{PointCode: 100}, isup), []mtp3.PointCode{8}), "the one that sent ISUP there")
	r.want(slices.Equal(r.concerned(mtp3.Range{PointCode: 100}, isup), []mtp3.PointCode{2}), "it told only once")
}

func TestDisplacedUntilNeeded(t *testing.T) {
	r := activeRig(t, nil).says("0001 000d0008 00020002 00060008 00000008")
	r.want(r.route() == level3.Allowed, "another AS's Notify passed over")
	r.says("0001 000d0008 00020002" + rc7).says("0101" + toUs).after(10 * time.Second).gets()
	r.want(r.route() == level3.Prohibited && r.delivered == 0 && r.Status().Lost == 1, "inactive")
	r.says("0001 000d0008 00010004").gets(aspActive).says("0403").says("0404").gets(aspActive)
}

func TestWhatWasNotConfirmed(t *testing.T) {
	failed := func(spare bool) *rig {
		r := activeRig(t, nil).after(5 * time.Second)
		r.node.Outlet(1).SetAvailable(r.now, spare)
		r.offer(1)
		r.wire.confirmed = r.wire.mark
		r.offer(3)
		r.offer(3)
		r.session.Closed(transport.ErrPeerClosed)
		return r
	}
	r := failed(true).after(time.Second)
	r.want(slices.Equal(r.spare, []uint8{3, 3}) && r.Status().Lost == 0, "it rerouted")
	failed(false).after(time.Second).gets("0301").activate().gets("0101"+rc7+fromUs, "0101"+rc7+fromUs)
	r = failed(false).after(hold + retryUnrouted)
	r.want(r.Status().Lost == 2, "it counted")
}

func TestLimits(t *testing.T) {
	r, taken := activeRig(t, nil), 0
	for r.wire.forget = true; r.offer(0) == level3.Taken; taken++ {
		r.want(taken*dataOverhead <= journalLimit, "a bound on what is not confirmed")
	}
	r.wire.confirmed, r.wire.forget = r.wire.mark, false
	r.session.Progress()
	r.want(r.offer(0) == level3.Taken, "room again")
	for range 1000 {
		r.says("0999")
	}
	r.want(len(r.wire.sent) == 1+errorsASecond && strings.Count(r.said.String(), "\n") < 40, "few Errors and log lines")
	r.wire.sent = nil
	r.after(time.Minute).gets("0303").says("0303 00090008 01020304").gets("0306 00090008 01020304").after(2*time.Minute - 1)
	r.want(r.wire.aborted == nil, "patience for 2 T(beat)")
	r.after(1).want(errors.Is(r.wire.aborted, errSilent), "a silent gateway given up")
}

func TestTrafficAllocatesNothing(t *testing.T) {
	r, in := activeRig(t, nil), wire("0101"+rc7+toUs)
	out := &mtp3.MSU{OPC: 2, DPC: 100, SI: mtp3.ISUP, NI: mtp3.National, Data: make([]byte, 30)}
	r.wire.forget = true
	n := testing.AllocsPerRun(1000, func() {
		r.session.Receive(1, in)
		r.node.Transfer(r.now, out, nil)
		r.wire.confirmed = r.wire.mark
		r.session.Progress()
	})
	r.want(n == 0 && r.delivered == 1001 && r.Status().TxMSUs == 1001, "no allocation")
}

// Whatever the gateway does, the route is never open while the ASP is not active, and each MSU is accounted for.
func TestAnyOrderOfEvents(t *testing.T) {
	messages := []string{"0304", "0305", "0403", "0403", "0404", "0001 000d0008 00020002", "0001 000d0008 00010004", "0201" + pc100, "0202" + pc100, "0101" + toUs}
	rapid.Check(t, func(t *rapid.T) {
		r, confirmed := activeRig(t, func(c *config.Gateway) { c.EarlySSNM = true }), 0
		for _, step := range rapid.SliceOfN(rapid.IntRange(0, len(messages)+5), 0, 100).Draw(t, "steps") {
			switch lost := r.lost; {
			case r.conn == nil || step == len(messages):
				r.after(700 * time.Millisecond)
			case step < len(messages):
				r.says(messages[step])
				r.lost = lost // not what comes in
			case step == len(messages)+1:
				r.session.Closed(transport.ErrPeerClosed)
			case step == len(messages)+2:
				confirmed += len(r.sent.entries.All())
				r.wire.confirmed = r.wire.mark
				r.session.Progress()
			default:
				r.offer(3)
			}
			r.want(r.phase == active || r.route() == level3.Prohibited, "no route")
			r.want(int(r.tx-r.lost) == confirmed+len(r.sent.entries.All())+len(r.stranded.entries.All()), "every MSU accounted for")
		}
	})
}

func FuzzReceive(f *testing.F) {
	for _, text := range []string{"0101" + toUs, "0201" + pc100, "0203" + pc100, "0204" + pc100, "0205" + pc100 + " 02040008 00010005", "0001 000d0008 00020002"} {
		f.Add(wire(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		r := activeRig(t, func(c *config.Gateway) { c.AcceptDAUD = true })
		r.session.Receive(0, b)
		for _, answer := range r.wire.sent {
			_, err := xua.Parse(answer)
			r.want(err == nil, "sound answers")
		}
	})
}
