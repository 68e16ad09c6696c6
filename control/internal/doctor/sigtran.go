package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/xua"
)

// recent is for how long a mishap is worth a warning, while the ASP works.
const recent = time.Minute

const cureOfDialling = "check that the far end listens there with the same transport, and that no firewall is in the way"

func (p *Patient) endpointOf(name string) *config.Endpoint {
	return named(p.Config.Endpoints, name, func(e *config.Endpoint) string { return e.Name })
}

func (p *Patient) address(endpoint string) string {
	e := p.endpointOf(endpoint)
	return fmt.Sprintf("%v over %s", netip.AddrPortFrom(e.Addresses[0], e.Port), e.Transport)
}

func (p *Patient) ago(m *peers.Mishap) string {
	return fmt.Sprint((p.Now - m.At).Round(time.Second), " ago")
}

// endpoint warns of a caller that it has turned away.
func (p *Patient) endpoint(e *config.Endpoint) *manage.Finding {
	if e.Stopped {
		return find("endpoint", e.Name, manage.TransportLayer, "stopped", "the operator has stopped it", "run 'spangate endpoint start "+e.Name+"'")
	}
	m, happened := p.Mishaps.Unlisted[e.Name]
	if !happened || p.Now-m.At > recent {
		return nil
	}
	f := p.unlisted(e, &m)
	f.Warning = !slices.ContainsFunc(p.Status.ASPs, func(a manage.ASP) bool { return a.Endpoint == e.Name && a.State == manage.Down })
	return f
}

func (p *Patient) unlisted(e *config.Endpoint, m *peers.Mishap) *manage.Finding {
	from := m.From.Addr().Unmap()
	saw := fmt.Sprintf("%s it refused an association from %v, which none of its ASPs lists", p.ago(m), from)
	for _, a := range p.Config.ASPs {
		if other := p.endpointOf(a.Endpoint); other != e && slices.Contains(a.Addresses, from) {
			saw += fmt.Sprintf("; ASP %s has that address, on the %s endpoint at %s", a.Name, other.Protocol, p.address(other.Name))
			break
		}
	}
	return find("endpoint", e.Name, manage.TransportLayer, "unlisted_address", saw,
		fmt.Sprintf("if that is one of its ASPs, add %q to that ASP's addresses, or have it dial from an address that is listed", from))
}

// server gives the finding of the member that has got furthest. One that the operator holds back comes last, or it would hide a fault.
func (p *Patient) server(name string) *manage.Finding {
	as := named(p.Status.ASes, name, func(a *manage.AS) string { return a.Name })
	switch {
	case as.State == manage.Active:
		return nil
	case as.Blocked:
		return find("as", name, manage.SIGTRANLayer, "blocked", "the operator has blocked it", "run 'spangate as unblock "+name+"'")
	case len(as.Active) > 0:
		return find("as", name, manage.SIGTRANLayer, "too_few_asps", fmt.Sprintf("only %d of its ASPs are active", len(as.Active)),
			"activate more, or lower min_active, or set smooth_start = true")
	}
	var best *manage.Finding
	rank := func(f *manage.Finding) int {
		return -slices.Index([]manage.Fault{"asp_inactive", "asp_absent", "blocked", "stopped"}, f.Fault)
	}
	for _, asp := range as.ASPs {
		if f := p.asp(asp, true); f != nil && (best == nil || rank(f) > rank(best)) {
			best = f
		}
	}
	if best == nil {
		return find("as", name, manage.SIGTRANLayer, "asp_inactive", "its ASPs are active only in other ASes", "have one send ASP Active for this one too")
	}
	best.Warning = false
	return best
}

// asp is content with one that is a spare, unless it is asked about.
func (p *Patient) asp(name string, asked bool) *manage.Finding {
	c := named(p.Config.ASPs, name, func(a *config.ASP) string { return a.Name })
	s := named(p.Status.ASPs, name, func(a *manage.ASP) string { return a.Name })
	e := p.endpointOf(c.Endpoint)
	m, happened := p.Mishaps.ASPs[name]
	if !happened && s.State == manage.Down {
		m, happened = p.Mishaps.Unnamed[e.Name]
		happened = happened && slices.Contains(c.Addresses, m.From.Addr().Unmap())
	}
	stranger, turnedAway := p.Mishaps.Unlisted[e.Name]
	switch {
	case e.Stopped:
		return p.endpoint(e)
	case c.Blocked:
		return find("asp", name, manage.SIGTRANLayer, "blocked", "the operator has blocked it", "run 'spangate asp unblock "+name+"'")
	case happened && m.Message != nil && (s.State != manage.Active || p.Now-m.At < recent):
		f := p.refusal(c, e, &m)
		f.Passed, f.Warning = []manage.Layer{manage.TransportLayer}, s.State == manage.Active && f.Fault == "refused"
		return f
	case s.State == manage.Active, s.State == manage.Inactive && !asked:
		return nil
	case s.State == manage.Inactive:
		f := find("asp", name, manage.SIGTRANLayer, "asp_inactive", "it is up, but has not sent ASP Active", "activate it at its own end, unless it is a spare")
		f.Passed, f.Warning = []manage.Layer{manage.TransportLayer}, true
		return f
	case happened:
		return find("asp", name, manage.TransportLayer, "no_association", fmt.Sprintf("dialling it failed %s: %v", p.ago(&m), m.Cause), cureOfDialling)
	case turnedAway:
		return p.unlisted(e, &stranger)
	}
	return find("asp", name, manage.TransportLayer, "asp_absent", fmt.Sprintf("no ASP Up has come from %v", c.Addresses),
		fmt.Sprintf("have it dial %s and speak %s, and check that no firewall is in the way", p.address(e.Name), e.Protocol))
}

// refusal explains the last message that drew an Error.
func (p *Patient) refusal(c *config.ASP, e *config.Endpoint, m *peers.Mishap) *manage.Finding {
	say := func(fault manage.Fault, saw, cure string) *manage.Finding {
		return find("asp", c.Name, manage.SIGTRANLayer, fault, p.ago(m)+" "+saw, cure)
	}
	message, _ := xua.Parse(m.Message) // nil if it is cut short, or malformed
	if spoken := speaks(m.Message, message); spoken != "" && !strings.Contains(spoken, strings.ToUpper(string(e.Protocol))) {
		return say("wrong_protocol", fmt.Sprintf("it sent a message of %s, and endpoint %s speaks %s", spoken, e.Name, strings.ToUpper(string(e.Protocol))),
			"have it speak that, or give it an endpoint of its own protocol")
	}
	var servers []string
	var identifiers []string
	for _, as := range p.Config.ASes {
		if slices.Contains(as.ASPs, c.Name) {
			servers, identifiers = append(servers, fmt.Sprintf("[as.%s] has mode = %q", as.Name, as.Mode)), append(identifiers, p.identifiersOf(&as)...)
		}
	}
	own := "none"
	if len(identifiers) > 0 {
		own = strings.Join(identifiers[:min(len(identifiers), 8)], ", ") + strings.Repeat(" and more", min(len(identifiers)/9, 1))
	}
	about, identified := errors.AsType[*sgp.InterfaceError](m.Cause)
	switch code := xua.CodeOf(m.Cause); {
	case code == xua.UnsupportedTrafficMode:
		asked, _ := message.Uint32(xua.TagTrafficMode)
		mode := cmp.Or(map[xua.TrafficMode]string{xua.Override: "override", xua.Loadshare: "loadshare", xua.Broadcast: "broadcast"}[xua.TrafficMode(asked)], fmt.Sprint(asked))
		return say("wrong_traffic_mode", fmt.Sprintf("it asked for the traffic mode %s, and %s", mode, strings.Join(servers, ", and ")), "give both ends the same mode")
	case identified && code == xua.InvalidInterfaceID:
		given := fmt.Sprint(about.ID)
		if about.Text != nil {
			given = fmt.Sprintf("%.64q", about.Text)
		}
		return say("wrong_interface_id", fmt.Sprintf("it used the Interface Identifier %s, and those of its links are %s", given, own), "set interface_id on the link, or change it at the ASP")
	case code == xua.UnsupportedInterfaceIDType:
		return say("wrong_interface_id", "it used a text Interface Identifier, and those of its links are "+own, "set interface_id on the link to that text, or change it at the ASP")
	case identified && (code == xua.InvalidRoutingContext || code == xua.NoConfiguredAS):
		return say("wrong_routing_context", fmt.Sprintf("it used the Routing Context %d, and those of its ASes are %s", about.ID, own), "set routing_context on the AS, or change it at the ASP")
	case code == xua.InvalidASPIdentifier || code == xua.ASPIdentifierRequired:
		given := "no ASP Identifier"
		if id, err := message.Uint32(xua.TagASPIdentifier); err == nil {
			given = fmt.Sprint("the ASP Identifier ", id)
		}
		return say("wrong_asp_id", fmt.Sprintf("an ASP Up from %v had %s, which names none of the ASPs at that address", m.From.Addr(), given), "set id on the ASP, or change it at its own end")
	}
	return say("refused", fmt.Sprintf("a message that begins %.24x was refused: %v", m.Message, m.Cause), "see what it sends with 'spangate trace "+c.Name+"'")
}

func (p *Patient) identifiersOf(as *config.AS) (all []string) {
	if as.Routing.Context != nil {
		all = append(all, fmt.Sprint(*as.Routing.Context))
	}
	for _, name := range as.Links {
		if l := named(p.Config.Links, name, func(l *config.Link) string { return l.Name }); l != nil && l.InterfaceID != nil {
			all = append(all, fmt.Sprint(*l.InterfaceID))
		}
	}
	return all
}

// speaks names the protocols that a message could be of, or is empty if it could be of any.
func speaks(raw []byte, m xua.Message) string {
	const tlsHandshake, classM2PA = 0x16, 11
	switch {
	case len(raw) > 0 && raw[0] == tlsHandshake:
		return "TLS"
	case len(raw) < xua.HeaderSize || raw[0] != xua.Version:
		return "something that is not SIGTRAN"
	}
	class := xua.Message(raw).Kind().Class()
	if class == xua.ClassASPTM {
		for tag := range m.Parameters() {
			switch tag {
			case xua.TagRoutingContext:
				return "M3UA or SUA"
			case xua.TagInterfaceID, xua.TagInterfaceIDText, xua.TagInterfaceIDRange:
				return "M2UA or IUA"
			default:
			}
		}
	}
	return map[xua.Class]string{xua.ClassTransfer: "M3UA", xua.ClassSSNM: "M3UA or SUA", xua.ClassRKM: "M3UA or SUA", xua.ClassQPTM: "IUA",
		xua.ClassMAUP: "M2UA", xua.ClassIIM: "M2UA", xua.ClassCL: "SUA", xua.ClassCO: "SUA", classM2PA: "M2PA"}[class]
}

func (p *Patient) gateway(c *config.Gateway) *manage.Finding {
	switch s := named(p.Status.Gateways, c.Name, func(g *manage.RemoteGateway) string { return g.Name }); {
	case s.State == manage.Active:
		return nil
	case p.endpointOf(c.Endpoint).Stopped:
		return p.endpoint(p.endpointOf(c.Endpoint))
	case s.Association == nil:
		return find("gateway", c.Name, manage.TransportLayer, "no_association", fmt.Sprintf("dialling %v port %d has not succeeded", c.Addresses, c.Port), cureOfDialling)
	case s.State == manage.Down:
		return find("gateway", c.Name, manage.SIGTRANLayer, "not_accepted", "its association is up, but it has not accepted ASP Up",
			"check id, and that it lists this gateway's address; the log has any Error that it sends")
	}
	return find("gateway", c.Name, manage.SIGTRANLayer, "not_accepted", "it has accepted ASP Up, but not the registration or ASP Active",
		"check key, routing_context and mode; the log has any Error that it sends")
}
