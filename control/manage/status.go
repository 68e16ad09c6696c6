// Package manage is the management API of a running gateway: HTTP and JSON on a
// Unix socket in the run folder. docs/commands.md describes each field.
package manage

// Status is the answer to GET /v1/status. Its lists are sorted by name.
type Status struct {
	Processes Processes  `json:"processes"`
	Spans     []Span     `json:"spans"`
	Links     []Link     `json:"links"`
	Endpoints []Endpoint `json:"endpoints"`
	ASes      []AS       `json:"as"`
	ASPs      []ASP      `json:"asps"`

	Networks []Network       `json:"networks"`
	LinkSets []LinkSet       `json:"linksets"`
	Gateways []RemoteGateway `json:"gateways"`

	Workers []Worker `json:"workers"`
	// Transit is the time from a worker's receiving a PDU until the control plane has passed it on.
	Transit Histogram `json:"transit"`
}

// Worker is the status of a thread of the dataplane.
type Worker struct {
	CPU int `json:"cpu"`
	// Thread is its id, as the system has it.
	Thread int `json:"thread"`
	// Busy is the time that it has spent on work, in microseconds.
	Busy uint64 `json:"busy_us"`
}

// Histogram counts durations.
type Histogram struct {
	// Counts has one for each of Bounds, which are in microseconds, and a last for those above. They are not cumulative.
	Bounds []int    `json:"bounds_us"`
	Counts []uint64 `json:"counts"`
	Sum    uint64   `json:"sum_us"`
}

// Processes holds the ids of the gateway's processes.
type Processes struct {
	Supervisor int `json:"supervisor"`
	Dataplane  int `json:"dataplane"`
	Control    int `json:"control"`
	Faults
	Versions Versions `json:"versions"`
}

// Versions holds the release that each process runs. They differ after an upgrade in service.
// That of a supervisor and a dataplane too old to tell is empty.
type Versions struct {
	Supervisor string `json:"supervisor"`
	Dataplane  string `json:"dataplane"`
	Control    string `json:"control"`
}

// State is the state of a span, a link, an AS or an ASP.
type State string

// The states. A span is Up or Down; a link may also be Aligning. An ASP is Down,
// Inactive or Active; an AS may also be Pending.
const (
	Down     State = "down"
	Aligning State = "aligning"
	Up       State = "up"
	Inactive State = "inactive"
	Active   State = "active"
	Pending  State = "pending"

	Unconfirmed       State = "unconfirmed"
	PotentiallyFailed State = "potentially-failed"
)

// Endpoint is the status of a local SIGTRAN address.
type Endpoint struct {
	Name      string `json:"name"`
	Protocol  string `json:"protocol"`
	Transport string `json:"transport"`
	Stopped   bool   `json:"stopped,omitempty"`
	// Stack is "kernel" or "builtin", or empty while it is stopped.
	Stack string `json:"stack"`
	Port  uint16 `json:"port"`
	// Packets is absent on the kernel's stack, which keeps its own counters.
	Packets *Packets `json:"packets,omitempty"`
	// Refusals counts messages answered with an Error, and associations from unlisted addresses.
	Refusals uint64 `json:"refusals"`
}

// AS is the status of an application server.
type AS struct {
	Name   string   `json:"name"`
	State  State    `json:"state"`
	Active []string `json:"active_asps"`
	// ASPs are all its members.
	ASPs    []string `json:"asps"`
	Blocked bool     `json:"blocked,omitempty"`
	// Each of these is nil for an AS of another protocol.
	M3UA *Routing `json:"m3ua,omitempty"`
	SUA  *Routing `json:"sua,omitempty"`
}

// ASP is the status of a remote process.
type ASP struct {
	Name     string `json:"name"`
	State    State  `json:"state"`
	Endpoint string `json:"endpoint"`
	Blocked  bool   `json:"blocked,omitempty"`
	// Remote is the address and port of its association, or empty while it is down.
	Remote string `json:"remote"`
	// Info is the Info String of its ASP Up: the peer's own text.
	Info string `json:"info,omitempty"`
	// Association is absent while it is down.
	Association *Association `json:"association,omitempty"`
}

// Packets counts the SCTP packets of an endpoint, and those that it dropped or answered with an error.
type Packets struct {
	Received     uint64 `json:"received"`
	Sent         uint64 `json:"sent"`
	BadChecksum  uint64 `json:"bad_checksum"`
	BadLength    uint64 `json:"bad_length"`
	BadTag       uint64 `json:"bad_tag"`
	BadCookie    uint64 `json:"bad_cookie"`
	BadInit      uint64 `json:"bad_init"`
	OutOfTheBlue uint64 `json:"out_of_the_blue"`
}

// Association is the status of an SCTP association or a TCP connection.
type Association struct {
	Stack           string `json:"stack"`
	StreamsOut      int    `json:"streams_out"`
	StreamsIn       int    `json:"streams_in"`
	Retransmissions uint64 `json:"retransmissions"`
	// RTT is that of the current path, in milliseconds.
	RTT   float64 `json:"rtt_ms"`
	Paths []Path  `json:"paths"`
}

// Path is the status of the way to one of a peer's addresses.
type Path struct {
	Local  string `json:"local"` // empty where the kernel chooses
	Remote string `json:"remote"`
	// State is Active, Unconfirmed, PotentiallyFailed or Inactive.
	State   State   `json:"state"`
	Current bool    `json:"current"`
	RTT     float64 `json:"rtt_ms"`
	RTO     float64 `json:"rto_ms"`
}
