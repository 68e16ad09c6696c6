package stp

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/savetest"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/dataplane/port"
)

type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

// rig is point code 2, with one link to point code 1. The test plays the line and the transports, on a virtual clock.
type rig struct {
	*Point
	t       tester
	config  *config.Config
	port    *port.Port
	line    port.LineSide
	now     time.Duration
	rung    []int
	msu     []byte
	dialled transport.Handler // for the last association that the gateway asked for
}

// common has the ASPs a to d, with the identifiers 0 to 3. c may register.
const common = `
network.n = {point_code = 2, appearance = 7}
span.s.driver = "sim"
link.l = {span = "s", protocol = "mtp2"}
linkset.pstn = {adjacent = 1, links = ["l"]}
endpoint.e = {protocol = "m3ua", addresses = ["192.0.2.1"]}
asp.a = {endpoint = "e", addresses = ["192.0.2.2"], id = 0}
asp.b = {endpoint = "e", addresses = ["192.0.2.2"], id = 1}
asp.c = {endpoint = "e", addresses = ["192.0.2.2"], id = 2, register = ["0/6"], max_keys = 2}
asp.d = {endpoint = "e", addresses = ["192.0.2.2"], id = 3}
`

// newRig has the link in service, as after a restart of the control plane.
func newRig(t tester, more string) *rig {
	t.Helper()
	cfg, err := config.Parse([]byte(common+more), "test.toml")
	if err != nil {
		t.Fatalf("%v", err)
	}
	r := &rig{t: t, config: cfg, rung: make([]int, 0, 64)}
	if r.port, err = port.Create(port.Layout{Workers: 1, Spans: 1, Links: make([]port.LinkLayout, 1)}); err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() { _ = r.port.Close() })
	r.line = r.port.LineSide(0)
	r.line.SetState(port.LinkUp)
	r.restart()
	return r
}

func (r *rig) build() {
	titles, err := r.config.Titles(nil)
	if err != nil {
		r.t.Fatalf("%v", err)
	}
	r.Point = New(r.config, titles, r.port, func() time.Duration { return r.now }, zerolog.Nop())
	r.DialWith("e", func(_ transport.Peer, h transport.Handler, _ func(error)) error { r.dialled = h; return nil })
}

func (r *rig) restart() {
	r.build()
	r.Start(r.now)
	r.wait(0)
}

// replace has a new point go on from the present one.
func (r *rig) replace() {
	var d savetest.Directory
	r.Prepare(r.now)
	saved := savetest.Carry(r.Save(&d))
	r.build()
	r.Restore(r.now, &saved, &d, nil)
}

// change is replace with another configuration.
func (r *rig) change(text string) {
	r.t.Helper()
	var err error
	if r.config, err = config.Parse([]byte(text), "test.toml"); err != nil {
		r.t.Fatalf("%v", err)
	}
	r.replace()
}

// settled waits until the ASes are no longer expected back.
func (r *rig) settled() *rig {
	r.wait(r.config.Dataplane.Hold)
	r.toLine()
	return r
}

func (r *rig) wait(d time.Duration) {
	r.Rung(r.port.ControlBell().Take(r.rung))
	end := r.now + d
	for r.Turn(r.now); r.Deadline() <= end; r.Turn(r.now) {
		r.now = max(r.now, r.Deadline())
	}
	r.now = end
}

func (r *rig) push(record port.Record) bool {
	if !r.line.Up.Push(record, 0) {
		return false
	}
	r.line.Up.Publish()
	r.port.ControlBell().Ring(0)
	return true
}

func (r *rig) fromLine(m mtp3.MSU) bool {
	r.msu = mtp3.ITU.Append(r.msu[:0], &m)
	return r.push(port.Record{Kind: port.Data, Payload: r.msu})
}

// says gives the gateway an MSU that is written in hex.
func (r *rig) says(msu string) {
	r.push(port.Record{Kind: port.Data, Payload: unhex(msu)})
	r.wait(0)
}

// toLine returns in hex what the gateway has sent, but for link tests.
func (r *rig) toLine() (msus []string) {
	r.wait(0)
	for at, head := r.line.Down.Tail(), r.line.Down.Head(); at != head; r.line.Down.Release(at) {
		var record port.Record
		if record, at = r.line.Down.Read(at, head); record.Payload[0]&0x0f != byte(mtp3.Test) {
			msus = append(msus, hex.EncodeToString(record.Payload))
		}
	}
	return msus
}

func (r *rig) lineHears(want ...string) {
	r.t.Helper()
	if got := r.toLine(); !slices.Equal(got, squeezed(want)) {
		r.t.Fatalf("the line got %q\nwant %q", got, squeezed(want))
	}
}

func (r *rig) released() bool { return r.line.Up.Tail() == r.line.Up.Head() }

func (r *rig) discards(cause string) uint64 { return r.Networks()[0].Discards[cause] }

// routing is of the first AS.
func (r *rig) routing() *manage.Routing {
	var status manage.AS
	r.AddRouting(r.now, r.Core.ASes()[0], &status)
	return cmp.Or(status.M3UA, status.SUA)
}

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func squeezed(texts []string) (all []string) {
	for _, text := range texts {
		all = append(all, strings.ReplaceAll(text, " ", ""))
	}
	return all
}

func isup(opc, dpc mtp3.PointCode, sls uint8, n uint32) mtp3.MSU {
	return mtp3.MSU{OPC: opc, DPC: dpc, SI: mtp3.ISUP, NI: mtp3.National, SLS: sls, Data: binary.LittleEndian.AppendUint32(nil, n)}
}

func numberOf(m m3ua.Message) uint32 { return binary.LittleEndian.Uint32(m.MSU.Data) }

// conn is an association that delivers only when told to.
type conn struct {
	r         *rig
	session   transport.Session
	streams   int
	window    int
	queue     []sent
	confirmed transport.Mark
	closed    bool
	blackHole bool // it keeps nothing, and confirms at once
}

type sent struct {
	stream uint16
	raw    xua.Message
}

func (c *conn) Room() bool                      { return len(c.queue) < c.window }
func (c *conn) Confirmed() transport.Mark       { return c.confirmed }
func (c *conn) Streams() int                    { return c.streams }
func (*conn) Remote() netip.AddrPort            { return netip.MustParseAddrPort("192.0.2.2:1") }
func (c *conn) Describe() transport.Description { return transport.Description{InStreams: c.streams} }
func (c *conn) Close()                          { c.closed = true }
func (c *conn) Attach(s transport.Session)      { c.session = s }
func (*conn) Abort(error)                       {}

func (c *conn) Send(stream uint16, message []byte) transport.Mark {
	if c.blackHole {
		c.confirmed++
	} else {
		c.queue = append(c.queue, sent{stream, slices.Clone(message)})
	}
	return c.confirmed + transport.Mark(len(c.queue))
}

func (r *rig) up(id uint32) *conn { return r.upAt("e", id) }

func (r *rig) upAt(endpoint string, id uint32) *conn {
	c := &conn{r: r, streams: 17, window: 20}
	c.session = r.Handler(endpoint)(c)
	return c.say(xua.ASPUp, fmt.Sprintf("00110008 %08x", id))
}

// active returns an active ASP that has read what that drew.
func (r *rig) active(id uint32) *conn {
	c := r.up(id).say(xua.ASPActive, "")
	c.drain(func(sent) {})
	return c
}

func (c *conn) crash() { c.session.Closed(errors.New("lost")) }

// say sends a message of a kind, with its parameters in hex.
func (c *conn) say(kind xua.Kind, parameters string) *conn {
	body := unhex(parameters)
	raw := binary.BigEndian.AppendUint32([]byte{1, 0, byte(kind >> 8), byte(kind)}, uint32(8+len(body)))
	var stream uint16
	if kind.Class() == xua.ClassTransfer {
		stream = 1
	}
	c.session.Receive(stream, append(raw, body...))
	return c
}

func (c *conn) send(m mtp3.MSU) bool {
	data := m3ua.Message{Type: m3ua.Data, MSU: m}
	return c.session.Receive(1, data.Append(nil))
}

func (c *conn) deliver(n int, got func(sent)) {
	n = min(n, len(c.queue))
	for _, m := range c.queue[:n] {
		got(m)
	}
	c.queue, c.confirmed = slices.Delete(c.queue, 0, n), c.confirmed+transport.Mark(n)
	c.session.Progress()
	c.r.wait(0)
}

func (c *conn) drain(got func(sent)) {
	for c.r.wait(0); len(c.queue) > 0; {
		c.deliver(len(c.queue), got)
	}
}

// onData passes over other messages.
func onData(got func(m3ua.Message)) func(sent) {
	return func(s sent) {
		if m, _ := m3ua.Parse(s.raw); m.Type == m3ua.Data {
			got(m)
		}
	}
}

func (c *conn) numbers() (all []uint32) {
	c.drain(onData(func(m m3ua.Message) { all = append(all, numberOf(m)) }))
	return all
}

// hears wants each message as its kind and its parameters, without the diagnostic.
func (c *conn) hears(want ...string) *conn {
	c.r.t.Helper()
	var got []string
	c.drain(func(s sent) {
		text := fmt.Sprintf("%04x", uint16(s.raw.Kind()))
		for tag, value := range s.raw.Parameters() {
			if tag != xua.TagDiagnostic {
				text += fmt.Sprintf(" %x=%x", tag, value)
			}
		}
		got = append(got, text)
	})
	if !slices.Equal(got, want) {
		c.r.t.Fatalf("heard %q\nwant  %q", got, want)
	}
	return c
}
