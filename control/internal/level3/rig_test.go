package level3

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/control/mtp3"
)

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %+v; want %+v", got, want)
	}
}

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var names = map[heading]string{coo: "COO", coa: "COA", xco: "XCO", xca: "XCA", cbd: "CBD", cba: "CBA", eco: "ECO", eca: "ECA", rct: "RCT", tfc: "TFC",
	tfp: "TFP", tcp: "TCP", tfr: "TFR", tcr: "TCR", tfa: "TFA", tca: "TCA", rst: "RST", rsr: "RSR", rcp: "RCP", rcr: "RCR",
	lin: "LIN", lun: "LUN", lia: "LIA", lua: "LUA", lid: "LID", lfu: "LFU", llt: "LLT", lrt: "LRT", tra: "TRA", trw: "TRW",
	dlc: "DLC", cnp: "CNP", upu: "UPU", sltm: "SLTM", slta: "SLTA", srt: "SRT", sra: "SRA"}

// rig is one node, of point code 1, whose neighbours a test plays. Link set a leads to 10, b to 11
// and c to 12, and their links are a0, a1 and so on. What the node does is kept as lines of text.
type rig struct {
	*Node
	t       testing.TB
	clock   time.Duration
	ports   map[string]*port
	lines   []string
	told    []Indication
	verdict map[mtp3.PointCode]Verdict // of the users
	serial  byte
}

// port is a Level2, or a Carrier, that only records.
type port struct {
	*Link
	rig  *rig
	name string
	last []byte
	full bool
}

func (p *port) log(text string) { p.rig.lines = append(p.rig.lines, p.name+" "+text) }
func (p *port) Start(emergency bool) {
	p.log(map[bool]string{false: "start", true: "emergency"}[emergency])
}
func (p *port) Stop()        { p.log("stop") }
func (p *port) RetrieveBSN() { p.log("bsn?") }
func (p *port) Flush()       { p.log("flush") }
func (p *port) Continue()    { p.log("continue") }
func (p *port) Retrieve(n uint32, ok bool) {
	p.log(map[bool]string{false: "retrieve unsent", true: fmt.Sprint("retrieve ", n)}[ok])
}

func (p *port) Carry(_ time.Duration, m *mtp3.MSU) Verdict {
	p.log(fmt.Sprintf("#%d", m.Data[0]))
	return Taken
}

func (p *port) Send(msu []byte, _ uint8) bool {
	if p.full {
		return false
	}
	p.last = slices.Clone(msu)
	m, _ := p.rig.cfg.Variant.Parse(msu)
	g, _ := parse(p.rig.cfg.Variant, &m)
	switch b, bits := p.rig.format.layout(g.heading); {
	case len(m.Data) == 0:
		p.log("empty")
	case m.SI >= mtp3.SCCP:
		p.log(fmt.Sprintf("#%d", m.Data[0]))
	case bits > 0:
		p.log(fmt.Sprintf("%s slc%d %d", names[g.heading], g.slc, g.number))
	case b == linkBody:
		p.log(fmt.Sprintf("%s slc%d", names[g.heading], g.slc))
	case b == congestionBody:
		p.log(fmt.Sprintf("TFC %d level %d to %d", g.affected, g.number, m.DPC))
	case b == routeBody, b == userBody:
		p.log(fmt.Sprintf("%s %d", names[g.heading], g.affected))
	case g.heading == rct:
		p.log(fmt.Sprintf("RCT priority %d to %d", m.Priority, m.DPC))
	default:
		p.log(names[g.heading])
	}
	return true
}

func (r *rig) Indicate(_ time.Duration, i Indication) { r.told = append(r.told, i) }

func (r *rig) Deliver(_ time.Duration, m *mtp3.MSU) Verdict {
	if v, found := r.verdict[m.DPC]; found {
		return v
	}
	return NotMine
}

func to(pc mtp3.PointCode, mask uint8, priority, set int) RouteConfig {
	return RouteConfig{To: mtp3.Range{PointCode: pc, Mask: mask}, Priority: priority, Via: set}
}

// coldRig has a link set of each size, and an outlet named out. Nothing is started.
func coldRig(t testing.TB, cfg Config, bits int, sizes ...int) *rig {
	r := &rig{t: t, ports: map[string]*port{}, verdict: map[mtp3.PointCode]Verdict{}}
	cfg.PointCode, cfg.Indicator, cfg.Users, cfg.Outlets = 1, mtp3.National, r, []Carrier{&port{rig: r, name: "out"}}
	cfg.LinkSets = append(cfg.LinkSets, make([]LinkSetConfig, len(sizes)-len(cfg.LinkSets))...)
	for set, size := range sizes {
		cfg.LinkSets[set].Adjacent = mtp3.PointCode(10 + set)
		for slc := range size {
			p := &port{rig: r, name: fmt.Sprintf("%c%d", 'a'+set, slc)}
			r.ports[p.name] = p
			cfg.LinkSets[set].Links = append(cfg.LinkSets[set].Links, LinkConfig{Name: p.name, SLC: uint8(slc), Level2: p, SequenceBits: bits, MaxMSU: 273})
		}
	}
	r.Node = New(cfg)
	for _, l := range r.links {
		r.ports[l.cfg.Name].Link = l
	}
	return r
}

// newRig has every link available.
func newRig(t testing.TB, cfg Config, bits int, sizes ...int) *rig {
	r := coldRig(t, cfg, bits, sizes...)
	for _, l := range r.links {
		l.Adopt(0)
	}
	r.Start(0)
	r.lines, r.told = nil, nil
	return r
}

// expect checks what the node has done since it was last called.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.lines, want) {
		r.t.Fatalf("at %v: got %q; want %q", r.clock, r.lines, want)
	}
	r.lines = nil
}

func (r *rig) expectTold(want ...Indication) {
	r.t.Helper()
	if !slices.Equal(r.told, want) {
		r.t.Fatalf("at %v: the users were told %+v; want %+v", r.clock, r.told, want)
	}
	r.told = nil
}

// wait ticks only when the node asks for it.
func (r *rig) wait(d time.Duration) {
	for r.clock += d; r.Deadline() <= r.clock; {
		r.Tick(r.Deadline())
	}
}

// after checks that something happens after just so long.
func (r *rig) after(d time.Duration, want ...string) {
	r.t.Helper()
	r.wait(d - 1)
	r.expect()
	r.wait(1)
	r.expect(want...)
}

// hear gives the node a message from the far end of a link.
func (r *rig) hear(link string, g message) { r.hearFrom(link, r.ports[link].set.adjacent, 1, g) }

func (r *rig) hearFrom(link string, opc, dpc mtp3.PointCode, g message) {
	m := r.label(dpc, &g)
	m.OPC = opc
	r.ports[link].Receive(r.clock, r.cfg.Variant.Append(nil, &m), m.Priority)
}

// next makes a user's message. They are numbered from 1.
func (r *rig) next(opc, dpc mtp3.PointCode, sls uint8) *mtp3.MSU {
	r.serial++
	return &mtp3.MSU{OPC: opc, DPC: dpc, SI: mtp3.ISUP, NI: mtp3.National, SLS: sls, Data: []byte{r.serial}}
}

func (r *rig) send(dpc mtp3.PointCode, sls uint8) Verdict {
	return r.Transfer(r.clock, r.next(1, dpc, sls), nil)
}

func (r *rig) relay(link string, opc, dpc mtp3.PointCode) bool {
	return r.ports[link].Receive(r.clock, r.cfg.Variant.Append(nil, r.next(opc, dpc, 0)), 0)
}

// pass answers the SLTM that was the last thing sent on a link.
func (r *rig) pass(link string) {
	m, _ := r.cfg.Variant.Parse(r.ports[link].last)
	g, _ := parse(r.cfg.Variant, &m)
	g.heading = slta
	r.hear(link, g)
}

// align brings a link into service and through its test.
func (r *rig) align(link string) {
	r.t.Helper()
	r.ports[link].InService(r.clock)
	r.expect(link + " SLTM")
	r.pass(link)
}

// retrieve completes a retrieval from a0.
func (r *rig) retrieve(msus ...[]byte) {
	for _, msu := range msus {
		r.ports["a0"].Retrieved(r.clock, msu, 0)
	}
	r.ports["a0"].RetrievalComplete(r.clock, true)
}

func (r *rig) state(pc mtp3.PointCode) RouteState {
	s, _, _ := r.State(pc)
	return s
}

func changed(pc mtp3.PointCode, mask uint8, s RouteState) Indication {
	return Indication{Kind: StateChanged, Affected: mtp3.Range{PointCode: pc, Mask: mask}, State: s}
}

var std = DefaultTimers()
