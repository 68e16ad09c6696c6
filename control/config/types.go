// Package config reads and validates the gateway's TOML file.
// docs/configuration.md describes every key.
package config

import (
	"net/netip"
	"time"

	"github.com/spangate/spangate/lapd"
	"github.com/spangate/spangate/mtp2"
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

	dir string // the folder that relative paths start from
}

// Dataplane is the [dataplane] table.
type Dataplane struct {
	CPUs []int // one worker on each; empty means one worker, on the last CPU allowed
	Poll Poll
	Hold time.Duration // how long PDUs wait unconfirmed before a link signals processor outage
}

// Span is a [span.NAME] table.
type Span struct {
	Name   string
	Driver Driver
	Line   Line // empty for a socket span

	// Path is, as written, a socket span's socket, or the file in which a sim
	// span meets its far end. See [Config.Resolve].
	Path string

	// TDMoE is set for that driver only, and Sim likewise.
	TDMoE TDMoE
	Sim   Sim
}

// TDMoE holds the keys of a tdmoe span.
type TDMoE struct {
	Interface  string
	Peer       [6]byte
	Subaddress uint16
	IO         IO
	Jitter     time.Duration // how long a missing frame is waited for
	RedAfter   time.Duration // the silence that raises the red alarm
}

// Sim holds the keys of a sim span.
type Sim struct {
	Peer         string  // the sim span at the other end of the cable; its own name is a loopback
	BitErrorRate float64 // of what this span receives
}

// Link is a [link.NAME] table.
type Link struct {
	Name     string
	Span     string
	Timeslot int // 0 on a socket span
	Rate     int // 64 or 56 kbit/s
	Protocol LinkProtocol

	// InterfaceID is nil only for a link that is in no AS.
	InterfaceID *uint32

	// Variant and MTP2 are set for an MTP2 link, LAPD for a D channel.
	Variant Variant
	MTP2    mtp2.Config
	LAPD    lapd.Config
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
}

// ASP is an [asp.NAME] table.
type ASP struct {
	Name      string
	Endpoint  string
	Addresses []netip.Addr
	ID        *uint32 // the ASP Identifier, or nil
}

// AS is an [as.NAME] table. Its ASPs all speak one protocol, which suits its links.
type AS struct {
	Name    string
	ASPs    []string
	Mode    Mode
	Links   []string
	DataAck bool
	TR      time.Duration // the recovery timer T(r)
}

// Poll says what a worker does when there is no work.
type Poll string

// The values of Poll.
const (
	PollAdaptive Poll = "adaptive"
	PollBusy     Poll = "busy"
)

// Driver names a span's driver.
type Driver string

// The values of Driver.
const (
	DriverSocket Driver = "socket"
	DriverSim    Driver = "sim"
	DriverTDMoE  Driver = "tdmoe"
)

// Line is the kind of a span that has timeslots.
type Line string

// The values of Line.
const (
	LineE1 Line = "e1"
	LineT1 Line = "t1"
)

// IO is how a tdmoe span reaches its interface.
type IO string

// The values of IO.
const (
	IOAuto   IO = "auto"
	IOXDP    IO = "af_xdp"
	IOPacket IO = "af_packet"
)

// LinkProtocol is a link's layer 2.
type LinkProtocol string

// The values of LinkProtocol.
const (
	MTP2 LinkProtocol = "mtp2"
	LAPD LinkProtocol = "lapd"
)

// Variant is the national form of SS7.
type Variant string

// The values of Variant.
const (
	ITU  Variant = "itu"
	ANSI Variant = "ansi"
)

// Protocol is an endpoint's adaptation layer.
type Protocol string

// The values of Protocol.
const (
	IUA  Protocol = "iua"
	M2UA Protocol = "m2ua"
)

// Transport is what an endpoint runs over.
type Transport string

// The values of Transport.
const (
	SCTP Transport = "sctp"
	TCP  Transport = "tcp"
)

// Stack chooses an implementation of SCTP.
type Stack string

// The values of Stack.
const (
	StackAuto   Stack = "auto"
	StackKernel Stack = "kernel"
)

// Mode is the traffic mode of an AS.
type Mode string

// The values of Mode.
const (
	Override  Mode = "override"
	Loadshare Mode = "loadshare"
)
