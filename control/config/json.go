package config

import (
	"encoding/json"
	"fmt"
	"strconv"
)

// MarshalJSON writes the configuration in the file's own shape and spellings,
// with defaults filled in and only the keys that apply. Paths are as written.
// Tables are in the order of their names, routes and rules in that of the file, and keys in a fixed order.
func (c *Config) MarshalJSON() ([]byte, error) {
	d, protocols := c.defined(), c.aspProtocols()
	servers := make([]server, len(c.ASes))
	for i, as := range c.ASes {
		servers[i] = server{as, protocols}
	}
	var o object
	o.add("version", strconv.AppendInt(nil, formatVersion, 10))
	o.add(dataplaneTable.name, dataplaneTable.json(&c.Dataplane))
	o.add(spanTable.name, spanTable.jsonAll(c.Spans, func(s *Span) string { return s.Name }))
	o.add(linkTable.name, linkTable.jsonAll(c.allLinks(), func(l *Link) string { return l.Name }))
	o.add(endpointTable.name, endpointTable.jsonAll(c.Endpoints, func(e *Endpoint) string { return e.Name }))
	o.add("asp", d.aspTable().jsonAll(c.ASPs, func(a *ASP) string { return a.Name }))
	o.add("as", d.asTable().jsonAll(servers, func(s *server) string { return s.Name }))
	if len(c.Networks) > 0 {
		o.add(networkTable.name, networkTable.jsonAll(c.Networks, func(n *Network) string { return n.Name }))
		o.add("linkset", d.linkSetTable().jsonAll(c.LinkSets, func(s *LinkSet) string { return s.Name }))
		o.add("gateway", d.gatewayTable().jsonAll(c.Gateways, func(g *Gateway) string { return g.Name }))
		o.add("route", d.routeTable().jsonList(c.Routes))
	}
	if len(c.GTT) > 0 {
		o.add("gtt", d.gttTable().jsonList(c.GTT))
	}
	if c.Monitor.Listen.IsValid() {
		o.add(monitorTable.name, monitorTable.json(&c.Monitor))
	}
	if len(c.SNMP) > 0 {
		o.add(snmpTable.name, snmpTable.jsonAll(c.SNMP, func(s *SNMP) string { return s.Name }))
	}
	return o.json(), nil
}

func (t *table[T]) json(v *T) []byte {
	var o object
	for _, k := range t.keys {
		if name, in := k.declared(); in.holds(v) {
			o.add(name, k.json(v))
		}
	}
	return o.json()
}

func (t *table[T]) jsonAll(values []T, name func(*T) string) []byte {
	var o object
	for i := range values {
		o.add(name(&values[i]), t.json(&values[i]))
	}
	return o.json()
}

func (t *table[T]) jsonList(values []T) []byte {
	out := []byte{'['}
	for i := range values {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, t.json(&values[i])...)
	}
	return append(out, ']')
}

// object is a JSON object that keeps its members in the order of their adding.
type object struct{ members []byte }

// add leaves out a member whose value is nil.
func (o *object) add(name string, value []byte) {
	if value == nil {
		return
	}
	if len(o.members) > 0 {
		o.members = append(o.members, ',')
	}
	o.members = fmt.Appendf(o.members, "%s:%s", jsonString(name), value)
}

func (o *object) json() []byte { return fmt.Appendf(nil, "{%s}", o.members) }

func jsonString(s string) []byte {
	out, _ := json.Marshal(s) // a string always has an encoding
	return out
}
