package trap

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/monitor/alarm"
	"github.com/spangate/spangate/control/manage"
)

func TestTheQueueIsBoundedAndANewManagerIsToldWhatStands(t *testing.T) {
	receiver, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = receiver.Close() }()
	at := netip.MustParseAddrPort(receiver.LocalAddr().String())
	first := config.SNMP{Name: "first", Address: at.Addr(), Port: at.Port(), Version: config.SNMPv2c}
	late, secrets := first, []config.SNMPSecrets{{Community: "c"}, {Community: "c"}}
	late.Name = "late"

	watch, status := alarm.NewWatch(alarm.State{}), new(manage.Status)
	s := NewSender(watch, State{}, zerolog.Nop())
	s.Configure([]config.SNMP{first}, secrets)
	const alarms = alarm.KeptEvents + 10
	for i := range alarms {
		status.Links = append(status.Links, manage.Link{Name: fmt.Sprint(i), Stopped: true})
	}
	watch.Look(time.Second, time.Now(), new(config.Config), status)
	s.round()
	s.round()
	state, _ := s.Pause() // and another process goes on
	s.hangUp()
	s = NewSender(watch, state, zerolog.Nop())
	s.Configure([]config.SNMP{first, late}, secrets)
	defer s.hangUp()
	for wait := pace; wait > 0; {
		wait = s.round()
	}
	if got, want := fmt.Sprint(s.Counts()), fmt.Sprint([]Counts{{"first", 1 + alarm.KeptEvents, 0, 10}, {"late", 1 + alarms, 0, 0}}); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestLongTextIsCutAtACharacter(t *testing.T) {
	name := variables(&manage.Event{Alarm: manage.Alarm{Severity: manage.Major, Name: strings.Repeat("é", 200)}}, 0)[3].Value.(string)
	if len(name) != 254 || !utf8.ValidString(name) {
		t.Errorf("got %q", name)
	}
}

func TestTheEngineClockGoesOnThroughMidnight(t *testing.T) {
	midnight := time.Date(2040, 1, 1, 0, 0, 0, 0, time.UTC)
	boots, seconds := engineClock(midnight.Add(-time.Second))
	if nextBoots, nextSeconds := engineClock(midnight); seconds != 86399 || nextBoots != boots+1 || nextSeconds != 0 {
		t.Errorf("after %d, %d come %d, %d", boots, seconds, nextBoots, nextSeconds)
	}
}
