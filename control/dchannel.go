package control

import (
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

// dChannelStatus is nil for a link that is not a D channel.
func dChannelStatus(c config.Link, shared *port.DChannel) *manage.DChannel {
	if c.Protocol != config.LAPD {
		return nil
	}
	d := &manage.DChannel{TEIs: []int{}, DataLinks: []manage.DataLink{},
		FailedTries: shared.Count(port.FailedTries), Resets: shared.Count(port.Resets),
		IgnoredFrames: shared.Count(port.IgnoredFrames), DroppedResponses: shared.Count(port.DroppedResponses)}
	for tei := range lapd.GroupTEI {
		if c.LAPD.TEIs.Has(tei) || shared.Assigned(tei) {
			d.TEIs = append(d.TEIs, int(tei))
		}
	}
	for id := range shared.Established() {
		d.DataLinks = append(d.DataLinks, manage.DataLink{SAPI: int(id.SAPI), TEI: int(id.TEI)})
	}
	return d
}
