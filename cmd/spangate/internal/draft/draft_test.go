package draft

import (
	"fmt"
	"strings"
	"testing"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/control/config"
)

// summary is what the draft means to the reader.
func summary(t *testing.T, d *Draft) string {
	t.Helper()
	c, err := config.Parse(d.Text(), "first.toml")
	if err != nil {
		t.Fatalf("%v\n%s", err, d.Text())
	}
	var parts []string
	for _, s := range c.Spans {
		parts = append(parts, strings.Join(strings.Fields(fmt.Sprintln(s.Name, s.Driver, s.Line, s.DAHDI.Framing, s.DAHDI.Coding, s.DAHDI.Clock, s.TDMoE.Interface)), " "))
	}
	for _, l := range c.Links {
		parts = append(parts, fmt.Sprint(l.Span, ":", l.Timeslot, " ", l.Protocol, " ", l.InterfaceID))
	}
	return strings.Join(parts, "; ")
}

func TestFromCards(t *testing.T) {
	cards := []lines.Card{{Number: 1, Name: "Wildcard\n[x]", Line: config.LineE1}, {Number: 3, Line: config.LineT1}}
	if got := summary(t, FromCards(cards)); got != "span1 dahdi e1; span3 dahdi t1; span1:16 mtp2 116; span3:24 mtp2 324" {
		t.Error(got)
	}
	if got := summary(t, FromCards(nil)); got != "span1 sim e1; span1:16 mtp2 116" {
		t.Error(got)
	}
}

var systems = map[string]string{
	// By hand: the spans first, and then the channels.
	"span=1,1,0,ccs,hdb3,crc4\r\nSPAN = 2, 0, 1, ESF, B8ZS # west\r\nbchan=2-15,18-31\r\nmtp2=1,16-17\r\ndchan=55\r\nloadzone=us": "span1 dahdi e1 crc4 hdb3 line; " +
		"span2 dahdi t1 esf b8zs internal; span1:1 mtp2 101; span1:16 mtp2 116; span1:17 mtp2 117; span2:24 lapd 224",
	// An analogue card and a basic rate port come first.
	"fxsks=1-4\nspan=2,1,0,ccs,ami\nbchan=5-6\nhardhdlc=7\nspan=3,2,0,ccs,hdb3\nbchan=8-22,24-38\ndchan=23\nechocanceller=mg2,8-22": "span3 dahdi e1 no-crc4 hdb3 line; span3:16 lapd 316",
	// Nothing says where the channels of span 2 begin.
	"span=2,1,0,ccs,hdb3\nmtp2=20": "span2 dahdi e1 no-crc4 hdb3 line",
	"span=1,1,0,cas,hdb3\ncas=1-15,17-31:1101\ndchan=16\ndynamic=eth,eth1/02:00:00:00:00:02/3,31,1\nmtp2=47": "span2 tdmoe e1 eth1; span2:16 mtp2 216",
}

func TestImport(t *testing.T) {
	for text, want := range systems {
		d, err := Import([]byte(text), "system.conf")
		if err != nil {
			t.Fatal(err)
		}
		if got := summary(t, d); got != want || len(d.Notes) == 0 {
			t.Errorf("%q\ngot  %s, with the notes %q\nwant %s", text, got, d.Notes, want)
		}
	}
	for text, want := range map[string]string{
		"loadzone=us": "has no E1 or T1 span", "\nspan=1,1,0": `system.conf:2: "span=1,1,0": write span=`, "span=1,1,0,esf,hdb3": "a T1 is",
		"mtp2=9-1": "not channels", "dynamic=eth,eth0,31,0": "INTERFACE/MAC",
	} {
		if _, err := Import([]byte(text), "system.conf"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %s", text, err, want)
		}
	}
}

func FuzzImport(f *testing.F) {
	for text := range systems {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if d, err := Import(data, "system.conf"); err == nil {
			if _, err := config.Parse(d.Text(), "first.toml"); err != nil && strings.Contains(err.Error(), "not valid TOML") {
				t.Fatal(err)
			}
		}
	})
}
