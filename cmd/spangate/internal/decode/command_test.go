package decode

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/hdlc"
)

const captures = "../../../../bench/captures/"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(captures + name)
	must(t, err)
	return data
}

func execute(in io.Reader, out, notes io.Writer, args ...string) error {
	cmd := Command()
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	cmd.SetIn(in)
	cmd.SetOut(out)
	cmd.SetErr(notes)
	cmd.SetArgs(append([]string{}, args...))
	return cmd.Execute()
}

type result struct {
	out, notes string
	err        error
}

// decode runs the command with input as its standard input.
func decode(input []byte, args ...string) result {
	var out, notes strings.Builder
	err := execute(bytes.NewReader(input), &out, &notes, args...)
	return result{out.String(), notes.String(), err}
}

type record struct {
	Protocol, Hex, Src, Dst, Format string
	Time                            time.Time
	Packet, Span, Timeslot, Offset  int
}

func (r result) records(t *testing.T) (records []record) {
	t.Helper()
	must(t, r.err)
	for line := range strings.Lines(r.out) {
		var rec record
		must(t, json.Unmarshal([]byte(line), &rec))
		if rec.Protocol != "hdlc" {
			t.Fatalf("protocol in %s", line)
		}
		records = append(records, rec)
	}
	return records
}

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q does not say %q", got, part)
		}
	}
}

func TestCapturesFromDAHDI(t *testing.T) {
	for name, tc := range map[string]struct {
		format    string
		timeslots []int // of each span
	}{
		"tdmoe-e1":    {"eth", []int{16}},
		"tdmoe-t1":    {"eth", []int{24}},
		"tdmoe-ethmf": {"ethmf", []int{16, 24}},
	} {
		t.Run(name, func(t *testing.T) {
			path, want := captures+name+".pcap", strings.Fields(string(readFile(t, name+".frames")))
			bySpan := make([][]string, len(tc.timeslots))
			var last record
			for _, r := range decode(nil, "--json", path).records(t) {
				if r.Format != tc.format || r.Timeslot != tc.timeslots[r.Span] || r.Packet < last.Packet || r.Time.Before(last.Time) ||
					r.Time.IsZero() || r.Src != "02:00:00:00:00:01" || r.Dst != "02:00:00:00:00:02" {
					t.Fatalf("%+v follows %+v", r, last)
				}
				bySpan[r.Span], last = append(bySpan[r.Span], r.Hex), r
			}
			if got := slices.Concat(bySpan...); !slices.Equal(got, want) {
				t.Errorf("found %v\nwant %v", got, want)
			}
			if got := decode(nil, "--summary", path); got != (result{out: fmt.Sprintf("frames: %d good, 0 bad\n", len(want))}) {
				t.Errorf("summary %+v", got)
			}
			if got := strings.Count(decode(nil, path).out, "\n"); got != len(want) {
				t.Errorf("%d lines of text for %d frames", got, len(want))
			}
		})
	}
}

func TestFormats(t *testing.T) {
	const mac = "02:00:00:00:00:0"
	pcap, raw := readFile(t, "tdmoe-t1.pcap"), []byte{0x7e, 0x00, 0x80, 0xfb, 0x13, 0x15, 0x3f, 0x7f}
	for want, got := range map[string]result{
		"05:01:17.199680 " + mac + "1 > " + mac + "2 eth span 0 ts 24 len 4: 0201010a": decode(pcap, "-"),
		`{"protocol":"hdlc","time":"2026-12-21T05:01:17.199680000Z","packet":24,"src":"` + mac + `1","dst":"` + mac +
			`2","format":"eth","span":0,"timeslot":24,"hex":"0201010a"}`: decode(pcap, "--json", "-"),
		"offset 7 len 3: 00017f":                        decode(raw, "--raw", "-"),
		`{"protocol":"hdlc","offset":7,"hex":"00017f"}`: decode(raw, "--raw", "--json", "-"),
	} {
		if first, _, _ := strings.Cut(got.out, "\n"); first != want {
			t.Errorf("got  %s\nwant %s", first, want)
		}
	}
}

// recording is longer than one read, and has runs of repeated frames.
func recording(t *testing.T, rate hdlc.Rate) (line []byte, frames []string) {
	t.Helper()
	encoder, err := hdlc.NewEncoder(hdlc.Config{Rate: rate, MaxFrame: 300, Backlog: 1 << 20})
	must(t, err)
	random := rand.NewChaCha8([32]byte{})
	for encoder.Pending() < 2*readSize {
		frame, copies := make([]byte, 6+random.Uint64()%267), 1
		if random.Uint64()%4 == 0 {
			frame, copies = frame[:1+random.Uint64()%5], 40
		}
		_, _ = random.Read(frame)
		for range copies {
			encoder.Append(frame)
			frames = append(frames, hex.EncodeToString(frame))
		}
	}
	line = make([]byte, encoder.Pending()+2)
	encoder.Drain(line)
	return line, frames
}

func TestRaw(t *testing.T) {
	for kbits, rate := range map[string]hdlc.Rate{"64": hdlc.Rate64, "56": hdlc.Rate56} {
		t.Run(kbits, func(t *testing.T) {
			line, want := recording(t, rate)
			records := decode(line, "--raw", "--json", "--rate", kbits, "-").records(t)
			if !slices.EqualFunc(records, want, func(r record, frame string) bool { return r.Hex == frame }) {
				t.Fatalf("found %d frames, which are not the %d sent", len(records), len(want))
			}
			for i := 1; i < len(records); i++ {
				if records[i].Offset <= records[i-1].Offset {
					t.Fatalf("frame %d is at %d, and the one before at %d", i, records[i].Offset, records[i-1].Offset)
				}
			}
			summary := func(line []byte, good, bad int) {
				t.Helper()
				want := result{out: fmt.Sprintf("frames: %d good, %d bad\n", good, bad)}
				if got := decode(line, "--raw", "--summary", "--rate", kbits, "-"); got != want {
					t.Errorf("got %+v, want %+v", got, want)
				}
			}
			summary(nil, 0, 0)
			summary(line, len(want), 0)
			summary(line[records[10].Offset+1:records[99].Offset-1], 87, 0) // frames 11 and 99 are cut
			line[records[50].Offset-2] = 0
			summary(line, len(want)-1, 1)
		})
	}
}

func TestWrongCalls(t *testing.T) {
	for _, args := range [][]string{{}, {"a", "b"}, {"--rate", "48", "-"}} {
		if err := decode(nil, args...).err; !errors.As(err, new(usage.Error)) {
			t.Errorf("%q: %v is not a usage error", args, err)
		}
	}
	for want, got := range map[string]result{
		"no such file":   decode(nil, captures+"absent.pcap"),
		"is a directory": decode(nil, "--raw", captures),
		"add --raw":      decode([]byte("~~~~~~~~"), "--summary", "-"),
		"not a pcap":     decode(nil, "-"),
	} {
		if wantText(t, fmt.Sprint(got.err), want); got.out != "" || errors.As(got.err, new(usage.Error)) {
			t.Errorf("%s: %+v", want, got)
		}
	}
}

func TestLiveCaptureIsShownAsItArrives(t *testing.T) {
	in, capture := io.Pipe()
	shown, out := io.Pipe()
	done := make(chan error)
	go func() { done <- execute(in, out, io.Discard, "-") }()
	_, err := capture.Write(readFile(t, "tdmoe-t1.pcap")[:24+24*(16+226)])
	must(t, err)
	line, err := bufio.NewReader(shown).ReadString('\n')
	must(t, err)
	wantText(t, line, "0201010a")
	must(t, capture.Close())
	must(t, <-done)
}

func TestFailedWriteIsReported(t *testing.T) {
	reader, out := io.Pipe()
	must(t, reader.Close())
	if err := execute(nil, out, io.Discard, captures+"tdmoe-e1.pcap"); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}
