package scenario

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"slices"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
)

// capture is a sort of capture. Its packets are numbered from 0, and none is a retransmission, which both programs would skip.
type capture struct {
	name   string
	link   layers.LinkType
	packet func(n int) []byte
}

var captures = []capture{{"m3ua.pcap", layers.LinkTypeEthernet, m3uaPacket}, {"mtp2.pcap", layers.LinkTypeMTP2, signalUnit}}

func sample(n int) mtp3.MSU {
	m, round := traffic.Samples[n%len(traffic.Samples)], n/len(traffic.Samples)
	m.OPC, m.DPC, m.NI, m.SLS, m.Data = 1001, 2002, mtp3.National, uint8(round%16), slices.Clone(m.Data)
	if m.SI == mtp3.ISUP {
		binary.LittleEndian.PutUint16(m.Data, uint16(round%4096))
	}
	return m
}

func signalUnit(n int) []byte {
	m := sample(n)
	msu := mtp3.ITU.Append(nil, &m)
	return append([]byte{0xff, 0x80 | byte(n), byte(min(len(msu), 63))}, msu...)
}

// m3uaPacket spreads the traffic over 256 associations.
func m3uaPacket(n int) []byte {
	association, tsn := n%256, n/256
	data := (&m3ua.Message{Type: m3ua.Data, Context: 1, HasContext: true, MSU: sample(n)}).Append(nil)
	b := traffic.Octets("020000000002 020000000001 0800  4500 0000 0000 4000 4084 0000 c0000201 c0000202" +
		"0000 0b59 00000000 00000000  0003 0000 00000000 0001 0000 00000003")
	const ip, sctp, chunk = 14, 34, 46
	b = append(b, data...)
	binary.BigEndian.PutUint16(b[ip+2:], uint16(len(b)-ip))
	binary.BigEndian.PutUint16(b[sctp:], uint16(40000+association))
	binary.BigEndian.PutUint32(b[sctp+4:], uint32(1+association))
	binary.BigEndian.PutUint16(b[chunk+2:], uint16(len(b)-chunk))
	binary.BigEndian.PutUint32(b[chunk+4:], uint32(tsn))
	binary.BigEndian.PutUint16(b[chunk+10:], uint16(tsn))
	binary.LittleEndian.PutUint32(b[sctp+8:], crc32.Checksum(b[sctp:], crc32.MakeTable(crc32.Castagnoli)))
	return b
}

// write makes a capture of at least some size, and returns its number of packets.
func (k capture) write(path string, size int) (n int, err error) {
	file, err := os.Create(path)
	if err != nil {
		return 0, err
	}
	buffered := bufio.NewWriter(file)
	w := pcapgo.NewWriter(buffered)
	for err = w.WriteFileHeader(65535, k.link); err == nil && size > 0; n++ {
		p := k.packet(n)
		err = w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1e9, int64(n)*1e5), CaptureLength: len(p), Length: len(p)}, p)
		size -= 16 + len(p)
	}
	return n, errors.Join(err, buffered.Flush(), file.Close())
}
