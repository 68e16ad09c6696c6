package sgp

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

const (
	// maxRefusals bounds the Errors for one message, which can name four billion interfaces.
	maxRefusals = 32
	// maxListed is the most interfaces that the gateway lists in one message.
	maxListed = 4096
	maxTexts  = 200
)

// choice is what an ASP Active or ASP Inactive applies to.
type choice struct {
	listed  bool // the message names interfaces
	servers []*AS
	valid   []xua.InterfaceID
	texts   []string         // in place of valid
	invalid []InterfaceError // the first maxRefusals
}

// choose reads the Interface Identifiers or Routing Contexts of a message (RFC 3331 §3.3.2.7).
// Its work is bounded by the message and the configuration, not by a range's width.
func choose(p *Peer, m xua.Message) (choice, error) {
	var chosen choice
	asp, tags := p.asp, []xua.Tag{xua.TagTrafficMode, xua.TagInterfaceID, xua.TagInterfaceIDRange, xua.TagInterfaceIDText}
	if p.Endpoint.SUA && m.Kind() == xua.ASPActive {
		tags = []xua.Tag{xua.TagTrafficMode, xua.TagRoutingContext, sua.TagTIDLabel, sua.TagDRNLabel}
	} else if p.Endpoint.Routed {
		tags = []xua.Tag{xua.TagTrafficMode, xua.TagRoutingContext}
	}
	if err := checkParameters(m, tags...); err != nil {
		return chosen, err
	}
	if _, text := m.Bytes(xua.TagInterfaceIDText); text {
		return chooseByText(asp, m)
	}
	opened := make([]int, len(asp.keys)+1) // at each key, the ranges that begin less those that have ended
	for tag, value := range m.Parameters() {
		size := 4
		switch tag {
		case xua.TagInterfaceID, xua.TagRoutingContext:
		case xua.TagInterfaceIDRange:
			size = 8
		default:
			continue
		}
		if len(value) == 0 || len(value)%size != 0 {
			return chosen, xua.ParameterFieldError
		}
		chosen.listed = true
		for item := range slices.Chunk(value, size) {
			first, last := uint64(binary.BigEndian.Uint32(item)), uint64(binary.BigEndian.Uint32(item[size-4:]))
			if first > last {
				return chosen, xua.InvalidParameterValue
			}
			from, to := asp.search(first), asp.search(last+1)
			opened[from]++
			opened[to]--
			chosen.noteInvalid(first, last, asp.keys[from:to])
		}
	}
	if !chosen.listed {
		chosen.servers = asp.servers
		return chosen, nil
	}
	depth, seen := 0, map[*AS]bool{}
	for i, k := range asp.keys {
		if depth += opened[i]; depth == 0 {
			continue
		}
		chosen.valid = append(chosen.valid, k.id)
		if !seen[k.as] {
			seen[k.as] = true
			chosen.servers = append(chosen.servers, k.as)
		}
	}
	return chosen, nil
}

func chooseByText(asp *ASP, m xua.Message) (choice, error) {
	chosen, seen := choice{listed: true}, map[*AS]bool{}
	if !asp.HasTexts() {
		return chosen, xua.UnsupportedInterfaceIDType
	}
	for tag, text := range m.Parameters() {
		switch as := asp.texts[string(text)]; {
		case tag == xua.TagInterfaceID || tag == xua.TagInterfaceIDRange: // text "cannot be used with either"
			return chosen, xua.UnexpectedParameter
		case tag != xua.TagInterfaceIDText:
		case len(text) == 0 || len(text) > xua.MaxText:
			return chosen, xua.ParameterFieldError
		case as != nil:
			if chosen.texts = append(chosen.texts, string(text)); !seen[as] {
				seen[as], chosen.servers = true, append(chosen.servers, as)
			}
		case len(chosen.invalid) < maxRefusals:
			chosen.invalid = append(chosen.invalid, InterfaceError{Code: xua.InvalidInterfaceID, Text: text})
		}
	}
	return chosen, nil
}

// HasTexts reports whether the ASP reaches any interface that has a text identifier.
func (a *ASP) HasTexts() bool { return len(a.texts) > 0 }

// search returns the index of the ASP's first key that is not below id.
func (a *ASP) search(id uint64) int {
	i, _ := slices.BinarySearchFunc(a.keys, id, func(k key, id uint64) int { return cmp.Compare(uint64(k.id), id) })
	return i
}

func (c *choice) noteInvalid(first, last uint64, known []key) {
	if uint64(len(known)) == last-first+1 {
		return
	}
	for id := first; id <= last && len(c.invalid) < maxRefusals; id++ {
		if len(known) > 0 && uint64(known[0].id) == id {
			known = known[1:]
		} else {
			c.invalid = append(c.invalid, InterfaceError{Code: xua.InvalidInterfaceID, ID: xua.InterfaceID(id)})
		}
	}
}

// acknowledge answers for the valid interfaces, then refuses each of the others (RFC 4233 §5.1.5).
func (c *Core) acknowledge(p *Peer, m xua.Message, ack xua.Kind, mode xua.TrafficMode, chosen choice) {
	begin := func() xua.Builder {
		b := xua.Begin(c.out[:0], ack)
		if mode != 0 {
			b = b.Uint32(xua.TagTrafficMode, uint32(mode))
		}
		return b
	}
	if !chosen.listed {
		c.send(p, begin().End())
	}
	for ids := range slices.Chunk(chosen.valid, maxListed) {
		c.send(p, p.Endpoint.appendIDs(begin(), ids).End())
	}
	for texts := range slices.Chunk(chosen.texts, maxTexts) {
		c.send(p, appendTexts(begin(), texts).End())
	}
	for i := range chosen.invalid {
		switch { // RFC 4666 §4.3.4.3 and §4.3.4.4
		case !p.Endpoint.Routed:
		case ack == xua.ASPActiveAck && !p.Endpoint.SUA:
			chosen.invalid[i].Code = xua.NoConfiguredAS
		default:
			chosen.invalid[i].Code = xua.InvalidRoutingContext
		}
		c.refuse(p, &chosen.invalid[i], m)
	}
}

func appendTexts(b xua.Builder, texts []string) xua.Builder {
	for _, text := range texts {
		b = b.Bytes(xua.TagInterfaceIDText, []byte(text))
	}
	return b
}

// appendIDs adds a list of Interface Identifiers or Routing Contexts, unless it is empty.
func (e *Endpoint) appendIDs(b xua.Builder, ids []xua.InterfaceID) xua.Builder {
	if !e.Routed || len(ids) == 0 {
		return b.Interfaces(ids)
	}
	value := make([]byte, 0, 4*len(ids))
	for _, id := range ids {
		value = binary.BigEndian.AppendUint32(value, uint32(id))
	}
	return b.Bytes(xua.TagRoutingContext, value)
}
