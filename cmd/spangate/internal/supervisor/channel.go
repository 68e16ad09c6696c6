package supervisor

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/cmd/spangate/internal/logging"
	"github.com/spangate/spangate/control/manage"
)

// channel joins the supervisor to a child. Its end tells the child to stop, however the supervisor has ended.
//
// After `restart control` the two are of different releases, so an order's fields and their meaning only ever grow.
type channel struct{ conn *net.UnixConn }

// verb is what an order asks for.
type verb string

const (
	start verb = "start" // with the configuration. A control plane that is to take over does not run yet
	// For the dataplane.
	halt  verb = "halt"
	apply verb = "apply" // with the configuration
	// For the control plane.
	prepare  verb = "prepare" // with the configuration
	withdraw verb = "withdraw"
	commit   verb = "commit" // with the endpoints' sockets
	handOver verb = "hand-over"
	takeOver verb = "take-over" // with what hand-over gave
	proceed  verb = "proceed"   // after either of those
	note     verb = "note"
)

// message is an order, or its answer.
type message struct {
	Verb  verb   `json:",omitempty"`
	Error string `json:",omitempty"`
	// Version is the sender's, in start and its answer.
	Version string `json:",omitempty"`

	Path      string `json:",omitempty"`
	Plan      *lines.Plan
	Level     logging.Level
	Waiting   bool  // it is to take over
	Memory    int   // that the process before it has, in bytes
	PortFiles int   // how many of the files are the port's
	Sockets   []int // how many each endpoint has

	Links, Endpoints []string
	Patience         time.Duration
	Faults           manage.Faults
	Stopped          time.Time

	body  []byte // the configuration's text, or a control plane's state
	files []*os.File
}

const (
	filesAtOnce = 250 // the kernel takes 253
	longestPart = 1 << 30
	mostFiles   = 1 << 16
)

func newChannel() (own channel, childs *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return own, nil, err
	}
	childs = os.NewFile(uintptr(fds[1]), "channel")
	if own, err = openChannel(uintptr(fds[0])); err != nil {
		return own, nil, errors.Join(err, childs.Close())
	}
	return own, childs, nil
}

func openChannel(fd uintptr) (channel, error) {
	f := os.NewFile(fd, "channel")
	conn, err := net.FileConn(f)
	_ = f.Close()
	if socket, is := conn.(*net.UnixConn); is {
		return channel{socket}, nil
	}
	return channel{}, cmp.Or(err, error(unix.ENOTSOCK))
}

// send writes three lengths, the fields in JSON, the body, and an octet for each batch of files.
func (c channel) send(m *message) error {
	fields, err := json.Marshal(m)
	if err != nil {
		return err
	}
	var head []byte
	for _, n := range []int{len(fields), len(m.body), len(m.files)} {
		head = binary.BigEndian.AppendUint32(head, uint32(n))
	}
	if _, err := (&net.Buffers{head, fields, m.body}).WriteTo(c.conn); err != nil {
		return err
	}
	for batch := range slices.Chunk(m.files, filesAtOnce) {
		var fds []int
		for _, f := range batch {
			fds = append(fds, int(f.Fd()))
		}
		if _, _, err := c.conn.WriteMsgUnix([]byte{0}, unix.UnixRights(fds...), nil); err != nil {
			return err
		}
	}
	return nil
}

func (c channel) receive() (*message, error) {
	var lengths [3]uint32
	if err := binary.Read(c.conn, binary.BigEndian, &lengths); err != nil {
		return nil, err
	}
	if max(lengths[0], lengths[1]) > longestPart || lengths[2] > mostFiles {
		return nil, fmt.Errorf("a message between the processes has the impossible lengths %v", lengths)
	}
	parts := make([]byte, lengths[0]+lengths[1])
	m := &message{body: parts[lengths[0]:]}
	_, err := io.ReadFull(c.conn, parts)
	if err == nil {
		err = json.Unmarshal(parts[:lengths[0]], m)
	}
	for err == nil && len(m.files) < int(lengths[2]) {
		err = c.receiveFiles(m)
	}
	if err != nil {
		closeAll(m.files)
		return nil, err
	}
	return m, nil
}

func (c channel) receiveFiles(m *message) error {
	rights := make([]byte, unix.CmsgSpace(4*filesAtOnce))
	_, n, flags, _, err := c.conn.ReadMsgUnix(make([]byte, 1), rights)
	if err != nil {
		return err
	}
	parsed, err := unix.ParseSocketControlMessage(rights[:n])
	var fds []int
	if err == nil && len(parsed) == 1 {
		fds, err = unix.ParseUnixRights(&parsed[0])
	}
	for _, fd := range fds {
		m.files = append(m.files, os.NewFile(uintptr(fd), "passed"))
	}
	if len(fds) == 0 || flags&unix.MSG_CTRUNC != 0 {
		return errors.Join(err, errors.New("sockets were lost between the processes; raise the limit on open files"))
	}
	return err
}

// take removes the first files.
func (m *message) take(n int) []*os.File {
	taken := m.files[:min(n, len(m.files))]
	m.files = m.files[len(taken):]
	return taken
}

func (m *message) addSockets(endpoints [][]*os.File) *message {
	for _, sockets := range endpoints {
		m.files, m.Sockets = append(m.files, sockets...), append(m.Sockets, len(sockets))
	}
	return m
}

// sockets returns those that are the last of the files, which stay the message's.
func (m *message) sockets() (endpoints [][]*os.File) {
	rest := m.files
	for _, n := range slices.Backward(m.Sockets) {
		at := max(len(rest)-n, 0)
		endpoints, rest = append(endpoints, rest[at:]), rest[:at]
	}
	slices.Reverse(endpoints)
	return endpoints
}

func closeAll(files []*os.File) {
	for _, f := range files {
		_ = f.Close()
	}
}
