// Package load drives numbered traffic through a gateway in both directions,
// from far ends on simulated lines and from ASPs, and accounts for every message.
package load

import (
	"bytes"
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/spangate/spangate/control/xua"
)

// PDUSize is the length of every PDU: about that of an ISUP IAM, from its SIO on.
const PDUSize = 40

// Link is a link of the gateway, and the traffic on it.
type Link struct {
	Name      string
	Timeslot  int
	Interface xua.InterfaceID
	ISDN      bool
	// Rate is the PDUs a second in each direction.
	Rate float64

	ToASP, ToLine Flow
}

// Flow is one direction of a link's traffic. Its counters may be read at any time.
type Flow struct {
	Sent     atomic.Uint64
	Received atomic.Uint64 // whole, and each in its turn
	Faults   atomic.Uint64 // PDUs that were damaged, repeated, or followed a gap

	up       atomic.Bool // the sender's end of the link is
	nextAt   time.Duration
	expected uint64
}

// Settled reports whether everything sent has arrived.
func (f *Flow) Settled() bool { return f.Received.Load() == f.Sent.Load() }

// pdu builds a flow's n-th PDU. Its content differs from link to link and from
// one to the next, so that neither a cache nor a branch predictor flatters the gateway.
func (l *Link) pdu(dst *[PDUSize]byte, n uint64) []byte {
	x := (n+1)*0x9e3779b97f4a7c15 ^ uint64(l.Interface)<<32
	for at := 0; at < PDUSize; at += 8 {
		x = (x ^ x>>29) * 0xbf58476d1ce4e5b9
		binary.LittleEndian.PutUint64(dst[at:], x)
	}
	binary.BigEndian.PutUint64(dst[numberAt:], n)
	return dst[:]
}

const numberAt = 8

// due reports whether the flow's next PDU is to be sent. Load is open-loop: after a stall, the PDUs that were due follow at once.
func (l *Link) due(f *Flow, now time.Duration) bool {
	if !f.up.Load() {
		// The links' phases are spread, as those of unrelated calls would be.
		f.nextAt = now + l.period()*time.Duration(l.Interface*61%97)/97
		return false
	}
	return now >= f.nextAt
}

func (l *Link) period() time.Duration { return time.Duration(float64(time.Second) / l.Rate) }

func (l *Link) sent(f *Flow) {
	f.nextAt += l.period()
	f.Sent.Add(1)
}

func (l *Link) check(f *Flow, pdu []byte) {
	var want [PDUSize]byte
	if bytes.Equal(pdu, l.pdu(&want, f.expected)) {
		f.expected++
		f.Received.Add(1)
		return
	}
	f.Faults.Add(1)
	if len(pdu) == PDUSize {
		f.expected = max(f.expected, binary.BigEndian.Uint64(pdu[numberAt:])+1)
	}
}
