package control

import (
	"io"
	"net/http"
	"os"

	"github.com/spangate/spangate/control/internal/monitor"
	"github.com/spangate/spangate/control/manage"
)

// admit puts a change's [monitor] into effect. It has one socket, or none.
func (p *Plane) admit(c *Change, sockets []*os.File) error {
	if len(sockets) == 0 {
		p.gate.Shut()
		return nil
	}
	return p.gate.Open(sockets[0], monitor.Access{Address: c.setup.Config.Monitor.Listen, Token: c.secrets.Token, Certificate: c.secrets.Certificate})
}

func (p *Plane) monitorRoutes(mux *http.ServeMux) {
	mux.HandleFunc("GET "+manage.AlarmsRoute, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "[]\n") })
}
