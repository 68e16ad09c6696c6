package port

import (
	"encoding/binary"
	"slices"
	"sync/atomic"
	"time"
)

const (
	tapeWords = 252 // so that a kept tape takes 2 KiB
	// keptFailures is how many of a link's failures have their frames kept.
	keptFailures = 3
)

// Tape holds a link's last frames, in the worker's own memory. Each frame is followed by its time, and then by a
// word with its length, passage and copies. So it is read from the end, and writing need not know what it overwrites.
type Tape struct {
	data []byte // not a pointer to an array, whose check for nil would be a cache miss for each frame
	// at is where the next frame goes. The frames of the lap before end at lapEnd.
	at, lapEnd uint16
}

const trailerSize = 16

// NewTape returns an empty tape.
func NewTape() Tape { return Tape{data: make([]byte, 8*tapeWords)} }

// Add records a frame. The time is by [Clock].
func (t *Tape) Add(at time.Duration, how Passage, frame []byte) {
	frame = frame[:min(len(frame), MaxPayload)]
	size := uint16(len(frame) + trailerSize)
	if int(t.at+size) > len(t.data) {
		t.at, t.lapEnd = 0, t.at
	}
	room := t.data[t.at:][:size]
	trailer := room[copy(room, frame):]
	binary.LittleEndian.PutUint64(trailer, uint64(at))
	binary.LittleEndian.PutUint64(trailer[8:], 1<<32|uint64(how)<<16|uint64(len(frame)))
	t.at += size
}

// AddDamaged records a damaged frame. A run of them takes the room of one, and has the time of the first.
func (t *Tape) AddDamaged(at time.Duration) {
	if t.at == 0 || Passage(t.data[t.at-6]) != FrameDamaged {
		t.Add(at, FrameDamaged, nil)
		return
	}
	copies := t.data[t.at-4:]
	binary.LittleEndian.PutUint32(copies, binary.LittleEndian.Uint32(copies)+1)
}

// keptTape is a copy of a tape in the shared memory.
type keptTape struct {
	serial atomic.Uint64 // odd while it is being written
	linkID atomic.Uint64
	time   atomic.Int64
	ends   atomic.Uint32 // at, and lapEnd above it
	cause  atomic.Uint32
	data   [8 * tapeWords]byte
}

// shelf is a link's kept tapes. It takes memory only once one is kept, and so is not cleared for a new link.
type shelf struct {
	asked    keptTape
	failures [keptFailures]keptTape
}

func (k *keptTape) keep(t *Tape, linkID uint64, cause Cause) {
	serial := k.serial.Load() | 1
	k.serial.Store(serial)
	k.linkID.Store(linkID)
	k.time.Store(int64(Clock()))
	k.ends.Store(uint32(t.lapEnd)<<16 | uint32(t.at))
	k.cause.Store(uint32(cause))
	copy(k.data[:], t.data)
	k.serial.Store(serial + 1)
}

// KeepFailure shows the control plane the frames before a failure, in place of those of the oldest.
func (l *LineSide) KeepFailure(t *Tape, cause Cause) {
	l.shelf.failures[l.Count(Failures)%keptFailures].keep(t, l.id, cause)
}

// KeepRecent shows it the frames up to now, for [Port.RecentFrames].
func (l *LineSide) KeepRecent(t *Tape) { l.shelf.asked.keep(t, l.id, 0) }

// Recording is the last frames that passed on a link before some time, the oldest first. A repeated FISU or LSSU is there once.
type Recording struct {
	Time   time.Time
	Cause  Cause
	Frames []Traced
}

// FailureFrames returns the frames before each of a link's last three failures, the oldest first.
func (p *Port) FailureFrames(link int) (all []Recording) {
	if p.Link(link).Count(Failures) == 0 {
		return nil // even reading the shelf would take memory
	}
	place := p.layout.Links[link].Place
	for i := range keptFailures {
		if r, whole := p.shelves[place.Slot].failures[i].read(place.ID); whole {
			all = append(all, r)
		}
	}
	slices.SortFunc(all, func(a, b Recording) int { return a.Time.Compare(b.Time) })
	return all
}

// RecentFrames returns a link's frames before the end of the last [Probe] that listened to it.
func (p *Port) RecentFrames(link int) []Traced {
	place := p.layout.Links[link].Place
	r, _ := p.shelves[place.Slot].asked.read(place.ID)
	return r.Frames
}

func (k *keptTape) read(linkID uint64) (r Recording, whole bool) {
	serial := k.serial.Load()
	data, ends := slices.Clone(k.data[:]), k.ends.Load()
	r = Recording{Time: wallTime(time.Duration(k.time.Load())), Cause: Cause(k.cause.Load())}
	if k.linkID.Load() != linkID || serial%2 == 1 || k.serial.Load() != serial {
		return Recording{}, false
	}
	at, lapEnd := min(int(uint16(ends)), len(data)), min(int(ends>>16), len(data))
	r.Frames = rewind(rewind(nil, linkID, data[:at]), linkID, data[at:max(at, lapEnd)])
	slices.Reverse(r.Frames)
	slices.SortStableFunc(r.Frames, func(a, b Traced) int { return a.Time.Compare(b.Time) }) // a FISU may have been added late
	return r, true
}

// rewind appends the whole frames of a stretch of tape, the last first.
func rewind(frames []Traced, linkID uint64, tape []byte) []Traced {
	for le := binary.LittleEndian; len(tape) >= trailerSize; {
		end := len(tape) - trailerSize
		trailer := tape[end:]
		start := end - int(le.Uint16(trailer[8:]))
		if start < 0 {
			break
		}
		frames = append(frames, newTraced(linkID, time.Duration(le.Uint64(trailer)), Passage(trailer[10]), le.Uint32(trailer[12:]), tape[start:end:end]))
		tape = tape[:start]
	}
	return frames
}
