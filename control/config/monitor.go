package config

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
)

// Monitor is the [monitor] table. Paths are as written.
type Monitor struct {
	Listen    netip.AddrPort // not valid if there is no listener
	TokenFile string
	TLS       TLS // it has no CA
}

// SNMP is an [snmp.NAME] table: a manager that is sent traps. Paths are as written.
type SNMP struct {
	Name    string
	Address netip.Addr
	Port    uint16
	Version SNMPVersion

	CommunityFile string // for version 2c

	// These are for version 3.
	EngineID              string // the octets
	User                  string
	Auth                  SNMPAuth
	Privacy               SNMPPrivacy
	AuthFile, PrivacyFile string
}

// SNMPVersion is a version of SNMP.
type SNMPVersion string

// The values of SNMPVersion.
const (
	SNMPv2c SNMPVersion = "2c"
	SNMPv3  SNMPVersion = "3"
)

// SNMPAuth is "sha", "sha224", "sha256", "sha384" or "sha512".
type SNMPAuth string

// SNMPPrivacy is "aes", "aes192" or "aes256".
type SNMPPrivacy string

var listenAddress = scalar(`an IP address and a port in quotes, such as "127.0.0.1:8900" or "[::1]:8900"`, []kind{kindString},
	func(n *node) (netip.AddrPort, string) {
		at, err := netip.ParseAddrPort(n.text)
		at = netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
		return at, faultIf(err != nil || at.Port() == 0 || at.Addr().IsMulticast() || !printable(n.text), "is not an address to listen on")
	}, func(at netip.AddrPort) []byte { return jsonString(at.String()) })

var serverTLS = omitZero(nested(`{ certificate = "monitor.pem", key = "monitor.key" }`, table[TLS]{name: "tls", keys: []key[TLS]{
	declare("certificate", filePath, func(t *TLS) *string { return &t.Certificate }).required(),
	declare("key", filePath, func(t *TLS) *string { return &t.Key }).required(),
}}, nil))

// inFile is the error for a secret in the configuration itself, where a diff or the history would show it.
func inFile(key string) string {
	return "a secret is kept out of this file; put it in one of its own, and name that with " + key
}

var monitorTable = table[Monitor]{name: "monitor", barred: map[string]string{"token": inFile("token_file")}, keys: []key[Monitor]{
	declare("listen", listenAddress, func(m *Monitor) *netip.AddrPort { return &m.Listen }),
	declare("token_file", filePath, func(m *Monitor) *string { return &m.TokenFile }),
	declare("tls", serverTLS, func(m *Monitor) *TLS { return &m.TLS }),
}}

func readMonitor(root *node, endpoints *section[Endpoint], found *problems) Monitor {
	n := root.child(monitorTable.name)
	if n == nil || !isTable(n, found, "[monitor]") {
		return Monitor{}
	}
	e := monitorTable.read(n, Monitor{}, found)
	at := e.value.Listen
	if !at.IsValid() {
		return Monitor{}
	}
	if !at.Addr().IsLoopback() && e.sound("token_file", "tls") && (e.value.TokenFile == "" || e.value.TLS == TLS{}) {
		e.fail("listen", "%s is not on loopback, so others could read the gateway's state; set both token_file and tls, or listen on \"127.0.0.1:%d\"",
			quote(at.String()), at.Port())
	}
	for _, other := range endpoints.entries {
		if v := &other.value; v.Transport == TCP && v.Port == at.Port() &&
			slices.ContainsFunc(v.Addresses, func(a netip.Addr) bool { return covers(a, at.Addr()) || covers(at.Addr(), a) }) {
			e.fail("listen", "%s is already used by %s; choose another port or address", quote(at.String()), other.node.cited())
		}
	}
	return e.value
}

func ofSNMP(v SNMPVersion) scope[SNMP] {
	return scope[SNMP]{"version", func(s *SNMP) string { return string(s.Version) }, []string{string(v)}}
}

// engineID has the form of RFC 3411's SnmpEngineID.
var engineID = scalar(`5 to 32 octets in hexadecimal, in quotes, such as "80001f8804736731"`, []kind{kindString},
	func(n *node) (string, string) {
		id, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(n.text), "0x"))
		allSame := func(b string) bool { return strings.Count(string(id), b) == len(id) }
		return string(id), faultIf(err != nil || len(id) < 5 || len(id) > 32 || allSame("\x00") || allSame("\xff"), "is not an engine ID")
	}, func(id string) []byte { return jsonString(hex.EncodeToString([]byte(id))) })

var managerAddress = scalar(`the manager's IPv4 or IPv6 address in quotes, with no name or port`, []kind{kindString},
	func(n *node) (netip.Addr, string) {
		a, err := netip.ParseAddr(n.text)
		a = a.Unmap()
		return a, faultIf(err != nil || !printable(n.text) || a.IsMulticast() || isWildcard(a), "is not one host's address")
	}, func(a netip.Addr) []byte { return jsonString(a.String()) })

var snmpUser = text("a name of 1 to 32 bytes, in quotes", func(s string) string {
	return faultIf(s == "" || len(s) > 32 || !printable(s), "is not a user's name")
})

var snmpTable = table[SNMP]{name: "snmp", most: maxManagers, barred: map[string]string{"community": inFile("community_file"),
	"auth_password": inFile("auth_file"), "privacy_password": inFile("privacy_file")}, keys: []key[SNMP]{
	declare("address", managerAddress, func(s *SNMP) *netip.Addr { return &s.Address }).required(),
	declare("port", portNumber, func(s *SNMP) *uint16 { return &s.Port }).or(162),
	declare("version", choice([]SNMPVersion{SNMPv2c, SNMPv3}), func(s *SNMP) *SNMPVersion { return &s.Version }).required(),
	declare("community_file", filePath, func(s *SNMP) *string { return &s.CommunityFile }).required().only(ofSNMP(SNMPv2c)),
	declare("engine_id", engineID, func(s *SNMP) *string { return &s.EngineID }).required().only(ofSNMP(SNMPv3)),
	declare("user", snmpUser, func(s *SNMP) *string { return &s.User }).required().only(ofSNMP(SNMPv3)),
	declare("auth", choice([]SNMPAuth{"sha", "sha224", "sha256", "sha384", "sha512"}), func(s *SNMP) *SNMPAuth { return &s.Auth }).
		or("sha256").only(ofSNMP(SNMPv3)),
	declare("auth_file", filePath, func(s *SNMP) *string { return &s.AuthFile }).required().only(ofSNMP(SNMPv3)),
	declare("privacy", choice([]SNMPPrivacy{"aes", "aes192", "aes256"}), func(s *SNMP) *SNMPPrivacy { return &s.Privacy }).
		or("aes").only(ofSNMP(SNMPv3)),
	declare("privacy_file", filePath, func(s *SNMP) *string { return &s.PrivacyFile }).required().only(ofSNMP(SNMPv3)),
}}
