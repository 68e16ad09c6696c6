package level3

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/spangate/spangate/control/mtp3"
)

// sink is a Level2 that takes everything.
type sink struct {
	Level2
	taken int
}

func (s *sink) Send([]byte, uint8) bool {
	s.taken++
	return true
}

// largeNode has routes to random ANSI point codes, and returns a long random sequence of those.
func largeNode(routes int) (n *Node, out *sink, dpcs []mtp3.PointCode) {
	random := rand.New(rand.NewPCG(1, 2))
	out = &sink{}
	cfg := Config{Variant: mtp3.ANSI, PointCode: 1, Transfer: true}
	for set := range 3 {
		cfg.LinkSets = append(cfg.LinkSets, LinkSetConfig{Adjacent: mtp3.PointCode(10 + set), Links: []LinkConfig{{Level2: out, MaxMSU: 273}}})
	}
	cfg.LinkSets[2].Screen = []Rule{{Allow: true, SI: []mtp3.ServiceIndicator{mtp3.ISUP}}}
	for i := range routes {
		cfg.Routes = append(cfg.Routes, to(100+mtp3.PointCode(random.IntN(1<<24-100)), 0, 0, i%2))
	}
	n = New(cfg)
	for _, l := range n.links {
		l.Adopt(0)
	}
	dpcs = make([]mtp3.PointCode, 1<<18)
	for i := range dpcs {
		dpcs[i] = cfg.Routes[random.IntN(routes)].To.PointCode
	}
	out.taken = 0
	return n, out, dpcs
}

func isup() []byte { return append(octets("05 000000 0c0000 07"), make([]byte, 30)...) }

func address(msu []byte, dpc mtp3.PointCode) []byte {
	msu[1], msu[2], msu[3] = byte(dpc), byte(dpc>>8), byte(dpc>>16)
	return msu
}

func TestRelayingAllocatesNothing(t *testing.T) {
	n, out, dpcs := largeNode(1000)
	msu, m, i := isup(), &mtp3.MSU{OPC: 1, SI: mtp3.ISUP, Data: make([]byte, 30)}, 0
	equal(t, testing.AllocsPerRun(1, func() {
		for range 1000 {
			m.DPC, i = dpcs[i], i+1
			n.Link(2, 0).Receive(0, address(msu, m.DPC), 0)
			n.Transfer(0, m, nil)
		}
	}), 0)
	equal(t, out.taken, 2*i)
}

func TestADestinationIsSmall(t *testing.T) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	n, _, _ := largeNode(100_000)
	runtime.GC()
	runtime.ReadMemStats(&after)
	each := (int(after.HeapAlloc) - int(before.HeapAlloc)) / len(n.destinations)
	if t.Logf("%d octets for each destination", each); each > 200 {
		t.Error("that is over 200")
	}
}

// BenchmarkRoute asks for every destination in a random order, which is the worst case for the caches.
func BenchmarkRoute(b *testing.B) {
	for _, routes := range []int{10, 100_000} {
		n, _, dpcs := largeNode(routes)
		b.Run(fmt.Sprint("lookup/", routes), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				if n.groups[n.index.find(dpcs[i&(len(dpcs)-1)], 0).group].lane(uint8(i)).want == nil {
					b.Fatal("no route")
				}
			}
		})
		b.Run(fmt.Sprint("relay/", routes), func(b *testing.B) {
			l, msu := n.Link(2, 0), isup()
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				l.Receive(0, address(msu, dpcs[i&(len(dpcs)-1)]), 0)
			}
			equal(b, n.Discards(), [Verdicts]uint64{})
		})
	}
}

// BenchmarkReview is the pause when a link set fails or returns, with 100,000 routes.
func BenchmarkReview(b *testing.B) {
	n, _, _ := largeNode(100_000)
	for b.Loop() {
		n.reviewAll(0)
	}
}
