package sctp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// script is a peer played by hand. Its tag is 0x11111111, and its first TSN is 0x100.
type script struct {
	*network
	host  *host
	route Route
	tag   uint32 // the endpoint's
	tsn   tsn    // the endpoint's first
	heard []packet
}

const scriptInit = "01000014 11111111 00020000 00030003 00000100"

func newScript(t tester) *script {
	s := &script{network: newNetwork(t, 1), route: Route{Local: netip.MustParseAddr("192.0.2.1"), Remote: netip.MustParseAddr("192.0.2.2")}}
	s.host = s.network.host(func(c *Config) { c.HBInterval = time.Hour }, "192.0.2.1")
	s.drop = func(_ Route, p packet) bool {
		s.heard = append(s.heard, slices.Clone(p))
		return true
	}
	return s
}

func (s *script) sendRaw(tag uint32, chunks []byte) {
	var w writer
	w.begin(5000, testPort, tag)
	w.b = append(w.b, chunks...)
	s.host.Receive(s.now, s.route, w.finish())
	s.run(0)
}

func (s *script) send(chunks string) { s.sendRaw(s.tag, unhex(chunks)) }

// hears checks the packets since the last call, each as its tag and its chunks.
func (s *script) hears(want ...string) {
	s.t.Helper()
	same := func(p packet, text string) bool {
		return bytes.Equal(slices.Concat(p[4:8], p[commonHeader:]), unhex(text))
	}
	if !slices.EqualFunc(s.heard, want, same) {
		s.t.Fatalf("heard %x\nwant  %q", s.heard, want)
	}
	s.heard = nil
}

// init sends an INIT, and returns the COOKIE ECHO for its answer, and the answer's other parameters.
func (s *script) init(chunk string) (echo, others []byte) {
	s.t.Helper()
	if s.sendRaw(0, unhex(chunk)); len(s.heard) != 1 || s.heard[0][commonHeader] != byte(chunkInitAck) {
		s.t.Fatalf("an INIT drew %x", s.heard)
	}
	ack, _, _ := s.heard[0].chunks().next()
	s.tag, s.tsn, s.heard = parseSide(ack.value()).tag, parseSide(ack.value()).tsn, nil
	for p := range tlvs(ack.value()[sideSize:]).all() {
		if p.code() == paramStateCookie {
			echo = slices.Concat([]byte{byte(chunkCookieEcho), 0}, p[2:])
		} else {
			others = append(others, p...)
		}
	}
	return echo, others
}

func (s *script) establish() *user {
	s.t.Helper()
	echo, _ := s.init(scriptInit)
	s.sendRaw(s.tag, echo)
	s.send("05" + hex.EncodeToString(s.heard[1][commonHeader+1:])) // its first HEARTBEAT
	s.heard = s.heard[:1]
	s.hears("11111111 0b000004")
	return s.host.accepted[len(s.host.accepted)-1]
}

func (s *script) counted(want Counters) {
	s.t.Helper()
	got := s.host.Counters()
	if got.Received, got.Sent = 0, 0; got != want {
		s.t.Fatalf("counted %+v, want %+v", got, want)
	}
}

// data is a DATA chunk on stream 1 with four octets.
func data(flags uint8, t tsn, ssn uint16) string {
	return fmt.Sprintf("00%02x0014 %08x 0001%04x 00000003 61626364", flags, t, ssn)
}

// The vector of RFC 3720 B.4 has this CRC32c, least significant octet first.
func TestChecksumByteOrder(t *testing.T) {
	w := writer{b: make([]byte, 32)}
	if got := w.finish()[8:12]; !bytes.Equal(got, unhex("aa36918a")) {
		t.Errorf("the checksum is %x", got)
	}
}

func TestBeforeAnAssociation(t *testing.T) {
	for name, run := range map[string]func(*script){
		"no state is kept for an INIT": func(s *script) {
			if s.init(scriptInit); len(s.host.byPeer)+len(s.host.timers)+len(s.host.accepted) != 0 {
				s.t.Fatalf("something was kept")
			}
		},
		"another port or address is none of our business": func(s *script) {
			var w writer
			w.begin(5000, testPort+1, 7)
			w.chunk(chunkHeartbeat, 0, zeros[:])
			s.host.Receive(s.now, s.route, w.finish())
			s.route.Local = netip.MustParseAddr("192.0.2.3")
			s.sendRaw(0, unhex(scriptInit))
			s.hears()
			s.counted(Counters{})
		},
		"damage": func(s *script) {
			s.host.Receive(s.now, s.route, unhex("13880b59 00000000 00000000"+scriptInit))
			for _, chunks := range []string{"", "01000010 11111111 00020000 00030003", "0b000003", "0b000008"} {
				s.sendRaw(0, unhex(chunks))
			}
			s.sendRaw(1, unhex(scriptInit))
			s.sendRaw(0, unhex(scriptInit+"0b000004"))
			s.sendRaw(0, unhex("06010004"))
			s.hears()
			s.counted(Counters{BadChecksum: 1, BadLength: 4, BadTag: 3})
		},
		"a wrong INIT": func(s *script) {
			for _, init := range []string{"01000014 00000000 00020000 00030003 00000100", "01000014 11111111 00020000 00000003 00000100",
				"01000014 11111111 000005db 00030003 00000100", "0100001a 11111111 00020000 00030003 00000100 000b0006 61000000"} {
				s.sendRaw(0, unhex(init))
			}
			s.hears("11111111 06000008 00070004", "11111111 06000008 00070004", "11111111 0600000e 0005000a 000b0006 61000000")
			s.counted(Counters{BadInit: 4})
		},
		"unknown parameters, by their top bits": func(s *script) {
			for parameters, reported := range map[string]string{"80990004 c0990004 c0980004": "00080008 c0990004 00080008 c0980004",
				"40990004 c0990004 80990004": "00080008 40990004", "00990004 c0990004 80990004": ""} {
				if _, got := s.init("01000020 11111111 00020000 00030003 00000100" + parameters); !bytes.Equal(got, unhex(reported)) {
					s.t.Fatalf("%s drew %x", parameters, got)
				}
			}
		},
		"a cookie that is changed anywhere, or misplaced": func(s *script) {
			echo, _ := s.init(scriptInit)
			for i := tlvHeader; i < len(echo); i++ {
				echo[i] ^= 0x80
				s.sendRaw(s.tag, echo)
				echo[i] ^= 0x80
			}
			s.sendRaw(s.tag+1, echo)
			s.route.Remote = netip.MustParseAddr("192.0.2.9")
			s.sendRaw(s.tag, echo)
			s.hears()
			s.counted(Counters{BadCookie: uint64(len(echo) - tlvHeader + 2)})
		},
		"a stale cookie": func(s *script) {
			echo, _ := s.init(scriptInit)
			s.run(time.Minute + time.Millisecond)
			s.sendRaw(s.tag, echo)
			s.hears("11111111 0900000c 00030008 000003e8")
		},
		"a cookie outlives the change of key": func(s *script) {
			s.now = secretLife - time.Second
			echo, _ := s.init(scriptInit)
			tag := s.tag
			s.run(2 * time.Second)
			s.init(scriptInit)
			if s.sendRaw(tag, slices.Concat(echo, unhex(data(3, 0x100, 0)))); len(s.host.accepted) != 1 || len(s.host.accepted[0].received) != 1 {
				s.t.Fatalf("no association, or the bundled DATA was lost")
			}
		},
		"out of the blue": func(s *script) {
			for _, chunks := range []string{data(3, 1, 0), "08000004", "06000004", "0e000004", "0b000004", "0900000c 00030008 00000001", data(3, 1, 0) + "06000004"} {
				s.sendRaw(7, unhex(chunks))
			}
			s.hears("00000007 06010004", "00000007 0e010004")
			s.counted(Counters{OutOfTheBlue: 7})
		},
	} {
		t.Run(name, func(t *testing.T) { run(newScript(t)) })
	}
}

func TestInAnAssociation(t *testing.T) {
	aborts := func(s *script, u *user, cause code) {
		s.t.Helper()
		if last := s.heard[len(s.heard)-1].chunks(); last[0] != byte(chunkAbort) || !last[tlvHeader:].has(cause) || !errors.Is(u.down, ErrViolation) {
			s.t.Fatalf("heard %x, and down with %v", s.heard, u.down)
		}
	}
	for name, run := range map[string]func(*script, *user){
		"DATA on the wire": func(s *script, u *user) {
			_ = u.Send(Message{Stream: 2, PPID: 3, Data: []byte("abcde")})
			s.run(0)
			s.hears(fmt.Sprintf("11111111 00030015 %08x 00020000 00000003 61626364 65000000", s.tsn))
		},
		"SACK: at once, delayed, with gaps and duplicates": func(s *script, _ *user) {
			s.send(data(3, 0x100, 0))
			s.send(data(3, 0x101, 1))
			s.hears("11111111 03000010 00000100 00040000 00000000")
			s.run(10 * time.Millisecond)
			s.hears("11111111 03000010 00000101 00040000 00000000")
			s.send(data(3, 0x103, 3) + data(3, 0x104, 4) + data(3, 0x107, 7) + data(3, 0x101, 1))
			s.hears("11111111 0300001c 00000101 0003fff4 00020001 00020003 00060006 00000101")
		},
		"a wrong tag": func(s *script, u *user) {
			s.sendRaw(s.tag+1, unhex(data(3, 0x100, 0)))
			s.sendRaw(0x11111111, unhex("06000004"))
			s.send("06010004")
			s.hears()
			s.counted(Counters{BadTag: 3})
			if s.sendRaw(0x11111111, unhex("06010004")); !errors.Is(u.down, ErrPeerAborted) || len(u.received) != 0 {
				s.t.Fatalf("down with %v", u.down)
			}
		},
		"unknown chunks, by their top bits": func(s *script, _ *user) {
			const beat, ack = "04000008 00010004", "11111111 05000008 00010004"
			for _, unknown := range []string{"3f", "7f", "bf", "ff"} {
				s.send(unknown + "000004" + beat)
			}
			s.hears("11111111 0900000c 00060008 7f000004", ack, "11111111 0900000c 00060008 ff000004", ack)
		},
		"a stream that does not exist": func(s *script, _ *user) {
			s.send("00030014 00000100 00030000 00000003 61626364")
			s.hears("11111111 0900000c 00010008 00030000", "11111111 03000010 00000100 00040000 00000000")
		},
		"DATA without data": func(s *script, u *user) {
			s.send("00030010 00000100 00010000 00000003")
			aborts(s, u, causeNoUserData)
		},
		"a SACK of what was never sent": func(s *script, u *user) {
			s.send(fmt.Sprintf("03000010 %08x 00020000 00000000", s.tsn))
			aborts(s, u, causeViolation)
		},
		"a fragment with no beginning": func(s *script, u *user) {
			s.send(data(1, 0x100, 0))
			aborts(s, u, causeViolation)
		},
		"a stream sequence number that skips": func(s *script, u *user) {
			s.send(data(3, 0x100, 5))
			aborts(s, u, causeViolation)
		},
		"a peer that takes back an acknowledgement": func(s *script, u *user) {
			u.send(1, 1, false)
			u.send(1, 1, false)
			s.run(0)
			s.send(fmt.Sprintf("03000014 %08x 00020000 00010000 00020002", s.tsn-1))
			s.send(fmt.Sprintf("03000010 %08x 00020000 00000000", s.tsn))
			s.heard = nil
			s.run(300 * time.Millisecond)
			s.hears(fmt.Sprintf("11111111 000b0011 %08x 00010001 00000001 01000000", s.tsn+1))
		},
		"a message that is too long": func(s *script, u *user) {
			fragment := func(flags uint8, t tsn) {
				s.send(fmt.Sprintf("00%02x03f8 %08x 00010000 00000003 %02000x", flags, t, 0))
			}
			fragment(flagBegin, 0x100)
			for t := range tsn(400) {
				fragment(0, 0x101+t)
			}
			fragment(flagEnd, 0x101+400)
			if s.send(data(3, 0x102+400, 1)); len(u.received) != 2 || !u.received[0].Truncated || string(u.received[1].Data) != "abcd" || u.rx.held != 0 {
				s.t.Fatalf("%d messages, with %d bytes held; down with %v", len(u.received), u.rx.held, u.down)
			}
		},
		"a gap that is never filled": func(s *script, u *user) {
			for i := range tsn(1000) {
				s.send(data(3, 0x101+2*i, uint16(1+i)))
			}
			for i := range tsn(20000) {
				s.send(data(3, 0x101+2*maxGaps-1+i, 1))
			}
			if len(u.rx.runs) != maxGaps || u.rx.chunks > maxHeld || u.down != nil {
				s.t.Fatalf("%d gaps and %d chunks", len(u.rx.runs), u.rx.chunks)
			}
		},
		"an INIT changes nothing, and may not add an address": func(s *script, u *user) {
			tag := s.tag
			s.sendRaw(0, unhex("0100001c 22222222 00020000 00030003 00000100 00050008 c6336401"))
			s.hears("22222222 06000008 000b0004")
			s.init("01000014 22222222 00020000 00030003 00000100")
			if s.sendRaw(tag, unhex(data(3, 0x100, 0))); len(u.received) != 1 {
				s.t.Fatalf("down with %v", u.down)
			}
		},
		"the peer shuts down": func(s *script, u *user) {
			s.send(fmt.Sprintf("07000008 %08x", s.tsn-1))
			s.run(250 * time.Millisecond)
			s.sendRaw(0, unhex(scriptInit))
			s.hears("11111111 08000004", "11111111 08000004", "11111111 08000004")
			if s.send("0e000004"); !errors.Is(u.down, ErrShutdown) {
				s.t.Fatalf("down with %v", u.down)
			}
		},
		"we shut down": func(s *script, u *user) {
			u.Shutdown()
			s.run(0)
			s.send(data(3, 0x100, 0))
			s.send("08000004")
			s.hears("11111111 07000008 000000ff", "11111111 03000010 00000100 00040000 00000000", "11111111 07000008 00000100", "11111111 0e000004")
			if !errors.Is(u.down, ErrShutdown) || len(u.received) != 1 {
				s.t.Fatalf("down with %v", u.down)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			run(s, s.establish())
		})
	}
}

func TestAWrongInitAck(t *testing.T) {
	for ack, abort := range map[string]string{
		"0200001c 11111111 000005db 00030003 00000100 00070008 01020304": "11111111 06000008 00070004", // erratum 7148
		"02000014 11111111 00020000 00030003 00000100":                   "11111111 0600000e 0002000a 00000001 00070000",
	} {
		s, u := newScript(t), &user{}
		u.Association, _ = s.host.Dial(s.now, Peer{Addresses: []netip.Addr{s.route.Remote}, Port: 5000}, u)
		s.tag, s.heard = u.local.tag, nil
		s.send(ack)
		if s.hears(abort); !errors.Is(u.down, ErrViolation) {
			t.Errorf("down with %v", u.down)
		}
	}
}

// FuzzPacket sends runs of chunks, with a good checksum and tag, to an association that has data in flight.
func FuzzPacket(f *testing.F) {
	f.Add(unhex(data(2, 0x101, 1)+data(3, 0x100, 0)), unhex(data(1, 0x102, 1)), uint8(0))
	f.Add(unhex("03000014 00000001 00020000 00010000 00020003"), unhex("07000008 00000002"), uint8(1))
	f.Add(unhex("01000020 22222222 00020000 00030003 00000100 00050008 c0000202 c0990004"), unhex("08000004"), uint8(2))
	f.Fuzz(func(t *testing.T, first, second []byte, options uint8) {
		s := newScript(t)
		u := s.establish()
		u.tx.next, u.tx.highest, u.tx.cumulative = 1, 0, 0
		u.send(1, 3000, false)
		u.send(1, 10, false)
		u.refusing = options&1 != 0
		s.run(0)
		if options&2 != 0 {
			s.sendRaw(0, first)
		}
		s.sendRaw(s.tag, first)
		s.sendRaw(s.tag, second)
		u.refusing = false
		s.run(time.Minute)
		if u.Abort(); u.tx.charged < 0 || u.rx.held < 0 || u.tx.marked < 0 {
			t.Fatalf("the accounts are wrong: %+v %+v", u.tx, u.rx)
		}
		if s.run(0); u.down == nil || len(s.host.byPeer) != 0 {
			t.Fatal("the association cannot be ended")
		}
	})
}
