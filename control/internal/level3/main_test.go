package level3

import (
	"flag"
	"testing"
)

// TestMain makes the properties repeatable; -rapid.seed still overrides it.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "704"); err != nil {
		panic(err)
	}
	m.Run()
}
