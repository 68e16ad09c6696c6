package dahdi

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// closed stands for a descriptor that is not open.
const closed = -1

// claim is a link's timeslots, and what became of them in the last attempt.
type claim struct {
	first, width int
	candidates   []HDLC
	rate         int32 // kbit/s
	bufferSize   int32

	mode HDLC
	fd   int
}

// session finds a span, configures it and opens its channels. It does the slow
// work, and allocates nothing, as it may be tried for ever with the collector off.
type session struct {
	sys     system
	cfg     Config
	claims  []*claim
	control int
	base    int32 // the channel number of timeslot 0, if there were one
	looped  bool
	fault   fault
	remark  []byte // about the fault

	// The arguments of calls, which would be allocated if they were on the stack.
	info    spanInfo
	params  params
	line    lineConfig
	channel chanConfig
	buffers bufferInfo
	number  int32

	maintenance maintenance
}

// attach leaves everything open, or a fault and nothing open.
func (s *session) attach() {
	s.detach()
	if s.fault = s.try(); s.fault.failed() {
		s.detach()
		s.remark = appendFault(s.remark[:0], s.fault, &s.cfg, &s.info)
	}
}

// detach does not shut the span down, as its other channels may be in use.
func (s *session) detach() {
	for i := range s.claims {
		s.release(&s.claims[i].fd)
	}
	s.release(&s.control)
}

func (s *session) release(fd *int) {
	if *fd != closed {
		s.sys.close(*fd)
		*fd = closed
	}
}

func (s *session) try() fault {
	// Nothing is changed until every timeslot is known to be free.
	return s.inTurn((*session).findSpan, (*session).findChannels, (*session).checkFree, (*session).configureLine,
		(*session).configureChannels, (*session).startSpan, (*session).restoreLoop, (*session).openChannels)
}

func (s *session) inTurn(steps ...func(*session) fault) fault {
	for _, step := range steps {
		if f := step(s); f.failed() {
			return f
		}
	}
	return fault{}
}

func (s *session) findSpan() fault {
	fd, errno := s.sys.open(controlPath, unix.O_RDWR)
	if errno != 0 {
		return openFault(errno)
	}
	s.control, s.info = fd, spanInfo{span: int32(s.cfg.Number)}
	switch errno := s.sys.configure(fd, reqSpanStat, unsafe.Pointer(&s.info)); errno {
	case 0:
	case unix.EINVAL, unix.ENXIO:
		return fault{message: noSpan}
	default:
		return openFault(errno)
	}
	if !s.info.carries(s.cfg.Line) {
		return fault{message: wrongKind}
	}
	return fault{}
}

// maxChannel bounds the search. Channel numbers may have gaps, so no error ends it.
const maxChannel = 8192

// findChannels needs to look only at one channel in each span's length, as a span's numbers are consecutive.
func (s *session) findChannels() fault {
	for n := int32(1); n < maxChannel+s.info.channels; n += s.info.channels {
		if s.getParams(n) == 0 && int(s.params.span) == s.cfg.Number {
			s.base = n - s.params.position
			return fault{}
		}
	}
	return fault{message: noChannels}
}

func (s *session) getParams(channel int32) unix.Errno {
	s.params = params{channel: channel | returnMaster}
	return s.sys.configure(s.control, reqGetParams, unsafe.Pointer(&s.params))
}

// master is the channel that the one of the last getParams is bundled into, or that one itself.
func (s *session) master() int32 { return s.params.channel >> 16 }

// checkFree opens each timeslot for a moment, since DAHDI would reconfigure one under the program that has it.
func (s *session) checkFree() fault {
	for i := range s.claims {
		c := s.claims[i]
		for timeslot := c.first; timeslot < c.first+c.width; timeslot++ {
			if errno := s.getParams(s.base + int32(timeslot)); errno != 0 {
				return fault{notOpened, errno, timeslot}
			}
			// ENXIO is a channel that is not configured, and so in nobody's use.
			if f := s.specify(&c.fd, s.master(), timeslot); f.failed() && (f.message != notOpened || f.errno != unix.ENXIO) {
				return f
			}
			s.release(&c.fd)
		}
	}
	return fault{}
}

// specify sets fd even if the channel is refused.
func (s *session) specify(fd *int, channel int32, timeslot int) fault {
	opened, errno := s.sys.open(channelPath, unix.O_RDWR)
	if errno != 0 {
		return openFault(errno)
	}
	*fd = opened
	switch errno := s.set(opened, reqSpecify, channel); errno {
	case 0:
		return fault{}
	case unix.EBUSY:
		return fault{busy, errno, timeslot}
	default:
		return fault{notOpened, errno, timeslot}
	}
}

func (s *session) set(fd int, r request, value int32) unix.Errno {
	s.number = value
	return s.sys.configure(fd, r, unsafe.Pointer(&s.number))
}

func (s *session) configureLine() fault {
	var port Port
	if s.cfg.Port != nil {
		port = *s.cfg.Port
	} else if s.info.lineConfig != 0 || s.info.configured != 0 {
		return fault{}
	}
	s.line = port.lineConfig(s.cfg.Number, s.cfg.Line)
	if errno := s.sys.configure(s.control, reqSpanConfig, unsafe.Pointer(&s.line)); errno != 0 {
		return fault{message: lineRefused, errno: errno}
	}
	return fault{}
}

func (s *session) configureChannels() fault {
	if f := s.dissolveBundles(); f.failed() {
		return f
	}
	for i := range s.claims {
		c, errno := s.claims[i], unix.Errno(0)
		for _, c.mode = range c.candidates {
			// A card may have the mode, and no controller left for it.
			if errno = s.setSignalling(c.first, modes[c.mode].signalling, 0); errno == 0 {
				break
			}
		}
		if errno != 0 {
			return fault{modeRefused, errno, c.first}
		}
		for timeslot := c.first + 1; timeslot < c.first+c.width; timeslot++ {
			if errno := s.setSignalling(timeslot, sigSlave, s.base+int32(c.first)); errno != 0 {
				return fault{modeRefused, errno, timeslot}
			}
		}
	}
	return fault{}
}

// dissolveBundles frees the timeslots that an earlier, wider link left tied to one of ours.
func (s *session) dissolveBundles() fault {
	for timeslot := 1; timeslot <= int(s.info.channels); timeslot++ {
		errno := s.getParams(s.base + int32(timeslot))
		if master := int(s.master() - s.base); errno == 0 && master != timeslot && s.claimed(master) {
			errno = s.setSignalling(timeslot, sigClear, 0)
		}
		if errno != 0 {
			return fault{notOpened, errno, timeslot}
		}
	}
	return fault{}
}

func (s *session) claimed(timeslot int) bool {
	for i := range s.claims {
		if c := s.claims[i]; timeslot >= c.first && timeslot < c.first+c.width {
			return true
		}
	}
	return false
}

func (s *session) setSignalling(timeslot int, signalling, master int32) unix.Errno {
	s.channel = chanConfig{channel: s.base + int32(timeslot), signalling: signalling, master: master}
	return s.sys.configure(s.control, reqChanConfig, unsafe.Pointer(&s.channel))
}

// startSpan does nothing to a span that runs.
func (s *session) startSpan() fault {
	if errno := s.set(s.control, reqStartup, int32(s.cfg.Number)); errno != 0 {
		return fault{message: notStarted, errno: errno}
	}
	return fault{}
}

func (s *session) openChannels() fault {
	for i := range s.claims {
		c := s.claims[i]
		if f := s.specify(&c.fd, s.base+int32(c.first), c.first); f.failed() {
			return f
		}
		// The rate outlasts a close, so it is always set.
		errno := s.set(c.fd, reqHDLCRate, c.rate)
		if errno == 0 {
			s.buffers = bufferInfo{count: maxBuffers, size: c.bufferSize}
			errno = s.sys.configure(c.fd, reqSetBufInfo, unsafe.Pointer(&s.buffers))
		}
		if errno == 0 {
			errno = s.set(c.fd, reqBufferEvents, 1)
		}
		if errno != 0 {
			return fault{notOpened, errno, c.first}
		}
	}
	return fault{}
}
