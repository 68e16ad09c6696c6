//go:build lab

package e2e

import (
	"context"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
)

// osmo-stp has SCCP but no user of it, so it can only carry SCCP or refuse it. The lab's sccp-echo is a user on the same stack.
const (
	ourPoint             mtp3.PointCode = 3
	osmoSUAPort, ourSUA  uint16         = 14001, 14002
	ourTitle, osmosTitle                = "99901123456", "999021234567"
)

const hlrBesideOsmo = `
network.home = {point_code = 3}
endpoint.m3ua = {protocol = "m3ua", stack = "kernel", addresses = ["127.0.0.1"], port = 2906}
endpoint.sua = {protocol = "sua", stack = "kernel", addresses = ["127.0.0.1"], port = 14002}
asp.hlr = {endpoint = "sua", addresses = ["127.0.0.2"]}
as.hlr = {asps = ["hlr"], routing_context = 1, key = {ssn = 6}}
gtt = [{prefix = "99901", to = {dpc = 3, ssn = 6}}, {prefix = "99902", to = {dpc = 100, ssn = 7}}]
`

const (
	osmoByM3UA = `asp.osmo = {endpoint = "m3ua", addresses = ["127.0.0.1"]}
as.osmo = {asps = ["osmo"], routing_context = 7, key = {dpc = 100}}`
	osmoBySUA = `asp.osmo = {endpoint = "sua", addresses = ["127.0.0.1"]}
as.osmo = {asps = ["osmo"], routing_context = 7, key = {dpc = 100, ssn = 7}}`
)

// osmoDials is the part of osmo-stp's configuration that makes it an ASP of ours.
func osmoDials(protocol string, port uint16) string {
	return fmt.Sprintf(` asp spangate %[2]d 2907 %[1]s
  local-ip 127.0.0.1
  remote-ip 127.0.0.1
  role asp
  sctp-role client
 as spangate %[1]s
  asp spangate
  routing-key 7 0.0.3
 route-table system
  update route 0.0.3 7.255.7 linkset spangate
`, protocol, port)
}

const osmoAt100 = `log stderr
 logging level set-all notice
cs7 instance 0
 point-code 0.12.4
`

// osmoCaller is a SUA ASP of ours, with its own address and that of Osmocom's subsystem.
type osmoCaller struct {
	*sua.ASP
	t           *testing.T
	own, theirs sccp.Address
}

func callOsmo(t *testing.T, port uint16) *osmoCaller {
	a, err := sua.Dial(patient(t), asp.Config{Gateways: []asp.Gateway{{
		Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, Port: port, Local: []netip.Addr{netip.MustParseAddr("127.0.0.2")}}},
		OnEvent: func(e asp.Event) {
			if e.Kind == asp.Refused {
				t.Errorf("%v, of %x", e.Err, e.Diagnostic)
			}
		}})
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	must(t, a.Activate(patient(t), 1))
	titled := func(text string) sccp.Address {
		digits, err := sccp.ParseDigits(text)
		must(t, err)
		return sccp.Address{Title: sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International, Digits: digits}}
	}
	c := &osmoCaller{ASP: a, t: t, own: titled(ourTitle), theirs: titled(osmosTitle)}
	c.own.HasPointCode, c.own.PointCode = true, ourPoint // Osmocom translates nothing, but sends a title on to a point code
	return c
}

func (c *osmoCaller) send(m sccp.Message) {
	c.t.Helper()
	must(c.t, c.Send(patient(c.t), sua.Message{Context: 1, HasContext: true, SCCP: m}))
}

func (c *osmoCaller) unitdata(text string) {
	c.send(sccp.Message{Type: sccp.UDT, Class: 1, ReturnOnError: true, Called: c.theirs, Calling: c.own, Data: []byte(text)})
}

// probe sends unitdata until the answer is the one that shows that Osmocom got it.
func (c *osmoCaller) probe(answered func(sccp.Message) bool) {
	c.t.Helper()
	eventually(c.t, "a probe is answered", func() bool {
		c.unitdata("probe")
		soon, cancel := context.WithTimeout(c.t.Context(), 300*time.Millisecond)
		defer cancel()
		for {
			if m, err := c.Receive(soon); err != nil || answered(m.SCCP) {
				return err == nil
			}
		}
	})
}

// gets wants the next message that is neither management nor a late answer to a probe.
func (c *osmoCaller) gets(kind sccp.Type, to sccp.Reference, data string) sccp.Message {
	c.t.Helper()
	for {
		m, err := c.Receive(patient(c.t))
		if must(c.t, err); m.SCCP.Type == 0 || string(m.SCCP.Data) == "probe" {
			continue
		}
		if s := m.SCCP; s.Type != kind || s.Destination != to || string(s.Data) != data {
			c.t.Fatalf("got %+v, want %v to %d with %q", s, kind, to, data)
		}
		return m.SCCP
	}
}

// exchangesUnitdata has titles translated both ways.
func (c *osmoCaller) exchangesUnitdata() {
	c.probe(func(m sccp.Message) bool { return m.Type == sccp.UDT })
	for i := range 50 {
		c.unitdata(fmt.Sprint("unitdata ", i))
		if m := c.gets(sccp.UDT, 0, fmt.Sprint("unitdata ", i)); m.Called.Title != c.own.Title || m.Called.SSN != 6 || m.Calling.Title != c.theirs.Title || m.Calling.SSN != 7 {
			c.t.Fatalf("the answer is from %v to %v", m.Calling, m.Called)
		}
	}
}

// talksToEcho also has a connection opened and released from each end.
func (c *osmoCaller) talksToEcho(echo *process) {
	c.exchangesUnitdata()
	converse := func(ours, theirs sccp.Reference) {
		for i := range 50 {
			c.send(sccp.Message{Type: sccp.DT1, Destination: theirs, Data: fmt.Append(nil, "data ", i)})
		}
		for i := range 50 {
			c.gets(sccp.DT1, ours, fmt.Sprint("data ", i))
		}
	}

	c.send(sccp.Message{Type: sccp.CR, Class: 2, Source: 11, Called: c.theirs, HasCalling: true, Calling: c.own, Data: []byte("hello")})
	theirs := c.gets(sccp.CC, 11, "hello").Source
	converse(11, theirs)
	c.send(sccp.Message{Type: sccp.RLSD, Source: 11, Destination: theirs, Cause: sccp.ReleaseCause | 2})
	c.gets(sccp.RLC, 11, "")
	echo.says("released with cause 2")

	c.unitdata("call")
	theirs = c.gets(sccp.CR, 0, "call").Source
	c.send(sccp.Message{Type: sccp.CC, Class: 2, Source: 12, Destination: theirs})
	converse(12, theirs)
	c.send(sccp.Message{Type: sccp.DT1, Destination: theirs, Data: []byte("bye")})
	c.gets(sccp.RLSD, 12, "")
	c.send(sccp.Message{Type: sccp.RLC, Source: 12, Destination: theirs})
}

func TestOsmoSCCPUserOverM3UA(t *testing.T) {
	onlyInGuest(t)
	g := runGateway(t, hlrBesideOsmo+osmoByM3UA)
	callOsmo(t, ourSUA).talksToEcho(start(t, "sccp-echo", "m3ua", fmt.Sprint(ourPort), "7"))
	g.stop()
}

// Over SUA, libosmo-sigtran 1.6 takes every OPC to be 0. It takes a connection's messages only from its far point code, and sends
// nothing to 0. So a connection that it accepts carries data only from it, and one that it opens only to it.
func TestOsmoSCCPUserOverSUA(t *testing.T) {
	onlyInGuest(t)
	g := runGateway(t, hlrBesideOsmo+osmoBySUA)
	c, echo := callOsmo(t, ourSUA), start(t, "sccp-echo", "sua", fmt.Sprint(ourSUA), "7")
	c.exchangesUnitdata()

	c.send(sccp.Message{Type: sccp.CR, Class: 2, Source: 11, Called: c.theirs, HasCalling: true, Calling: c.own, Data: []byte("brief")})
	theirs := c.gets(sccp.CC, 11, "brief").Source
	c.gets(sccp.DT1, 11, "brief")
	c.gets(sccp.RLSD, 11, "")
	c.send(sccp.Message{Type: sccp.RLC, Source: 11, Destination: theirs})

	c.unitdata("call")
	theirs = c.gets(sccp.CR, 0, "call").Source
	c.send(sccp.Message{Type: sccp.CC, Class: 2, Source: 12, Destination: theirs})
	c.send(sccp.Message{Type: sccp.DT1, Destination: theirs, Data: []byte("hello")})
	echo.says("got hello")
	c.send(sccp.Message{Type: sccp.RLSD, Source: 12, Destination: theirs, Cause: sccp.ReleaseCause | 2})
	echo.says("released with cause 2")
	g.stop()
}

// Our ASP -- SUA -- spangate -- M3UA -- osmo-stp -- M3UA -- sccp-echo.
func TestOsmoSCCPThroughItsSTP(t *testing.T) {
	onlyInGuest(t)
	g := runGateway(t, hlrBesideOsmo+osmoByM3UA)
	runOsmoSTP(t, osmoListens+osmoDials("m3ua", ourPort))
	callOsmo(t, ourSUA).talksToEcho(start(t, "sccp-echo", "m3ua", fmt.Sprint(osmoPort), "0"))
	g.stop()
}

// isRefusedByOsmo wants osmo-stp's own SCCP to return unitdata and refuse a connection, as it has no subsystem.
func (c *osmoCaller) isRefusedByOsmo() {
	c.probe(func(m sccp.Message) bool { return m.Type == sccp.UDTS && m.Cause == sccp.ReturnUnequipped })
	c.unitdata("to nobody")
	if m := c.gets(sccp.UDTS, 0, "to nobody"); m.Cause != sccp.ReturnUnequipped || m.Called.Title != c.own.Title || m.Calling.Title != c.theirs.Title {
		c.t.Errorf("got %+v", m)
	}
	c.send(sccp.Message{Type: sccp.CR, Class: 2, Source: 11, Called: c.theirs, HasCalling: true, Calling: c.own})
	c.gets(sccp.CREF, 11, "")
}

func TestOsmoSCCPOfItsSTPAsOurASP(t *testing.T) {
	onlyInGuest(t)
	g := runGateway(t, hlrBesideOsmo+osmoBySUA)
	runOsmoSTP(t, osmoAt100+osmoDials("sua", ourSUA))
	callOsmo(t, ourSUA).isRefusedByOsmo()
	g.stop()
}

func TestOsmoSCCPOfItsSTPAsOurGateway(t *testing.T) {
	onlyInGuest(t)
	runOsmoSTP(t, osmoAt100+` asp hlr 0 14001 sua
  remote-ip 127.0.0.2
 as hlr sua
  asp hlr
  routing-key 1 0.0.3
 route-table system
  update route 0.0.3 7.255.7 linkset hlr
 listen sua 14001
  local-ip 127.0.0.1
`)
	c := callOsmo(t, osmoSUAPort)
	c.theirs.Routing, c.theirs.HasPointCode, c.theirs.PointCode, c.theirs.HasSSN, c.theirs.SSN = sccp.OnSSN, true, behindOsmo, true, 7
	c.isRefusedByOsmo()
}
