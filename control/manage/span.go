package manage

// Span is the status of a line. A frame is its driver's unit of transfer.
type Span struct {
	Name   string   `json:"name"`
	State  State    `json:"state"`
	Alarms []string `json:"alarms"`
	Driver string   `json:"driver"`
	// Timeslots is 31 or 24, or 0 for a span that carries one link and has none.
	Timeslots int    `json:"timeslots"`
	Stopped   bool   `json:"stopped,omitempty"`
	IO        string `json:"io"`
	IODetail  string `json:"io_detail"`
	// Fault is why the line cannot be used at all, and the cure.
	Fault string `json:"fault"`

	RxFrames      uint64 `json:"rx_frames"`
	TxFrames      uint64 `json:"tx_frames"`
	LostFrames    uint64 `json:"lost_frames"`
	LateFrames    uint64 `json:"late_frames"`
	DamagedFrames uint64 `json:"damaged_frames"`
	UnsentFrames  uint64 `json:"unsent_frames"`

	Slips          uint64 `json:"slips"`
	CRCErrors      uint64 `json:"crc_errors"`
	FramingErrors  uint64 `json:"framing_errors"`
	CodeViolations uint64 `json:"code_violations"`
	Overruns       uint64 `json:"overruns"`
	Underruns      uint64 `json:"underruns"`
}
