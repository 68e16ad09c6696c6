package sccp

import "errors"

// The errors of [Parse], [ParseNotice] and [Message.Append].
var (
	ErrUnknownType = errors.New("sccp: unknown message type")
	ErrShort       = errors.New("sccp: the message ends within its fixed part")
	ErrPointer     = errors.New("sccp: a pointer or a length leaves the message")
	ErrParameter   = errors.New("sccp: an optional parameter has the wrong length")
	ErrAddress     = errors.New("sccp: an address does not fit its indicator, or the variant")
	ErrTooLong     = errors.New("sccp: the message is too long for its type")
)

// parameter is a parameter name code (Q.713 §3).
type parameter uint8

const (
	endOfOptions parameter = 0x00
	destination  parameter = 0x01
	source       parameter = 0x02
	called       parameter = 0x03
	calling      parameter = 0x04
	class        parameter = 0x05
	segmenting   parameter = 0x06
	received     parameter = 0x07
	sequencing   parameter = 0x08
	credit       parameter = 0x09
	releaseCause parameter = 0x0a
	returnCause  parameter = 0x0b
	resetCause   parameter = 0x0c
	errorCause   parameter = 0x0d
	refusalCause parameter = 0x0e
	data         parameter = 0x0f
	segmentation parameter = 0x10
	hops         parameter = 0x11
	importance   parameter = 0x12
	longData     parameter = 0x13
)

// maxLongData is the most data of an LUDT (Q.713 §3.20).
const maxLongData = 3952

// sizes is the length of each parameter that has only one.
var sizes = [longData + 1]int{destination: 3, source: 3, class: 1, segmenting: 1, received: 1, sequencing: 2, credit: 1,
	releaseCause: 1, returnCause: 1, resetCause: 1, errorCause: 1, refusalCause: 1, segmentation: 4, hops: 1, importance: 1}

var causeKinds = [...]Cause{releaseCause: ReleaseCause, returnCause: ReturnCause, resetCause: ResetCause,
	errorCause: ErrorCause, refusalCause: RefusalCause}

type parameters = []parameter

// format is the layout of a message type (Q.713 §4).
type format struct {
	name                      string
	fixed, variable, optional parameters
	// spare is set where the optional part has no parameters yet. Some stacks leave its pointer out.
	spare bool
	// long pointers have two octets.
	long bool
}

var (
	unitdata, longUnitdata = parameters{called, calling, data}, parameters{called, calling, longData}
	unitdataOptions        = parameters{segmentation, importance}
)

var formats = [...]format{
	CR:    {name: "CR", fixed: parameters{source, class}, variable: parameters{called}, optional: parameters{credit, calling, data, hops, importance}},
	CC:    {name: "CC", fixed: parameters{destination, source, class}, optional: parameters{credit, called, data, importance}},
	CREF:  {name: "CREF", fixed: parameters{destination, refusalCause}, optional: parameters{called, data, importance}},
	RLSD:  {name: "RLSD", fixed: parameters{destination, source, releaseCause}, optional: parameters{data, importance}},
	RLC:   {name: "RLC", fixed: parameters{destination, source}},
	DT1:   {name: "DT1", fixed: parameters{destination, segmenting}, variable: parameters{data}},
	DT2:   {name: "DT2", fixed: parameters{destination, sequencing}, variable: parameters{data}},
	AK:    {name: "AK", fixed: parameters{destination, received, credit}},
	UDT:   {name: "UDT", fixed: parameters{class}, variable: unitdata},
	UDTS:  {name: "UDTS", fixed: parameters{returnCause}, variable: unitdata},
	ED:    {name: "ED", fixed: parameters{destination}, variable: parameters{data}},
	EA:    {name: "EA", fixed: parameters{destination}},
	RSR:   {name: "RSR", fixed: parameters{destination, source, resetCause}, spare: true},
	RSC:   {name: "RSC", fixed: parameters{destination, source}},
	ERR:   {name: "ERR", fixed: parameters{destination, errorCause}, spare: true},
	IT:    {name: "IT", fixed: parameters{destination, source, class, sequencing, credit}},
	XUDT:  {name: "XUDT", fixed: parameters{class, hops}, variable: unitdata, optional: unitdataOptions},
	XUDTS: {name: "XUDTS", fixed: parameters{returnCause, hops}, variable: unitdata, optional: unitdataOptions},
	LUDT:  {name: "LUDT", fixed: parameters{class, hops}, variable: longUnitdata, optional: unitdataOptions, long: true},
	LUDTS: {name: "LUDTS", fixed: parameters{returnCause, hops}, variable: longUnitdata, optional: unitdataOptions, long: true},
}

// format is nil for an unknown type.
func (t Type) format() *format {
	if t == 0 || int(t) >= len(formats) {
		return nil
	}
	return &formats[t]
}

// pointers returns how many pointers there are, and the size of each.
func (f *format) pointers() (n, size int) {
	n, size = len(f.variable), 1
	if f.optional != nil || f.spare {
		n++
	}
	if f.long {
		size = 2
	}
	return n, size
}

// lengthSize is the size of a variable parameter's length indicator.
func (p parameter) lengthSize() int {
	if p == longData {
		return 2
	}
	return 1
}

// Connectionless reports whether the type is unitdata, or the service message that returns it.
func (t Type) Connectionless() bool { return t == UDT || t == XUDT || t == LUDT || t.Service() }

// Service reports whether the type is UDTS, XUDTS or LUDTS.
func (t Type) Service() bool { return t == UDTS || t == XUDTS || t == LUDTS }
