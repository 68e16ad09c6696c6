package wire

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/tdmoe"
)

func TestBurstsLoseNothing(t *testing.T) {
	onEachIO(t, 1, func(t *testing.T, io tdmoe.IO) {
		r, peer := newRig(t, io), newTap(t, far, tdmoe.EtherType)
		// Enough to go round every ring more than once. A burst fits veth's own queue of 256.
		const bursts, burst = 15, 200
		for i := range bursts * burst {
			if peer.send(e1Frame(i)); (i+1)%burst == 0 {
				r.hear(i + 1)
			}
		}
		for sent := 0; sent < bursts*burst; {
			for r.turn(50 * time.Millisecond); r.device.Deadline() <= r.now; {
				r.turn(0)
			}
			for ; sent < int(r.status.TxFrames); sent++ {
				if got := binary.BigEndian.Uint16(peer.wait()[counterAt:]); int(got) != sent {
					t.Fatalf("the far end received frame %d in place %d", got, sent)
				}
			}
		}
		if s := r.status; s.RxFrames != bursts*burst || s.LostFrames+s.LateFrames+s.DamagedFrames+s.UnsentFrames != 0 {
			t.Errorf("status %+v", *s)
		}
	})
}

func TestManySpansAreSentInOneTurn(t *testing.T) {
	onEachIO(t, 1, func(t *testing.T, io tdmoe.IO) {
		spans := make([]tdmoe.SpanConfig, 63) // more than one AF_XDP call sends
		for i := range spans {
			spans[i] = tdmoe.SpanConfig{Peer: farMAC, Subaddress: uint16(i)}
		}
		d, peer := open(t, io, spans), newTap(t, far, tdmoe.EtherType)
		d.Poll(0)
		d.Flush(0)
		for i := range spans {
			if got := binary.BigEndian.Uint16(peer.wait()[subaddressAt:]); int(got) != i {
				t.Fatalf("frame %d has subaddress %d", i, got)
			}
		}
	})
}

func TestDamagedFramesAreCounted(t *testing.T) {
	onEachIO(t, 1, func(t *testing.T, io tdmoe.IO) {
		r, peer := newRig(t, io), newTap(t, far, tdmoe.EtherType)
		peer.send(e1Frame(7)[:16])
		peer.send(e1Frame(8)[:285])
		peer.send(append(e1Frame(9), make([]byte, 1200)...))
		peer.send(e1Frame(0))
		r.hear(1)
		until(t, "three are counted", func() bool { r.turn(0); return r.status.DamagedFrames == 3 })
	})
}

func TestOtherTrafficReachesTheKernel(t *testing.T) {
	onEachIO(t, 1, func(t *testing.T, io tdmoe.IO) {
		r, peer, kernel := newRig(t, io), newTap(t, far, tdmoe.EtherType), newTap(t, near, unix.ETH_P_ALL)
		others := map[string]string{}
		for what, at := range map[string]int{
			"another destination": sourceAt - 1, "another source": etherTypeAt - 1,
			"another ethertype": etherTypeAt + 1, "another subaddress": subaddressAt + 1,
		} {
			frame := e1Frame(99)
			frame[at] ^= 0x10
			others[string(frame)] = what
		}
		others[string(e1Frame(99)[:subaddressAt+1])] = "half a subaddress"

		ours, broadcast := e1Frame(0), e1Frame(1)
		copy(broadcast, bytes.Repeat([]byte{0xff}, 6))
		peer.send(ours)
		r.hear(1)
		peer.send(broadcast)
		for frame := range others {
			peer.send([]byte(frame))
		}
		for len(others) > 0 {
			frame := kernel.wait()
			delete(others, string(frame))
			if io == tdmoe.XDP && (bytes.Equal(frame, ours) || bytes.Equal(frame, broadcast)) {
				t.Error("a frame of the span reached the kernel")
			}
		}
		r.hear(2)
		if s := r.status; s.RxFrames != 2 || s.DamagedFrames != 0 {
			t.Errorf("the span took frames that are not its own: %+v", *s)
		}
	})
}

func TestTurnsAllocateNothing(t *testing.T) {
	for io, name := range ioNames {
		t.Run(name, func(t *testing.T) {
			if !testbed.Isolate(t) { // not in parallel, which AllocsPerRun refuses
				return
			}
			testbed.Veth(t, near, nearText, far, farText)
			r, peer := newRig(t, io), newTap(t, far, tdmoe.EtherType)
			const runs, turns = 20, 100
			frame := e1Frame(0)
			allocations := testing.AllocsPerRun(runs, func() {
				for range turns {
					before := r.status.RxFrames
					binary.BigEndian.PutUint16(frame[counterAt:], uint16(before))
					peer.send(frame)
					for r.turn(time.Millisecond); r.status.RxFrames == before; {
						r.turn(0)
					}
				}
			})
			if allocations != 0 || r.status.TxFrames < runs*turns || len(r.heard) < runs*turns {
				t.Errorf("%v allocations in %d turns; status %+v", allocations, turns, *r.status)
			}
		})
	}
}

func TestInterfaceGoesDownAndUp(t *testing.T) {
	for _, name := range []string{near, far} {
		t.Run(name, func(t *testing.T) {
			onEachIO(t, 1, func(t *testing.T, io tdmoe.IO) {
				r := newRig(t, io)
				r.exchange(newTap(t, far, tdmoe.EtherType))

				must(t, netlink.LinkSetDown(iface(t, name)))
				for range 2000 {
					r.turn(time.Millisecond)
				}
				// AF_PACKET is not told when the kernel drops a frame for want of a carrier.
				if s := r.status; s.Alarms != driver.Red || s.UnsentFrames < 1990 && (name == near || io == tdmoe.XDP) {
					t.Errorf("while down: %+v", *s)
				}

				must(t, netlink.LinkSetUp(iface(t, name)))
				peer := newTap(t, far, tdmoe.EtherType)
				r.recover(peer)
				stale := 0
				until(t, "frames are sent again", func() bool {
					r.turn(time.Millisecond)
					frame := peer.next()
					if frame != nil && binary.BigEndian.Uint16(frame[counterAt:]) < 2000 {
						stale++
						return false
					}
					return frame != nil && frame[flagsAt]&1 == 0
				})
				if stale > 1 {
					t.Errorf("%d frames from the time of the outage were sent after it", stale)
				}
			})
		})
	}
}

// recover sends frames until one ends the red alarm, since a link that has just come up may drop some.
func (r *rig) recover(peer *tap) {
	r.t.Helper()
	until(r.t, "the span is up", func() bool {
		_, _ = unix.Write(peer.fd, e1Frame(0))
		r.turn(0)
		return r.status.Alarms == 0
	})
}

func TestOpenWhileTheInterfaceIsDown(t *testing.T) {
	onEachIO(t, 1, func(t *testing.T, io tdmoe.IO) {
		must(t, netlink.LinkSetDown(iface(t, near)))
		r, peer := newRig(t, io), newTap(t, far, tdmoe.EtherType)
		r.turn(time.Millisecond)
		must(t, netlink.LinkSetUp(iface(t, near)))
		r.recover(peer)
		until(t, "frames are sent", func() bool { r.turn(time.Millisecond); return peer.next() != nil })
	})
}

func TestInterfaceIsDeleted(t *testing.T) {
	onEachIO(t, 1, func(t *testing.T, io tdmoe.IO) {
		r := newRig(t, io)
		r.exchange(newTap(t, far, tdmoe.EtherType))
		must(t, netlink.LinkDel(iface(t, near)))
		for range 2000 {
			r.turn(time.Millisecond)
		}
		if s := r.status; s.Alarms != driver.Red || s.UnsentFrames < 1990 {
			t.Errorf("status %+v", *s)
		}
	})
}
