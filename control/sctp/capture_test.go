package sctp

import (
	"errors"
	"hash/adler32"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

// TestCaptures parses other stacks' packets. The Wireshark wiki's samples state no licence, so they are not kept here.
func TestCaptures(t *testing.T) {
	dir := os.Getenv("SPANGATE_CAPTURES")
	if dir == "" {
		t.Skip("set SPANGATE_CAPTURES to a folder of captures named sctp-* or SCTP-*")
	}
	paths, _ := filepath.Glob(filepath.Join(dir, "[sS][cC][tT][pP]-*"))
	if len(paths) == 0 {
		t.Fatalf("%s has none", dir)
	}
	e := newNetwork(t, 1).host(nil, "192.0.2.1")
	for _, path := range paths {
		packets := readPackets(t, path)
		for i, p := range packets {
			zeroed := slices.Concat(p[:8], zeros[:], p[commonHeader:])
			if !p.wellFormed() || !p.checksumGood() && adler32.Checksum(zeroed) != be.Uint32(p[8:]) {
				t.Fatalf("%s, packet %d: %x", path, i+1, p)
			}
			for c := range p.chunks().all() {
				if c.kind() != chunkInit && c.kind() != chunkInitAck {
					continue
				}
				if o := e.parseInit(netip.MustParseAddr("192.0.2.2"), c); o.refusal != 0 || (o.cookie != nil) != (c.kind() == chunkInitAck) {
					t.Errorf("%s, packet %d: %+v", path, i+1, o)
				}
			}
		}
		t.Logf("%s: %d packets", filepath.Base(path), len(packets))
	}
}

func readPackets(t *testing.T, path string) (packets []packet) {
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	r, err := pcapgo.NewReader(f)
	for err == nil {
		var frame []byte
		if frame, _, err = r.ReadPacketData(); err == nil {
			if ip, ok := gopacket.NewPacket(frame, r.LinkType(), gopacket.Lazy).NetworkLayer().(*layers.IPv4); ok && ip.Protocol == layers.IPProtocolSCTP {
				packets = append(packets, ip.Payload)
			}
		}
	}
	if !errors.Is(err, io.EOF) || len(packets) == 0 {
		t.Fatalf("%s: %d packets, then %v", path, len(packets), err)
	}
	return packets
}
