package scenario

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/spangate/spangate/bench/internal/report"
	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/transport"
)

var gttScenario = Scenario{
	Name: "gtt", About: "class 1 UDTs from ASP to ASP, each for a random prefix of 7 to 12 digits, beside the same relayed by point code",
	Settings: Settings{"seconds": 1.5, "window": 2000, "prefixes": 1e6},
	run:      runGTT,
}

const fewPrefixes = 10

func runGTT(t *trial) error {
	sizes := []uint32{fewPrefixes, uint32(t.count("prefixes"))}
	for _, rules := range sizes {
		text := []byte("prefix,dpc,ssn\n")
		for rule := range rules {
			text = fmt.Appendf(text, "%s,%d,%d\n", titleOf(rule).String()[:7+rule%6], sink, subsystemOf(rule))
		}
		if err := os.WriteFile(t.titles(rules), text, 0o600); err != nil {
			return err
		}
	}
	return t.repeat(func() error {
		plain, err := t.relayTitles(fewPrefixes, false)
		for i := 0; i < len(sizes) && err == nil; i++ {
			var w *window
			if w, err = t.relayTitles(sizes[i], true); err == nil {
				name := report.Number(float64(sizes[i])) + " prefixes: "
				t.Measure(name+"most messages", perSecond).Add(w.rate()).Beside("untranslated", plain.rate()).Limited(w.generatorLimited())
				t.Measure(name+"messages", perCPUSecond).Add(w.perCPUSecond()).Beside("untranslated", plain.perCPUSecond())
			}
		}
		return err
	})
}

func (t *trial) titles(rules uint32) string {
	return filepath.Join(t.dir, fmt.Sprintf("titles-%d.csv", rules))
}

func (t *trial) relayTitles(rules uint32, translated bool) (w *window, err error) {
	err = t.withStand(func(s *stand) error {
		dpc, label := mtp3.PointCode(sink), "plain"
		if translated {
			dpc, label = relayCode, fmt.Sprint(rules)
			s.config = fmt.Sprintf("[[gtt]]\nfile = %q\ntt = 0\nnp = \"e164\"\nnai = \"international\"\n", t.titles(rules))
		}
		return inTurn(func() error { return s.addRelay(transport.SCTPInUDP, dpc, newUnitdata(rules, translated)) }, s.launch, func() (err error) {
			w, err = s.measure(label, s.time("seconds"), offer{s.relayed, flood})
			return err
		}, s.sound)
	})
	return w, err
}

// titleOf returns the 12 digits of a rule's title. No two of ten million have the same first seven.
func titleOf(rule uint32) sccp.Digits {
	number := uint64(rule)*7654321%1e7*1e5 + uint64(rule*0x9e3779b9)%1e5
	var bcd [6]byte
	for i := range bcd {
		bcd[len(bcd)-1-i], number = byte(number%10<<4|number/10%10), number/100
	}
	d, _ := sccp.UnpackDigits(bcd[:], 2*len(bcd))
	return d
}

func subsystemOf(rule uint32) sccp.SSN { return sccp.SSN(2 + rule%250) }

// unitdata is an envelope: a UDT for a rule at random. The generator shares the machine, so it works on the octets.
type unitdata struct {
	head       []byte // up to the length of the data
	rules      uint32
	translated bool
}

// Places in such a UDT.
const dataPointerAt, ssnAt, digitsAt = 4, 7, 11

func newUnitdata(rules uint32, translated bool) *unitdata {
	address := sccp.Address{HasSSN: true, SSN: 8, Title: sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International, Digits: titleOf(0)}}
	udt := sccp.Message{Type: sccp.UDT, Class: 1, Called: address, Calling: address, Data: []byte{0}}
	wire, _ := udt.Append(mtp3.ITU, nil) // it has a form, and fits
	return &unitdata{wire[:len(wire)-2], rules, translated}
}

// ruleOf scatters them, since any even stride would let the cache and its prefetcher follow.
func (u *unitdata) ruleOf(body []byte) uint32 {
	n := traffic.Tag(body)
	n = (n ^ n>>16) * 0x45d9f3b
	n = (n ^ n>>16) * 0x45d9f3b
	return (n ^ n>>16) % u.rules
}

func (u *unitdata) Wrap(dst, body []byte) []byte {
	digits := titleOf(u.ruleOf(body))
	digits.AppendBCD(u.head[:digitsAt])
	return append(append(append(dst, u.head...), byte(len(body))), body...)
}

func (u *unitdata) Unwrap(data []byte) (body []byte, sound bool) {
	if len(data) <= ssnAt || dataPointerAt+int(data[dataPointerAt]) >= len(data) {
		return nil, false
	}
	body = data[dataPointerAt+int(data[dataPointerAt])+1:]
	return body, !u.translated || sccp.SSN(data[ssnAt]) == subsystemOf(u.ruleOf(body))
}
