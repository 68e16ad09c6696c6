package doctor

import (
	"math/bits"
	"sync"

	"github.com/spangate/spangate/control/manage"
)

// prbsPeriod is that of the pattern in bits, and so also in octets.
const prbsPeriod = 1<<15 - 1

// prbsTable is the pattern of O.151 §2.1: x^15 + x^14 + 1, inverted. As 8 and the period have no common
// factor, each run of 15 bits begins at exactly one octet, whatever the bit at which a far end began.
type prbsTable struct {
	octets [prbsPeriod]byte
	after  [1 << 15]uint16 // the octet that follows the two which begin with these bits
}

var prbs = sync.OnceValue(func() *prbsTable {
	t, register := new(prbsTable), uint16(prbsPeriod)
	for i := range 8 * prbsPeriod {
		t.octets[i/8] = t.octets[i/8]<<1 | byte(^register>>14&1)
		register = register<<1 | (register>>14^register>>13)&1
	}
	for i, octet := range t.octets {
		t.after[uint16(octet)<<7|uint16(t.octets[(i+1)%prbsPeriod]>>1)] = uint16((i + 2) % prbsPeriod)
	}
	return t
})

const (
	// prbsBlock is how many octets are judged at once. A fifth of their bits in error is a loss of sync.
	prbsBlock = 32
	prbsLoss  = 8 * prbsBlock / 5
)

// prbsChecker counts the errors in one timeslot's pattern.
type prbsChecker struct {
	manage.TimeslotTest
	last   uint64 // the last octets, while it hunts
	hunted int
	at     int
	flip   byte

	octets, errors int // of the block under way
	// A block is counted only once the next has kept sync, so that the beginning of a slip is not taken for errors.
	held       bool
	heldErrors int
}

func (c *prbsChecker) feed(octets []byte) {
	table := prbs()
	for _, octet := range octets {
		if !c.InSync {
			c.hunt(table, octet)
			continue
		}
		c.errors += bits.OnesCount8(octet ^ c.flip ^ table.octets[c.at])
		c.at = (c.at + 1) % prbsPeriod
		if c.octets++; c.octets == prbsBlock {
			c.endBlock()
		}
	}
}

// hunt gains sync on 64 bits without an error, in either polarity.
func (c *prbsChecker) hunt(table *prbsTable, octet byte) {
	c.last = c.last<<8 | uint64(octet)
	if c.hunted++; c.hunted < 8 {
		return
	}
	for _, flip := range [...]uint64{0, 1<<64 - 1} {
		got := c.last ^ flip
		at := int(table.after[got>>49]) + prbsPeriod - 2
		var want uint64
		for i := range 8 {
			want = want<<8 | uint64(table.octets[(at+i)%prbsPeriod])
		}
		if got == want {
			c.InSync, c.Inverted, c.flip, c.at = true, flip != 0, byte(flip), (at+8)%prbsPeriod
		}
	}
}

func (c *prbsChecker) endBlock() {
	if c.errors > prbsLoss {
		c.SyncLosses++
		c.restart()
		return
	}
	if c.held {
		c.Bits, c.Errors = c.Bits+8*prbsBlock, c.Errors+uint64(c.heldErrors)
	}
	c.held, c.heldErrors, c.octets, c.errors = true, c.errors, 0, 0
}

// restart hunts for the pattern again.
func (c *prbsChecker) restart() {
	c.InSync = false
	*c = prbsChecker{TimeslotTest: c.TimeslotTest}
}
