package doctor

import (
	"bytes"
	"slices"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

// lineCoding is a way to read a timeslot's octets.
type lineCoding struct {
	rate     hdlc.Rate
	inverted bool
}

func (c lineCoding) kilobits() int { return 8 * c.rate.Bits() }

func codingOf(c *config.Link) lineCoding {
	return lineCoding{rate: map[int]hdlc.Rate{56: hdlc.Rate56, 48: hdlc.Rate48}[c.Rate]}
}

// everyCoding begins with the configured one.
func everyCoding(configured lineCoding) []lineCoding {
	all := []lineCoding{configured, {configured.rate, true}}
	for _, rate := range []hdlc.Rate{hdlc.Rate64, hdlc.Rate56, hdlc.Rate48} {
		if rate != configured.rate {
			all = append(all, lineCoding{rate, false}, lineCoding{rate, true})
		}
	}
	return all
}

// reading is what a timeslot holds in one coding.
type reading struct {
	lineCoding
	frames  [][]byte // the good ones that some layer 2 could have sent; a repeated one is there once
	damaged uint64
	idle    bool // it is nearly all flags
}

func readTimeslot(octets []byte, coding lineCoding, sapis lapd.Set[lapd.SAPI]) reading {
	r := reading{lineCoding: coding}
	if coding.inverted {
		octets = slices.Clone(octets)
		for i := range octets {
			octets[i] ^= 0xff
		}
	}
	d, _ := hdlc.NewDecoder(hdlc.Config{Rate: coding.rate, MinFrame: 3, MaxFrame: 300}) // which is valid
	d.Feed(octets)
	for event := d.Next(); event != hdlc.None; event = d.Next() {
		switch event {
		case hdlc.Frame:
			if dialectsOf(d.Frame(), sapis) != 0 {
				r.frames = append(r.frames, bytes.Clone(d.Frame()))
			}
		case hdlc.Repeat, hdlc.Idle:
		default:
			r.damaged++
		}
	}
	r.idle = mostlyFlags(octets[:min(len(octets), 1024)], coding.rate.Bits())
	return r
}

func mostlyFlags(octets []byte, width int) bool {
	var last byte
	flags := 0
	for _, octet := range octets {
		for bit := range width {
			if last = last<<1 | octet>>(7-bit)&1; last == 0x7e {
				flags++
			}
		}
	}
	return flags > 0 && flags*10 > len(octets)*width
}

// dialects is a set of the layer 2 protocols that a frame could belong to.
type dialects uint8

const (
	basicMTP2 dialects = 1 << iota
	extendedMTP2
	plainLAPD
)

func (d dialects) String() string {
	switch {
	case d&basicMTP2 != 0:
		return "MTP2"
	case d&extendedMTP2 != 0:
		return "MTP2 with the extended header"
	}
	return "LAPD"
}

func dialectOfLink(c *config.Link) dialects {
	switch {
	case c.Protocol == config.LAPD:
		return plainLAPD
	case c.MTP2.Extended:
		return extendedMTP2
	}
	return basicMTP2
}

// usualSAPIs are those of call control, packets, maintenance and management. With any, noise would too often pass for LAPD.
const usualSAPIs lapd.Set[lapd.SAPI] = 1<<0 | 1<<16 | 1<<62 | 1<<63

var basicHeader, extendedHeader = mtp2.Config{}, mtp2.Config{Extended: true}

func dialectsOf(frame []byte, sapis lapd.Set[lapd.SAPI]) (d dialects) {
	if _, ok := basicHeader.Inspect(frame); ok {
		d |= basicMTP2
	}
	if _, ok := extendedHeader.Inspect(frame); ok {
		d |= extendedMTP2
	}
	// Q.921 §3.2, §3.4: the address has two octets, and only an unnumbered control field has one.
	if len(frame) >= 3 && frame[0]&1 == 0 && frame[1]&1 == 1 && (len(frame) > 3 || frame[2]&3 == 3) && (sapis | usualSAPIs).Has(lapd.SAPI(frame[0]>>2)) {
		d |= plainLAPD
	}
	return d
}

// spoken returns the dialect that most of some frames fit, or 0 if none fits any. A tie goes to the expected one.
func spoken(frames [][]byte, expected dialects, sapis lapd.Set[lapd.SAPI]) (best dialects) {
	most := 0
	for _, d := range []dialects{expected, basicMTP2, extendedMTP2, plainLAPD} {
		n := 0
		for _, frame := range frames {
			if dialectsOf(frame, sapis)&d != 0 {
				n++
			}
		}
		if n > most {
			best, most = d, n
		}
	}
	return best
}
