package sua

import (
	"bytes"
	"encoding/binary"
	"net/netip"

	"github.com/spangate/spangate/control/internal/params"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/xua"
)

// The parts of an address (§3.10.2).
const (
	tagTitle xua.Tag = iota + 0x8001
	tagPointCode
	tagSSN
	tagIPv4
	tagHost
	tagIPv6
)

const (
	indicatorsSize = 4
	partHeader     = 4
	titleHeader    = 8
	maxHost        = 255
)

// parseAddress leaves it to routing to find that an address lacks what it is routed on: that has a cause of SCCP's.
func parseAddress(v []byte, a *sccp.Address) error {
	if len(v) < indicatorsSize {
		return xua.ParameterFieldError
	}
	routing := binary.BigEndian.Uint16(v) - 1
	if routing > uint16(sccp.OnIP) {
		return xua.InvalidParameterValue
	}
	a.Routing = sccp.Routing(routing)
	var seen uint8
	for rest := v[indicatorsSize:]; len(rest) > 0; {
		if len(rest) < partHeader {
			return xua.ParameterFieldError
		}
		tag, size := xua.Tag(binary.BigEndian.Uint16(rest)), int(binary.BigEndian.Uint16(rest[2:]))
		switch {
		case size < partHeader || size > len(rest):
			return xua.ParameterFieldError
		case tag < tagTitle || tag > tagIPv6 || seen&(1<<(tag-tagTitle)) != 0:
			return xua.UnexpectedParameter
		}
		if err := parsePart(tag, rest[partHeader:size], a); err != nil {
			return err
		}
		seen, rest = seen|1<<(tag-tagTitle), rest[min((size+3)&^3, len(rest)):]
	}
	a.Omit = partsOf(a) &^ sccp.Parts(v[3])
	return nil
}

// partsOf is those that the address has, of the parts that the Address Indicator speaks of (§3.10.2.2).
func partsOf(a *sccp.Address) sccp.Parts {
	return bitIf(a.HasSSN, sccp.SSNPart) | bitIf(a.HasPointCode, sccp.PointCodePart) | bitIf(a.Title.Form != sccp.NoTitle, sccp.TitlePart)
}

func parsePart(tag xua.Tag, v []byte, a *sccp.Address) error {
	switch {
	case tag == tagTitle:
		return parseTitle(v, &a.Title)
	case tag == tagHost:
		name, _, _ := bytes.Cut(v, []byte{0})
		if a.Host = string(name); !validHost(a.Host) {
			return xua.InvalidParameterValue
		}
	case tag == tagIPv6 && len(v) == 16, tag == tagIPv4 && len(v) == 4:
		a.IP, _ = netip.AddrFromSlice(v)
	case tag == tagIPv6, len(v) != 4:
		return xua.ParameterFieldError
	case tag == tagPointCode:
		a.PointCode, a.HasPointCode = mtp3.PointCode(binary.BigEndian.Uint32(v)&params.PointCodeMask), true
	default:
		a.SSN, a.HasSSN = sccp.SSN(v[3]), true
	}
	return nil
}

// validHost is laxer than RFC 1123, but lets nothing through that could disturb a log.
func validHost(name string) bool {
	for i := range len(name) {
		if name[i] <= ' ' || name[i] > '~' {
			return false
		}
	}
	return name != "" && len(name) <= maxHost
}

// parseTitle takes filler after the digits, which §3.10.2.3 draws inside the parameter.
func parseTitle(v []byte, t *sccp.Title) error {
	if len(v) < titleHeader {
		return xua.ParameterFieldError
	}
	form, digits := sccp.TitleForm(v[3]), int(v[4])
	end := titleHeader + (digits+1)/2
	if end > len(v) {
		return xua.ParameterFieldError
	}
	var fits bool
	if t.Digits, fits = sccp.UnpackDigits(v[titleHeader:end], digits); !fits || form > sccp.Full || form == sccp.NoTitle && digits > 0 {
		return xua.InvalidParameterValue
	}
	if t.Form = form; form >= sccp.TypeOnly {
		t.Type = sccp.TranslationType(v[5])
	}
	if form >= sccp.WithPlan {
		t.Plan = sccp.Plan(v[6])
	}
	if form == sccp.NatureOnly || form == sccp.Full {
		t.Nature = sccp.Nature(v[7])
	}
	return nil
}

// appendAddress puts the title last, since Osmocom's stack reads no part that follows padding.
func appendAddress(b xua.Builder, tag xua.Tag, a *sccp.Address) xua.Builder {
	var room [96]byte
	parts := xua.Begin(room[:0], 0)
	if a.HasPointCode {
		parts = parts.Uint32(tagPointCode, uint32(a.PointCode))
	}
	if a.IP.Is4() {
		ip := a.IP.As4()
		parts = parts.Bytes(tagIPv4, ip[:])
	} else if a.IP.IsValid() {
		ip := a.IP.As16()
		parts = parts.Bytes(tagIPv6, ip[:])
	}
	if a.Host != "" {
		parts = parts.Joined(tagHost, []byte(a.Host), []byte{0})
	}
	if a.HasSSN {
		parts = parts.Uint32(tagSSN, uint32(a.SSN))
	}
	if t := &a.Title; t.Form != sccp.NoTitle {
		value := [titleHeader + sccp.MaxDigits/2]byte{3: byte(t.Form), byte(t.Digits.Len()), byte(t.Type), byte(t.Plan), byte(t.Nature)}
		if t.Form == sccp.NatureOnly { // §3.10.2.3 implies the plan
			value[6] = byte(sccp.E164)
		}
		parts = parts.Bytes(tagTitle, t.Digits.AppendBCD(value[:titleHeader]))
	}
	return b.Joined(tag, []byte{0, byte(a.Routing) + 1, 0, byte(partsOf(a) &^ a.Omit)}, parts.End()[xua.HeaderSize:])
}
