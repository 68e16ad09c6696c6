package lines

import "github.com/spangate/spangate/control/config"

// Disturbed lists the links of old that a change to next removes, or takes out of service and makes afresh.
func Disturbed(old, next *config.Config) []string {
	// A span's links are taken out of service in good order before it is looped.
	calm, was := keptSpans(old, next), positions(old.Spans, spanName)
	for _, s := range next.Spans {
		if calm[s.Name] && s.Loopback && !old.Spans[was[s.Name]].Loopback {
			calm[s.Name] = false
		}
	}
	var disturbed []string
	stay := positions(next.Links, linkName)
	for i := range old.Links {
		l := &old.Links[i]
		if n, ok := stay[l.Name]; !ok || !calm[l.Span] || !sameLink(l, &next.Links[n]) {
			disturbed = append(disturbed, l.Name)
		}
	}
	return disturbed
}

// sameLink compares what a link's channel, rings and layer 2 are made from.
func sameLink(a, b *config.Link) bool {
	return a.Span == b.Span && a.Timeslot == b.Timeslot && a.Timeslots == b.Timeslots && a.Rate == b.Rate &&
		a.Protocol == b.Protocol && a.Monitor == b.Monitor && a.MTP2 == b.MTP2 && a.LAPD == b.LAPD
}

// keptSpans has the spans that stay open.
func keptSpans(old, next *config.Config) map[string]bool {
	was, is := positions(old.Spans, spanName), positions(next.Spans, spanName)
	kept := make(map[string]bool, len(next.Spans))
	for _, b := range next.Spans {
		i, ok := was[b.Name]
		if !ok {
			continue
		}
		a := old.Spans[i]
		// A sim span keeps its cable while the span at the other end comes or goes.
		_, oldPeerStays := is[a.Sim.Peer]
		_, newPeerWasThere := was[b.Sim.Peer]
		sameCable := a.Sim.Peer == b.Sim.Peer || !oldPeerStays && !newPeerWasThere
		if sameCable && sameNumber(a.DAHDI.LBO, b.DAHDI.LBO) && essence(a, old) == essence(b, next) {
			kept[b.Name] = true
		}
	}
	return kept
}

// essence is a span without the keys that can change while it is open, or that == cannot compare.
func essence(s config.Span, cfg *config.Config) config.Span {
	s.Stopped, s.Loopback, s.Sim, s.DAHDI.LBO = false, false, config.Sim{}, nil
	if s.Path != "" {
		s.Path = cfg.Resolve(s.Path)
	}
	return s
}

func sameNumber(a, b *int) bool { return a == b || a != nil && b != nil && *a == *b }

func spanName(s *config.Span) string { return s.Name }
func linkName(l *config.Link) string { return l.Name }

func positions[T config.Span | config.Link](all []T, name func(*T) string) map[string]int {
	at := make(map[string]int, len(all))
	for i := range all {
		at[name(&all[i])] = i
	}
	return at
}
