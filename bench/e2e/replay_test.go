package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
)

func TestReplayGivesMonitorsEveryFrameOfACapture(t *testing.T) {
	t.Parallel()
	captures := testbed.Path("bench/captures/tdmoe-")
	// LAPD's UA, 00 01 73, with its FCS and flags, as bits of a line.
	recording := filepath.Join(scratch(t), "timeslot")
	must(t, os.WriteFile(recording, bytes.Repeat([]byte{0x7e, 0x00, 0x80, 0xce, 0x10, 0x79, 0x7e}, 100), 0o600))
	plays := []struct {
		keys, link string
		frames     uint64
	}{
		{"path = '" + captures + "e1.pcap'", "protocol = 'mtp2'", 182},
		{"path = '" + captures + "t1.pcap'\nline = 't1'", "protocol = 'lapd'", 237},
		{"path = '" + captures + "ethmf.pcap'", "protocol = 'lapd'", 99},
		{"path = '" + captures + "ethmf.pcap'\nline = 't1'\nstream = 2", "protocol = 'mtp2'", 96},
		{"path = '" + recording + "'\nformat = 'raw'", "protocol = 'lapd'", 100},
	}
	var config string
	for i, p := range plays {
		config += fmt.Sprintf("[span.s%d]\ndriver = 'replay'\n%s\n[link.l%[1]d]\nspan = 's%[1]d'\nmonitor = true\n%[3]s\n", i, p.keys, p.link)
	}
	g := runGateway(t, config)
	for i, p := range plays {
		status := g.until("the file has been played", func(s manage.Status) bool { return strings.HasPrefix(s.Spans[i].IODetail, "finished") })
		if link := status.Links[i]; link.RxFrames != p.frames {
			t.Errorf("%s: the monitor heard %d frames and %d bad ones, not %d", p.keys, link.RxFrames, link.BadFrames, p.frames)
		}
	}
}

func TestReplayOfAWrongFileStopsTheStart(t *testing.T) {
	t.Parallel()
	path := writeConfig(t, "[span.field]\ndriver = 'replay'\npath = 'spangate.toml'\n")
	p := start(t, spangate(), "run", "-c", path, "--run-dir", filepath.Dir(path))
	if p.says("span field: cannot replay " + path + ": not a pcap"); p.wait() != 1 {
		t.Error("the exit status is not 1")
	}
}

func TestOtherSpansStartBesideACardThatIsMissing(t *testing.T) {
	t.Parallel()
	g := runGateway(t, "[span.card]\ndriver = 'dahdi'\nnumber = 1024\n[span.loop]\ndriver = 'sim'\npeer = 'loop'\n"+
		"[link.d]\nspan = 'card'\nprotocol = 'lapd'\n")
	card := g.until("one span is up and the other has a fault", func(s manage.Status) bool {
		return s.Spans[0].Fault != "" && s.Spans[1].State == manage.Up
	}).Spans[0]
	if g.says(card.Fault); card.State != manage.Down {
		t.Errorf("the card's span is %+v", card)
	}
}
