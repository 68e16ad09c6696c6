package backhaul

import (
	"github.com/spangate/spangate/control/internal/fifo"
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
type flight struct{ fifo.Queue[inFlight] }

// acknowledge takes a Data Ack, and reports whether it was owed.
func (f *flight) acknowledge(correlation uint32) bool {
	records := f.All()
	for i := range records {
		if sent := &records[i]; sent.needsAck && sent.correlation == correlation {
			sent.needsAck, sent.mark = false, 0
			return true
		}
	}
	return false
}

// entrust has another association confirm the records, at a mark of its own.
func (f *flight) entrust(mark transport.Mark) {
	records := f.All()
	for i := range records {
		records[i].mark = mark
	}
}

// settle drops the confirmed records at the front, and returns where they end.
func (f *flight) settle(confirmed transport.Mark) (end port.Position, found bool) {
	for ; !f.Empty() && !f.First().needsAck && f.First().mark <= confirmed; f.Pop() {
		end, found = f.First().end, true
	}
	return end, found
}
