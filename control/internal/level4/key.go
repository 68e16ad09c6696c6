package level4

import (
	"bytes"
	"slices"
	"strings"

	"github.com/spangate/spangate/control/sccp"
)

// position is digits as a fraction, the first the most significant, so that the titles with a prefix are a range.
type position [sccp.MaxDigits / 2]byte

// set fills a position with digits, and what they leave with one digit.
func (p *position) set(d *sccp.Digits, fill byte) {
	i := 0
	for _, pair := range d.AppendBCD(p[:0]) {
		p[i] = pair<<4 | pair>>4
		i++
	}
	if d.Len()%2 == 1 {
		p[i-1] |= fill
	}
	for ; i < len(p); i++ {
		p[i] = fill<<4 | fill
	}
}

func (p *position) compare(other *position) int { return bytes.Compare(p[:], other[:]) }

// interval is a span, or several of one key that meet.
type interval struct {
	low, high position
	digits    int // the fewest that a title in it has
	user      *Subsystem
}

// intervals returns the key's spans in order and apart.
func (k *Key) intervals() []*interval {
	all := make([]*interval, len(k.Titles))
	for i := range k.Titles {
		span := &k.Titles[i]
		all[i] = &interval{digits: span.First.Len()}
		all[i].low.set(&span.First, 0)
		all[i].high.set(&span.Last, 0xf)
	}
	slices.SortFunc(all, func(a, b *interval) int { return a.low.compare(&b.low) })
	var apart []*interval
	for _, v := range all {
		if len(apart) == 0 || apart[len(apart)-1].high.compare(&v.low) < 0 {
			apart = append(apart, v)
			continue
		}
		last := apart[len(apart)-1]
		last.digits = min(last.digits, v.digits)
		if last.high.compare(&v.high) < 0 {
			last.high = v.high
		}
	}
	return apart
}

// reaching returns the index of the first interval that does not end before a position.
func reaching(sorted []*interval, p *position) int {
	low, high := 0, len(sorted)
	for low < high {
		if mid := (low + high) / 2; sorted[mid].high.compare(p) < 0 {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low
}

// meeting returns the first of some intervals that has a title in common with v, or nil.
func meeting(sorted []*interval, v *interval) *interval {
	if i := reaching(sorted, &v.low); i < len(sorted) && sorted[i].low.compare(&v.high) <= 0 {
		return sorted[i]
	}
	return nil
}

// holder returns the user whose key has a title, or nil.
func (n *Node) holder(d *sccp.Digits) *Subsystem {
	var p position
	p.set(d, 0)
	if i := reaching(n.spans, &p); i < len(n.spans) && n.spans[i].low.compare(&p) <= 0 && d.Len() >= n.spans[i].digits {
		return n.spans[i].user
	}
	return nil
}

// Overlaps reports whether a message could be for both keys. One with an SSN comes before one with none, so those do not.
func (k *Key) Overlaps(other *Key) bool {
	switch {
	case k.BySSN && other.BySSN && k.PointCode == other.PointCode && k.SSN == other.SSN,
		k.Host != "" && hostName(k.Host) == hostName(other.Host),
		k.IP.IsValid() && k.IP.Unmap() == other.IP.Unmap():
		return true
	case len(k.Titles) == 0 || len(other.Titles) == 0:
		return false
	}
	theirs := other.intervals()
	return slices.ContainsFunc(k.intervals(), func(v *interval) bool { return meeting(theirs, v) != nil })
}

func (k *Key) equal(other *Key) bool {
	return k.PointCode == other.PointCode && k.BySSN == other.BySSN && k.SSN == other.SSN &&
		hostName(k.Host) == hostName(other.Host) && k.IP.Unmap() == other.IP.Unmap() &&
		slices.EqualFunc(k.intervals(), other.intervals(), func(a, b *interval) bool { return *a == *b })
}

// hostName is the form in which names are compared.
func hostName(host string) string { return strings.ToLower(strings.TrimSuffix(host, ".")) }
