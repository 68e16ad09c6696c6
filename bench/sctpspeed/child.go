package main

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/spangate/spangate/bench/internal/echo"
	"github.com/spangate/spangate/control/sctp"
	"github.com/spangate/spangate/control/transport"
)

const (
	messageSize = 100
	// reportFormat is that of sctp_peer.
	reportFormat = "%d messages of %d bytes on %d streams: %f messages/s\n"
)

// child is our end of a run.
func child() error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	near := []netip.Addr{netip.MustParseAddr(nearAddress)}
	o := transport.Options{Protocol: transport.SCTP, Stack: transport.Builtin, Addresses: near, PPID: 3, SCTP: sctp.Signalling()}
	if o.SCTP.Streams = 16; *udp {
		o.Protocol = transport.SCTPInUDP
	}
	server, ready := transport.Peer{Addresses: near, Port: 2905, UDPPort: transport.UDPPort}, func() { fmt.Println("ready") }
	switch *role {
	case "server":
		o.Port, o.UDPPort = server.Port, server.UDPPort
		return echo.Server{Options: o, OneWay: true, Listening: ready}.Run(ctx)
	case "idle":
		o.Addresses = []netip.Addr{netip.MustParseAddr(farAddress)}
		return echo.Idle(ctx, o, server, 1000, ready)
	}
	result, err := echo.Client{Options: o, Server: server,
		Count: *count, Sizes: []int{messageSize}, OneWay: true}.Run(ctx)
	if err == nil {
		fmt.Printf(reportFormat, *count, messageSize, result.OutStreams, float64(*count)/result.Elapsed.Seconds())
	}
	return err
}
