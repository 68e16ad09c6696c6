package metrics

import (
	"slices"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

func (s *Snapshot) spans(o *sink) {
	type span = manage.Span
	t := tableOf(o, "span", s.Spans, func(s *span) string { return s.Name })
	o.family("span_info", "Always 1. The labels describe the span.", "span", "driver", "io")
	for _, s := range t.entries {
		o.add(1, s.Name, s.Driver, s.IO)
	}
	t.one("span_up", "Whether the span has no alarm.", func(s *span) float64 { return truth(s.State == manage.Up) })
	t.one("span_stopped", "Whether the operator has stopped the span.", func(s *span) float64 { return truth(s.Stopped) })
	alarms := []string{"red", "yellow", "blue", "los", "loopback"}
	t.split("span_alarm", "Whether the span has the alarm.", "alarm", alarms, func(s *span) (r row) {
		for i, name := range alarms {
			r[i] = truth(slices.Contains(s.Alarms, name))
		}
		return r
	})
	t.split("span_frames_total", "Frames, in the driver's unit of transfer.", "direction", directions,
		func(s *span) row { return counts(s.RxFrames, s.TxFrames) })
	t.split("span_discarded_frames_total", "Frames that were not used or not sent.", "cause", []string{"lost", "late", "damaged", "unsent"},
		func(s *span) row { return counts(s.LostFrames, s.LateFrames, s.DamagedFrames, s.UnsentFrames) })
	t.split("span_errors_total", "Errors of the line and the card.", "error", []string{"slip", "crc", "framing", "code_violation", "overrun", "underrun"},
		func(s *span) row {
			return counts(s.Slips, s.CRCErrors, s.FramingErrors, s.CodeViolations, s.Overruns, s.Underruns)
		})
}

type link = manage.Link

// links has the measurements of Q.752 that layer 2 can make.
func (s *Snapshot) links(o *sink) {
	t := tableOf(o, "link", s.Links, func(l *link) string { return l.Name })
	o.family("link_info", "Always 1. The labels describe the link.", "link", "span", "protocol", "as", "linkset")
	for _, l := range t.entries {
		o.add(1, l.Name, l.Span, l.Protocol, l.AS, l.LinkSet)
	}
	t.one("link_errored_units_total", "Signal units or frames received in error.", func(l *link) float64 { return float64(l.BadFrames) })
	tableOf(o, "link", s.Links, func(l *link) string { return nameIf(l.Monitor, l.Name) }).
		one("link_monitored_frames_total", "Frames heard by a link that only listens.", func(l *link) float64 { return float64(l.RxFrames) })

	t = tableOf(o, "link", s.Links, func(l *link) string { return nameIf(!l.Monitor, l.Name) })
	t.one("link_up", "Whether the link is in service.", func(l *link) float64 { return truth(l.State == manage.Up) })
	t.one("link_stopped", "Whether the operator has stopped the link or its span.", func(l *link) float64 { return truth(l.Stopped) })
	t.one("link_outage", "Whether a processor at either end is out.", func(l *link) float64 { return truth(l.Outage) })
	t.one("link_in_service_seconds_total", "Time in service.", func(l *link) float64 { return float64(l.InService) / 1e3 })
	t.one("link_failures_total", "Times that the link left service unasked.", func(l *link) float64 { return float64(l.Failures) })
	t.keyed("link_failures_by_cause_total", "The same by cause. A cause appears once it has happened.", "cause",
		func(l *link) map[string]uint64 { return l.FailureCauses })
	t.one("link_retransmissions_total", "PDUs sent again.", func(l *link) float64 { return float64(l.Retransmissions) })
	t.split("link_pdus_total", "MSUs, or a D channel's PDUs.", "direction", directions, func(l *link) row { return counts(l.RxPDUs, l.TxPDUs) })
	t.split("link_bytes_total", "Octets of those PDUs.", "direction", directions, func(l *link) row { return counts(l.RxOctets, l.TxOctets) })
	t.one("link_congestion_level", "Congestion status of the transmit buffer, 0 to 3.", func(l *link) float64 { return float64(l.Congestion) })
	t.one("link_congestions_total", "Onsets of transmit congestion.", func(l *link) float64 { return float64(l.CongestionSpells) })
	t.one("link_congested_seconds_total", "Time in transmit congestion.", func(l *link) float64 { return float64(l.Congested) / 1e3 })
	t.one("link_busy_spells_total", "Times that this end signalled busy.", func(l *link) float64 { return float64(l.BusySpells) })
	t.one("link_retrieved_pdus_total", "MSUs retrieved for a changeover.", func(l *link) float64 { return float64(l.RetrievedPDUs) })
	t.split("link_discards_total", "PDUs discarded.", "cause", []string{"layer2", "no_asp", "link_unavailable", "congestion"}, func(l *link) row {
		return counts(l.Discards.Layer2, l.Discards.NoASP, l.Discards.LinkUnavailable, l.Discards.Congestion)
	})
	t.split("link_ring_fill_ratio", "How full the rings from the line (up) and to it (down) are.", "ring", []string{"up", "down"},
		func(l *link) row { return row{float64(l.UpRing) / 100, float64(l.DownRing) / 100} })

	tableOf(o, "link", s.Links, func(l *link) string { return nameIf(!l.Monitor && l.BitRate > 0, l.Name) }).
		split("link_occupied_seconds_total", "Line time taken by PDUs with their framing. Its rate is the occupancy in erlangs.", "direction", directions,
			func(l *link) row { return row{occupied(l, l.RxOctets, l.RxPDUs), occupied(l, l.TxOctets, l.TxPDUs)} })
}

// occupied is in seconds, to the millisecond.
func occupied(l *link, octets, pdus uint64) float64 {
	framing := uint64(6) // the basic header, the FCS and a flag (Q.703 §2.2)
	if l.Protocol == string(config.LAPD) {
		framing = 7
	}
	return float64((octets+framing*pdus)*8000/uint64(l.BitRate)) / 1e3
}

func (s *Snapshot) dChannels(o *sink) {
	t := tableOf(o, "link", s.Links, func(l *link) string { return nameIf(l.LAPD != nil, l.Name) })
	t.one("lapd_data_links", "Data links that are established.", func(l *link) float64 { return float64(len(l.LAPD.DataLinks)) })
	t.one("lapd_failed_tries_total", "Establishments and TEI requests that failed.", func(l *link) float64 { return float64(l.LAPD.FailedTries) })
	t.one("lapd_resets_total", "Re-establishments of an established data link.", func(l *link) float64 { return float64(l.LAPD.Resets) })
	t.split("lapd_discarded_frames_total", "Frames that were ignored, and responses that were not sent.", "cause", []string{"ignored", "dropped_response"},
		func(l *link) row { return counts(l.LAPD.IgnoredFrames, l.LAPD.DroppedResponses) })
	t.keyed("lapd_mdl_errors_total", "MDL-ERROR indications. A code appears once it has happened.", "code", func(l *link) map[string]uint64 { return l.MDLErrors })
}

func (s *Snapshot) linkSets(o *sink) {
	type member = manage.SignallingLink
	var members []member
	for i := range s.LinkSets {
		members = append(members, s.LinkSets[i].Links...)
	}
	tableOf(o, "linkset", s.LinkSets, func(s *manage.LinkSet) string { return s.Name }).
		one("linkset_available", "Whether any link of the set is available.", func(s *manage.LinkSet) float64 { return truth(s.State == manage.Available) })
	t := tableOf(o, "link", members, func(l *member) string { return l.Name })
	t.one("link_available", "Whether MTP3 may use the link.", func(l *member) float64 { return truth(l.State == manage.Available) })
	t.split("link_inhibited", "Whether an end has inhibited the link.", "by", []string{"local", "remote"},
		func(l *member) row { return row{truth(l.LocallyInhibited), truth(l.RemotelyInhibited)} })
	t.one("link_changeovers_total", "Changeovers from the link.", func(l *member) float64 { return float64(l.Changeovers) })
	t.one("link_changebacks_total", "Changebacks to the link.", func(l *member) float64 { return float64(l.Changebacks) })
	t.one("link_failed_tests_total", "Signalling link tests that failed.", func(l *member) float64 { return float64(l.FailedTests) })
}
