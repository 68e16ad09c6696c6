package peers

import "github.com/spangate/spangate/control/transport"

// Directory names associations between a Save and a Restore. A [transport.Hub] is one.
type Directory interface {
	ID(transport.Conn) transport.ConnID
	// Claim gives an association its new session, and returns nil if it is no more.
	Claim(transport.ConnID, transport.Session) transport.Conn
}
