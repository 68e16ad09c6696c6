package describe

import (
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/xua"
)

const (
	// bestFit is that of a user part that fills its message exactly, in the variant's usual coding.
	bestFit = 4
	// trials is how many messages of a link are read in every variant. After them only those that fit badly are.
	trials = 32
)

// Detector tells the variant of one link from its messages, since none says it. The zero value is ready.
type Detector struct {
	scores  [4]int64
	tried   int
	variant mtp3.Variant
}

// Read is [Read] into s, in the variant that has suited the link best so far. A tie goes to the commoner one.
func (d *Detector) Read(s *Summary, p Protocol, message []byte) {
	s.read(p, d.variant, message)
	labelled := s.HasLabel || s.Malformed == "MTP3" || p == SUA && (s.Class == xua.ClassCL || s.Class == xua.ClassCO)
	if !labelled || d.tried >= trials && s.fit > 1 {
		d.scores[d.variant] += int64(s.fit) / bestFit // so that a few damaged messages cannot outvote a long history
		return
	}
	best, telling := mtp3.ITU, false
	for _, v := range [...]mtp3.Variant{mtp3.ITU, mtp3.ANSI, mtp3.Japan, mtp3.China} {
		s.read(p, v, message)
		telling = telling || s.fit > 0
		if d.scores[v] += int64(s.fit); d.scores[v] > d.scores[best] {
			best = v
		}
	}
	if d.variant = best; telling {
		d.tried++
	}
	s.read(p, best, message)
}
