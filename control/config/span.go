package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

func forDriver(drivers ...Driver) scope[Span] {
	s := scope[Span]{by: "driver", of: func(s *Span) string { return string(s.Driver) }}
	for _, d := range drivers {
		s.values = append(s.values, string(d))
	}
	return s
}

var (
	socketSpan = forDriver(DriverSocket)
	simSpan    = forDriver(DriverSim)
	replaySpan = forDriver(DriverReplay)

	clock = choice([]Clock{ClockLine, ClockInternal})
)

var spanTable = table[Span]{
	name: "span", most: maxSpans,
	keys: slices.Concat([]key[Span]{
		declare("driver", choice([]Driver{DriverDAHDI, DriverTDMoE, DriverSocket, DriverSim, DriverReplay}),
			func(s *Span) *Driver { return &s.Driver }).required(),
		declare("line", choice([]Line{LineE1, LineT1}), func(s *Span) *Line { return &s.Line }).
			or(LineE1).only(forDriver(DriverDAHDI, DriverTDMoE, DriverSim, DriverReplay)),
		declare("stopped", omitZero(boolean), func(s *Span) *bool { return &s.Stopped }),
		declare("loopback", omitZero(boolean), func(s *Span) *bool { return &s.Loopback }),

		declare("path", filePath, func(s *Span) *string { return &s.Path }).required().only(socketSpan),

		declare("path", filePath, func(s *Span) *string { return &s.Path }).only(simSpan),
		declare("peer", reference("span"), func(s *Span) *string { return &s.Sim.Peer }).only(simSpan),
		declare("bit_error_rate", probability, func(s *Span) *float64 { return &s.Sim.BitErrorRate }).only(simSpan),
	}, dahdiKeys, tdmoeSpanKeys, replayKeys),
}

var replayKeys = []key[Span]{
	declare("path", filePath, func(s *Span) *string { return &s.Path }).required().only(replaySpan),
	declare("format", choice([]Format{FormatCapture, FormatRaw}), func(s *Span) *Format { return &s.Format }).
		or(FormatCapture).only(replaySpan),
	declare("stream", integer(1, 1024), func(s *Span) *int { return &s.Replay.Stream }).or(1).only(replaySpan),
	declare("delay", duration(0, time.Hour), func(s *Span) *time.Duration { return &s.Replay.Delay }).only(replaySpan),
	declare("repeat", boolean, func(s *Span) *bool { return &s.Replay.Repeat }).only(replaySpan),
}

var filePath = text("the path of a file, in quotes", func(s string) string {
	switch {
	case s == "":
		return "is empty"
	case len(s) > maxPath:
		return fmt.Sprintf("has more than %d bytes", maxPath)
	case strings.HasSuffix(s, "/") || filepath.Base(s) == "." || filepath.Base(s) == "..":
		return "is a folder"
	}
	return faultIf(!printable(s), "has a character that is not printable")
})

func checkSpans(spans *section[Span], resolve func(string) string) {
	checkPaths(spans, resolve)
	checkDAHDI(spans)
	checkTDMoE(spans)
	checkReplays(spans)
	joinSims(spans)
}

func checkPaths(spans *section[Span], resolve func(string) string) {
	users := map[string]*node{}
	for _, e := range spans.entries {
		if e.value.Path == "" || e.value.Driver == DriverReplay { // which only reads
			continue
		}
		switch path := resolve(e.value.Path); {
		case e.value.Driver == DriverSocket && len(path) > maxSocketPath:
			e.fail("path", "%s has %d bytes, and a Unix socket's path at most %d; choose a shorter one, such as one under /run",
				quote(path), len(path), maxSocketPath)
		case users[filepath.Clean(path)] != nil:
			e.fail("path", "%s is also the path of %s; give each span its own", quote(e.value.Path), users[filepath.Clean(path)].cited())
		default:
			users[filepath.Clean(path)] = e.node
		}
	}
}

func checkReplays(spans *section[Span]) {
	for _, e := range spans.entries {
		if e.value.Format == FormatRaw && e.value.Replay.Stream > 1 {
			e.fail("stream", "a raw recording has one stream; remove this key")
		}
	}
}

// joinSims checks each cable between sim spans, and fills in its other end.
func joinSims(spans *section[Span]) {
	for _, e := range spans.entries {
		s := &e.value
		if !e.given("peer") || s.Driver != DriverSim || !e.sound("peer") {
			continue
		}
		if e.given("path") {
			e.fail("peer", "a sim span has one far end, and this has both peer and path; remove one")
			continue
		}
		switch far := spans.find(e.node.at("peer")); {
		case far == nil || !far.sound("driver", "peer"):
		case far.value.Driver != DriverSim:
			e.fail("peer", "%s has driver %q; name a sim span", far.node.cited(), far.value.Driver)
		case far.given("path"):
			e.fail("peer", "%s already has a far end, its path; name another span, or remove that path", far.node.cited())
		case far.value.Sim.Peer != "" && far.value.Sim.Peer != s.Name:
			e.fail("peer", "%s already has the peer %s; a span has only one, so name another", far.node.cited(), quote(far.value.Sim.Peer))
		case far.value.Line != s.Line && far.sound("line") && e.sound("line"):
			e.fail("peer", "%s has line %q, and this span %q; give both the same line", far.node.cited(), far.value.Line, s.Line)
		default:
			far.value.Sim.Peer = s.Name
		}
	}
}
