// Package xuatest lets a test play the far end of an association, in hex.
package xuatest

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/control/asp"
)

const patience = 30 * time.Second

// Wire makes a message of its class and type and its parameters, in hex.
func Wire(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return append(binary.BigEndian.AppendUint32([]byte{1, 0, b[0], b[1]}, uint32(len(b)+6)), b[2:]...)
}

// Must ends the test on an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Patient returns a context that ends only if the test hangs.
func Patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// Meanwhile starts a call that blocks, and returns a function that waits for its result.
func Meanwhile(call func() error) func() error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	return func() error { return <-result }
}

// Hand is the far end of an association, played by the test.
type Hand struct {
	net.Conn
	t *testing.T
}

// Play takes the results of a Dial or an Accept.
func Play(t *testing.T, conn net.Conn, err error) Hand {
	Must(t, err)
	Must(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return Hand{conn, t}
}

// Says sends a message.
func (h Hand) Says(text string) Hand {
	_, err := h.Write(Wire(text))
	Must(h.t, err)
	return h
}

// Gets wants a message, or of an Error or a Notify its beginning.
func (h Hand) Gets(text string) Hand {
	h.t.Helper()
	got := make([]byte, 8)
	_, err := io.ReadFull(h, got)
	Must(h.t, err)
	got = append(got, make([]byte, binary.BigEndian.Uint32(got[4:])-8)...)
	_, err = io.ReadFull(h, got[8:])
	Must(h.t, err)
	if want := Wire(text); !bytes.Equal(got, want) && (got[2] != 0 || got[3] != want[3] || !bytes.HasPrefix(got[8:], want[8:])) {
		h.t.Fatalf("got %x, want %s", got, text)
	}
	return h
}

// Listener listens on a free port of loopback, and says how an ASP gets there.
func Listener(t *testing.T) (net.Listener, asp.Gateway) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	at := netip.MustParseAddrPort(l.Addr().String())
	return l, asp.Gateway{Transport: asp.TCP, Addresses: []netip.Addr{at.Addr()}, Port: at.Port()}
}
