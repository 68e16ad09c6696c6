package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
)

// decodedLine is one of `decode --json`.
type decodedLine struct {
	Protocol, Hex, Part, Malformed, Variant string
	Packet                                  int
	Class, Type, OPC, DPC, SI, CIC          *int
}

func runDecode(t *testing.T, input []byte, args ...string) (out, notes string) {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command(spangate(), append([]string{"decode"}, args...)...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("decode %q: %v: %s", args, err, &stderr)
	}
	return string(stdout), stderr.String()
}

func decodedLines(t *testing.T, out string) (lines []decodedLine) {
	t.Helper()
	for text := range strings.Lines(out) {
		var line decodedLine
		must(t, json.Unmarshal([]byte(text), &line))
		lines = append(lines, line)
	}
	return lines
}

// findings is, for each fact, its values with their packets in the order of the capture.
type findings map[string][]string

func (f findings) add(fact string, packet, value int) {
	f[fact] = append(f[fact], fmt.Sprintf("%d:%d", packet, value))
}

func findingsOfDecode(t *testing.T, lines []decodedLine) findings {
	f := findings{}
	for _, l := range lines {
		b := unhex(t, l.Hex)
		switch l.Protocol {
		case "mtp2":
			f.add("mtp2.bsn", l.Packet, int(b[0]&0x7f))
		case "lapd":
			f.add("lapd.sapi", l.Packet, int(b[0]>>2))
		case "mtp3":
		default:
			f.add(l.Protocol+" class", l.Packet, *l.Class)
			f.add(l.Protocol+" type", l.Packet, *l.Type)
			f.add(l.Protocol+" length", l.Packet, len(b))
		}
		for fact, value := range map[string]*int{"opc": l.OPC, "dpc": l.DPC, "si": l.SI, "cic": l.CIC} {
			if value != nil {
				f.add(fact, l.Packet, *value)
			}
		}
	}
	return f
}

func findingsOfTshark(t *testing.T, path string, preferences ...string) findings {
	facts := [][2]string{
		{"mtp2.bsn", "mtp2.bsn"}, {"lapd.sapi", "lapd.sapi"}, {"mtp3.opc", "opc"}, {"mtp3.dpc", "dpc"},
		{"mtp3.service_indicator", "si"}, {"m3ua.protocol_data_si", "si"}, {"isup.cic", "cic"},
		{"m2pa.class", "m2pa class"}, {"m2pa.type", "m2pa type"}, {"m2pa.length", "m2pa length"},
	}
	for _, p := range []string{"iua", "m2ua", "m3ua", "sua"} {
		for _, field := range []string{"class", "type", "length"} {
			facts = append(facts, [2]string{p + ".message_" + field, p + " " + field})
		}
	}
	args := []string{"-n", "-r", path, "-T", "fields"}
	for _, p := range preferences {
		args = append(args, "-o", p)
	}
	for _, fact := range facts {
		args = append(args, "-e", fact[0])
	}
	out, err := exec.Command(testbed.Tool(t, "tshark"), args...).Output()
	must(t, err)
	f := findings{}
	for i, row := range slices.Collect(strings.Lines(string(out))) {
		for column, values := range strings.Split(strings.TrimSuffix(row, "\n"), "\t") {
			for value := range strings.FieldsFuncSeq(values, func(r rune) bool { return r == ',' }) {
				n, err := strconv.ParseInt(value, 0, 64)
				must(t, err)
				if fact := facts[column][1]; fact == "mtp2.bsn" {
					f.add(fact, i+1, int(n&0x7f))
				} else {
					f.add(fact, i+1, int(n))
				}
			}
		}
	}
	return f
}

func sameFindings(t *testing.T, ours, theirs findings) {
	t.Helper()
	if len(ours) != len(theirs) {
		t.Errorf("decode finds %.400s\ntshark finds %.400s", fmt.Sprint(ours), fmt.Sprint(theirs))
	}
	for fact, want := range theirs {
		if !slices.Equal(ours[fact], want) {
			t.Errorf("%s:\ndecode finds %.400s\ntshark finds %.400s", fact, fmt.Sprint(ours[fact]), fmt.Sprint(want))
		}
	}
}

// Only tshark is told the variant, the draft and the FCS.
func TestDecodeFindsWhatTsharkFindsInSamples(t *testing.T) {
	for name, tc := range map[string]struct {
		messages    int
		preferences []string
	}{
		"isup_load_generator.pcap":                         {5265, []string{"mtp2.capture_contains_frame_check_sequence:TRUE"}},
		"ansi_tcap_over_itu_sccp_over_mtp3_over_mtp2.pcap": {1, nil},
		"lapd-bri-call.pcap":                               {26, nil},
		"abis-accept-network.pcap":                         {85, []string{"lapd.use_gsm_sapi_values:TRUE"}},
		"camel2.pcap":                                      {4, nil},
		"gsm_map_with_ussd_string.pcap":                    {1, nil},
		"ansi_map_win.pcap":                                {9, []string{"mtp3.standard:ANSI"}},
		"japan_tcap_over_m2pa.pcap":                        {6, []string{"mtp3.standard:Japan"}},
		"isup.cap":                                         {6, []string{"m3ua.version:Internet Draft version 6"}},
		"3gpp_mc.cap":                                      {403, nil},
		"m3ua-iucs-call.pcap":                              {18, nil},
		"sua-ranap.pcap":                                   {17, nil},
		"sctp-test.cap":                                    {},
		"SCTP-INIT-Collision.cap":                          {},
		"sctp-addip.cap":                                   {},
	} {
		t.Run(name, func(t *testing.T) {
			path := sampleCapture(t, name)
			t.Parallel()
			out, notes := runDecode(t, nil, "--json", path)
			lines := decodedLines(t, out)
			if len(lines) != tc.messages || tc.messages > 0 && notes != "" || strings.Contains(notes, "checksum") || strings.Contains(out, "malformed") {
				t.Errorf("%d messages, of which %d are malformed; want %d. %s", len(lines), strings.Count(out, `"malformed"`), tc.messages, notes)
			}
			sameFindings(t, findingsOfDecode(t, lines), findingsOfTshark(t, path, tc.preferences...))
			if len(lines) > 0 && strings.HasSuffix(lines[0].Protocol, "ua") {
				var options []string
				for _, p := range tc.preferences {
					options = append(options, "-o", p)
				}
				sameOctets(t, lines, rawLayers(t, path, lines[0].Protocol, options...))
			}
		})
	}
}

func sameOctets(t *testing.T, lines []decodedLine, want [][]byte) {
	t.Helper()
	if !slices.EqualFunc(lines, want, func(l decodedLine, b []byte) bool { return l.Hex == hex.EncodeToString(b) }) {
		t.Errorf("decode finds %+v\nwant %x", lines, want)
	}
}

// decodeEveryWay reads a capture as a file and from standard input, plain and gzipped. It returns the gzipped file too.
func decodeEveryWay(t *testing.T, file []byte) (lines []decodedLine, path string) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(file)
	must(t, err)
	must(t, w.Close())
	path = filepath.Join(t.TempDir(), "capture.gz")
	must(t, os.WriteFile(path, packed.Bytes(), 0o600))
	out, notes := runDecode(t, nil, "--json", path)
	for _, input := range [][]byte{file, packed.Bytes()} {
		if piped, _ := runDecode(t, input, "--json", "-"); piped != out {
			t.Errorf("from standard input:\n%s\nfrom a file:\n%s", piped, out)
		}
	}
	lines = decodedLines(t, out)
	if summary, _ := runDecode(t, file, "--summary", "-"); summary != fmt.Sprintf("frames: %d good, 0 bad\n", len(lines)) ||
		strings.Contains(out, "malformed") || notes != "" && !strings.Contains(notes, "came twice") {
		t.Errorf("%s%s%s", out, summary, notes)
	}
	return lines, path
}

func TestDecodeFindsWhatTsharkFinds(t *testing.T) {
	t.Parallel()
	type all = [][]byte
	var f forge
	const sctp, ip4, ip6, more = 132, 0x0800, 0x86dd, 0x2000
	var (
		iam     = unhex(t, "0e00011100000a03020907039040380982990a0603131773450800")
		udt     = slices.Concat(unhex(t, "090003050702420602420856625448040102030404"), []byte{76}, make([]byte, 76))
		itu     = func(sio byte, data []byte) []byte { return slices.Concat([]byte{sio, 2, 0x40, 0, 0x90}, data) }
		msus    = all{itu(0x85, iam), itu(0x83, udt), itu(0x80, []byte{0x14, 9, 0})}
		ansi    = all{unhex(t, "8501020304050607"+"0e200c020002809f"), unhex(t, "b201020304050600"+"1120aabb")}
		japan   = all{unhex(t, "05aa0abb0b03"+"0e100c020002809f"), unhex(t, "00aa0abb0b00"+"00140111220000")}
		units   = all{f.unit(1, msus[1]), f.unit(1, nil), f.unit(1, []byte{2}), f.unit(2, msus[0]), f.unit(3, msus[2])}
		annexA  = all{f.extendedUnit(1, msus[0]), f.extendedUnit(3, nil), f.extendedUnit(4, msus[1])}
		setup   = unhex(t, "0802002d0504038090a27003a13132")
		frames  = all{unhex(t, "00017f"), slices.Concat([]byte{0, 1, 0, 0}, setup), unhex(t, "02010102"), unhex(t, "fcff030fc81e01ff")}
		iid     = f.parameter(1, f.u32(7))
		m3ua    = f.xua(0x0101, f.parameter(0x210, f.u32(1, 2, 5<<24|2<<16|9), iam))
		long    = f.xua(0x0101, f.parameter(0x210, f.u32(3, 4, 3<<24), udt))
		up      = f.xua(0x0301, f.parameter(4, []byte("hello")))
		m2ua    = f.xua(0x0601, iid, f.parameter(0x300, msus[0]))
		m2pa    = f.xua(0x0b01, f.u32(1, 2), []byte{0}, msus[1])
		iua     = f.xua(0x0502, iid, f.parameter(5, f.u32(1<<16)), f.parameter(14, setup))
		draft   = f.xua(0x0101, f.parameter(2, msus[0]))
		packet  = f.sctp(5000, f.data(3, 1, 3, m3ua))
		v4, v6  = f.ipv4(sctp, 0, packet), f.ipv6(sctp, packet)
		big     = f.sctp(5000, f.data(3, 1, 3, long))
		one     = all{m3ua}
		chunked = func(chunks ...[]byte) []byte { return f.ipv4(sctp, 0, f.sctp(5000, chunks...)) }
		onPort  = func(port int, m []byte) []byte { return f.ipv4(sctp, 0, f.sctp(port, f.data(3, 1, 0, m))) }
		part6   = func(field int, b []byte) []byte { return f.ipv6(44, f.u16(sctp<<8, field, 0, 9), b) }
	)
	for name, tc := range map[string]struct {
		file        []byte
		want        all
		preferences []string
	}{
		"Ethernet with a trailer": {file: f.pcap(1, append(f.ethernet([]int{ip4}, v4), 1, 2, 3, 4)), want: one},
		"VLAN and QinQ": {want: all{m3ua, up}, file: f.pcap(1,
			f.ethernet([]int{0x8100, 7, ip6}, v6), f.ethernet([]int{0x88a8, 7, 0x8100, 8, ip4}, chunked(f.data(3, 2, 3, up))))},
		"Linux cooked":   {file: f.pcap(113, slices.Concat(f.u16(0, 1, 6, 0, 0, 0, 0, ip4), v4)), want: one},
		"Linux cooked 2": {file: f.pcap(276, slices.Concat(f.u16(ip6, 0, 0, 2, 1, 6, 0, 0, 0, 0), v6)), want: one},
		"pcapng of many link types": {
			file: f.pcapng([]int{0, 108, 228, 229, 248, 276, 140, 203, 252},
				slices.Concat([]byte{2, 0, 0, 0}, v4), slices.Concat(f.u32(2), chunked(f.data(3, 2, 3, up))), chunked(f.data(3, 3, 2, m2ua)),
				f.ipv6(sctp, f.sctp(5001, f.data(3, 1, 1, iua))), f.sctp(5002, f.data(3, 1, 5, m2pa)),
				slices.Concat(f.u16(ip4, 0, 0, 2, 1, 6, 0, 0, 0, 0), chunked(f.data(3, 4, 4, up))), units[3], frames[1],
				slices.Concat(f.u16(12, 4), []byte("m3ua"), f.u32(0), long)),
			want: all{m3ua, up, m2ua, iua, m2pa, up, units[3], frames[1], long},
		},
		"IPv6 options": {file: f.pcap(101, f.ipv6(0, []byte{60, 0, 1, 4, 0, 0, 0, 0}, []byte{sctp, 0, 1, 4, 0, 0, 0, 0}, packet)), want: one},
		"IP fragments out of order": {want: all{long, long}, file: f.pcap(101,
			f.ipv4(sctp, 80/8, big[80:]), f.ipv4(sctp, more, big[:40]), f.ipv4(sctp, more, big[:40]), f.ipv4(sctp, more|40/8, big[40:80]),
			part6(64, f.sctp(5001, f.data(3, 1, 3, long))[64:]), part6(1, f.sctp(5001, f.data(3, 1, 3, long))[:64]))},
		"SCTP in UDP, with Adler-32": {want: one, file: f.pcap(101,
			f.ipv4(17, 0, slices.Concat(f.u16(50000, 9899, 8+len(packet), 0), f.adler(slices.Clone(packet)))))},
		"only the port tells": {want: all{iua, m2ua, m3ua, m2pa, up}, file: f.pcap(101,
			onPort(9900, iua), onPort(2904, m2ua), onPort(2905, m3ua), onPort(3565, m2pa), onPort(14001, up))},
		"bundled and retransmitted": {want: all{m3ua, up, long, m3ua}, file: f.pcap(101,
			chunked(slices.Concat(f.u16(3<<8, 16), f.u32(0, 1000, 0)), f.data(3, 1, 3, m3ua), f.data(3, 2, 3, up)),
			chunked(f.data(3, 2, 3, up), f.data(3, 3, 3, long)), chunked(f.data(3, 1, 3, m3ua)), chunked(f.data(3, 4, 3, m3ua)))},
		"SCTP fragments out of order": {want: all{long, up}, file: f.pcap(101,
			chunked(f.data(2, 1, 3, long[:33])), chunked(f.data(1, 3, 3, long[70:])), chunked(f.data(2, 1, 3, long[:33])),
			chunked(f.data(0, 2, 3, long[33:70]), f.data(3, 4, 3, up)))},
		"I-DATA": {want: all{m3ua, long}, file: f.pcap(101,
			chunked(f.iData(3, 1, 0, 3, m3ua), f.iData(3, 2, 1, 3, long)))}, // tshark 4.0 does not join interleaved fragments
		"M3UA draft 6":       {f.pcap(101, chunked(f.data(3, 1, 3, draft))), all{draft}, []string{"m3ua.version:Internet Draft version 6"}},
		"MTP2":               {file: f.pcap(140, units...), want: units},
		"MTP2 with FCS":      {f.pcap(140, f.withFCS(units...)...), units, []string{"mtp2.capture_contains_frame_check_sequence:TRUE"}},
		"MTP2 annex A":       {f.pcap(140, annexA...), annexA, []string{"mtp2.use_extended_sequence_numbers:TRUE"}},
		"MTP2 with a header": {file: f.pcap(139, append(f.behind([]byte{1, 0, 0, 1}, units...), f.behind([]byte{0, 1, 0, 2}, annexA...)...)...), want: slices.Concat(units, annexA)},
		"MTP3":               {file: f.pcap(141, msus...), want: msus},
		"ANSI MTP3":          {f.pcap(141, ansi...), ansi, []string{"mtp3.standard:ANSI"}},
		"Japanese MTP3":      {f.pcap(141, japan...), japan, []string{"mtp3.standard:Japan", "isup.variant:Japan National Standard (TTC)"}},
		"LAPD with FCS":      {file: f.pcap(203, f.withFCS(frames...)...), want: frames},
		"Linux LAPD":         {file: f.pcap(177, f.behind(f.u16(4, 8445, 1, 0, 0, 0, 0, 0x30), frames...)...), want: frames},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lines, path := decodeEveryWay(t, tc.file)
			sameOctets(t, lines, tc.want)
			sameFindings(t, findingsOfDecode(t, lines), findingsOfTshark(t, path, tc.preferences...))
		})
	}

	// tshark has no SIGTRAN on TCP, so it is asked for the stream.
	t.Run("TCP", func(t *testing.T) {
		want := all{up, m3ua, long, m3ua, up}
		stream := slices.Concat(want...)
		const first = 1<<32 - 50 // so that the numbers wrap
		packets := all{f.ipv4(6, 0, f.tcp(first-1, 2, nil))}
		for _, cut := range [][2]int{{0, 3}, {3, 90}, {150, 200}, {120, 150}, {3, 90}, {80, 120}, {200, len(stream)}} {
			packets = append(packets, f.ipv4(6, 0, f.tcp(first+cut[0], 8, stream[cut[0]:cut[1]])))
		}
		lines, path := decodeEveryWay(t, f.pcap(101, packets...))
		sameOctets(t, lines, want)
		out, err := exec.Command(testbed.Tool(t, "tshark"), "-n", "-q", "-r", path, "-z", "follow,tcp,raw,0").Output()
		must(t, err)
		_, followed, _ := strings.Cut(string(out), ":2905\n")
		if got := strings.Trim(strings.Join(strings.Fields(followed), ""), "="); got != hex.EncodeToString(stream) {
			t.Errorf("tshark follows the stream as %s", out)
		}
	})
}
