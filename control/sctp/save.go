package sctp

import (
	"bytes"
	"cmp"
	"encoding/gob"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// The saved forms, which a later release must be able to read. What follows from them is worked out again.
type (
	savedEndpoint struct {
		Counters     Counters
		Secrets      map[time.Duration][]byte // by hour
		Associations []savedAssociation
	}

	savedAssociation struct {
		Sides   []byte // as in a cookie
		Port    uint16
		TieTags uint64
		Errors  int
		Paths   []savedPath

		Sending                       []savedChunk
		Next, Highest, Cumulative     tsn
		NextOut                       []uint16
		Acknowledged, Retransmissions uint64
		PeerWindow                    int
		Recovering, Probing, Heard    bool
		Exit                          tsn

		Receiving          [][]byte
		Received           tsn
		Runs               [][2]tsn
		NextIn             []uint16
		Discarding         bool
		Window, Advertised int
		SACKAt             time.Duration
	}

	savedPath struct {
		Route                                 Route
		Confirmed, Beating                    bool
		Errors, CWND, SSThresh, Partial       int
		SRTT, RTTVar, RTO, T3, UsedAt, BeatAt time.Duration
		Nonce                                 uint64
	}

	savedChunk struct {
		Wire                    []byte
		Path                    int
		State                   chunkState
		Retransmitted, FastUsed bool
	}
)

// Save returns the state of the endpoint and of its established associations, and leaves them as they are.
func (e *Endpoint) Save() ([]byte, error) {
	saved := savedEndpoint{Counters: e.counters, Secrets: map[time.Duration][]byte{}}
	for i, secret := range e.signer.secrets {
		if secret != nil {
			saved.Secrets[e.signer.hour[i]] = secret
		}
	}
	for peer, a := range e.byPeer {
		if a.Established() && a.Remote() == peer {
			saved.Associations = append(saved.Associations, a.save())
		}
	}
	var encoded bytes.Buffer
	err := gob.NewEncoder(&encoded).Encode(saved)
	return encoded.Bytes(), err
}

func (a *Association) save() savedAssociation {
	var sides writer
	sides.side(a.local)
	sides.side(a.peer)
	tx, rx := &a.tx, &a.rx
	s := savedAssociation{Sides: sides.b, Port: a.port, TieTags: a.tieTags, Errors: a.errors,
		Next: tx.next, Highest: tx.highest, Cumulative: tx.cumulative, NextOut: tx.ssn, Acknowledged: tx.acknowledged, Retransmissions: tx.retransmissions,
		PeerWindow: tx.window, Recovering: tx.recovering, Probing: tx.probing, Heard: tx.heard, Exit: tx.exit,
		Received: rx.cumulative, NextIn: rx.ssn, Discarding: rx.discarding, Window: rx.window, Advertised: rx.advertised, SACKAt: rx.sackAt}
	for _, p := range a.paths {
		s.Paths = append(s.Paths, savedPath{p.Route, p.confirmed, p.beating, p.errors, p.cwnd, p.ssthresh, p.partial, p.srtt, p.rttvar, p.rto, p.t3, p.usedAt, p.beatAt, p.nonce})
	}
	for c := tx.oldest; c != nil; c = c.next {
		s.Sending = append(s.Sending, savedChunk{c.tlv, max(slices.Index(a.paths, c.path), 0), c.state, c.retransmitted, c.fastUsed})
	}
	for c := rx.first; c != nil; c = c.next {
		s.Receiving = append(s.Receiving, c.tlv)
	}
	for _, r := range rx.runs {
		s.Runs = append(s.Runs, [2]tsn{r.first, r.last})
	}
	return s
}

// Restore has a new endpoint go on from one of the same port, addresses and packet size, on the same
// clock. It asks for the user of each association, and sends nothing before the next Flush.
func (e *Endpoint) Restore(encoded []byte, userOf func(*Association) User) error {
	var saved savedEndpoint
	if err := gob.NewDecoder(bytes.NewReader(encoded)).Decode(&saved); err != nil {
		return fmt.Errorf("sctp: %w", err)
	}
	e.counters = saved.Counters
	for hour, secret := range saved.Secrets {
		e.signer.setSecret(secret, hour)
	}
	for i := range saved.Associations {
		s := &saved.Associations[i]
		if len(s.Sides) != 2*sideSize || len(s.Paths) == 0 {
			return errors.New("sctp: the saved state is damaged")
		}
		a := e.newAssociation(parseSide(s.Sides), s.Port)
		a.state, a.peer, a.tieTags, a.errors = established, parseSide(s.Sides[sideSize:]), s.TieTags, s.Errors
		for _, p := range s.Paths {
			e.byPeer[netip.AddrPortFrom(p.Route.Remote, a.port)] = a
			a.paths = append(a.paths, &path{Route: p.Route, confirmed: p.Confirmed, beating: p.Beating, errors: p.Errors, cwnd: p.CWND, ssthresh: p.SSThresh,
				partial: p.Partial, srtt: p.SRTT, rttvar: p.RTTVar, rto: p.RTO, t3: p.T3, usedAt: p.UsedAt, beatAt: p.BeatAt, nonce: p.Nonce})
		}
		a.restoreSender(s)
		a.restoreReceiver(s)
		a.user = userOf(a)
		a.touch()
	}
	return nil
}

func (a *Association) restoreSender(s *savedAssociation) {
	tx := &a.tx
	*tx = sender{next: s.Next, highest: s.Highest, cumulative: s.Cumulative, ssn: s.NextOut, acknowledged: s.Acknowledged, retransmissions: s.Retransmissions,
		window: s.PeerWindow, recovering: s.Recovering, probing: s.Probing, heard: s.Heard, exit: s.Exit, probeAt: Never, progress: true}
	for _, saved := range s.Sending {
		c := a.endpoint.pool.copyOf(saved.Wire)
		if tx.last == nil {
			tx.oldest = c
		} else {
			tx.last.next = c
		}
		if tx.last = c; !c.tsn().after(tx.cumulative) {
			continue
		}
		if tx.outstanding = cmp.Or(tx.outstanding, c); c.tsn().after(tx.highest) {
			tx.unsent, tx.backlog = cmp.Or(tx.unsent, c), tx.backlog+c.size()
			continue
		}
		c.path, c.state, c.retransmitted, c.fastUsed = a.paths[saved.Path], saved.State, saved.Retransmitted, saved.FastUsed
		switch c.state {
		case inFlight:
			tx.launch(c)
		case marked:
			tx.marked++
		case gapAcked:
			tx.gapAcked++
		}
	}
}

func (a *Association) restoreReceiver(s *savedAssociation) {
	rx := &a.rx
	*rx = receiver{cumulative: s.Received, ssn: s.NextIn, discarding: s.Discarding, window: s.Window, advertised: s.Advertised, sackAt: s.SACKAt,
		stalled: len(s.Receiving) > 0} // so that they are offered
	for _, r := range s.Runs {
		rx.runs = append(rx.runs, run{r[0], r[1]})
	}
	for _, wire := range s.Receiving {
		rx.insert(a.endpoint.pool.copyOf(wire))
	}
}
