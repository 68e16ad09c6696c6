package config

import (
	"math"
	"strconv"
	"strings"

	"github.com/spangate/spangate/control/xua"
)

var keyPart = optional(integer[uint16](0, math.MaxUint16))

var interfaceID = optional(scalar("a whole number from 0 to 4294967295, or a name of 1 to 255 printable ASCII characters", []kind{kindInteger, kindString},
	func(n *node) (InterfaceID, string) {
		if n.kind == kindInteger {
			v, ok := n.integer()
			return InterfaceID{Number: uint32(v)}, faultIf(!ok || v < 0 || v > math.MaxUint32, outOfRange)
		}
		unfit := n.text == "" || len(n.text) > xua.MaxText || strings.ContainsFunc(n.text, func(r rune) bool { return r < ' ' || r > '~' })
		return InterfaceID{Text: n.text}, faultIf(unfit, "cannot be a text Interface Identifier")
	},
	func(id InterfaceID) []byte { return []byte(id.String()) }))

// String is the identifier as the file has it.
func (id InterfaceID) String() string {
	if id.Text != "" {
		return string(jsonString(id.Text))
	}
	return strconv.FormatUint(uint64(id.Number), 10)
}

// checkLinkKeys makes sure that a link key is whole, and leads to one link.
func checkLinkKeys(links *section[Link]) {
	users := map[[2]uint16]*node{}
	for _, e := range links.entries {
		switch l := &e.value; {
		case !e.sound("sdt", "sdl") || l.SDT == nil && l.SDL == nil:
		case l.SDT == nil:
			e.fail("sdt", "missing, and the link has sdl; a link key needs both")
		case l.SDL == nil:
			e.fail("sdl", "missing, and the link has sdt; a link key needs both")
		case users[[2]uint16{*l.SDT, *l.SDL}] != nil:
			e.fail("sdl", "%s has the same sdt and sdl; give each link its own key", users[[2]uint16{*l.SDT, *l.SDL}].cited())
		default:
			users[[2]uint16{*l.SDT, *l.SDL}] = e.node
		}
	}
}

// checkOneKindOfID keeps an AS to numbers or to names, as no message may list both (RFC 3331 §3.3.2.7).
func checkOneKindOfID(links []*entry[Link]) {
	var first *entry[Link]
	for _, e := range links {
		switch {
		case !e.sound("interface_id") || e.value.InterfaceID == nil:
		case first == nil:
			first = e
		case (e.value.InterfaceID.Text == "") != (first.value.InterfaceID.Text == ""):
			e.fail("interface_id", "%v is not of the same kind as that of %s, in the same AS; use numbers for all its links, or names",
				e.value.InterfaceID, first.node.cited())
		}
	}
}
