package appliance

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/spangate/spangate/control/config"
)

// access is what the console offers to whoever is at it.
type access string

const (
	accessAuto   access = "auto" // the shell until the machine has an SSH key, and then the CLI
	accessShell  access = "shell"
	accessCLI    access = "cli"
	accessStatus access = "status"
)

// settings is appliance.toml.
type settings struct {
	Hostname   string          `toml:"hostname"`
	Console    access          `toml:"console"`
	NTP        []netip.Addr    `toml:"ntp"`
	Interfaces map[string]port `toml:"interface"`
}

// port is the settings of a network interface.
type port struct {
	DHCP      bool           `toml:"dhcp"`
	Addresses []netip.Prefix `toml:"addresses"`
	Gateway   netip.Addr     `toml:"gateway"`
	Routes    []route        `toml:"routes"`
	MTU       int            `toml:"mtu"`
}

type route struct {
	To  netip.Prefix `toml:"to"`
	Via netip.Addr   `toml:"via"`
}

var (
	hostName      = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.-]{0,62}$`)
	interfaceName = regexp.MustCompile(`^[A-Za-z0-9*?_.-]{1,15}$`)
)

// plainText undoes what the editors of other systems do to a file.
func plainText(content []byte) []byte {
	if decoded, err := config.Encoding(content).NewDecoder().Bytes(content); err == nil {
		content = decoded
	}
	return bytes.ReplaceAll(bytes.TrimPrefix(content, []byte("\ufeff")), []byte("\r\n"), []byte("\n"))
}

func parseSettings(content []byte) (s settings, err error) {
	err = toml.NewDecoder(bytes.NewReader(plainText(content))).DisallowUnknownFields().Decode(&s)
	if unknown, is := errors.AsType[*toml.StrictMissingError](err); is {
		line, _ := unknown.Errors[0].Position()
		return s, fmt.Errorf("%s:%d: there is no key %s", settingsFile, line, strings.Join(unknown.Errors[0].Key(), "."))
	} else if wrong, is := errors.AsType[*toml.DecodeError](err); is {
		line, _ := wrong.Position()
		return s, fmt.Errorf("%s:%d: %s", settingsFile, line, strings.TrimPrefix(wrong.Error(), "toml: "))
	}
	s.Hostname, s.Console = cmp.Or(s.Hostname, "spangate"), cmp.Or(s.Console, accessAuto)
	return s, during(settingsFile, cmp.Or(err, s.check()))
}

// usable is false for the empty string and for a zone, which netip accepts.
func usable(a netip.Addr) bool { return a.IsValid() && a.Zone() == "" }

func (s settings) check() error {
	switch {
	case !hostName.MatchString(s.Hostname):
		return fmt.Errorf("hostname: %q is not a host name", s.Hostname)
	case !slices.Contains([]access{accessAuto, accessShell, accessCLI, accessStatus}, s.Console):
		return fmt.Errorf(`console: %q is not "auto", "shell", "cli" or "status"`, s.Console)
	case slices.ContainsFunc(s.NTP, func(a netip.Addr) bool { return !usable(a) }):
		return errors.New("ntp: each must be an IP address")
	}
	for _, name := range slices.Sorted(maps.Keys(s.Interfaces)) {
		p := s.Interfaces[name]
		switch {
		case !isMAC(name) && !interfaceName.MatchString(name):
			return fmt.Errorf("interface: %q is neither the name of one nor a MAC address", name)
		case p.MTU != 0 && (p.MTU < 576 || p.MTU > 65535):
			return fmt.Errorf("interface.%s.mtu: %d is not from 576 to 65535", name, p.MTU)
		case slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return !a.IsValid() }):
			return fmt.Errorf(`interface.%s.addresses: each must be like "192.0.2.1/24"`, name)
		case slices.ContainsFunc(p.Routes, func(r route) bool { return !r.To.IsValid() || !usable(r.Via) }):
			return fmt.Errorf(`interface.%s.routes: each must be like { to = "198.51.100.0/24", via = "192.0.2.254" }`, name)
		}
		for _, r := range p.routes() {
			if !usable(r.Via) || !p.DHCP && !r.Via.IsLinkLocalUnicast() && !slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return a.Contains(r.Via) }) {
				return fmt.Errorf("interface.%s: the router %q is in none of its networks", name, r.Via)
			}
		}
	}
	return nil
}

func isMAC(name string) bool {
	mac, err := net.ParseMAC(name)
	return err == nil && len(mac) == 6 && strings.ContainsAny(name, ":-.")
}

// routes has the default route too, with no destination.
func (p port) routes() []route {
	if p.Gateway.IsValid() {
		return append([]route{{Via: p.Gateway}}, p.Routes...)
	}
	return p.Routes
}

// networks returns systemd-networkd's files, by name. Interfaces that the settings leave
// out are brought up, for TDMoE, and ask for an address only if there are no others.
func (s settings) networks() map[string]string {
	files := map[string]string{"99-other.network": port{DHCP: len(s.Interfaces) == 0}.network("Type=ether\nKind=!*")}
	for i, name := range slices.Sorted(maps.Keys(s.Interfaces)) {
		order, match := 80, "Name="+name
		if isMAC(name) {
			match = "PermanentMACAddress=" + name
		} else if strings.ContainsAny(name, "*?") {
			order = 90 // the first file that matches is used
		}
		files[fmt.Sprintf("%d-%03d.network", order, i)] = s.Interfaces[name].network(match)
	}
	return files
}

func (p port) network(match string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "[Match]\n%s\n", match)
	if p.MTU != 0 {
		fmt.Fprintf(&b, "[Link]\nMTUBytes=%d\n", p.MTU)
	}
	if p.DHCP {
		// By MAC address, a reservation holds for the firmware and for every boot.
		b.WriteString("[DHCPv4]\nClientIdentifier=mac\nUseHostname=no\n[Network]\nDHCP=ipv4\n")
	} else {
		// A multi-homed endpoint must be able to bind all its addresses while one cable is out.
		b.WriteString("[Network]\nConfigureWithoutCarrier=yes\nIPv6AcceptRA=no\n")
	}
	if !p.DHCP && len(p.Addresses) == 0 {
		b.WriteString("LinkLocalAddressing=no\n")
	}
	for _, a := range p.Addresses {
		fmt.Fprintf(&b, "Address=%v\n", a)
	}
	for _, r := range p.routes() {
		fmt.Fprintf(&b, "[Route]\nGateway=%v\n", r.Via)
		if r.To.IsValid() {
			fmt.Fprintf(&b, "Destination=%v\n", r.To.Masked())
		}
	}
	return b.String()
}

// timeServers is systemd-timesyncd's file. It asks no public server.
func (s settings) timeServers() string {
	return "[Time]\nFallbackNTP=\nNTP=" + strings.Trim(fmt.Sprint(s.NTP), "[]") + "\n"
}
