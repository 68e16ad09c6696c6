package dataplane

import (
	"slices"
	"testing"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/driver"
)

func TestACardsStatusIsPublished(t *testing.T) {
	s := span{status: &driver.Status{Remark: new(driver.Remark)}, shared: new(port.Span)}
	for alarm, name := range map[driver.Alarms]string{
		driver.Red: "red", driver.Yellow: "yellow", driver.Blue: "blue", driver.LossOfSignal: "los", driver.Loopback: "loopback",
	} {
		s.status.Alarms = alarm
		if s.alarmsChanged(0); !slices.Equal(s.shared.Alarms().Names(), []string{name}) {
			t.Errorf("%s is shown as %v", name, s.shared.Alarms().Names())
		}
	}
	*s.status = driver.Status{Slips: 1, CRCErrors: 2, FramingErrors: 3, CodeViolations: 4, Overruns: 5, Underruns: 6, Remark: s.status.Remark}
	for i, remark := range []driver.Remark{{Serial: 1, Fault: true, Text: []byte("a long cause, and its cure")}, {Serial: 2, Text: []byte("a mode")}} {
		*s.status.Remark = remark
		serial := s.shared.RemarkSerial()
		if n := testing.AllocsPerRun(1, func() { s.remarked = 0; s.publish() }); n != 0 {
			t.Errorf("%v allocations", n)
		}
		if text, fault := s.shared.Remark(); text != string(remark.Text) || fault != remark.Fault || s.shared.RemarkSerial() == serial {
			t.Errorf("remark %d is shown as %q, %v", i, text, fault)
		}
	}
	for i, c := range []port.SpanCounter{port.Slips, port.CRCErrors, port.FramingErrors, port.CodeViolations, port.Overruns, port.Underruns} {
		if got := s.shared.Count(c); got != uint64(i+1) {
			t.Errorf("counter %d is %d, not %d", c, got, i+1)
		}
	}
}
