package uplink

import (
	"slices"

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
	entries []entry
	data    []byte // of the entries, end to end
	first   int    // of entries
	start   int    // of data
}

type entry struct {
	mark  transport.Mark
	label mtp3.MSU // without its Data
	size  int
}

func (j *journal) empty() bool { return j.first == len(j.entries) }

func (j *journal) full() bool {
	return len(j.data)-j.start+dataOverhead*(len(j.entries)-j.first) >= journalLimit
}

func (j *journal) add(mark transport.Mark, m *mtp3.MSU) {
	e := entry{mark: mark, label: *m, size: len(m.Data)}
	e.label.Data = nil
	j.entries, j.data = append(j.entries, e), append(j.data, m.Data...)
}

func (j *journal) settle(confirmed transport.Mark) {
	for ; !j.empty() && j.entries[j.first].mark <= confirmed; j.first++ {
		j.start += j.entries[j.first].size
	}
	if j.first > len(j.entries)/2 || j.start > journalLimit {
		j.entries, j.data, j.first, j.start = slices.Delete(j.entries, 0, j.first), slices.Delete(j.data, 0, j.start), 0, 0
	}
}

// keep offers each MSU in order, and drops those that are not wanted.
func (j *journal) keep(wanted func(mtp3.MSU) bool) {
	entries, data := j.entries[j.first:], j.data[j.start:]
	*j = journal{entries: j.entries[:0], data: j.data[:0]}
	for _, e := range entries {
		m := e.label
		if m.Data, data = data[:e.size], data[e.size:]; wanted(m) {
			j.add(e.mark, &m)
		}
	}
}
