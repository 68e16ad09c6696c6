package doctor

import (
	"slices"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// excuse makes a warning of what the operator has ordered, as the alarms do. It comes last, since within an
// examination a warning means that the layer works, and the walk goes on above it.
func (p *Patient) excuse(f *manage.Finding) *manage.Finding {
	switch {
	case f == nil:
	case f.Fault == "stopped", f.Fault == "blocked":
		f.Warning = true
	case f.Fault == "loopback":
		f.Warning = named(p.Config.Spans, f.Name, func(s *config.Span) string { return s.Name }).Loopback
	case f.Fault == "inhibited":
		f.Warning = f.Saw == inhibitedHere
	// Some far ends answer SIPO by aligning again and again, which looks like a bad line.
	case f.Kind == "link" && p.isBlocked(f.Name) && slices.Contains([]manage.Fault{"processor_outage", "proving_fails", "failed", "aligning"}, f.Fault):
		f.Fault, f.Warning = "processor_outage", true
		f.Saw, f.Cure = "the operator has blocked it, so it signals processor outage", "run 'spangate link unblock "+f.Name+"'"
	}
	return f
}

func (p *Patient) isBlocked(link string) bool {
	if l := named(p.Config.Links, link, func(l *config.Link) string { return l.Name }); l != nil {
		return l.Blocked
	}
	return named(p.Config.PeerLinks, link, func(l *config.PeerLink) string { return l.Name }).Blocked
}
