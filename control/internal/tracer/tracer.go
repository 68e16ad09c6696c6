// Package tracer gives readers the frames of links and the messages of associations. A reader that is slow loses records, and is told how many.
package tracer

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/tracewire"
	"github.com/spangate/spangate/control/manage"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/lapd"
)

const (
	maxReaders = 8
	// period is how often the workers' rings are emptied, and each reader is sent what it has.
	period = 20 * time.Millisecond
)

// Tracer is the readers of one control plane.
type Tracer struct {
	changed func()
	readers atomic.Pointer[[]*reader]
	scene   atomic.Pointer[scene]

	mu     sync.Mutex // for all below, and changes to the above
	rings  []*port.TraceReader
	missed []uint64 // by each ring, so far
}

// scene is what the names and numbers mean in one configuration.
type scene struct {
	config    *config.Config
	port      *port.Port
	links     func() map[uint64]*manage.Source // by their [port.Port.LinkID]; made only if there is a reader
	endpoints map[*transport.Endpoint]*config.Endpoint
	variants  map[string]string // by the name of an ASP, a gateway or an M2PA link
}

// New returns a tracer. changed is called, off the loop, when [Tracer.Tap] may have changed.
func New(changed func()) *Tracer {
	t := &Tracer{changed: changed}
	t.readers.Store(new([]*reader))
	return t
}

// Follow is for the loop, when it starts and after each change of configuration.
func (t *Tracer) Follow(cfg *config.Config, shared *port.Port, endpoints map[string]*transport.Endpoint) {
	s := &scene{config: cfg, port: shared, endpoints: map[*transport.Endpoint]*config.Endpoint{}, variants: variantsOf(cfg)}
	s.links = sync.OnceValue(s.sources)
	for i, e := range cfg.Endpoints {
		s.endpoints[endpoints[e.Name]] = &cfg.Endpoints[i]
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.scene.Store(s)
	t.mark()
}

func (s *scene) sources() map[uint64]*manage.Source {
	links := map[uint64]*manage.Source{}
	for i := range s.config.Links {
		l := &s.config.Links[i]
		links[s.port.LinkID(i)] = &manage.Source{Name: l.Name, Protocol: string(l.Protocol), Variant: s.variants[l.Name],
			Extended: l.MTP2.Extended, NetworkSide: l.Protocol == config.LAPD && l.LAPD.Side == lapd.Network}
	}
	return links
}

// Source describes a link of the present configuration, by its [port.Port.LinkID].
func (t *Tracer) Source(link uint64) manage.Source {
	return *cmp.Or(t.scene.Load().links()[link], new(manage.Source))
}

func variantsOf(cfg *config.Config) map[string]string {
	variants, networks := map[string]string{}, map[string]string{}
	for _, l := range cfg.Links {
		variants[l.Name] = strings.Replace(string(l.Variant), string(config.TTC), mtp3.Japan.String(), 1)
	}
	for _, n := range cfg.Networks {
		networks[n.Name] = n.Variant.String()
	}
	for _, set := range cfg.LinkSets {
		for _, link := range set.Links {
			variants[link] = networks[set.Network]
		}
	}
	for _, g := range cfg.Gateways {
		variants[g.Name] = networks[g.Network]
	}
	for _, a := range cfg.ASPs {
		variants[a.Name] = cmp.Or(networks[a.Register.Network], variants[a.Name])
	}
	for _, as := range cfg.ASes {
		variant := networks[as.Routing.Network]
		if len(as.Links) > 0 {
			variant = variants[as.Links[0]]
		}
		for _, asp := range as.ASPs {
			variants[asp] = variant
		}
	}
	return variants
}

// mark has the workers trace the links that some reader wants, and no others.
func (t *Tracer) mark() {
	s, readers := t.scene.Load(), *t.readers.Load()
	for _, r := range readers {
		r.wanted.Store(new(s.expand(r.names)))
	}
	for i, l := range s.config.Links {
		s.port.SetTraced(i, slices.ContainsFunc(readers, func(r *reader) bool { return r.wants(l.Name) }))
	}
}

// expand adds to some names those of their links and ASPs.
func (s *scene) expand(names []string) map[string]bool {
	wanted := map[string]bool{}
	for _, name := range names {
		wanted[name] = true
	}
	add := func(group string, members ...string) {
		if slices.Contains(names, group) {
			for _, name := range members {
				wanted[name] = true
			}
		}
	}
	for _, l := range s.config.Links {
		add(l.Span, l.Name)
		add(l.Group, l.Name)
	}
	for _, set := range s.config.LinkSets {
		add(set.Name, set.Links...)
	}
	for _, as := range s.config.ASes {
		add(as.Name, as.ASPs...)
	}
	return wanted
}

func (t *Tracer) join(r *reader) bool {
	t.mu.Lock()
	readers := *t.readers.Load()
	if len(readers) == maxReaders {
		t.mu.Unlock()
		return false
	}
	if shared := t.scene.Load().port; len(readers) == 0 {
		t.rings, t.missed = nil, nil
		for worker := range shared.Workers() {
			ring := shared.TraceReader(worker)
			t.rings, t.missed = append(t.rings, ring), append(t.missed, ring.Lost())
		}
	}
	t.readers.Store(new(append(slices.Clone(readers), r)))
	t.mark()
	t.mu.Unlock()
	t.changed()
	return true
}

func (t *Tracer) leave(r *reader) {
	t.mu.Lock()
	t.readers.Store(new(slices.DeleteFunc(slices.Clone(*t.readers.Load()), func(other *reader) bool { return other == r })))
	t.mark()
	t.mu.Unlock()
	t.changed()
}

// Tap returns what the hub's tap should be now: nil while no reader wants an association.
func (t *Tracer) Tap() transport.Tap {
	cfg := t.scene.Load().config
	for _, r := range *t.readers.Load() {
		if slices.ContainsFunc(cfg.Endpoints, func(e config.Endpoint) bool { return r.wants(e.Name) }) ||
			slices.ContainsFunc(cfg.ASPs, func(a config.ASP) bool { return r.wants(a.Name) }) ||
			slices.ContainsFunc(cfg.PeerLinks, func(l config.PeerLink) bool { return r.wants(l.Name) }) ||
			slices.ContainsFunc(cfg.Gateways, func(g config.Gateway) bool { return r.wants(g.Name) }) {
			return t.tap
		}
	}
	return nil
}

func (t *Tracer) tap(e *transport.Endpoint, c transport.Conn, session transport.Session, sent bool, stream uint16, message []byte) {
	s := t.scene.Load()
	endpoint, name := s.endpoints[e], ""
	if endpoint == nil { // it has been removed, and its associations are closing
		return
	}
	if named, is := session.(interface{ Name() string }); is {
		name = named.Name()
	}
	for _, r := range *t.readers.Load() {
		if !r.wants(name) && !r.wants(endpoint.Name) {
			continue
		}
		h := tracewire.Header{Time: time.Now().UnixNano(), Count: 1, Stream: stream}
		if sent {
			h.Flags = tracewire.Sent
		}
		r.add(h, &manage.Source{Name: cmp.Or(name, endpoint.Name), Protocol: string(endpoint.Protocol), Variant: s.variants[name],
			Local: netip.AddrPortFrom(endpoint.Addresses[0], endpoint.Port), Remote: c.Remote()}, message)
	}
}

// collect empties the workers' rings.
func (t *Tracer) collect() {
	t.mu.Lock()
	defer t.mu.Unlock()
	s, readers := t.scene.Load(), *t.readers.Load()
	for i, ring := range t.rings {
		const most = 1 << 16 // so that a change of configuration does not wait long for the lock
		for range most {
			frame, found := ring.Next()
			if !found {
				break
			}
			h, source := tracewire.Header{Time: frame.Time.UnixNano(), Count: uint64(frame.Copies)}, s.links()[frame.LinkID]
			if frame.Sent {
				h.Flags |= tracewire.Sent
			}
			if frame.Damaged {
				h.Flags |= tracewire.Damaged
			}
			for _, r := range readers {
				if source != nil && r.wants(source.Name) {
					r.add(h, source, frame.Frame)
				}
			}
		}
		lost := ring.Lost()
		for _, r := range readers {
			r.lost.Add(lost - t.missed[i])
		}
		t.missed[i] = lost
	}
}
