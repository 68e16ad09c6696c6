package dataplane

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/dataplane/port"
	"github.com/spangate/spangate/mtp2"
)

// scribbler writes anywhere in what one link has of the shared memory, through a mapping of its own, as the control process could.
type scribbler struct {
	areas [][]byte
}

// newScribbler finds the areas by what they hold, and so needs to know little of the layout.
func newScribbler(t *testing.T, r *rig) scribbler {
	file := r.port.Files()[0]
	info, err := file.Stat()
	if err != nil {
		t.Fatal(err)
	}
	memory, err := unix.Mmap(int(file.Fd()), 0, int(info.Size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(memory) })
	const line, indices, block, mark = 64, 6, 27, 0x5eed_5eed_5eed
	r.a.Add(port.DiscardedCongested, mark)
	at := 0
	for binary.NativeEndian.Uint64(memory[at:]) != mark {
		at += 8
	}
	start := at&^(line-1) - (indices+1)*line // the counter is in the second line after the indices
	size := port.LinkLayout{LongDelay: r.worker.links[0].rings.Nominal > 8<<10}.Size()
	rings := memory[len(memory)-2*size:][:size]
	if head := binary.NativeEndian.Uint32(memory[start:]); head == 0 || port.Position(head) != r.a.Up.Head() {
		t.Fatal("the layout has changed, and this test has lost the indices")
	}
	s := scribbler{[][]byte{memory[:16<<10], memory[start:][:block*line], rings, rings[size-512:]}} // the bells, the status, the rings, the commands
	for i := range indices {
		s.areas = append(s.areas, memory[start+i*line:][:4])
	}
	return s
}

// step takes 8 bytes of a script.
func (s scribbler) step(r *rig, op []byte) {
	area, at, value := s.areas[int(op[1])%len(s.areas)], int(binary.LittleEndian.Uint16(op[2:])), binary.LittleEndian.Uint32(op[4:])
	word := area[at*4%len(area):][:4]
	record := port.Record{Kind: port.Kind(op[1]), Arg: op[2], Value: uint16(value), Payload: r.a.pdu[:at%len(r.a.pdu)]}
	switch op[0] % 8 {
	case 0:
		binary.NativeEndian.PutUint32(word, value)
	case 1, 2: // a value that is nearly right gets past more checks
		binary.NativeEndian.PutUint32(word, binary.NativeEndian.Uint32(word)+uint32(int8(op[4]))<<(op[5]%8))
	case 3:
		for i := range area {
			area[i] = op[4+i%4]
		}
	case 4:
		record.Kind = port.Establish + record.Kind%12
		r.a.Command(record)
	case 5:
		record.Kind %= 5
		r.a.Send(record)
	default:
		r.a.offer(40)
	}
	r.b.offer(20)
	r.port.WorkerBell(0).Ring(0)
	for range 1 + op[0]>>5 {
		r.now += time.Millisecond
		r.worker.turn(r.now)
	}
}

// FuzzSharedMemory has the control side write any index, length or record of a link that is in service. The
// worker must neither crash nor hang, and nor must one that is started on what is left.
func FuzzSharedMemory(f *testing.F) {
	pcr := mtp2.ITU()
	pcr.PCR, pcr.N2 = true, 1000
	kinds := []protocol{ss7At64, dChannel, {ss7: &pcr}}
	for seed := range byte(45) {
		script := make([]byte, 8*400)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(script)
		f.Add(seed, script)
	}
	f.Fuzz(func(t *testing.T, kind byte, script []byte) {
		r := newRig(t, kinds[int(kind)%len(kinds)], 1)
		r.run(100*time.Millisecond, 200)
		s := newScribbler(t, r)
		for op := range slices.Chunk(script[:len(script)&^7], 8) {
			s.step(r, op)
		}
		r.restart()
		for op := range slices.Chunk(script[:min(len(script)&^7, 400)], 8) {
			s.step(r, op)
		}
		before := r.port.Span(1).Count(port.RxFrames)
		if r.worker.turn(r.now + 2*time.Millisecond); r.port.Span(1).Count(port.RxFrames) == before {
			t.Error("the line has stopped")
		}
	})
}
