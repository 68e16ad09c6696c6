package gtt

import (
	"math"

	"github.com/spangate/spangate/control/sccp"
)

// Match is a rule that a title met.
type Match struct {
	result *result
	group  *prefixes
	hit    hit
}

// Destinations returns the rule's destinations in the order of their priority. The caller must not change them.
func (m Match) Destinations() []Destination { return m.result.to }

// Where is "FILE:LINE", or "FILE: row N".
func (m Match) Where() string { return m.result.origin.where(m.group.rows[m.hit.at]) }

// Name is that of the rule, or of the entry that named its file. It may be empty.
func (m Match) Name() string { return m.result.origin.Name }

// PrefixLen is how many digits of the title the rule's prefix has.
func (m Match) PrefixLen() int { return m.hit.length }

// Choose returns an available destination of the lowest priority that has one, or nil. Each flow has a fixed order of
// preference, so it moves only when its destination fails, or one that it prefers returns.
func (m Match) Choose(flow uint32, available func(*Destination) bool) *Destination {
	for rest := m.result.to; len(rest) > 0; {
		n, total := 0, 0
		for ; n < len(rest) && rest[n].Priority == rest[0].Priority; n++ {
			total += rest[n].Weight
		}
		if d := share(rest[:n], total, flow, available); d != nil {
			return d
		}
		rest = rest[n:]
	}
	return nil
}

// share chooses among destinations of one priority, whose weights add up to total.
func share(among []Destination, total int, flow uint32, available func(*Destination) bool) *Destination {
	// Steps of the golden ratio spread a few consecutive flows, such as 16 SLS values, more evenly than any hash.
	first, point := 0, int(uint64(flow*0x9e3779b9)*uint64(total)>>32)
	for ; point >= among[first].Weight; first++ {
		point -= among[first].Weight
	}
	if available(&among[first]) {
		return &among[first]
	}
	// Its flows go to the others by weighted rendezvous hashing.
	var best *Destination
	least := math.Inf(1)
	for i := range among {
		if d := &among[i]; i != first && available(d) {
			uniform := float64(mix(uint64(flow)<<32|uint64(i+1))>>11+1) / (1 << 53)
			if score := -math.Log(uniform) / float64(d.Weight); score < least {
				best, least = d, score
			}
		}
	}
	return best
}

// mix makes each bit of its result depend on all of x.
func mix(x uint64) uint64 {
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	return x ^ x>>32
}

// Apply makes the called address what the destination is sent. If the digits would not fit, it changes nothing and reports false.
func (m Match) Apply(d *Destination, called *sccp.Address) bool {
	if !m.result.edit.apply(&called.Title) {
		return false
	}
	called.Routing = sccp.OnSSN
	if d.OnTitle {
		called.Routing = sccp.OnTitle
	}
	if d.SSN != 0 {
		called.HasSSN, called.SSN, called.Omit = true, d.SSN, called.Omit&^sccp.SSNPart
	}
	if called.HasPointCode && d.AS == "" {
		called.PointCode = d.PointCode
	}
	return true
}

// edit is a rule's changes to a title.
type edit struct {
	set         selector
	strip, most uint8
	add         sccp.Digits
}

func (e *edit) apply(t *sccp.Title) bool {
	if e.strip != 0 || e.most != 0 || e.add.Len() != 0 {
		digits, ok := e.digits(&t.Digits)
		if !ok || t.Scheme != 0 && digits.Len()%2 == 1 { // only BCD can end in half an octet
			return false
		}
		t.Digits = digits
	}
	// The form grows to one that has each field that is set.
	if e.set.has(hasType) {
		if t.Type = sccp.TranslationType(e.set >> 16); t.Form == sccp.NatureOnly {
			t.Form = sccp.Full
		}
	}
	if e.set.has(hasPlan) {
		if t.Plan = sccp.Plan(e.set >> 8); t.Form == sccp.NatureOnly {
			t.Form = sccp.Full
		}
		t.Form = max(t.Form, sccp.WithPlan)
	}
	if e.set.has(hasNature) {
		if t.Nature = sccp.Nature(e.set); t.Form != sccp.NatureOnly {
			t.Form = sccp.Full
		}
	}
	return true
}

func (e *edit) digits(old *sccp.Digits) (sccp.Digits, bool) {
	digits := e.add
	for i := int(e.strip); i < old.Len() && (e.most == 0 || digits.Len() < int(e.most)); i++ {
		if !digits.Push(old.At(i)) {
			return digits, false
		}
	}
	return digits, true
}
