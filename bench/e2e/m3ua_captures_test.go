package e2e

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/xua"
)

// sampleCapture finds one of Wireshark's sample captures, which state no licence and so are not kept here.
func sampleCapture(t *testing.T, name string) string {
	dir := os.Getenv("SPANGATE_CAPTURES")
	if dir == "" {
		t.Skip("set SPANGATE_CAPTURES to a folder that has " + name + ", from Wireshark's sample captures")
	}
	return filepath.Join(dir, name)
}

// rawLayers has tshark cut out each instance of a protocol in a capture.
func rawLayers(t *testing.T, path, protocol string, options ...string) (all [][]byte) {
	out, err := exec.Command(testbed.Tool(t, "tshark"), append(options, "-n", "-r", path, "-T", "jsonraw", "-j", protocol, "-Y", protocol)...).Output()
	must(t, err)
	// By tokens, since a packet of several chunks repeats the key.
	for d := json.NewDecoder(bytes.NewReader(out)); ; {
		token, err := d.Token()
		if err != nil {
			return all
		}
		if token == protocol+"_raw" {
			var value []json.RawMessage
			var octets string
			must(t, d.Decode(&value))
			must(t, json.Unmarshal(value[0], &octets))
			all = append(all, unhex(t, octets))
		}
	}
}

func TestCapturedM3UADataPassesUnchanged(t *testing.T) {
	paths := []string{sampleCapture(t, "3gpp_mc.cap"), sampleCapture(t, "m3ua-iucs-call.pcap")}
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	const tagProtocolData = 0x210
	byIndicator := map[byte][][]byte{}
	for _, path := range paths {
		for _, m := range rawLayers(t, path, "m3ua") {
			if data, found := xua.Message(m).Bytes(tagProtocolData); found {
				byIndicator[data[9]] = append(byIndicator[data[9]], data)
			}
		}
	}
	total := 0
	for ni, all := range byIndicator {
		g := runGateway(t, `
network.n = {variant = "china", point_code = 16777215, indicator = "`+[]string{"international", "international-spare", "national", "national-spare"}[ni]+`"}
endpoint.e = {protocol = "m3ua", transport = "tcp", addresses = ["127.0.0.1"]}
asp.from = {endpoint = "e", addresses = ["127.0.0.2"]}
asp.to = {endpoint = "e", addresses = ["127.0.0.3"]}
as.from = {asps = ["from"], key = {dpc = 16777214}}
as.to = {asps = ["to"]}
route = [{dpc = "0/23", as = "to"}]`)
		to, from := activeRawM3UA(t, "127.0.0.3"), activeRawM3UA(t, "127.0.0.2")
		g.until("the route is available", func(s manage.Status) bool { return s.Networks[0].UnavailableCount == 0 })
		for _, data := range all {
			message := xua.Begin(nil, xua.Kind(m3ua.Data)).Bytes(tagProtocolData, data).End()
			_, err := from.conn.Write(message)
			must(t, err)
			if got := to.nextM3UAData(); !bytes.Equal(got, message) {
				t.Fatalf("got %x\nwant %x", got, message)
			}
			total++
		}
		g.stop()
	}
	if total != 393+18 {
		t.Errorf("%d messages passed", total)
	}
}

func activeRawM3UA(t *testing.T, from string) *rawASP {
	a := dialRaw(t, from, "127.0.0.1:2905", &recording{})
	a.exchange("01000301 00000008", upAck, asInactive)
	a.exchange("01000401 00000008", "01000403 00000008", asActive)
	return a
}

func (a *rawASP) nextM3UAData() []byte {
	for {
		m, err := readMessage(a.conn)
		if must(a.t, err); m[2] == 1 {
			return m
		}
	}
}

// Each MSU goes from an ASP over a link to another. Its label is taken apart here, and not by the code under test.
func TestCapturedMSUsPassUnchanged(t *testing.T) {
	path := sampleCapture(t, "isup_load_generator.pcap")
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	units := rawLayers(t, path, "frame")
	g := runGateway(t, twoPoints("itu"))
	tapped, sent := tapFrames(t, filepath.Join(g.dir, "west-0.sock"))
	joinSockets(t, tapped, filepath.Join(g.dir, "east-0.sock"))
	g.until("a link is available", linksAre(manage.Available, manage.Unavailable))
	ends := []*rawASP{activeRawM3UA(t, "127.0.0.1"), activeRawM3UA(t, "127.0.0.2")}
	var fromWest [][]byte
	for _, unit := range units {
		msu := unit[3 : len(unit)-2]
		dpc, opc := msu[1], msu[2]>>6|msu[3]<<2
		message := xua.Begin(nil, xua.Kind(m3ua.Data)).
			Bytes(0x210, append([]byte{0, 0, 0, opc, 0, 0, 0, dpc, msu[0] & 15, msu[0] >> 6, msu[0] >> 4 & 3, msu[4] >> 4}, msu[5:]...)).End()
		_, err := ends[opc-1].conn.Write(message)
		must(t, err)
		if got := ends[dpc-1].nextM3UAData(); !bytes.Equal(got, message) {
			t.Fatalf("got %x\nwant %x", got, message)
		}
		if opc == 1 {
			fromWest = append(fromWest, msu)
		}
	}
	for _, unit := range sent.all() {
		if len(fromWest) > 0 && bytes.Equal(unit[3:], fromWest[0]) {
			fromWest = fromWest[1:]
		}
	}
	if len(units) != 5265 || len(fromWest) != 0 {
		t.Errorf("of %d MSUs, %d were not on the line as they are in the capture", len(units), len(fromWest))
	}
}
