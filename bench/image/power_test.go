//go:build image

package image

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func TestChangesOutlastRestartsAndPowerCuts(t *testing.T) {
	if !isolate(t) {
		return
	}
	g := readyGuest(t)
	// As Notepad would save them.
	g.place("spangate.toml.txt", "\ufeff[span.placed]\r\ndriver = 'sim'\r\n")
	g.place("appliance.toml", "\ufeffhostname = 'sg1'\r\nntp = ['10.0.2.2']\r\n")
	g.place("nftables.conf", "flush ruleset\r\ntable inet f { chain in { type filter hook input priority 0; policy drop; ct state established accept; "+
		"iif lo accept; udp dport 68 accept; tcp dport 22 accept; sctp dport 2905 accept; }; }\r\n")
	g.place("network/10-vlan.netdev", "[NetDev]\nName=v7\nKind=vlan\n[VLAN]\nId=7\n")
	g.place("network/10-port.network", "[Match]\nName=en*\n[Network]\nDHCP=ipv4\nVLAN=v7\n")
	g.place("modprobe.conf", "options dahdi deftaps=32\n")
	g.boot()
	has(t, g.sh("hostname; df -m /data; nft list ruleset; ip link; echo taps $(cat /sys/module/dahdi/parameters/deftaps)"), "sg1\n", " 86", "policy drop", "v7@", "taps 32")
	g.sh("spangate span add typed driver=sim")
	g.reboot()
	spans := func() (names string) {
		for _, span := range g.status().Spans {
			names += span.Name + " "
		}
		return names
	}
	if got := spans(); got != "placed typed " {
		t.Fatalf("after a reboot the spans are %s", got)
	}

	// With a slow disk each step of a save takes long enough for a cut to fall in it.
	for round, moment := range []struct{ name, reached string }{
		{"while the new text is being written", "set -- .spangate-*; [ -e $1 ]"},
		{"as it takes the place of the old", "[ ! spangate.toml -ef /data/before ]"},
		{"just after the command has returned", "[ -e /run/returned ]"},
	} {
		before, name := spans(), fmt.Sprint("x", round)
		g.sh("ln -f /data/spangate/spangate.toml /data/before; sync")
		g.monitor("block_set_io_throttle disk 0 0 0 0 0 2")
		start(t, g.command(fmt.Sprintf("cd /data/spangate; (spangate span add %s driver=sim && echo saved && touch /run/returned) & until %s; do :; done; echo now; wait",
			name, moment.reached))).says("now")
		g.kill()
		g.boot()
		after := spans()
		t.Logf("after a cut %s, the spans are %s", moment.name, after)
		if after != before+name+" " && (after != before || round == 2) {
			t.Errorf("before it they were %s", before)
		}
		if s := g.state(); len(s.Problems) > 0 || strings.Contains(g.sh("spangate rollback --dry-run; ls -aR /data/spangate"), ".spangate-") {
			t.Errorf("the state is %+v, or a temporary file is left", s)
		}
	}

	g.types("poweroff\r")
	<-g.ended
	offset := regexp.MustCompile(`disk7 : start= *(\d+)`).FindStringSubmatch(tool(t, "sfdisk", "--dump", g.path("disk")))
	var sector int
	_, err := fmt.Sscan(offset[1], &sector)
	must(t, err)
	finish(t, exec.Command("e2fsck", "-fn", fmt.Sprint(g.path("disk"), "?offset=", sector*512)))
}
