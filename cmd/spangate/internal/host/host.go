// Package host finds what is wrong with the machine that a gateway runs on, or is to.
package host

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// Machine is what a configuration may need of a machine, for the calling user.
type Machine struct {
	SCTP, XDP, DAHDI bool
	Capabilities     uint64
}

// Probe looks at this machine.
func Probe() Machine {
	has := func(family, kind, protocol int) bool {
		fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC, protocol)
		if err == nil {
			_ = unix.Close(fd)
		}
		return err == nil || errors.Is(err, unix.EPERM)
	}
	_, err := os.Stat("/dev/dahdi/ctl")
	m := Machine{SCTP: has(unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_SCTP), XDP: has(unix.AF_XDP, unix.SOCK_RAW, 0), DAHDI: !errors.Is(err, fs.ErrNotExist)}
	var sets [2]unix.CapUserData
	if unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) == nil {
		m.Capabilities = uint64(sets[1].Effective)<<32 | uint64(sets[0].Effective)
	}
	return m
}

var capabilityNames = map[int]string{unix.CAP_NET_RAW: "CAP_NET_RAW", unix.CAP_NET_ADMIN: "CAP_NET_ADMIN", unix.CAP_BPF: "CAP_BPF",
	unix.CAP_NET_BIND_SERVICE: "CAP_NET_BIND_SERVICE"}

func (m Machine) lacks(capabilities ...int) (names string) {
	for _, c := range capabilities {
		if m.Capabilities>>c&1 == 0 {
			names += " and " + capabilityNames[c]
		}
	}
	return strings.TrimPrefix(names, " and ")
}

func finding(kind, name string, fault manage.Fault, warning bool, saw, cure string) manage.Finding {
	return manage.Finding{Kind: kind, Name: name, Layer: manage.HostLayer, Passed: []manage.Layer{}, Fault: fault, Saw: saw, Cure: cure, Warning: warning}
}

const grant = "run the gateway as root, or grant that with AmbientCapabilities in its unit"

// Suits lists what would keep a configuration from running here, or from running at its best.
func (m Machine) Suits(cfg *config.Config) (all []manage.Finding) {
	for _, e := range cfg.Endpoints {
		add := func(fault manage.Fault, warning bool, saw, cure string) {
			all = append(all, finding("endpoint", e.Name, fault, warning, saw, cure))
		}
		builtin := e.Transport == config.SCTP && (!m.SCTP || e.Stack == config.StackBuiltin)
		switch {
		case e.Transport == config.SCTP && e.Stack == config.StackKernel && !m.SCTP:
			add("no_sctp", false, "this kernel has no SCTP", `load it with "modprobe sctp", or leave out stack = "kernel" to use the built-in stack`)
		case builtin && m.lacks(unix.CAP_NET_RAW) != "":
			add("missing_capability", false, "the built-in SCTP needs CAP_NET_RAW, which this user lacks", grant+`; or use transport = "sctp-udp"`)
		case builtin && e.Stack == config.StackAuto:
			add("no_sctp", true, "this kernel has no SCTP, so the built-in stack is used", `nothing, unless you want the kernel's: "modprobe sctp"`)
		case !builtin && cmp.Or(e.UDPPort, e.Port) < 1024 && m.lacks(unix.CAP_NET_BIND_SERVICE) != "":
			add("missing_capability", false, "a port under 1024 needs CAP_NET_BIND_SERVICE, which this user lacks", grant)
		}
	}
	for _, s := range cfg.Spans {
		add := func(fault manage.Fault, warning bool, saw, cure string) {
			all = append(all, finding("span", s.Name, fault, warning, saw, cure))
		}
		fallsBack := s.TDMoE.IO == config.IOAuto
		switch forXDP := m.lacks(unix.CAP_BPF, unix.CAP_NET_ADMIN); {
		case s.Driver == config.DriverDAHDI && !m.DAHDI:
			add("no_dahdi", false, "there is no /dev/dahdi", "load the DAHDI modules of the card")
		case s.Driver != config.DriverTDMoE:
		case m.lacks(unix.CAP_NET_RAW) != "":
			add("missing_capability", false, "TDMoE needs CAP_NET_RAW, which this user lacks", grant)
		case s.TDMoE.IO == config.IOPacket:
		case !m.XDP:
			add("no_af_xdp", fallsBack, "this kernel has no AF_XDP", `use a kernel with CONFIG_XDP_SOCKETS, or set io = "af_packet"`)
		case forXDP != "":
			add("missing_capability", fallsBack, "AF_XDP needs "+forXDP+", which this user lacks", grant)
		}
	}
	return all
}
