package metrics

import (
	"strconv"

	"github.com/spangate/spangate/control/manage"
)

type network = manage.Network

func (s *Snapshot) networks(o *sink) {
	t := tableOf(o, "network", s.Networks, func(n *network) string { return n.Name })
	t.one("network_destinations", "Destinations that routes lead to.", func(n *network) float64 { return float64(n.DestinationCount) })
	t.one("network_unavailable_destinations", "Those that no route reaches.", func(n *network) float64 { return float64(n.UnavailableCount) })
	t.keyed("network_discards_total", "MSUs that MTP3 did not forward.", "cause", func(n *network) map[string]uint64 { return n.Discards })
}

// destinations has those that the status lists.
func (s *Snapshot) destinations(o *sink) {
	each := func(name, help string, value func(manage.Destination) float64) {
		o.family(name, help, "network", "destination")
		for i := range s.Networks {
			for _, d := range s.Networks[i].Destinations {
				if d.Mask > 0 {
					d.PointCode += "/" + strconv.Itoa(d.Mask)
				}
				o.add(value(d), s.Networks[i].Name, d.PointCode)
			}
		}
	}
	each("destination_available", "Whether a route reaches the destination.", func(d manage.Destination) float64 { return truth(d.State != manage.Unavailable) })
	each("destination_restricted", "Whether its best route is restricted.", func(d manage.Destination) float64 { return truth(d.State == manage.Restricted) })
	each("destination_congestion_level", "Congestion status of its route set, 0 to 3.", func(d manage.Destination) float64 { return float64(d.Congestion) })
}

func (s *Snapshot) sccp(o *sink) {
	t := tableOf(o, "network", s.Networks, func(n *network) string { return nameIf(n.SCCP != nil, n.Name) })
	t.one("sccp_rules", "Rules of global title translation.", func(n *network) float64 { return float64(n.SCCP.Rules) })
	t.split("sccp_messages_total", "Messages, by what SCCP did. One may count under several.", "action",
		[]string{"translated", "relayed", "delivered", "returned", "segmented", "reassembled"}, func(n *network) row {
			c := n.SCCP
			return counts(c.Translated, c.Relayed, c.Delivered, c.Returned, c.Segmented, c.Reassembled)
		})
	t.keyed("sccp_discards_total", "Messages that SCCP could not deliver.", "cause", func(n *network) map[string]uint64 { return n.SCCP.Discards })
	t.one("sccp_connections", "Connections that are open.", func(n *network) float64 { return float64(n.SCCP.Connections) })
	t.one("sccp_reassemblies", "Messages that are being reassembled.", func(n *network) float64 { return float64(n.SCCP.Reassemblies) })
	t.one("sccp_prohibited_subsystems", "Subsystems that are prohibited, counted up to 1,000.", func(n *network) float64 { return float64(len(n.SCCP.Prohibited)) })
}
