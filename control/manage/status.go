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
