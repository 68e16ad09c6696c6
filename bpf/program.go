package bpf

import (
	"encoding/binary"
	"errors"
	"maps"
	"net"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// program is redirect.c, loaded and attached.
type program struct {
	redirectObjects
	link    link.Link
	local   [6]byte
	peers   map[Peer]bool // those in its map
	generic bool          // it runs in the stack, since the driver has no XDP
}

func attach(iface *net.Interface, peers []Peer) (*program, error) {
	spec, err := loadRedirect()
	if err != nil {
		return nil, err
	}
	// There is room for the peers that may come later, and an entry takes memory only once it is made.
	spec.Maps[redirectMapPeers].MaxEntries = uint32(max(2*len(peers), maxPeers) * keysPerPeer)
	spec.Maps[redirectMapPeers].Flags = unix.BPF_F_NO_PREALLOC
	spec.Maps[redirectMapSockets].MaxEntries = maxQueues
	p := &program{local: [6]byte(iface.HardwareAddr), peers: map[Peer]bool{}}
	if err := spec.LoadAndAssign(&p.redirectObjects, nil); err != nil {
		return nil, refusal("load the XDP program", err)
	}

	if err := p.admit(peers); err != nil {
		return nil, errors.Join(err, p.close())
	}

	err = p.hook(iface.Index, link.XDPDriverMode)
	if err != nil && !errors.Is(err, unix.EBUSY) {
		// Drivers refuse in many ways: no support, too large an MTU, too few queues.
		p.generic = true
		err = p.hook(iface.Index, link.XDPGenericMode)
	}
	if err != nil {
		return nil, errors.Join(refusal("attach the XDP program", err), p.close())
	}
	return p, nil
}

// keysPerPeer is one for its frames to us, and one for its broadcasts.
const keysPerPeer = 2

func (p *program) keys(peer Peer) (keys [keysPerPeer]redirectAddress) {
	for i, destination := range [...][6]byte{p.local, {0xff, 0xff, 0xff, 0xff, 0xff, 0xff}} {
		keys[i] = redirectAddress{Destination: destination, Source: peer.MAC}
		binary.BigEndian.PutUint16(keys[i].Vlan[:], peer.VLAN)
		binary.BigEndian.PutUint16(keys[i].Subaddress[:], peer.Subaddress)
	}
	return keys
}

func (p *program) admit(peers []Peer) error {
	for _, peer := range peers {
		if p.peers[peer] {
			continue
		}
		p.peers[peer] = true // even if it fails half way, so that retain clears it
		for _, key := range p.keys(peer) {
			if err := p.Peers.Put(&key, uint8(1)); err != nil {
				return refusal("give a peer to the XDP program", err)
			}
		}
	}
	return nil
}

func (p *program) retain(peers []Peer) error {
	gone := maps.Clone(p.peers)
	for _, peer := range peers {
		delete(gone, peer)
	}
	for peer := range gone {
		delete(p.peers, peer)
		for _, key := range p.keys(peer) {
			if err := p.Peers.Delete(&key); err != nil && !errors.Is(err, unix.ENOENT) {
				return refusal("take a peer from the XDP program", err)
			}
		}
	}
	return nil
}

func (p *program) hook(ifindex int, mode link.XDPAttachFlags) error {
	return retry(unix.EBUSY, hookWait, func() (err error) {
		p.link, err = link.AttachXDP(link.XDPOptions{Program: p.SpangateTdmoe, Interface: ifindex, Flags: mode})
		return err
	})
}

func (p *program) close() error {
	var err error
	if p.link != nil {
		err = p.link.Close()
	}
	return errors.Join(err, p.Close())
}
