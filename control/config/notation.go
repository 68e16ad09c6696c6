package config

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/level4"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/mtp3"
)

// notation is the codecs of all that holds point codes, in one variant.
type notation struct {
	variant mtp3.Variant
	point   codec[mtp3.PointCode]
	points  codec[[]mtp3.PointCode]
	block   codec[mtp3.Range]
	blocks  codec[[]mtp3.Range]
	key     codec[*rkey.Key]
	screen  codec[[]level3.Rule]
	sccp    codec[level4.Settings]
	to      codec[[]gtt.Target]
}

var (
	notations = [...]*notation{newNotation(mtp3.ITU), newNotation(mtp3.ANSI), newNotation(mtp3.China), newNotation(mtp3.Japan)}

	// unknownNotation is for a table whose network is in error. It can judge nothing, and so reports nothing.
	unknownNotation = &notation{point: unjudged(notations[0].point), points: unjudged(notations[0].points),
		block: unjudged(notations[0].block), blocks: unjudged(notations[0].blocks),
		key: unjudged(notations[0].key), screen: unjudged(notations[0].screen),
		sccp: unjudged(notations[0].sccp), to: unjudged(notations[0].to)}
)

func unjudged[V any](c codec[V]) codec[V] {
	c.parse = func(*node, *problems) (zero V, _ verdict) { return zero, wrong }
	return c
}

func newNotation(v mtp3.Variant) *notation {
	last := mtp3.PointCode(1)<<v.PointCodeBits() - 1
	wants := fmt.Sprintf(`a point code from 0 to %d, or from "0-0-0" to %q`, last, v.Format(last))
	t := &notation{variant: v}
	t.point = scalar(wants, []kind{kindInteger, kindString},
		func(n *node) (mtp3.PointCode, string) { return t.readPoint(n, n.text) },
		func(pc mtp3.PointCode) []byte { return jsonString(v.Format(pc)) })
	t.block = scalar(wants+`, with "/N" after it to stand for any N lowest bits`, t.point.kinds, t.readBlock,
		func(r mtp3.Range) []byte { return jsonString(t.format(r)) })
	t.points = oneOrMore(`a list of point codes, such as ["1-2-3"]`, t.point, maxAliases)
	t.blocks = oneOrMore(`a list of point codes or ranges, such as ["1-2-3", "1-4-0/3"]`, t.block, maxMatches)
	t.key = optional(nested(`a routing key, such as { dpc = "1-2-3", si = ["isup"] }`, t.keyTable(), checkKey))
	t.screen = screenOf(t.ruleTable())
	t.sccp, t.to = t.settings(), t.targets()
	return t
}

func (t *notation) readPoint(n *node, text string) (mtp3.PointCode, string) {
	if n.kind == kindInteger {
		v, ok := n.integer()
		return mtp3.PointCode(v), faultIf(!ok || v < 0 || v>>t.variant.PointCodeBits() != 0, outOfRange)
	}
	pc, err := t.variant.ParsePointCode(text)
	if err != nil {
		return 0, fmt.Sprintf("is not a point code of the variant %q", t.variant)
	}
	return pc, ""
}

func (t *notation) readBlock(n *node) (mtp3.Range, string) {
	text, bits, masked := strings.Cut(n.text, "/")
	pc, fault := t.readPoint(n, text)
	if fault != "" || !masked {
		return mtp3.Range{PointCode: pc}, fault
	}
	mask, err := strconv.ParseUint(bits, 10, 8)
	if err != nil || int(mask) > t.variant.PointCodeBits() {
		return mtp3.Range{}, fmt.Sprintf("does not end in a number of bits from 0 to %d", t.variant.PointCodeBits())
	}
	r := mtp3.Range{PointCode: pc, Mask: uint8(mask)}
	if r != aligned(r) { // as likely a prefix length, written from habit, as a slip
		return r, fmt.Sprintf("is not the start of its range, which is %q", t.format(aligned(r)))
	}
	return r, ""
}

func aligned(r mtp3.Range) mtp3.Range {
	return mtp3.Range{PointCode: r.PointCode >> r.Mask << r.Mask, Mask: r.Mask}
}

func (t *notation) format(r mtp3.Range) string {
	if r.Mask == 0 {
		return t.variant.Format(r.PointCode)
	}
	return fmt.Sprintf("%s/%d", t.variant.Format(r.PointCode), r.Mask)
}

// serviceNames is indexed by service indicator (Q.704 §14.2.1).
var serviceNames = []string{mtp3.Management: "snm", mtp3.Test: "test", mtp3.SpecialTest: "special-test",
	mtp3.SCCP: "sccp", mtp3.TUP: "tup", mtp3.ISUP: "isup", mtp3.BICC: "bicc", 15: ""}

// services takes service indicators from least on.
func services(least mtp3.ServiceIndicator) codec[[]mtp3.ServiceIndicator] {
	names := slices.DeleteFunc(slices.Clone(serviceNames[least:]), func(s string) bool { return s == "" })
	one := scalar(fmt.Sprintf("%s, or a whole number from %d to 15", either(names), least), []kind{kindInteger, kindString},
		func(n *node) (mtp3.ServiceIndicator, string) {
			v, ok := n.integer()
			if n.kind == kindString {
				v = int64(slices.Index(serviceNames, strings.ToLower(n.text)))
				if v < 0 || n.text == "" {
					return 0, "is not the name of a service"
				}
			} else if !ok || v < 0 || v > 15 {
				return 0, outOfRange
			}
			return mtp3.ServiceIndicator(v), faultIf(v < int64(least), "is MTP3's own service, which no AS is given")
		},
		func(si mtp3.ServiceIndicator) []byte {
			if name := serviceNames[si]; name != "" {
				return jsonString(name)
			}
			return strconv.AppendInt(nil, int64(si), 10)
		})
	return oneOrMore(`a list of services, such as ["isup", 3]`, one, len(serviceNames))
}

var circuits = oneOrMore(`a list of circuits and ranges of them, such as [1, "33-63"]`,
	scalar(`a circuit's number, or a range such as "33-63"`, []kind{kindInteger, kindString}, readCircuits,
		func(c rkey.Circuits) []byte {
			if c.First == c.Last {
				return fmt.Append(nil, c.First)
			}
			return fmt.Appendf(nil, `"%d-%d"`, c.First, c.Last)
		}), maxMatches)

func readCircuits(n *node) (rkey.Circuits, string) {
	if n.kind == kindInteger {
		v, ok := n.integer()
		return rkey.Circuits{First: uint32(v), Last: uint32(v)}, faultIf(!ok || v < 0 || v > math.MaxUint32, outOfRange)
	}
	from, to, isRange := strings.Cut(n.text, "-")
	if !isRange {
		to = from
	}
	first, err1 := strconv.ParseUint(strings.TrimSpace(from), 10, 32)
	last, err2 := strconv.ParseUint(strings.TrimSpace(to), 10, 32)
	if err1 != nil || err2 != nil {
		return rkey.Circuits{}, "is not a range of circuits"
	}
	return rkey.Circuits{First: uint32(first), Last: uint32(last)}, faultIf(first > last, "runs backwards")
}

func (t *notation) keyTable() table[rkey.Key] {
	return table[rkey.Key]{name: "key", barred: map[string]string{"ssn": noSSN}, keys: []key[rkey.Key]{
		declare("dpc", t.point, func(k *rkey.Key) *mtp3.PointCode { return &k.DPC }).required(),
		declare("opc", t.blocks, func(k *rkey.Key) *[]mtp3.Range { return &k.OPC }),
		declare("si", services(mtp3.SCCP), func(k *rkey.Key) *[]mtp3.ServiceIndicator { return &k.SI }),
		declare("cic", circuits, func(k *rkey.Key) *[]rkey.Circuits { return &k.CIC }),
	}}
}

func checkKey(e *entry[rkey.Key]) {
	noCircuits := func(si mtp3.ServiceIndicator) bool { return si != mtp3.ISUP && si != mtp3.TUP && si != mtp3.BICC }
	if len(e.value.CIC) > 0 && slices.ContainsFunc(e.value.SI, noCircuits) {
		e.fail("cic", `only "isup", "tup" and "bicc" have circuits, and si lists another service; give that one an AS of its own`)
	}
}

func (t *notation) ruleTable() table[level3.Rule] {
	return table[level3.Rule]{name: "screen", keys: []key[level3.Rule]{
		declare("action", named([]string{"allow", "deny"}, []bool{true, false}), func(r *level3.Rule) *bool { return &r.Allow }).required(),
		declare("opc", t.blocks, func(r *level3.Rule) *[]mtp3.Range { return &r.OPC }),
		declare("dpc", t.blocks, func(r *level3.Rule) *[]mtp3.Range { return &r.DPC }),
		declare("si", services(mtp3.Management), func(r *level3.Rule) *[]mtp3.ServiceIndicator { return &r.SI }),
	}}
}

func screenOf(rules table[level3.Rule]) codec[[]level3.Rule] {
	const example = `{ action = "allow", opc = ["1-2-3"] }`
	// A list's items must be comparable, which a rule is not.
	many := oneOrMore("a list of rules, such as ["+example+"]", optional(nested("a rule, such as "+example, rules, nil)), maxRules)
	return codec[[]level3.Rule]{many.wants, many.kinds, func(n *node, found *problems) (screen []level3.Rule, _ verdict) {
		read, result := many.parse(n, found)
		for i, r := range read {
			if result == good && i < len(read)-1 && len(r.OPC)+len(r.DPC)+len(r.SI) == 0 {
				found.add(n.items[i], "rule %d matches every message, so those after it never apply; move it to the end", i+1)
				result = wrong
			}
			screen = append(screen, *r)
		}
		return screen, result
	}, func(screen []level3.Rule) []byte {
		if len(screen) == 0 {
			return nil
		}
		return rules.jsonList(screen)
	}, many.parts}
}
