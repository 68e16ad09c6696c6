package backhaul

import (
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/dataplane/port"
)

// inFlight is a record that was sent, and what confirms it.
type inFlight struct {
	end         port.Position
	mark        transport.Mark
	correlation uint32
	tagged      bool // with the correlation
	needsAck    bool // a Data Ack, whatever the transport says
}

// flight is a queue of them. It holds no more than the ring does records.
type flight struct {
	records []inFlight
	first   int
}

func (f *flight) empty() bool { return f.first == len(f.records) }
func (f *flight) clear()      { f.records, f.first = f.records[:0], 0 }

func (f *flight) add(sent inFlight) {
	if f.first > 0 && len(f.records) == cap(f.records) {
		f.records, f.first = f.records[:copy(f.records, f.records[f.first:])], 0
	}
	f.records = append(f.records, sent)
}

// acknowledge takes a Data Ack, and reports whether it was owed.
func (f *flight) acknowledge(correlation uint32) bool {
	for i := f.first; i < len(f.records); i++ {
		if sent := &f.records[i]; sent.needsAck && sent.correlation == correlation {
			sent.needsAck, sent.mark = false, 0
			return true
		}
	}
	return false
}

// entrust has another association confirm the records, at a mark of its own.
func (f *flight) entrust(mark transport.Mark) {
	for i := f.first; i < len(f.records); i++ {
		f.records[i].mark = mark
	}
}

// settle drops the confirmed records at the front, and returns where they end.
func (f *flight) settle(confirmed transport.Mark) (end port.Position, found bool) {
	for ; !f.empty() && !f.records[f.first].needsAck && f.records[f.first].mark <= confirmed; f.first++ {
		end, found = f.records[f.first].end, true
	}
	if f.empty() {
		f.clear()
	}
	return end, found
}
