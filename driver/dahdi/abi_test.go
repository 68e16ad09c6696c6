package dahdi

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unsafe"
)

// structures gives the header's name for each structure, and for each of its fields that is used.
var structures = map[string]struct {
	ours   reflect.Type
	size   uintptr
	fields string
}{
	"dahdi_params": {reflect.TypeFor[params](), unsafe.Sizeof(params{}), "channo spanno chanpos"},
	"dahdi_spaninfo": {reflect.TypeFor[spanInfo](), spanInfoSize,
		"spanno desc alarms bpvcount crc4count fascount fecount cvcount numchans totalchans lineconfig spantype"},
	"dahdi_lineconfig": {reflect.TypeFor[lineConfig](), unsafe.Sizeof(lineConfig{}), "span lbo lineconfig sync"},
	"dahdi_chanconfig": {reflect.TypeFor[chanConfig](), unsafe.Sizeof(chanConfig{}), "chan sigtype master"},
	"dahdi_maintinfo":  {reflect.TypeFor[maintenance](), unsafe.Sizeof(maintenance{}), "spanno command"},
	"dahdi_bufferinfo": {reflect.TypeFor[bufferInfo](), unsafe.Sizeof(bufferInfo{}), "numbufs bufsize"},
}

var constants = map[string]request{
	"FLUSH": reqFlush, "GET_PARAMS": reqGetParams, "GETEVENT": reqGetEvent, "SPANSTAT": reqSpanStat,
	"SPANCONFIG": reqSpanConfig, "CHANCONFIG": reqChanConfig, "SET_BUFINFO": reqSetBufInfo, "SPECIFY": reqSpecify,
	"STARTUP": reqStartup, "HDLC_RATE": reqHDLCRate, "BUFFER_EVENTS": reqBufferEvents,

	"CONFIG_D4": configD4, "CONFIG_ESF": configESF, "CONFIG_AMI": configAMI, "CONFIG_B8ZS": configB8ZS,
	"CONFIG_CCS": configCCS, "CONFIG_HDB3": configHDB3, "CONFIG_CRC4": configCRC4, "CONFIG_TXLEVEL": maxBuildOut,
	"SIG_CLEAR": sigClear, "SIG_HDLCFCS": sigHDLCFCS, "SIG_SLAVE": sigSlave, "SIG_HARDHDLC": sigHardHDLC, "SIG_MTP2": sigMTP2,
	"ALARM_LOOPBACK": alarmLoopback, "ALARM_YELLOW": alarmYellow, "ALARM_RED": alarmRed, "ALARM_BLUE": alarmBlue, "ALARM_LOS": alarmLOS,
	"EVENT_NONE": eventNone, "EVENT_ALARM": eventAlarm, "EVENT_NOALARM": eventNoAlarm, "EVENT_ABORT": eventAbort,
	"EVENT_OVERRUN": eventOverrun, "EVENT_BADFCS": eventBadFCS, "EVENT_REMOVED": eventRemoved,
	"EVENT_READ_OVERRUN": eventReadOverrun, "EVENT_WRITE_UNDERRUN": eventWriteUnderrun,
	"FLUSH_READ": flushRead, "FLUSH_EVENT": flushEvents, "GET_PARAMS_RETURN_MASTER": returnMaster,
	"MAX_NUM_BUFS": maxBuffers, "MAX_EVENTSIZE": maxEvents, "MAX_BUF_SPACE": bufferSpace,
	"MAINT": reqMaint, "MAINT_NONE": maintNone, "MAINT_NETWORKLINELOOP": maintLineLoop,
	"POLICY_IMMEDIATE": 0, "LAW_DEFAULT": 0,
}

// missing is testbed.Missing, which is internal to bench.
func missing(t *testing.T, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

func TestTheInterfaceIsThatOfTheHeader(t *testing.T) {
	const source = "/usr/src/dahdi.tar.bz2"
	if _, err := os.Stat(source); err != nil {
		missing(t, "dahdi-source is not installed; run make deps")
	}
	if _, err := exec.LookPath("gcc"); err != nil {
		missing(t, "gcc is not installed; run make deps")
	}
	var program strings.Builder
	program.WriteString("#include <stddef.h>\n#include <dahdi/user.h>\n")
	equal := func(expression string, ours uintptr) {
		fmt.Fprintf(&program, "_Static_assert(%s == %d, \"%[1]s is not %[2]d\");\n", expression, ours)
	}
	equal("ELAST", uintptr(errEvent))
	for name, ours := range constants {
		equal("DAHDI_"+name, uintptr(ours))
	}
	for name, s := range structures {
		equal("sizeof(struct "+name+")", s.size)
		theirs := strings.Fields(s.fields)
		for field := range s.ours.Fields() {
			if field.Name == "_" {
				continue
			}
			if len(theirs) == 0 {
				t.Fatalf("%v.%s has no name in the header", s.ours, field.Name)
			}
			equal(fmt.Sprintf("offsetof(struct %s, %s)", name, theirs[0]), field.Offset)
			equal(fmt.Sprintf("sizeof(((struct %s *)0)->%s)", name, theirs[0]), field.Type.Size())
			theirs = theirs[1:]
		}
	}
	dir := t.TempDir()
	compile := exec.Command("gcc", "-fsyntax-only", "-I", filepath.Join(dir, "modules/dahdi/include"), "-x", "c", "-")
	compile.Stdin = strings.NewReader(program.String())
	for _, c := range []*exec.Cmd{exec.Command("tar", "-C", dir, "-xf", source, "modules/dahdi/include"), compile} {
		if out, err := c.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", c.Args[0], err, out)
		}
	}
}
