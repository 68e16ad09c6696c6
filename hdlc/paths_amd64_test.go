//go:build !purego

package hdlc

import (
	"encoding/binary"
	"testing"
)

// eachPath calls f once for each implementation that this machine can run.
func eachPath(f func(path string)) {
	vectors, pext, wide := useVectors, usePEXT, use512
	defer func() { useVectors, usePEXT, use512 = vectors, pext, wide }()
	if wide {
		f("avx512")
	}
	if use512 = false; pext {
		f("pext")
	}
	if usePEXT = false; vectors {
		f("vectors")
	}
	useVectors = false
	f("portable")
}

func TestPEXTIsAvoidedWhereItIsSlow(t *testing.T) {
	for _, tc := range []struct {
		name, vendor string
		signature    uint32
		slow         bool
	}{
		{"Haswell", "GenuineIntel", 0x000306c3, false},
		{"Excavator", "AuthenticAMD", 0x00660f01, true},
		{"Zen 2", "AuthenticAMD", 0x00830f10, true},
		{"Dhyana", "HygonGenuine", 0x00900f01, true},
		{"Zen 3", "AuthenticAMD", 0x00a00f11, false},
		{"Zen 5", "AuthenticAMD", 0x00b00f21, false},
	} {
		if got := slowPEXT(binary.LittleEndian.Uint32([]byte(tc.vendor)), tc.signature); got != tc.slow {
			t.Errorf("%s: slow = %v; want %v", tc.name, got, tc.slow)
		}
	}
}
