package bpf

import (
	"encoding/binary"
	"errors"
	"net"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// program is redirect.c, loaded and attached.
type program struct {
	redirectObjects
	link    link.Link
	generic bool // it runs in the stack, since the driver has no XDP
}

func attach(iface *net.Interface, peers []Peer) (*program, error) {
	spec, err := loadRedirect()
	if err != nil {
		return nil, err
	}
	destinations := [][6]byte{[6]byte(iface.HardwareAddr), {0xff, 0xff, 0xff, 0xff, 0xff, 0xff}}
	spec.Maps[redirectMapPeers].MaxEntries = uint32(len(peers) * len(destinations))
	spec.Maps[redirectMapSockets].MaxEntries = maxQueues
	p := new(program)
	if err := spec.LoadAndAssign(&p.redirectObjects, nil); err != nil {
		return nil, refusal("load the XDP program", err)
	}

	for _, peer := range peers {
		for _, destination := range destinations {
			key := redirectAddress{Destination: destination, Source: peer.MAC}
			binary.BigEndian.PutUint16(key.Vlan[:], peer.VLAN)
			binary.BigEndian.PutUint16(key.Subaddress[:], peer.Subaddress)
			if err := p.Peers.Put(&key, uint8(1)); err != nil {
				return nil, errors.Join(refusal("give a peer to the XDP program", err), p.close())
			}
		}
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
