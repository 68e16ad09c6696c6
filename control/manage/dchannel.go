package manage

// DChannel is the part of a link's status that only LAPD has.
type DChannel struct {
	// TEIs are those in use, fixed or automatic.
	TEIs []int `json:"teis"`
	// DataLinks are those that are established.
	DataLinks []DataLink `json:"data_links"`

	// FailedTries counts establishments that met DM or silence, and rounds of requests that got no TEI.
	FailedTries uint64 `json:"failed_tries"`
	// Resets counts re-establishments of an established data link, by either end.
	Resets uint64 `json:"resets"`
	// IgnoredFrames were XID, or for a SAPI or TEI that the link does not have.
	IgnoredFrames uint64 `json:"ignored_frames"`
	// DroppedResponses were not sent, as commands came faster than the line took answers.
	DroppedResponses uint64 `json:"dropped_responses"`
}

// DataLink names one data link of a D channel.
type DataLink struct {
	SAPI int `json:"sapi"`
	TEI  int `json:"tei"`
}
