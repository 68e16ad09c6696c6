package decode

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

type seed struct {
	link    uint16
	packets [3][]byte
}

func seeds() []seed {
	whole := sctpData(1, 1, 3, 3, rlc)
	v6 := slices.Concat(big.words(6<<28), big.halves(uint16(8+len(whole)), protoFragment<<8), make([]byte, 32), big.words(protoSCTP<<24, 1), whole)
	return []seed{
		{linkRaw, [3][]byte{chunk(1, 3, 2, rlc[:8]), chunk(2, 3, 1, rlc[8:]), v6}},
		{linkRaw, [3][]byte{segment(1, 0, 0, rlc[:9]), segment(1, 20, 0, rlc[20:]), segment(1, 9, tcpACK, rlc[9:])}},
		{linkRaw, [3][]byte{ipv4(protoSCTP, 1, 0x2000, whole[:16]), ipv4(protoSCTP, 1, 2, whole[16:]), iData(1, 0, 3, 3, rlc)}},
		{linkMTP2, [3][]byte{msuFCS, fisu, msu}},
		{linkLAPD, [3][]byte{octets("00017f"), fisuFCS, nil}},
		{linkExported, [3][]byte{slices.Concat(big.halves(tagProtocol, 4), []byte("m3ua"), big.words(0), rlc), nil, nil}},
	}
}

// checkPackets wants JSON from any packets, and as many lines as the summary counts.
func checkPackets(t *testing.T, link uint16, packets ...[]byte) {
	file := slices.Concat(big.section(), big.block(blockInterface, big.halves(link, 0), big.words(0)), big.packets(packets...))
	got := decode(file, "--json", "-")
	for line := range strings.Lines(got.out) {
		if !json.Valid([]byte(line)) {
			t.Fatalf("%s is not JSON", line)
		}
	}
	wantText(t, decode(file, "--summary", "-").out, fmt.Sprintf("frames: %d good", strings.Count(got.out, "\n")))
}

// FuzzPackets spares the fuzzer the file's framing, so that its time goes to the layers within.
func FuzzPackets(f *testing.F) {
	for _, s := range seeds() {
		f.Add(s.link, s.packets[0], s.packets[1], s.packets[2])
	}
	f.Fuzz(func(t *testing.T, link uint16, a, b, c []byte) { checkPackets(t, link, a, b, c) })
}

// One long capture lets damaged packets meet what earlier ones left behind.
func TestDamagedPacketsInOneCapture(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, s := range seeds() {
		var packets [][]byte
		for i := range 30000 {
			p := slices.Clone(s.packets[i%3])
			for range min(len(p), random.IntN(4)) {
				p[random.IntN(len(p))] = byte(random.Uint32() >> (24 + random.IntN(8)))
			}
			if random.IntN(8) == 0 {
				p = p[:random.IntN(len(p)+1)]
			}
			packets = append(packets, p)
		}
		checkPackets(t, s.link, packets...)
	}
}
