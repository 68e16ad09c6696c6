package uplink

import (
	"github.com/spangate/spangate/control/internal/fifo"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
)

const (
	// journalLimit is the most that waits to be confirmed, in octets of DATA. All of it can be sent again at once within a transport's backlog.
	journalLimit = 256 << 10
	// dataOverhead is the most that DATA adds to an MSU's own octets.
	dataOverhead = 44
)

// journal is a queue of MSUs, each with the mark that confirms it. Steady use allocates nothing.
type journal struct {
	entries fifo.Queue[entry]
	data    fifo.Queue[byte] // of the entries, end to end
}

type entry struct {
	mark  transport.Mark
	label mtp3.MSU // without its Data
	size  int
}

func (j *journal) empty() bool { return j.entries.Empty() }

func (j *journal) full() bool {
	return len(j.data.All())+dataOverhead*len(j.entries.All()) >= journalLimit
}

func (j *journal) add(mark transport.Mark, m *mtp3.MSU) {
	e := entry{mark: mark, label: *m, size: len(m.Data)}
	e.label.Data = nil
	j.entries.Push(e)
	j.data.Push(m.Data...)
}

func (j *journal) settle(confirmed transport.Mark) {
	for ; !j.empty() && j.entries.First().mark <= confirmed; j.entries.Pop() {
		j.data.Drop(j.entries.First().size)
	}
}

// keep offers each MSU in order, and drops those that are not wanted.
func (j *journal) keep(wanted func(mtp3.MSU) bool) {
	entries, data := j.entries.All(), j.data.All()
	j.entries.Clear()
	j.data.Clear()
	for _, e := range entries {
		m := e.label
		if m.Data, data = data[:e.size], data[e.size:]; wanted(m) {
			j.add(e.mark, &m)
		}
	}
}
