package hdlc

import (
	"math/rand/v2"
	"testing"
	"time"
)

// BenchmarkLinks is a worker's share of HDLC: each of many looped links sends
// and receives 8 bytes in turn, 40-octet MSUs at 0.4 erlang with FISUs between.
// Unlike one long line, this gives the branch predictor little to learn.
func BenchmarkLinks(b *testing.B) {
	type link struct {
		e    *Encoder
		d    *Decoder
		fisu [3]byte
		line [8]byte
	}
	r := rand.New(rand.NewPCG(1, 0))
	payload, links := make([]byte, 4096+40), make([]link, 1953)
	for i := range payload {
		payload[i] = byte(r.Uint32())
	}
	for i := range links {
		links[i] = link{e: must(NewEncoder(ss7)), d: must(NewDecoder(ss7))}
	}
	eachPath(func(path string) {
		b.Run(path, func(b *testing.B) {
			dice, best, turn := uint64(1), time.Hour, 0
			for b.Loop() {
				start := time.Now()
				for i := range links {
					l := &links[i]
					for l.d.Feed(l.line[:]); ; {
						if ev := l.d.Next(); ev == None {
							break
						} else if ev > Repeat {
							b.Fatalf("link %d: %v", i, ev)
						}
					}
					for l.e.Pending() < len(l.line) {
						// An MSU lasts 5.4 ms, and 8.1 ms of fill should follow it.
						if dice = dice*6364136223846793005 + 1; dice>>54 < 1024*10/91 {
							l.e.Append(payload[dice>>32%4096:][:40])
							l.fisu[0], l.fisu[1] = byte(dice>>24), l.fisu[1]+1
						} else {
							l.e.Repeat(l.fisu[:], len(l.line))
						}
					}
					l.e.Drain(l.line[:])
				}
				// The links start in step, which is too easy to count.
				if turn++; turn > 100 {
					best = min(best, time.Since(start))
				}
			}
			b.ReportMetric(float64(best.Nanoseconds())/float64(len(links)), "best-ns/link")
		})
	})
}
