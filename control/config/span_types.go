package config

import "time"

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
