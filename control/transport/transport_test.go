package transport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/sctp"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// end is a session that keeps what it is given.
type end struct {
	Conn
	refusing bool
	count    int
	keep     bool
	got      [][]byte
	streams  []uint16
	closed   error
}

func (e *end) Receive(stream uint16, message []byte) bool {
	if e.refusing {
		return false
	}
	if e.count++; e.keep {
		e.got, e.streams = append(e.got, slices.Clone(message)), append(e.streams, stream)
	}
	return true
}

func (*end) Progress()            {}
func (e *end) Closed(cause error) { e.closed = cause }

func (e *end) up(c Conn) Session {
	e.Conn = c
	return e
}

// pair is both ends of an association on loopback, in one hub.
type pair struct {
	*Hub
	t              testing.TB
	client, server *end
}

// eachTransport runs a test over each protocol and stack, on IPv4, IPv6 and a wildcard.
func eachTransport(t *testing.T, test func(*testing.T, *pair)) {
	for name, o := range map[string]Options{
		"tcp": {Protocol: TCP}, "udp": {Protocol: SCTPInUDP}, "sctp": {Protocol: SCTP},
	} {
		for _, address := range []string{"127.0.0.1", "::1", "0.0.0.0", "::"} {
			t.Run(name+" on "+address, func(t *testing.T) {
				isolate(t)
				o.Addresses, o.Port, o.UDPPort, o.PPID, o.DSCP = []netip.Addr{netip.MustParseAddr(address)}, 2904, UDPPort, 2, 40
				test(t, connect(t, o))
			})
		}
	}
}

// isolate moves the test's thread, for good, to a network namespace of its own. A hub uses no other thread.
func isolate(t *testing.T) {
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatal(err)
		}
		t.Skipf("a network namespace needs root: %v", err)
	}
	lo, err := netlink.LinkByName("lo")
	must(t, err)
	must(t, netlink.LinkSetUp(lo))
}

func connect(t *testing.T, o Options) *pair {
	sockets, err := new(Opener).Open(o)
	must(t, err)
	hub, err := NewHub()
	must(t, err)
	t.Cleanup(func() {
		closeAll(sockets)
		must(t, hub.Close())
	})
	p := &pair{Hub: hub, t: t, client: &end{keep: true}, server: &end{keep: true}}
	_, err = hub.Serve(o, sockets, p.server.up)
	must(t, err)
	to := Peer{Addresses: []netip.Addr{netip.IPv6Loopback()}, Port: o.Port, UDPPort: o.UDPPort}
	if o.Addresses[0].Is4() {
		to.Addresses[0] = netip.MustParseAddr("127.0.0.1")
	}
	if o.Addresses[0] == netip.IPv4Unspecified() && o.Protocol != TCP && !kernelHasSCTP() {
		to.Addresses[0] = netip.MustParseAddr("127.0.0.5") // the answer must come from there
	}
	dialer, err := hub.Dialer(Options{Protocol: o.Protocol, PPID: o.PPID}, to)
	must(t, err)
	must(t, dialer.Dial(to, p.client.up, p.client.Closed))
	p.until("both ends are up", func() bool { return p.client.Conn != nil && p.server.Conn != nil })
	return p
}

func (p *pair) until(what string, holds func() bool) {
	for deadline := p.Now() + time.Minute; !holds(); p.Flush() {
		if p.Now() > deadline {
			p.t.Fatalf("gave up waiting until %s; the ends closed with %v and %v", what, p.client.closed, p.server.closed)
		}
		if err := p.Poll(deadline + 1); err != nil {
			p.t.Fatal(err)
		}
	}
}

// message has a common header, and is filled with n.
func message(size, n int) []byte {
	m := bytes.Repeat([]byte{byte(n)}, size)
	binary.BigEndian.PutUint32(m[4:], uint32(size))
	return m
}

func TestMessagesKeepTheirBoundsAndStreams(t *testing.T) {
	eachTransport(t, func(t *testing.T, p *pair) {
		var sent [][]byte
		var last Mark
		stream := TrafficStream(p.client, 2)
		for n, size := range []int{8, 9, 1023, 1024, 1025, 4096, 20000, MaxMessage, 12, MaxMessage} {
			sent = append(sent, message(size, n))
			last = p.client.Send(stream, sent[n])
		}
		p.until("all is delivered and confirmed", func() bool { return p.server.count == len(sent) && p.client.Confirmed() == last })
		if !slices.EqualFunc(sent, p.server.got, bytes.Equal) || slices.Max(p.server.streams) != stream || slices.Min(p.server.streams) != stream {
			t.Errorf("the messages differ, or came on streams %v rather than %d", p.server.streams, stream)
		}
	})
}

func TestAnOversizeMessageIsOfferedAsItsHeader(t *testing.T) {
	eachTransport(t, func(t *testing.T, p *pair) {
		if p.client.Describe().Stack == Builtin {
			t.Log("the built-in stack sends no such message, so its own tests write one by hand")
			p.client.Send(0, message(MaxMessage+1, 1))
			p.until("the sender has aborted", func() bool { return errors.Is(p.client.closed, sctp.ErrMessageSize) })
			return
		}
		huge := message(MaxMessage+2000, 1)
		p.client.Send(0, huge)
		p.client.Send(0, message(8, 2))
		// SCTP goes on with the next message. TCP has lost its framing.
		p.until("the next message, or the end", func() bool { return p.server.count == 2 || p.server.closed != nil })
		if !bytes.Equal(p.server.got[0], huge[:8]) || errors.Is(p.server.closed, ErrFraming) != (p.client.Streams() == 1) {
			t.Errorf("offered %d octets, and closed with %v", len(p.server.got[0]), p.server.closed)
		}
	})
}

func TestASessionThatWaitsHoldsTheSenderBack(t *testing.T) {
	eachTransport(t, func(t *testing.T, p *pair) {
		p.server.refusing = true
		sent := 0
		p.until("the sender has no room", func() bool {
			full := !p.client.Room()
			for ; p.client.Room(); sent++ {
				p.client.Send(0, message(1000, sent))
			}
			return full
		})
		p.server.refusing = false
		p.client.Close()
		p.until("the association has ended", func() bool { return p.server.closed != nil && p.client.closed != nil })
		for n, m := range p.server.got {
			if m[0] != byte(n) {
				t.Fatalf("message %d is out of order", n)
			}
		}
		if p.server.count != sent || !errors.Is(p.server.closed, ErrPeerClosed) || !errors.Is(p.client.closed, ErrClosed) {
			t.Errorf("%d of %d arrived; the ends closed with %v and %v", p.server.count, sent, p.client.closed, p.server.closed)
		}
	})
}

func TestAPeerThatNeverReadsIsAborted(t *testing.T) {
	eachTransport(t, func(t *testing.T, p *pair) {
		p.server.refusing = true
		var last Mark
		p.until("the sender gives up", func() bool {
			last = p.client.Send(0, message(MaxMessage, 0))
			return p.client.closed != nil
		})
		if !errors.Is(p.client.closed, ErrBacklog) || p.client.Confirmed() >= last {
			t.Errorf("closed with %v, and confirmed %d of %d", p.client.closed, p.client.Confirmed(), last)
		}
	})
}

func TestTrafficAllocatesNothing(t *testing.T) {
	eachTransport(t, func(t *testing.T, p *pair) {
		p.server.keep = false
		m, sent := message(100, 0), 0
		delivered := func() bool { return p.server.count == sent }
		burst := func() {
			for range 50 {
				p.client.Send(0, m)
				sent++
			}
			p.until("the burst is delivered", delivered)
		}
		for range 10 { // the buffers find their sizes
			burst()
		}
		if allocs := testing.AllocsPerRun(20, burst); allocs != 0 {
			t.Errorf("%v allocations for each burst", allocs)
		}
	})
}

func TestDescribe(t *testing.T) {
	eachTransport(t, func(t *testing.T, p *pair) {
		last := p.client.Send(0, message(8, 0))
		p.until("it is confirmed", func() bool { return p.client.Confirmed() == last })
		d := p.client.Describe()
		at := slices.IndexFunc(d.Paths, func(path sctp.Path) bool { return path.Current })
		if d.OutStreams != p.client.Streams() || d.InStreams != d.OutStreams || at < 0 ||
			d.Paths[at].Remote != p.client.Remote().Addr() || d.Paths[at].State != sctp.Active || d.Paths[at].RTO < 200*time.Millisecond {
			t.Errorf("%+v", d)
		}
	})
}

func TestAPortIsOpenedOnce(t *testing.T) {
	for _, protocol := range []Protocol{TCP, SCTP, SCTPInUDP} {
		t.Run(string(protocol), func(t *testing.T) {
			isolate(t)
			o := Options{Protocol: protocol, Addresses: []netip.Addr{netip.IPv6Loopback()}, Port: 2904, UDPPort: UDPPort}
			connect(t, o)
			if _, err := new(Opener).Open(o); !errors.Is(err, unix.EADDRINUSE) {
				t.Errorf("the second time: %v", err)
			}
		})
	}
}

func TestAForcedStackThatCannotWorkSaysWhy(t *testing.T) {
	o, want := Options{Protocol: SCTP, Stack: Kernel}, ErrNoKernelSCTP
	if kernelHasSCTP() {
		o.Stack, want = Builtin, ErrKernelSCTP
	}
	if _, err := new(Opener).Open(o); !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestBackoffIsBounded(t *testing.T) {
	var b Backoff
	var pauses []int64
	for range 8 {
		pauses = append(pauses, b.Next(0).Milliseconds())
	}
	b.Up(0)
	brief := b.Next(time.Second) - time.Second
	b.Up(0)
	if lasting := b.Next(time.Minute) - time.Minute; !slices.Equal(pauses, []int64{100, 200, 400, 800, 1600, 3200, 5000, 5000}) ||
		brief != longestPause || lasting != firstPause {
		t.Errorf("pauses of %v ms, then %v and %v", pauses, brief, lasting)
	}
}
