package peers

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/spangate/spangate/control/internal/sgp"
	"github.com/spangate/spangate/control/xua"
)

// Mishap is the last thing of its kind that went wrong with a peer, kept for a diagnosis.
type Mishap struct {
	At    time.Duration
	From  netip.AddrPort
	Cause error
	// Message is the beginning of the one that was refused. It is nil for an association that was, or a dial that failed.
	Message []byte
}

// maxQuoted holds any ASP Active that names a few interfaces.
const maxQuoted = 256

// Mishaps is those of one host, by the name of the endpoint or the ASP.
type Mishaps struct {
	// Unlisted is by endpoint, and so is Unnamed, which has what came from an address that several ASPs share, before ASP Up.
	Unlisted, Unnamed map[string]Mishap
	ASPs              map[string]Mishap
}

// NewMishaps returns an empty set.
func NewMishaps() Mishaps {
	return Mishaps{map[string]Mishap{}, map[string]Mishap{}, map[string]Mishap{}}
}

// AddMishaps copies the host's into a set.
func (h *Host) AddMishaps(to Mishaps) {
	maps.Copy(to.Unlisted, h.mishaps.Unlisted)
	maps.Copy(to.Unnamed, h.mishaps.Unnamed)
	maps.Copy(to.ASPs, h.mishaps.ASPs)
}

// noteRefusal keeps a refusal that says what is wrong over those that only follow from it, such as of traffic from an ASP that is not active.
func (h *Host) noteRefusal(p *sgp.Peer, cause error, message []byte) {
	kept, name := h.mishaps.Unnamed, p.Endpoint.Name
	if asp := p.Likely(); asp != nil {
		kept, name = h.mishaps.ASPs, asp.Name
	}
	if last := kept[name]; last.Message == nil || !errors.Is(cause, xua.UnexpectedMessage) {
		if about, named := errors.AsType[*sgp.InterfaceError](cause); named { // its text is part of the message's buffer
			cause = &sgp.InterfaceError{Code: about.Code, ID: about.ID, Text: slices.Clone(about.Text)}
		}
		kept[name] = Mishap{h.clock(), p.Remote, cause, append([]byte{}, message[:min(len(message), maxQuoted)]...)}
	}
}
