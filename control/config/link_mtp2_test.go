package config

import (
	"testing"

	"github.com/spangate/spangate/mtp2"
)

func TestMTP2DefaultsFollowTheVariantAndTheSpan(t *testing.T) {
	with := func(c mtp2.Config, change func(*mtp2.Config)) mtp2.Config {
		change(&c)
		return c
	}
	for _, tc := range []struct {
		span, keys       string
		first, timeslots int
		want             mtp2.Config
	}{
		{`driver = "sim"`, `variant = "china"`, 16, 0, mtp2.ITU()},
		{`driver = "sim", line = "t1"`, `variant = "ttc"`, 24, 0, mtp2.TTC()},
		{`driver = "sim"`, `high_speed = true`, 1, 31, mtp2.ITUHighSpeed(31)},
		{`driver = "socket", path = "s"`, `high_speed = true`, 0, 31, mtp2.ITUHighSpeed(31)},
		{`driver = "sim", line = "t1"`, `high_speed = true, variant = "ansi", ue = 7`, 1, 24,
			with(mtp2.ANSIHighSpeed(24), func(c *mtp2.Config) { c.UE = 7 })},
		{`driver = "sim"`, `high_speed = true, extended = false, t8 = "0s"`, 1, 31,
			with(mtp2.ITUHighSpeed(31), func(c *mtp2.Config) { c.Extended, c.N1, c.T8 = false, 127, 0 })},
	} {
		c, err := Parse([]byte("span.s = {"+tc.span+"}\nlink.a = {span = \"s\", protocol = \"mtp2\", "+tc.keys+"}"), testFile)
		if err != nil {
			t.Fatal(err)
		}
		if l := c.Links[0]; l.Timeslot != tc.first || l.Timeslots != tc.timeslots || l.MTP2 != tc.want {
			t.Errorf("%s on %s gives %+v", tc.keys, tc.span, l)
		}
	}
}

func TestAMonitorIsInNoAS(t *testing.T) {
	_, err := Parse([]byte(`span.s.driver = "sim"
link.a = {span = "s", protocol = "mtp2", monitor = true}
endpoint.e = {protocol = "m2ua", addresses = ["192.0.2.1"]}
asp.p = {endpoint = "e", addresses = ["192.0.2.2"]}
as.x = {asps = ["p"], links = ["a"]}`), testFile)
	if want := testFile + `:5: as.x.links: link "a" is a monitor, which only listens; remove it from the AS`; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}
