package gtt

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/spangate/spangate/control/sccp"
)

// The errors here complete a sentence that begins with the value.

// rewritten matches what a spreadsheet makes of digits that it takes for a number: 4.47E+11, 4,47E+11, 447.0 or 447,700.
var rewritten = regexp.MustCompile(`^[-+]?\d+(([.,]\d+)+([eE][-+]?\d+)?|[eE][-+]\d+)$`)

// ParseDigits reads digits as people write them: perhaps after a plus sign, or in groups with spaces between.
func ParseDigits(text []byte) (d sccp.Digits, _ error) {
	for _, c := range string(bytes.TrimPrefix(text, []byte("+"))) {
		switch lower := c | 0x20; {
		case c == ' ' || c == '\u00a0' || c == '\u202f':
			continue
		case c >= '0' && c <= '9':
			c -= '0'
		case lower >= 'a' && lower <= 'f':
			c = lower - 'a' + 10
		case rewritten.Match(text):
			return d, errors.New("is a number that a spreadsheet has rewritten, and digits may be lost; format the column as text, and enter them again")
		default:
			return d, fmt.Errorf("has %q, which is not a digit; use 0 to 9, and a to f for the other signals", c)
		}
		if !d.Push(uint8(c)) {
			return d, fmt.Errorf("has more than %d digits; shorten it", sccp.MaxDigits)
		}
	}
	if d.Len() == 0 && len(text) > 0 {
		return d, errors.New("has no digits; give some")
	}
	return d, nil
}

// ParsePrefix is [ParseDigits], with "*" for the prefix that every title has.
func ParsePrefix(text []byte) (sccp.Digits, error) {
	if string(text) == "*" {
		return sccp.Digits{}, nil
	}
	d, err := ParseDigits(text)
	if err == nil && d.Len() > MaxPrefix {
		err = fmt.Errorf("has more than %d digits; shorten it", MaxPrefix)
	}
	return d, err
}

// ParsePlan reads a numbering plan: a number, or a name such as "e164" or "E.164".
func ParsePlan(text string) (sccp.Plan, error) {
	return parseNamed[sccp.Plan](text, 15, "a numbering plan")
}

// ParseNature reads a nature of address: a number, or a name such as "international".
func ParseNature(text string) (sccp.Nature, error) {
	return parseNamed[sccp.Nature](text, 127, "a nature of address")
}

func parseNamed[V interface {
	~uint8
	fmt.Stringer
}](text string, most V, what string) (V, error) {
	if n, err := parseNumber(text, 0, int(most)); err == nil {
		return V(n), nil
	}
	var names []string
	for v := range most + 1 {
		if name := v.String(); name[0] > '9' {
			if strings.EqualFold(name, strings.Replace(text, ".", "", 1)) {
				return v, nil
			}
			names = append(names, name)
		}
	}
	return 0, fmt.Errorf("is not %s; use %s, or a number from 0 to %d", what, strings.Join(names, ", "), most)
}

// whole drops the decimals of 6.0 or 6,00. Three zeros could be thousands.
func whole(text string) string {
	if i := strings.IndexAny(text, ".,"); i > 0 && (text[i+1:] == "0" || text[i+1:] == "00") {
		return text[:i]
	}
	return text
}

func parseNumber(text string, least, most int) (int, error) {
	n, err := strconv.Atoi(whole(text))
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("is not a whole number from %d to %d; correct it", least, most)
	}
	return n, nil
}

// asText removes the marks with which people keep a spreadsheet from taking text for a number: '0044 and ="0044".
func asText(cell []byte) []byte {
	if len(cell) >= 3 && cell[0] == '=' && cell[1] == '"' && cell[len(cell)-1] == '"' {
		return cell[2 : len(cell)-1]
	}
	return bytes.TrimPrefix(cell, []byte("'"))
}

// failedCell matches what a spreadsheet shows for a formula that failed, or a number too wide for its column.
var failedCell = regexp.MustCompile(`^#(#+|N/?[AVB]|[\pL¡¿/0]+[!?])$`)
