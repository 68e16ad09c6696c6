package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/bench/internal/scenario"
	"github.com/spangate/spangate/bench/internal/traffic"
)

// loadFlags is the command line of load.
type loadFlags struct {
	addresses, local                      []string
	transport, certificate, key, ca, mode string
	port, udpPort                         uint16
	rate                                  float64
	length, setup, linger                 time.Duration
	window                                uint64
	longest                               int
	returns, asJSON                       bool

	interfaces               string
	emergency                bool
	sapi, tei                uint8
	variant, opc, dpc, title string
	ni, si, ssn, calledSSN   uint8

	id, context, receiverID, receiverContext uint32
	register, receiver                       bool
	given                                    func(flag string) bool
}

func loadCommand() *cobra.Command {
	var l loadFlags
	c := &cobra.Command{Use: "load m2ua|iua|m3ua|sua --address IP --rate N --time D", Short: "Load a gateway as its ASP, at a set rate and for a set time",
		Long: "Load a gateway as its ASP, at a set rate and for a set time. It becomes the active ASP, and what it sends goes\n" +
			"wherever the gateway routes it, so use only a gateway and lines that are yours to test.",
		Example: "  spangate-bench load m3ua --address 192.0.2.1 --opc 100 --dpc 200 --register --receiver --rate 20000 --time 30s\n" +
			"  spangate-bench load m2ua --address 192.0.2.1 --interfaces 1-4 --opc 1 --dpc 2 --returns --rate 200 --time 1m",
		Args: cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs), ValidArgs: []string{"m2ua", "iua", "m3ua", "sua"}}
	f := c.Flags()
	f.SortFlags, l.given = false, f.Changed
	f.StringSliceVar(&l.addresses, "address", nil, "the gateway's IP addresses, the primary first (required)")
	f.Float64Var(&l.rate, "rate", 0, "messages a second, in all (required)")
	f.DurationVar(&l.length, "time", 0, "how long to send, up to 24h (required)")
	f.StringVar(&l.transport, "transport", "sctp", "sctp, sctp-udp or tcp")
	f.Uint16Var(&l.port, "port", 0, "the gateway's port (default: the protocol's registered one)")
	f.Uint16Var(&l.udpPort, "udp-port", 9899, "the gateway's UDP port, for sctp-udp")
	f.StringSliceVar(&l.local, "local", nil, "the addresses to dial from")
	f.StringVar(&l.ca, "tls-ca", "", "for TLS on tcp: the PEM file of who signed the gateway's certificate")
	f.StringVar(&l.certificate, "tls-certificate", "", "our certificate")
	f.StringVar(&l.key, "tls-key", "", "and its key")
	f.Uint32Var(&l.id, "id", 0, "the ASP Identifier (default: none)")
	f.StringVar(&l.mode, "mode", "override", "the traffic mode: override, loadshare, broadcast or none")
	f.StringVar(&l.interfaces, "interfaces", "", "M2UA, IUA: the Interface Identifiers, such as 1-4,7")
	f.BoolVar(&l.emergency, "emergency", false, "M2UA: ask for emergency alignment")
	f.Uint8Var(&l.sapi, "sapi", 0, "IUA: the SAPI")
	f.Uint8Var(&l.tei, "tei", 0, "IUA: the TEI")
	f.StringVar(&l.opc, "opc", "", "M2UA, M3UA, SUA: our point code")
	f.StringVar(&l.dpc, "dpc", "", "and that to send to")
	f.StringVar(&l.variant, "variant", "itu", "of the point codes and M2UA's label: itu, ansi, china or ttc")
	f.Uint8Var(&l.ni, "ni", 2, "M2UA, M3UA: the network indicator")
	f.Uint8Var(&l.si, "si", 8, "M2UA, M3UA: the service indicator; 8 is the MTP testing user part")
	f.Uint8Var(&l.ssn, "ssn", 0, "SUA: our subsystem")
	f.Uint8Var(&l.calledSSN, "called-ssn", 0, "SUA: that to send to (default: the same)")
	f.StringVar(&l.title, "title", "", "SUA: route on this international E.164 title")
	f.Uint32Var(&l.context, "context", 0, "M3UA, SUA: the Routing Context (default: none)")
	f.BoolVar(&l.register, "register", false, "M3UA, SUA: register a routing key for our address")
	f.BoolVar(&l.receiver, "receiver", false, "M3UA, SUA: be the destination too, on a second association; implies --returns")
	f.Uint32Var(&l.receiverID, "receiver-id", 0, "its ASP Identifier (default: none)")
	f.Uint32Var(&l.receiverContext, "receiver-context", 0, "its Routing Context (default: none)")
	f.BoolVar(&l.returns, "returns", false, "the messages should come back, so it is a failure if none does")
	f.Uint64Var(&l.window, "window", 0, "with --returns: the most on their way, for a gateway that drops rather than pushes back")
	f.IntVar(&l.longest, "longest", traffic.MaxBody, "the most octets of user data, from 4")
	f.DurationVar(&l.setup, "setup", 30*time.Second, "how long to wait for the association and the links")
	f.DurationVar(&l.linger, "linger", 2*time.Second, "how long to wait at the end for one more message")
	f.BoolVar(&l.asJSON, "json", false, "print JSON")
	c.RunE = func(c *cobra.Command, args []string) error {
		job, err := l.job(args[0])
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(c.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		result, err := job.Run(ctx)
		switch {
		case result == nil:
		case l.asJSON:
			err = errors.Join(err, json.NewEncoder(os.Stdout).Encode(result))
		default:
			fmt.Print(result)
		}
		if status = scenario.Status(err); result != nil && result.Failure != "" {
			status = 1
		}
		return nil
	}
	return c
}
