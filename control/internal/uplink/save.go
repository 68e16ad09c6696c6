package uplink

import (
	"encoding/json"
	"errors"
	"net/netip"
	"time"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/internal/level3"
	"github.com/spangate/spangate/control/internal/peers"
	"github.com/spangate/spangate/control/internal/rkey"
	"github.com/spangate/spangate/control/m3ua"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/transport"
)

var errReconfigured = errors.New("the gateway's configuration has changed")

// Saved is an uplink's state, for another to go on with. A later release reads it, so no field changes its meaning.
type Saved struct {
	Terms       string
	Association transport.ConnID
	Phase       phase
	Context     m3ua.RoutingContext

	HasContext, Probed, Offered bool

	DialAt, BeatAt, AskAt, AuditAt, RetryAt, GiveUpAt, ErrorsFrom time.Duration

	AuditFrom, ErrorsSent int
	Early                 []savedNews
	Origins               []mtp3.MSU // only their point codes and service
	Sent, Stranded        []savedMSU
	Screen                level3.SavedScreen
	Rx, Tx, Lost          uint64
}

type savedNews struct {
	To    mtp3.Range
	State level3.RouteState
}

type savedMSU struct {
	MSU  mtp3.MSU
	Mark transport.Mark
}

// Messages is how many MSUs the gateway has not confirmed.
func (s Saved) Messages() int { return len(s.Sent) + len(s.Stranded) }

// terms is what the association was set up with. It is JSON, since gob cannot tell a pointer to 0 from nil.
func (u *Uplink) terms() string {
	c := &u.cfg
	text, _ := json.Marshal(struct { // it has no field that can fail
		Endpoint                string
		Addresses               []netip.Addr
		Port, UDPPort           uint16
		ID, Context, Appearance *uint32
		Mode                    config.Mode
		Key                     *rkey.Key
	}{c.Endpoint, c.Addresses, c.Port, c.UDPPort, c.ID, c.Context, u.network.Appearance, c.Mode, c.Key})
	return string(text)
}

// Save returns the uplink's state. It shares the octets of MSUs with the uplink.
func (u *Uplink) Save(d peers.Directory) Saved {
	s := Saved{Terms: u.terms(), Phase: u.phase, Context: u.context, HasContext: u.hasContext, Probed: u.probed, Offered: u.offered,
		DialAt: u.dialAt, BeatAt: u.beatAt, AskAt: u.askAt, AuditAt: u.auditAt, RetryAt: u.retryAt, GiveUpAt: u.giveUpAt,
		ErrorsFrom: u.errorsFrom, AuditFrom: u.auditFrom, ErrorsSent: u.errorsSent,
		Sent: u.sent.save(), Stranded: u.stranded.save(), Screen: u.screen.Save(), Rx: u.rx, Tx: u.tx, Lost: u.lost}
	if u.conn != nil {
		s.Association = d.ID(u.conn)
		for confirmed := u.conn.Confirmed(); len(s.Sent) > 0 && s.Sent[0].Mark <= confirmed; {
			s.Sent = s.Sent[1:]
		}
	}
	for _, n := range u.early {
		s.Early = append(s.Early, savedNews{n.to, n.state})
	}
	for _, o := range &u.origins {
		if o.used {
			s.Origins = append(s.Origins, mtp3.MSU{OPC: o.opc, DPC: o.dpc, SI: o.si})
		}
	}
	return s
}

// Restore comes after Attach and the node's Restore. If the configuration has changed in more than timers, screen and
// tolerances, it aborts the association; the next turn dials anew, and reroutes what was not confirmed.
func (u *Uplink) Restore(now time.Duration, s Saved, d peers.Directory) {
	u.rx, u.tx, u.lost, u.errorsFrom, u.errorsSent = s.Rx, s.Tx, s.Lost, s.ErrorsFrom, s.ErrorsSent
	u.sent, u.stranded, u.retryAt, u.giveUpAt = journalOf(s.Sent), journalOf(s.Stranded), s.RetryAt, s.GiveUpAt
	u.offered = u.screen.Restore(s.Screen) && s.Offered
	for i := range s.Origins {
		u.origins.note(&s.Origins[i])
	}
	same := s.Terms == u.terms()
	if s.Association != 0 && same {
		u.conn = d.Claim(s.Association, (*session)(u))
	} else if s.Association != 0 {
		// To close it would deliver what is about to be rerouted.
		if old := d.Claim(s.Association, abandoned{}); old != nil {
			u.log.Info().Msg("the configuration has changed; dialling anew")
			old.Abort(errReconfigured)
		}
	}
	if u.conn != nil {
		u.goOn(now, &s)
		return
	}
	if same && s.DialAt != never { // or else a dial was under way, and has been dropped
		u.dialAt = s.DialAt
	}
	u.outlet.SetAvailable(now, false)
	if !u.sent.empty() { // as strand does, but the node has yet to start
		u.stranded, u.sent, u.retryAt, u.giveUpAt = u.sent, u.stranded, now, now+hold
	}
}

func (u *Uplink) goOn(now time.Duration, s *Saved) {
	// A timer that has been shortened does not run for longer than its new value.
	within := func(at, d time.Duration) time.Duration {
		if at == never {
			return never
		}
		return min(at, now+d)
	}
	u.phase, u.context, u.hasContext, u.auditFrom = s.Phase, s.Context, s.HasContext, s.AuditFrom
	u.dialAt, u.askAt, u.auditAt = never, within(s.AskAt, u.cfg.TAck), within(s.AuditAt, u.cfg.TAudit)
	if u.tBeat > 0 {
		u.beatAt, u.probed = min(s.BeatAt, now+u.tBeat), s.Probed
	}
	for _, n := range s.Early {
		u.early = append(u.early, news{n.To, n.State})
	}
	u.outlet.SetAvailable(now, u.phase == active)
}

// abandoned is the session of an association that has been aborted.
type abandoned struct{}

func (abandoned) Receive(uint16, []byte) bool { return true }
func (abandoned) Progress()                   {}
func (abandoned) Closed(error)                {}

func (j *journal) save() (list []savedMSU) {
	data := j.data.All()
	for _, e := range j.entries.All() {
		e.label.Data, data = data[:e.size], data[e.size:]
		list = append(list, savedMSU{e.label, e.mark})
	}
	return list
}

func journalOf(list []savedMSU) (j journal) {
	for i := range list {
		j.add(list[i].Mark, &list[i].MSU)
	}
	return j
}
