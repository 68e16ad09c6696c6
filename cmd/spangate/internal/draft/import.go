package draft

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/tomledit"
	"github.com/spangate/spangate/control/config"
)

// MaxSize is that of a system.conf.
const MaxSize = 1 << 20

const maxSpan, maxChannel = 1024, 1 << 15

// port is a span of system.conf. Its line is empty for one that the gateway cannot use.
type port struct {
	span
	width     int   // in channels
	following []int // the channels that are named between its line and the next span's
}

type importer struct {
	Draft
	ports, dynamic []*port
	last           *port
	signalling     map[int]config.LinkProtocol // by channel
}

// carried has the signalling types that can carry a link. DAHDI's dchan says only that the kernel does the framing.
var carried = map[string]config.LinkProtocol{"mtp2": config.MTP2, "dchan": config.LAPD, "fcshdlc": config.LAPD, "hardhdlc": config.LAPD}

// otherChannels are the other keywords whose value is a list of channels.
var otherChannels = strings.Fields("bchan indclear clear rawhdlc nethdlc unused e&m e&me1 fxsls fxsgs fxsks fxols fxogs fxoks cas user sf")

// Import reads DAHDI's system.conf. path names it in errors.
func Import(data []byte, path string) (*Draft, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%s is larger than %d MiB; give DAHDI's system.conf", path, MaxSize>>20)
	}
	m := importer{signalling: map[int]config.LinkProtocol{}, last: new(port)}
	for i, line := range tomledit.Open(data).Lines() {
		line, _, _ = strings.Cut(line, "#")
		keyword, value, _ := strings.Cut(line, "=")
		if err := m.read(strings.ToLower(strings.TrimSpace(keyword)), strings.Join(strings.Fields(value), "")); err != nil {
			return nil, fmt.Errorf("%s:%d: %.80q: %w", path, i+1, strings.TrimSpace(line), err)
		}
	}
	if m.place(); len(m.spans) == 0 {
		return nil, fmt.Errorf("%s has no E1 or T1 span; give DAHDI's system.conf, with its span= or dynamic= lines", path)
	}
	return &m.Draft, nil
}

func (m *importer) note(format string, args ...any) {
	m.Notes = append(m.Notes, fmt.Sprintf(format, args...))
}

func (m *importer) read(keyword, value string) error {
	switch {
	case keyword == "span":
		return m.readSpan(strings.Split(strings.ToLower(value), ","))
	case keyword == "dynamic":
		return m.readDynamic(strings.Split(value, ","))
	case carried[keyword] == "" && !slices.Contains(otherChannels, keyword):
		return nil // tones, echo cancellers and the like
	}
	list, _, _ := strings.Cut(value, ":")
	for part := range strings.SplitSeq(list, ",") {
		from, to, ranged := strings.Cut(part, "-")
		if !ranged {
			to = from
		}
		first, last := numberIn(from, 1, maxChannel), numberIn(to, 1, maxChannel)
		if first < 0 || last < first {
			return errors.New("these are not channels; write them as 1-15,17-31")
		}
		m.last.following = append(m.last.following, first, last)
		for channel := first; channel <= last; channel++ {
			if delete(m.signalling, channel); carried[keyword] != "" { // a later line wins
				m.signalling[channel] = carried[keyword]
			}
		}
	}
	return nil
}

// numberIn is -1 for any other text.
func numberIn(text string, least, most int) int {
	if n, err := strconv.Atoi(text); err == nil && n >= least && n <= most {
		return n
	}
	return -1
}

func clockKeys(timing int) []string {
	if timing == 0 {
		return []string{`clock = "internal"`}
	}
	return []string{`clock = "line"`}
}

func (m *importer) readSpan(f []string) error {
	if len(f) < 5 {
		return errors.New("write span=NUMBER,TIMING,LBO,FRAMING,CODING")
	}
	number, timing, lbo, framing, coding := numberIn(f[0], 1, maxSpan), numberIn(f[1], 0, 255), numberIn(f[2], 0, 7), f[3], f[4]
	p := &port{span: span{number: number, line: config.LineT1}, width: 24}
	switch {
	case min(number, timing, lbo) < 0:
		return errors.New("the number is 1 to 1024, the timing 0 to 255, and the LBO 0 to 7")
	case slices.ContainsFunc(m.ports, func(o *port) bool { return o.number == number }):
		return errors.New("an earlier line has that span; remove one")
	case (framing == "esf" || framing == "d4") && (coding == "b8zs" || coding == "ami"):
	case (framing == "ccs" || framing == "cas") && (coding == "hdb3" || coding == "ami"):
		if p.line, p.width, framing = config.LineE1, 31, "no-crc4"; slices.Contains(f[5:], "crc4") {
			framing = "crc4"
		}
	default:
		return errors.New("a T1 is esf or d4 with b8zs or ami, and an E1 is ccs or cas with hdb3 or ami")
	}
	p.keys = append([]string{`driver = "dahdi"`, fmt.Sprint("number = ", number), fmt.Sprintf("framing = %q", framing), fmt.Sprintf("coding = %q", coding)}, clockKeys(timing)...)
	if timing > 0 {
		p.keys = append(p.keys, fmt.Sprint("clock_priority = ", min(timing, 8)))
	}
	if lbo > 0 {
		p.keys = append(p.keys, fmt.Sprint("lbo = ", lbo))
	}
	if f[3] == "cas" {
		p.line = ""
		m.note("span %d has channel-associated signalling, and is left out", number)
	}
	m.ports, m.last = append(m.ports, p), p
	return nil
}

func (m *importer) readDynamic(f []string) error {
	if len(f) < 4 || numberIn(f[2], 1, 256) < 0 || numberIn(f[3], 0, 255) < 0 || len(m.dynamic) == maxSpan {
		return errors.New("write dynamic=DRIVER,ADDRESS,CHANNELS,TIMING, at most 1024 times")
	}
	p := &port{width: numberIn(f[2], 1, 256)}
	m.dynamic, m.last = append(m.dynamic, p), p
	format, line := strings.ToLower(f[0]), map[int]config.Line{24: config.LineT1, 31: config.LineE1}[p.width]
	if format != "eth" && format != "ethmf" || line == "" {
		m.note("the dynamic span %.60q is not TDMoE of 24 or 31 channels, and is left out", f[1])
		return nil
	}
	address := append(strings.Split(f[1], "/"), "0", "")
	subaddress := numberIn(address[2], 0, 65535)
	if _, err := net.ParseMAC(address[1]); err != nil || subaddress < 0 {
		return errors.New("write the address as INTERFACE/MAC or INTERFACE/MAC/SUBADDRESS")
	}
	p.line, p.keys = line, append([]string{`driver = "tdmoe"`, "interface = " + config.Quote(address[0]), "peer = " + config.Quote(address[1]),
		fmt.Sprintf("format = %q", format), fmt.Sprint("subaddress = ", subaddress)}, clockKeys(numberIn(f[3], 0, 255))...)
	return nil
}

// place finds each span's channels. DAHDI numbers them on through all the spans, and the dynamic ones come last.
func (m *importer) place() {
	slices.SortFunc(m.ports, func(a, b *port) int { return a.number - b.number })
	first, number, known := 1, 0, true
	for _, p := range slices.Concat(m.ports, m.dynamic) {
		if number++; p.number > number { // the cards in between are of a size that the file does not give
			number, known = p.number, false
		}
		p.number = number
		low, named := 0, 0
		if len(p.following) > 0 {
			low = slices.Min(p.following)
			named = slices.Max(p.following) - low + 1
		}
		if named == 3 && slices.Contains(p.keys, `coding = "ami"`) && slices.Contains(p.keys, `framing = "no-crc4"`) {
			p.line, p.width = "", named
			m.note("span %d is a basic rate port, and is left out", number)
		}
		if named == p.width { // as dahdi_genconf writes them
			first, known = low, true
		}
		if p.line != "" {
			p.links = map[config.LinkProtocol][]int{}
			for slot := 1; slot <= p.width && known; slot++ {
				if protocol := m.signalling[first+slot-1]; protocol != "" {
					p.links[protocol] = append(p.links[protocol], slot)
					delete(m.signalling, first+slot-1)
				}
			}
			m.spans = append(m.spans, &p.span)
		}
		first += p.width
	}
	if len(m.signalling) > 0 {
		var left []string
		for _, channel := range slices.Sorted(maps.Keys(m.signalling)) {
			left = append(left, strconv.Itoa(channel))
		}
		m.note("these signalling channels could not be placed on an E1 or a T1, and have no link: %s", provision.Some(left))
	}
	if slices.ContainsFunc(m.spans, func(s *span) bool { return s.links[config.LAPD] != nil }) {
		m.note(`dchan and hardhdlc are taken for ISDN D channels, on the network side; where one carries SS7, make its protocol "mtp2"`)
	}
}
