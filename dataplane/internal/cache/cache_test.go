package cache

import (
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func page(t *testing.T, protection int) []byte {
	memory, err := unix.Mmap(-1, 0, 8192, protection, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(memory) })
	return memory
}

func TestARangeCoversItsBytes(t *testing.T) {
	memory := page(t, unix.PROT_READ)
	base := Range(uintptr(unsafe.Pointer(&memory[0])))
	type owner struct {
		count int
		inner struct{ none, first, second []byte }
	}
	o := owner{count: 1}
	o.inner.first, o.inner.second = memory[128:], memory
	for i, c := range []struct{ got, want Range }{
		{At(&memory[0], 64), base + 1},
		{At(&memory[63], 2), base + 2},
		{At(&memory[65], 64), base + 64 + 2},
		{At(&memory[0], 8192), base + 63},
		{Buffer(&o, 65), base + 128 + 2},
	} {
		if c.got != c.want {
			t.Errorf("case %d: got %#x, want %#x", i, c.got, c.want)
		}
	}
}

func TestAFetchNeverFaultsAndAllocatesNothing(t *testing.T) {
	forbidden := page(t, unix.PROT_NONE)[1:]
	ranges := []Range{0, At(unsafe.SliceData(forbidden), 4096), 1}
	if n := testing.AllocsPerRun(100, func() { Fetch(nil); Fetch(ranges); Own(ranges) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
