package scenario

import (
	"errors"
	"io"
	"net"
	"time"

	"github.com/spangate/spangate/control/xua"
)

// ask sends a message with no parameters, and reads the answer, which has none either.
func ask(conn net.Conn, kind xua.Kind) error {
	if err := conn.SetDeadline(time.Now().Add(10 * time.Second)); err != nil {
		return err
	}
	message := xua.Begin(nil, kind).End()
	if _, err := conn.Write(message); err != nil {
		return err
	}
	_, err := io.ReadFull(conn, message)
	return err
}

func askOnce(address string, kind xua.Kind) error {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	return errors.Join(ask(conn, kind), conn.Close())
}

// longestWait is that for the answer to a Heartbeat, sent each millisecond while something is done. It bounds any pause of the control plane.
func longestWait(address string, do func() error) (longest time.Duration, err error) {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close() }()
	done := make(chan error, 1)
	go func() { done <- do() }()
	for ; len(done) == 0 && err == nil; time.Sleep(time.Millisecond) {
		sent := time.Now()
		err = ask(conn, xua.Beat)
		longest = max(longest, time.Since(sent))
	}
	return longest, errors.Join(err, <-done)
}
