package tdmoe

import (
	"bytes"
	"testing"

	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/internal/tdm"
)

func TestASpanGoesOnThroughAChange(t *testing.T) {
	r := newRig(SpanConfig{})
	r.arrive(0, 2) // the change finds a frame missing, and another waiting for it
	r.runAt(0)
	first, kept := r.device.spans[0].cfg, r.device.Span(0)
	if _, err := r.device.Prepare([]SpanConfig{{Peer: peerMAC, Subaddress: 9}}, []driver.Span{kept}); err == nil {
		t.Error("a span was kept with other settings")
	}
	c, err := r.device.Prepare([]SpanConfig{first, {Peer: peerMAC, Subaddress: 1}}, []driver.Span{kept})
	if err != nil {
		t.Fatal(err)
	}
	if n := testing.AllocsPerRun(1, c.Swap); n != 0 || c.Finish() != nil {
		t.Errorf("%v allocations, or Finish failed", n)
	}
	r.arrive(1)
	r.port.in, r.port.out = append(r.port.in, r.frame(1, 0, 0)), nil
	r.runAt(ms)
	r.wantPlayed(t, 0, 1, 2)
	frames, _, err := Parse(nil, r.port.out[0][ethernetHeader:])
	if err != nil || len(r.port.out) != 2 || frames[0].Counter != 1 || r.status(1).Alarms != 0 {
		t.Fatalf("sent %x, and the new span has alarms %d: %v", r.port.out, r.status(1).Alarms, err)
	}

	kept.(driver.Changeable).Detach(driver.Channel{Octets: r.octets[0]})
	r.octets, r.port.out = nil, nil
	if r.runAt(2 * ms); !bytes.HasSuffix(r.port.out[0], tdm.Ones[:]) {
		t.Errorf("with its channel gone the span sends %x", r.port.out[0])
	}
}
