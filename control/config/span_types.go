package config

import "time"

// Span is a [span.NAME] table.
type Span struct {
	Name   string
	Driver Driver
	Line   Line // empty for a socket span

	// Path is, as written, a socket span's socket, the file in which a sim span
	// meets its far end, or the one that a replay span plays. See [Config.Resolve].
	Path   string
	Format Format // of a tdmoe or replay span

	Stopped  bool // its links are
	Loopback bool // it sends back what it receives

	// Each of these is set for its driver only.
	DAHDI  DAHDI
	TDMoE  TDMoE
	Sim    Sim
	Replay Replay
}

// DAHDI holds the keys of a dahdi span.
type DAHDI struct {
	Number int
	HDLC   HDLC
	Buffer time.Duration // how far ahead a clear channel is written

	// These are all zero if the span is to be used as it is configured.
	Framing       Framing
	Coding        Coding
	Clock         Clock
	ClockPriority int // 0 with the internal clock
	LBO           *int
}

// Replay holds the keys of a replay span.
type Replay struct {
	Stream int
	Delay  time.Duration
	Repeat bool
}

// TDMoE holds the keys of a tdmoe span.
type TDMoE struct {
	Interface  string
	Peer       [6]byte
	Subaddress uint16
	IO         IO
	Jitter     time.Duration // how long a missing frame is waited for
	RedAfter   time.Duration // the silence that raises the red alarm

	VLAN         uint16 // 0 for none
	VLANPriority int
	Clock        Clock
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
	DriverDAHDI  Driver = "dahdi"
	DriverReplay Driver = "replay"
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

// Format is that of a tdmoe span's frames, or of a replay span's file.
type Format string

// The values of Format.
const (
	FormatEth     Format = "eth"
	FormatEthMF   Format = "ethmf"
	FormatCapture Format = "capture"
	FormatRaw     Format = "raw"
)

// Clock is where a span's timing comes from.
type Clock string

// The values of Clock.
const (
	ClockLine     Clock = "line"
	ClockInternal Clock = "internal"
)

// Framing is that of an E1 or a T1.
type Framing string

// The values of Framing.
const (
	FramingCRC4   Framing = "crc4"
	FramingNoCRC4 Framing = "no-crc4"
	FramingESF    Framing = "esf"
	FramingD4     Framing = "d4"
)

// Coding is a line code.
type Coding string

// The values of Coding.
const (
	CodingHDB3 Coding = "hdb3"
	CodingB8ZS Coding = "b8zs"
	CodingAMI  Coding = "ami"
)

// HDLC says who does the framing of a dahdi span's links.
type HDLC string

// The values of HDLC.
const (
	HDLCAuto  HDLC = "auto"
	HDLCMTP2  HDLC = "mtp2"
	HDLCHard  HDLC = "hardhdlc"
	HDLCFCS   HDLC = "hdlcfcs"
	HDLCClear HDLC = "clear"
)
