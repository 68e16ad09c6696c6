package level4

import (
	"encoding/binary"
	"time"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// packed is connections in few octets, since traffic pauses while they are copied from process to process.
// Each word of a record is a varint of the bits in which it differs from that of the record before.
type packed struct {
	Users   []string
	Count   int
	Records []byte

	last record
}

// record has one word for the connection, and seven for each section.
type record [1 + 2*sectionWords]uint64

const (
	sectionWords = 7
	// packedSize is that of a usual record.
	packedSize = 48
	// userBit marks a peer that is an index of Users, and not a point code.
	userBit = 1 << 31
)

func bit(on bool) uint64 {
	if on {
		return 1
	}
	return 0
}

// add takes the index of each user so far.
func (p *packed) add(c *savedConnection, users map[string]uint32) {
	peer := func(s savedPeer) uint64 {
		if !s.IsUser {
			return uint64(s.PointCode)
		}
		index, known := users[s.User]
		if !known {
			index, users[s.User], p.Users = uint32(len(users)), uint32(len(users)), append(p.Users, s.User)
		}
		return uint64(userBit | index)
	}
	column := 0
	put := func(words ...uint64) {
		for _, w := range words {
			p.Records, p.last[column] = binary.AppendUvarint(p.Records, w^p.last[column]), w
			column++
		}
	}
	p.Count++
	put(peer(c.Payer) | uint64(c.Cause)<<32 | uint64(c.Class)<<48 | bit(c.Doomed)<<56)
	for i := range c.Ends {
		s := &c.Ends[i]
		e := s.Path.Envelope
		put(peer(s.Path.Peer)|uint64(s.Path.Local)<<32, uint64(e.Sequence)|uint64(e.Member)<<32, uint64(s.Ref)|uint64(s.Far)<<32,
			uint64(s.SentAt), uint64(s.HeardAt), uint64(s.Timer), uint64(e.Priority)|uint64(s.State)<<8|bit(s.Roaming)<<16|bit(s.Gone)<<17)
	}
}

// each gives the connections in turn, all in one value.
func (p *packed) each(do func(*savedConnection)) {
	var c savedConnection
	var words record
	rest := p.Records
	for range p.Count {
		for i := range words {
			difference, size := binary.Uvarint(rest)
			words[i], rest = words[i]^difference, rest[size:]
		}
		p.read(&words, &c)
		do(&c)
	}
}

func (p *packed) read(words *record, c *savedConnection) {
	peer := func(w uint64) savedPeer {
		if w&userBit != 0 {
			return savedPeer{User: p.Users[w&(userBit-1)], IsUser: true}
		}
		return savedPeer{PointCode: mtp3.PointCode(w)}
	}
	w := words[0]
	c.Payer, c.Cause, c.Class, c.Doomed = peer(w), sccp.Cause(w>>32), sccp.Class(w>>48), w>>56 != 0
	for i := range c.Ends {
		at := 1 + i*sectionWords
		where, flow, references, rest := words[at], words[at+1], words[at+2], words[at+6]
		c.Ends[i] = savedSection{Path: savedPath{peer(where), mtp3.PointCode(where >> 32), Envelope{uint32(flow), uint8(rest), Member(flow >> 32)}},
			Ref: sccp.Reference(references), Far: sccp.Reference(references >> 32),
			SentAt: time.Duration(words[at+3]), HeardAt: time.Duration(words[at+4]), Timer: time.Duration(words[at+5]),
			State: state(rest >> 8), Roaming: rest>>16&1 != 0, Gone: rest>>17&1 != 0}
	}
}
