package decode

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

// t1Packets returns the Ethernet frames of the T1 capture.
func t1Packets(t testing.TB) (packets [][]byte) {
	t.Helper()
	r, err := pcapgo.NewReader(bytes.NewReader(readFile(t, "tdmoe-t1.pcap")))
	must(t, err)
	for {
		data, _, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return packets
		}
		must(t, err)
		packets = append(packets, data)
	}
}

func pcap(t testing.TB, link layers.LinkType, packets ...[]byte) []byte {
	t.Helper()
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(t, w.WriteFileHeader(1<<32-1, link))
	for _, p := range packets {
		must(t, w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(p), Length: len(p)}, p))
	}
	return file.Bytes()
}

// The numbers of pcapng, and the reader's limits.
const (
	blockSection, blockInterface, blockOldPacket, blockSimple, blockPacket = 0x0a0d0d0a, 1, 2, 3, 6
	optionResolution, optionFilter                                         = 9, 11
	maxBlock, maxInterfaces                                                = 1 << 20, 1024
)

// ng writes pcapng blocks, sound or not.
type ng struct{ binary.AppendByteOrder }

var little, big = ng{binary.LittleEndian}, ng{binary.BigEndian}

func (n ng) words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = n.AppendUint32(b, v)
	}
	return b
}

func (n ng) halves(a, b uint16) []byte { return n.AppendUint16(n.AppendUint16(nil, a), b) }

func (n ng) block(kind uint32, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	body = append(body, make([]byte, -len(body)&3)...)
	length := uint32(len(body) + 12)
	return slices.Concat(n.words(kind, length), body, n.words(length))
}

func (n ng) section() []byte {
	return n.block(blockSection, n.words(0x1a2b3c4d), n.halves(1, 0), n.words(1<<32-1, 1<<32-1))
}

func (n ng) ethernet(options ...[]byte) []byte {
	return n.block(blockInterface, n.halves(1, 0), n.words(1<<32-1), slices.Concat(options...))
}

func (n ng) packets(packets ...[]byte) (b []byte) {
	for _, p := range packets {
		b = append(b, n.block(blockPacket, n.words(0, 0, 0, uint32(len(p)), uint32(len(p))), p)...)
	}
	return b
}

func TestPcapng(t *testing.T) {
	packets := t1Packets(t)
	file := slices.Concat(
		little.section(), little.ethernet(little.halves(optionResolution, 1), []byte{9}), little.packets(packets[:600]...),
		little.block(0xbad, make([]byte, 2*maxBlock)),
		big.section(), big.ethernet(), big.block(blockSimple, big.words(226), packets[600]), big.packets(packets[601:]...))
	want := strings.Fields(string(readFile(t, "tdmoe-t1.frames")))
	got := decode(file, "--json", "-").records(t)
	if !slices.EqualFunc(got, want, func(r record, frame string) bool { return r.Hex == frame }) {
		t.Errorf("found %d frames, which are not the %d listed", len(got), len(want))
	}
}

func TestTruncationAtEveryByte(t *testing.T) {
	packets := t1Packets(t)[:26]
	for name, tc := range map[string]struct {
		file   []byte
		record int
	}{
		"pcap":   {pcap(t, layers.LinkTypeEthernet, packets...), 16 + 226},
		"pcapng": {slices.Concat(little.section(), little.ethernet(), little.packets(packets...)), 32 + 228},
	} {
		t.Run(name, func(t *testing.T) {
			start := len(tc.file) - tc.record
			before := decode(tc.file[:start], "-")
			if before.err != nil || before.out == "" {
				t.Fatalf("cut between packets: %+v", before)
			}
			want := fmt.Sprintf("standard input: the capture is truncated in the record at byte %d, after 25 whole packets", start)
			for size := start + 1; size < len(tc.file); size++ {
				if got := decode(tc.file[:size], "-"); got.out != before.out || fmt.Sprint(got.err) != want {
					t.Fatalf("cut to %d bytes: %+v", size, got)
				}
			}
			for size := 4; size < 24; size++ {
				wantText(t, fmt.Sprint(decode(tc.file[:size], "-").err), "truncated in the file header")
			}
		})
	}
}

// allocated returns how many bytes run takes from the heap.
func allocated(run func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func wrongHeaders(t testing.TB) map[string][]byte {
	const huge = 1<<32 - 16
	n := little
	after := func(blocks ...[]byte) []byte {
		return slices.Concat(n.section(), n.ethernet(), slices.Concat(blocks...))
	}
	return map[string][]byte{
		"pcap packet":       append(pcap(t, layers.LinkTypeEthernet), n.words(0, 0, huge, huge)...),
		"huge block":        after(n.words(blockPacket, huge, 0)),
		"tiny block":        after(n.words(blockPacket, 4, 0)),
		"unequal lengths":   after(n.words(blockSimple, 16, 0, 20)),
		"packet":            after(n.block(blockPacket, n.words(0, 0, 0, huge, huge))),
		"old packet":        after(n.block(blockOldPacket, n.words(0, 0, 0, huge, huge))),
		"simple packet":     after(n.block(blockSimple, n.words(huge))),
		"no such interface": after(n.block(blockPacket, n.words(9, 0, 0, 0, 0))),
		"option":            after(n.ethernet(n.halves(2, 400))),
		"empty filter":      after(n.ethernet(n.halves(optionFilter, 0))),
		"resolution":        after(n.ethernet(n.halves(optionResolution, 1), []byte{0xc0})),
		"interfaces":        after(bytes.Repeat(n.ethernet(), maxInterfaces)),
	}
}

func TestWrongHeadersAreNotBelieved(t *testing.T) {
	for name, file := range wrongHeaders(t) {
		t.Run(name, func(t *testing.T) {
			var got result
			if size := allocated(func() { got = decode(file, "-") }); size > 4<<20 {
				t.Errorf("%d bytes were allocated", size)
			}
			wantText(t, fmt.Sprint(got.err), "cannot read the record at byte")
		})
	}
}

func TestSpansAreLimited(t *testing.T) {
	var packets [][]byte
	first := t1Packets(t)[0]
	for subaddress := range uint16(10000) {
		packets = append(packets, bytes.Clone(first))
		binary.BigEndian.PutUint16(packets[subaddress][14:], subaddress)
	}
	file := pcap(t, layers.LinkTypeEthernet, packets...)
	var got result
	if size := allocated(func() { got = decode(file, "-") }); size > 128<<20 {
		t.Errorf("%d bytes were allocated", size)
	}
	wantText(t, fmt.Sprint(got.err), "left out: 9318, the first in packet 683")
}

func TestTroubleIsNoted(t *testing.T) {
	packets := t1Packets(t)
	var twice, bothWays, twoVLANs, withFCS [][]byte
	for _, p := range packets {
		twice = append(twice, p, p)
		bothWays = append(bothWays, p, slices.Concat(p[6:12], p[:6], p[12:]))
		twoVLANs = append(twoVLANs, p, slices.Concat(p[:12], []byte{0x81, 0, 0xa0, 7}, p[12:]))
		withFCS = append(withFCS, slices.Concat(p, []byte{1, 2, 3, 4}))
	}
	damaged := slices.Clone(packets)
	damaged[23] = damaged[23][:100] // the first HDLC frame ends here, and the second begins
	const ethernet = layers.LinkTypeEthernet
	for name, tc := range map[string]struct {
		file    []byte
		summary string
		notes   []string
	}{
		"both directions": {pcap(t, ethernet, bothWays...), "474 good, 0 bad", nil},
		"two VLANs":       {pcap(t, ethernet, twoVLANs...), "474 good, 0 bad", nil},
		"Ethernet FCS":    {pcap(t, ethernet, withFCS...), "237 good, 0 bad", nil},
		"twice":           {pcap(t, ethernet, twice...), "237 good, 0 bad", []string{"read once: 1200, the first in packet 2"}},
		"damaged": {pcap(t, ethernet, damaged...), "235 good", []string{
			"snapshot length: 1, the first in packet 24", "out of order: 1, the first in packet 25",
		}},
		"no TDMoE":     {pcap(t, ethernet, make([]byte, 60), nil), "0 good, 0 bad", []string{"no TDMoE (ethertype 0xd00d) in its 2 packets"}},
		"not Ethernet": {pcap(t, layers.LinkTypeFDDI, packets...), "0 good, 0 bad", []string{"no TDMoE", "link type that is not read (10): 1200"}},
	} {
		t.Run(name, func(t *testing.T) {
			got := decode(tc.file, "--summary", "-")
			must(t, got.err)
			wantText(t, got.out, "frames: "+tc.summary)
			if wantText(t, got.notes, tc.notes...); strings.Count(got.notes, "\n") != len(tc.notes) {
				t.Errorf("notes: %s", got.notes)
			}
		})
	}
}

func FuzzCapture(f *testing.F) {
	packets := t1Packets(f)[21:25]
	f.Add(pcap(f, layers.LinkTypeEthernet, packets...))
	f.Add(gzipped(f, pcap(f, linkMTP2, msu)))
	f.Add(namedLink("pstn-0"))
	f.Add(slices.Concat(big.section(), big.ethernet(), big.packets(packets...)))
	for _, file := range wrongHeaders(f) {
		f.Add(file[:min(len(file), 200)])
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		listed, summary := decode(file, "-"), decode(file, "--summary", "-")
		good := fmt.Sprintf("frames: %d good", strings.Count(listed.out, "\n"))
		if fmt.Sprint(listed.err) != fmt.Sprint(summary.err) || listed.out+summary.out != "" && !strings.HasPrefix(summary.out, good) {
			t.Errorf("the list %+v and the summary %+v disagree", listed, summary)
		}
	})
}
