package decode

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/spangate/spangate/cmd/spangate/internal/describe"
	"github.com/spangate/spangate/driver/capture"
)

const (
	noStream = -1
	// usualLine is the room in which a line is written in place. A longer one is allocated.
	usualLine = 16 << 10
)

// where is what differs between the messages of one flow.
type where struct {
	stream    int
	direction capture.Direction
}

var (
	directionNames = [...]string{capture.Inbound: "in", capture.Outbound: "out"}
	transportNames = [...]string{sctpFlow: "sctp", tunnelFlow: "sctp-udp", tcpFlow: "tcp", exportedFlow: ""}
)

// sigtran reports a message that a transport has delivered.
func (d *dissector) sigtran(f *flow, p describe.Protocol, stream int, b []byte) {
	if !messageFits(b) {
		d.bad(&d.badMessages)
		return
	}
	if f.variant == nil {
		f.variant = new(describe.Detector)
		if back := d.flows.flows[flowKey{path: f.key.reverse(), kind: f.key.kind}]; back != nil && back.variant != nil {
			f.variant = back.variant
		}
		f.text, f.json = pathNames(&f.key)
		d.flows.count(f)
	}
	d.list(f, p, where{stream, d.packet.Direction}, b)
}

func pathNames(key *flowKey) (text, fields string) {
	name := func(a netip.Addr, port uint16) string {
		if !a.IsValid() {
			return fmt.Sprintf(":%d", port)
		}
		return netip.AddrPortFrom(a, port).String()
	}
	src, dst := name(key.src, key.srcPort), name(key.dst, key.dstPort)
	fields = fmt.Sprintf(`,"src":"%s","dst":"%s"`, src, dst)
	if transport := transportNames[key.kind]; transport != "" {
		fields += `,"transport":"` + transport + `"`
	}
	return src + " > " + dst, fields
}

func lineNames(p *capture.Packet, h frameHeader) (text, fields string) {
	text, fields = fmt.Sprintf("if %d", p.Interface), fmt.Sprintf(`,"interface":%d`, p.Interface)
	if name := p.InterfaceName; name != "" {
		if text = strconv.QuoteToASCII(name); text == `"`+name+`"` && !strings.Contains(name, " ") {
			text = name
		}
		quoted, _ := json.Marshal(name) // a string cannot fail
		fields += `,"interface_name":` + string(quoted)
	}
	if h.numbered {
		text, fields = fmt.Sprintf("%s link %d", text, h.link), fmt.Sprintf(`%s,"link":%d`, fields, h.link)
	}
	return text, fields
}

// list counts a good message, and prints it.
func (d *dissector) list(f *flow, p describe.Protocol, at where, message []byte) {
	r, s := d.out, &d.summary
	if r.good++; r.summary {
		return
	}
	if d.fixedVariant {
		*s = describe.Read(p, d.variant, message)
	} else {
		f.variant.Read(s, p, message)
	}
	if r.w.Available() < usualLine {
		_ = r.w.Flush()
	}
	b := r.w.AvailableBuffer()
	if r.json {
		b = append(append(append(b, `{"protocol":"`...), p.String()...), `","time":"`...)
		b = append(r.clock.append(b, d.now.time, "2006-01-02T15:04:05."), `Z"`...)
		b = append(appendNumber(b, "packet", d.now.number), f.json...)
		if at.stream != noStream {
			b = appendNumber(b, "stream", int64(at.stream))
		}
		b = appendWord(b, "direction", directionNames[at.direction])
		r.text = s.AppendText(r.text[:0])
		b = appendEscaped(append(appendSummary(b, s), `,"text":"`...), r.text)
		b = append(appendHex(append(b, `","hex":"`...), message), `"}`...)
	} else {
		b = r.clock.append(b, d.now.time, "15:04:05.")
		b = append(append(b[:len(b)-3], ' '), f.text...) // to the microsecond
		if at.direction != capture.Unknown {
			b = append(append(b, ' '), directionNames[at.direction]...)
		}
		b = s.AppendText(append(b, ' '))
	}
	b = append(b, '\n')
	_, _ = r.w.Write(b)
}

func appendSummary(b []byte, s *describe.Summary) []byte {
	if s.HasKind {
		b = appendNumber(appendNumber(b, "class", int64(s.Class)), "type", int64(s.Type))
	}
	b = appendWord(b, "name", s.Name)
	if s.HasLabel {
		b = appendWord(b, "variant", variantNames[s.Variant])
		b = appendNumber(appendNumber(b, "opc", int64(s.OPC)), "dpc", int64(s.DPC))
		b = appendNumber(appendNumber(appendNumber(b, "si", int64(s.SI)), "ni", int64(s.NI)), "sls", int64(s.SLS))
	}
	if b = appendWord(appendWord(b, "part", s.Part), "message", s.Message); s.HasCIC {
		b = appendNumber(b, "cic", int64(s.CIC))
	}
	return appendWord(appendWord(b, "tcap", s.TCAP), "malformed", s.Malformed)
}

func appendKey(b []byte, key string) []byte {
	return append(append(append(b, `,"`...), key...), `":`...)
}

func appendNumber(b []byte, key string, n int64) []byte {
	if b = appendKey(b, key); uint64(n) < 10 {
		return append(b, '0'+byte(n))
	}
	return strconv.AppendInt(b, n, 10)
}

// appendWord adds one of our own words, unless it is empty.
func appendWord(b []byte, key, word string) []byte {
	if word == "" {
		return b
	}
	return append(append(append(appendKey(b, key), '"'), word...), '"')
}

// appendEscaped takes printable ASCII.
func appendEscaped(b, text []byte) []byte {
	if bytes.IndexByte(text, '"') < 0 { // only what is quoted has a backslash
		return append(b, text...)
	}
	for _, c := range text {
		if c == '"' || c == '\\' {
			b = append(b, '\\')
		}
		b = append(b, c)
	}
	return b
}
