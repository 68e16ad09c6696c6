package sgp

import (
	"errors"
	"fmt"
	"time"

	"github.com/spangate/spangate/control/xua"
)

// A peer is sent at most errorBurst Errors at once, and then one each errorGap.
const (
	errorBurst = 200
	errorGap   = 10 * time.Millisecond
)

// errRFC3057 is what an older IUA peer's messages draw without their setting.
var errRFC3057 = fmt.Errorf("%w: it has a parameter of RFC 3057; set rfc3057 = true for this ASP", xua.UnexpectedParameter)

// MayAnswer takes one from the peer's allowance of Errors and other complaints.
func (p *Peer) MayAnswer(now time.Duration) bool {
	if p.quiet = max(p.quiet, now); p.quiet-now >= errorBurst*errorGap {
		return false
	}
	p.quiet += errorGap
	return true
}

// lastCode is the last of the error codes that the peer knows.
func (p *Peer) lastCode() xua.ErrorCode {
	switch {
	case p.asp != nil && p.asp.RFC3057:
		return xua.InvalidTEISAPICombination
	case p.Endpoint.IUA:
		return xua.InvalidASPIdentifier
	case p.Endpoint.SUA && p.asp != nil && p.asp.Draft13:
		return xua.SubsystemStatusUnknown
	case p.Endpoint.SUA:
		return xua.InvalidLoadsharingLabel
	case p.Endpoint.Routed:
		return xua.NoConfiguredAS
	}
	return xua.MissingParameter
}

// InterfaceError is a Service's refusal that concerns one Interface Identifier or Routing Context, which its Error then names.
type InterfaceError struct {
	Code xua.ErrorCode
	ID   xua.InterfaceID
	Text []byte
}

func (e *InterfaceError) Unwrap() error { return e.Code }

func (e *InterfaceError) Error() string {
	if e.Text != nil {
		return fmt.Sprintf("%v: %q", e.Code, e.Text)
	}
	return fmt.Sprintf("%v: %d", e.Code, e.ID)
}

// ParameterError is a Service's refusal whose Error repeats a parameter.
type ParameterError struct {
	Code  xua.ErrorCode
	Tag   xua.Tag
	Value uint32
}

func (e *ParameterError) Unwrap() error { return e.Code }
func (e *ParameterError) Error() string { return fmt.Sprintf("%v: %d", e.Code, e.Value) }

// refuse answers a message with an Error, unless it is an Error itself, however malformed.
func (c *Core) refuse(p *Peer, cause error, offending []byte) {
	c.observer.Refused(p, cause, offending)
	answer := xua.AppendError(c.out[:0], xua.CodeOf(cause).UpTo(p.lastCode()), offending)
	if answer == nil || !p.MayAnswer(p.heard) {
		return
	}
	if about, named := errors.AsType[*InterfaceError](cause); named {
		answer = p.Endpoint.appendInterfaceError(c.out[:0], about, offending)
	} else if about, named := errors.AsType[*ParameterError](cause); named {
		answer = xua.Begin(c.out[:0], xua.Error).Uint32(xua.TagErrorCode, uint32(about.Code)).Uint32(about.Tag, about.Value).
			Bytes(xua.TagDiagnostic, offending[:min(len(offending), xua.DiagnosticSize)]).End()
	}
	c.send(p, answer)
}

// appendInterfaceError names the interface as each RFC asks in its §3.3.3.1: M2UA in
// a parameter, and IUA, whose Error has no such parameter, within the diagnostic.
func (e *Endpoint) appendInterfaceError(dst []byte, about *InterfaceError, m xua.Message) []byte {
	b := xua.Begin(dst, xua.Error).Uint32(xua.TagErrorCode, uint32(about.Code))
	diagnostic := m[:min(len(m), xua.DiagnosticSize+len(about.Text))]
	switch {
	case e.Routed:
		b = b.Uint32(xua.TagRoutingContext, uint32(about.ID))
	case !e.IUA:
		b = b.Interface(about.ID, about.Text)
	case m.Kind().Class() == xua.ClassASPTM:
		diagnostic = xua.Begin(nil, m.Kind()).Interface(about.ID, about.Text).End()
	}
	return b.Bytes(xua.TagDiagnostic, diagnostic).End()
}
