//go:build lab

package lines

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/config"
)

// createLoop makes two dynamic spans that are joined to each other, with the lowest numbers that are free.
func createLoop(t *testing.T, id int, channels int32) {
	must(t, exec.Command("modprobe", "dahdi_dynamic_loc").Run())
	fd, err := unix.Open("/dev/dahdi/ctl", unix.O_RDWR|unix.O_CLOEXEC, 0)
	must(t, err)
	for end := range 2 {
		span := struct {
			driver                   [20]byte
			address                  [40]byte
			channels, timing, number int32
		}{channels: channels}
		copy(span.driver[:], "loc")
		copy(span.address[:], fmt.Sprint(id, ":", end))
		const create = 0xc048da50
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), create, uintptr(unsafe.Pointer(&span))); errno != 0 {
			err = errors.Join(err, errno)
		}
	}
	must(t, errors.Join(err, unix.Close(fd)))
}

func TestDAHDI(t *testing.T) {
	if os.Getenv("LAB_GUEST") == "" {
		t.Skip("bench/lab runs this test in its guest")
	}
	if cards, err := Cards(); cards != nil || err != nil {
		t.Fatalf("with no driver the cards are %v: %v", cards, err)
	}
	createLoop(t, 1, 31)
	createLoop(t, 2, 24)
	cards, err := Cards()
	must(t, err)
	var lines []config.Line
	for _, card := range cards {
		lines = append(lines, card.Line)
	}
	if !slices.Equal(lines, []config.Line{config.LineE1, config.LineE1, config.LineT1, config.LineT1}) || cards[3].Number != 4 || cards[3].Name == "" {
		t.Fatalf("the cards are %+v", cards)
	}

	c := tables{"span.e-a": `driver = "dahdi"; number = 1`, "span.e-b": `driver = "dahdi"; number = 2`}
	c.pair("d", "e", 16, isdnKeys)
	r := start(t, c)
	unmoved := r.bystanders("d")

	r.pair("ss7", "e", 1, ss7Keys)
	r.tables["span.t-a"], r.tables["span.t-b"] = `driver = "dahdi"; number = 3; line = "t1"`, `driver = "dahdi"; number = 4; line = "t1"`
	r.pair("t", "t", 24, isdnKeys)
	r.apply()
	r.flows("ss7", "t")

	r.pair("ss7", "e", 1, isdnKeys+"; rate = 56")
	r.drop("span.t", "link.t")
	r.apply("ss7-a", "ss7-b", "t-a", "t-b")
	r.flows("ss7")

	r.tables["span.t-a"] = `driver = "dahdi"; number = 3; line = "t1"`
	r.apply()
	r.eventually("the span is up", func() bool { return r.span("t-a").Alarms() == 0 })
	r.tables["span.t-a"] += "; loopback = true"
	if _, err := r.try(); err == nil || !strings.Contains(err.Error(), "span t-a: DAHDI span 3 cannot be looped") {
		t.Errorf("a dynamic span has no loopback, and the change gave %v", err)
	}
	unmoved()
}
