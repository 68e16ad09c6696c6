package tdmoe

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/driver"
)

// multiFrame is from the peer, with the lines' counters in their timeslots 24, as DAHDI lays it out.
func multiFrame(counter int, lines ...driver.Line) []byte {
	frame := slices.Concat(localMAC[:], peerMAC[:], []byte{0xd0, 0x0d, 0x80, byte(len(lines))})
	for i, line := range lines {
		frame = append(frame, 8, 10, 0, byte(counter+10*i), 0, byte(line.Timeslots()))
	}
	frame = append(frame, make([]byte, 16*len(lines))...)
	for i := range lines {
		block := bytes.Repeat([]byte{0xdd}, 256)
		binary.BigEndian.PutUint64(block[24*8:], uint64(counter+10*i))
		frame = append(frame, block...)
	}
	return frame
}

func TestMultiSpanFrames(t *testing.T) {
	r := newRig(SpanConfig{Multi: true}, SpanConfig{Multi: true, Line: driver.T1})
	r.port.in = [][]byte{
		multiFrame(0, driver.E1, driver.T1),
		multiFrame(1, driver.E1, driver.T1, driver.E1), // the peer has a span that we lack,
		multiFrame(2, driver.E1),                       // or lacks one,
		multiFrame(3, driver.E1, driver.E1),            // or has one of the wrong kind
		multiFrame(4, driver.E1, driver.T1)[:500],
		r.frame(0, 4, 4), // the plain format is someone else's
	}
	r.runAt(0)
	if !slices.Equal(r.played[0], []int{0, 1, 2, 3}) || !slices.Equal(r.played[1], []int{10, 11}) ||
		r.status(0).DamagedFrames != 1 || r.status(1).DamagedFrames != 2 || r.status(1).TxFrames != 1 {
		t.Errorf("played %v, with %+v and %+v", r.played, r.status(0), r.status(1))
	}
	frames, rest, err := Parse(nil, r.port.out[0][ethernetHeader:])
	if err != nil || len(rest) != 0 || len(frames) != 2 || len(r.port.out) != 1 {
		t.Fatalf("sent %x: %v", r.port.out, err)
	}
	for i, timeslots := range []int{31, 24} {
		want := bytes.Repeat([]byte{0xff}, 8*timeslots)
		if copy(want[23*8:], bytes.Repeat([]byte{0x7e}, 8)); !frames[i].Multi || !bytes.Equal(frames[i].Samples, want) {
			t.Errorf("span %d was sent as %+v", i, frames[i])
		}
	}
}

func TestVLANsKeepSpansApart(t *testing.T) {
	r := newRig(SpanConfig{VLAN: 0x123, Priority: 5}, SpanConfig{})
	r.port.in = [][]byte{
		r.frame(0, 1, 1), tagged(r.frame(0, 2, 2), 0x124), tagged(r.frame(0, 3, 3), 0x6123),
		tagged(r.frame(1, 4, 4), 0x123), tagged(r.frame(1, 5, 5), 0x6000), // a priority alone is no VLAN
	}
	r.runAt(0)
	if !slices.Equal(r.played[0], []int{3}) || !slices.Equal(r.played[1], []int{5}) {
		t.Errorf("played %v", r.played)
	}
	if sent := r.port.out[0]; !bytes.Equal(sent[12:26], []byte{0x81, 0, 0xa1, 0x23, 0xd0, 0x0d, 0, 0, 8, 2, 0, 0, 0, 31}) ||
		len(sent) != 290 || sent[42+23*8] != 0x7e || len(r.port.out[1]) != 286 {
		t.Errorf("sent %x", r.port.out)
	}
}

func TestOpenRefusesWrongGroups(t *testing.T) {
	first := SpanConfig{Peer: peerMAC, Multi: true}
	for want, second := range map[string]SpanConfig{
		"none left out":         {Peer: peerMAC, Multi: true, Subaddress: 2},
		"at most 3":             {Peer: peerMAC, Multi: true, Subaddress: 1, VLAN: 1},
		"the same clock":        {Peer: peerMAC, Multi: true, Subaddress: 1, FollowClock: true},
		"subaddress of its own": first,
		"at most 4094":          {Peer: peerMAC, VLAN: 4095},
	} {
		if _, err := Open(Config{Spans: []SpanConfig{first, second}}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// The far end's frames come in bursts, up to 26 ms late, and it stalls once and is away once.
func TestTheFarEndsClockIsFollowed(t *testing.T) {
	for _, ppm := range []int{-3000, -50, 0, 50, 3000} {
		r, random := newRig(SpanConfig{FollowClock: true}, SpanConfig{}), rand.New(rand.NewPCG(1, 2))
		period, made, counter := ms+time.Duration(ppm), time.Duration(0), 0
		run := func(d time.Duration, heard bool) (drift int) {
			sent, first := r.status(0).TxFrames, counter
			for end, burst := r.now+d, r.now; r.now < end; r.runAt(r.now + ms) {
				for ; r.now >= burst && made <= r.now; made, counter = made+period, counter+1 {
					if heard {
						r.arrive(counter)
					}
				}
				if r.now >= burst && end-r.now > 30*ms {
					burst = r.now + time.Duration(random.IntN(26))*ms
				}
				r.port.out, r.played[0], r.played[1] = nil, nil, nil
			}
			return int(r.status(0).TxFrames-sent) - (counter - first)
		}
		if drift := run(100*time.Second, true); drift < -4 || drift > 4 {
			t.Errorf("%d ppm: %d frames more were sent than came", ppm, drift)
		}
		if own := r.status(1).TxFrames; own != 100_000 {
			t.Errorf("%d ppm: a span on its own clock sent %d frames", ppm, own)
		}
		made += 300 * ms
		run(time.Second, true)
		before := r.status(0).TxFrames
		if run(3*time.Second, false); r.status(0).TxFrames-before < 2998 {
			t.Errorf("%d ppm: only %d frames were sent in 3 s of silence", ppm, r.status(0).TxFrames-before)
		}
		if drift := run(100*time.Second, true); drift < -4 || drift > 4 {
			t.Errorf("%d ppm: after the outage, %d frames more were sent than came", ppm, drift)
		}
	}
}

func FuzzPayload(f *testing.F) {
	f.Add(multiFrame(0, driver.T1))
	f.Add(tagged(multiFrame(0, driver.E1), 7))
	f.Fuzz(func(t *testing.T, frame []byte) {
		payload, vlan, ok := Payload(frame)
		if ok && (vlan > vlanMask || !bytes.HasSuffix(frame, append([]byte{0xd0, 0x0d}, payload...))) {
			t.Errorf("VLAN %d, and payload %x", vlan, payload)
		}
	})
}
