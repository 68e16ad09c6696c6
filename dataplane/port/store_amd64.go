//go:build !race && !purego

package port

import (
	"sync/atomic"
	"unsafe"
)

// On amd64 every store is seen after those before it. Go's atomic ones also wait for those to
// finish, which with thousands of links is a wait for memory, several times for each PDU.

// release32 is a store that orders what precedes it, and not what follows.
func release32(p *atomic.Uint32, v uint32) { *(*uint32)(unsafe.Pointer(p)) = v }

// raise adds to a counter that has one writer.
func raise(p *atomic.Uint64, n uint64) { *(*uint64)(unsafe.Pointer(p)) = p.Load() + n }
