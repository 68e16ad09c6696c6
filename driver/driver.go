// Package driver is the interface between a dataplane worker and a line.
//
// A [Device] is what a worker polls, such as one network interface. It carries
// one or more spans, and each [Span] has a [Channel] for every link on it.
// One turn of a worker is Poll, then the channels, then Flush.
//
// Spans and channels are opened before the first turn. From then on a device
// belongs to one goroutine, and no method of it, its spans or its channels
// allocates, blocks or takes a lock. [Changeable] and [Looper] say what
// another goroutine may do meanwhile.
//
// Time is a [time.Duration] since any fixed origin, and never goes back.
package driver

import (
	"math"
	"time"
)

// Never is the deadline of a device that waits for nothing.
const Never time.Duration = math.MaxInt64

// Device is a source and sink of line data.
type Device interface {
	// Poll takes in a batch of what has arrived, and updates each span's status.
	Poll(now time.Duration)
	// Flush sends what the channels were given since Poll.
	Flush(now time.Duration)
	// Deadline is when the device next needs a turn, even if FD stays silent.
	Deadline() time.Duration
	// FD is a descriptor that is readable while the device needs a turn, or -1.
	// It is the same for the life of the device.
	FD() int
	// Close releases the device, its spans and their channels.
	Close() error
}

// Signalled is a Device that looks at its descriptors only when it is told to,
// so that a turn which a timer asks for makes no system call.
type Signalled interface {
	// Readable says, before a turn, that FD is.
	Readable()
}

// Elastic is a Device whose line comes to no harm from late turns. While its links are idle it is given fewer.
type Elastic interface {
	// Slack is the longest that a turn may be put off after its Deadline.
	Slack() time.Duration
}

// Span is one line.
type Span interface {
	// Open claims a timeslot for a link.
	Open(ChannelConfig) (Channel, error)
	// Status points at the span's state, which Poll and Flush keep current.
	Status() *Status
}

// Changeable is a Span whose channels come and go while it runs, unnoticed by its others.
//
// Reserve and Release do what may allocate or block, on one goroutine other than the device's.
// Attach and Detach are for the device's, between two turns. No two of the four run at once.
type Changeable interface {
	// Reserve is Open, but the channel takes no part in the turns yet.
	Reserve(ChannelConfig) (Channel, error)
	Attach(Channel)
	// Detach ends a channel's part in the turns. Its timeslots then carry no frames.
	Detach(Channel)
	// Release frees the timeslots of a channel that is not attached.
	Release(Channel)
}

// Looper is a Span that can send back to the line all that it receives. What its channels send is then lost.
type Looper interface {
	// Loop may block, and is for the same goroutine as [Changeable.Reserve].
	Loop(on bool) error
}

// ChannelConfig says which part of a span a link uses.
type ChannelConfig struct {
	// Timeslot counts from 1. A span that has no timeslots ignores it.
	Timeslot int
	// Timeslots is how many adjacent ones the link has, from Timeslot on. Zero means
	// one. Their octets come and go as one stream, in the order of the line.
	Timeslots int
	// Bits is how many bits of each octet carry the channel: 8, 7 or 6. Zero means 8.
	// It matters only to a driver that does HDLC itself.
	Bits int
	// Content tells such a driver what it may assume of the frames.
	Content Content
	// ReceiveOnly is for a tap: the driver transmits nothing on the channel.
	ReceiveOnly bool
}

// Content is what a channel carries.
type Content uint8

// The contents.
const (
	AnyFrames   Content = iota // such as LAPD: each frame is sent once
	SignalUnits                // MTP2 with the basic header: the driver may repeat fill, and drop its repeats
	SpacedUnits                // MTP2 whose timing or error monitor needs the line's own octets
)

// Channel is a link's part of a span. Exactly one field is set.
type Channel struct {
	Octets Octets // the worker does HDLC
	Frames Frames // the card, the kernel or the far end does HDLC
}

// Octets is a timeslot as raw bytes, with the first line bit in the MSB.
type Octets interface {
	// Exchange returns the octets that the last Poll took in, and the room that
	// must be filled before Flush. Either may be empty. Call it once a turn.
	Exchange() (received, transmit []byte)
}

// Frames is a channel that carries whole frames, without their FCS.
type Frames interface {
	// Receive returns the next frame of the last Poll, valid until Flush. Call it
	// until ok is false. A frame that arrived damaged is empty.
	Receive() (frame []byte, ok bool)
	// Ready reports whether Send has room for a frame.
	Ready() bool
	// Send copies a frame for Flush to send. Ready must have been true.
	Send(frame []byte)
	// Idle reports whether every frame sent has left the queue. Fill is repeated
	// only then, so that it never stands in the way of an acknowledgement.
	Idle() bool
}

// Repeater is Frames that can keep a FISU or LSSU on the line by itself.
type Repeater interface {
	// Repeating reports that it does so now, and needs no turns for fill.
	Repeating() bool
}

// Line is the kind of a span that has timeslots.
type Line uint8

// The kinds of line.
const (
	E1 Line = iota
	T1
)

// Timeslots is the number of the line's highest timeslot.
func (l Line) Timeslots() int {
	if l == T1 {
		return 24
	}
	return 31
}

func (l Line) String() string {
	if l == T1 {
		return "T1"
	}
	return "E1"
}

// Alarms is a set of layer 1 faults. A span with none is up.
type Alarms uint32

// The alarms.
const (
	Red          Alarms = 1 << iota // nothing usable arrives from the far end
	Yellow                          // the far end reports that nothing usable arrives from us
	Blue                            // all ones arrive: something between the ends has lost its input
	LossOfSignal                    // no pulses arrive
	Loopback                        // the port is looped for maintenance
)

// Status is the state and the counters of a span. A frame here is the driver's
// unit of transfer: a millisecond of every timeslot, or one datagram or buffer.
type Status struct {
	// IO names the mechanism in use, such as "af_xdp". Detail says in which mode,
	// or why a better one was refused. Neither changes once the span is open.
	IO, Detail string
	// Remark, if it is not nil, takes the place of Detail.
	Remark *Remark

	Alarms Alarms

	RxFrames      uint64
	TxFrames      uint64
	LostFrames    uint64 // never arrived, or found no room
	LateFrames    uint64 // arrived twice, or after their place was given up
	DamagedFrames uint64 // had a wrong header or length
	UnsentFrames  uint64 // were due, but could not be sent

	// What a line card counts. All but Slips are read only if Remark is set.
	Slips          uint64 // the two ends' clocks drifted a frame apart
	CRCErrors      uint64 // of the multiframe, not of HDLC
	FramingErrors  uint64
	CodeViolations uint64
	Overruns       uint64 // a channel was read too late, and lost some of the line
	Underruns      uint64 // a clear channel was written too late, and sent ones
}

// Remark is a text for the operator that changes while a span runs.
type Remark struct {
	Serial uint32 // changes whenever the rest does
	Fault  bool   // Text is why the span cannot be used, and the cure
	Text   []byte
}
