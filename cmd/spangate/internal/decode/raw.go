package decode

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spangate/spangate/hdlc"
)

const (
	// readSize keeps what was just read in the processor's cache while it is decoded.
	readSize = 128 << 10
	// shortestFrame is one octet, an FCS and a flag. At most one frame ends in a
	// piece of this size, so even a repeated one has an offset of its own.
	shortestFrame = 4
)

// decodeRaw reports the frames in a recording of one timeslot.
func decodeRaw(in io.Reader, rate hdlc.Rate, out *report) error {
	d, err := newDecoder(rate)
	if err != nil {
		return err
	}
	step := shortestFrame
	if out.summary {
		step = readSize
	}
	var at place
	for buffer := make([]byte, readSize); ; {
		n, err := in.Read(buffer)
		for piece := range slices.Chunk(buffer[:n], step) {
			at.offset += int64(len(piece))
			out.scan(d, piece, &at)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("at byte %d: %w", at.offset, err)
		}
	}
}
