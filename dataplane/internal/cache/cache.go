// Package cache has the processor fetch memory before it is used.
//
// With thousands of links, a link's state has left the cache by its next turn, and waiting for it
// takes several times as long as the work. A fetch is only a hint: it never faults, and changes no result.
package cache

import (
	"reflect"
	"unsafe"
)

const (
	// Line is the size of a cache line, in bytes.
	Line      = 64
	mostLines = Line - 1
)

// Range is some adjacent cache lines: the address of the first, and in its low bits how many.
// It keeps nothing alive. The zero value has no lines.
type Range uintptr

// At is the lines of the size bytes from p on, or the first 63 of them.
func At[T any](p *T, size uintptr) Range {
	address := uintptr(unsafe.Pointer(p))
	return Range(address&^(Line-1) | min((address%Line+size+Line-1)/Line, mostLines))
}

// Of is the lines of a variable.
func Of[T any](p *T) Range { return At(p, unsafe.Sizeof(*p)) }

// Buffer is the first size bytes of the first slice in a struct, whose fields may be another package's.
func Buffer[T any](owner *T, size uintptr) Range {
	return At((*byte)(firstSlice(reflect.ValueOf(owner).Elem())), size)
}

func firstSlice(v reflect.Value) unsafe.Pointer {
	switch v.Kind() {
	case reflect.Slice:
		return v.UnsafePointer()
	case reflect.Struct:
		for i := range v.NumField() {
			if p := firstSlice(v.Field(i)); p != nil {
				return p
			}
		}
	default:
	}
	return nil
}
