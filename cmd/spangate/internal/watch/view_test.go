package watch

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/charmbracelet/x/ansi"
	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/manage"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

// gatewayOf has links that fill E1s in turn, each with a count of messages.
func gatewayOf(links int, messages uint64) manage.Status {
	s := manage.Status{
		ASes: []manage.AS{{Name: "switch", State: manage.Active, ASPs: []string{"mgc"}}},
		ASPs: []manage.ASP{{Name: "mgc", State: manage.Active}},
	}
	for i := range links {
		if i%31 == 0 {
			s.Spans = append(s.Spans, manage.Span{Name: fmt.Sprint("e1-", i/31), State: manage.Up, Timeslots: 31})
		}
		s.Links = append(s.Links, manage.Link{Name: fmt.Sprint("ss7-", i), State: manage.Up, Span: fmt.Sprint("e1-", i/31), Timeslot: 1 + i%31, Timeslots: 1,
			AS: "switch", BitRate: 64000, RxPDUs: messages, TxPDUs: 2 * messages, RxOctets: 40 * messages})
	}
	return s
}

func shows(t *testing.T, v *view, wanted ...string) {
	t.Helper()
	frame := strings.Join(v.frame(), "\n")
	for _, want := range wanted {
		if !strings.Contains(strings.Join(strings.Fields(frame), " "), want) {
			t.Errorf("no %q in\n%s", want, frame)
		}
	}
}

func TestEachStateHasItsMarkInItsTimeslot(t *testing.T) {
	s := gatewayOf(9, 0)
	s.Links[0].State, s.Links[1].State, s.Links[2].Congestion, s.Links[3].Monitor, s.Links[4].Stopped = manage.Down, manage.Aligning, 1, true, true
	s.LinkSets = []manage.LinkSet{{Name: "pstn", State: manage.Unavailable, Adjacent: "0-0-1", Links: []manage.SignallingLink{{Name: "ss7-5", State: manage.Unavailable}}}}
	s.Links[5].AS, s.Links[5].LinkSet, s.Links[8].Timeslot, s.Links[8].Timeslots = "", "pstn", 30, 2
	v := &view{glyphs: &asciiGlyphs, width: 120}
	v.take(&sample{at: noon, status: s})
	shows(t, v, "e1-0 X~!o-~## ........ ........ .....## # up", "X 4 not in service, 1 impaired", "links 4/9",
		"-> AS switch # active -> ASP mgc # active", "ss7-5 ~ unavailable -> link set pstn X unavailable -> adjacent point 0-0-1")
}

func TestRatesSurviveClearingAndSilence(t *testing.T) {
	v := &view{glyphs: &asciiGlyphs, width: 80}
	at := func(second int, messages uint64) {
		v.take(&sample{at: noon.Add(time.Duration(second) * time.Second), status: gatewayOf(2, messages)})
	}
	v.take(&sample{err: errors.New("it is starting")})
	shows(t, v, "No answer from the gateway: it is starting")
	at(0, 1000)
	at(2, 1200)
	shows(t, v, "All in service", "in 200/s # out 400/s #", "ss7-1 # up e1-0/2 100 200 50%")
	at(3, 5)
	shows(t, v, "in 0/s #_ out")
	v.take(&sample{err: errors.New("it hung")})
	shows(t, v, "No answer", "true at 12:00:03", "it hung", "ss7-1")
	at(60, 9000)
	at(61, 9100)
	shows(t, v, "All in service", "in 200/s #_# out")
}

func TestAFaultAmongTwoThousandLinksIsOnASmallScreen(t *testing.T) {
	s := gatewayOf(2000, 0)
	s.Links[1990].State = manage.Down
	v := &view{glyphs: &asciiGlyphs, width: 80, height: 24, keys: true}
	alarm := manage.Alarm{Kind: "link", Name: "ss7-1990", Severity: manage.Major, Cause: "T7 ran out", Since: noon.Add(-time.Minute)}
	v.take(&sample{at: noon, status: s, alarms: []manage.Alarm{alarm}})
	v.diagnosis = &diagnosis{Diagnosis: manage.Diagnosis{Findings: []manage.Finding{{Kind: "link", Name: "ss7-1990", Layer: manage.Layer2, Saw: "SIOS", Cure: "ring them"}}}}
	shows(t, v, "1 not in service, 1 alarm 12", "X major link ss7-1990 1m0s T7 ran out", "saw SIOS do ring them", "e1-64 ######X#", "2000 links X 1 # 1999", "ss7-1990 X down", "more lines")
	v.press("\t\t\t\t\t" + strings.Repeat("\x1b[6~", 200))
	shows(t, v, "ss7-1999 # up")
	if v.press("q") {
		t.Error("q does not end it")
	}
}

func TestAFrameFitsAnyWindowAndHoldsOnlyText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringOf(rapid.RuneFrom([]rune("a 東\x1b[2J\r\n\t\u009b\u202e\u2066\u0301"))).Draw(t, "text")
		s := gatewayOf(rapid.IntRange(0, 70).Draw(t, "links"), 0)
		s.ASPs[0].Info, s.ASes[0].Name, s.ASes[0].State = text, text, manage.State(text)
		v := &view{glyphs: rapid.SampledFrom([]*glyphs{&asciiGlyphs, &unicodeGlyphs}).Draw(t, "glyphs"), keys: true,
			width: rapid.IntRange(1, 200).Draw(t, "width"), height: rapid.IntRange(1, 60).Draw(t, "height")}
		for i := range 3 {
			v.take(&sample{at: noon.Add(time.Duration(i) * time.Second), status: s, alarms: []manage.Alarm{{Name: text, Cause: text}}})
		}
		v.diagnosis = &diagnosis{Diagnosis: manage.Diagnosis{Findings: []manage.Finding{{Name: text, Saw: text, Cure: text}}}}
		v.press(rapid.StringOf(rapid.RuneFrom([]rune("\tjkb "))).Draw(t, "keys"))
		frame := v.frame()
		if len(frame) > v.height {
			t.Fatalf("%d lines", len(frame))
		}
		for _, l := range frame {
			if ansi.StringWidth(l) > v.width || strings.ContainsFunc(l, func(r rune) bool { return !strconv.IsPrint(r) }) {
				t.Fatalf("the line %q", l)
			}
		}
	})
}

func TestTheDoctorIsAskedSeldom(t *testing.T) {
	var c consultation
	for _, step := range []struct {
		second      int
		down        string
		begins, end bool
	}{
		{0, "", false, false}, {1, "a", true, false}, {30, "b", false, true}, {39, "b", false, false},
		{40, "b", true, true}, {99, "b", false, false}, {100, "b", true, true}, {101, "", false, false}, {110, "b", true, true}, {999, "", false, false},
	} {
		now := noon.Add(time.Duration(step.second) * time.Second)
		if got := c.begins(now, step.down); got != step.begins {
			t.Errorf("%+v: begins is %v", step, got)
		}
		if step.end {
			c.ends(&diagnosis{at: now})
		}
	}
}

func BenchmarkAFrameOfTwoThousandLinks(b *testing.B) {
	v, s := &view{glyphs: &unicodeGlyphs, width: 200, height: 60, colour: true}, gatewayOf(2000, 0)
	for b.Loop() {
		v.take(&sample{at: time.Now(), status: s})
		v.frame()
	}
}
