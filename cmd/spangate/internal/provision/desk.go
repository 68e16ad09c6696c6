package provision

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/manage"
)

// Gateway is what a [Desk] changes.
type Gateway interface {
	Running() *Source
	Status(ctx context.Context) (manage.Status, error)
	Apply(ctx context.Context, next *Source, disturbed []string) error
}

// Desk takes the changes of a running gateway, one at a time.
type Desk struct{ mu sync.Mutex }

// NewDesk returns the desk of g.
func NewDesk(Gateway, zerolog.Logger) *Desk { return &Desk{} }

// Routes adds the desk's routes.
func (d *Desk) Routes(*http.ServeMux) {}

// Reload applies the file.
func (d *Desk) Reload(context.Context, string) error { return errors.ErrUnsupported }

// Exclusively runs do while no change does.
func (d *Desk) Exclusively(do func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return do()
}
