//go:build !amd64 || race || purego

package port

import "sync/atomic"

// release32 is a store that orders what precedes it. Its callers need no more.
func release32(p *atomic.Uint32, v uint32) { p.Store(v) }

// raise adds to a counter that has one writer.
func raise(p *atomic.Uint64, n uint64) { p.Store(p.Load() + n) }
