package hdlc

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unsafe"
)

var (
	ss7  = Config{MinFrame: 3, MaxFrame: 276}
	fisu = []byte{0xff, 0xff, 0x00}
)

func unhex(s string) []byte {
	p, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return p
}

// transcript feeds the pieces, and describes each event with its Rest.
func transcript(c Config, pieces ...[]byte) (events []string) {
	d := must(NewDecoder(c))
	for _, piece := range pieces {
		d.Feed(piece)
		for ev := d.Next(); ev != None; ev = d.Next() {
			s := ev.String()
			if ev == Frame || ev == Repeat {
				s += fmt.Sprintf(" %x", d.Frame())
			}
			if ev == Repeat {
				s += fmt.Sprintf(" x%d", d.Count())
			}
			events = append(events, fmt.Sprintf("%s, %d", s, d.Rest()))
		}
	}
	return events
}

// DAHDI gives the SABME 00 01 7f the FCS 64 54, and begins it with 00 80 fb.
const (
	sabme64 = "7e 00 80 fb 13 15 3f 3f"
	sabme56 = "7f 01 21 1f b1 99 55 7f 3f"
)

func TestWireBytesSent(t *testing.T) {
	eachPath(func(path string) {
		for rate, wire := range map[Rate]string{Rate64: sabme64, Rate56: sabme56} {
			want := unhex(wire)
			e, got := must(NewEncoder(Config{Rate: rate, MaxFrame: 3})), make([]byte, len(want))
			e.Append(unhex("00 01 7f"))
			if e.Drain(got); !bytes.Equal(got, want) {
				t.Errorf("%s, rate %d: got %x; want %x", path, rate, got, want)
			}
		}
	})
}

func TestWireBytesReceived(t *testing.T) {
	small := Config{MinFrame: 3, MaxFrame: 4}
	for _, tc := range []struct {
		name   string
		config Config
		line   string
		want   []string
	}{
		{"good", small, sabme64, []string{"frame 00017f, 0"}},
		{"56 kbit/s", Config{Rate: Rate56, MaxFrame: 3}, sabme56, []string{"frame 00017f, 0"}},
		{"one bit wrong", small, "7e 01 80 fb 13 15 3f 3f", []string{"bad FCS, 0"}},
		{"short", small, "7e 00 00 00 00 7e 7e", []string{"short, 1"}},
		{"not whole octets", small, "7e 00 00 00 00 00 3f 3f", []string{"ragged, 0"}},
		{"long, once", small, "7e 00 00 00 00 00 00 00 00 00 7e", []string{"long, 3"}},
		{"long, then cut", small, "7e 00 00 00 00 00 00 00 ff", []string{"long, 1", "idle, 0"}},
		{"abort, once", small, "7e 00 ff ff ff 7e", []string{"abort, 3"}},
		{"ones after flags", small, "7e 7e ff ff 7e 7f ff", []string{"idle, 4", "idle, 1"}},
		{"dead from the start", small, "ff ff ff", []string{"idle, 2"}},
		{"flags that share a zero", small, "7e fd fb f7 ef df bf 7e 00 80 fb 13 15 3f 3f", []string{"frame 00017f, 0"}},
		{"bits before the first flag", small, "12 34 56 7e 7e", nil},
	} {
		eachPath(func(path string) {
			if got := transcript(tc.config, unhex(tc.line)); !slices.Equal(got, tc.want) {
				t.Errorf("%s, %s: got %q; want %q", tc.name, path, got, tc.want)
			}
		})
	}
}

func TestFCS(t *testing.T) {
	data := randomFrame(rand.New(rand.NewPCG(1, 0)), 300)
	eachPath(func(path string) {
		if got := ^crc([]byte("123456789")); got != 0x906e {
			t.Errorf("%s: check value %#x; want 0x906e", path, got)
		}
		for n := range data {
			if got, want := ^crc(data[:n]), refFCS(data[:n]); got != want {
				t.Errorf("%s, %d octets: got %#x; want %#x", path, n, got, want)
			}
		}
	})
}

// MTP2 must see the FISU after a damaged MSU as news, though it equals the one before.
func TestFrameAfterDamageIsNotARepeat(t *testing.T) {
	s := bitString{}.flag().frame(fisu).frame(fisu).stuffed(make([]byte, 9)).flag().frame(fisu).flag()
	var got []string
	for _, ev := range transcript(ss7, s.line(Rate64)) {
		got = append(got, strings.Split(ev, ",")[0])
	}
	if want := []string{"frame ffff00", "repeat ffff00 x1", "bad FCS", "frame ffff00"}; !slices.Equal(got, want) {
		t.Errorf("got %q; want %q", got, want)
	}
}

func TestLongRunsAreSkipped(t *testing.T) {
	for _, rate := range []Rate{Rate64, Rate56, Rate48} {
		for _, frame := range [][]byte{fisu, unhex("ff ff 02 01 00")} {
			for _, flags := range []int{0, 1, 2, 9} {
				s := bitString{}.flag()
				for range 5000 {
					s = s.frame(frame)
					for range flags {
						s = s.flag()
					}
				}
				if n := len(transcript(Config{Rate: rate, MaxFrame: 5}, s.line(rate))); n > 30 {
					t.Errorf("rate %d, %x and %d more flags: 5000 copies came as %d events", rate, frame, flags, n)
				}
			}
		}
	}
}

func TestLargestFrame(t *testing.T) {
	c := Config{MaxFrame: 65535}
	for _, frame := range [][]byte{bytes.Repeat([]byte{0xff}, c.MaxFrame), bytes.Repeat([]byte("spangate?"), 7281)} {
		eachPath(func(path string) {
			e := must(NewEncoder(c))
			e.Append(frame)
			line := make([]byte, e.Pending()+1)
			e.Drain(line)
			want := []finding{{Frame, string(frame), (len(bitString{}.flag().frame(frame)) - 1) / 8}}
			if matches(c, line, want, sizes(len(line))) != nil {
				t.Errorf("%s: %d octets of %x... did not come back", path, len(frame), frame[:4])
			}
		})
	}
}

func TestBadConfigNamesTheField(t *testing.T) {
	for _, tc := range []struct {
		field  string
		config Config
	}{
		{"Rate", Config{Rate: 3, MaxFrame: 9}},
		{"MinFrame", Config{MinFrame: -1, MaxFrame: 9}},
		{"MaxFrame", Config{}},
		{"MaxFrame", Config{MinFrame: 5, MaxFrame: 4}},
		{"MaxFrame", Config{MaxFrame: 65536}},
		{"Backlog", Config{MaxFrame: 9, Backlog: -1}},
		{"Backlog", Config{MaxFrame: 9, Backlog: 1<<24 + 1}},
	} {
		_, decoderErr := NewDecoder(tc.config)
		_, encoderErr := NewEncoder(tc.config)
		for _, err := range []error{decoderErr, encoderErr} {
			if err == nil || !strings.Contains(err.Error(), tc.field) {
				t.Errorf("%+v: got %v; want an error about %s", tc.config, err, tc.field)
			}
		}
	}
}

func TestNothingAllocates(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	noise, msu, line := randomLine(r, ss7, 100, 100), randomFrame(r, 100), make([]byte, 128)
	eachPath(func(path string) {
		e, d, octets := must(NewEncoder(ss7)), must(NewDecoder(ss7)), 0
		receive := func(piece []byte) {
			for d.Feed(piece); d.Next() != None; {
				octets += len(d.Frame()) + d.Count() + d.Rest()
			}
		}
		allocs := testing.AllocsPerRun(10, func() {
			receive(noise)
			for _, room := range []int{3, 8, 128} {
				e.Append(msu)
				for i := range 60 {
					e.Repeat(msu[i/20:][:3], room)
					e.Drain(line[:room])
					receive(line[:room])
				}
			}
		})
		if allocs != 0 || octets == 0 {
			t.Errorf("%s: %v allocations for %d octets", path, allocs, octets)
		}
	})
}

func TestStateIsSmall(t *testing.T) {
	e, d := must(NewEncoder(ss7)), must(NewDecoder(ss7))
	encoder, decoder := int(reflect.TypeFor[Encoder]().Size()), int(reflect.TypeFor[Decoder]().Size())
	if total := encoder + decoder + cap(e.queue) + cap(d.buf); total > 1400 {
		t.Errorf("a pair takes %d bytes; want at most 1400, which the allocator keeps under 1500", total)
	}
	if unsafe.Sizeof(0) == 8 && (encoder != 128 || decoder != 192) {
		t.Errorf("Encoder has %d bytes and Decoder %d; adjust their padding to whole cache lines", encoder, decoder)
	}
}
