// Package savetest helps the tests of what is saved and restored.
package savetest

import (
	"bytes"
	"encoding/gob"
	"errors"
	"slices"
	"sync"

	"github.com/spangate/spangate/control/transport"
)

// One stream serves for all, as describing the types takes longer than the rest.
var (
	carried          bytes.Buffer
	encoder, decoder = gob.NewEncoder(&carried), gob.NewDecoder(&carried)
	carrying         sync.Mutex
)

// Carry returns a value as another process would get it.
func Carry[T any](value T) (copied T) {
	carrying.Lock()
	defer carrying.Unlock()
	if err := errors.Join(encoder.Encode(value), decoder.Decode(&copied)); err != nil {
		panic(err)
	}
	return copied
}

// Conn is a test's association.
type Conn interface {
	transport.Conn
	Attach(transport.Session)
}

// Directory is a [peers.Directory] of them.
type Directory struct{ conns []Conn }

// ID implements [peers.Directory].
func (d *Directory) ID(c transport.Conn) transport.ConnID {
	own := c.(Conn)
	if !slices.Contains(d.conns, own) {
		d.conns = append(d.conns, own)
	}
	return transport.ConnID(slices.Index(d.conns, own) + 1)
}

// Claim implements [peers.Directory].
func (d *Directory) Claim(id transport.ConnID, s transport.Session) transport.Conn {
	if id == 0 {
		return nil
	}
	d.conns[id-1].Attach(s)
	return d.conns[id-1]
}
