//go:build lab

package e2e

import (
	"bytes"
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

// Each test has an ASP of ours on either side: behindUs -- spangate -- osmo-stp -- behindOsmo.
const (
	behindUs, behindOsmo mtp3.PointCode = 2, 100
	osmoPort, ourPort    uint16         = 2905, 2906
)

const osmoListens = `log stderr
 logging level set-all notice
cs7 instance 0
 point-code 0.0.7
 xua rkm routing-key-allocation dynamic-permitted
 listen m3ua 2905
  local-ip 127.0.0.1
  accept-asp-connections dynamic-permitted
`

const besideOsmo = `
[network.home]
point_code = 3

[endpoint.core]
protocol = "m3ua"
stack = "kernel"
addresses = ["127.0.0.1"]
port = 2906

[asp.mgc]
endpoint = "core"
addresses = ["127.0.0.2"]

[as.mgc]
asps = ["mgc"]
routing_context = 1
key = { dpc = 2 }
`

func runOsmoSTP(t *testing.T, config string) *process {
	path := filepath.Join(scratch(t), "osmo-stp.cfg")
	must(t, os.WriteFile(path, []byte(config), 0o600))
	return start(t, "osmo-stp", "-c", path)
}

func onlyInGuest(t *testing.T) {
	if os.Getenv("LAB_GUEST") == "" {
		t.Skip("bench/lab runs this test in its guest")
	}
}

// osmoSide is an ASP of ours and the context that it sends with.
type osmoSide struct {
	*m3ua.ASP
	pc      mtp3.PointCode
	context m3ua.RoutingContext
}

func joinBesideOsmo(t *testing.T, pc mtp3.PointCode) osmoSide {
	g := asp.Gateway{Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, Port: osmoPort}
	if pc == behindUs {
		g.Port, g.Local = ourPort, []netip.Addr{netip.MustParseAddr("127.0.0.2")}
	}
	a, err := m3ua.Dial(patient(t), asp.Config{Gateways: []asp.Gateway{g}})
	must(t, err)
	t.Cleanup(func() { _ = a.Close() })
	side := osmoSide{ASP: a, pc: pc, context: 1}
	if pc == behindOsmo {
		side.context, err = a.Register(patient(t), m3ua.Registration{DPC: mtp3.Range{PointCode: pc}, Mode: xua.Override})
		must(t, err)
	}
	must(t, a.Activate(patient(t), side.context))
	return side
}

func (s osmoSide) send(t *testing.T, to mtp3.PointCode, sls uint8, data ...byte) {
	must(t, s.Send(patient(t), m3ua.Message{Type: m3ua.Data, Context: s.context, HasContext: true,
		MSU: mtp3.MSU{OPC: s.pc, DPC: to, SI: mtp3.ISUP, NI: mtp3.National, SLS: sls, Data: data}}))
}

func (s osmoSide) await(ctx context.Context, wanted func(m3ua.Message) bool) (m m3ua.Message, err error) {
	for m, err = s.Receive(ctx); err == nil && !wanted(m); {
		m, err = s.Receive(ctx)
	}
	return m, err
}

// reaches probes until there is a route, and then wants 320 messages whole, and in order within each SLS.
func (s osmoSide) reaches(t *testing.T, to osmoSide) {
	t.Helper()
	eventually(t, "a probe arrives", func() bool {
		s.send(t, to.pc, 0, 0, 0, 0x10, 0)
		soon, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		_, err := to.await(soon, func(m m3ua.Message) bool { return m.Type == m3ua.Data })
		return err == nil
	})
	const each = 20
	body := func(n uint8) []byte { return append([]byte{1, 0, 0x2c}, bytes.Repeat([]byte{n}, 2+int(n))...) }
	for i := range 16 * each {
		s.send(t, to.pc, uint8(i%16), body(uint8(i/16))...)
	}
	var next [16]uint8
	for range 16 * each {
		m, err := to.await(patient(t), func(m m3ua.Message) bool { return m.Type == m3ua.Data && m.MSU.Data[0] == 1 })
		must(t, err)
		if got := m.MSU; got.OPC != s.pc || got.DPC != to.pc || got.SI != mtp3.ISUP || got.NI != mtp3.National || !bytes.Equal(got.Data, body(next[got.SLS])) {
			t.Fatalf("got %+v as message %d of its SLS", got, next[got.SLS])
		}
		next[m.MSU.SLS]++
	}
}

func (s osmoSide) hears(t *testing.T, news m3ua.Type, of mtp3.PointCode) {
	t.Helper()
	_, err := s.await(patient(t), func(m m3ua.Message) bool { return m.Type == news && m.Affected[0].Contains(of) })
	must(t, err)
}

func TestOsmoSTPAsOurGateway(t *testing.T) {
	onlyInGuest(t)
	osmo := runOsmoSTP(t, osmoListens)
	g := runGateway(t, besideOsmo+`
[gateway.osmo]
endpoint = "core"
addresses = ["127.0.0.1"]
port = 2905
key = { dpc = 2 }
early_ssnm = true

[[route]]
dpc = 100
gateway = "osmo"
`)
	ours, theirs := joinBesideOsmo(t, behindUs), joinBesideOsmo(t, behindOsmo)
	g.says("key registered")
	ours.reaches(t, theirs)
	theirs.reaches(t, ours)

	// Both the uplink and the library register again with an osmo-stp that has forgotten them.
	must(t, osmo.cmd.Process.Kill())
	osmo.wait()
	ours.hears(t, m3ua.DUNA, behindOsmo)
	runOsmoSTP(t, osmoListens)
	ours.hears(t, m3ua.DAVA, behindOsmo)
	ours.reaches(t, theirs)
	theirs.reaches(t, ours)

	must(t, theirs.Deactivate(patient(t), theirs.context))
	must(t, theirs.Deregister(patient(t), theirs.context))
	g.stop()
}

// As an ASP, osmo-stp 1.6 goes active without registering, so its AS is configured.
func TestOsmoSTPAsOurASP(t *testing.T) {
	onlyInGuest(t)
	g := runGateway(t, besideOsmo+`
[asp.osmo]
endpoint = "core"
addresses = ["127.0.0.1"]

[as.osmo]
asps = ["osmo"]
routing_context = 7
key = { dpc = 100 }
`)
	osmo := runOsmoSTP(t, osmoListens+` asp spangate 2906 2907 m3ua
  local-ip 127.0.0.1
  remote-ip 127.0.0.1
  role asp
  sctp-role client
 as spangate m3ua
  asp spangate
  routing-key 7 0.12.4
 route-table system
  update route 0.0.2 7.255.7 linkset spangate
`)
	ours, theirs := joinBesideOsmo(t, behindUs), joinBesideOsmo(t, behindOsmo)
	theirs.reaches(t, ours)
	ours.reaches(t, theirs)
	must(t, osmo.cmd.Process.Kill())
	ours.hears(t, m3ua.DUNA, behindOsmo)
	g.stop()
}
