package manage

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
)

// DoctorRoute takes a GET, with a name or without, and answers with a [Diagnosis].
const DoctorRoute = "/v1/doctor"

// Diagnosis is what is wrong with one thing, or with the whole gateway.
type Diagnosis struct {
	Findings []Finding `json:"findings"`
	// Examined is how many things were looked at. Omitted is how many more were down, and left unexamined.
	Examined int `json:"examined"`
	Omitted  int `json:"omitted"`
}

// Finding is the lowest layer that is wrong with one thing.
type Finding struct {
	// Kind is a table of the configuration, such as "link", or "host".
	Kind string `json:"kind"`
	Name string `json:"name"`
	// Passed lists the layers below, which are right.
	Passed []Layer `json:"passed"`
	Layer  Layer   `json:"layer"`
	// Fault is a name for programs. docs/doctor.md lists them.
	Fault Fault  `json:"fault"`
	Saw   string `json:"saw"`
	Cure  string `json:"cure"`
	// Warning is true if the thing works all the same, or is out of use by the operator's order.
	Warning bool `json:"warning"`
}

// Fault names what is wrong.
type Fault string

// Layer is a step of a diagnosis.
type Layer string

// The layers, from the bottom.
const (
	HostLayer      Layer = "host"
	LineLayer      Layer = "line"
	FramingLayer   Layer = "framing"
	Layer2         Layer = "layer2"
	Layer3         Layer = "layer3"
	TransportLayer Layer = "transport"
	SIGTRANLayer   Layer = "sigtran"
)

// Diagnose examines the things of a name, or with none the whole gateway. It may take a few seconds.
func (c *Client) Diagnose(ctx context.Context, name string) (d Diagnosis, err error) {
	err = c.decode(ctx, http.MethodGet, DoctorRoute, url.Values{"name": {name}}, func(in *json.Decoder) error { return in.Decode(&d) })
	return d, err
}
