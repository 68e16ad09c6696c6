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
}

// Processes holds the ids of the gateway's processes.
type Processes struct {
	Supervisor int `json:"supervisor"`
	Dataplane  int `json:"dataplane"`
	Control    int `json:"control"`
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
)

// Span is the status of a line. A frame is its driver's unit of transfer.
type Span struct {
	Name     string   `json:"name"`
	State    State    `json:"state"`
	Alarms   []string `json:"alarms"`
	Driver   string   `json:"driver"`
	IO       string   `json:"io"`
	IODetail string   `json:"io_detail"`

	RxFrames      uint64 `json:"rx_frames"`
	TxFrames      uint64 `json:"tx_frames"`
	LostFrames    uint64 `json:"lost_frames"`
	LateFrames    uint64 `json:"late_frames"`
	DamagedFrames uint64 `json:"damaged_frames"`
	UnsentFrames  uint64 `json:"unsent_frames"`
}

// Link is the status of a signalling link or a D channel.
type Link struct {
	Name     string `json:"name"`
	State    State  `json:"state"`
	Span     string `json:"span"`
	Protocol string `json:"protocol"`
	// Outage is true while the link is up but a processor at either end is out.
	Outage bool `json:"outage"`

	RxPDUs          uint64   `json:"rx_pdus"`
	TxPDUs          uint64   `json:"tx_pdus"`
	Failures        uint64   `json:"failures"`
	Retransmissions uint64   `json:"retransmissions"`
	BadFrames       uint64   `json:"bad_frames"`
	BusySpells      uint64   `json:"busy_spells"`
	Discards        Discards `json:"discards"`
}

// Discards counts a link's discarded PDUs by cause.
type Discards struct {
	// Layer2 were dropped by a reset, a flush or a new alignment.
	Layer2 uint64 `json:"layer2"`
	// NoASP came from the line, and no ASP became active within T(r).
	NoASP uint64 `json:"no_asp"`
	// LinkUnavailable came from an ASP when the link carried nothing and its queue was full.
	LinkUnavailable uint64 `json:"link_unavailable"`
}

// Endpoint is the status of a local SIGTRAN address.
type Endpoint struct {
	Name      string `json:"name"`
	Protocol  string `json:"protocol"`
	Transport string `json:"transport"`
	Port      uint16 `json:"port"`
	// Refusals counts messages answered with an Error, and associations from unlisted addresses.
	Refusals uint64 `json:"refusals"`
}

// AS is the status of an application server.
type AS struct {
	Name   string   `json:"name"`
	State  State    `json:"state"`
	Active []string `json:"active_asps"`
}

// ASP is the status of a remote process.
type ASP struct {
	Name  string `json:"name"`
	State State  `json:"state"`
	// Remote is the address and port of its association, or empty while it is down.
	Remote string `json:"remote"`
}
