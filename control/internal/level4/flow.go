package level4

import (
	"slices"

	"github.com/spangate/spangate/control/sccp"
)

const (
	modulus      = 128 // of P(S) and P(R)
	maxExpedited = 32  // Q.713 §4.12
	// maxHeld is the most data from one peer that waits for a window or a CC, where each message counts heldOverhead more.
	maxHeld      = 4 << 20
	heldOverhead = 32
)

// flow is a section's flow control (§3.5.2). Its fields are exported to be saved.
type flow struct {
	// Sending: the next P(S), the last one, the window's lower edge, and its size.
	Next, LastSent, Lower, Credit uint8
	// Receiving: the next P(S), the last P(R) sent, and the window's size.
	Expected, Acknowledged, Granted uint8
	// Expedited is set from the peer's ED until it is sent the EA.
	Expedited bool
	// Held waits to be sent, and so does Urgent, an ED's data, while the section is reset.
	Held   []held
	Urgent []byte
}

type held struct {
	Data []byte
	More bool
}

// window returns a credit that the sequence numbers allow, and with which data can move.
func window(credit uint8) uint8 { return min(max(credit, 1), modulus-1) }

func distance(from, to uint8) uint8 { return (to - from) % modulus }

func dataType(class sccp.Class) sccp.Type {
	if class == 3 {
		return sccp.DT2
	}
	return sccp.DT1
}

// data takes a DT1 or a DT2.
func (n *Node) data(s *section, m *sccp.Message) {
	other := s.other()
	if s.c.class == 3 {
		switch f := s.flow; {
		case m.Sent != f.Expected:
			n.outOfOrder(s.c, sccp.ResetWrongSent)
			return
		case distance(f.Acknowledged, m.Sent) >= f.Granted:
			n.outOfOrder(s.c, sccp.ResetOutOfWindow)
			return
		case !n.advance(s, m.Received):
			return
		default:
			f.Expected = (f.Expected + 1) % modulus
		}
	}
	if len(m.Data) == 0 {
		n.discard(malformed)
	} else {
		n.transmit(other, m.Data, m.More)
		n.passed(&other.path, false)
	}
	if s.c.class == 3 {
		n.pump(s)
		n.acknowledge(s)
	}
}

// transmit sends data on a section, and holds what its window has no room for.
func (n *Node) transmit(s *section, data []byte, more bool) {
	if s.flow == nil || len(s.flow.Held) == 0 {
		data = n.split(s, data, more)
	}
	switch {
	case len(data) == 0:
	case s.c.doomed:
		n.discard(undelivered)
	case n.affords(s.other().peer, data):
		n.hold(s, data, more)
	default:
		n.discard(backlogFull)
		n.doom(s.c, sccp.ReleaseNetworkCongestion)
	}
}

// split sends data in as many messages as it takes, joined by the more-data bit (§3.5.3), and returns what must wait.
func (n *Node) split(s *section, data []byte, more bool) []byte {
	for f := s.flow; len(data) > 0 && s.state == active && !s.c.doomed; {
		size, out := len(data), n.build(s, sccp.DT1)
		if s.user == nil {
			size, out.Type = min(size, maxField), dataType(s.c.class)
		}
		if s.c.class == 3 {
			if distance(f.Lower, f.Next) >= f.Credit {
				break
			}
			out.Sent, out.Received = f.Next, f.Acknowledged
			f.LastSent, f.Next = f.Next, (f.Next+1)%modulus
		}
		out.Data, out.More, data = data[:size], more || size < len(data), data[size:]
		n.send(s, out)
	}
	return data
}

func (n *Node) affords(source peer, data []byte) bool {
	return n.accounts[source].octets+len(data)+heldOverhead <= maxHeld
}

func (n *Node) hold(s *section, data []byte, more bool) {
	if s.flow == nil {
		s.flow = &flow{}
	}
	s.flow.Held = append(s.flow.Held, held{slices.Clone(data), more})
	n.charge(s.other().peer, account{octets: len(data) + heldOverhead})
}

// pump sends what a section holds, as far as it now can.
func (n *Node) pump(s *section) {
	f := s.flow
	if f == nil || s.state != active {
		return
	}
	if f.Urgent != nil {
		out := n.build(s, sccp.ED)
		out.Data, f.Urgent = f.Urgent, nil
		n.send(s, out)
	}
	for ; len(f.Held) > 0; f.Held = f.Held[1:] {
		h := &f.Held[0]
		rest := n.split(s, h.Data, h.More)
		n.charge(s.other().peer, account{octets: len(rest) - len(h.Data)})
		if h.Data = rest; len(rest) > 0 {
			return
		}
		h.Data = nil
		n.charge(s.other().peer, account{octets: -heldOverhead})
	}
	if f.Held = nil; s.c.class == 3 {
		n.acknowledge(s.other())
	} else {
		s.flow = nil
	}
}

// purge discards what a section holds.
func (n *Node) purge(s *section) {
	if s.flow == nil {
		return
	}
	for _, h := range s.flow.Held {
		n.discard(undelivered)
		n.charge(s.other().peer, account{octets: -len(h.Data) - heldOverhead})
	}
	if s.flow.Urgent != nil {
		n.discard(undelivered)
	}
	s.flow.Held, s.flow.Urgent = nil, nil
}

// acknowledge opens a peer's window once all that it sent has gone on. So a closed window at one end closes the other.
func (n *Node) acknowledge(s *section) {
	if f := s.flow; s.state == active && !s.c.doomed && f.Acknowledged != f.Expected && len(s.other().flow.Held) == 0 {
		f.Acknowledged = f.Expected
		out := n.build(s, sccp.AK)
		out.Received, out.HasCredit, out.Credit = f.Acknowledged, true, f.Granted
		n.send(s, out)
	}
}

// advance moves the sending window to a P(R), or resets the connection if that acknowledges what was not sent.
func (n *Node) advance(s *section, received uint8) bool {
	f := s.flow
	if distance(f.Lower, received) > distance(f.Lower, f.Next) {
		n.outOfOrder(s.c, sccp.ResetWrongReceived)
		return false
	}
	f.Lower = received % modulus
	return true
}

// acknowledged takes an AK. A credit of 0 stops the flow.
func (n *Node) acknowledged(s *section, m *sccp.Message) {
	if n.advance(s, m.Received) {
		s.flow.Credit = min(m.Credit, modulus-1)
		n.pump(s)
	}
}

// expedited passes an ED ahead of the window, and its EA back. One is outstanding each way (§3.6).
func (n *Node) expedited(s *section, m *sccp.Message) {
	other := s.other()
	switch {
	case m.Type == sccp.EA && !other.flow.Expedited:
		n.discard(unexpected)
		return
	case m.Type == sccp.EA:
		other.flow.Expedited = false
		n.send(other, n.build(other, sccp.EA))
	case s.flow.Expedited || len(m.Data) == 0 || len(m.Data) > maxExpedited:
		n.outOfOrder(s.c, sccp.ResetProcedureError)
		return
	default:
		s.flow.Expedited, other.flow.Urgent = true, slices.Clone(m.Data)
		n.pump(other)
	}
	n.passed(&other.path, false)
}

// outOfOrder discards a message that breaks the rules of flow control, and resets both sections.
func (n *Node) outOfOrder(c *connection, cause sccp.Cause) {
	n.discard(outOfSequence)
	n.reset(&c.ends[0], cause)
	n.reset(&c.ends[1], cause)
}

// restart takes a section's numbering and window back to where they began (§3.7).
func (n *Node) restart(s *section) {
	n.purge(s)
	*s.flow = flow{Credit: s.flow.Granted, Granted: s.flow.Granted}
}

// reset starts the reset procedure on a section, unless it has been started.
func (n *Node) reset(s *section, cause sccp.Cause) {
	if n.restart(s); s.state == active {
		s.state, s.timer = resetting, n.now+n.cfg.Settings.TReset
		out := n.build(s, sccp.RSR)
		out.Cause = cause
		n.send(s, out)
	}
}
