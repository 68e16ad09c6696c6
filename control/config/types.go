// Package config reads and validates the gateway's TOML file.
// docs/configuration.md describes every key.
package config

import (
	"net/netip"
	"time"

	"github.com/spangate/spangate/control/sctp"
)

// Config is a valid configuration with its defaults filled in. Each list is
// sorted by name, and every name that an entry refers to is defined.
type Config struct {
	Dataplane Dataplane
	Spans     []Span
	Links     []Link
	Endpoints []Endpoint
	ASPs      []ASP
	ASes      []AS

	PeerLinks []PeerLink // the links of protocol "m2pa", which are not in Links
	Networks  []Network
	LinkSets  []LinkSet
	Routes    []Route // in the order of the file
	Gateways  []Gateway
	GTT       []GTT // in the order of the file

	Monitor Monitor
	SNMP    []SNMP

	path string // of the file, as it was given
	dir  string // the folder that relative paths start from
}

// Dataplane is the [dataplane] table.
type Dataplane struct {
	CPUs []int // one worker on each; empty means one worker, on the last CPU allowed
	Poll Poll
	Hold time.Duration // how long PDUs wait unconfirmed before a link signals processor outage
}

// Endpoint is an [endpoint.NAME] table.
type Endpoint struct {
	Name      string
	Protocol  Protocol
	Transport Transport
	Stack     Stack // empty unless the transport is SCTP
	Addresses []netip.Addr
	Port      uint16
	TBeat     time.Duration // between heartbeats; 0 sends none
	TUp       time.Duration // how long an association may go without a first ASP Up; 0 for M2PA
	DSCP      uint8
	Stopped   bool // it has no sockets
	TLS       TLS  // empty unless TCP is secured

	// These are set unless the transport is TCP, and UDPPort only for SCTP in UDP.
	SCTP    sctp.Parameters
	MTU     int
	UDPPort uint16
}

// TLS has the PEM files of mutual TLS, with their paths as written. See [Config.Resolve].
type TLS struct {
	Certificate, Key string
	CA               string // the authorities whose certificates are accepted
}

// ASP is an [asp.NAME] table.
type ASP struct {
	Register  Registration
	Name      string
	Endpoint  string
	Addresses []netip.Addr
	ID        *uint32 // the ASP Identifier, or nil

	Blocked bool
	RFC3057 bool
	Draft13 bool // it is sent the forms of SUA's draft 13

	// Dial has the gateway set up the association, to Port, and for SCTP in UDP to UDPPort.
	Dial          bool
	Port, UDPPort uint16
}

// AS is an [as.NAME] table. Its ASPs all speak one protocol, which suits its links.
type AS struct {
	Name    string
	ASPs    []string
	Mode    Mode
	Links   []string
	DataAck bool
	// MinActive is the n of n+k sparing, or 0 in override mode.
	MinActive   int
	SmoothStart bool
	Blocked     bool
	TR          time.Duration // the recovery timer T(r)
	Routing     Routing
}

// Poll says what a worker does when there is no work.
type Poll string

// The values of Poll.
const (
	PollAdaptive Poll = "adaptive"
	PollBusy     Poll = "busy"
)

// Protocol is an endpoint's adaptation layer.
type Protocol string

// The values of Protocol.
const (
	IUA  Protocol = "iua"
	M2UA Protocol = "m2ua"
	M3UA Protocol = "m3ua"
	M2PA Protocol = "m2pa"
	SUA  Protocol = "sua"
)

// Transport is what an endpoint runs over.
type Transport string

// The values of Transport.
const (
	SCTP      Transport = "sctp"
	SCTPInUDP Transport = "sctp-udp"
	TCP       Transport = "tcp"
)

// Stack chooses an implementation of SCTP.
type Stack string

// The values of Stack.
const (
	StackAuto    Stack = "auto"
	StackKernel  Stack = "kernel"
	StackBuiltin Stack = "builtin"
)

// Mode is the traffic mode of an AS.
type Mode string

// The values of Mode.
const (
	Override  Mode = "override"
	Loadshare Mode = "loadshare"
	Broadcast Mode = "broadcast"
)
