package level3

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

// sample is a message, and what follows its label in each variant. An empty string is a variant that lacks it.
type sample struct {
	message
	wire [4]string
}

func samples() []sample {
	var all []sample
	add := func(g message, itu, ansi, china, japan string, headings ...heading) {
		for _, g.heading = range headings {
			s := sample{message: g}
			for v, rest := range [4]string{itu, ansi, china, japan} {
				if rest != "-" {
					s.wire[v] = fmt.Sprintf("%s%02x%s", map[bool]string{true: "00"}[mtp3.Variant(v) == mtp3.Japan], byte(g.heading), rest)
				}
			}
			all = append(all, s)
		}
	}
	add(message{slc: 5, number: 0x53}, "53", "3505", "53", "53", 0x11, 0x21)
	add(message{slc: 5, number: 0x123456}, "563412", "65452301", "563412", "563412", 0x31, 0x41)
	add(message{slc: 5, number: 0xa7}, "a7", "750a", "a7", "-", 0x51, 0x61)
	add(message{slc: 5, number: 2}, "-", "-", "-", "02", 0x51, 0x61)
	add(message{slc: 5}, "", "05", "", "", 0x12, 0x22)
	add(message{slc: 5}, "", "05", "", "-", 0x16, 0x26, 0x36, 0x46, 0x56, 0x66, 0x76, 0x86, 0x48)
	add(message{}, "", "", "", "-", 0x13, 0x17)
	add(message{}, "-", "", "-", "-", 0x27)
	add(message{affected: 0x1234, number: 2}, "3492", "34120002", "34120002", "00341202", 0x23)
	add(message{affected: 0x1234}, "3412", "341200", "341200", "0134120000", 0x14, 0x54, 0x15)
	add(message{affected: 0x1234}, "3412", "341200", "341200", "-", 0x34, 0x25)
	add(message{affected: 0x563400}, "-", "003456", "-", "-", 0x24, 0x44, 0x64, 0x35, 0x45)
	add(message{affected: 0x1234, user: mtp3.ISUP, cause: mtp3.Unequipped}, "341215", "34120015", "34120015", "-", 0x1a)
	add(message{slc: 5, pattern: []byte{0xbe, 0xef}}, "20beef", "25beef", "20beef", "-", 0x111, 0x121)
	add(message{pattern: []byte{0x11, 0x77}}, "-", "-", "-", "001177", 0x123, 0x184)
	return all
}

func encode(v mtp3.Variant, g *message) []byte {
	m := New(Config{Variant: v, Indicator: mtp3.National, PointCode: 10}).label(1, g)
	return v.Append(nil, &m)
}

func TestTheBytesOfEveryManagementMessage(t *testing.T) {
	for _, v := range variants {
		for _, s := range samples() {
			if s.wire[v] == "" {
				continue
			}
			t.Run(fmt.Sprint(v, " ", names[s.heading]), func(t *testing.T) {
				sio := [2][4]string{{"80", "b0", "80", "b0"}, {"81", "b2", "81", "b1"}}[s.heading>>8][v]
				label := [4]string{"018002%x0", "010000 0a0000 0%x", "010000 0a0000 0%x", "0100 0a00 0%x"}[v]
				want := octets(sio + fmt.Sprintf(label, s.slc) + s.wire[v])
				equal(t, fmt.Sprintf("%x", encode(v, &s.message)), fmt.Sprintf("%x", want))
				m, _ := v.Parse(want)
				got, ok := parse(v, &m)
				if len(got.more) == 0 {
					got.more = nil
				}
				if !ok || !reflect.DeepEqual(got, s.message) {
					t.Errorf("read %+v, %v; want %+v", got, ok, s.message)
				}
				m.Data = m.Data[:len(m.Data)-1]
				_, ok = parse(v, &m)
				equal(t, ok, false)
			})
		}
	}
}

// shown is what tshark should print of a message: its name, and then the fields that the test asks for.
func shown(v mtp3.Variant, g *message) string {
	want := []string{names[g.heading]}
	if alias, found := map[heading]string{llt: "(LLI)", lrt: "(LRI)"}[g.heading]; found {
		want = append(want, alias)
	}
	b, bits := formats[v].layout(g.heading)
	if v == mtp3.ANSI && (b == linkBody && g.heading != cnp || b == testBody) {
		want = append(want, fmt.Sprint(g.slc))
	}
	if bits > 0 {
		want = append(want, fmt.Sprint(g.number))
	}
	if g.affected != 0 && formats[v].pointCodeOctets == 3 {
		want = append(want, v.Format(g.affected))
	} else if g.affected != 0 {
		want = append(want, fmt.Sprint(g.affected))
	}
	switch b {
	case congestionBody:
		want = append(want, fmt.Sprint(g.number))
	case userBody:
		want = append(want, "0x05", "0x01")
	case testBody:
		want = append(want, "beef")
	case routeTestBody:
		want = append(want, "0x7711")
	default:
	}
	return strings.Join(want, " ")
}

func TestTsharkReadsEveryManagementMessage(t *testing.T) {
	if _, err := exec.LookPath("tshark"); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatal(err)
		}
		t.Skip("tshark is not installed")
	}
	for v, standard := range [4]string{"ITU", "ANSI", "Chinese ITU", "Japan"} {
		t.Run(standard, func(t *testing.T) {
			const linkTypeMTP3 = "8d000000"
			capture, want := octets("d4c3b2a1 0200 0400 00000000 00000000 ffff0000"+linkTypeMTP3), []string{}
			for _, s := range samples() {
				if s.wire[v] != "" {
					msu := encode(mtp3.Variant(v), &s.message)
					size := binary.LittleEndian.AppendUint32(nil, uint32(len(msu)))
					capture = append(capture, bytes.Join([][]byte{make([]byte, 8), size, size, msu}, nil)...)
					want = append(want, shown(mtp3.Variant(v), &s.message))
				}
			}
			file := filepath.Join(t.TempDir(), "mtp3.pcap")
			equal(t, os.WriteFile(file, capture, 0o600), nil)
			args := []string{"-n", "-r", file, "-o", "mtp3.standard:" + standard, "-T", "fields", "-E", "occurrence=f", "-e", "_ws.col.Info", "-e", "_ws.expert.message"}
			for field := range strings.FieldsSeq("slc fsn cbc apc ansi_apc chinese_apc japan_apc status japan_status user cause test_pattern test.pattern") {
				args = append(args, "-e", "mtp3mg."+field)
			}
			out, err := exec.Command("tshark", args...).Output()
			equal(t, err, nil)
			lines := strings.Split(strings.TrimSpace(string(out)), "\n")
			equal(t, len(lines), len(want))
			for i, line := range lines {
				if got := strings.Join(strings.Fields(line), " "); got != want[i] {
					t.Errorf("tshark read %q; want %q", got, want[i])
				}
			}
		})
	}
}

// FuzzReceive plays a script to a transfer point. Each step is an octet that picks a link and what
// befalls it, an octet of length, and an MSU. Whatever comes, the node must in the end hold nothing.
func FuzzReceive(f *testing.F) {
	for _, v := range variants {
		var whole []byte
		for i, s := range samples() {
			if s.slc &= 1; s.wire[v] != "" {
				msu := encode(v, &s.message)
				f.Add(uint8(v), append([]byte{0, byte(len(msu))}, msu...))
				whole = append(append(whole, byte(i*7), byte(len(msu))), msu...)
			}
		}
		f.Add(uint8(v), whole)
	}
	f.Fuzz(func(t *testing.T, variant uint8, script []byte) {
		r := newRig(t, Config{Variant: variants[variant&3], Transfer: true, Timers: withoutLinkTests(),
			Routes: []RouteConfig{to(0x1234, 0, 0, 0), to(0x1234, 0, 1, 1), to(0, 13, 0, 0), to(0, 13, 0, 1)}}, 7, 2, 2)
		for len(script) >= 2 {
			l, size := r.links[script[0]&3], min(int(script[1]), len(script)-2)
			switch script[0] >> 2 {
			case 1:
				l.OutOfService(r.clock)
			case 2:
				l.InService(r.clock)
			case 3:
				l.RemoteOutage(r.clock, !l.remoteOutage)
			case 4:
				l.BSN(r.clock, 3, true)
			case 5:
				l.Retrieved(r.clock, r.cfg.Variant.Append(nil, r.next(1, 0x1234, 0)), 0)
			case 6:
				l.RetrievalComplete(r.clock, true)
			case 7:
				r.wait(time.Second)
			case 8:
				l.Congestion(r.clock, 2, 1)
			case 9:
				if l.state == proving {
					l.passed()
				}
			default:
				r.send(0x1234, script[0])
			}
			l.Receive(r.clock, script[2:2+size], 0)
			script = script[2+size:]
		}
		for _, l := range r.links {
			l.RemoteOutage(r.clock, false)
		}
		r.wait(time.Minute)
		equal(t, r.heldOctets, 0)
		equal(t, len(r.changebacks)+len(r.reroutings), 0)
	})
}
