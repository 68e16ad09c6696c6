package port

import (
	"bytes"
	"encoding/binary"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/spangate/spangate/lapd"
)

var testLayout = Layout{Workers: 2, Spans: 1, Links: []LinkLayout{{}, {Worker: 1, Timeslots: 31}}}

func create(t *testing.T) *Port {
	t.Helper()
	p, err := Create(testLayout)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = p.Close() })
	return p
}

func reopen(t *testing.T, p *Port, layout Layout) (*Port, error) {
	var files []*os.File
	for _, f := range p.Files() {
		fd, err := unix.Dup(int(f.Fd()))
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, os.NewFile(uintptr(fd), f.Name()))
	}
	return Open(layout, files)
}

func TestBlocksFillWholeCacheLines(t *testing.T) {
	for _, size := range []uintptr{unsafe.Sizeof(header{}), unsafe.Sizeof(index{}), unsafe.Sizeof(Span{}), unsafe.Sizeof(linkBlock{})} {
		if size%cacheLine != 0 {
			t.Errorf("a block of %d bytes would share a line with the next", size)
		}
	}
}

func TestRingIsAQueue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		shared, data := new(indices), make([]byte, 2048)
		start := rapid.SampledFrom([]uint32{0, 1<<32 - 1024}).Draw(t, "start") // positions wrap
		shared.head.Store(start)
		shared.tail.Store(start)
		w, r := newWriter(shared, data), newReader(shared, data)
		var model []Record
		t.Repeat(map[string]func(*rapid.T){
			"push": func(t *rapid.T) {
				rec := Record{Kind: Data, Arg: rapid.Byte().Draw(t, "arg"), DLCI: lapd.DLCI{SAPI: 63, TEI: 127},
					Payload: bytes.Repeat([]byte{0xff}, rapid.IntRange(0, MaxPayload).Draw(t, "length"))}
				if w.Push(rec, 0) {
					model = append(model, rec)
					w.Publish()
				} else if len(model) == 0 {
					t.Fatal("an empty ring refused a record")
				}
			},
			"pop": func(t *rapid.T) {
				if (r.Tail() == r.Head()) != (len(model) == 0) {
					t.Fatalf("the ring runs from %d to %d, with %d records", r.Tail(), r.Head(), len(model))
				}
				if len(model) == 0 {
					return
				}
				got, next := r.Read(r.Tail(), r.Head())
				if want := model[0]; got.Kind != want.Kind || got.Arg != want.Arg || got.DLCI != want.DLCI || !bytes.Equal(got.Payload, want.Payload) {
					t.Fatalf("got %v, want %v", got, want)
				}
				model = model[1:]
				r.Release(next)
			},
			"restart": func(*rapid.T) { w, r = newWriter(shared, data), newReader(shared, data) },
		})
	})
}

// The memory is Go's here, since the race detector does not watch a mapping.
func TestRingBetweenGoroutines(t *testing.T) {
	const records = 50000
	shared, data := new(indices), make([]byte, 1024)
	w, r := newWriter(shared, data), newReader(shared, data)
	payload := func(n uint32) []byte {
		return binary.BigEndian.AppendUint32(bytes.Repeat([]byte{byte(n)}, int(n%90)), n)
	}
	go func() {
		for n := range uint32(records) {
			for !w.Push(Record{Kind: Data, Payload: payload(n)}, 0) {
				runtime.Gosched()
			}
			w.Publish()
		}
	}()
	for n := range uint32(records) {
		for r.Head() == r.Tail() {
			runtime.Gosched()
		}
		rec, next := r.Read(r.Tail(), r.Head())
		if !bytes.Equal(rec.Payload, payload(n)) {
			t.Fatalf("record %d is %x", n, rec.Payload)
		}
		r.Release(next)
	}
}

// FuzzRing fills a ring and its indices with whatever the other process likes.
func FuzzRing(f *testing.F) {
	f.Add(uint32(16), uint32(0), []byte{4, 0, 1, 0, 0, 0, 0, 0, 1, 2, 3, 4})
	f.Add(uint32(259), uint32(250), bytes.Repeat([]byte{0xff}, 256))
	f.Fuzz(func(t *testing.T, head, tail uint32, content []byte) {
		shared, data := new(indices), make([]byte, 256)
		copy(data, content)
		shared.head.Store(head)
		shared.tail.Store(tail)
		r, w := newReader(shared, data), newWriter(shared, data)
		for at, end, n := r.Tail(), r.Head(), 0; at != end; n++ {
			if _, at = r.Read(at, end); n > len(data)/headerSize {
				t.Fatal("reading does not end")
			}
		}
		w.Push(Record{Kind: Data, Payload: content}, 0)
	})
}

func TestWhatIsNotReleasedOutlivesItsReader(t *testing.T) {
	p := create(t)
	line := p.LineSide(1)
	for _, text := range []string{"confirmed", "only read"} {
		line.Up.Push(Record{Kind: Data, Payload: []byte(text)}, 0)
	}
	line.Up.Publish()
	line.Add(RxPDUs, 2)
	first := p.ControlSide(1)
	_, next := first.Up.Read(first.Up.Tail(), first.Up.Head())
	first.Up.Release(next)
	first.Up.Read(next, first.Up.Head())

	again, err := reopen(t, p, testLayout)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = again.Close() }()
	second := again.ControlSide(1)
	if rec, _ := second.Up.Read(second.Up.Tail(), second.Up.Head()); string(rec.Payload) != "only read" || second.Count(RxPDUs) != 2 {
		t.Errorf("the second reader found %q, and %d PDUs counted", rec.Payload, second.Count(RxPDUs))
	}
}

func TestOpenRefusesAnotherLayoutOrVersion(t *testing.T) {
	p := create(t)
	if _, err := reopen(t, p, Layout{Workers: 2, Spans: 1, Links: []LinkLayout{{}}}); err == nil {
		t.Error("Open took a layout with fewer links")
	}
	p.header.signature.Add(1)
	if _, err := reopen(t, p, testLayout); err == nil || !strings.Contains(err.Error(), "version 4, and this program needs version 3") {
		t.Errorf("for another version Open said %v", err)
	}
}

func TestBellWakesOnlyASleeperWithWork(t *testing.T) {
	p := create(t)
	woken := func(b *Bell) bool {
		n, _ := unix.Poll([]unix.PollFd{{Fd: int32(b.FD()), Events: unix.POLLIN}}, 0)
		return n > 0
	}
	idle, busy, side := p.WorkerBell(0), p.WorkerBell(1), p.ControlSide(1)
	side.Command(Record{Kind: Audit})
	if p.WakeWorkers(); woken(busy) || busy.Arm() {
		t.Fatal("a worker that is awake was woken, or may sleep with a link marked")
	}
	if rung := busy.Take(nil); !slices.Equal(rung, []int{1}) || !busy.Arm() || !idle.Arm() {
		t.Fatalf("took %v, or could not sleep afterwards", rung)
	}
	side.Send(Record{Kind: Data})
	if p.WakeWorkers(); !woken(busy) || woken(idle) {
		t.Errorf("woken: the link's worker %v, the other %v", woken(busy), woken(idle))
	}
}
