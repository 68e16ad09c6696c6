// Package port is the shared memory between the dataplane and the control plane.
//
// The supervisor makes it with [Create] and keeps it, so it outlives either
// process; each of them maps it with [Open]. A link has three single-producer,
// single-consumer rings, a state and counters. Neither side trusts what the
// other wrote: every index and length is checked, and where things lie follows
// from the [Layout] alone.
package port

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// signature is "spgt" and the version of the layout, which changes whenever the layout or a record's meaning does.
const signature = 0x73706774_00000002

// Layout says what a port holds. Spans, links and workers are numbered from 0.
type Layout struct {
	Workers int
	Spans   int
	Links   []LinkLayout
}

// Files is how many files a port of this layout has.
func (l Layout) Files() int { return 2 + l.Workers }

func (l Layout) check() error {
	if l.Workers < 1 || l.Spans < 0 {
		return fmt.Errorf("a port cannot have %d workers and %d spans", l.Workers, l.Spans)
	}
	for i, link := range l.Links {
		if link.Worker < 0 || link.Worker >= l.Workers || link.Timeslots > maxTimeslots {
			return fmt.Errorf("link %d is on worker %d of %d, with %d timeslots of at most %d", i, link.Worker, l.Workers, link.Timeslots, maxTimeslots)
		}
	}
	return nil
}

type header struct {
	signature    atomic.Uint64
	dataplanePID atomic.Int32
	_            [cacheLine - 12]byte
}

// Port is one process's mapping of the shared memory.
type Port struct {
	layout  Layout
	file    *os.File
	memory  []byte
	header  *header
	control Bell
	workers []Bell
	spans   []Span
	links   []linkBlock
	rings   []linkRings
}

// Create makes a new port, with every link down and every span in red alarm.
func Create(layout Layout) (*Port, error) {
	if err := layout.check(); err != nil {
		return nil, err
	}
	files, err := createFiles(layout)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("creating the shared memory: %w", err), closeAll(files))
	}
	p, err := attach(layout, files)
	if err != nil {
		return nil, errors.Join(err, closeAll(files))
	}
	for i := range p.spans {
		p.spans[i].SetAlarms(Red)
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
	if err := files[0].Truncate(int64(new(Port).carve(layout))); err != nil {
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

// Open maps a port from the [Port.Files] of the one that was created with the same layout. It takes over the files.
func Open(layout Layout, files []*os.File) (*Port, error) {
	p, err := attach(layout, files)
	if err != nil {
		return nil, errors.Join(err, closeAll(files))
	}
	if got := p.header.signature.Load(); got != signature {
		return nil, errors.Join(fmt.Errorf("the shared memory has version %d, and this program needs %d; restart the whole gateway",
			uint32(got), uint32(signature&0xffffffff)), p.Close())
	}
	return p, nil
}

func attach(layout Layout, files []*os.File) (*Port, error) {
	if err := layout.check(); err != nil {
		return nil, err
	}
	if len(files) != layout.Files() {
		return nil, fmt.Errorf("a port of %d workers has %d files, not %d", layout.Workers, layout.Files(), len(files))
	}
	p := &Port{layout: layout, file: files[0]}
	size := p.carve(layout)
	info, err := p.file.Stat()
	if err != nil {
		return nil, err
	}
	if info.Size() != int64(size) {
		return nil, fmt.Errorf("the shared memory has %d bytes, and this configuration needs %d", info.Size(), size)
	}
	p.memory, err = unix.Mmap(int(p.file.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return nil, fmt.Errorf("mapping %d bytes of shared memory: %w", size, err)
	}
	p.carve(layout)
	for i, b := range p.bells() {
		b.event, b.fd = files[1+i], int(files[1+i].Fd())
	}
	return p, nil
}

// carve returns the size of the memory, and points into it if it is mapped.
func (p *Port) carve(layout Layout) int {
	c := carver{memory: p.memory}
	p.header = unsafe.SliceData(take[header](&c, 1))
	p.workers = make([]Bell, layout.Workers)
	for _, b := range p.bells() {
		b.armed = unsafe.SliceData(take[index](&c, 1))
		b.links = take[atomic.Uint64](&c, (len(layout.Links)+63)/64)
	}
	p.spans = take[Span](&c, layout.Spans)
	p.links = take[linkBlock](&c, len(layout.Links))
	p.rings = make([]linkRings, len(layout.Links))
	for i, link := range layout.Links {
		p.rings[i] = link.carve(&c)
	}
	return c.used
}

type carver struct {
	memory []byte
	used   int
}

func take[T header | index | atomic.Uint64 | Span | linkBlock | byte](c *carver, n int) []T {
	at := c.used
	c.used += (n*int(unsafe.Sizeof(*new(T))) + cacheLine - 1) &^ (cacheLine - 1)
	if c.memory == nil || n == 0 {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&c.memory[at])), n)
}

func (p *Port) bells() []*Bell {
	bells := []*Bell{&p.control}
	for i := range p.workers {
		bells = append(bells, &p.workers[i])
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

// Close unmaps the memory. Nothing that came from the port may be used afterwards.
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
func (p *Port) Span(span int) *Span { return &p.spans[span] }

// Link returns the status of a link.
func (p *Port) Link(link int) LinkStatus { return LinkStatus{&p.links[link]} }

// LineSide returns the worker's ends of a link's rings, where the last process left them. Only one may be in use.
func (p *Port) LineSide(link int) LineSide {
	b, r := &p.links[link], p.rings[link]
	return LineSide{Up: newWriter(&b.up, r.up), Down: newReader(&b.down, r.down),
		Commands: newReader(&b.commands, r.commands), Nominal: r.nominal, LinkStatus: LinkStatus{b}}
}

// ControlSide is as LineSide, for the control plane.
func (p *Port) ControlSide(link int) ControlSide {
	b, r := &p.links[link], p.rings[link]
	return ControlSide{Up: newReader(&b.up, r.up), down: newWriter(&b.down, r.down),
		commands: newWriter(&b.commands, r.commands), LinkStatus: LinkStatus{b},
		bell: &p.workers[p.layout.Links[link].Worker], number: link, nominal: r.nominal}
}
