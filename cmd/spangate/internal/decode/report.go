package decode

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"strconv"
	"time"

	"github.com/spangate/spangate/hdlc"
)

// maxFrame is far above MTP2's and LAPD's limits, so that other protocols' frames show too.
const maxFrame = 4096

func newDecoder(rate hdlc.Rate) (*hdlc.Decoder, error) {
	return hdlc.NewDecoder(hdlc.Config{Rate: rate, MaxFrame: maxFrame})
}

// place is where a piece of a line came from.
type place struct {
	offset int64 // in a recording: of the byte after the piece

	span     *span // nil in a recording
	timeslot int
	packet   int64
	time     time.Time
}

// report counts frames and prints them. A write error waits in w for its next Flush.
type report struct {
	w             *bufio.Writer
	json, summary bool
	good, bad     int64
	line, text    []byte
	clock         clock
}

// scan reports the frames that end in a piece of a line.
func (r *report) scan(d *hdlc.Decoder, piece []byte, at *place) {
	d.Feed(piece)
	for {
		copies := 1
		switch d.Next() {
		case hdlc.None:
			return
		case hdlc.Idle:
		case hdlc.Repeat:
			copies = d.Count()
			fallthrough
		case hdlc.Frame:
			r.good += int64(copies)
			if !r.summary {
				r.print(d, at, copies)
			}
		default:
			r.bad++
		}
	}
}

func (r *report) print(d *hdlc.Decoder, at *place, copies int) {
	offset := at.offset - int64(d.Rest()) - 1
	if r.json {
		r.line = appendJSON(r.line[:0], at, offset, d.Frame())
	} else {
		r.line = appendText(r.line[:0], at, offset, d.Frame())
	}
	for range copies {
		_, _ = r.w.Write(r.line)
	}
}

// appendJSON needs no escaping: every string is made of our own digits and words.
func appendJSON(b []byte, at *place, offset int64, frame []byte) []byte {
	b = append(b, `{"protocol":"hdlc",`...)
	if at.span == nil {
		b = strconv.AppendInt(append(b, `"offset":`...), offset, 10)
	} else {
		b = at.time.AppendFormat(append(b, `"time":"`...), "2006-01-02T15:04:05.000000000Z")
		b = strconv.AppendInt(append(b, `","packet":`...), at.packet, 10)
		b = append(append(b, ','), at.span.json...)
		b = strconv.AppendInt(append(b, `,"timeslot":`...), int64(at.timeslot), 10)
	}
	b = hex.AppendEncode(append(b, `,"hex":"`...), frame)
	return append(b, "\"}\n"...)
}

func appendText(b []byte, at *place, offset int64, frame []byte) []byte {
	if at.span == nil {
		b = strconv.AppendInt(append(b, "offset "...), offset, 10)
	} else {
		b = at.time.AppendFormat(b, "15:04:05.000000 ")
		b = append(b, at.span.text...)
		b = strconv.AppendInt(append(b, " ts "...), int64(at.timeslot), 10)
	}
	b = strconv.AppendInt(append(b, " len "...), int64(len(frame)), 10)
	b = hex.AppendEncode(append(b, ": "...), frame)
	return append(b, '\n')
}

func (r *report) finish() error {
	if r.summary {
		fmt.Fprintf(r.w, "frames: %d good, %d bad\n", r.good, r.bad)
	}
	return r.w.Flush()
}
