package sccp

import (
	"fmt"
	"strings"
)

// MaxDigits is the most digits of a global title.
const MaxDigits = 64

const digitNames = "0123456789abcdef"

// Digits is the address signals of a global title, each from 0 to 15. It can be compared.
type Digits struct {
	n      uint8
	packed [MaxDigits / 2]byte // as on the wire: the first of each pair in the low half; zero past the end
}

// ParseDigits reads digits, with a to f for the signals above 9.
func ParseDigits(text string) (Digits, error) {
	var d Digits
	for _, r := range strings.ToLower(text) {
		signal := strings.IndexRune(digitNames, r)
		if signal < 0 {
			return Digits{}, fmt.Errorf("%q is not a digit", r)
		}
		if !d.Push(uint8(signal)) {
			return Digits{}, fmt.Errorf("there are more than %d digits", MaxDigits)
		}
	}
	return d, nil
}

// UnpackDigits reads n digits of BCD, and reports false if there are too many, or bcd is not their size.
func UnpackDigits(bcd []byte, n int) (d Digits, ok bool) {
	ok = d.unpack(bcd, n)
	return d, ok
}

// unpack fills in a zero value. Working in place spares the parser a copy that would stall on the octets just stored.
func (d *Digits) unpack(bcd []byte, n int) bool {
	if n < 0 || n > MaxDigits || len(bcd) != (n+1)/2 {
		return false
	}
	d.n = uint8(n)
	if copy(d.packed[:], bcd); n%2 == 1 {
		d.packed[n/2] &= 0x0f
	}
	return true
}

// AppendBCD appends the digits two to an octet, with a filler of 0 after an odd one.
func (d *Digits) AppendBCD(dst []byte) []byte { return append(dst, d.packed[:(d.n+1)/2]...) }

// Len is how many digits there are.
func (d *Digits) Len() int { return int(d.n) }

// At returns a digit. The first is at 0.
func (d *Digits) At(i int) uint8 { return d.packed[i/2] >> (i % 2 * 4) & 0x0f }

// Push adds a digit at the end, and reports false if there is no room.
func (d *Digits) Push(digit uint8) bool {
	if d.n == MaxDigits {
		return false
	}
	d.packed[d.n/2] |= digit & 0x0f << (d.n % 2 * 4)
	d.n++
	return true
}

// HasPrefix reports whether the digits begin with others.
func (d *Digits) HasPrefix(prefix *Digits) bool {
	whole := prefix.n / 2
	return prefix.n <= d.n && string(d.packed[:whole]) == string(prefix.packed[:whole]) &&
		(prefix.n%2 == 0 || d.packed[whole]&0x0f == prefix.packed[whole])
}

func (d Digits) String() string {
	text := make([]byte, d.n)
	for i := range text {
		text[i] = digitNames[d.At(i)]
	}
	return string(text)
}

// MarshalText implements [encoding.TextMarshaler].
func (d Digits) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Digits) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDigits(string(text))
	return err
}
