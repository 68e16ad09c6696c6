package config

import (
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/lapd"
)

func parseDChannel(keys string) (*Config, error) {
	return Parse([]byte("span.s.driver = \"sim\"\n[link.d]\nspan = \"s\"\nprotocol = \"lapd\"\n"+keys), "test.toml")
}

func TestLAPDDefaultsFollowTheAccess(t *testing.T) {
	const multipoint = "access = \"basic-multipoint\"\n"
	fixed, slow := lapd.Defaults(lapd.BasicMultipoint, lapd.User), lapd.Defaults(lapd.BasicMultipoint, lapd.Network)
	fixed.TEIs, fixed.AutomaticTEIs = 1<<3, 0
	slow.T200, slow.T201 = 3*time.Second, 3*time.Second
	for keys, want := range map[string]lapd.Config{
		`access = "basic"`:                         lapd.Defaults(lapd.Basic, lapd.Network),
		multipoint + `side = "user"`:               lapd.Defaults(lapd.BasicMultipoint, lapd.User),
		multipoint + "side = \"user\"\nteis = [3]": fixed,
		multipoint + `t200 = "3s"`:                 slow,
	} {
		if c, err := parseDChannel(keys); err != nil || c.Links[0].LAPD != want {
			t.Errorf("%s: got %+v, %v; want %+v", keys, c, err, want)
		}
	}
}

func TestWrongLAPDKeys(t *testing.T) {
	for keys, want := range map[string]string{
		`t202 = "1s"`:             `this key is for access "basic-multipoint", not "primary"`,
		`sapis = [63]`:            "from 0 to 62",
		`sapis = [0, 1, 2, 3, 4]`: "keep it to 4",
		`teis = [64]`:             "from 0 to 63",
		`teis = []`:               "the list is empty",

		"access = \"basic-multipoint\"\nautomatic_teis = 0": "leaves the link with no TEI",
	} {
		if _, err := parseDChannel(keys); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", keys, err, want)
		}
	}
}
