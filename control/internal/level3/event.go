package level3

// Event is something for the log.
type Event struct {
	Warning bool
	// Link and LinkSet are names, and Destination a point code in the variant's notation. Any may be empty.
	Link, LinkSet, Destination string
	// Text is fixed for each kind of event.
	Text string
}

func (n *Node) observe(e Event) {
	if n.cfg.Observe != nil {
		n.cfg.Observe(e)
	}
}

func (l *Link) note(text string) {
	l.n.observe(Event{Link: l.cfg.Name, LinkSet: l.set.name, Text: text})
}

func (l *Link) warn(text string) {
	l.n.observe(Event{Warning: true, Link: l.cfg.Name, LinkSet: l.set.name, Text: text})
}

var verdictNames = [Verdicts]string{
	Taken: "taken", Later: "later", NotMine: "not_mine", NoRoute: "no_route", Inaccessible: "inaccessible",
	Unequipped: "unequipped", UserDown: "user_down", Screened: "screened", TooLong: "too_long", Malformed: "malformed",
	WrongNetwork: "wrong_network", Looped: "looped", Congested: "congested", NotTransit: "not_transit",
}

func (v Verdict) String() string {
	if v >= Verdicts {
		return "unknown"
	}
	return verdictNames[v]
}

func (s RouteState) String() string {
	return [...]string{Prohibited: "prohibited", Restricted: "restricted", Allowed: "allowed", "unknown"}[min(s, Allowed+1)]
}
