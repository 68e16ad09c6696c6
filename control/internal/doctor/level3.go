package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
)

const inhibitedHere = "it is inhibited at this end"

// linkTest compares the far end's last test message with the configuration, for a link that has not passed its own (Q.707 §2.2).
func (p *Patient) linkTest(l *manage.Link) *manage.Finding {
	heard := p.Unproved[l.Name]
	if len(heard) == 0 {
		return nil
	}
	set := named(p.Config.LinkSets, l.LinkSet, func(s *config.LinkSet) string { return s.Name })
	n := named(p.Config.Networks, set.Network, func(n *config.Network) string { return n.Name })
	m, slc, variant, read := readTest(heard, n.Variant)
	if !read {
		return nil
	}
	own := set.SLCs[slices.Index(set.Links, l.Name)]
	code := func(pc mtp3.PointCode) string { return fmt.Sprintf("%d (%s)", pc, variant.Format(pc)) }
	indicators := [...]string{"international", "international-spare", "national", "national-spare"}
	saw := fmt.Sprintf("the far end's link test is %v, %s, from point code %s to %s, with SLC %d", variant, indicators[m.NI], code(m.OPC), code(m.DPC), slc)
	var fault manage.Fault
	var cures []string
	differs := func(does bool, name manage.Fault, cure string) {
		if does {
			fault, cures = cmp.Or(fault, name), append(cures, cure)
		}
	}
	differs(variant != n.Variant, "wrong_variant", fmt.Sprintf("variant = %q in [network.%s], which has %q", variant, n.Name, n.Variant))
	differs(m.NI != n.Indicator, "wrong_network_indicator", fmt.Sprintf("indicator = %q in [network.%s], which has %q", indicators[m.NI], n.Name, indicators[n.Indicator]))
	differs(m.DPC != n.PointCode && !slices.Contains(n.Aliases, m.DPC), "wrong_point_code", fmt.Sprintf("point_code = %d in [network.%s], which has %d", m.DPC, n.Name, n.PointCode))
	differs(m.OPC != set.Adjacent, "wrong_point_code", fmt.Sprintf("adjacent = %d in [linkset.%s], which has %d", m.OPC, set.Name, set.Adjacent))
	differs(slc != own, "wrong_slc", fmt.Sprintf("slc = %d in [link.%s], which has %d", slc, l.Name, own))
	switch {
	case fault == "":
		return nil
	case m.OPC == n.PointCode && m.DPC == set.Adjacent && variant == n.Variant:
		return find("link", l.Name, manage.Layer3, "looped", "the gateway's own link test comes back to it", "remove the loop from the line, at this end or the far one")
	}
	return find("link", l.Name, manage.Layer3, fault, saw, "have the far end's operator change that, or set "+strings.Join(cures, "; and "))
}

// readTest finds the variant in which an SLTM or an SLTA is whole, trying the expected one first.
func readTest(msu []byte, expected mtp3.Variant) (m mtp3.MSU, slc uint8, v mtp3.Variant, read bool) {
	const sltm, slta = 0x11, 0x21
	long := mtp3.China // its label is as long as ANSI's, which uses the service indicator of special tests
	if mtp3.ServiceIndicator(msu[0]&0x0f) == mtp3.SpecialTest {
		long = mtp3.ANSI
	}
	for _, v := range []mtp3.Variant{expected, mtp3.ITU, long, mtp3.Japan} {
		m, err := v.Parse(msu)
		if err != nil || len(m.Data) < 2 || m.Data[0] != sltm && m.Data[0] != slta || int(m.Data[1]>>4) != len(m.Data)-2 || v == mtp3.China && long == mtp3.ANSI {
			continue
		}
		if v == mtp3.ANSI {
			return m, m.Data[1] & 0x0f, v, true
		}
		return m, m.SLS & 0x0f, v, true
	}
	return m, 0, expected, false
}

// linkUse says why level 3 does not use a link that is in service.
func (p *Patient) linkUse(l *manage.Link) *manage.Finding {
	set := named(p.Status.LinkSets, l.LinkSet, func(s *manage.LinkSet) string { return s.Name })
	if set == nil || l.State != manage.Up {
		return nil
	}
	_, unproved := p.Unproved[l.Name]
	switch s := set.Links[slices.IndexFunc(set.Links, func(s manage.SignallingLink) bool { return s.Name == l.Name })]; {
	case s.State == manage.Available:
		return nil
	case s.Blocked:
		return find("link", l.Name, manage.Layer3, "processor_outage", "it is in service, but a processor outage blocks it", "unblock it at the end that has blocked it")
	case unproved:
		return find("link", l.Name, manage.Layer3, "link_test_unanswered",
			fmt.Sprintf("it is in service, but its link test has had no answer; %d have failed so far", s.FailedTests),
			"check that the far end's MTP3 is running, and has the same variant, network indicator, point codes and SLC")
	case s.LocallyInhibited:
		return find("link", l.Name, manage.Layer3, "inhibited", inhibitedHere, "run 'spangate link uninhibit "+l.Name+"'")
	case s.RemotelyInhibited:
		return find("link", l.Name, manage.Layer3, "inhibited", "the far end has inhibited it", "ask the far end's operator to uninhibit it")
	}
	return find("link", l.Name, manage.Layer3, "restarting", "it has passed its test, and the far end has yet to allow traffic with TRA", "wait for T21")
}

func (p *Patient) peerLink(l *manage.Link) *manage.Finding {
	c := named(p.Config.PeerLinks, l.Name, func(c *config.PeerLink) string { return c.Name })
	switch {
	case l.State == manage.Up:
		return nil
	case l.Stopped:
		return find("link", l.Name, manage.Layer2, "stopped", "the operator has stopped it", "run 'spangate link start "+l.Name+"'")
	case p.endpointOf(c.Endpoint).Stopped:
		return p.endpoint(p.endpointOf(c.Endpoint))
	case l.Association == nil && c.Dial:
		return find("link", l.Name, manage.TransportLayer, "no_association", fmt.Sprintf("dialling %v port %d has not succeeded", c.Addresses, c.Port), cureOfDialling)
	case l.Association == nil:
		return find("link", l.Name, manage.TransportLayer, "no_association", fmt.Sprintf("no association has come from %v", c.Addresses),
			"have the far end dial "+p.address(c.Endpoint)+", or set dial = true; the log names any address that is refused")
	}
	f := find("link", l.Name, manage.Layer2, "not_aligned", "its association is up, but the far end has not aligned", "have the far end's operator activate the link")
	f.Passed = []manage.Layer{manage.TransportLayer}
	return f
}
