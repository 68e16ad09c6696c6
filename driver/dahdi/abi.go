package dahdi

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver/internal/tdm"
)

// The kernel's interface, dahdi/user.h. abi_test.go compares all of it with that header.

// request is an ioctl's number. Every argument is passed by pointer.
type request uint32

const (
	toKernel   = 1<<30 | 0xda<<8
	fromKernel = 2<<30 | 0xda<<8
	ofInt      = 4 << 16

	reqFlush        = request(toKernel | 3 | ofInt)
	reqGetParams    = request(toKernel | fromKernel | 5 | unsafe.Sizeof(params{})<<16)
	reqGetEvent     = request(fromKernel | 8 | ofInt)
	reqSpanStat     = request(toKernel | fromKernel | 10 | spanInfoSize<<16)
	reqMaint        = request(toKernel | 11 | unsafe.Sizeof(maintenance{})<<16)
	reqSpanConfig   = request(toKernel | 18 | unsafe.Sizeof(lineConfig{})<<16)
	reqChanConfig   = request(toKernel | 19 | unsafe.Sizeof(chanConfig{})<<16)
	reqSetBufInfo   = request(toKernel | 27 | unsafe.Sizeof(bufferInfo{})<<16)
	reqSpecify      = request(toKernel | 38 | ofInt)
	reqStartup      = request(toKernel | 99 | ofInt)
	reqHDLCRate     = request(toKernel | 101 | ofInt)
	reqBufferEvents = request(toKernel | 105 | ofInt)
)

// errEvent (ELAST) is what reads and writes return while an event is queued.
const errEvent unix.Errno = 500

const (
	configD4   = 1 << 4
	configESF  = 1 << 5
	configAMI  = 1 << 6
	configB8ZS = 1 << 7
	configCCS  = 1 << 8
	configHDB3 = 1 << 9
	configCRC4 = 1 << 10
)

const (
	sigClear    = 1 << 7
	sigHDLCFCS  = 1<<9 | 1<<8 | sigClear
	sigSlave    = 1 << 11
	sigHardHDLC = 1<<19 | sigClear
	sigMTP2     = 1<<20 | sigHDLCFCS
)

const (
	alarmLoopback = 1 << 1
	alarmYellow   = 1 << 2
	alarmRed      = 1 << 3
	alarmBlue     = 1 << 4
	alarmLOS      = 1 << 8
)

const (
	eventNone          = 0
	eventAlarm         = 4
	eventNoAlarm       = 5
	eventAbort         = 6
	eventOverrun       = 7 // a frame longer than a buffer, or than the card could keep
	eventBadFCS        = 8
	eventRemoved       = 20
	eventReadOverrun   = 29
	eventWriteUnderrun = 30
)

const (
	flushRead    = 1
	flushEvents  = 4
	returnMaster = 1 << 30 // GET_PARAMS then gives the master channel in the high half of the number
	maxBuffers   = 32      // a power of two, as the mtp2 mode needs
	maxEvents    = 64
	bufferSpace  = 32768
)

type params struct {
	channel, span, position int32
	_                       [9]int32
	_                       [40]byte
	_                       [12]int32
}

// spanInfoSize leaves out the padding that Go adds to the packed structure.
const spanInfoSize = unsafe.Offsetof(spanInfo{}.kind) + unsafe.Sizeof(spanInfo{}.kind)

type spanInfo struct {
	span               int32
	_                  [20]byte
	description        [40]byte
	alarms             int32
	_                  [2]int32
	bipolar, crc       uint32
	_                  uint32
	alignment, framing uint32
	coding             uint32
	_                  [5]uint32
	configured         int32 // channels
	channels           int32
	_                  [2]int32
	lineConfig         int32
	_                  [160]byte
	_                  [2]int32
	kind               [6]byte
}

type maintenance struct{ span, command int32 }

const maintNone, maintLineLoop = 0, 2

type lineConfig struct {
	span                       int32
	_                          [20]byte
	buildOut, lineConfig, sync int32
}

type chanConfig struct {
	channel    int32
	_          [40]byte
	signalling int32
	_          int32
	master     int32
	_          int32
	_          [16]byte
}

// bufferInfo with its policies at zero sends and delivers at once.
type bufferInfo struct {
	_           [2]int32
	count, size int32
	_           [2]int32
}

// fcsSize octets end every frame that is read, and hold a place in every frame that is written.
const fcsSize = tdm.FCSSize
