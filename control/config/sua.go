package config

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

func (t *notation) settingsTable() table[level4.Settings] {
	type S = level4.Settings
	limit := integer(1, maxSCCPHeld)
	return table[S]{name: "sccp", keys: []key[S]{
		declare("long", t.blocks, func(s *S) *[]mtp3.Range { return &s.Long }),
		declare("plain", t.blocks, func(s *S) *[]mtp3.Range { return &s.Plain }),
		declare("concerned", oneOrMore(t.points.wants, t.point, maxConcerned), func(s *S) *[]mtp3.PointCode { return &s.Concerned }),
		declare("hops", integer[uint8](1, 15), func(s *S) *uint8 { return &s.Hops }),
		declare("t_reassembly", timer, func(s *S) *time.Duration { return &s.TReassembly }),
		declare("t_conn_est", timer, func(s *S) *time.Duration { return &s.TConnEst }),
		declare("t_ias", timer, func(s *S) *time.Duration { return &s.TIAS }),
		declare("t_iar", timer, func(s *S) *time.Duration { return &s.TIAR }),
		declare("t_rel", timer, func(s *S) *time.Duration { return &s.TRel }),
		declare("t_repeat_rel", timer, func(s *S) *time.Duration { return &s.TRepeatRel }),
		declare("t_int", timer, func(s *S) *time.Duration { return &s.TInt }),
		declare("t_reset", timer, func(s *S) *time.Duration { return &s.TReset }),
		declare("t_guard", timer, func(s *S) *time.Duration { return &s.TGuard }),
		declare("t_stat_info", timer, func(s *S) *time.Duration { return &s.TStatInfo }),
		declare("t_con", timer, func(s *S) *time.Duration { return &s.TCon }),
		declare("max_connections", limit, func(s *S) *int { return &s.MaxConnections }),
		declare("max_peer_connections", limit, func(s *S) *int { return &s.MaxPeerConnections }),
		declare("max_reassemblies", limit, func(s *S) *int { return &s.MaxReassemblies }),
		declare("max_peer_reassemblies", limit, func(s *S) *int { return &s.MaxPeerReassemblies }),
	}}
}

// settings is the codec of [network.NAME.sccp].
func (t *notation) settings() codec[level4.Settings] {
	return nestedFrom(level4.Defaults(), "a table, under a header [network.NAME.sccp]", t.settingsTable(), func(e *entry[level4.Settings]) {
		for _, plain := range e.value.Plain {
			if slices.ContainsFunc(e.value.Long, func(long mtp3.Range) bool { return long.Covers(plain) || plain.Covers(long) }) {
				e.fail("plain", "%q has point codes that are also in long; remove them from one of the two", t.format(plain))
				return
			}
		}
	})
}

var (
	subsystem = omitZero(integer[sccp.SSN](2, 255)) // 1 is SCCP's own management

	titleSpans = oneOrMore(`a list of prefixes and ranges of them, such as ["99901", "4470-4479"]`,
		scalar(`digits in quotes, or a range such as "4470-4479"`, []kind{kindString}, readTitleSpan, func(s level4.Span) []byte {
			if s.First == s.Last {
				return jsonString(s.First.String())
			}
			return jsonString(s.First.String() + "-" + s.Last.String())
		}), maxTitles)

	hostPattern = regexp.MustCompile(`^[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*\.?$`)
	hostName    = text(`a host name, such as "hlr.example.net"`, func(s string) string {
		return faultIf(len(s) > 254 || !hostPattern.MatchString(s), "is not a host name")
	})
)

func readTitleSpan(n *node) (s level4.Span, fault string) {
	from, to, isRange := strings.Cut(n.text, "-")
	if !isRange {
		to = from
	}
	if s.First, fault = readDigits(from); fault == "" {
		s.Last, fault = readDigits(to)
	}
	switch {
	case fault != "":
		return s, fault
	case s.First.Len() != s.Last.Len():
		return s, "has ends of different lengths"
	}
	return s, faultIf(s.First.String() > s.Last.String(), "runs backwards")
}

// subsystemKey is the codec of a SUA routing key in a network, which is nil if it is in error.
func subsystemKey(network *Network) codec[*level4.Key] {
	const wants = `a routing key, such as { ssn = 6 } or { titles = ["99901"] }`
	type written struct {
		level4.Key
		dpc *mtp3.PointCode
	}
	c := nested(wants, table[written]{name: "key", keys: []key[written]{
		declare("dpc", optional(network.notation().point), func(k *written) **mtp3.PointCode { return &k.dpc }),
		declare("ssn", subsystem, func(k *written) *sccp.SSN { return &k.SSN }),
		declare("titles", titleSpans, func(k *written) *[]level4.Span { return &k.Titles }),
		declare("host", hostName, func(k *written) *string { return &k.Host }),
		declare("ip", omitZero(ipAddress(false)), func(k *written) *netip.Addr { return &k.IP }),
	}}, nil)
	return codec[*level4.Key]{wants, c.kinds, func(n *node, found *problems) (*level4.Key, verdict) {
		if len(n.items) == 0 {
			found.add(n, "the key is empty; set it to %s", wants)
			return nil, wrong
		}
		k, result := c.parse(n, found)
		if result != good || network == nil {
			return nil, wrong
		}
		k.PointCode, k.BySSN, k.IP = network.PointCode, k.dpc != nil || k.SSN != 0, k.IP.WithZone("")
		if k.dpc != nil {
			k.PointCode = *k.dpc
		}
		return &k.Key, good
	}, func(k *level4.Key) []byte {
		switch {
		case k.BySSN:
			return c.json(written{*k, &k.PointCode})
		case len(k.Titles) > 0 || k.Host != "" || k.IP.IsValid():
			return c.json(written{Key: *k})
		}
		return nil
	}, c.parts}
}

// subsystemField is the key "key" of a SUA AS.
func (d *defined) subsystemField() key[server] {
	return declareFor("key", func(s *server) codec[*level4.Key] { return subsystemKey(d.networks[s.Routing.Network]) },
		func(s *server) **level4.Key { return &s.Routing.Subsystem }).only(suaServer).
		orElse(func(s *server) *level4.Key {
			if n := d.networks[s.Routing.Network]; n != nil {
				return &level4.Key{PointCode: n.PointCode}
			}
			return nil
		})
}

// addSubsystems makes sure that an SCCP message leads to one AS.
func (p *plan) addSubsystems() {
	earlier := map[string][]*entry[server]{} // by network
	for _, e := range p.ases.entries {
		k, network := e.value.Routing.Subsystem, e.value.Routing.Network
		if k == nil || !p.read.byName[network].sound("point_code") {
			continue
		}
		at := point{network, k.PointCode}
		if p.served[at] == nil {
			p.served[at] = e
			p.checkNoSCCP(at)
		}
		if i := slices.IndexFunc(earlier[network], func(o *entry[server]) bool { return k.Overlaps(o.value.Routing.Subsystem) }); i >= 0 {
			e.fail("key", "a message could match both this and the key of %s; put the ASPs of both in one AS, or give each its own ssn, titles, host or ip",
				earlier[network][i].node.cited())
		} else if e.given("key") {
			earlier[network] = append(earlier[network], e)
		}
	}
}

// checkNoSCCP refuses each M3UA key that asks for SCCP where a SUA AS has it.
func (p *plan) checkNoSCCP(at point) {
	for _, e := range p.keyed[at] {
		if slices.Contains(e.value.Routing.Key.SI, mtp3.SCCP) {
			e.fail("key", `si lists "sccp", but at %s the gateway runs SCCP itself, for the SUA AS %s; remove it from si, or give one of the two another dpc`,
				p.shown(at), p.served[at].node.cited())
		}
	}
}

// noSSN says why M3UA has no key by subsystem.
var noSSN = fmt.Sprintf("an M3UA key cannot have a subsystem, as the later messages of a connection carry none; "+
	"use si = %q with a dpc for each subsystem and a [[gtt]] that leads there, or serve it by SUA", serviceNames[mtp3.SCCP])
