package level4

import (
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/sccp"
)

const (
	maxSegments = 16
	maxField    = 255  // a parameter whose length is one octet
	maxLongData = 3952 // of an LUDT (Q.713 §4.20)
)

// unitdata is connectionless control (§4). It leaves m as it came, to be returned.
func (n *Node) unitdata(from *path, m *sccp.Message) level3.Verdict {
	partial := m.HasSegment && (!m.Segment.First || m.Segment.Remaining > 0) && !m.Type.Service()
	if partial && !m.Segment.First {
		if e := n.reassemblies[identify(from, m)]; e != nil {
			return n.extend(e, m)
		}
	}
	var to path
	out := &n.out
	*out = *m
	why := n.resolve(from, out, &to)
	switch {
	case n.foreign(from, &to):
		return level3.NotMine
	case m.Class > 1 || len(m.Data) == 0 && !m.Type.Service():
		return n.discard(malformed)
	case why != kept:
		return n.unroutable(from, &to, m, why)
	}
	// Segments pass from one point code to another as they are, if they can.
	v := level3.TooLong
	if !partial {
		v = n.forward(from, &to, out)
	} else if from.user == nil && to.user == nil && !within(n.cfg.Settings.Plain, to.pc) {
		v = n.offerWhole(&to, out)
	}
	switch {
	case v == level3.Taken:
		n.passed(&to, n.translated)
		n.arrived(from, &to, out.Called.SSN)
		return v
	case v == level3.Later:
		return v
	case v != level3.TooLong:
		return n.giveBack(from, m, failure(to.peer, v))
	case partial && m.Segment.First:
		return n.begin(from, m)
	case partial:
		return n.discard(straySegment)
	case to.user == nil && within(n.cfg.Settings.Plain, to.pc):
		return n.giveBack(from, m, cannotSegment)
	}
	return n.giveBack(from, m, tooLong)
}

// unroutable returns or refuses a message, and tells a point code that addressed a prohibited subsystem (§5.3.2.1).
func (n *Node) unroutable(from, to *path, m *sccp.Message, why discard) (v level3.Verdict) {
	ssn, direct := m.Called.SSN, m.Called.Routing == sccp.OnSSN
	if m.Type == sccp.CR {
		v = n.refuse(from, m, why)
	} else {
		v = n.giveBack(from, m, why)
	}
	if v == level3.Taken && why == subsystemFailure && from.user == nil && to.user != nil && direct && ssn != 0 {
		n.hint(from, sccp.Notice{Kind: sccp.SSP, SSN: ssn, PointCode: from.local})
	}
	return v
}

// forward sends a whole message in the form that the next hop takes (§4.1.2).
func (n *Node) forward(from, to *path, m *sccp.Message) level3.Verdict {
	service := m.Type.Service()
	switch {
	case to.user != nil:
		m.Type, m.Other, m.HasSegment = form(sccp.UDT, service), nil, m.HasSegment && service
		return n.offer(to, m)
	case within(n.cfg.Settings.Plain, to.pc):
		m.Type, m.Hops, m.HasImportance, m.HasSegment, m.Other = form(sccp.UDT, service), 0, false, false, nil
		if v := n.offer(to, m); v != level3.TooLong || !service {
			return v
		}
		return n.truncate(to, m)
	case from.user != nil && (m.Hops != 0 || m.HasImportance || m.HasSegment):
		n.extendTo(sccp.XUDT, m)
	}
	v := n.offerWhole(to, m)
	switch {
	case v != level3.TooLong:
		return v
	case !service:
		return n.segment(to, m)
	case m.Type == sccp.LUDTS:
		m.Type = sccp.XUDTS
	}
	return n.truncate(to, m)
}

// offerWhole sends a message in one MSU: in its own form if it can, and otherwise as LUDT where that is understood.
func (n *Node) offerWhole(to *path, m *sccp.Message) level3.Verdict {
	if m.Type >= sccp.LUDT && !within(n.cfg.Settings.Long, to.pc) {
		n.extendTo(sccp.XUDT, m)
	}
	v := n.offer(to, m)
	if v == level3.TooLong && m.Type < sccp.LUDT && len(m.Data) <= maxLongData && within(n.cfg.Settings.Long, to.pc) {
		n.extendTo(sccp.LUDT, m)
		v = n.offer(to, m)
	}
	return v
}

// form returns UDT, XUDT or LUDT, or its service message.
func form(t sccp.Type, service bool) sccp.Type {
	if service {
		return t + 1
	}
	return t
}

// extendTo gives a message one of the forms that have a hop counter.
func (n *Node) extendTo(t sccp.Type, m *sccp.Message) {
	m.Type = form(t, m.Type.Service())
	if m.Hops == 0 {
		m.Hops = n.cfg.Settings.Hops
	}
}

// capacity is the most data that a message with these parameters carries on a narrowband link.
func (n *Node) capacity(to *path, m *sccp.Message) int {
	data := m.Data
	m.Data = data[:min(len(data), 1)]
	v := n.encode(to, m)
	overhead := len(n.msu.Data) - len(m.Data)
	if m.Data = data; v != level3.Taken {
		return 0
	}
	size := min(n.room()-overhead, maxField)
	if m.Type >= sccp.XUDT && (m.HasSegment || m.HasImportance || len(m.Other) > 0) {
		// The pointer to the optional part has one octet, and spans itself, both addresses and the data, with their lengths.
		size = min(size, maxField-4-m.Called.Size(n.cfg.Variant)-m.Calling.Size(n.cfg.Variant))
	}
	return max(size, 0)
}

// truncate sends as much of a returned message as fits, since a service message is never segmented.
func (n *Node) truncate(to *path, m *sccp.Message) level3.Verdict {
	size := n.capacity(to, m)
	if size == 0 {
		return level3.TooLong
	}
	m.Data = m.Data[:min(size, len(m.Data))]
	return n.offer(to, m)
}

// segment sends a message as the fewest XUDTs, the first of them the longest (§4.1.1.1).
func (n *Node) segment(to *path, m *sccp.Message) level3.Verdict {
	n.extendTo(sccp.XUDT, m)
	m.HasSegment, m.Segment = true, sccp.Segment{First: true, InSequence: m.Class == 1 && (!m.HasSegment || m.Segment.InSequence),
		Reference: (n.segmentation + 1) % references}
	m.Class = 1
	data, most := m.Data, n.capacity(to, m)
	if len(data) > most*maxSegments {
		return level3.TooLong
	}
	count := (len(data) + most - 1) / most
	size := (len(data) + count - 1) / count
	m.Data, m.Segment.Remaining = data[:size], uint8(count-1)
	if v := n.offer(to, m); v != level3.Taken {
		return v
	}
	n.segmentation = m.Segment.Reference
	n.counters.Segmented++
	m.Segment.First, m.ReturnOnError = false, false // one return is enough
	for data = data[size:]; len(data) > 0; data = data[len(m.Data):] {
		m.Data = data[:min(size, len(data))]
		m.Segment.Remaining--
		n.notify(to, m)
	}
	return level3.Taken
}

// giveBack discards a message, and returns it if it asks for that (§4.2).
func (n *Node) giveBack(from *path, m *sccp.Message, why discard) level3.Verdict {
	if !m.ReturnOnError || m.Type.Service() || m.HasSegment && !m.Segment.First {
		return n.discard(why)
	}
	out := &n.out
	reply := func() {
		*out = sccp.Message{Type: form(m.Type, true), Cause: reasons[why].returned, HasCalled: true, HasCalling: true, Called: m.Calling, Calling: m.Called,
			HasImportance: m.HasImportance, Importance: m.Importance, HasSegment: m.HasSegment, Segment: m.Segment, Data: m.Data}
		if m.Type != sccp.UDT {
			out.Hops = n.cfg.Settings.Hops
		}
	}
	reply()
	to := *from
	if from.user == nil && !n.wayBack(from, out, &to) {
		reply()
		to = *from
	}
	if a := &out.Calling; to.user != nil && a.Routing == sccp.OnSSN && !a.HasPointCode {
		a.HasPointCode, a.PointCode = true, from.local
	}
	switch n.forward(from, &to, out) {
	case level3.Later:
		return level3.Later
	case level3.Taken:
		n.counters.Returned++
	default:
	}
	return n.discard(why)
}

// wayBack routes a returned message on its address. If it reports false, the point code that sent the message may know better.
func (n *Node) wayBack(from *path, m *sccp.Message, to *path) (ok bool) {
	if m.Called.Routing == sccp.OnTitle {
		self := path{peer{pc: from.local}, n.cfg.PointCode, from.Envelope}
		ok = n.resolve(&self, m, to) == kept
	} else {
		var why discard
		to.peer, why = n.at(m.Called.PointCode, m.Called.SSN, false)
		ok = why == kept
	}
	to.local = from.local
	return ok
}
