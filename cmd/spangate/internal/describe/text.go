package describe

import (
	"strconv"

	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

const (
	maxItems = 24 // more than any message has
	maxText  = 64 // octets of a peer's text that are shown

	hexDigits = "0123456789abcdef"
)

// item is one piece of the line: a label, and a value in some form.
type item struct {
	label string
	value uint32
	form  form
}

type form uint8

const (
	asWord  form = iota
	asLayer      // a word that begins a layer
	asNumber
	asHex
	asPointCode
	asLabel
	asAddress // value is an index of addresses
	asDigits  // likewise
	asText    // value is the offset in text, and in its high half the length
)

const called, calling = 0, 1

var partyNames = [...]string{called: "called", calling: "calling"}

func (s *Summary) add(label string, f form, value uint32) {
	if s.count < maxItems {
		it := &s.items[s.count]
		it.label, it.value, it.form = label, value, f
		s.count++
	}
}

func (s *Summary) word(w string)                     { s.add(w, asWord, 0) }
func (s *Summary) number(label string, value uint32) { s.add(label, asNumber, value) }
func (s *Summary) octet(label string, value byte)    { s.add(label, asNumber, uint32(value)) }

// named adds a name and returns it. Without one, it adds the code.
func (s *Summary) named(name, label string, code uint32) string {
	if name == "" {
		s.add(label, asHex, code)
	} else {
		s.word(name)
	}
	return name
}

func (s *Summary) part(name string) {
	s.Part = name
	s.add(name, asLayer, 0)
}

func (s *Summary) malformed(layer string) {
	s.Malformed, s.fit = layer, 0
}

// quote adds a peer's text, or as much as there is room for.
func (s *Summary) quote(label string, text []byte) {
	n := copy(s.text[s.textSize:], text)
	s.add(label, asText, uint32(n<<16|s.textSize))
	if s.textSize += n; n < len(text) {
		s.word("...")
	}
}

// AppendText appends one line of printable ASCII, without its newline.
func (s *Summary) AppendText(dst []byte) []byte {
	for i := range s.items[:s.count] {
		it := &s.items[i]
		if it.form == asLayer || it.form == asLabel {
			dst = append(dst, ',')
		}
		if i > 0 && it.label != "" {
			dst = append(dst, ' ')
		}
		dst = append(dst, it.label...)
		switch it.form {
		case asWord, asLayer:
		case asNumber:
			dst = appendNumber(dst, ' ', it.value)
		case asHex:
			dst = strconv.AppendUint(append(dst, " 0x"...), uint64(it.value), 16)
		case asPointCode:
			dst = s.appendPointCode(dst, mtp3.PointCode(it.value))
		case asLabel:
			dst = s.appendPointCode(append(s.appendPointCode(dst, s.OPC), " >"...), s.DPC)
			dst = appendNumber(append(dst, " sls"...), ' ', uint32(s.SLS))
		case asAddress:
			dst = s.appendAddress(dst, &s.addresses[it.value])
		case asDigits:
			dst = appendDigits(dst, " ", &s.addresses[it.value].Title.Digits)
		case asText:
			dst = appendQuoted(append(dst, ' '), s.text[it.value&0xffff:][:it.value>>16])
		}
	}
	if s.Malformed != "" {
		dst = append(append(append(dst, " [malformed "...), s.Malformed...), ']')
	}
	return dst
}

// appendNumber is quick for the small numbers that most fields hold.
func appendNumber(dst []byte, before byte, n uint32) []byte {
	switch {
	case n < 10:
		return append(dst, before, '0'+byte(n))
	case n < 100:
		return append(dst, before, '0'+byte(n/10), '0'+byte(n%10))
	case n < 1000:
		return append(dst, before, '0'+byte(n/100), '0'+byte(n/10%10), '0'+byte(n%10))
	}
	return strconv.AppendUint(append(dst, before), uint64(n), 10)
}

// appendPointCode appends a space, and [mtp3.Variant.Format] without its allocation.
func (s *Summary) appendPointCode(dst []byte, pc mtp3.PointCode) []byte {
	n := uint32(pc)
	first, second, third := n>>16, n>>8&0xff, n&0xff
	switch {
	case !s.Variant.Holds(pc):
		return appendNumber(dst, ' ', n)
	case s.Variant == mtp3.ITU:
		first, second, third = n>>11, n>>3&0xff, n&7
	case s.Variant == mtp3.Japan:
		first, second, third = n&0x1f, n>>5&0xf, n>>9
	}
	return appendNumber(appendNumber(appendNumber(dst, ' ', first), '-', second), '-', third)
}

func appendDigits(dst []byte, before string, d *sccp.Digits) []byte {
	dst = append(dst, before...)
	for i := range d.Len() {
		dst = append(dst, hexDigits[d.At(i)&0xf])
	}
	return dst
}

func (s *Summary) appendAddress(dst []byte, a *sccp.Address) []byte {
	start := len(dst)
	if a.Title.Digits.Len() > 0 {
		dst = appendDigits(dst, " gt ", &a.Title.Digits)
	}
	if a.HasPointCode {
		dst = s.appendPointCode(append(dst, " pc"...), a.PointCode)
	}
	if a.IP.IsValid() {
		dst = a.IP.AppendTo(append(dst, " ip "...))
	}
	if a.Host != "" {
		dst = appendQuoted(append(dst, " host "...), a.Host)
	}
	if a.HasSSN {
		dst = appendNumber(append(dst, " ssn"...), ' ', uint32(a.SSN))
	}
	if len(dst) == start {
		dst = append(dst, " none"...)
	}
	return dst
}

// appendQuoted escapes all but printable ASCII, so that no peer can steer a terminal.
func appendQuoted[T string | []byte](dst []byte, text T) []byte {
	dst = append(dst, '"')
	for i := range len(text) {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ' || c > '~':
			dst = append(dst, '\\', 'x', hexDigits[c>>4], hexDigits[c&0xf])
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
