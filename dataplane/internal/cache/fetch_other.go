//go:build !(amd64 || arm64) || purego

package cache

// Fetch does nothing in portable Go.
func Fetch([]Range) {}

// Own does nothing in portable Go.
func Own([]Range) {}
