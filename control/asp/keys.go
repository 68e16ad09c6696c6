package asp

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/spangate/spangate/control/xua"
)

// The messages of routing key management (RFC 4666 §3.6).
const (
	register xua.Kind = iota + 0x0901
	registered
	deregister
	deregistered
)

// maxKeys is the most routing keys of one ASP.
const maxKeys = 1024

// Result is a gateway's answer about one routing key.
type Result struct {
	ID      uint32 // of a registration
	Context xua.RoutingContext
	Refusal error
}

// key is a routing key. The program knows it by one name for as long as it is registered: the
// context that it was first given. Another gateway, or the same one later, may give it another.
type key struct {
	id      uint32
	request []byte
	name    xua.RoutingContext
	named   bool
}

// contexts is the keys that one association knows by other than their names.
type contexts struct {
	toWire, fromWire map[xua.RoutingContext]xua.RoutingContext
}

func (c *contexts) bind(name, onWire xua.RoutingContext) {
	if name == onWire {
		return
	}
	if c.toWire == nil {
		c.toWire, c.fromWire = map[xua.RoutingContext]xua.RoutingContext{}, map[xua.RoutingContext]xua.RoutingContext{}
	}
	c.toWire[name], c.fromWire[onWire] = onWire, name
}

func (c *contexts) unbind(name xua.RoutingContext) {
	if onWire, bound := c.toWire[name]; bound {
		delete(c.fromWire, onWire)
		delete(c.toWire, name)
	}
}

// translate rewrites a message's Routing Contexts in place.
func translate(message []byte, by map[xua.RoutingContext]xua.RoutingContext) xua.Message {
	if len(by) == 0 {
		return message
	}
	if m, err := xua.Parse(message); err == nil {
		for list, _ := m.Bytes(xua.TagRoutingContext); len(list) >= 4; list = list[4:] {
			if to, found := by[xua.RoutingContext(binary.BigEndian.Uint32(list))]; found {
				binary.BigEndian.PutUint32(list, uint32(to))
			}
		}
	}
	return message
}

func convert[To, From ~uint32](from []From) (to []To) {
	for _, v := range from {
		to = append(to, To(v))
	}
	return to
}

// Register sends a layer's request for one routing key, whose identifier is id, to each gateway that is
// up, and waits for one if none is. It fails if none of them accepts; a refusal by only some is an event.
// The key is registered again wherever the ASP comes up, and the context that is returned stays its name.
func (c *Conn) Register(ctx context.Context, id uint32, request []byte) (xua.RoutingContext, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.layer.routed() || len(request) > xua.MaxMessage || len(c.keys) >= maxKeys {
		return 0, fmt.Errorf("asp: a layer with routing keys can register %d, each within %d octets", maxKeys, xua.MaxMessage)
	}
	k := &key{id: id, request: slices.Clone(request)}
	c.keys = append(c.keys, k)
	var err error
	for !k.named && err == nil {
		if err = c.until(ctx, func() bool { return slices.ContainsFunc(c.gateways, (*gateway).isUp) }); err == nil {
			err = c.askAbout(ctx, register, k)
		}
	}
	if !k.named {
		c.forget(k)
		return 0, err
	}
	if err != nil && ctx.Err() == nil && !c.closed {
		c.events.post(Event{Kind: Refused, Err: err, Contexts: []xua.RoutingContext{k.name}})
	}
	return k.name, nil
}

// Deregister withdraws a key from each gateway that is up. The ASP must not be active for it.
func (c *Conn) Deregister(ctx context.Context, name xua.RoutingContext) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing {
		return ErrClosed
	}
	k := c.keyNamed(name)
	if k == nil { // it is for the gateway to say what that is
		k = &key{name: name}
	}
	err := c.askAbout(ctx, deregister, k)
	if err == nil {
		c.forget(k)
		for _, g := range c.gateways {
			delete(g.wanted.some, xua.InterfaceID(name))
		}
	}
	return err
}

func (c *Conn) keyNamed(name xua.RoutingContext) *key {
	if at := slices.IndexFunc(c.keys, func(k *key) bool { return k.named && k.name == name }); at >= 0 {
		return c.keys[at]
	}
	return nil
}

func (c *Conn) forget(k *key) {
	c.keys = slices.DeleteFunc(c.keys, func(other *key) bool { return other == k })
}

func (c *Conn) askAbout(ctx context.Context, kind xua.Kind, k *key) error {
	var requests []*request
	for _, g := range c.gateways {
		if g.isUp() {
			r := g.request(kind, []xua.InterfaceID{xua.InterfaceID(k.name)})
			r.key, r.awaited, requests = k, true, append(requests, r)
		}
	}
	c.wake()
	err := c.until(ctx, func() bool { return !slices.ContainsFunc(requests, (*request).open) })
	for _, r := range requests {
		err = errors.Join(err, r.refusal)
	}
	return err
}

// keyAnswered takes the response to the request under way. Any other is the program's to read.
func (g *gateway) keyAnswered(m xua.Message) bool {
	if kind := m.Kind(); kind != registered && kind != deregistered || !g.asking(kind-1) {
		return false
	}
	r := g.requests[0]
	result, found := g.conn.layer.Result(m)
	onWire, bound := g.contexts.toWire[r.key.name]
	if !bound {
		onWire = r.key.name
	}
	if !found || r.kind == register && result.ID != r.key.id || r.kind == deregister && result.Context != onWire {
		return false
	}
	g.conclude(r.kind)
	switch {
	case result.Refusal != nil:
		r.answered, r.refusal = false, fmt.Errorf("asp: gateway %d refused %s: %w", g.index, requestNames[r.kind], result.Refusal)
		if !r.awaited {
			g.post(Event{Kind: Refused, Err: r.refusal, Contexts: []xua.RoutingContext{r.key.name}})
		}
	case r.kind == deregister:
		g.contexts.unbind(r.key.name)
	default:
		g.name(r.key, result.Context)
	}
	return true
}

func (g *gateway) name(k *key, onWire xua.RoutingContext) {
	if !k.named {
		known, bound := g.contexts.fromWire[onWire]
		if _, moved := g.contexts.toWire[onWire]; !bound && !moved {
			known, bound = onWire, g.conn.keyNamed(onWire) != nil
		}
		if bound { // the same key, registered twice
			g.conn.forget(k)
			k.name, k.named = known, true
			return
		}
		name := onWire
		for spare := xua.RoutingContext(math.MaxUint32); g.conn.keyNamed(name) != nil; spare-- {
			name = spare
		}
		k.name, k.named = name, true
		for _, other := range g.conn.gateways { // those that have come up since it was asked for
			if other != g && other.isUp() && !slices.ContainsFunc(other.requests, func(r *request) bool { return r.key == k }) {
				other.request(register, nil).key = k
			}
		}
	}
	g.contexts.bind(k.name, onWire)
}
