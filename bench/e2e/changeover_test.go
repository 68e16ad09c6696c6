package e2e

import (
	"context"
	"net"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/xua"
)

// The headings of MTP3's own messages (Q.704 §15, Q.707 §5).
const (
	headingCOO, headingCOA, headingCBD, headingCBA = 0x11, 0x21, 0x51, 0x61
	headingTRA, headingSLTM, headingSLTA           = 0x17, 0x11, 0x21

	bodyAt = 5 // after the SIO and an ITU label
)

// linkSet is an ITU switch with two links, SLC 0 and 1 on interfaces 1 and 2. It
// answers every call on the first, until that fails and it changes over (Q.704 §5).
type linkSet struct {
	asp *m2ua.ASP
	out []m2ua.Message

	carrier  xua.InterfaceID // 0 during changeover
	waiting  [][]byte        // ISUP, held meanwhile
	bsnt     *uint32
	farBSNT  *uint32
	received [256]atomic.Int32 // ISUP messages, by type
	diverted atomic.Int32
}

func (s *linkSet) send(link xua.InterfaceID, service, sls byte, body ...byte) {
	msu := append([]byte{0x80 | service, 0x01, 0x80, 0x00, sls << 4}, body...)
	if link == 0 {
		s.waiting = append(s.waiting, msu)
		return
	}
	s.out = append(s.out, m2ua.Message{Type: m2ua.Data, Interface: link, Data: msu})
}

func (s *linkSet) step(ctx context.Context) error {
	m, err := s.asp.Receive(ctx)
	if err != nil {
		return err
	}
	s.out = nil
	switch m.Type {
	case m2ua.EstablishConfirm:
		s.send(m.Interface, siTest, byte(m.Interface-1), headingSLTM, 0x20, 0xca, 0xfe)
	case m2ua.Data:
		s.receive(m.Interface, m.Data[0]&0x0f, m.Data[bodyAt-1]>>4, m.Data[bodyAt:])
	case m2ua.ReleaseIndication:
		if m.Interface == 1 {
			s.carrier = 0
			s.out = append(s.out, m2ua.Message{Type: m2ua.RetrievalRequest, Interface: 1, Action: m2ua.RetrieveBSN})
		}
	case m2ua.RetrievalConfirm:
		if m.HasSequence {
			s.bsnt = &m.Sequence
			s.answerOrder()
		}
	case m2ua.RetrievalIndication:
		s.diverted.Add(1)
		s.out = append(s.out, m2ua.Message{Type: m2ua.Data, Interface: 2, Data: m.Data})
	case m2ua.RetrievalCompleteIndication:
		s.carrier = 2
		for _, msu := range s.waiting {
			s.out = append(s.out, m2ua.Message{Type: m2ua.Data, Interface: 2, Data: msu})
		}
	default:
	}
	for _, m := range s.out {
		if err := s.asp.Send(ctx, m); err != nil {
			return err
		}
	}
	return nil
}

// answerOrder goes on with the changeover once both ends' numbers are known.
func (s *linkSet) answerOrder() {
	if s.bsnt != nil && s.farBSNT != nil {
		s.send(2, siManagement, 0, headingCOA, byte(*s.bsnt))
		s.out = append(s.out, m2ua.Message{Type: m2ua.RetrievalRequest, Interface: 1,
			Action: m2ua.RetrieveMessages, Sequence: *s.farBSNT, HasSequence: true})
	}
}

func (s *linkSet) receive(link xua.InterfaceID, service, sls byte, body []byte) {
	switch {
	case service == siTest && body[0] == headingSLTM:
		s.send(link, siTest, sls, append([]byte{headingSLTA}, body[1:]...)...)
		s.send(link, siManagement, 0, headingTRA)
	case service == siManagement && body[0] == headingCBD:
		s.send(link, siManagement, sls, headingCBA, body[1])
	case service == siManagement && body[0] == headingCOO && s.farBSNT == nil:
		s.farBSNT = new(uint32(body[1] & 0x7f))
		s.answerOrder()
	case service == siISUP:
		switch s.received[body[2]].Add(1); body[2] {
		case isupIAM:
			s.send(s.carrier, siISUP, 0, body[0], body[1], isupACM, 0x16, 0x14, 0)
			s.send(s.carrier, siISUP, 0, body[0], body[1], isupANM, 0)
		case isupREL:
			s.send(s.carrier, siISUP, 0, body[0], body[1], isupRLC, 0)
		}
	}
}

// farSide is what libss7 accepted from the gateway's links: each MSU of ISUP that came with the next FSN.
type farSide struct {
	mu   sync.Mutex
	isup map[byte]int
}

// line relays a frame socket. After cutAfter ISUP messages toward libss7, if that
// is not 0, it loses its acknowledgements for a few more, then a few of the MSUs, and breaks.
func (f *farSide) line(t *testing.T, target string, cutAfter int) string {
	const unacknowledged, lost = 3, 4
	path := target + ".tap"
	listener, err := net.Listen("unixpacket", path)
	must(t, err)
	var deaf atomic.Bool
	relay := func(to, from net.Conn, pass func([]byte) (forward, more bool)) {
		for frame := make([]byte, 512); ; {
			n, err := from.Read(frame)
			if err != nil {
				return
			}
			forward, more := pass(frame[:n])
			if forward {
				_, _ = to.Write(frame[:n])
			}
			if !more {
				return
			}
		}
	}
	var next byte
	carried := 0
	tap(t, listener, target, func(to, from net.Conn) {
		relay(to, from, func([]byte) (bool, bool) { return !deaf.Load(), true })
	}, func(to, from net.Conn) {
		relay(to, from, func(su []byte) (forward, more bool) {
			isNew := su[2] > 2 && su[1]&0x7f == next
			if isNew {
				next = (next + 1) % 128
			}
			isISUP := isNew && su[3]&0x0f == siISUP
			if isISUP {
				carried++
			}
			if cutAfter != 0 && carried > cutAfter {
				deaf.Store(true)
				if carried > cutAfter+unacknowledged {
					return false, carried < cutAfter+unacknowledged+lost
				}
			}
			if isISUP {
				f.mu.Lock()
				defer f.mu.Unlock()
				f.isup[su[3+bodyAt+2]]++
			}
			return true, true
		})
	})
	return path
}

// libss7 cannot retrieve its own MSUs, so it sends its calls on the link that survives.
func TestChangeoverWithLibss7LosesAndRepeatsNothing(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, example(t, "m2ua.toml", `links = [`, `links = ["second", `)+`
[span.second]
driver = "socket"
path = "second.sock"
[link.second]
span = "second"
protocol = "mtp2"
interface_id = 2
`)
	conn, err := m2ua.Dial(patient(t), aspConfig(t, 0, "127.0.0.1"))
	must(t, err)
	s := &linkSet{asp: conn, carrier: 1}
	serve(t, conn.Conn, s.step)
	for _, link := range []xua.InterfaceID{1, 2} {
		must(t, conn.Send(t.Context(), m2ua.Message{Type: m2ua.EstablishRequest, Interface: link}))
	}

	far := &farSide{isup: map[byte]int{}}
	first, second := far.line(t, filepath.Join(g.dir, "ss7.sock"), calls), far.line(t, filepath.Join(g.dir, "second.sock"), 0)
	completes(t, start(t, testbed.Peer(t, "ss7_peer"), "-t", "80", "-r", "150", "-2", second,
		first, "connect", "itu", "1", "2", "call", strconv.Itoa(calls)), calls)

	far.mu.Lock()
	defer far.mu.Unlock()
	if far.isup[isupACM] != calls || far.isup[isupANM] != calls || far.isup[isupRLC] != calls ||
		s.received[isupIAM].Load() != calls || s.received[isupREL].Load() != calls {
		t.Errorf("for %d calls libss7 got %v, and the ASP %d IAMs and %d RELs", calls, far.isup, s.received[isupIAM].Load(), s.received[isupREL].Load())
	}
	var retrieved uint64
	for _, l := range g.status().Links {
		if retrieved += l.RetrievedPDUs; l.Discards.Total() != 0 {
			t.Errorf("link %s discarded %+v", l.Name, l.Discards)
		}
	}
	if retrieved < 4 || retrieved != uint64(s.diverted.Load()) {
		t.Errorf("%d MSUs were retrieved, and %d diverted; want at least the 4 that the line lost", retrieved, s.diverted.Load())
	}
}
