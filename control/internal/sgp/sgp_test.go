package sgp

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/xua"
)

type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

// world has two ASPs at one address. Both are in the AS "main", of interfaces 1 to 5, and b is in "other", of 20, as well.
type world struct {
	*Core
	t           tester
	now         time.Duration
	endpoint    *Endpoint
	a, b        *ASP
	main, other *AS
}

func newWorld(t tester, mode xua.TrafficMode) *world {
	here := []netip.Addr{netip.MustParseAddr("192.0.2.1")}
	w := &world{t: t, a: &ASP{Name: "a", ID: new(uint32(1)), Addresses: here}, b: &ASP{Name: "b", ID: new(uint32(2)), Addresses: here}}
	w.endpoint = &Endpoint{Service: w, ASPs: []*ASP{w.a, w.b}}
	w.main = &AS{Mode: mode, TR: 2 * time.Second, ASPs: []*ASP{w.a, w.b}, Interfaces: []xua.InterfaceID{1, 2, 3, 4, 5}}
	w.other = &AS{Mode: mode, TR: 2 * time.Second, ASPs: []*ASP{w.b}, Interfaces: []xua.InterfaceID{20}}
	w.Core = New([]*Endpoint{w.endpoint}, []*AS{w.main, w.other}, w)
	return w
}

func (*world) Traffic(time.Duration, *Peer, xua.Message) error { return xua.UnsupportedMessageClass }
func (*world) ASPChanged(*ASP, error)                          {}
func (*world) ASChanged(time.Duration, *AS, ASState)           {}
func (*world) Refused(*Peer, error, []byte)                    {}
func (*world) Complained(*Peer, xua.ErrorCode)                 {}

func (w *world) wait(d time.Duration) {
	end := w.now + d
	for w.Deadline() <= end {
		w.now = w.Deadline()
		w.Tick(w.now)
	}
	w.now = end
}

// wire records what the core sends, each message as its kind and its parameters but the diagnostic.
type wire struct {
	*world
	peer    *Peer
	heard   []string
	aborted error
}

func (w *world) connect() *wire {
	c := &wire{world: w}
	c.peer = w.Admit(w.endpoint, netip.MustParseAddrPort("[::ffff:192.0.2.1]:5000"), c)
	return c
}

func (c *wire) Abort(cause error) { c.aborted = cause }

func (c *wire) Send(raw []byte) {
	m, err := xua.Parse(raw)
	if err != nil {
		c.t.Fatalf("the core sent %x: %v", raw, err)
	}
	text := fmt.Sprintf("%04x", uint16(m.Kind()))
	for tag, value := range m.Parameters() {
		if tag != xua.TagDiagnostic {
			text += fmt.Sprintf(" %x=%x", tag, value)
		}
	}
	c.heard = append(c.heard, text)
}

// say sends a message of a kind, with its parameters in hex.
func (c *wire) say(kind xua.Kind, parameters string) *wire {
	body, _ := hex.DecodeString(strings.ReplaceAll(parameters, " ", ""))
	c.Receive(c.now, c.peer, 0, append([]byte{1, 0, byte(kind >> 8), byte(kind), 0, 0, 0, byte(8 + len(body))}, body...))
	return c
}

func (c *wire) hears(want ...string) {
	c.t.Helper()
	if !slices.Equal(c.heard, want) {
		c.t.Fatalf("heard %q\nwant  %q", c.heard, want)
	}
	c.heard = nil
}

const (
	idA, idB                    = "00110008 00000001", "00110008 00000002"
	upAck, downAck              = "0304", "0305"
	activeAck, inactiveAck      = "0403", "0404"
	inactive, active, pending   = "0001 d=00010002", "0001 d=00010003", "0001 d=00010004"
	ofMain, ofOther, unexpected = " 1=0000000100000002000000030000000400000005", " 1=00000014", "0000 c=00000006"
)

func (w *world) activeA() *wire {
	a := w.connect()
	a.say(xua.ASPUp, idA).hears(upAck, inactive)
	a.say(xua.ASPActive, "").hears(activeAck, active)
	return a
}

func TestProcedures(t *testing.T) {
	for name, run := range map[string]func(*world){
		"a second ASP is told the state of each of its ASes": func(w *world) {
			a := w.activeA()
			w.connect().say(xua.ASPUp, idB).hears(upAck, active+ofMain, inactive+ofOther)
			a.hears()
		},
		"override": func(w *world) {
			a, b := w.activeA(), w.connect().say(xua.ASPUp, idB)
			b.heard = nil
			b.say(xua.ASPActive, "000b0008 00000001 00010008 00000003").hears(activeAck + " b=00000001 1=00000003")
			a.hears("0001 d=00020002 11=00000002")
			if w.a.State() != ASPInactive || !w.main.HasActive(w.b) || w.other.State() != ASInactive {
				w.t.Fatalf("a is %v, and the other AS %v", w.a.State(), w.other.State())
			}
		},
		"pending ends at T(r)": func(w *world) {
			a := w.activeA()
			a.say(xua.ASPInactive, "").hears(inactiveAck, pending)
			w.wait(2*time.Second - 1)
			a.hears()
			w.wait(1)
			a.hears(inactive)
		},
		"pending ends with an active ASP": func(w *world) {
			a := w.activeA()
			a.say(xua.ASPInactive, "").say(xua.ASPActive, "").hears(inactiveAck, pending, activeAck, active)
			w.wait(time.Hour)
			a.hears()
		},
		"a failure is announced": func(w *world) {
			a, b := w.activeA(), w.connect().say(xua.ASPUp, idB)
			b.heard = nil
			w.Closed(w.now, a.peer, errors.New("lost"))
			b.hears("0001 d=00020003 11=00000001"+ofMain, pending+" 11=00000001"+ofMain)
		},
		"a new association replaces the old, whose late end changes nothing": func(w *world) {
			old, fresh := w.activeA(), w.connect()
			fresh.say(xua.ASPUp, idA).hears(upAck, pending)
			fresh.say(xua.ASPActive, "").hears(activeAck, active)
			old.say(xua.ASPDown, "").hears()
			w.Closed(w.now, old.peer, ErrReplaced)
			if fresh.hears(); !errors.Is(old.aborted, ErrReplaced) || w.a.State() != ASPActive {
				w.t.Fatalf("the old association got %v, and the ASP is %v", old.aborted, w.a.State())
			}
		},
		"requests may be repeated": func(w *world) {
			a := w.activeA()
			a.say(xua.ASPActive, "").hears(activeAck)
			a.say(xua.ASPUp, idA).hears(upAck, unexpected, pending)
			a.say(xua.ASPUp, "").say(xua.ASPInactive, "").hears(upAck, inactiveAck)
			a.say(xua.ASPDown, "").say(xua.ASPDown, "").say(xua.ASPActive, "").hears(downAck, downAck, unexpected)
		},
		"wrong identity": func(w *world) {
			w.connect().say(xua.ASPUp, "").say(xua.ASPUp, "00110008 00000003").hears("0000 c=0000000e", "0000 c=0000000f")
			w.activeA().say(xua.ASPUp, idB).hears("0000 c=0000000f")
			if w.Admit(w.endpoint, netip.MustParseAddrPort("192.0.2.2:1"), &wire{}) != nil {
				w.t.Fatalf("an unlisted address was admitted")
			}
		},
		"RFC 4233 5.1.5: some interfaces are wrong": func(w *world) {
			w.activeA().say(xua.ASPActive, "0008000c 00000001 00000007 00010008 00000014").hears(activeAck+ofMain,
				"0000 c=00000002 1=00000006", "0000 c=00000002 1=00000007", "0000 c=00000002 1=00000014")
		},
		"a range of every interface draws a bounded answer": func(w *world) {
			if a := w.activeA().say(xua.ASPInactive, "0008000c 00000000 ffffffff"); len(a.heard) != 2+maxRefusals {
				w.t.Fatalf("%d messages", len(a.heard))
			}
		},
		"wrong parameters": func(w *world) {
			w.activeA().say(xua.ASPActive, "000b0008 00000002").say(xua.ASPActive, "00030005 41000000").
				say(xua.ASPActive, "00010006 00000000").say(xua.ASPActive, "0008000c 00000002 00000001").
				hears("0000 c=00000005", "0000 c=00000008", "0000 c=00000012", "0000 c=00000011")
		},
		"IUA has its own errors": func(w *world) {
			w.endpoint.IUA = true
			w.connect().say(xua.ASPUp, idA).say(xua.ASPActive, "00010006 00000000").say(xua.ASPActive, "00010008 00000009").say(xua.ASPActive, "").
				hears(upAck, inactive, "0000 c=00000007", "0000 c=00000002", activeAck+" b=00000001", active)
		},
		"wrong kinds": func(w *world) {
			w.activeA().say(0x0309, "").say(0x6301, "").say(xua.ASPUpAck, "").hears("0000 c=00000004", "0000 c=00000003", unexpected)
		},
		"an Error never draws an Error": func(w *world) {
			w.activeA().say(xua.Error, "000c0008 00000007").say(xua.Error, "").say(xua.Error, "000c00ff").hears()
		},
		"ASP Up on a traffic stream": func(w *world) {
			c := w.connect()
			w.Receive(w.now, c.peer, 1, xua.Begin(nil, xua.ASPUp).End())
			c.hears("0000 c=00000009")
		},
		"management blocking": func(w *world) {
			w.a.Blocked, w.other.Blocked = true, true
			w.connect().say(xua.ASPUp, idA).hears("0000 c=0000000d")
			b := w.connect().say(xua.ASPUp, idB)
			b.heard = nil
			b.say(xua.ASPActive, "00010008 00000014").say(xua.ASPActive, "").hears("0000 c=0000000d", activeAck, active+ofMain)
		},
		"an Info String is kept, within its limit": func(w *world) {
			c := w.connect()
			w.Receive(w.now, c.peer, 0, xua.Begin(nil, xua.ASPUp).Bytes(xua.TagInfoString, make([]byte, 256)).End())
			if c.say(xua.ASPUp, "00040006 68690000"+idA).hears("0000 c=00000012", upAck, inactive); w.a.Info() != "hi" {
				w.t.Fatalf("the Info String is %q", w.a.Info())
			}
		},
		"a parameter that does not belong": func(w *world) {
			const stray, refused = "03020008 00000000", "0000 c=00000013"
			w.activeA().say(xua.ASPUp, stray).say(xua.ASPDown, stray).say(xua.ASPActive, stray).say(xua.ASPInactive, stray).
				hears(refused, refused, refused, refused)
		},
		"text interface identifiers": func(w *world) {
			w.other.Interfaces, w.other.Texts = nil, []string{"x"}
			w.b.texts["x"] = w.other
			b := w.connect().say(xua.ASPUp, idB)
			b.hears(upAck, inactive+ofMain, inactive+" 3=78")
			b.say(xua.ASPActive, "00030005 78000000 00010008 00000001").say(xua.ASPActive, "00030005 79000000 00030005 78000000").
				hears("0000 c=00000013", activeAck+" 3=78", "0000 c=00000002 3=79", active+" 3=78")
		},
		"an RFC 3057 peer needs its setting": func(w *world) {
			const mode, reason = "000b0008 00000001", "000a0008 00000001"
			w.endpoint.IUA = true
			a := w.connect().say(xua.ASPUp, idA).say(xua.ASPInactive, mode).say(xua.ASPDown, reason)
			a.hears(upAck, inactive, "0000 c=00000007", "0000 c=00000007")
			w.a.RFC3057 = true
			a.say(xua.ASPActive, mode).hears(activeAck+" b=00000001", active)
			b := w.connect().say(xua.ASPUp, idB).say(xua.ASPActive, mode)
			w.Closed(w.now, b.peer, errors.New("lost"))
			a.say(xua.ASPInactive, mode).say(xua.ASPDown, reason).hears("0001 d=00020002", pending, inactiveAck+" b=00000001", downAck+" a=00000001")
		},
		"Errors are rate-limited": func(w *world) {
			a := w.activeA()
			for range 1000 {
				a.say(0x6301, "")
			}
			w.wait(10 * errorGap)
			for range 1000 {
				a.say(0x6301, "")
			}
			if a.say(xua.Beat, ""); len(a.heard) != errorBurst+10+1 {
				w.t.Fatalf("%d answers", len(a.heard))
			}
		},
		"heartbeats": func(w *world) {
			w.endpoint.TBeat = 30 * time.Second
			a := w.activeA()
			w.wait(30 * time.Second)
			a.say(xua.BeatAck, "").hears("0303")
			if w.wait(time.Minute - 1); a.aborted != nil {
				w.t.Fatalf("aborted early")
			}
			if w.wait(1); !errors.Is(a.aborted, ErrSilent) || w.main.State() != ASPending {
				w.t.Fatalf("after 2 T(beat): %v, and the AS is %v", a.aborted, w.main.State())
			}
		},
		"silent associations make way": func(w *world) {
			a, first := w.activeA(), w.connect()
			for range 100 {
				w.connect()
			}
			if !errors.Is(first.aborted, ErrCrowded) || a.aborted != nil || len(w.endpoint.strangers) != 2+spareStrangers {
				w.t.Fatalf("%v, %v, and %d are kept", first.aborted, a.aborted, len(w.endpoint.strangers))
			}
		},
	} {
		t.Run(name, func(t *testing.T) { run(newWorld(t, xua.Override)) })
	}
}

// The flows of section 5 of RFC 3331 and RFC 4233 that are the core's alone. Each Notify names no AS, as every ASP here is in one.
func TestSection5(t *testing.T) {
	const override, loadshare, insufficient = "000b0008 00000001", "000b0008 00000002", "0001 d=00020001"
	setUp := func(t *testing.T, mode xua.TrafficMode, n int) (*world, []*wire) {
		w := &world{t: t, main: &AS{Mode: mode, TR: time.Second, MinActive: n, Interfaces: []xua.InterfaceID{1}}}
		for id := range uint32(3) {
			w.main.ASPs = append(w.main.ASPs, &ASP{ID: &id, Addresses: []netip.Addr{netip.MustParseAddr("192.0.2.1")}})
		}
		w.endpoint = &Endpoint{Service: w, ASPs: w.main.ASPs}
		w.Core = New([]*Endpoint{w.endpoint}, []*AS{w.main}, w)
		var wires []*wire
		for id := range 3 {
			wires = append(wires, w.connect().say(xua.ASPUp, fmt.Sprintf("00110008 %08x", id)))
			wires[id].hears(upAck, inactive)
		}
		return w, wires
	}
	onePlusOne := func(t *testing.T) (first, second *wire) {
		_, c := setUp(t, xua.Override, 0)
		c[0].say(xua.ASPActive, override).hears(activeAck+" b=00000001", active)
		c[1].hears(active)
		return c[0], c[1]
	}
	nPlusK := func(t *testing.T) []*wire {
		_, c := setUp(t, xua.Loadshare, 2)
		c[0].say(xua.ASPActive, loadshare).hears(activeAck + " b=00000002")
		c[1].say(xua.ASPActive, loadshare).hears(activeAck+" b=00000002", active)
		c[0].hears(active)
		c[2].hears(active)
		return c
	}
	for name, run := range map[string]func(*testing.T){
		"1+0 and 1+1 sparing": func(t *testing.T) { onePlusOne(t) },
		"withdrawal, and the backup overrides": func(t *testing.T) {
			first, second := onePlusOne(t)
			first.say(xua.ASPInactive, "").hears(inactiveAck, pending)
			second.say(xua.ASPActive, override).hears(pending, activeAck+" b=00000001", active)
		},
		"the backup overrides": func(t *testing.T) {
			first, second := onePlusOne(t)
			second.say(xua.ASPActive, override).hears(activeAck + " b=00000001")
			first.hears("0001 d=00020002 11=00000001")
		},
		"load-sharing, and n+k sparing": func(t *testing.T) { nPlusK(t) },
		"withdrawal from n+k": func(t *testing.T) {
			c := nPlusK(t)
			c[0].say(xua.ASPInactive, "").hears(inactiveAck, insufficient)
			c[2].say(xua.ASPActive, loadshare).hears(insufficient, activeAck+" b=00000002")
			c[1].hears()
		},
		"smooth start": func(t *testing.T) {
			w, c := setUp(t, xua.Loadshare, 2)
			w.main.SmoothStart = true
			c[0].say(xua.ASPActive, "").hears(activeAck, active)
			c[1].hears(active, insufficient)
		},
	} {
		t.Run(name, run)
	}
}

// consistent checks the definitions of RFC 3331 §4.3.2.
func (w *world) consistent() {
	for _, as := range w.servers {
		down := slices.ContainsFunc(as.active, func(a *ASP) bool { return a.peer == nil })
		switch {
		case down, as.Mode == xua.Override && len(as.active) > 1, as.state == ASActive && len(as.active) == 0:
		case as.state != ASActive && len(as.active) > 0 && (as.state != ASInactive || as.SmoothStart || len(as.active) >= as.MinActive):
		case as.state == ASPending && (w.now >= as.recoverBy || w.Deadline() > as.recoverBy):
		case (as.state == ASDown || as.state == ASInactive) && as.state != as.idleState():
		default:
			continue
		}
		w.t.Fatalf("the AS is %v, with %d active ASPs; a is %v and b %v", as.state, len(as.active), w.a.State(), w.b.State())
	}
}

func TestStatesStayConsistent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, rapid.SampledFrom([]xua.TrafficMode{xua.Override, xua.Loadshare, xua.Broadcast}).Draw(t, "mode"))
		if w.endpoint.TBeat = 10 * time.Second; w.main.Mode != xua.Override {
			w.main.MinActive, w.main.SmoothStart = rapid.IntRange(1, 2).Draw(t, "n"), rapid.Bool().Draw(t, "smooth")
		}
		wires := []*wire{w.connect(), w.connect(), w.connect()}
		which := rapid.IntRange(0, len(wires)-1)
		t.Repeat(map[string]func(*rapid.T){
			"up": func(t *rapid.T) {
				wires[which.Draw(t, "wire")].say(xua.ASPUp, rapid.SampledFrom([]string{idA, idB}).Draw(t, "id"))
			},
			"request": func(t *rapid.T) {
				wires[which.Draw(t, "wire")].say(rapid.SampledFrom([]xua.Kind{xua.ASPActive, xua.ASPInactive, xua.ASPDown}).Draw(t, "kind"),
					rapid.SampledFrom([]string{"", "00010008 00000002", "00010008 00000014"}).Draw(t, "interfaces"))
			},
			"reconnect": func(t *rapid.T) {
				i := which.Draw(t, "wire")
				w.Closed(w.now, wires[i].peer, errors.New("lost"))
				wires[i] = w.connect()
			},
			"wait": func(t *rapid.T) { w.wait(time.Duration(rapid.IntRange(1, 5000).Draw(t, "ms")) * time.Millisecond) },
			"":     func(*rapid.T) { w.consistent() },
		})
	})
}

func FuzzReceive(f *testing.F) {
	f.Add([]byte{1, 0, 4, 1, 0, 0, 0, 20, 0, 8, 0, 12, 0, 0, 0, 0, 0, 0, 0, 9}, true)
	f.Fuzz(func(t *testing.T, raw []byte, iua bool) {
		w := newWorld(t, xua.Override)
		a := w.activeA()
		w.endpoint.IUA = iua
		w.Receive(w.now, a.peer, 0, raw)
		if w.consistent(); a.aborted != nil {
			t.Fatalf("a message ended the association: %v", a.aborted)
		}
	})
}
