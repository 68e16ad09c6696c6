package manage

// The states of a destination. A link set, and a link in one, is Available or Unavailable.
const (
	Available   State = "available"
	Restricted  State = "restricted"
	Unavailable State = "unavailable"
)

// Network is the status of an MTP3 network.
type Network struct {
	Name      string `json:"name"`
	PointCode string `json:"point_code"`
	// Destinations has at most the first 1,000. The counts are of them all.
	Destinations     []Destination `json:"destinations"`
	DestinationCount int           `json:"destination_count"`
	UnavailableCount int           `json:"unavailable_count"`
	// Discards counts the messages that were not forwarded, by cause.
	Discards map[string]uint64 `json:"discards"`
	// SCCP is nil where the network has no translation and no SUA AS.
	SCCP *SCCP `json:"sccp,omitempty"`
}

// SCCP is the status of a network's SCCP. Its counts are of messages.
type SCCP struct {
	Rules        int    `json:"rules"`
	Translated   uint64 `json:"translated"`
	Relayed      uint64 `json:"relayed"`
	Delivered    uint64 `json:"delivered"`
	Returned     uint64 `json:"returned"`
	Segmented    uint64 `json:"segmented"`
	Reassembled  uint64 `json:"reassembled"`
	Connections  int    `json:"connections"`
	Reassemblies int    `json:"reassemblies"`
	// Prohibited has at most the first 1,000.
	Prohibited []Subsystem       `json:"prohibited"`
	Discards   map[string]uint64 `json:"discards"`
}

// Subsystem is a user of SCCP, here or elsewhere. SSN 0 stands for all at the point code.
type Subsystem struct {
	PointCode string `json:"point_code"`
	SSN       int    `json:"ssn"`
}

// Destination is a point code, or a range of them, that routes lead to.
type Destination struct {
	PointCode  string `json:"point_code"`
	Mask       int    `json:"mask"`
	State      State  `json:"state"`
	Congestion int    `json:"congestion"`
}

// LinkSet is the status of the links to an adjacent point.
type LinkSet struct {
	Name     string           `json:"name"`
	State    State            `json:"state"`
	Network  string           `json:"network"`
	Adjacent string           `json:"adjacent"`
	Links    []SignallingLink `json:"links"`
	// Screen counts the messages that matched each rule, and last those that matched none.
	Screen []uint64 `json:"screen,omitempty"`
}

// SignallingLink is a link as level 3 sees it.
type SignallingLink struct {
	Name              string `json:"name"`
	SLC               int    `json:"slc"`
	State             State  `json:"state"`
	Blocked           bool   `json:"blocked"`
	LocallyInhibited  bool   `json:"locally_inhibited"`
	RemotelyInhibited bool   `json:"remotely_inhibited"`
	Changeovers       uint64 `json:"changeovers"`
	Changebacks       uint64 `json:"changebacks"`
	FailedTests       uint64 `json:"failed_tests"`
}

// Routing is the part of an AS's status that only M3UA and SUA have.
type Routing struct {
	Network string  `json:"network"`
	Context *uint32 `json:"routing_context,omitempty"`
	// Registered is true for an AS that a registration made.
	Registered bool `json:"registered"`
	// RxMSUs came from its ASPs, and TxMSUs were queued for them.
	RxMSUs uint64 `json:"rx_msus"`
	TxMSUs uint64 `json:"tx_msus"`
	// Queued are unsent or unconfirmed. Discarded were so when T(r) ran out.
	Queued     int      `json:"queued"`
	Discarded  uint64   `json:"discarded"`
	Congestion int      `json:"congestion"`
	Screen     []uint64 `json:"screen,omitempty"`
	// Connections is nil unless the AS is of SUA.
	Connections *int `json:"connections,omitempty"`
}

// RemoteGateway is the status of another gateway, of which this one is an ASP.
type RemoteGateway struct {
	Name string `json:"name"`
	// State is that of this gateway there: Down, Inactive or Active.
	State  State  `json:"state"`
	Remote string `json:"remote"`
	RxMSUs uint64 `json:"rx_msus"`
	TxMSUs uint64 `json:"tx_msus"`
	// Lost were unconfirmed when an association failed, and found no other way.
	Lost        uint64       `json:"lost"`
	Screen      []uint64     `json:"screen,omitempty"`
	Association *Association `json:"association,omitempty"`
}
