// Package image builds the appliance and boots it under emulation. Its tests have the tag "image"; `make test-image` runs them.
// Each runs in a network namespace of its own, so a guest reaches nothing but what its test made.
package image
