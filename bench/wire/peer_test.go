package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/tdmoe"
	"github.com/spangate/spangate/hdlc"
)

type peerSpan struct {
	line                 driver.Line
	subaddress, timeslot int
}

// TestAgainstSpandsp sends messages through tdmoe_peer, returns each from our
// end of the timeslot, and expects it back from the peer.
func TestAgainstSpandsp(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		queues int32
		spans  []peerSpan
	}{
		"E1":          {1, []peerSpan{{driver.E1, 0, 16}}},
		"T1":          {1, []peerSpan{{driver.T1, 0, 24}}},
		"three spans": {1, []peerSpan{{driver.E1, 0, 1}, {driver.T1, 1, 7}, {driver.E1, 0x1234, 31}}},
		"four queues": {4, []peerSpan{{driver.E1, 0, 16}, {driver.T1, 1, 24}}},
	} {
		t.Run(name, func(t *testing.T) {
			onEachIO(t, int(tc.queues), func(t *testing.T, io tdmoe.IO) {
				if tc.queues > 1 {
					spreadOverQueues(t, tc.queues)
				}
				echoThroughPeers(t, io, tc.spans)
			})
		})
	}
}

func echoThroughPeers(t *testing.T, io tdmoe.IO, spans []peerSpan) {
	var configs []tdmoe.SpanConfig
	for _, s := range spans {
		configs = append(configs, tdmoe.SpanConfig{
			Line: s.line, Peer: farMAC, Subaddress: uint16(s.subaddress),
			Jitter: 50 * time.Millisecond, RedAfter: time.Hour, // a loaded machine may pause for any time
		})
	}
	d := open(t, io, configs)
	var loops []*echoLoop
	for i, s := range spans {
		loops = append(loops, newEchoLoop(t, d.Span(i), s))
	}

	start := time.Now()
	until(t, "100 messages have come back on each span", func() bool {
		now, done := time.Since(start), true
		d.Poll(now)
		for _, l := range loops {
			l.turn()
			done = done && l.returned >= 100
		}
		d.Flush(now)
		return done
	})
	for _, l := range loops {
		l.finish()
	}
}

// echoLoop is both ends of one timeslot: the stack behind a peer, and our channel.
type echoLoop struct {
	t       *testing.T
	span    peerSpan
	peer    *exec.Cmd
	output  bytes.Buffer
	stack   int
	status  *driver.Status
	octets  driver.Octets
	decoder *hdlc.Decoder
	encoder *hdlc.Encoder

	sent, expected         uint32
	returned, missing, bad int
}

func newEchoLoop(t *testing.T, span driver.Span, s peerSpan) *echoLoop {
	l := &echoLoop{t: t, span: s, status: span.Status()}
	channel, err := span.Open(driver.ChannelConfig{Timeslot: s.timeslot})
	must(t, err)
	l.octets = channel.Octets
	cfg := hdlc.Config{MaxFrame: 300, Backlog: 1 << 20}
	l.decoder, err = hdlc.NewDecoder(cfg)
	must(t, err)
	l.encoder, err = hdlc.NewEncoder(cfg)
	must(t, err)

	dir, err := os.MkdirTemp("", "wire") // t.TempDir can be too long for a socket's name
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	path := dir + "/stack"
	l.peer = exec.Command(testbed.Peer(t, "tdmoe_peer"), "-t", "300", far, nearText,
		strings.ToLower(s.line.String()), fmt.Sprint(s.subaddress), fmt.Sprint(s.timeslot), path)
	l.peer.Stdout, l.peer.Stderr = &l.output, &l.output
	must(t, l.peer.Start())
	t.Cleanup(func() { _, _ = l.peer.Process.Kill(), l.peer.Wait() })

	l.stack, err = unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Close(l.stack)) })
	until(t, "the peer listens", func() bool { return unix.Connect(l.stack, &unix.SockaddrUnix{Name: path}) == nil })
	return l
}

// message is 6 to 272 octets that only this span's message n has, and room for an FCS.
func (l *echoLoop) message(n uint32) []byte {
	random := rand.New(rand.NewPCG(uint64(n), uint64(l.span.subaddress)))
	m := binary.BigEndian.AppendUint32(nil, n)
	size := 6 + random.IntN(40)
	if n%16 == 0 {
		size = 272
	}
	for len(m) < size {
		m = append(m, byte(random.Uint32()|random.Uint32())) // rich in ones, to be stuffed
	}
	return append(m, 0, 0)
}

func (l *echoLoop) turn() {
	received, transmit := l.octets.Exchange()
	l.decoder.Feed(received)
	for event := l.decoder.Next(); event != hdlc.None; event = l.decoder.Next() {
		if event == hdlc.Frame && l.encoder.Append(l.decoder.Frame()) || event == hdlc.Idle {
			continue
		}
		l.bad++
	}
	l.encoder.Drain(transmit)

	// One message for each 10 ms of line that has passed in both directions.
	if uint64(l.sent+1)*10 < min(l.status.RxFrames, l.status.TxFrames) {
		if _, err := unix.Write(l.stack, l.message(l.sent)); !errors.Is(err, unix.EAGAIN) {
			must(l.t, err)
			l.sent++
		}
	}
	var buffer [512]byte
	if size, _ := unix.Read(l.stack, buffer[:]); size > 0 {
		n := binary.BigEndian.Uint32(buffer[:])
		if n < l.expected || !bytes.Equal(buffer[:size], l.message(n)) {
			l.t.Fatalf("span %+v: expected message %d, and got %x", l.span, l.expected, buffer[:size])
		}
		l.missing += int(n - l.expected)
		l.expected = n + 1
		l.returned++
	}
}

func (l *echoLoop) finish() {
	must(l.t, l.peer.Process.Signal(unix.SIGTERM))
	must(l.t, l.peer.Wait())
	s, said := *l.status, l.output.String()
	l.t.Logf("span %+v: %+v\n%s", l.span, s, said)
	if s.Alarms != 0 || s.DamagedFrames != 0 {
		l.t.Error("the span has an alarm or damaged frames")
	}
	// A long stall overflows a ring, as the peer's clock cannot be stopped. Then
	// a counter must say so; TestBurstsLoseNothing shows that nothing else loses frames.
	if s.LostFrames == 0 && strings.Contains(said, " 0 gaps") && (l.missing > 0 || l.bad > 0 || !strings.Contains(said, " 0 bad")) {
		l.t.Errorf("no TDMoE frame was lost, yet %d messages are missing and %d were bad here", l.missing, l.bad)
	}
}
