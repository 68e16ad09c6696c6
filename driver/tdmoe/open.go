package tdmoe

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/spangate/spangate/bpf"
	"github.com/spangate/spangate/driver"
)

// IO is a way to move frames to and from the interface.
type IO uint8

// The ways.
const (
	Auto   IO = iota // AF_XDP, or AF_PACKET where that is refused
	XDP              // AF_XDP or an error
	Packet           // AF_PACKET rings
)

// Config describes the spans of one interface.
type Config struct {
	Interface string
	IO        IO
	Spans     []SpanConfig
}

// SpanConfig describes one span.
type SpanConfig struct {
	Line       driver.Line
	Peer       [6]byte // the far end's MAC address
	Subaddress uint16
	// Multi puts the span in the ethmf frames that its peer and VLAN share. Subaddress
	// is then its place in them: from 0, at most 3, and with none left out.
	Multi bool
	// VLAN and Priority make an IEEE 802.1Q tag, unless both are 0.
	VLAN     uint16
	Priority uint8
	// FollowClock sends at the far end's pace instead of our own.
	FollowClock bool
	// Jitter is how long a missing frame is waited for; 0 means 4 ms.
	Jitter time.Duration
	// RedAfter is the silence that raises the red alarm; 0 means 1 s.
	RedAfter time.Duration
}

// Open starts the spans, each in red alarm until its first frame arrives.
// The interface must exist, but may be down.
func Open(cfg Config) (*Device, error) {
	d, err := open(cfg)
	if err != nil {
		return nil, fmt.Errorf("TDMoE on interface %q: %w", cfg.Interface, err)
	}
	return d, nil
}

func open(cfg Config) (*Device, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	iface, err := findInterface(cfg.Interface)
	if err != nil {
		return nil, err
	}
	p, io, detail, err := openPort(iface, cfg)
	if err != nil {
		return nil, err
	}
	d := newDevice(p, [6]byte(iface.HardwareAddr), cfg.Spans)
	d.name, d.io, d.detail = cfg.Interface, io, detail
	for _, s := range d.spans {
		s.status.IO, s.status.Detail = io, detail
	}
	return d, nil
}

func (cfg Config) check() error {
	if cfg.IO > Packet {
		return fmt.Errorf("IO %d is unknown", cfg.IO)
	}
	if len(cfg.Spans) == 0 {
		return errors.New("no span is configured")
	}
	type place struct {
		bpf.Peer
		multi bool
	}
	seen := make(map[place]bool)
	for _, s := range cfg.Spans {
		at := place{bpf.Peer{MAC: s.Peer, VLAN: s.VLAN, Subaddress: s.Subaddress}, s.Multi}
		problem := s.problem(cfg.Spans)
		if problem == "" && seen[at] {
			problem = "two spans have this address; give each a subaddress of its own"
		}
		if seen[at] = true; problem != "" {
			return fmt.Errorf("peer %v, subaddress %d: %s", net.HardwareAddr(s.Peer[:]), s.Subaddress, problem)
		}
	}
	return nil
}

func (s SpanConfig) problem(all []SpanConfig) string {
	switch {
	case s.Peer == [6]byte{} || s.Peer[0]&1 != 0:
		return "no frame can come from that address; give the MAC address of the far end's interface"
	case isMulti(s.Subaddress):
		return "32769 to 32772 mark the multi-span format; choose another subaddress"
	case s.Jitter < 0 || s.RedAfter < 0:
		return "jitter and red_after cannot be negative"
	case s.VLAN > maxVLAN || s.Priority > maxPriority:
		return "a VLAN is at most 4094, and a priority at most 7"
	case !s.Multi:
		return ""
	}
	members := group(all, s)
	if int(s.Subaddress) >= len(members) {
		return "the ethmf spans of a peer have the subaddresses from 0 to at most 3, with none left out"
	}
	if first := all[members[0]]; first.FollowClock != s.FollowClock || first.Priority != s.Priority {
		return "the ethmf spans of a peer share their frames; give them the same clock and priority"
	}
	return ""
}

// group returns the indexes of the ethmf spans that share frames with s, by place, up to the first that is missing.
func group(all []SpanConfig, s SpanConfig) (members []int) {
	for place := range uint16(multiSpans) {
		i := slices.IndexFunc(all, func(other SpanConfig) bool {
			return other.Multi && other.Peer == s.Peer && other.VLAN == s.VLAN && other.Subaddress == place
		})
		if i < 0 {
			break
		}
		members = append(members, i)
	}
	return members
}

// peers selects the frames to receive. The first span of an ethmf group takes them for all, however many spans they hold.
func (s SpanConfig) peers() (peers []bpf.Peer) {
	if !s.Multi {
		return []bpf.Peer{{MAC: s.Peer, VLAN: s.VLAN, Subaddress: s.Subaddress}}
	}
	for n := uint16(1); n <= multiSpans && s.Subaddress == 0; n++ {
		peers = append(peers, bpf.Peer{MAC: s.Peer, VLAN: s.VLAN, Subaddress: multiMark + n})
	}
	return peers
}

func findInterface(name string) (*net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("cannot list the interfaces: %w; the process must be allowed AF_NETLINK sockets", err)
	}
	var others []string
	for _, iface := range all {
		switch ethernet := len(iface.HardwareAddr) == len(broadcast); {
		case iface.Name == name && ethernet:
			return &iface, nil
		case iface.Name == name:
			return nil, errors.New("it is not an Ethernet interface; name the one that leads to the peer")
		case ethernet:
			others = append(others, iface.Name)
		}
	}
	if len(others) == 0 {
		return nil, errors.New("no such interface, and no other Ethernet interface in this network namespace; create it first")
	}
	return nil, fmt.Errorf("no such interface; create it first, or name one of %s", strings.Join(others, ", "))
}

// openPort returns the best port that cfg allows, and what Status says of it.
func openPort(iface *net.Interface, cfg Config) (p port, io, detail string, err error) {
	detail = "as configured"
	if cfg.IO != Packet {
		var peers []bpf.Peer
		for _, s := range cfg.Spans {
			peers = append(peers, s.peers()...)
		}
		xdp, err := bpf.Open(iface, peers)
		if err == nil {
			return xdp, "af_xdp", xdp.String(), nil
		}
		if cfg.IO == XDP {
			return nil, "", "", fmt.Errorf(`%w (io = "auto" would fall back to AF_PACKET)`, err)
		}
		detail = "AF_XDP was refused: " + err.Error()
	}
	p, err = openPacket(iface.Index, shapeOf(cfg.Spans))
	return p, "af_packet", detail, err
}
