package sccp

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

var (
	noticeNames = [256]string{SSA: "SSA", SSP: "SSP", SST: "SST", SOR: "SOR", SOG: "SOG", SSC: "SSC", SBR: "SBR", SNR: "SNR", SRT: "SRT"}
	planNames   = map[Plan]string{PlanUnknown: "unknown", E164: "e164", PlanGeneric: "generic", X121: "x121", F69: "f69",
		E210: "e210", E212: "e212", E214: "e214", PlanPrivate: "private"}
	natureNames  = map[Nature]string{NatureUnknown: "unknown", Subscriber: "subscriber", National: "national", International: "international"}
	routingNames = map[Routing]string{OnTitle: "gt", OnSSN: "ssn", OnHost: "host", OnIP: "ip"}
)

func (t Type) String() string {
	if f := t.format(); f != nil {
		return f.name
	}
	return fmt.Sprintf("type 0x%02x", uint8(t))
}

func (k NoticeKind) String() string {
	return cmp.Or(noticeNames[k], fmt.Sprintf("kind 0x%02x", uint8(k)))
}

// String returns a name such as "e164", or else the number.
func (p Plan) String() string { return cmp.Or(planNames[p], strconv.Itoa(int(p))) }

// String returns a name such as "international", or else the number.
func (n Nature) String() string { return cmp.Or(natureNames[n], strconv.Itoa(int(n))) }

// String returns "gt", "ssn", "host" or "ip".
func (r Routing) String() string { return cmp.Or(routingNames[r], strconv.Itoa(int(r))) }

// String gives the fields that are present, as in "gt 99901 tt 0 np e164 nai international, ssn 6, route on gt".
func (a Address) String() string {
	var parts []string
	if t := &a.Title; t.Form != NoTitle {
		title := "gt " + t.Digits.String()
		if t.Form != NatureOnly {
			title += fmt.Sprint(" tt ", t.Type)
		}
		if t.Form >= WithPlan {
			title += " np " + t.Plan.String()
		}
		if t.Form == NatureOnly || t.Form == Full {
			title += " nai " + t.Nature.String()
		}
		parts = append(parts, title)
	}
	if a.HasPointCode {
		parts = append(parts, fmt.Sprint("pc ", a.PointCode))
	}
	if a.HasSSN {
		parts = append(parts, fmt.Sprint("ssn ", a.SSN))
	}
	if a.Host != "" {
		parts = append(parts, "host "+strconv.Quote(a.Host))
	}
	if a.IP.IsValid() {
		parts = append(parts, "ip "+a.IP.String())
	}
	return strings.Join(append(parts, "route on "+a.Routing.String()), ", ")
}
