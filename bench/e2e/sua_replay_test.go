package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/xua"
)

// hairpin is a gateway with two networks, between which the test passes SUA as it is:
//
//	caller -- M3UA -- network 0 -- SUA -- test -- SUA -- network 1 -- M3UA -- callee
//
// In each network the gateway has the point code of the end that is beyond it.
type hairpin struct {
	t      *testing.T
	points [2]mtp3.PointCode
	ends   [2]*m3ua.ASP
	middle [2]*sua.ASP
}

func newHairpin(t *testing.T, v mtp3.Variant, points [2]mtp3.PointCode) (h *hairpin, stop func()) {
	config := `endpoint.m = {protocol = "m3ua", transport = "tcp", addresses = ["127.0.0.1"]}
endpoint.s = {protocol = "sua", transport = "tcp", addresses = ["127.0.0.1"]}
gtt = [{network = "n0", prefix = "", to = {as = "s0", route_on = "gt"}}, {network = "n1", prefix = "", to = {dpc = ` + fmt.Sprint(uint32(points[1])) + `}}]`
	for side := range 2 {
		config += fmt.Sprintf(`
network.n%[1]d = {variant = "%[2]v", point_code = %[3]d}
asp.m%[1]d = {endpoint = "m", addresses = ["127.0.1.1%[1]d"]}
asp.s%[1]d = {endpoint = "s", addresses = ["127.0.1.1%[1]d"]}
as.m%[1]d = {asps = ["m%[1]d"], network = "n%[1]d", routing_context = 1%[1]d, key = {dpc = %[4]d}}
as.s%[1]d = {asps = ["s%[1]d"], network = "n%[1]d", routing_context = 2%[1]d, key = {dpc = %[3]d}}`, side, v, points[1-side], points[side])
	}
	g := runGateway(t, config)
	h = &hairpin{t: t, points: points}
	for side := range 2 {
		cfg := asp.Config{Gateways: []asp.Gateway{{Transport: asp.TCP, Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")},
			Local: []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 1, byte(10 + side)})}}}}
		var err error
		h.ends[side], err = m3ua.Dial(patient(t), cfg)
		must(t, err)
		h.middle[side], err = sua.Dial(patient(t), cfg)
		must(t, err)
		must(t, h.ends[side].Activate(patient(t)))
		must(t, h.middle[side].Activate(patient(t)))
	}
	g.until("both ends can be reached", func(s manage.Status) bool { return s.Networks[0].UnavailableCount+s.Networks[1].UnavailableCount == 0 })
	return h, func() {
		for side := range 2 {
			_, _ = h.ends[side].Close(), h.middle[side].Close()
		}
		g.stop()
	}
}

func (h *hairpin) send(from int, message []byte) {
	must(h.t, h.ends[from].Send(patient(h.t), m3ua.Message{Type: m3ua.Data,
		MSU: mtp3.MSU{OPC: h.points[from], DPC: h.points[1-from], SI: mtp3.SCCP, NI: mtp3.National, Data: message}}))
}

func (h *hairpin) nextSUA(side int) xua.Message {
	for {
		in, err := h.middle[side].Read(patient(h.t))
		if must(h.t, err); in.Message.Kind().Class() != xua.ClassSSNM {
			return append(xua.Message(nil), in.Message...)
		}
	}
}

// pass takes the next message of SUA on one side to the other, and returns it and the SCCP that arrives at that end.
func (h *hairpin) pass(from int) (asSUA, back []byte) {
	asSUA = h.nextSUA(from)
	m := parseSUA(h.t, asSUA)
	m.HasContext = false
	must(h.t, h.middle[1-from].Send(patient(h.t), m))
	return asSUA, h.next(1 - from)
}

// play returns each message of a dialogue as SUA, and as the SCCP that it then becomes. Each section of a
// connection completes its own release, so what arrives for an RLC is the answer that the RLSD has drawn.
func (h *hairpin) play(d *dialogue) (asSUA, back [][]byte) {
	var own, gateways [2][]byte // the references of each end's section
	for i, b := range d.messages {
		b, from, kind := slices.Clone(b), d.senders[i], sccp.Type(b[0])
		copy(b[1:], gateways[from])
		if kind == sccp.RLSD || kind == sccp.RLC {
			copy(b[4:], own[from])
		}
		h.send(from, b)
		converted, again := h.pass(from)
		switch kind {
		case sccp.CR:
			own[0], gateways[1] = b[1:4], again[1:4]
		case sccp.CC:
			own[1], gateways[0] = b[4:7], again[4:7]
		default:
		}
		asSUA, back = append(asSUA, converted), append(back, again)
	}
	return asSUA[d.borrowed:], back[d.borrowed:]
}

func (h *hairpin) next(at int) []byte {
	for {
		m, err := h.ends[at].Receive(patient(h.t))
		if must(h.t, err); m.Type == m3ua.Data {
			return append([]byte(nil), m.MSU.Data...)
		}
	}
}

// dialogue is a message of unitdata or the messages of a connection, with the end that sent each.
type dialogue struct {
	points   [2]mtp3.PointCode
	messages [][]byte
	senders  []int
	borrowed int // how many of the first are another's
}

// dialoguesOf sorts messages by their references. labels, each an OPC and a DPC, are needed only where there are connections.
func dialoguesOf(t *testing.T, v mtp3.Variant, messages [][]byte, labels [][2]mtp3.PointCode) (all []*dialogue) {
	type end struct {
		*dialogue
		side int
	}
	owners := map[[2]uint32]end{}
	for i, b := range messages {
		var m sccp.Message
		must(t, sccp.Parse(v, b, &m))
		if m.Called.SSN == sccp.Management { // which ends at the gateway
			continue
		}
		var from end
		if m.Type == sccp.CR || m.Type.Connectionless() {
			from.dialogue = &dialogue{points: [2]mtp3.PointCode{1, 2}}
			for side, a := range []sccp.Address{m.Calling, m.Called} {
				if a.HasPointCode {
					from.points[side] = a.PointCode
				}
			}
			all = append(all, from.dialogue)
		} else if to := owners[[2]uint32{uint32(labels[i][1]), uint32(m.Destination)}]; to.dialogue != nil {
			from = end{to.dialogue, 1 - to.side}
		} else {
			// It was set up before the capture began, and borrows the set-up of the first.
			from.dialogue = &dialogue{points: all[0].points, messages: slices.Clone(all[0].messages[:2]), senders: []int{0, 1}, borrowed: 2}
			owners[[2]uint32{uint32(labels[i][1]), uint32(m.Destination)}] = end{from.dialogue, 1}
			all = append(all, from.dialogue)
		}
		if m.Type == sccp.CR || m.Type == sccp.CC || m.Type == sccp.RLSD {
			owners[[2]uint32{uint32(labels[i][0]), uint32(m.Source)}] = from
		}
		from.messages, from.senders = append(from.messages, b), append(from.senders, from.side)
	}
	return all
}

func labelsOf(t *testing.T, path string) (labels [][2]mtp3.PointCode) {
	for _, raw := range rawLayers(t, path, "m3ua") {
		if m, err := m3ua.Parse(raw); err == nil && m.Type == m3ua.Data && m.MSU.SI == mtp3.SCCP {
			labels = append(labels, [2]mtp3.PointCode{m.MSU.OPC, m.MSU.DPC})
		}
	}
	return labels
}

// apartFromTheGateways removes what a gateway has to change: the references, and the point codes that it takes from the label.
func apartFromTheGateways(read, original []meaning) []meaning {
	for i, m := range read {
		delete(m, "source")
		delete(m, "destination")
		for name := range m {
			added := strings.HasSuffix(name, " pc") || name == "calling routing"
			if added && original[i][name] == "" {
				delete(m, name)
			}
		}
	}
	return read
}

func TestCapturedSCCPCrossesTheGatewayAsSUAAndBack(t *testing.T) {
	sampleCapture(t, sccpCaptures[0].name)
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	total := 0
	for _, c := range sccpCaptures {
		path := sampleCapture(t, c.name)
		messages := rawLayers(t, path, "sccp", "-o", "mtp3.standard:"+c.standard)
		for _, b := range messages {
			markNational(t, c.variant, b)
		}
		byPoints := map[[2]mtp3.PointCode][]*dialogue{}
		for _, d := range dialoguesOf(t, c.variant, messages, labelsOf(t, path)) {
			byPoints[d.points] = append(byPoints[d.points], d)
		}
		var sent, converted, back [][]byte
		for points, dialogues := range byPoints {
			h, stop := newHairpin(t, c.variant, points)
			for _, d := range dialogues {
				asSUA, again := h.play(d)
				sent, converted, back = append(sent, d.messages[d.borrowed:]...), append(converted, asSUA...), append(back, again...)
			}
			stop()
		}
		total += len(sent)
		read := sccpMeanings(t, c.variant, append(sent, back...))
		want := apartFromTheGateways(read[:len(sent)], read)
		wantSameMeanings(t, c.name+" as SUA", apartFromTheGateways(suaMeanings(t, converted), want), want)
		wantSameMeanings(t, c.name+" back as SCCP", apartFromTheGateways(read[len(sent):], want), want)
	}
	if total != 426 { // all but one message of management
		t.Errorf("%d messages crossed", total)
	}
}
