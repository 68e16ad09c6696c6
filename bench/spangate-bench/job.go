package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/stress"
	"github.com/spangate/spangate/bench/internal/traffic"
	"github.com/spangate/spangate/control/iua"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
	"github.com/spangate/spangate/control/sua"
	"github.com/spangate/spangate/control/transport"
	"github.com/spangate/spangate/control/xua"
	"github.com/spangate/spangate/lapd"
)

// protocolsOf has the flags that not every protocol takes.
var protocolsOf = map[string]string{
	"interfaces": "m2ua iua", "emergency": "m2ua", "sapi": "iua", "tei": "iua", "ni": "m2ua m3ua", "si": "m2ua m3ua",
	"opc": "m2ua m3ua sua", "dpc": "m2ua m3ua sua", "variant": "m2ua m3ua sua", "ssn": "sua", "called-ssn": "sua", "title": "sua",
	"context": "m3ua sua", "register": "m3ua sua", "receiver": "m3ua sua", "receiver-id": "m3ua sua", "receiver-context": "m3ua sua",
}

// job checks the whole command line, before anything is dialled.
func (l *loadFlags) job(protocol string) (job stress.Job, err error) {
	job = stress.Job{Rate: l.rate, Length: l.length, Setup: l.setup, Linger: l.linger, Returns: l.returns || l.receiver}
	for flag, protocols := range protocolsOf {
		if l.given(flag) && !slices.Contains(strings.Fields(protocols), protocol) {
			return job, fmt.Errorf("--%s is not for %s", flag, protocol)
		}
	}
	switch {
	case len(l.addresses) == 0:
		return job, errors.New("name the gateway with --address; there is no default")
	case !(l.rate > 0 && l.rate <= 1e8):
		return job, errors.New("give a --rate, above zero and up to 100 million messages a second")
	case l.length <= 0 || l.length > 24*time.Hour:
		return job, errors.New("give a --time, above zero and up to 24h")
	case l.window != 0 && !job.Returns:
		return job, errors.New("--window needs --returns or --receiver, as it waits for messages to come back")
	case l.longest < 4 || l.longest > traffic.MaxBody:
		return job, fmt.Errorf("--longest is from 4 to %d", traffic.MaxBody)
	case (l.given("receiver-id") || l.given("receiver-context")) && !l.receiver:
		return job, errors.New("--receiver-id and --receiver-context need --receiver")
	}
	sender, err := l.association(protocol)
	if err != nil {
		return job, err
	}
	layers, ledger, err := l.layers(protocol)
	if err != nil {
		return job, err
	}
	sender.Layer, sender.Out, sender.In = layers[0], ledger, ledger
	if job.ASPs = append(job.ASPs, sender); l.receiver {
		receiver := sender
		receiver.Layer, receiver.Out, receiver.ID = layers[1], nil, optional[uint32](l, "receiver-id", l.receiverID)
		job.ASPs = append(job.ASPs, receiver)
	}
	return job, nil
}

func optional[T ~uint32](l *loadFlags, flag string, value uint32) *T {
	if !l.given(flag) {
		return nil
	}
	return new(T(value))
}

func (l *loadFlags) association(protocol string) (a rig.ASPConfig, err error) {
	registered := map[string]uint16{"m2ua": m2ua.Port, "iua": iua.Port, "m3ua": m3ua.Port, "sua": sua.Port}[protocol]
	a = rig.ASPConfig{ID: optional[uint32](l, "id", l.id), Window: l.window, Grain: 100 * time.Microsecond,
		Local: transport.Options{Protocol: transport.Protocol(l.transport)}, Gateway: transport.Peer{Port: cmp.Or(l.port, registered), UDPPort: l.udpPort}}
	if !slices.Contains([]transport.Protocol{transport.SCTP, transport.SCTPInUDP, transport.TCP}, a.Local.Protocol) {
		return a, fmt.Errorf("--transport is sctp, sctp-udp or tcp, not %q", l.transport)
	}
	mode := slices.Index([]string{0: "none", xua.Override: "override", xua.Loadshare: "loadshare", xua.Broadcast: "broadcast"}, l.mode)
	if mode < 0 {
		return a, fmt.Errorf("--mode is override, loadshare, broadcast or none, not %q", l.mode)
	}
	var failures [3]error
	a.Mode = xua.TrafficMode(mode)
	a.Gateway.Addresses, failures[0] = parseAddresses(l.addresses)
	a.Local.Addresses, failures[1] = parseAddresses(l.local)
	a.Local.TLS, failures[2] = l.tls()
	return a, errors.Join(failures[:]...)
}

func parseAddresses(texts []string) (all []netip.Addr, err error) {
	for _, text := range texts {
		a, err := netip.ParseAddr(text)
		if a = a.Unmap(); err != nil || a.IsUnspecified() || a.IsMulticast() {
			return nil, fmt.Errorf("%q is not the IP address of one host", text)
		}
		all = append(all, a)
	}
	return all, nil
}

func (l *loadFlags) tls() (*tls.Config, error) {
	if l.ca == "" && l.certificate == "" && l.key == "" {
		return nil, nil
	}
	if l.ca == "" || l.certificate == "" || l.key == "" || l.transport != string(transport.TCP) {
		return nil, errors.New("TLS needs --transport tcp, --tls-ca, --tls-certificate and --tls-key")
	}
	own, err := tls.LoadX509KeyPair(l.certificate, l.key)
	signers, failure := os.ReadFile(l.ca)
	if err = errors.Join(err, failure); err != nil {
		return nil, err
	}
	cfg := &tls.Config{Certificates: []tls.Certificate{own}, RootCAs: x509.NewCertPool()}
	if !cfg.RootCAs.AppendCertsFromPEM(signers) {
		return nil, fmt.Errorf("%s holds no certificate", l.ca)
	}
	return cfg, nil
}

// layers returns the sender's, and for M3UA and SUA a receiver's.
func (l *loadFlags) layers(protocol string) ([]rig.Layer, *traffic.Ledger, error) {
	if protocol == "iua" {
		ids, err := parseInterfaces(l.interfaces)
		if err != nil || l.sapi > 63 || l.tei > 126 {
			return nil, nil, cmp.Or(err, errors.New("--sapi is up to 63, and --tei up to 126"))
		}
		return []rig.Layer{rig.IUA(ids, lapd.DLCI{SAPI: lapd.SAPI(l.sapi), TEI: lapd.TEI(l.tei)})}, traffic.NewLedger(len(ids), min(l.longest, rig.LongestIUA)), nil
	}
	variant, label, err := l.label()
	if err != nil {
		return nil, nil, err
	}
	head := variant.Append(nil, &label)
	longest := min(l.longest, traffic.MaxBody+len(rig.LineLabel)-len(head))
	own, theirs := rig.Key{Context: optional[xua.RoutingContext](l, "context", l.context), Register: l.register},
		rig.Key{Context: optional[xua.RoutingContext](l, "receiver-context", l.receiverContext), Register: l.register}
	switch protocol {
	case "m2ua":
		ids, err := parseInterfaces(l.interfaces)
		return []rig.Layer{rig.M2UA(ids, head, l.emergency)}, traffic.NewLedger(len(ids), longest), err
	case "m3ua":
		back := label
		back.OPC, back.DPC = label.DPC, label.OPC
		return []rig.Layer{&rig.M3UA{Key: own, Label: label}, &rig.M3UA{Key: theirs, Label: back}}, traffic.NewLedger(rig.RoutedLanes, longest), nil
	}
	if l.ssn == 0 {
		return nil, nil, errors.New("give our subsystem with --ssn")
	}
	calling := sccp.Address{Routing: sccp.OnSSN, HasPointCode: true, PointCode: label.OPC, HasSSN: true, SSN: sccp.SSN(l.ssn)}
	destination := calling
	destination.PointCode, destination.SSN = label.DPC, sccp.SSN(cmp.Or(l.calledSSN, l.ssn))
	called := destination
	if l.title != "" {
		called = sccp.Address{HasSSN: true, SSN: destination.SSN, Title: sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International}}
		if called.Title.Digits, err = sccp.ParseDigits(l.title); err != nil {
			return nil, nil, fmt.Errorf("--title: %w", err)
		}
	}
	return []rig.Layer{&rig.SUA{Key: own, Calling: calling, Called: called}, &rig.SUA{Key: theirs, Calling: destination}},
		traffic.NewLedger(rig.RoutedLanes, min(l.longest, rig.LongestSCCP)), nil
}

func (l *loadFlags) label() (variant mtp3.Variant, label mtp3.MSU, err error) {
	variant, known := map[string]mtp3.Variant{"itu": mtp3.ITU, "ansi": mtp3.ANSI, "china": mtp3.China, "ttc": mtp3.Japan}[l.variant]
	switch {
	case !known:
		return variant, label, fmt.Errorf("--variant is itu, ansi, china or ttc, not %q", l.variant)
	case l.opc == "" || l.dpc == "":
		return variant, label, errors.New("give the point codes with --opc and --dpc")
	case l.ni > 3 || l.si < 3 || l.si > 15:
		return variant, label, errors.New("--ni is up to 3, and --si from 3 to 15, since MTP3 would act on random octets of its own")
	}
	var failure error
	label.NI, label.SI = mtp3.NetworkIndicator(l.ni), mtp3.ServiceIndicator(l.si)
	label.OPC, err = variant.ParsePointCode(l.opc)
	label.DPC, failure = variant.ParsePointCode(l.dpc)
	return variant, label, errors.Join(err, failure)
}

func parseInterfaces(text string) (ids []xua.InterfaceID, err error) {
	for item := range strings.SplitSeq(text, ",") {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, err := strconv.ParseUint(from, 10, 32)
		last, failure := strconv.ParseUint(to, 10, 32)
		if err != nil || failure != nil || last < first {
			return nil, fmt.Errorf("--interfaces takes numbers and ranges, such as 1-4,7, not %q", item)
		}
		if uint64(len(ids))+last-first >= traffic.MaxFlows {
			return nil, fmt.Errorf("--interfaces can name %d", traffic.MaxFlows)
		}
		for id := first; id <= last; id++ {
			ids = append(ids, xua.InterfaceID(id))
		}
	}
	if len(slices.Compact(slices.Sorted(slices.Values(ids)))) < len(ids) {
		return nil, errors.New("--interfaces names one twice")
	}
	return ids, nil
}
