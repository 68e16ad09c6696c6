package manage

// Link is the status of a signalling link or a D channel.
type Link struct {
	Name     string `json:"name"`
	State    State  `json:"state"`
	Span     string `json:"span"`
	Protocol string `json:"protocol"`
	// Timeslot is its first on the span, and Timeslots how many it has. Both are 0 for an M2PA link.
	Timeslot  int `json:"timeslot"`
	Timeslots int `json:"timeslots"`
	// At most one of these is set.
	AS      string `json:"as,omitempty"`
	LinkSet string `json:"linkset,omitempty"`
	// Stopped is true if the operator has stopped it, or its span.
	Stopped bool `json:"stopped,omitempty"`
	// Outage is true while the link is up but a processor at either end is out.
	Outage bool `json:"outage"`
	// Congestion is the status of an SS7 link's transmit buffer, from 0 to 3.
	Congestion int `json:"congestion"`
	// Monitor is true for a link that only listens. Only such a link counts RxFrames.
	Monitor  bool   `json:"monitor"`
	RxFrames uint64 `json:"rx_frames"`

	RxPDUs           uint64   `json:"rx_pdus"`
	TxPDUs           uint64   `json:"tx_pdus"`
	Failures         uint64   `json:"failures"`
	Retransmissions  uint64   `json:"retransmissions"`
	BadFrames        uint64   `json:"bad_frames"`
	BusySpells       uint64   `json:"busy_spells"`
	CongestionSpells uint64   `json:"congestion_spells"`
	RetrievedPDUs    uint64   `json:"retrieved_pdus"`
	Discards         Discards `json:"discards"`

	// RxOctets and TxOctets are those of PDUs. With BitRate, which is 0 for an M2PA link, they give the occupancy.
	RxOctets uint64 `json:"rx_octets"`
	TxOctets uint64 `json:"tx_octets"`
	BitRate  int    `json:"bit_rate"`
	// InService and Congested are the time that it has been so, in milliseconds.
	InService uint64 `json:"in_service_ms"`
	Congested uint64 `json:"congested_ms"`
	// FailureCauses divides Failures by cause. It has only those that happened.
	FailureCauses map[string]uint64 `json:"failure_causes,omitempty"`
	// UpRing and DownRing are how full its rings are, in per cent.
	UpRing   int `json:"up_ring"`
	DownRing int `json:"down_ring"`

	// MDLErrors counts a D channel's MDL-ERROR indications by their letter, A to O. It has only those that happened.
	MDLErrors map[string]uint64 `json:"mdl_errors,omitempty"`
	// LAPD is nil for a link that is not a D channel.
	LAPD *DChannel `json:"lapd,omitempty"`
	// Association is that of an M2PA link, while it has one.
	Association *Association `json:"association,omitempty"`
}

// Discards counts a link's discarded PDUs by cause.
type Discards struct {
	// Layer2 were dropped by a reset, a flush or a new alignment.
	Layer2 uint64 `json:"layer2"`
	// NoASP came from the line, and no ASP became active within T(r).
	NoASP uint64 `json:"no_asp"`
	// LinkUnavailable came from an ASP when the link carried nothing and its queue was full.
	LinkUnavailable uint64 `json:"link_unavailable"`
	// Congestion came from an ASP when the link was above a discard threshold.
	Congestion uint64 `json:"congestion"`
}

// Total is the sum over all causes.
func (d Discards) Total() uint64 { return d.Layer2 + d.NoASP + d.LinkUnavailable + d.Congestion }
