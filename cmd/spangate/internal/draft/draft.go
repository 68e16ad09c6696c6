// Package draft writes a first configuration.
package draft

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/control/config"
)

// Draft is the lines of a machine.
type Draft struct {
	Notes []string // what the operator should know
	spans []*span
}

type span struct {
	number  int
	line    config.Line
	comment string
	keys    []string                      // whole lines
	links   map[config.LinkProtocol][]int // timeslots, in order
}

func (s *span) name() string { return "span" + strconv.Itoa(s.number) }

// usual is one SS7 link, where the line usually has its signalling.
func usual(line config.Line) map[config.LinkProtocol][]int {
	return map[config.LinkProtocol][]int{config.MTP2: {map[config.Line]int{config.LineE1: 16, config.LineT1: 24}[line]}}
}

// FromCards gives each card's port one SS7 link. With no cards, it has a simulated line.
func FromCards(cards []lines.Card) *Draft {
	d := new(Draft)
	for _, c := range cards {
		d.spans = append(d.spans, &span{number: c.Number, line: c.Line, comment: c.Name, links: usual(c.Line), keys: []string{
			`driver = "dahdi"`, fmt.Sprint("number = ", c.Number),
			`# Without framing, coding or clock, a span that is configured is used as it is.`, `# clock = "line"             # or "internal"`}})
	}
	if len(cards) > 0 {
		d.Notes = append(d.Notes, "a card does not say where its signalling is, so each span has one SS7 link on the usual timeslot")
		return d
	}
	d.Notes = append(d.Notes, "no DAHDI card was found, so the line is a simulated E1, looped back on itself")
	d.spans = []*span{{number: 1, line: config.LineE1, links: usual(config.LineE1),
		keys: []string{`driver = "sim"               # a real line is "dahdi" or "tdmoe"`, `peer = "span1"`}}}
	return d
}

// comment keeps text of any origin within one comment.
func comment(text string) string {
	return "# " + strings.Map(func(r rune) rune {
		if !strconv.IsPrint(r) {
			return ' '
		}
		return r
	}, text)
}

// Text is the configuration file.
func (d *Draft) Text() []byte {
	var b strings.Builder
	b.WriteString("# spangate's configuration. 'spangate check -c FILE' validates it, and 'spangate reload' applies an edit.\n" +
		"# Commands such as 'spangate link add' edit it too, and keep its comments.\n")
	for _, note := range d.Notes {
		fmt.Fprintln(&b, comment("Note: "+note+"."))
	}
	b.WriteString("\nversion = 1\n")
	served := map[config.LinkProtocol][]string{}
	for _, s := range d.spans {
		if b.WriteString("\n"); s.comment != "" {
			fmt.Fprintln(&b, comment(s.comment))
		}
		fmt.Fprintf(&b, "[span.%s]\n%s\nline = %q\n%s\n", s.name(), s.keys[0], s.line, strings.Join(s.keys[1:], "\n"))
		for _, l := range layers {
			if slots := s.links[l.link]; len(slots) > 0 {
				served[l.link] = append(served[l.link], strconv.Quote(s.writeLink(&b, l, slots)))
			}
		}
	}
	for _, l := range layers {
		if links := served[l.link]; links != nil {
			fmt.Fprintf(&b, serving, l.name, l.carrier, strings.Join(links, ", "))
		}
	}
	return []byte(b.String())
}

type layer struct {
	name    string
	link    config.LinkProtocol
	carrier config.Protocol
}

var layers = []layer{{"ss7", config.MTP2, config.M2UA}, {"isdn", config.LAPD, config.IUA}}

func (s *span) writeLink(b *strings.Builder, l layer, slots []int) (name string) {
	name = s.name() + "-" + l.name
	fmt.Fprintf(b, "\n[link.%s]\nspan = %q\nprotocol = %q\n", name, s.name(), l.link)
	if id := 100 * s.number; len(slots) == 1 {
		fmt.Fprintf(b, "%-28s # or a link on each of several: timeslots = \"1-15,17-24\"\n%-28s # what the ASP calls it\n",
			fmt.Sprint("timeslot = ", slots[0]), fmt.Sprint("interface_id = ", id+slots[0]))
	} else {
		fmt.Fprintf(b, "timeslots = %q\n%-28s # plus each link's timeslot\n", provision.RangeText(slots), fmt.Sprint("interface_id = ", id))
	}
	switch {
	case l.link == config.LAPD:
		b.WriteString("side = \"network\"             # \"user\" toward a carrier\n")
	case s.line == config.LineT1:
		b.WriteString("variant = \"ansi\"             # or \"itu\", \"china\", \"ttc\"\n# rate = 56\n")
	default:
		b.WriteString("variant = \"itu\"              # or \"ansi\", \"china\", \"ttc\"\n")
	}
	return name
}

const serving = `
[endpoint.%[1]s]
protocol = %[2]q
transport = "tcp"            # "sctp" is the standard's, and the default; or "sctp-udp"
addresses = ["127.0.0.1"]    # of this machine, where the softswitch reaches it

[asp.%[1]s]
endpoint = %[1]q
addresses = ["127.0.0.1"]    # of the softswitch; no other is admitted

[as.%[1]s]
asps = [%[1]q]
links = [%[3]s]
`
