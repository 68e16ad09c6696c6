// Package wire tests the TDMoE driver and the XDP program on veth pairs, each
// test in a network namespace of its own.
package wire
