package main

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/spangate/spangate/control/asp"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

const fewRules, manyRules = 10, 1_000_000

// titleOf returns the 12 digits of a rule's title. No two have the same first seven.
func titleOf(rule uint32) sccp.Digits {
	number := uint64(rule)*7654321%1e7*1e5 + uint64(rule*0x9e3779b9)%1e5
	var bcd [6]byte
	for i := range bcd {
		bcd[len(bcd)-1-i], number = byte(number%10<<4|number/10%10), number/100
	}
	d, _ := sccp.UnpackDigits(bcd[:], 2*len(bcd))
	return d
}

// ruleOf picks the rule of message n. Any even stride would let the cache and its prefetcher follow.
func ruleOf(n, rules uint32) uint32 {
	n = (n ^ n>>16) * 0x45d9f3b
	n = (n ^ n>>16) * 0x45d9f3b
	return (n ^ n>>16) % rules
}

func subsystemOf(rule uint32) sccp.SSN { return sccp.SSN(2 + rule%250) }

// translating is spangate with a file of prefixes of 7 to 12 digits, which all lead to the sink.
func translating(dir string, rules uint32) (relay, error) {
	r, file := spangate(asp.SCTPInUDP), fmt.Sprintf("titles-%d.csv", rules)
	r.name, r.traffic = fmt.Sprint("gtt-", rules), titled(rules)
	r.config += fmt.Sprintf("[[gtt]]\nfile = %q\ntt = 0\nnp = \"e164\"\nnai = \"international\"\n", file)
	text := []byte("prefix,dpc,ssn\n")
	for rule := range rules {
		text = fmt.Appendf(text, "%s,%d,%d\n", titleOf(rule).String()[:7+rule%6], sink, subsystemOf(rule))
	}
	return r, os.WriteFile(filepath.Join(dir, file), text, 0o600)
}

// titled is UDTs of class 1 to the relay's own point code, each for a rule at random.
func titled(rules uint32) traffic {
	address := sccp.Address{HasSSN: true, SSN: 8, Title: sccp.Title{Form: sccp.Full, Plan: sccp.E164, Nature: sccp.International, Digits: titleOf(0)}}
	udt := sccp.Message{Type: sccp.UDT, Class: 1, Called: address, Calling: address, Data: make([]byte, dataSize)}
	wire, _ := udt.Append(mtp3.ITU, nil) // it has a form, and fits
	// The generator shares the machine, so it works on the octets.
	const ssnAt, digitsAt = 7, 11
	return traffic{
		msu: mtp3.MSU{OPC: source, DPC: relayCode, SI: mtp3.SCCP, NI: mtp3.National, Data: wire},
		address: func(data []byte, n uint32) {
			digits := titleOf(ruleOf(n, rules))
			digits.AppendBCD(data[:digitsAt])
		},
		sound: func(data []byte, n uint32) bool { return sccp.SSN(data[ssnAt]) == subsystemOf(ruleOf(n, rules)) },
	}
}

// untranslated relays the same UDTs by their point code, which tells the cost of translation from that of a longer message.
func untranslated() relay {
	r := spangate(asp.SCTPInUDP)
	r.name, r.traffic = "plain-udt", titled(fewRules)
	r.traffic.msu.DPC, r.traffic.sound = sink, plain().sound
	return r
}
