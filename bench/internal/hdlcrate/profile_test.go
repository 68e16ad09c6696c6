package hdlcrate

import (
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/hdlc"
)

// BenchmarkCodec runs the timed loops under go test, for profiling.
func BenchmarkCodec(b *testing.B) {
	for _, workload := range workloads {
		r, err := record(Baseline(testbed.Peer(b, "hdlc_baseline")), b.TempDir(), workload, benchMegabytes)
		if err != nil {
			b.Fatal(err)
		}
		line := make([]byte, len(r.line))
		for _, p := range pieces {
			b.Run("decode/"+workload+"/"+p.name, func(b *testing.B) {
				b.SetBytes(int64(len(line)))
				for b.Loop() {
					d, err := hdlc.NewDecoder(config)
					if err != nil {
						b.Fatal(err)
					}
					decode(d, r.line, p.size)
				}
			})
			b.Run("encode/"+workload+"/"+p.name, func(b *testing.B) {
				b.SetBytes(int64(len(line)))
				for b.Loop() {
					e, err := hdlc.NewEncoder(config)
					if err != nil {
						b.Fatal(err)
					}
					r.encode(e, line, p.size)
				}
			})
		}
	}
}
