package dataplane

import (
	"testing"
	"time"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/hdlc"
	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
)

func TestTheDriverIsToldWhatALinkNeeds(t *testing.T) {
	isdn := new(lapd.PrimaryRate(lapd.User))
	for want, link := range map[driver.ChannelConfig]Link{
		{Timeslot: 24, Bits: 7, Content: driver.SignalUnits}:               {Timeslot: 24, Rate: hdlc.Rate56, MTP2: new(mtp2.ANSI())},
		{Timeslot: 1, Timeslots: 31, Bits: 8, Content: driver.SpacedUnits}: {Timeslot: 1, Timeslots: 31, MTP2: highSpeed.ss7},
		{Timeslot: 3, Bits: 6, Content: driver.SpacedUnits}:                {Timeslot: 3, Rate: hdlc.Rate48, MTP2: new(mtp2.TTC())},
		{Timeslot: 16, Bits: 8, ReceiveOnly: true}:                         {Timeslot: 16, Monitor: true, LAPD: isdn},
	} {
		if got := newScripted(t, link, false).opened; got != want {
			t.Errorf("opened with %+v, want %+v", got, want)
		}
	}
}

func TestAMonitorCountsAndSaysNothing(t *testing.T) {
	for name, tc := range map[string]struct {
		link              Link
		frames            []string // the last is repeated on a timeslot
		state             port.LinkState
		good, pdus, wrong uint64
	}{
		"mtp2": {Link{MTP2: new(mtp2.ITU())}, []string{"ffff0101", "ff8003850102", "", "ff8104850102", "ff8103850102", "ff810104"},
			port.LinkOutage, 4, 2, 2},
		"annex A": {Link{MTP2: highSpeed.ss7}, []string{"ff8f00800300850102", "ff8f00800000", "ff8f0080010000"}, port.LinkAligning, 3, 1, 0},
		"lapd": {Link{LAPD: new(lapd.PrimaryRate(lapd.User))}, []string{"00017f", "0001000008", "", "fcff030f", "010203", "02010102"},
			port.LinkUp, 4, 2, 2},
	} {
		for _, octets := range []bool{false, true} {
			tc.link.Monitor = true
			s := newScripted(t, tc.link, octets)
			s.a.Command(port.Record{Kind: port.Establish})
			s.exchange(time.Second, tc.frames)
			s.told(s.a, port.Record{Kind: port.Refused})
			good, pdus, wrong := s.a.Count(port.HeardFrames), s.a.Count(port.RxPDUs), s.a.Count(port.BadFrames)
			if octets && good < 600 || !octets && good != tc.good || pdus != tc.pdus || wrong != tc.wrong || s.a.State() != tc.state || s.sent != nil {
				t.Errorf("%s, octets %v: state %d, %d frames, %d PDUs, %d bad; sent %v", name, octets, s.a.State(), good, pdus, wrong, s.sent)
			}
			s.status.Alarms = driver.Red
			if s.exchange(time.Second, nil); s.a.State() != port.LinkDown || s.a.Count(port.Failures) != 0 {
				t.Errorf("%s: under an alarm the state is %d", name, s.a.State())
			}
		}
	}
}
