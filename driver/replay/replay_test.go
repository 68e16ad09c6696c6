package replay

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

const ms = time.Millisecond

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type packet struct {
	at   time.Duration
	data string
	cut  int // octets that the snapshot left out
}

func pcap(t testing.TB, link layers.LinkType, packets ...packet) []byte {
	t.Helper()
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(t, w.WriteFileHeader(65535, link))
	for _, p := range packets {
		info := gopacket.CaptureInfo{Timestamp: time.Unix(1e9, 0).Add(p.at), CaptureLength: len(p.data), Length: len(p.data) + p.cut}
		must(t, w.WritePacket(info, []byte(p.data)))
	}
	return file.Bytes()
}

func withFCS(frame string) string {
	return string(binary.LittleEndian.AppendUint16([]byte(frame), tdm.FCS([]byte(frame))))
}

// t1Frame is TDMoE with eight octets of text in timeslot 24.
func t1Frame(counter, flags byte, text string) string {
	return "dstmacsrcmac\xd0\x0d" + string([]byte{0, 0, 8, flags, 0, counter, 0, 24}) + strings.Repeat("\xff", 23*8) + text
}

func openFile(t *testing.T, file []byte, cfg Config) (*Device, error) {
	t.Helper()
	cfg.Path = filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(cfg.Path, file, 0o600))
	return Open(cfg)
}

// play takes the turns that a device asks for, and lists what its link hears and when, and each change of alarms.
func play(d *Device, c driver.Channel, limit time.Duration) (heard []string) {
	const start = time.Hour // a worker's clock has any origin
	alarms := d.Status().Alarms
	for now := start; now <= start+limit; now = max(d.Deadline(), now) {
		if d.Poll(now); d.Status().Alarms != alarms {
			alarms = d.Status().Alarms
			heard = append(heard, fmt.Sprint(now-start, " alarms ", alarms))
		}
		if c.Octets != nil {
			if octets, _ := c.Octets.Exchange(); len(octets) > 0 {
				heard = append(heard, fmt.Sprintf("%v %s", now-start, octets))
			}
		} else {
			for frame, ok := c.Frames.Receive(); ok; frame, ok = c.Frames.Receive() {
				heard = append(heard, fmt.Sprintf("%v %s", now-start, frame))
			}
		}
		d.Flush(now)
	}
	return heard
}

func TestFilesArePlayedAtTheirPace(t *testing.T) {
	const sent, received, ones = "\x00\x04--------------", "\x00\x00--------------", "\xff\xff\xff\xff\xff\xff\xff\xff"
	for name, tc := range map[string]struct {
		file   []byte
		cfg    Config
		width  int
		want   string
		remark string
	}{
		"MTP2, with a stamp that goes back and a cut frame": {
			file: pcap(t, linkMTP2, packet{0, "one", 0}, packet{time.Second, "two", 0}, packet{ms, "three", 0}, packet{2 * time.Second, "fo", 2}),
			want: "0s alarms 0|0s one|1s two|1s three|2s |2.001s alarms 1", remark: "finished stream 1 of 1, MTP2 on interface 0"},
		"with FCS": {
			file: pcap(t, linkLAPD, packet{0, withFCS("one"), 0}, packet{ms, "wrong", 0}, packet{2 * ms, withFCS("three"), 0}),
			want: "0s alarms 0|0s one|1ms |2ms three|3ms alarms 1", remark: "LAPD on interface 0, with FCS"},
		"one direction of one link": {
			file: pcap(t, linkMTP2Header, packet{0, "\x00\x00\x00\x07no", 0}, packet{ms, "\x01\x00\x00\x07yes", 0}, packet{ms, "\x01\x00\x00\x08no", 0}),
			cfg:  Config{Stream: 2}, want: "0s alarms 0|0s yes|1ms alarms 1", remark: "stream 2 of 3, MTP2 sent on link 7"},
		"delayed and repeated": {
			file: pcap(t, linkLinuxLAPD, packet{0, received + "one", 0}, packet{ms, sent + "no", 0}, packet{999 * ms, received + "two", 0}),
			cfg:  Config{Delay: time.Second, Repeat: true},
			want: "1s alarms 0|1s one|1.999s two|2s one|2.999s two|3s one", remark: "playing stream 1 of 2, LAPD received"},
		"TDMoE with a repeat, a gap and a yellow alarm": {
			file: pcap(t, layers.LinkTypeEthernet, packet{0, t1Frame(1, 0, "first ms"), 0}, packet{0, t1Frame(1, 0, "once mor"), 0},
				packet{ms, "not TDMoE at all", 0}, packet{5 * ms, t1Frame(6, 0, "sixth ms"), 0}, packet{6 * ms, t1Frame(7, 1, "and next"), 0}),
			cfg:  Config{Line: driver.T1},
			want: "0s alarms 0|0s first ms|5ms " + ones + "sixth ms|6ms alarms 2|6ms and next|7ms alarms 1", remark: "eth span 0"},
		"raw": {file: []byte("first msand nextend"), cfg: Config{Raw: true},
			want: "0s alarms 0|0s first ms|1ms and next|2ms end|3ms alarms 1", remark: "finished 19 raw octets"},
		"raw, of two timeslots": {file: []byte("first msand nextend"), cfg: Config{Raw: true}, width: 2,
			want: "0s alarms 0|0s first msand next|1ms end|2ms alarms 1"},
	} {
		t.Run(name, func(t *testing.T) {
			d, err := openFile(t, tc.file, tc.cfg)
			must(t, err)
			c, err := d.Open(driver.ChannelConfig{Timeslot: 24, Timeslots: tc.width})
			must(t, err)
			if got := strings.Join(play(d, c, 3*time.Second), "|"); got != tc.want {
				t.Errorf("heard %q\n want %q", got, tc.want)
			}
			if remark := string(d.Status().Remark.Text); !strings.Contains(remark, tc.remark) {
				t.Errorf("the remark is %q", remark)
			}
			if _, err := d.Open(driver.ChannelConfig{Timeslot: 1}); (err == nil) != strings.HasPrefix(name, "TDMoE") {
				t.Errorf("a second link: %v", err)
			}
		})
	}
}

func TestWrongFilesAreExplained(t *testing.T) {
	whole := pcap(t, linkMTP2, packet{0, "one", 0})
	for want, tc := range map[string]struct {
		file []byte
		cfg  Config
	}{
		`not a pcap or pcapng capture; if it is a recording of one timeslot's bytes, set format = "raw"`: {file: []byte("\x7e\x7e\x7e\x7e")},
		"it is empty":                        {cfg: Config{Raw: true}},
		"truncated in the record at byte 24": {file: whole[:len(whole)-1]},
		"it holds no MTP2":                   {file: pcap(t, layers.LinkTypeRaw, packet{0, "one", 0})},
		"no stream 2, only 1: 1 is MTP2":     {whole, Config{Stream: 2}},
		"cannot be negative":                 {whole, Config{Stream: -1}},
		"pauses for more than 24h":           {file: pcap(t, linkMTP2, packet{0, "one", 0}, packet{25 * time.Hour, "two", 0})},
		"has 24 timeslots in packet 1, and the span is a line of 31": {
			file: pcap(t, layers.LinkTypeEthernet, packet{0, t1Frame(1, 0, "first ms"), 0})},
	} {
		if _, err := openFile(t, tc.file, tc.cfg); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	dir := t.TempDir()
	must(t, unix.Mkfifo(dir+"/fifo", 0o600))
	for path, want := range map[string]string{dir: "not a regular file", dir + "/fifo": "not a regular file", dir + "/none": "none: no such file"} {
		if _, err := Open(Config{Path: path}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

type endless struct{}

func (endless) Read(b []byte) (int, error) { return len(b), nil }

func TestTheTapeIsBounded(t *testing.T) {
	if _, err := load(endless{}, Config{Raw: true}); !strings.Contains(fmt.Sprint(err), "more than the 256 MiB") {
		t.Errorf("an endless recording: %v", err)
	}
	full := tape{data: make([]byte, maxTape-cueSize)}
	if err := full.add(time.Time{}, []byte{1}, cue{}); err == nil {
		t.Error("a full tape took a frame")
	}
}

func TestTurnsAllocateNothing(t *testing.T) {
	for _, tc := range []struct {
		file []byte
		cfg  Config
	}{
		{pcap(t, linkMTP2, slices.Repeat([]packet{{0, "one", 0}}, 100)...), Config{}},
		{pcap(t, layers.LinkTypeEthernet, packet{0, t1Frame(1, 0, "first ms"), 0}), Config{Line: driver.T1, Repeat: true}},
		{make([]byte, 300), Config{Raw: true, Repeat: true}},
	} {
		d, err := openFile(t, tc.file, tc.cfg)
		must(t, err)
		c, err := d.Open(driver.ChannelConfig{Timeslot: 24})
		must(t, err)
		var now time.Duration
		n := testing.AllocsPerRun(100, func() {
			now += ms
			if d.Poll(now); c.Octets != nil {
				c.Octets.Exchange()
			}
			for c.Frames != nil && c.Frames.Ready() {
				c.Frames.Receive()
				c.Frames.Send(nil)
			}
			d.Flush(now)
		})
		if n != 0 || d.Status().RxFrames < 100 {
			t.Errorf("%v allocations, with status %+v", n, *d.Status())
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(pcap(f, linkMTP2Header, packet{0, "\x00\x00\x00\x07" + withFCS("one"), 0}))
	f.Add(pcap(f, linkLinuxLAPD, packet{0, strings.Repeat("-", 20), 0}))
	f.Add(pcap(f, layers.LinkTypeEthernet, packet{0, t1Frame(1, 0, "first ms"), 0}, packet{ms, t1Frame(9, 1, "ninth ms"), 0}))
	f.Fuzz(func(t *testing.T, file []byte) {
		cfg := Config{Line: driver.T1}
		tape, err := load(bytes.NewReader(file), cfg)
		if err != nil {
			return
		}
		d := newDevice(tape, cfg)
		c, err := d.Open(driver.ChannelConfig{Timeslot: 24})
		must(t, err)
		if play(d, c, tape.length()+ms); d.Deadline() != driver.Never {
			t.Error("the tape was not played to its end")
		}
	})
}
