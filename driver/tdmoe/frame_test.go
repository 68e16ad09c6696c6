package tdmoe

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"
)

// timeslots returns samples in which each octet is its timeslot's number.
func timeslots(first, last int) (samples []byte) {
	for n := first; n <= last; n++ {
		samples = append(samples, bytes.Repeat([]byte{byte(n)}, 8)...)
	}
	return samples
}

var (
	plainE1 = slices.Concat([]byte{0x12, 0x34, 8, 3, 0xab, 0xcd, 0, 31}, make([]byte, 16), timeslots(1, 31))
	bareT1  = slices.Concat([]byte{0, 0, 8, 0, 0, 1, 0, 24}, timeslots(1, 24))
	multi   = slices.Concat([]byte{0x80, 2, 8, 10, 0, 5, 0, 31, 8, 3, 0, 6, 0, 24}, make([]byte, 32),
		timeslots(0, 31), timeslots(1, 32))
)

func withByte(payload []byte, at int, value byte) []byte {
	payload = bytes.Clone(payload)
	payload[at] = value
	return payload
}

func TestParse(t *testing.T) {
	e1 := Frame{Subaddress: 0x1234, Yellow: true, Counter: 0xabcd, Samples: timeslots(1, 31)}
	for name, tc := range map[string]struct {
		payload []byte
		want    []Frame
		rest    int
		err     error
	}{
		"E1":                     {payload: plainE1, want: []Frame{e1}},
		"padded":                 {payload: append(bytes.Clone(plainE1), 1, 2, 3, 4), want: []Frame{e1}, rest: 4},
		"no signalling words":    {payload: bareT1, want: []Frame{{Counter: 1, Samples: timeslots(1, 24)}}},
		"empty":                  {err: errShort},
		"an octet short":         {payload: plainE1[:len(plainE1)-1], err: errShort},
		"7 samples":              {payload: withByte(plainE1, 2, 7), err: errSamples},
		"no channels":            {payload: withByte(plainE1, 7, 0), err: errChannels},
		"287 channels":           {payload: withByte(plainE1, 6, 1), err: errChannels},
		"ethmf, an octet short":  {payload: multi[:len(multi)-1], err: errShort},
		"ethmf, overfull":        {payload: withByte(multi, 7, 32), err: errChannels},
		"ethmf, bad second span": {payload: withByte(multi, 8, 0), err: errSamples},
		"ethmf, with and without timeslot 0": {payload: multi, want: []Frame{
			{Multi: true, Counter: 5, Samples: timeslots(1, 31)},
			{Multi: true, Subaddress: 1, Yellow: true, Counter: 6, Samples: timeslots(1, 24)},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			got, rest, err := Parse(nil, tc.payload)
			if !errors.Is(err, tc.err) || len(rest) != tc.rest || !reflect.DeepEqual(got, tc.want) {
				t.Errorf("got %v, %d octets more, %v; want %v, %d, %v", got, len(rest), err, tc.want, tc.rest, tc.err)
			}
		})
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range [][]byte{plainE1, bareT1, multi} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		frames, rest, err := Parse(nil, payload)
		if (err == nil) != (len(frames) > 0) || len(frames) > multiSpans {
			t.Fatalf("%d frames and error %v", len(frames), err)
		}
		if err != nil {
			return
		}
		used := payload[:len(payload)-len(rest)]
		for _, frame := range frames {
			if n := len(frame.Samples); n == 0 || n%8 != 0 || !bytes.Contains(used, frame.Samples) {
				t.Fatalf("samples %x", frame.Samples)
			}
		}
		if again, rest, _ := Parse(nil, used); len(rest) != 0 || !reflect.DeepEqual(again, frames) {
			t.Fatal("the result depends on what follows the frame")
		}
		if _, _, err := Parse(nil, used[:len(used)-1]); err == nil {
			t.Fatal("a cut frame was accepted")
		}
	})
}
