package dahdi

import (
	"bytes"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
)

// fault is why a span cannot be used. It is no error value, since those are allocated.
type fault struct {
	message  string // empty for no fault; see appendFault for its blanks
	errno    unix.Errno
	timeslot int
}

func (f fault) failed() bool { return f.message != "" }

const (
	noDriver = "DAHDI is not loaded (/dev/dahdi: {errno}); load the card's module with modprobe, " +
		"and in a container pass /dev/dahdi through"
	noPermission = "/dev/dahdi/ctl and /dev/dahdi/channel cannot both be opened ({errno}); run as root, " +
		"or add the user to the group that owns them"
	noSpan = "DAHDI has no span {span}; dahdi_scan lists those that it has. If the card is there, " +
		"load its module and run dahdi_span_assignments auto"
	vanished  = "DAHDI span {span} has vanished; it is used again when its card or its module returns"
	wrongKind = `DAHDI span {span} ({description}) is of type {kind} with {channels} channels, but line says {line}; ` +
		"correct number or line, or change the port with dahdi_span_types or its jumper"
	noChannels = "the channels of DAHDI span {span} cannot be found; assign it channel numbers below 8192"
	busy       = "timeslot {timeslot} of DAHDI span {span} is in use by another program, or cross-connected; " +
		"see /proc/dahdi/{span}, and free it or choose another timeslot"
	lineRefused = "DAHDI span {span} refuses the framing, coding or clock ({errno}); " +
		"choose ones that dahdi_scan lists for it, and see dmesg"
	modeRefused = "timeslot {timeslot} of DAHDI span {span} refuses every mode that suits its link ({errno}); " +
		`set hdlc = "auto", and on an E1 that is configured for CAS set framing`
	notLooped  = "DAHDI span {span} cannot be looped or unlooped ({errno}); its card's driver may have no maintenance modes, so loop it further down the line"
	notStarted = "DAHDI span {span} does not start ({errno}); see dmesg"
	notOpened  = "timeslot {timeslot} of DAHDI span {span} cannot be opened ({errno}); see dmesg, and the limit on open files"
	notReached = "/dev/dahdi cannot be used ({errno}); see dmesg, and the limit on open files"
)

func openFault(errno unix.Errno) fault {
	switch errno {
	case unix.ENOENT, unix.ENXIO, unix.ENODEV:
		return fault{message: noDriver, errno: errno}
	case unix.EACCES, unix.EPERM:
		return fault{message: noPermission, errno: errno}
	default:
		return fault{message: notReached, errno: errno}
	}
}

// remarkRoom is more than any remark needs.
const remarkRoom = 512

// appendFault fills in a fault's blanks without fmt, which allocates.
func appendFault(b []byte, f fault, cfg *Config, info *spanInfo) []byte {
	for rest := f.message; rest != ""; {
		var plain, blank string
		plain, rest, _ = strings.Cut(rest, "{")
		blank, rest, _ = strings.Cut(rest, "}")
		switch b = append(b, plain...); blank {
		case "span":
			b = appendNumber(b, cfg.Number)
		case "line":
			b = append(b, cfg.Line.String()...)
		case "timeslot":
			b = appendNumber(b, f.timeslot)
		case "channels":
			b = appendNumber(b, int(info.channels))
		case "kind":
			b = append(b, terminated(info.kind[:])...)
		case "description":
			b = append(b, terminated(info.description[:])...)
		case "errno":
			if unix.ErrnoName(f.errno) != "" && f.errno <= unix.ENOTRECOVERABLE {
				b = append(b, f.errno.Error()...)
			} else {
				b = appendNumber(append(b, "error "...), int(f.errno))
			}
		}
	}
	return b
}

// appendModes says who does each link's HDLC, as in "mtp2 on 1, 2; hardhdlc on 16".
func appendModes(b []byte, channels []*channel) []byte {
	for mode := MTP2; mode <= Clear; mode++ {
		named := false
		for _, channel := range channels {
			c := channel.claim
			if c.mode != mode {
				continue
			}
			switch {
			case named:
				b = append(b, ", "...)
			case len(b) > 0:
				b = append(b, "; "...)
				fallthrough
			default:
				b, named = append(append(b, modes[mode].name...), " on "...), true
			}
			if b = appendNumber(b, c.first); c.width > 1 {
				b = appendNumber(append(b, '-'), c.first+c.width-1)
			}
		}
	}
	return b
}

func setRemark(r *driver.Remark, text []byte, isFault bool) {
	if isFault != r.Fault || !bytes.Equal(text, r.Text) {
		r.Text, r.Fault = append(r.Text[:0], text...), isFault
		r.Serial++
	}
}

func appendNumber(b []byte, n int) []byte { return strconv.AppendInt(b, int64(n), 10) }

func terminated(field []byte) []byte {
	text, _, _ := bytes.Cut(field, []byte{0})
	return text
}
