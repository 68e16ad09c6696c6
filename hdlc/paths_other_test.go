//go:build !amd64 || purego

package hdlc

// eachPath calls f once for each implementation that this machine can run.
func eachPath(f func(path string)) { f("portable") }
