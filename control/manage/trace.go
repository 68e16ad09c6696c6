package manage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/spangate/spangate/control/internal/tracewire"
)

// TraceRoute takes a GET with any number of names, and answers with a stream for [Client.Trace].
const TraceRoute = "/v1/trace"

// Traced is a frame or a message that the gateway has sent or received, or the news that some were missed.
type Traced struct {
	// Lost is how many the reader was too slow for. If it is not 0, only Time is set besides.
	Lost uint64
	Time time.Time
	// Source is shared by all that came the same way.
	Source *Source
	Sent   bool
	// Damaged is a frame with a wrong FCS or length, which has no Data.
	Damaged bool
	// Copies is how many of a FISU or an LSSU this stands for.
	Copies int
	Stream uint16
	// Data is a frame without its FCS, or a whole SIGTRAN message.
	Data []byte
}

// Source is a link or an association.
type Source struct {
	// Name is that of a link, an ASP or a gateway; or of the endpoint, while it is not known which ASP the peer is.
	Name string `json:"name"`
	// Protocol is as in the configuration.
	Protocol string `json:"protocol"`
	// Variant is MTP3's, as far as it is known: "itu", "ansi", "china" or "japan".
	Variant string `json:"variant"`
	// Extended is MTP2 with annex A's header, and NetworkSide a D channel on which the gateway is the network.
	Extended    bool `json:"extended"`
	NetworkSide bool `json:"network_side"`
	// Local and Remote are those of an association.
	Local  netip.AddrPort `json:"local"`
	Remote netip.AddrPort `json:"remote"`
}

// TraceHandler takes a trace. An error from any of its functions ends that.
type TraceHandler struct {
	// Began is called once the gateway is tracing, and Idle whenever all that has come has been given to Got.
	Began, Idle func() error
	// Got's argument is valid during the call.
	Got func(*Traced) error
}

// Trace follows the named links, ASPs and gateways, or the members of what else is named, or with no name
// everything, until ctx ends. The end of the control process gives [io.EOF].
func (c *Client) Trace(ctx context.Context, names []string, handle TraceHandler) error {
	response, err := c.call(ctx, http.MethodGet, TraceRoute+"?"+url.Values{"name": names}.Encode(), nil)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return refusalOf(response)
	}
	if err := handle.Began(); err != nil {
		return err
	}
	var sources []*Source
	for in := tracewire.NewReader(response.Body); ; {
		h, data, err := in.Next()
		switch {
		case err != nil:
			return cmp.Or(ctx.Err(), io.EOF)
		case h.Flags&tracewire.Defines != 0:
			if sources = append(sources[:min(int(h.Source), len(sources))], new(Source)); json.Unmarshal(data, sources[len(sources)-1]) != nil {
				return errTrace
			}
		case h.Flags&tracewire.Lost != 0:
			err = handle.Got(&Traced{Lost: h.Count, Time: time.Unix(0, h.Time)})
		case int(h.Source) >= len(sources):
			return errTrace
		default:
			err = handle.Got(&Traced{Time: time.Unix(0, h.Time), Source: sources[h.Source], Sent: h.Flags&tracewire.Sent != 0,
				Damaged: h.Flags&tracewire.Damaged != 0, Copies: int(h.Count), Stream: h.Stream, Data: data})
		}
		if err == nil && in.Idle() {
			err = handle.Idle()
		}
		if err != nil {
			return err
		}
	}
}

var errTrace = errors.New("the gateway's trace cannot be read")

// unknownName is a gateway's own words for [ErrUnknown].
type unknownName string

func (e unknownName) Error() string { return string(e) }
func (unknownName) Unwrap() error   { return ErrUnknown }

func refusalOf(response *http.Response) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 4096))
	if body = bytes.TrimSpace(body); response.StatusCode == http.StatusNotFound {
		return unknownName(body)
	}
	return errors.New(string(body))
}
