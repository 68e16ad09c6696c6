package config

import "strings"

// Nearest returns the known word that is closest to word, if one is close.
func Nearest(word string, known []string) (best string, ok bool) {
	typed := []rune(strings.ToLower(strings.TrimSpace(word)))
	least := min((len(typed)+1)/3, 2) + 1 // a short word is close to everything
	for _, k := range known {
		if d := distance(typed, []rune(strings.ToLower(k)), least); d < least {
			best, least, ok = k, d, true
		}
	}
	return best, ok
}

// distance counts the insertions, deletions, changes and swaps that turn a into
// b, and gives up at limit.
func distance(a, b []rune, limit int) int {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if len(a) == 0 || len(b) == 0 || limit == 0 {
		return min(len(a)+len(b), limit)
	}
	rest := min(distance(a[1:], b, limit-1), distance(a, b[1:], limit-1), distance(a[1:], b[1:], limit-1))
	if len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0] {
		rest = min(rest, distance(a[2:], b[2:], limit-1))
	}
	return rest + 1
}
