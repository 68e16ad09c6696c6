package uplink

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/savetest"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
)

func (r *rig) ID(transport.Conn) transport.ConnID { return 1 }

func (r *rig) Claim(_ transport.ConnID, s transport.Session) transport.Conn {
	r.session = s
	return r.wire
}

type handedOver struct {
	Node   level3.Saved
	Uplink Saved
}

// replace makes the uplink and its node anew.
func (r *rig) replace(edit func(*config.Gateway)) *rig {
	saved, c := savetest.Carry(handedOver{r.node.Save(), r.Save(r)}), r.cfg
	edit(&c)
	r.build(c)
	r.node.Restore(r.now, saved.Node, func(string) bool { return false })
	r.Restore(r.now, saved.Uplink, r)
	r.node.Start(r.now)
	return r
}

// Two uplinks meet the same events, and one is replaced now and then.
func TestReplacingAnUplinkChangesNothing(t *testing.T) {
	messages := []string{"0304", "0305", "0403", "0403", "0404", "0001 000d0008 00020002", "0001 000d0008 00010004", "0201" + pc100, "0202" + pc100,
		"0204" + pc100 + " 02050008 00000002", "0101" + toUs, "0999"}
	rapid.Check(t, func(t *rapid.T) {
		steps := rapid.SliceOfN(rapid.IntRange(0, len(messages)+7), 20, 100).Draw(t, "steps")
		var seen [2]string
		for twin := range seen {
			r := activeRig(t, func(c *config.Gateway) {
				c.EarlySSNM, c.TAudit, c.Screen = true, 3*time.Second, []level3.Rule{{Allow: true, OPC: []mtp3.Range{{PointCode: 100}}}}
			})
			for i, step := range steps {
				switch {
				case r.conn == nil || step == len(messages):
					r.after(700 * time.Millisecond)
				case step < len(messages):
					r.says(messages[step])
				case step == len(messages)+1:
					r.session.Closed(transport.ErrPeerClosed)
					r.backoff = transport.Backoff{} // which is not kept
				case step == len(messages)+2:
					r.wire.confirmed = r.wire.mark
					r.session.Progress()
				case step == len(messages)+3:
					r.node.Outlet(1).SetAvailable(r.now, i%2 == 0)
				default:
					r.offer(uint8(i % 4))
				}
				if twin == 1 && i%3 == 0 && r.node.Settled() {
					r.replace(func(*config.Gateway) {})
				}
				s := r.Status()
				s.Conn = nil
				seen[twin] += fmt.Sprintf("%x %v %v %v %v\n", r.wire.sent, r.indications, r.spare, r.delivered, s)
				r.wire.sent, r.indications = nil, nil
			}
		}
		if seen[0] != seen[1] {
			t.Fatalf("got\n%s\nwant\n%s", seen[1], seen[0])
		}
	})
}

func TestNewTimersKeepTheAssociation(t *testing.T) {
	r := activeRig(t, nil).says("0201" + pc100).replace(func(c *config.Gateway) { c.TAudit, c.AcceptDAUD = time.Second, true })
	r.gets().after(time.Second).gets("0203" + rc7 + pc100)
}

func TestNewTermsNeedANewAssociation(t *testing.T) {
	r := activeRig(t, nil)
	r.node.Outlet(1).SetAvailable(r.now, true)
	r.offer(1)
	r.wire.confirmed = r.wire.mark
	r.offer(3)
	r.want(r.Save(r).Messages() == 1, "one unconfirmed")
	old := r.wire
	r.replace(func(c *config.Gateway) { c.ID = new(uint32(0)) }).after(time.Second).gets("0301 00110008 00000000")
	r.want(errors.Is(old.aborted, errReconfigured) && slices.Equal(r.spare, []uint8{3}) && r.Status().Lost == 0, "it rerouted")
	r.replace(func(*config.Gateway) {}).want(r.wire.aborted == nil, "an identifier of 0 to be kept")
}
