package hdlcrate

import (
	"bytes"
	"fmt"
	"os"

	"github.com/spangate/spangate/hdlc"
)

var workloads = []string{"random", "fisu", "idle"}

// config admits the baseline's frames, and pieces of up to 4 KiB to transmit.
var config = hdlc.Config{MinFrame: 3, MaxFrame: 272, Backlog: 4096}

// A recording is a line that the baseline wrote, and the frames on it.
type recording struct {
	line     []byte
	frames   [][]byte
	repeated bool // the frames are all one FISU
}

// record has the baseline write a workload, and works out its frames as the baseline does.
func record(b Baseline, dir, workload string, megabytes float64) (*recording, error) {
	path, count, err := b.Write(dir, workload, megabytes)
	if err != nil {
		return nil, err
	}
	line, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	r := &recording{line: line, frames: make([][]byte, count), repeated: workload == "fisu"}
	fisu, payload, x := []byte{0xff, 0xff, 0x00}, make([]byte, 0, len(line)), xorshift(1)
	for i := range r.frames {
		if r.repeated {
			r.frames[i] = fisu
			continue
		}
		start := len(payload)
		for range config.MinFrame + int(x.next()%uint32(config.MaxFrame-config.MinFrame+1)) {
			payload = append(payload, byte(x.next()>>24))
		}
		r.frames[i] = payload[start:]
	}
	return r, nil
}

type xorshift uint32

func (x *xorshift) next() uint32 {
	*x ^= *x << 13
	*x ^= *x >> 17
	*x ^= *x << 5
	return uint32(*x)
}

// verify checks that line, decoded in pieces, holds exactly the recording's frames.
func (r *recording) verify(line []byte, piece int) error {
	d, err := hdlc.NewDecoder(config)
	if err != nil {
		return err
	}
	seen := 0
	for at := 0; at < len(line); at += piece {
		d.Feed(line[at:min(at+piece, len(line))])
		for ev := d.Next(); ev != hdlc.None; ev = d.Next() {
			copies := 1
			if ev == hdlc.Repeat {
				copies = d.Count()
			} else if ev != hdlc.Frame {
				return fmt.Errorf("frame %d: %v", seen, ev)
			}
			for range copies {
				if seen == len(r.frames) || !bytes.Equal(d.Frame(), r.frames[seen]) {
					return fmt.Errorf("frame %d, %x, was not sent", seen, d.Frame())
				}
				seen++
			}
		}
	}
	if seen != len(r.frames) {
		return fmt.Errorf("%d frames of %d", seen, len(r.frames))
	}
	return nil
}

// decode returns the number of good frames on line.
func decode(d *hdlc.Decoder, line []byte, piece int) (good int) {
	for len(line) > 0 {
		n := min(piece, len(line))
		d.Feed(line[:n])
		line = line[n:]
		for ev := d.Next(); ev != hdlc.None; ev = d.Next() {
			switch ev {
			case hdlc.Frame:
				good++
			case hdlc.Repeat:
				good += d.Count()
			default:
			}
		}
	}
	return good
}

// encode fills line with the recording's frames and then flags, in the loop
// that a worker runs.
func (r *recording) encode(e *hdlc.Encoder, line []byte, piece int) {
	piece = min(piece, config.Backlog)
	for frames := r.frames; len(line) > 0; {
		room := line[:min(piece, len(line))]
		for e.Pending() < len(room) && len(frames) > 0 {
			// The last few go singly, so that Repeat cannot send too many.
			if r.repeated && len(frames) > len(room) {
				frames = frames[e.Repeat(frames[0], len(room)):]
				continue
			}
			if !e.Append(frames[0]) {
				return
			}
			frames = frames[1:]
		}
		e.Drain(room)
		line = line[len(room):]
	}
}
