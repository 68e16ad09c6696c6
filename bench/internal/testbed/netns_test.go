package testbed

import (
	"net"
	"slices"
	"testing"
)

func wantInterfacesUp(t *testing.T, want ...string) {
	t.Helper()
	all, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, i := range all {
		if i.Flags&net.FlagUp != 0 {
			got = append(got, i.Name)
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("interfaces that are up: %v, want %v", got, want)
	}
}

func TestIsolateGivesEachSubtestItsOwnNamespace(t *testing.T) {
	for _, name := range []string{"plain", "with (a|pattern)+ in/its name"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if !Isolate(t) {
				return
			}
			wantInterfacesUp(t, "lo")
			Veth(t, "a", "02:00:00:00:00:01", "b", "02:00:00:00:00:02")
			wantInterfacesUp(t, "a", "b", "lo")
			if got := linkByName(t, "b").Attrs().HardwareAddr.String(); got != "02:00:00:00:00:02" {
				t.Errorf("b has address %s", got)
			}
		})
	}
}
