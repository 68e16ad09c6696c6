package e2e

import (
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
)

// Point code 1 is an ASP of the edge gateway, which is an ASP of the core one and registers that point code there.
func TestAGatewayIsAnASPOfAnother(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	core := runGateway(t, `
network.n.point_code = 9
endpoint.e = {protocol = "m3ua", transport = "tcp", addresses = ["127.0.0.1"]}
asp.edge = {endpoint = "e", addresses = ["127.0.0.2"], register = [1]}
asp.mgc = {endpoint = "e", addresses = ["127.0.0.3"]}
as.isup = {asps = ["mgc"], key = {dpc = 2, si = ["isup"]}}`)
	edge := runGateway(t, `
network.n.point_code = 8
endpoint.e = {protocol = "m3ua", transport = "tcp", addresses = ["127.0.0.2"]}
asp.switch = {endpoint = "e", addresses = ["127.0.0.4"]}
as.switch = {asps = ["switch"], key = {dpc = 1}}
gateway.core = {endpoint = "e", addresses = ["127.0.0.1"], key = {dpc = 1}}
route = [{dpc = 2, gateway = "core"}]`)
	reachable := func(unavailable int) func(manage.Status) bool {
		return func(s manage.Status) bool {
			return s.Gateways[0].State == manage.Active && s.Networks[0].UnavailableCount == unavailable
		}
	}
	edge.until("it has heard that the softswitch is down", reachable(1))
	near := dialRaw(t, "127.0.0.4", "127.0.0.2:2905", &recording{})
	near.exchange("01000301 00000008", upAck, asInactive)
	near.exchange("01000401 00000008", "01000403 00000008", asActive, "01000201 00000010 00120008 00000002") // DUNA
	far := activeRawM3UA(t, "127.0.0.3")
	near.exchange("", "01000202 00000010 00120008 00000002") // DAVA

	const there, back = "01000101 0000001c 02100013 00000001 00000002 05020007 01001000", "01000101 0000001c 02100013 00000002 00000001 05020007 01001000"
	near.exchange(there)
	far.exchange("", there)
	far.exchange(back)
	near.exchange("", back)
	near.exchange("01000101 0000001c 02100013 00000001 00000002 03020007 01001000", // for SCCP, which is not there
		"01000205 00000018 00120008 00000002 02040008 00010003")

	if s := core.status(); len(s.ASes) != 2 || !s.ASes[1].M3UA.Registered {
		t.Errorf("the core gateway has %+v", s.ASes)
	}
	core.stop()
	near.exchange("", "01000201 00000010 00120008 00000002")
}
