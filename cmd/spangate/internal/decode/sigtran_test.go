package decode

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/cmd/spangate/internal/usage"
)

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var (
	rlc  = octets("01000101 0000001c 02100014 00000001 00000002 05020009 0e001000")
	msu  = octets("1d1f09 8501800090 0c000900")
	fisu = octets("ffff00")
	// The FCS of each.
	msuFCS, fisuFCS = slices.Concat(msu, octets("9a18")), slices.Concat(fisu, octets("ffff"))
)

func beat(n, size int) []byte {
	return slices.Concat(big.words(0x01000303, uint32(12+size)), big.halves(9, uint16(4+size)), bytes.Repeat([]byte{byte(n)}, size))
}

func ipv4(protocol byte, id, fragment uint16, payload []byte) []byte {
	return slices.Concat(big.halves(0x4500, uint16(20+len(payload))), big.halves(id, fragment), []byte{64, protocol, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2}, payload)
}

func sctpData(tag, tsn, ppid uint32, flags uint16, payload []byte) []byte {
	return slices.Concat(big.halves(4000, 5000), big.words(tag, 0), big.halves(flags, uint16(16+len(payload))), big.words(tsn, 1<<16, ppid), payload)
}

func chunk(tsn, ppid uint32, flags uint16, payload []byte) []byte {
	return ipv4(protoSCTP, 0, 0, sctpData(1, tsn, ppid, flags, payload))
}

func iData(tsn, message, ppidOrFragment uint32, flags uint16, payload []byte) []byte {
	return ipv4(protoSCTP, 0, 0, sctpData(1, tsn, message, chunkIData<<8|flags, append(big.words(ppidOrFragment), payload...)))
}

func segment(port uint16, seq uint32, flags uint16, payload []byte) []byte {
	return ipv4(protoTCP, 0, 0, slices.Concat(big.halves(port, 2905), big.words(seq, 0), big.halves(5<<12|flags, 0), big.words(0), payload))
}

func gzipped(t testing.TB, file []byte) []byte {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := w.Write(file)
	must(t, errors.Join(err, w.Close()))
	return b.Bytes()
}

func namedLink(name string) []byte {
	padded := append([]byte(name), make([]byte, -len(name)&3)...)
	return slices.Concat(big.section(),
		big.block(blockInterface, big.halves(linkMTP2, 0), big.words(0), big.halves(2, uint16(len(name))), padded),
		big.block(blockPacket, big.words(0, 0, 0, 3, 3), fisu, []byte{0}, big.halves(2, 4), big.words(2)))
}

func TestMessageFormats(t *testing.T) {
	file := slices.Concat(big.section(), big.block(blockInterface, big.halves(linkRaw, 0), big.words(0)), big.packets(chunk(1, 3, 3, rlc)))
	const text = "M3UA DATA, 0-0-1 > 0-0-2 sls 9, ISUP RLC cic 14"
	for want, got := range map[string]result{
		"00:00:00.000000 10.0.0.1:4000 > 10.0.0.2:5000 " + text: decode(file, "-"),
		`{"protocol":"m3ua","time":"1970-01-01T00:00:00.000000000Z","packet":1,"src":"10.0.0.1:4000","dst":"10.0.0.2:5000",` +
			`"transport":"sctp","stream":1,"class":1,"type":1,"name":"DATA","variant":"itu","opc":1,"dpc":2,"si":5,"ni":2,"sls":9,` +
			`"part":"ISUP","message":"RLC","cic":14,"text":"` + text + `","hex":"` + hex.EncodeToString(rlc) + `"}`: decode(file, "--json", "-"),
		"00:00:00.000000 pstn-0 out MTP2 FISU bsn 127 bib 1 fsn 127 fib 1":     decode(namedLink("pstn-0"), "-"),
		`00:00:00.000000 "a\x1b[2J" out MTP2 FISU bsn 127 bib 1 fsn 127 fib 1`: decode(namedLink("a\x1b[2J"), "-"),
	} {
		if got != (result{out: want + "\n"}) {
			t.Errorf("got  %+v\nwant %s", got, want)
		}
	}
}

func TestFlagsAndTrouble(t *testing.T) {
	raw := func(packets ...[]byte) []byte { return pcap(t, linkRaw, packets...) }
	units := func(packets ...[]byte) []byte { return pcap(t, linkMTP2, packets...) }
	wrongFCS, wrongSum := slices.Concat(msu, []byte{0, 0}), chunk(1, 3, 3, rlc)
	wrongSum[20+8] = 1
	ack := segment(2905, 0, tcpACK, nil)
	copy(ack[12:], slices.Concat([]byte{10, 0, 0, 2, 10, 0, 0, 1}, big.halves(2905, 1), big.words(0, 200)))
	for name, tc := range map[string]struct {
		file          []byte
		flags         string
		good, bad     int
		printed, note string
	}{
		"wrong FCS":           {units(msuFCS, wrongFCS, fisuFCS), "", 2, 1, "ANM", "wrong FCS: 1, the first in packet 2"},
		"wrong FCS at first":  {units(wrongFCS, msuFCS), "", 1, 1, "ANM", "--fcs unchecked"},
		"unchecked FCS":       {units(wrongFCS), "--fcs unchecked", 1, 0, "ANM", ""},
		"told of no FCS":      {units(msuFCS, msu), "--fcs no", 1, 1, "ANM", "wrong length"},
		"told of an FCS":      {units(msuFCS, msu), "--fcs yes", 1, 1, "ANM", "wrong FCS"},
		"told the header":     {units(octets("000003000000")), "--mtp2 extended", 1, 0, "FISU bsn 0 bib 0 fsn 3", ""},
		"told the variant":    {raw(chunk(1, 3, 3, rlc)), "--variant Japan", 1, 0, "1-0-0 > 2-0-0", ""},
		"unknown port":        {raw(chunk(1, 0, 3, rlc)), "", 0, 0, "", "add --port"},
		"told the port":       {raw(chunk(1, 0, 3, rlc)), "--port 5000=m3ua", 1, 0, "RLC", ""},
		"told the tunnel":     {raw(ipv4(protoUDP, 0, 0, slices.Concat(big.words(7, 0), sctpData(1, 1, 3, 3, rlc)))), "--port 7=sctp", 1, 0, "RLC", ""},
		"retransmission":      {raw(chunk(1, 3, 3, rlc), chunk(1, 3, 3, rlc)), "", 1, 0, "RLC", "read once: 1"},
		"retransmissions":     {raw(chunk(1, 3, 3, rlc), chunk(1, 3, 3, rlc)), "--retransmissions", 2, 0, "RLC", ""},
		"one TSN for all":     {raw(chunk(0, 3, 3, rlc), chunk(0, 3, 3, beat(0, 4))), "", 2, 0, "BEAT", ""},
		"I-DATA interleaved":  {raw(iData(1, 0, 3, 2, rlc[:8]), iData(2, 1, 3, 2, rlc[:12]), iData(4, 0, 1, 1, rlc[8:]), iData(3, 1, 1, 1, rlc[12:])), "", 2, 0, "RLC", ""},
		"wrong checksum":      {raw(wrongSum), "", 1, 0, "RLC", "neither CRC32c nor Adler-32: 1"},
		"wrong length":        {raw(chunk(1, 3, 3, rlc[:20])), "", 0, 1, "", "SIGTRAN messages of the wrong length"},
		"cut":                 {raw(chunk(1, 3, 3, rlc)[:60]), "", 0, 1, "", "snapshot length: 1"},
		"lost fragment":       {raw(chunk(1, 3, 2, rlc[:8]), chunk(3, 3, 1, rlc[16:]), chunk(4, 3, 3, rlc)), "", 1, 0, "RLC", "whole message: 2"},
		"TCP joined late":     {raw(segment(1, 0, 0, slices.Concat(rlc[5:], rlc))), "", 1, 0, "RLC", "no message begins: 1"},
		"TCP with a gap":      {raw(segment(1, 0, 0, slices.Concat(rlc, rlc[:9])), segment(1, 56, 0, rlc)), "", 2, 1, "RLC", "gaps in a TCP stream: 1"},
		"TCP gap is acked":    {raw(segment(1, 0, 0, rlc), segment(1, 56, 0, beat(0, 4)), ack, segment(1, 28, 0, rlc)), "", 2, 0, "BEAT", "gaps"},
		"TCP connects again":  {raw(segment(1, 9, tcpSYN, nil), segment(1, 10, 0, rlc), segment(1, 0, tcpSYN, nil), segment(1, 1, 0, rlc)), "", 2, 0, "RLC", ""},
		"TCP padding omitted": {raw(segment(1, 0, 0, slices.Concat(beat(1, 1), []byte{0, 0, 0}, beat(1, 1), rlc))), "", 3, 0, "RLC", ""},
	} {
		t.Run(name, func(t *testing.T) {
			args := append(strings.Fields(tc.flags), "-")
			got := decode(tc.file, args...)
			must(t, got.err)
			wantText(t, got.out, tc.printed)
			if wantText(t, got.notes, tc.note); tc.note == "" && got.notes != "" {
				t.Errorf("notes: %s", got.notes)
			}
			wantText(t, decode(tc.file, append(args, "--summary")...).out, fmt.Sprintf("frames: %d good, %d bad\n", tc.good, tc.bad))
		})
	}
	for _, flags := range []string{"--variant uk", "--fcs 16", "--mtp2 long", "--port 5000", "--port 70000=sua", "--port 1=lapd"} {
		if err := decode(nil, append(strings.Fields(flags), "-")...).err; !errors.As(err, new(usage.Error)) {
			t.Errorf("%s: %v is not a usage error", flags, err)
		}
	}
}

func TestDamagedGzip(t *testing.T) {
	file := gzipped(t, pcap(t, linkMTP2, msu, fisu))
	for size := 4; size < len(file); size++ {
		wantText(t, fmt.Sprint(decode(file[:size], "-").err), "truncated")
	}
	file[len(file)-5]++
	wantText(t, fmt.Sprint(decode(file, "-").err), "invalid checksum")
	wantText(t, fmt.Sprint(decode(gzipped(t, []byte("some text")), "-").err), "not a pcap")
}

func TestAnyCutsInAnyOrder(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		var start, packets [][]byte
		var want []string
		next := rapid.SampledFrom([]uint32{0, 1<<31 - 9, 1<<32 - 9}).Draw(r, "first")
		transport := rapid.SampledFrom([]string{"tcp", "sctp", "ip"}).Draw(r, "transport")
		if transport == "tcp" {
			start = append(start, segment(1, next-1, tcpSYN, nil))
		}
		for n := range rapid.IntRange(1, 6).Draw(r, "messages") {
			m := beat(n, 4*rapid.IntRange(0, 20).Draw(r, "words"))
			if want = append(want, hex.EncodeToString(m)); transport == "ip" {
				m = sctpData(1, uint32(n), 3, 3, m)
			}
			for at := 0; at < len(m); {
				size := rapid.IntRange(1, 40).Draw(r, "size")
				if transport == "ip" {
					size = (size + 7) &^ 7
				}
				size = min(size, len(m)-at)
				var flags, more uint16 = 0, 0x2000
				if at == 0 {
					flags = flagBegin
				}
				if at+size == len(m) {
					flags, more = flags|flagEnd, 0
				}
				switch part := m[at:][:size]; transport {
				case "tcp":
					packets, next = append(packets, segment(1, next, 0, part)), next+uint32(size)
				case "sctp":
					packets, next = append(packets, chunk(next, 3, flags, part)), next+1
				default:
					packets = append(packets, ipv4(protoSCTP, uint16(n), more|uint16(at/8), part))
				}
				at += size
			}
		}
		packets = append(packets, rapid.SliceOfN(rapid.SampledFrom(packets), 0, 5).Draw(r, "repeated")...)
		var got []string
		for line := range strings.Lines(decode(pcap(t, linkRaw, append(start, rapid.Permutation(packets).Draw(r, "order")...)...), "--json", "-").out) {
			var rec record
			must(t, json.Unmarshal([]byte(line), &rec))
			got = append(got, rec.Hex)
		}
		if transport != "tcp" { // a message is listed when it is whole
			slices.Sort(got)
			slices.Sort(want)
		}
		if !slices.Equal(got, want) {
			r.Fatalf("got  %v\nwant %v", got, want)
		}
	})
}

// endless is a capture that is made as it is read. At its end it measures the heap.
type endless struct {
	packet func(n uint32) []byte
	n, end uint32
	rest   []byte
	heap   uint64
}

func (e *endless) Read(p []byte) (int, error) {
	if len(e.rest) == 0 && e.n == e.end {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		e.heap = m.HeapAlloc
		return 0, io.EOF
	} else if len(e.rest) == 0 {
		packet := e.packet(e.n)
		e.n, e.rest = e.n+1, append(little.words(0, 0, uint32(len(packet)), uint32(len(packet))), packet...)
	}
	n := copy(p, e.rest)
	e.rest = e.rest[n:]
	return n, nil
}

func TestMemoryIsBounded(t *testing.T) {
	filler := make([]byte, 1400)
	unfinished := append(big.words(0x01000101, 60000), filler...)
	for name, packet := range map[string]func(n uint32) []byte{
		"IP fragments":        func(n uint32) []byte { return ipv4(protoSCTP, uint16(n/3), 0x2000|uint16(n%3*200), filler) },
		"one endless message": func(n uint32) []byte { return chunk(n, 3, 0, filler) },
		"many associations":   func(n uint32) []byte { return ipv4(protoSCTP, 0, 0, sctpData(n, 0, 3, flagBegin, filler)) },
		"TCP gaps":            func(n uint32) []byte { return segment(uint16(4000+n%100), n*2000, 0, unfinished) },
		"TCP connections":     func(n uint32) []byte { return segment(uint16(3000+n), 0, tcpSYN, unfinished) },
	} {
		t.Run(name, func(t *testing.T) {
			in := &endless{packet: packet, end: 60000, rest: pcap(t, linkRaw)}
			var notes strings.Builder
			must(t, execute(in, io.Discard, &notes, "-"))
			if wantText(t, notes.String(), "never became a whole message"); in.heap > 56<<20 {
				t.Errorf("%d bytes are held", in.heap)
			}
		})
	}
}

func TestMessagesAllocateNothing(t *testing.T) {
	cost := func(n uint32) float64 {
		var packets [][]byte
		for i := range n {
			packets = append(packets, chunk(i, 3, 3, rlc), segment(1, i*uint32(len(rlc)), 0, rlc))
		}
		file := pcap(t, linkRaw, packets...)
		return testing.AllocsPerRun(2, func() { must(t, execute(bytes.NewReader(file), io.Discard, io.Discard, "--json", "-")) })
	}
	if few, many := cost(10), cost(2000); many > few+50 {
		t.Errorf("%v allocations for 20 messages, and %v for 4000", few, many)
	}
}

func TestDigitsAreTheStandardLibrarys(t *testing.T) {
	var c clock
	rapid.Check(t, func(t *rapid.T) {
		b := rapid.SliceOf(rapid.Byte()).Draw(t, "octets")
		at := time.Unix(rapid.Int64Range(-1, 2).Draw(t, "second"), rapid.Int64Range(0, 1e9-1).Draw(t, "fraction"))
		if got, want := string(c.append(appendHex(nil, b), at, " 05.")), hex.EncodeToString(b)+at.Format(" 05.000000000"); got != want {
			t.Fatalf("%s, not %s", got, want)
		}
	})
}
