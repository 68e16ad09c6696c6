package wire

import (
	"bytes"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/tdmoe"
)

func withTag(frame []byte, tag uint16) []byte {
	return slices.Insert(frame, etherTypeAt, 0x81, 0, byte(tag>>8), byte(tag))
}

func keepTags(t *testing.T, name string) {
	t.Helper()
	if out, err := exec.Command(testbed.Tool(t, "ethtool"), "-K", name, "rxvlan", "off").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

// fullMultiFrame is the longest that there is: four E1s.
func fullMultiFrame() []byte {
	return slices.Concat(nearMAC[:], farMAC[:], []byte{0xd0, 0x0d, 0x80, 4},
		bytes.Repeat([]byte{8, 10, 0, 0, 0, 31}, 4), make([]byte, 4*(16+256)))
}

func TestTaggedAndMultiSpanFramesShareAnInterface(t *testing.T) {
	onEachIO(t, 1, func(t *testing.T, io tdmoe.IO) {
		keepTags(t, near)
		spans := []tdmoe.SpanConfig{{Peer: farMAC}, {Peer: farMAC, VLAN: 0x123, Priority: 6}}
		for place := range uint16(4) {
			spans = append(spans, tdmoe.SpanConfig{Peer: farMAC, VLAN: 9, Multi: true, Subaddress: place})
		}
		d, peer := open(t, io, spans), newTap(t, far, unix.ETH_P_ALL)
		for _, frame := range [][]byte{
			withTag(e1Frame(0), 0x124), fullMultiFrame(), // of no span
			e1Frame(0), withTag(e1Frame(0), 0x123), withTag(e1Frame(1), 0xe123), withTag(fullMultiFrame(), 9),
		} {
			peer.send(frame)
		}
		received := func() (counts []uint64) {
			for i := range spans {
				counts = append(counts, d.Span(i).Status().RxFrames)
			}
			return counts
		}
		until(t, "each span has its own frames", func() bool {
			d.Poll(0)
			d.Flush(0)
			return slices.Equal(received(), []uint64{1, 2, 1, 1, 1, 1})
		})
		// The kernel takes the tags off for the tap, so only the lengths show here.
		var lengths []int
		for len(lengths) < 3 {
			if frame := peer.wait(); frame[etherTypeAt] == 0xd0 {
				lengths = append(lengths, len(frame))
			}
		}
		if !slices.Equal(lengths, []int{286, 286, len(fullMultiFrame())}) {
			t.Errorf("the far end received frames of %v octets", lengths)
		}
	})
}

func TestTwoEndsOnAVLANComeUp(t *testing.T) {
	onEachIO(t, 1, func(t *testing.T, io tdmoe.IO) {
		keepTags(t, near)
		ours := open(t, io, []tdmoe.SpanConfig{{Peer: farMAC, VLAN: 7, FollowClock: true}})
		theirs, err := tdmoe.Open(tdmoe.Config{Interface: far, IO: tdmoe.Packet,
			Spans: []tdmoe.SpanConfig{{Peer: nearMAC, VLAN: 7}, {Peer: nearMAC}}})
		must(t, err)
		defer func() { must(t, theirs.Close()) }()
		var now time.Duration
		until(t, "both ends are up", func() bool {
			now += time.Millisecond
			for _, d := range []*tdmoe.Device{ours, theirs} {
				d.Poll(now)
				d.Flush(now)
			}
			return ours.Span(0).Status().Alarms|theirs.Span(0).Status().Alarms == 0
		})
		if untagged := theirs.Span(1).Status(); untagged.Alarms != driver.Red || untagged.RxFrames != 0 {
			t.Errorf("the span with no VLAN is %+v", *untagged)
		}
	})
}

func TestXDPIsRefusedWhereTagsAreStripped(t *testing.T) {
	if !isolate(t, 1) {
		return
	}
	const cure = "ethtool -K near rxvlan off"
	spans := []tdmoe.SpanConfig{{Peer: farMAC, VLAN: 7}}
	if _, err := tdmoe.Open(tdmoe.Config{Interface: near, IO: tdmoe.XDP, Spans: spans}); !strings.Contains(fmt.Sprint(err), cure) {
		t.Errorf("AF_XDP was opened with the error %v", err)
	}
	if s := open(t, tdmoe.Auto, spans).Span(0).Status(); s.IO != "af_packet" || !strings.Contains(s.Detail, cure) {
		t.Errorf("status %+v", *s)
	}
}
