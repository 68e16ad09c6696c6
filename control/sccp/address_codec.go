package sccp

import "github.com/spangate/spangate/control/mtp3"

// The bits of the address indicator (Q.713 §3.4.1). ANSI has the first two, and their fields, the other way round.
const (
	firstPresent  = 0x01
	secondPresent = 0x02
	routeOnSSN    = 0x40
	nationalUse   = 0x80
)

// The encoding schemes (Q.713 §3.4.2.3.3), and the mark of any other in [Title.Scheme].
const (
	bcdOdd      = 1
	bcdEven     = 2
	otherScheme = 0x80
)

// titleHeaders is how many octets come before the digits.
var titleHeaders = [...]int{NatureOnly: 1, TypeOnly: 1, WithPlan: 2, Full: 3}

// ansiForms is indexed by ANSI's global title indicator.
var ansiForms = [...]TitleForm{NoTitle, WithPlan, TypeOnly}

func pointCodeSize(v mtp3.Variant) int { return (v.PointCodeBits() + 7) / 8 }

func readPointCode(v mtp3.Variant, b []byte) mtp3.PointCode {
	return mtp3.PointCode(little(b[:pointCodeSize(v)])) & (1<<v.PointCodeBits() - 1)
}

func appendPointCode(v mtp3.Variant, b []byte, pc mtp3.PointCode) []byte {
	if pointCodeSize(v) == 2 {
		return append(b, byte(pc), byte(pc>>8))
	}
	return append24(b, uint32(pc))
}

// parse reports whether b is an address. If not, it leaves a zero.
func (a *Address) parse(v mtp3.Variant, b []byte) bool {
	if len(b) > 0 {
		other := (b[0]&nationalUse != 0) != (v == mtp3.ANSI)
		if v == mtp3.ANSI && other {
			if *a = (Address{OtherCoding: true, ITULayout: true}); a.parseFields(mtp3.ITU, b[0], b[1:]) {
				return true
			}
		}
		if *a = (Address{OtherCoding: other}); a.parseFields(v, b[0], b[1:]) {
			return true
		}
	}
	*a = Address{}
	return false
}

func (a *Address) parseFields(v mtp3.Variant, indicator byte, b []byte) bool {
	if indicator&routeOnSSN != 0 {
		a.Routing = OnSSN
	}
	a.HasPointCode, a.HasSSN = indicator&firstPresent != 0, indicator&secondPresent != 0
	form := TitleForm(indicator >> 2 & 0x0f)
	if v == mtp3.ANSI {
		if int(form) >= len(ansiForms) {
			return false
		}
		a.HasPointCode, a.HasSSN, form = a.HasSSN, a.HasPointCode, ansiForms[form]
	}
	pointSize, ssnSize := int(bit(a.HasPointCode, byte(pointCodeSize(v)))), int(bit(a.HasSSN, 1))
	if len(b) < pointSize+ssnSize {
		return false
	}
	pointAt, ssnAt := 0, pointSize
	if v == mtp3.ANSI {
		pointAt, ssnAt = ssnSize, 0
	}
	if a.HasPointCode {
		a.PointCode = readPointCode(v, b[pointAt:])
	}
	if a.HasSSN {
		a.SSN = SSN(b[ssnAt])
	}
	return a.Title.parse(form, b[pointSize+ssnSize:])
}

func (t *Title) parse(form TitleForm, b []byte) bool {
	if form == NoTitle {
		return len(b) == 0
	}
	if form > Full || len(b) < titleHeaders[form] {
		return false
	}
	t.Form = form
	odd := false // a title of form TypeOnly does not say, so its filler is read as a digit
	if form == NatureOnly {
		t.Nature, odd = Nature(b[0]&0x7f), b[0]&0x80 != 0
	} else {
		t.Type = TranslationType(b[0])
	}
	if form >= WithPlan {
		scheme := b[1] & 0x0f
		t.Plan, odd = Plan(b[1]>>4), scheme == bcdOdd
		t.Scheme = bit(!odd && scheme != bcdEven, otherScheme|scheme)
	}
	if form == Full {
		t.Nature = Nature(b[2] & 0x7f)
	}
	b = b[titleHeaders[form]:]
	return t.Digits.unpack(b, 2*len(b)-int(bit(odd, 1)))
}

// coding returns the variant whose layout the address is written in, and the form of its title there. ANSI's has no nature
// of address, and the international one no room for most of ANSI's point codes.
func (a *Address) coding(v mtp3.Variant) (mtp3.Variant, TitleForm) {
	switch {
	case v != mtp3.ANSI:
		return v, a.Title.Form
	case a.ITULayout && (!a.HasPointCode || mtp3.ITU.Holds(a.PointCode)):
		return mtp3.ITU, a.Title.Form
	case a.Title.Form == Full:
		return v, WithPlan
	}
	return v, a.Title.Form
}

// omitted returns the address without the parts that it is to omit.
func (a Address) omitted() Address {
	a.HasPointCode = a.HasPointCode && a.Omit&PointCodePart == 0
	a.HasSSN = a.HasSSN && (a.Omit&SSNPart == 0 || a.Routing == OnSSN)
	if a.Omit&TitlePart != 0 && a.Routing != OnTitle {
		a.Title = Title{}
	}
	return a
}

// Size is how many octets the address has in a message, not counting its length indicator.
func (a *Address) Size(v mtp3.Variant) int {
	if a.Omit != 0 {
		rest := a.omitted()
		a = &rest
	}
	v, form := a.coding(v)
	size := 1 + int(bit(a.HasPointCode, byte(pointCodeSize(v)))+bit(a.HasSSN, 1))
	if form != NoTitle && form <= Full {
		size += titleHeaders[form] + (a.Title.Digits.Len()+1)/2
	}
	return size
}

// append appends the address with its length indicator.
func (a *Address) append(network mtp3.Variant, b []byte) ([]byte, error) {
	if a.Omit != 0 {
		rest := a.omitted()
		a = &rest
	}
	v, form := a.coding(network)
	if a.Routing > OnSSN || form > Full || a.HasPointCode && !v.Holds(a.PointCode) || v == mtp3.ANSI && form == NatureOnly {
		return b, ErrAddress
	}
	start, indicator := len(b), bit(a.Routing == OnSSN, routeOnSSN)
	if v == mtp3.ANSI {
		indicator |= bit(!a.OtherCoding || a.ITULayout, nationalUse) | bit(a.HasSSN, firstPresent) | bit(a.HasPointCode, secondPresent) |
			bit(form == WithPlan, 1<<2) | bit(form == TypeOnly, 2<<2)
	} else {
		indicator |= bit(a.OtherCoding && v == network, nationalUse) | bit(a.HasPointCode, firstPresent) | bit(a.HasSSN, secondPresent) | byte(form)<<2
	}
	b = append(b, 0, indicator)
	if a.HasSSN && v == mtp3.ANSI {
		b = append(b, byte(a.SSN))
	}
	if a.HasPointCode {
		b = appendPointCode(v, b, a.PointCode)
	}
	if a.HasSSN && v != mtp3.ANSI {
		b = append(b, byte(a.SSN))
	}
	b = a.Title.append(form, b)
	b[start] = byte(len(b) - start - 1)
	return b, nil
}

func (t *Title) append(form TitleForm, b []byte) []byte {
	odd, scheme := t.Digits.Len()%2 == 1, byte(bcdEven)
	if t.Scheme != 0 {
		scheme = t.Scheme & 0x0f
	} else if odd {
		scheme = bcdOdd
	}
	switch form {
	case NoTitle:
		return b
	case NatureOnly:
		b = append(b, bit(odd, 0x80)|byte(t.Nature&0x7f))
	case TypeOnly:
		b = append(b, byte(t.Type))
	case WithPlan:
		b = append(b, byte(t.Type), byte(t.Plan)<<4|scheme)
	case Full:
		b = append(b, byte(t.Type), byte(t.Plan)<<4|scheme, byte(t.Nature&0x7f))
	}
	return t.Digits.AppendBCD(b)
}
