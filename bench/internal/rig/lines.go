package rig

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/sim"
)

const (
	timeslots = 31 // of an E1
	samples   = 8  // octets of a timeslot in a frame, which is a millisecond of line
)

// Lines is some SS7 links on simulated E1s, which they fill in turn. Link i has the Interface Identifier i+1.
type Lines struct {
	Dir       string // where the lines' files are
	Links     int
	HighSpeed bool // each link has a whole E1
	Looped    bool // each line receives what it sends, and has no far end
}

// width is the timeslots of a link.
func (l Lines) width() int {
	if l.HighSpeed {
		return timeslots
	}
	return 1
}

func (l Lines) perSpan() int { return timeslots / l.width() }

// Spans is how many E1s they take.
func (l Lines) Spans() int { return (l.Links + l.perSpan() - 1) / l.perSpan() }

func (l Lines) linksOn(span int) int { return min(l.perSpan(), l.Links-span*l.perSpan()) }

func (l Lines) path(span int) string { return filepath.Join(l.Dir, fmt.Sprintf("e%d.line", span)) }

// headerSize is that of a signal unit (Q.703 §2.2, annex A).
func (l Lines) headerSize() int {
	if l.HighSpeed {
		return 6
	}
	return 3
}

// Interfaces are those of the links.
func (l Lines) Interfaces() (ids []xua.InterfaceID) {
	for i := range l.Links {
		ids = append(ids, xua.InterfaceID(i+1))
	}
	return ids
}

// Config is the gateway's tables for the lines, and for an AS "m2ua" that has them all and an ASP of the same name.
func (l Lines) Config() string {
	var text strings.Builder
	var names []string
	for span := range l.Spans() {
		other := fmt.Sprintf("path = %q", l.path(span))
		if l.Looped {
			other = fmt.Sprintf(`peer = "e%d"`, span)
		}
		fmt.Fprintf(&text, "[span.e%d]\ndriver = \"sim\"\n%s\n[link.e%[1]d]\nspan = \"e%[1]d\"\nprotocol = \"mtp2\"\n", span, other)
		if l.HighSpeed {
			fmt.Fprintf(&text, "high_speed = true\ninterface_id = %d\n", span+1)
		} else {
			fmt.Fprintf(&text, "timeslots = \"1-%d\"\ninterface_id = %d\n", l.linksOn(span), span*timeslots)
		}
		names = append(names, fmt.Sprintf(`"e%d"`, span))
	}
	return text.String() + fmt.Sprintf("[as.m2ua]\nasps = [\"m2ua\"]\nlinks = [%s]\n", strings.Join(names, ", "))
}

// Ledger has a flow for each link. Its rate is in erlang: the share of the line that MSUs take.
func (l Lines) Ledger() *traffic.Ledger {
	const check, flag, stuffing = 2, 1, 63.0 / 62 // random bits gain one in 62
	return traffic.NewWeighted(l.Links, traffic.MaxBody, func(body float64) float64 {
		return float64(1000*samples*l.width()) / ((float64(l.headerSize()+len(LineLabel)+check)+body)*stuffing + flag)
	})
}

// LineLabel is the SIO and routing label of every MSU on the lines: national ISUP, from point code 1 to 2.
var LineLabel = []byte{0x85, 0x02, 0x40, 0x00, 0x00}

// line is one end of a span, with a channel for each link.
type line struct {
	*sim.End
	channels []driver.Octets
}

func (l Lines) open(side sim.Side) (all []line, err error) {
	for span := range l.Spans() {
		end, err := sim.Open(sim.Config{}, l.path(span), side)
		if err != nil {
			return nil, errors.Join(err, closeLines(all))
		}
		all = append(all, line{End: end})
		for i := range l.linksOn(span) {
			c, err := end.Open(driver.ChannelConfig{Timeslot: 1 + i, Timeslots: l.width()})
			if err != nil {
				return nil, errors.Join(err, closeLines(all))
			}
			all[span].channels = append(all[span].channels, c.Octets)
		}
	}
	return all, nil
}

func closeLines(all []line) (err error) {
	for _, l := range all {
		err = errors.Join(err, l.Close())
	}
	return err
}
