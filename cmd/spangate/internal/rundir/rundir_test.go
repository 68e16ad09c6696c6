package rundir

import (
	"path/filepath"
	"testing"
)

func TestTheSystemsGatewayIsOnlyForAUserWithNone(t *testing.T) {
	own, system := filepath.Join(t.TempDir(), "own"), t.TempDir()
	expect := func(when, want string) {
		t.Helper()
		if got := either(own, system); got != want {
			t.Errorf("with %s, it chose %s", when, got)
		}
	}
	claim := func(path string) *Dir {
		d, err := Claim(path)
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	expect("no gateway", own)
	defer claim(system).Release()
	expect("only the system's", system)
	d := claim(own)
	expect("both", own)
	d.Release()
	expect("the user's stopped", system)
}
