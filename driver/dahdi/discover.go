package dahdi

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/driver"
)

// Found is an E1 or T1 span that DAHDI has.
type Found struct {
	Number      int
	Description string
	Line        driver.Line
}

// maxSpan bounds the search. Span numbers may have gaps, so no missing one ends it.
const maxSpan = 1024

// Discover lists the spans that this package can drive, and changes nothing. There are none if DAHDI is not loaded.
func Discover() ([]Found, error) { return discover(linux{}) }

func discover(sys system) (found []Found, _ error) {
	fd, errno := sys.open(controlPath, unix.O_RDWR)
	if errno != 0 {
		if f := openFault(errno); f.message != noDriver {
			return nil, errors.New(string(appendFault(nil, f, new(Config), new(spanInfo))))
		}
		return nil, nil
	}
	defer sys.close(fd)
	for number := 1; number <= maxSpan; number++ {
		info := spanInfo{span: int32(number)}
		switch errno := sys.configure(fd, reqSpanStat, unsafe.Pointer(&info)); errno {
		case 0:
		case unix.EINVAL, unix.ENXIO:
			continue
		default:
			return nil, fmt.Errorf("asking DAHDI about span %d: %w", number, errno)
		}
		for _, line := range [...]driver.Line{driver.E1, driver.T1} {
			if info.carries(line) {
				found = append(found, Found{number, string(terminated(info.description[:])), line})
			}
		}
	}
	return found, nil
}

// carries looks at the kind too, as an analogue card can have 24 channels. Its kinds are FXS, FXO and ANALO.
func (i *spanInfo) carries(line driver.Line) bool {
	kind := terminated(i.kind[:])
	digital := string(kind) == line.String() || string(kind) == "J1" && line == driver.T1 || string(kind) == "DYNAM" || len(kind) == 0
	return digital && int(i.channels) == line.Timeslots()
}
