//go:build (amd64 || arm64) && !purego

package cache

// Fetch begins to bring ranges into the cache, and does not wait for them.
//
//go:noescape
func Fetch(ranges []Range)

// Own is Fetch for lines that are about to be written, and that another CPU may have read.
//
//go:noescape
func Own(ranges []Range)
