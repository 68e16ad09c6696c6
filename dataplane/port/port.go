// Package port is the shared memory between the dataplane and the control plane.
//
// The supervisor makes it with [Create] and keeps it, so it outlives either
// process; each of them maps it with [Open]. A link has three single-producer,
// single-consumer rings, a state and counters. Neither side trusts what the
// other wrote: every index and length is checked, and where things lie follows
// from the [Layout] alone.
//
// Spans and links come and go while the others run. The supervisor makes room for
// the next layout with [Port.Prepare], and each process then looks at it through [Port.With].
package port

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// signature is "spgt" and the version of the layout, which changes whenever the layout or a record's meaning does.
const signature = 0x73706774_00000003

type header struct {
	signature    atomic.Uint64
	dataplanePID atomic.Int32
	_            [cacheLine - 12]byte
}

// mapping is one process's mapping of the shared memory. It is as long as the
// memory can ever be, so nothing moves when the file grows.
type mapping struct {
	file    *os.File
	memory  []byte
	header  *header
	control Bell
	workers []Bell
	// The tables are by slot, and take memory only where they are used.
	spans        []Span
	links        []linkBlock
	shelves      []shelf
	probes       []Probe
	workerBlocks []workerBlock
	ringsAt      int
}

// Port is a view of the shared memory, with the spans and links of one layout.
type Port struct {
	*mapping
	layout    Layout  // with everything placed
	positions []int32 // by slot: that of the link, or -1
}

// Create makes a new port, with every link down and every span in red alarm.
func Create(layout Layout) (*Port, error) {
	if _, err := layout.placed(); err != nil {
		return nil, err
	}
	files, err := createFiles(layout)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("creating the shared memory: %w", err), closeAll(files))
	}
	empty, err := attach(layout.Workers, files)
	if err != nil {
		return nil, errors.Join(err, closeAll(files))
	}
	p, err := empty.Prepare(layout)
	if err != nil {
		return nil, errors.Join(err, empty.Close())
	}
	p.header.signature.Store(signature)
	return p, nil
}

func createFiles(layout Layout) ([]*os.File, error) {
	fd, err := unix.MemfdCreate("spangate", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, err
	}
	files := []*os.File{os.NewFile(uintptr(fd), "shared memory")}
	if err := files[0].Truncate(int64(new(mapping).carve(layout.Workers))); err != nil {
		return files, err
	}
	// A process that shrank the file would kill the other with SIGBUS.
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_SEAL); err != nil {
		return files, err
	}
	for range 1 + layout.Workers {
		// It stays blocking: os.NewFile would give any other to the runtime's poller, which every ring would then wake.
		fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
		if err != nil {
			return files, err
		}
		files = append(files, os.NewFile(uintptr(fd), "bell"))
	}
	return files, nil
}

// Open maps a port from the [Port.Files] of one that was created or prepared with the same layout. It takes over the files.
func Open(layout Layout, files []*os.File) (*Port, error) {
	if err := checkFiles(layout, files); err != nil {
		return nil, errors.Join(err, closeAll(files))
	}
	empty, err := attach(layout.Workers, files)
	if err != nil {
		return nil, errors.Join(err, closeAll(files))
	}
	p, err := empty.With(layout)
	if err == nil && !layout.hasPlaces() && len(layout.Links) > 0 {
		err = p.checkSize(true)
	}
	if err != nil {
		return nil, errors.Join(err, empty.Close())
	}
	return p, nil
}

// checkFiles reads the version first, since nothing else means the same in another.
func checkFiles(layout Layout, files []*os.File) error {
	if _, err := layout.placed(); err != nil {
		return err
	}
	if len(files) != layout.Files() {
		return fmt.Errorf("a port of %d workers has %d files, not %d", layout.Workers, layout.Files(), len(files))
	}
	var start [8]byte
	if _, err := files[0].ReadAt(start[:], 0); err != nil {
		return fmt.Errorf("reading the version of the shared memory: %w", err)
	}
	if got := binary.NativeEndian.Uint64(start[:]); got != signature {
		return fmt.Errorf("the shared memory has version %d, and this program needs version %d; restart the whole gateway",
			uint32(got), uint32(signature&0xffffffff))
	}
	return nil
}

// attach returns a view with no span and no link.
func attach(workers int, files []*os.File) (_ *Port, err error) {
	m := &mapping{file: files[0]}
	size := m.carve(workers) + RingSpace
	if m.memory, err = unix.Mmap(int(m.file.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return nil, fmt.Errorf("mapping %d bytes of addresses for the shared memory: %w", size, err)
	}
	m.ringsAt = m.carve(workers)
	_ = unix.Madvise(m.memory, unix.MADV_DONTDUMP) // a core file would be as long as the mapping
	p := &Port{mapping: m, layout: Layout{Workers: workers}}
	for i, b := range p.bells() {
		b.event, b.fd = files[1+i], int(files[1+i].Fd())
	}
	return p, nil
}

// carve returns the size of what comes before the rings, and points into it if it is mapped.
func (m *mapping) carve(workers int) int {
	c := carver{memory: m.memory}
	m.header = unsafe.SliceData(take[header](&c, 1))
	m.workers = make([]Bell, workers)
	for _, b := range m.bells() {
		b.armed = unsafe.SliceData(take[index](&c, 1))
		b.beats = unsafe.SliceData(take[atomic.Uint64](&c, 1))
		b.stamp = unsafe.SliceData(take[atomic.Uint64](&c, 1))
		b.links = take[atomic.Uint64](&c, LinkSlots/64)
	}
	m.spans = take[Span](&c, SpanSlots)
	m.links = take[linkBlock](&c, LinkSlots)
	m.workerBlocks = take[workerBlock](&c, workers)
	m.probes = take[Probe](&c, Probes)
	c.used += -c.used & 0xfff // so that a shelf takes two pages, and not three
	m.shelves = take[shelf](&c, LinkSlots)
	return c.used
}

type carver struct {
	memory []byte
	used   int
}

func take[T header | index | atomic.Uint64 | Span | linkBlock | workerBlock | Probe | shelf | byte](c *carver, n int) []T {
	at := c.used
	c.used += (n*int(unsafe.Sizeof(*new(T))) + cacheLine - 1) &^ (cacheLine - 1)
	if c.memory == nil || n == 0 {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&c.memory[at])), n)
}

func (m *mapping) bells() []*Bell {
	bells := []*Bell{&m.control}
	for i := range m.workers {
		bells = append(bells, &m.workers[i])
	}
	return bells
}

// Files are what another process needs for [Open]. They stay the port's.
func (p *Port) Files() []*os.File {
	files := []*os.File{p.file}
	for _, b := range p.bells() {
		files = append(files, b.event)
	}
	return files
}

// Close unmaps the memory. Nothing that came from any view of it may be used afterwards.
func (p *Port) Close() error { return errors.Join(unix.Munmap(p.memory), closeAll(p.Files())) }

func closeAll(files []*os.File) error {
	var errs []error
	for _, f := range files {
		errs = append(errs, f.Close())
	}
	return errors.Join(errs...)
}

// DataplanePID is the id of the dataplane process, or 0 before it has started.
func (p *Port) DataplanePID() int { return int(p.header.dataplanePID.Load()) }

// SetDataplanePID is for the dataplane process.
func (p *Port) SetDataplanePID(pid int) { p.header.dataplanePID.Store(int32(pid)) }

// ControlBell is rung by the workers for the control plane.
func (p *Port) ControlBell() *Bell { return &p.control }

// WorkerBell is rung by the control plane for a worker.
func (p *Port) WorkerBell(worker int) *Bell { return &p.workers[worker] }

// WakeWorkers wakes each sleeping worker that has a link marked.
func (p *Port) WakeWorkers() {
	for i := range p.workers {
		if b := &p.workers[i]; b.armed.Load() != 0 && b.marked() {
			b.Wake()
		}
	}
}

// Span returns the status of a span.
func (p *Port) Span(span int) *Span { return &p.spans[p.layout.SpanSlots[span]] }

// Link returns the status of a link.
func (p *Port) Link(link int) LinkStatus {
	return LinkStatus{&p.links[p.layout.Links[link].Place.Slot]}
}

// LineSide returns the worker's ends of a link's rings, where the last process left them. Only one may be in use.
func (p *Port) LineSide(link int) LineSide {
	l := p.layout.Links[link]
	b, r := &p.links[l.Place.Slot], p.rings(l)
	return LineSide{Up: newWriter(&b.up, r.up), Down: newReader(&b.down, r.down),
		Commands: newReader(&b.commands, r.commands), Nominal: r.nominal, Slot: l.Place.Slot, LinkStatus: LinkStatus{b},
		id: l.Place.ID, shelf: &p.shelves[l.Place.Slot]}
}

// ControlSide is as LineSide, for the control plane.
func (p *Port) ControlSide(link int) ControlSide {
	l := p.layout.Links[link]
	b, r := &p.links[l.Place.Slot], p.rings(l)
	return ControlSide{Up: newReader(&b.up, r.up), down: newWriter(&b.down, r.down),
		commands: newWriter(&b.commands, r.commands), LinkStatus: LinkStatus{b},
		bell: &p.workers[l.Worker], number: l.Place.Slot, nominal: r.nominal}
}

func (m *mapping) rings(l LinkLayout) linkRings {
	return l.carve(&carver{memory: m.memory, used: m.ringsAt + l.Place.Offset})
}
