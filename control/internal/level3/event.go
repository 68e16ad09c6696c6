package level3

// Event is something for the log.
type Event struct {
	Warning bool
	// Link and LinkSet are names, and Destination a point code in the variant's notation. Any may be empty.
	Link, LinkSet, Destination string
	// Text is fixed for each kind of event.
	Text string
}
