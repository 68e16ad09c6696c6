package rig

import (
	"encoding/binary"
	"errors"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/driver/sim"
	"github.com/spangate/spangate/hdlc"
)

// The bare relay's datagrams hold records: a span's number, how many octets each of its links has, and those octets.
const (
	recordHeader = 4
	datagramSize = 1472 // as the gateway's, for an MTU of 1,500
)

// BareRelay does the least that any gateway must, until it is killed: it wakes on the lines' clock,
// on a worker's CPU, and sends their octets to a UDP port of [Loopback]. It has no HDLC, MTP2, M2UA or SCTP.
func BareRelay(lines Lines, port uint16) error {
	runtime.LockOSThread()
	open, err := lines.open(sim.Near)
	if err != nil {
		return err
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	err = errors.Join(Pin(-1), unix.Connect(fd, &unix.SockaddrInet4{Addr: Loopback.As4(), Port: int(port)}))
	var datagram []byte
	send := func() {
		if len(datagram) > 0 && err == nil {
			_, err = unix.Write(fd, datagram)
		}
		datagram = datagram[:0]
	}
	for origin := Now(); err == nil; {
		now, next := Now()-origin, traffic.Never
		for span, l := range open {
			l.Poll(now)
			for i, c := range l.channels {
				octets, _ := c.Exchange()
				if i == 0 && len(octets) > 0 {
					if len(datagram)+recordHeader+len(octets)*len(l.channels) > datagramSize {
						send()
					}
					datagram = binary.BigEndian.AppendUint32(datagram, uint32(span<<16|len(octets)))
				}
				datagram = append(datagram, octets...)
			}
			l.Flush(now)
			next = min(next, l.Deadline())
		}
		send()
		wait := unix.NsecToTimespec(int64(max(origin+next-Now(), 0)))
		_, _ = unix.Ppoll(nil, &wait, nil) // at worst it ends early
	}
	return err
}

// Sink stands where the ASP would for a [BareRelay], and so has to deframe.
type Sink struct {
	Port  uint16
	Heard bool

	g        *Generator
	fd       int
	lines    Lines
	ledger   *traffic.Ledger
	decoders []*hdlc.Decoder
	datagram [1 << 16]byte
}

// Sink adds one.
func (g *Generator) Sink(lines Lines, ledger *traffic.Ledger) (s *Sink, err error) {
	s = &Sink{g: g, lines: lines, ledger: ledger, decoders: make([]*hdlc.Decoder, lines.Links)}
	for i := range s.decoders {
		if s.decoders[i], err = hdlc.NewDecoder(framing); err != nil {
			return nil, err
		}
	}
	if s.Port, err = FreePort(); err != nil {
		return nil, err
	}
	if s.fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0); err != nil {
		return nil, err
	}
	const buffer = 32 << 20 // nothing here is sent twice
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) != nil {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, buffer) // up to the system's limit
	}
	g.Do(func() {
		err = errors.Join(unix.Bind(s.fd, &unix.SockaddrInet4{Addr: Loopback.As4(), Port: int(s.Port)}), g.hub.WakeOn(s.fd))
		g.parts = append(g.parts, s)
	})
	return s, err
}

func (s *Sink) close() error { return unix.Close(s.fd) }

func (s *Sink) turn(time.Duration) time.Duration {
	for range 32 {
		n, err := unix.Read(s.fd, s.datagram[:])
		if err != nil {
			return traffic.Never
		}
		if s.Heard = true; !s.records(s.datagram[:n], Now()) {
			s.ledger.Damaged++
		}
	}
	return Now()
}

func (s *Sink) records(rest []byte, now time.Duration) (sound bool) {
	for len(rest) >= recordHeader {
		span, each := int(binary.BigEndian.Uint16(rest)), int(binary.BigEndian.Uint16(rest[2:]))
		if rest = rest[recordHeader:]; span >= s.lines.Spans() || len(rest) < each*s.lines.linksOn(span) {
			return false
		}
		for i := range s.lines.linksOn(span) {
			flow := span*s.lines.perSpan() + i
			d := s.decoders[flow]
			d.Feed(rest[:each])
			for event := d.Next(); event != hdlc.None; event = d.Next() {
				if header := s.lines.headerSize(); event == hdlc.Frame && len(d.Frame()) > header {
					arriveFromLine(s.ledger, flow, d.Frame()[header:], now)
				}
			}
			rest = rest[each:]
		}
	}
	return len(rest) == 0
}
