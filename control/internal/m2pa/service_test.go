package m2pa

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/transport"
)

type conn struct {
	transport.Conn
	from    string
	streams int
	sent    int
	aborted error
}

func (c *conn) Remote() netip.AddrPort             { return netip.MustParseAddrPort(c.from) }
func (c *conn) Streams() int                       { return c.streams }
func (c *conn) Abort(cause error)                  { c.aborted = cause }
func (c *conn) Send(uint16, []byte) transport.Mark { c.sent++; return 0 }

func peer(name, address string, port uint16, dial bool) config.PeerLink {
	c := timers
	c.Name, c.Endpoint, c.Addresses, c.Port, c.Dial = name, "e", []netip.Addr{netip.MustParseAddr(address)}, port, dial
	return c
}

func TestLinksAreToldApartByAddressAndPort(t *testing.T) {
	links := []config.PeerLink{peer("any", "192.0.2.1", 0, false), peer("one", "192.0.2.2", 1, false), peer("two", "192.0.2.2", 2, true),
		peer("dials", "192.0.2.3", 3565, true), peer("strict", "192.0.2.4", 4, false)}
	for from, want := range map[string]string{"192.0.2.1:9": "any", "192.0.2.2:1": "one", "192.0.2.2:2": "two", "192.0.2.2:3": "",
		"192.0.2.3:9": "dials", "192.0.2.4:4": "strict", "192.0.2.4:5": "", "192.0.2.5:3565": ""} {
		s, c := NewService(links, func() time.Duration { return 0 }, zerolog.Nop()), &conn{from: from, streams: 2}
		session := s.Handler("e")(c)
		if want == "" && (session != nil || s.Refusals("e") != 1) || want != "" && s.Link(want).Status().Conn != c {
			t.Errorf("%s was not given to %q", from, want)
		}
	}
}

func TestANewAssociationReplacesTheOld(t *testing.T) {
	s := NewService([]config.PeerLink{peer("l", "192.0.2.1", 0, false)}, func() time.Duration { return 0 }, zerolog.Nop())
	l, above := s.Link("l"), newEnd()
	l.Attach(above)
	old, fresh, narrow := &conn{from: "192.0.2.1:1", streams: 2}, &conn{from: "192.0.2.1:1", streams: 2}, &conn{from: "192.0.2.1:1", streams: 1}
	first := s.Handler("e")(old)
	l.Start(true)
	s.Handler("e")(fresh)
	s.Turn(0)
	l.Start(true)
	first.Receive(0, (&message{status: alignment}).append(nil))
	first.Closed(transport.ErrRestart)
	if s.Handler("e")(narrow) != nil {
		t.Error("an association with one stream was admitted")
	}
	s.Turn(0)
	if got := l.Status(); old.aborted == nil || got.Conn != fresh || got.State != "aligning" || fresh.sent != 2 || len(above.trace) != 1 {
		t.Errorf("the link is %+v, has sent %d, and has told level 3 %s", got, fresh.sent, above.trace)
	}
}

func TestALinkDialsUntilEitherEndSucceeds(t *testing.T) {
	var now time.Duration
	s := NewService([]config.PeerLink{peer("l", "192.0.2.1", 3565, true)}, func() time.Duration { return now }, zerolog.Nop())
	var tries []func(error)
	s.DialWith("e", func(_ transport.Peer, _ transport.Handler, failed func(error)) error {
		tries = append(tries, failed)
		return nil
	})
	next := func(want int) {
		t.Helper()
		if at := s.Deadline(); at != never {
			now = at
			s.Turn(now)
		}
		if len(tries) != want {
			t.Fatalf("%d tries, want %d", len(tries), want)
		}
	}
	refused := errors.New("refused")
	next(1)
	next(1)
	tries[0](refused)
	next(2)
	theirs := s.Handler("e")(&conn{from: "192.0.2.1:3565", streams: 2})
	tries[1](refused)
	next(2)
	theirs.Closed(transport.ErrPeerClosed)
	next(3)
}
