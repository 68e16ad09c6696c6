package main

import (
	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
)

// table is a table of the configuration, and so a command.
type table struct {
	name, short string
	columns     []string // of list: keys, and after a dot the fields of the status
	status      string   // its list in the status, if it has one
	switches    []toggle

	// These are for the examples: a name, keys to add it with, and a key to change.
	sample, keys, change string
}

// toggle is a key that commands switch: a pair of them, or one that takes on or off.
type toggle struct {
	key, on, off      string
	onShort, offShort string
}

func stopping(stop string) toggle {
	return toggle{"stopped", "stop", "start", stop, "Start what was stopped"}
}

func blocking(block string) toggle {
	return toggle{"blocked", "block", "unblock", block, "Unblock what was blocked"}
}

var emergency = toggle{key: "emergency", on: "emergency", onShort: "Use the short proving period at every alignment"}

var tables = []table{{
	name: "span", short: "Provision and operate lines", status: "spans",
	columns: []string{"driver", "line", ".alarms", ".io"},
	switches: []toggle{stopping("Take all its links out of service"),
		{key: "loopback", on: "loopback", onShort: "Send back to the line what it receives, which takes its links down"}},
	sample: "east", keys: "driver=dahdi number=1 line=e1", change: "clock=internal",
}, {
	name: "link", short: "Provision and operate signalling links and D channels", status: "links",
	columns:  []string{"protocol", "span", "timeslot", "endpoint", "interface_id", "slc", ".rx_pdus", ".tx_pdus", ".failures"},
	switches: []toggle{stopping("Take it out of service"), blocking("Keep it aligned, in local processor outage"), emergency},
	sample:   "pstn-3", keys: "span=east timeslot=3 protocol=mtp2 interface_id=3 --as softswitch\n" +
		"  spangate link add east span=east timeslots=1-15,17-31 protocol=mtp2 interface_id=100 --as softswitch", change: "t7=2s",
}, {
	name: "endpoint", short: "Provision and operate local SIGTRAN addresses", status: "endpoints",
	columns:  []string{"protocol", "transport", "addresses", "port", ".stack", ".refusals"},
	switches: []toggle{stopping("Close its sockets and its associations")},
	sample:   "core", keys: "protocol=m3ua addresses=192.0.2.1,198.51.100.1", change: "dscp=40",
}, {
	name: "asp", short: "Provision and operate remote processes", status: "asps",
	columns:  []string{"endpoint", "addresses", "id", ".remote"},
	switches: []toggle{blocking("Refuse its ASP Up")},
	sample:   "mgc-c", keys: "endpoint=backhaul addresses=192.0.2.4 --as softswitch", change: "id=3",
}, {
	name: "as", short: "Provision and operate application servers", status: "as",
	columns:  []string{"mode", "asps", "links", "routing_context", "key", ".active_asps"},
	switches: []toggle{blocking("Refuse ASP Active for it")},
	sample:   "isup", keys: "asps=mgc routing_context=1 key.dpc=0-0-2 key.si=isup", change: "t_r=5s",
}, {
	name: "linkset", short: "Provision and operate link sets", status: "linksets",
	columns:  []string{"network", "adjacent", "links"},
	switches: []toggle{stopping("Take all its links out of service"), blocking("Put all its links in local processor outage"), emergency},
	sample:   "pstn", keys: "adjacent=0-0-1 links=pstn-0,pstn-1", change: "screen='[{action=allow,si=isup}]'",
}, {
	name: "route", short: "Provision routes, and see where an address would go",
	columns:  []string{"network", "dpc", "priority", "linkset", "gateway", "as"},
	switches: []toggle{blocking("Leave it out of routing")},
	sample:   "2", keys: "dpc=2-16-0/3 linkset=pstn", change: "priority=1",
}, {
	name: "gtt", short: "Provision global title translation",
	columns: []string{"name", "network", "tt", "np", "nai", "prefix", "file", "to"},
	sample:  "visitors", keys: "prefix=4477 to.dpc=0-1-0", change: "strip=2",
}, {
	name: "network", short: "Provision MTP3 networks", status: "networks",
	columns: []string{"variant", "indicator", "point_code", ".destination_count", ".unavailable_count"},
	sample:  "home", keys: "point_code=0-0-2", change: "sccp.hops=10",
}, {
	name: "gateway", short: "Provision other gateways, of which this one is an ASP", status: "gateways",
	columns: []string{"endpoint", "addresses", "network", "routing_context", ".rx_msus", ".tx_msus"},
	sample:  "carrier", keys: "endpoint=core addresses=192.0.2.9", change: "routing_context=7",
}}

func (t table) command(runDir *rundir.Choice) *cobra.Command {
	all := []*cobra.Command{t.listCommand(runDir), t.showCommand(runDir), t.addCommand(runDir), t.setCommand(runDir), t.removeCommand(runDir)}
	for _, s := range t.switches {
		all = append(all, t.switchCommands(runDir, s)...)
	}
	if t.status != "" {
		all = append(all, t.clearCommand(runDir))
	}
	switch t.name {
	case "link":
		all = append(all, t.inhibitCommand(runDir, "inhibit", "Move the traffic off a link of a link set, and keep the link in service", true),
			t.inhibitCommand(runDir, "uninhibit", "Put an inhibited link back into use", false), linkCaptureCommand(runDir))
	case "span":
		all = append(all, spanTestCommand(runDir))
	case "route":
		all = append(all, routeTestCommand(runDir))
	}
	return parentCommand(t.name, t.short, all...)
}

// example is a line of a command's help.
func (t table) example(words string) string { return "  spangate " + t.name + " " + words }
