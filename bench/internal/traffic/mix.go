// Package traffic makes numbered messages, says when each is due, and accounts for those that arrive.
// It does no I/O and reads no clock.
package traffic

import (
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/spangate/spangate/control/mtp3"
)

// Samples is a call's five messages of ISUP, and a MAP Send Routing Info for SM with its answer.
var Samples = []mtp3.MSU{
	{SI: mtp3.ISUP, Data: Octets("0000 01 1100000a03 0209 07039099091000100a06031399092000 00")},
	{SI: mtp3.ISUP, Data: Octets("0000 06 1614 00")},
	{SI: mtp3.ISUP, Data: Octets("0000 09 00")},
	{SI: mtp3.ISUP, Data: Octets("0000 0c 0200 028090")},
	{SI: mtp3.ISUP, Data: Octets("0000 10 00")},
	{SI: mtp3.SCCP, Data: unitdata("6245 480400000001 6b1e281c060700118605010101a011600f80020780a109060704000001001403" +
		"6c1d a11b020101 02012d 3013 8006919909100010 8101ff 8206919909200020")},
	{SI: mtp3.SCCP, Data: unitdata("6428 490400000001 6c20 a21e020101 3019 02012d 3014 040899999900000000f1 a008 8106919909300030")},
}

// Octets reads a constant that is written in hexadecimal, with any spaces.
func Octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func unitdata(tcap string) []byte {
	data := Octets(tcap)
	return slices.Concat(Octets("09 80 03 0d 17 0a 12060012049909100010 0a 12080012049909200020"), []byte{byte(len(data))}, data)
}

// MaxBody is the most that follows an ITU routing label (Q.703 §2.3.8).
const MaxBody = 268

// mix is the sizes of one kind of link, of which each message takes one at random.
type mix struct {
	sizes [256]uint16
	mean  float64
}

// mixes is how many kinds there are. MAP's share of their messages runs from a tenth to six tenths.
const mixes = 8

func newMix(kind, longest int) (m mix) {
	// A size is that of a sample, and up to so many octets more.
	type shape struct{ sample, more int }
	const options, digits, shortMessage = 24, 6, 163
	call := []shape{{0, options}, {1, 0}, {2, 0}, {3, 0}, {4, 0}}
	// The query and its answer; then the same with a short message in it, and an answer to that.
	delivery := []shape{{5, digits}, {6, digits}, {5, shortMessage}, {6, 0}}
	random := rand.New(rand.NewPCG(uint64(kind), 0))
	for i := range m.sizes {
		s := call[i%len(call)]
		if float64(i)/float64(len(m.sizes)) < 0.1+0.5*float64(kind)/(mixes-1) {
			s = delivery[i%len(delivery)]
		}
		m.sizes[i] = uint16(min(len(Samples[s.sample].Data)+random.IntN(s.more+1), longest))
		m.mean += float64(m.sizes[i]) / float64(len(m.sizes))
	}
	return m
}

func kindOf(flow int) int { return (flow*5 + 3) % mixes }

// pool is what the content of messages is cut from.
var pool = func() (p [1<<14 + MaxBody]byte) {
	_, _ = rand.NewChaCha8([32]byte{}).Read(p[:]) // never fails
	return p
}()

// dice is all that is random about one message.
type dice uint64

func roll(flow int, n uint64) dice {
	x := (n+1)*0x9e3779b97f4a7c15 ^ uint64(flow)<<40
	x = (x ^ x>>29) * 0xbf58476d1ce4e5b9
	return dice(x ^ x>>32)
}

func (d dice) size(m *mix) int { return int(m.sizes[uint8(d)]) }
func (d dice) offset() int     { return int(d >> 8 % (1 << 14)) }

// delay is from 0 to 1: how far into its own interval the message is due.
func (d dice) delay() float64 { return float64(uint16(d>>24)) / (1 << 16) }
