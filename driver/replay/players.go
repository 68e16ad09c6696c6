package replay

import (
	"errors"
	"time"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

var errOneLink = errors.New("the file holds one link, and the span has one already; give this link a span of its own")

// reel is a position on a tape that has cues.
type reel struct {
	tape   *tape
	status *driver.Status
	cursor int
}

// advance passes the frames that are due, at most limit, and returns the first of them.
func (r *reel) advance(at time.Duration, limit int) (first int) {
	first = r.cursor
	for r.cursor < min(len(r.tape.cues), first+limit) && r.tape.cues[r.cursor].at <= at {
		r.cursor++
	}
	return first
}

// upcoming is the time of the next frame. The tape ends a Period after its last.
func (r *reel) upcoming() (next time.Duration, more bool) {
	if r.cursor == len(r.tape.cues) {
		return r.tape.length() + tdm.Period, false
	}
	return r.tape.cues[r.cursor].at, true
}

func (r *reel) rewind() { r.cursor = 0 }

// framePlayer plays the frames of one link. It implements [driver.Frames].
type framePlayer struct {
	reel
	opened    bool
	next, end int // this turn's frames
	room      int // for frames to send in this turn
}

// framesPerTurn bounds a turn in each direction.
const framesPerTurn = 64

func (p *framePlayer) Reserve(driver.ChannelConfig) (driver.Channel, error) {
	if p.opened {
		return driver.Channel{}, errOneLink
	}
	p.opened = true
	return driver.Channel{Frames: p}, nil
}

func (p *framePlayer) Attach(driver.Channel)  {}
func (p *framePlayer) Detach(driver.Channel)  {}
func (p *framePlayer) Release(driver.Channel) { p.opened = false }

func (p *framePlayer) play(at time.Duration) (next time.Duration, more bool) {
	p.next = p.advance(at, framesPerTurn)
	p.end, p.room = p.cursor, framesPerTurn
	for i := p.next; i < p.end; i++ {
		if len(p.tape.frame(i)) == 0 {
			p.status.DamagedFrames++
		} else {
			p.status.RxFrames++
		}
	}
	return p.upcoming()
}

func (p *framePlayer) rest() { p.next, p.room = p.end, framesPerTurn }

func (p *framePlayer) Receive() (frame []byte, ok bool) {
	if p.next == p.end {
		return nil, false
	}
	p.next++
	return p.tape.frame(p.next - 1), true
}

func (p *framePlayer) Ready() bool { return p.room > 0 }
func (p *framePlayer) Idle() bool  { return true }

func (p *framePlayer) Send([]byte) {
	p.room--
	p.status.TxFrames++
}

// spanPlayer plays every timeslot of a TDMoE span.
type spanPlayer struct {
	reel
	*tdm.Batch
}

func (p *spanPlayer) play(at time.Duration) (next time.Duration, more bool) {
	first := p.advance(at, tdm.MaxBatch)
	p.Begin(p.cursor-first, p.cursor-first)
	for i, c := range p.tape.cues[first:p.cursor] {
		p.Put(i, p.tape.frame(first+i))
		if p.status.LostFrames += uint64(c.lost); c.lost == 0 {
			p.status.RxFrames++
		}
		if p.status.Alarms = 0; c.yellow {
			p.status.Alarms = driver.Yellow
		}
	}
	return p.upcoming()
}

func (p *spanPlayer) rest() { p.Begin(0, 0) }

// rawPlayer plays the octets of one link, a millisecond at a time. It implements [driver.Octets].
type rawPlayer struct {
	data   []byte
	status *driver.Status
	line   driver.Line
	wanted int // the size for the link that is reserved; 0 with none
	size   int // of a millisecond; 0 until there is a link
	played int // milliseconds
	turn   []byte
	sink   []byte // nil for a link that only receives
}

func (p *rawPlayer) Reserve(cfg driver.ChannelConfig) (driver.Channel, error) {
	if p.wanted != 0 {
		return driver.Channel{}, errOneLink
	}
	width, err := new(tdm.Claims).Add(p.line, cfg)
	if err != nil {
		return driver.Channel{}, err
	}
	if p.wanted, p.sink = width*tdm.Samples, nil; !cfg.ReceiveOnly {
		p.sink = make([]byte, tdm.MaxBatch*p.wanted)
	}
	return driver.Channel{Octets: p}, nil
}

func (p *rawPlayer) Attach(driver.Channel)  { p.size = p.wanted }
func (p *rawPlayer) Detach(driver.Channel)  {}
func (p *rawPlayer) Release(driver.Channel) { p.wanted = 0 }

func (p *rawPlayer) play(at time.Duration) (next time.Duration, more bool) {
	size := max(p.size, tdm.Samples)
	rest := p.data[min(p.played*size, len(p.data)):] // a wider link may have come since
	due := min(max(int(at/tdm.Period)+1-p.played, 0), tdm.MaxBatch, (len(rest)+size-1)/size)
	p.turn, p.played = rest[:min(due*size, len(rest))], p.played+due
	p.status.RxFrames += uint64(due)
	return time.Duration(p.played) * tdm.Period, len(p.turn) < len(rest)
}

func (p *rawPlayer) rest()   { p.turn = nil }
func (p *rawPlayer) rewind() { p.played = 0 }

func (p *rawPlayer) Exchange() (received, transmit []byte) {
	return p.turn, p.sink[:min(len(p.turn), len(p.sink))]
}
