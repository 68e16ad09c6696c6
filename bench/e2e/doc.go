// Package e2e tests the built binary, against stacks and decoders that are not
// ours. Each test that listens runs in a network namespace of its own.
package e2e
