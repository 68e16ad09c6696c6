package e2e

import (
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
)

// RFC 3331 §5.1.2, with a link that has a name.
func TestRegistrationAndTextIdentifiers(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, looped(t, "interface_id = 1", "interface_id = \"east\"\nsdt = 17\nsdl = 34", "id = 2", "id = 2\nblocked = true",
		`mode = "override"`, `t_r = "1h"`)+`
[link.foreign]
span = "lab"
timeslot = 1
protocol = "mtp2"
sdt = 1
sdl = 1
`)
	heard := &recording{}
	a := dialRaw(t, "127.0.0.1", "127.0.0.1:2904", heard)
	const east, west = "00030008 65617374", "00030008 77657374"
	key := func(id, sdt, sdl string) string {
		return "0309001c 030a0008 0000000" + id + "030b0008" + sdt + "030c0008" + sdl
	}
	result := func(id, status, iid string) string {
		return "030d001c 030a0008 0000000" + id + "030e0008 0000000" + status + iid
	}
	const none = "00010008 00000000"

	a.exchange("01000301 00000010 00110008 00000002", "01000000 00000024 000c0008 0000000d 00070014 01000301 00000010 00110008 00000002")
	a.exchange("01000301 00000018 00040008 6d67631b 00110008 00000001", upAck, asInactive)
	a.exchange("01000a01 000000b0"+key("1", "00000011", "00000022")+key("2", "00000011", "00000022")+key("3", "00000001", "00000001")+
		key("4", "00000002", "00000002")+key("5", "00010011", "00000022")+key("6", "00000011", "00010022"),
		"01000a02 000000b0"+result("1", "0", east)+result("2", "6", none)+result("3", "5", none)+
			result("4", "7", none)+result("5", "3", none)+result("6", "2", none))
	a.exchange("01000401 00000018"+east+west, "01000403 00000010"+east,
		"01000000 00000034 000c0008 00000002"+west+"0007001c 01000401 00000018"+east+west, asActive)
	a.exchange("01000602 00000010"+east, "01000603 00000010"+east)
	const data = "01000601 00000020" + east + "0300000d 81018000 00111000 aa000000"
	a.exchange("01000601 00000020 0300000d 81018000 00111000 aa000000"+east, data) // parameters may come in any order
	a.exchange("01000a03 00000010"+east, "01000000 0000002c 000c0008 00000010"+east+"00070014 01000a03 00000010"+east)
	a.exchange("01000402 00000008", "01000404 00000008", "01000001 00000010 000d0008 00010004")
	a.exchange("01000a03 00000020"+east+east+west,
		"01000a04 00000044 030f0014"+east+"03100008 00000000 030f0014"+east+"03100008 00000004 030f0014"+west+"03100008 00000002")

	// ASP Down ends a registration (§4.3.4.2). These answers are not kept for tshark, as it has one of each.
	a.heard = &recording{}
	a.exchange("01000a01 00000024"+key("1", "00000011", "00000022"), "01000a02 00000024"+result("1", "0", east))
	a.exchange("01000302 00000008", "01000305 00000008")
	a.exchange("01000301 00000018 00040008 6d67631b 00110008 00000001", upAck, "01000001 00000010 000d0008 00010004")
	a.exchange("01000a03 00000010"+east, "01000a04 0000001c 030f0014"+east+"03100008 00000004")

	if info := g.status().ASPs[0].Info; info != "mgc\x1b" {
		t.Errorf("the Info String is %q", info)
	}
	wantCounts(t, "toward the ASP", dissect(t, linkSCTP, inSCTP(heard.all(), m2ua.PPID), nil, "m2ua.message_class", "m2ua.message_type",
		"m2ua.error_code", "m2ua.local_lk_identifier", "m2ua.registration_status", "m2ua.deregistration_status", "m2ua.interface_identifier_text"),
		map[string]int{"0 0 13": 1, "10 2 1,2,3,4,5,6 0,6,5,7,3,2 east": 1, "4 3 east": 1, "0 0 2 west": 1, "6 1 east": 1,
			"0 0 16 east": 1, "10 4 0,4,2 east,east,west": 1})
}

const dChannels = `
span.near = {driver = "sim", peer = "far"}
span.far = {driver = "sim"}
link.near = {span = "near", protocol = "lapd", interface_id = "pbx"}
link.other = {span = "far", protocol = "lapd", side = "user"}
endpoint.e = {protocol = "iua", transport = "tcp", addresses = ["127.0.0.1"]}
asp.old = {endpoint = "e", addresses = ["127.0.0.1"], rfc3057 = true}
asp.new = {endpoint = "e", addresses = ["127.0.0.2"]}
as.calls = {asps = ["old", "new"], links = ["near"], t_r = "100ms"}
`

func TestAnRFC3057PeerAndTheEndOfTR(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, dChannels)
	g.untilLink(manage.Up)
	heard := &recording{}
	const (
		mode, reason, link = "000b0008 00000001", "000a0008 00000001", "00030007 70627800 00050008 00010000"
		asPending          = "01000001 00000010 000d0008 00010004"
	)
	old := dialRaw(t, "127.0.0.1", "127.0.0.1:9900", heard)
	old.exchange("01000301 00000008", upAck, asInactive)
	old.exchange("01000401 00000010"+mode, "01000403 00000010"+mode, asActive, "01000507 00000018"+link)
	old.exchange("01000402 00000010"+mode, "01000404 00000010"+mode, asPending, asInactive)
	old.exchange("01000302 00000010"+reason, "01000305 00000010"+reason)

	// With nobody to take its calls, the far end is told so, and is refused when it tries again.
	g.until("both ends are released", func(s manage.Status) bool { return s.Links[0].State == manage.Down && s.Links[1].Failures == 1 })
	fresh := dialRaw(t, "127.0.0.2", "127.0.0.1:9900", heard)
	fresh.exchange("01000301 00000008", upAck, asInactive)
	fresh.exchange("01000402 00000010"+mode, "01000000 00000024 000c0008 00000007 00070014 01000402 00000010"+mode)
	g.says("set rfc3057 = true for this ASP")
	fresh.exchange("01000401 00000010"+mode, "01000403 00000010"+mode, asActive)
	for m := []byte(nil); m == nil || m[3] == 0x0a; { // the Release Indication, unless it has waited T(r) too
		var err error
		m, err = readMessage(fresh.conn)
		must(t, err)
		heard.add(m)
	}
	wantCounts(t, "toward the ASPs", dissect(t, linkSCTP, inSCTP(heard.all(), iua.PPID), []string{"-o", "iua.support_ig:TRUE"},
		"iua.message_class", "iua.message_type", "iua.text_interface_identifier", "iua.traffic_mode_type"),
		map[string]int{"5 7 pbx": 2, "4 4 0x00000001": 1, "3 5": 1})
	if l := g.untilLink(manage.Up); l.Failures != 0 {
		t.Errorf("the link is %+v", l)
	}
}
