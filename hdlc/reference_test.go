package hdlc

import "fmt"

// The reference works a bit at a time, and shares no code with the package.

// bitString holds one channel bit in each byte.
type bitString []byte

func refFCS(frame []byte) uint16 {
	r := uint16(0xffff)
	for i := range 8 * len(frame) {
		feedback := r>>15 ^ uint16(frame[i/8]>>(i%8)&1)
		r = r<<1 ^ feedback*0x1021
	}
	var fcs uint16
	for i := range 16 {
		fcs |= ^r >> (15 - i) & 1 << i
	}
	return fcs
}

func (s bitString) flag() bitString { return append(s, 0, 1, 1, 1, 1, 1, 1, 0) }

func (s bitString) stuffed(octets []byte) bitString {
	ones := 0
	for i := range 8 * len(octets) {
		bit := octets[i/8] >> (i % 8) & 1
		s = append(s, bit)
		if ones = (ones + 1) * int(bit); ones == 5 {
			s, ones = append(s, 0), 0
		}
	}
	return s
}

// frame adds a frame, its FCS and a closing flag.
func (s bitString) frame(frame []byte) bitString {
	fcs := refFCS(frame)
	return s.stuffed(append(frame[:len(frame):len(frame)], byte(fcs), byte(fcs>>8))).flag()
}

func refWidth(r Rate) int { return map[Rate]int{Rate64: 8, Rate56: 7, Rate48: 6}[r] }

// line returns the whole timeslot bytes in s.
func (s bitString) line(r Rate) []byte {
	width := refWidth(r)
	line := make([]byte, len(s)/width)
	for i := range line {
		line[i] = 0xff >> width
		for j, bit := range s[i*width:][:width] {
			line[i] |= bit << (7 - j)
		}
	}
	return line
}

// A finding is an event, with the index of the line byte in which it happened.
type finding struct {
	event Event
	frame string
	at    int
}

func (f finding) String() string { return fmt.Sprintf("%v %x at %d", f.event, f.frame, f.at) }

func refDecode(c Config, line []byte) []finding {
	var (
		found   []finding
		got     bitString
		ones    int
		aligned bool
	)
	width := refWidth(c.Rate)
	for i := range width * len(line) {
		at := i / width
		bit := line[at] >> (7 - i%width) & 1
		before := ones
		ones = (ones + 1) * int(bit)
		switch {
		case ones == 7:
			event := Idle
			if aligned && len(got)-6 >= 8 {
				event = Abort
			}
			found, aligned = append(found, finding{event: event, at: at}), false
		case bit == 0 && before == 6:
			if aligned && len(got) > 7 {
				f := refJudge(c, got[:len(got)-7])
				if n := len(found); f.event == Frame && len(f.frame) <= 5 && n > 0 && found[n-1].frame == f.frame {
					f.event = Repeat
				}
				f.at = at
				found = append(found, f)
			}
			got, aligned = got[:0], true
		case aligned && (bit == 1 || before != 5):
			if got = append(got, bit); len(got) == 8*(c.MaxFrame+3) {
				found, aligned = append(found, finding{event: Long, at: at}), false
			}
		}
	}
	return found
}

func refJudge(c Config, s bitString) finding {
	if len(s)%8 != 0 {
		return finding{event: Ragged}
	}
	octets := make([]byte, len(s)/8)
	for i, bit := range s {
		octets[i/8] |= bit << (i % 8)
	}
	n := len(octets) - 2
	if n < max(c.MinFrame, 1) {
		return finding{event: Short}
	}
	if refFCS(octets[:n]) != uint16(octets[n])|uint16(octets[n+1])<<8 {
		return finding{event: BadFCS}
	}
	return finding{event: Frame, frame: string(octets[:n])}
}
