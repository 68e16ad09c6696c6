package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spangate/spangate/control/internal/gtt"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sccp"
)

// GTT is a [[gtt]] table: one rule of global title translation, or a CSV file of them, for which it gives the defaults.
type GTT struct {
	Name, Network string
	File          string // as it is written
	Rule          gtt.Rule
	To            []gtt.Target

	line int
}

// Titles builds the table of each network that has rules, and reads their files. open is given resolved paths, and may be
// nil for [os.Open]. The error has a line for each mistake.
func (c *Config) Titles(open func(path string) (io.ReadCloser, error)) (map[string]*gtt.Table, error) {
	if open == nil {
		open = func(path string) (io.ReadCloser, error) { return os.Open(path) }
	}
	tables := map[string]*gtt.Table{}
	var errs []error
	for i := range c.Networks {
		n, b := &c.Networks[i], new(gtt.Builder)
		for j := range c.GTT {
			switch g := &c.GTT[j]; {
			case g.Network != n.Name:
			case g.File != "":
				errs = append(errs, c.readTitles(b, g, n, open))
			default:
				if err := g.addTo(b, c.path, n); err != nil {
					errs = append(errs, fmt.Errorf("%s:%d: gtt.prefix: %w", plain(c.path), g.line, err))
				}
			}
		}
		if t := b.Table(); t.Len() > 0 {
			tables[n.Name] = t
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return tables, nil
}

// TitleFiles returns the resolved path of each file that [Config.Titles] reads, once.
func (c *Config) TitleFiles() (paths []string) {
	for i := range c.GTT {
		if path := c.Resolve(c.GTT[i].File); path != "" && !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	return paths
}

func (g *GTT) addTo(b *gtt.Builder, file string, n *Network) error {
	to := make([]gtt.Destination, len(g.To))
	for i := range to {
		to[i] = g.To[i].Destination(n.PointCode)
	}
	return b.Add(gtt.Origin{Name: g.Name, File: plain(file), Line: g.line}, &g.Rule, to...)
}

func (c *Config) readTitles(b *gtt.Builder, g *GTT, n *Network, open func(string) (io.ReadCloser, error)) error {
	shown := g.File // from where the configuration's own path starts
	if !filepath.IsAbs(shown) {
		shown = filepath.Join(filepath.Dir(c.path), shown)
	}
	file, err := open(c.Resolve(g.File))
	if err != nil {
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		return fmt.Errorf("%s:%d: gtt.file: %s: %w; give the path of a CSV file that this user may read", plain(c.path), g.line, plain(shown), err)
	}
	sheet := gtt.Sheet{Name: g.Name, File: plain(shown), Defaults: g.Rule, To: g.To, Variant: n.Variant, PointCode: n.PointCode}
	for i := range c.ASes {
		if as := &c.ASes[i]; as.Routing.Subsystem != nil && as.Routing.Network == n.Name {
			sheet.Servers = append(sheet.Servers, as.Name)
		}
	}
	return errors.Join(b.ReadCSV(file, &sheet), file.Close())
}

// readDigits is the fault of a scalar.
func readDigits(text string) (sccp.Digits, string) {
	d, err := gtt.ParseDigits([]byte(text))
	if err != nil {
		return d, cause(err)
	}
	return d, faultIf(d.Len() == 0, "has no digits")
}

// cause drops the cure of an error, which a scalar gives itself.
func cause(err error) string {
	if err == nil {
		return ""
	}
	text, _, _ := strings.Cut(err.Error(), "; ")
	return text
}

// titleField takes a name, or a number.
func titleField[V interface {
	~uint8
	fmt.Stringer
}](wants string, parse func(string) (V, error)) codec[*V] {
	return optional(scalar(wants, []kind{kindString, kindInteger}, func(n *node) (V, string) {
		text := n.text
		if number, ok := n.integer(); ok {
			text = strconv.FormatInt(number, 10)
		}
		v, err := parse(text)
		return v, cause(err)
	}, func(v V) []byte {
		if _, err := strconv.Atoi(v.String()); err == nil {
			return []byte(v.String())
		}
		return jsonString(v.String())
	}))
}

var (
	titleType   = optional(integer[sccp.TranslationType](0, 255))
	titlePlan   = titleField(`"e164", "e212", "e214" or the like, or a number from 0 to 15`, gtt.ParsePlan)
	titleNature = titleField(`"international", "national", "subscriber", "unknown", or a number from 0 to 127`, gtt.ParseNature)

	titleDigits = omitZero(scalar(`digits in quotes, such as "447700"`, []kind{kindString},
		func(n *node) (sccp.Digits, string) { return readDigits(n.text) }, func(d sccp.Digits) []byte { return jsonString(d.String()) }))
	titlePrefix = scalar(`digits in quotes, such as "99901", or "*" for every title`, []kind{kindString},
		func(n *node) (sccp.Digits, string) {
			d, err := gtt.ParsePrefix([]byte(n.text))
			return d, cause(err)
		}, func(d sccp.Digits) []byte {
			if d.Len() == 0 {
				return jsonString("*")
			}
			return jsonString(d.String())
		})
	titlePrefixes = oneOrMore(`a list of prefixes, such as ["99901", "4477"]`, titlePrefix, maxTitles)

	titleName = omitZero(scalar("a name in quotes", []kind{kindString}, func(n *node) (string, string) {
		length := utf8.RuneCountInString(n.text)
		return canonical(n.text), faultIf(length == 0 || length > maxName || !printable(n.text) || strings.ContainsRune(n.text, utf8.RuneError),
			fmt.Sprintf("is not 1 to %d printable characters", maxName))
	}, jsonString))
)

// targets is the codec of the key "to".
func (t *notation) targets() codec[[]gtt.Target] {
	type T = gtt.Target
	const example = `{ dpc = "1-2-3", ssn = 6 }`
	keys := table[T]{name: "to", keys: []key[T]{
		declare("dpc", optional(t.point), func(d *T) **mtp3.PointCode { return &d.PointCode }),
		declare("as", reference("as"), func(d *T) *string { return &d.AS }),
		declare("ssn", subsystem, func(d *T) *sccp.SSN { return &d.SSN }),
		declare("route_on", optional(named([]string{"ssn", "gt"}, []bool{false, true})), func(d *T) **bool { return &d.OnTitle }),
		declare("priority", integer(0, gtt.MaxPriority), func(d *T) *int { return &d.Priority }),
		declare("weight", integer(1, gtt.MaxWeight), func(d *T) *int { return &d.Weight }).or(1),
	}}
	return oneOrMore("a destination, such as "+example+", or a list of them", nested("a destination, such as "+example, keys, nil), gtt.MaxDestinations)
}

func (d *defined) gttTable() *table[GTT] {
	prefix := declareFor("prefix", func(g *GTT) codec[sccp.Digits] {
		if g.File != "" { // it has none, which is not the same as "*"
			return omitZero(titlePrefix)
		}
		return titlePrefix
	}, func(g *GTT) *sccp.Digits { return &g.Rule.Prefix })
	return &table[GTT]{name: "gtt", keys: []key[GTT]{
		declare("name", titleName, func(g *GTT) *string { return &g.Name }),
		inNetwork(d, func(g *GTT) *string { return &g.Network }, scope[GTT]{}),
		declare("file", filePath, func(g *GTT) *string { return &g.File }),
		declare("tt", titleType, func(g *GTT) **sccp.TranslationType { return &g.Rule.Selector.Type }),
		declare("np", titlePlan, func(g *GTT) **sccp.Plan { return &g.Rule.Selector.Plan }),
		declare("nai", titleNature, func(g *GTT) **sccp.Nature { return &g.Rule.Selector.Nature }),
		prefix,
		declareFor("to", func(g *GTT) codec[[]gtt.Target] { return d.notation(g.Network).to }, func(g *GTT) *[]gtt.Target { return &g.To }),
		declare("strip", omitZero(integer[uint8](0, sccp.MaxDigits)), func(g *GTT) *uint8 { return &g.Rule.Strip }),
		declare("add", titleDigits, func(g *GTT) *sccp.Digits { return &g.Rule.Add }),
		declare("max_digits", omitZero(integer[uint8](1, sccp.MaxDigits)), func(g *GTT) *uint8 { return &g.Rule.MaxDigits }),
		declare("set_tt", titleType, func(g *GTT) **sccp.TranslationType { return &g.Rule.Set.Type }),
		declare("set_np", titlePlan, func(g *GTT) **sccp.Plan { return &g.Rule.Set.Plan }),
		declare("set_nai", titleNature, func(g *GTT) **sccp.Nature { return &g.Rule.Set.Nature }),
		declare("allow_calling", titlePrefixes, func(g *GTT) *[]sccp.Digits { return &g.Rule.Allow }),
		declare("deny_calling", titlePrefixes, func(g *GTT) *[]sccp.Digits { return &g.Rule.Deny }),
	}}
}

// readGTT reads the [[gtt]] tables, and then finds each SUA AS that nothing leads to.
func (p *plan) readGTT(root *node, found *problems) (rules []GTT) {
	t, before := p.gttTable(), found.count()
	names, builders := map[string]*node{}, map[string]*gtt.Builder{}
	for n := range eachOf(root, "gtt", "rules", maxGTT, "move them to a CSV file", found) {
		e := t.read(n, GTT{line: n.line}, found)
		g := &e.value
		if other := names[g.Name]; other != nil && g.Name != "" {
			e.fail("name", "%s is also the name of the [[gtt]] on line %d; give each its own", quote(g.Name), other.line)
		}
		names[g.Name] = n
		checkRuleKeys(e)
		if p.checkTargets(e); g.File == "" && len(e.failed) == 0 {
			if builders[g.Network] == nil {
				builders[g.Network] = new(gtt.Builder)
			}
			if err := g.addTo(builders[g.Network], found.file, p.networks[g.Network]); err != nil {
				found.add(n, "%v", err)
			}
		}
		rules = append(rules, *g)
	}
	if found.count() > before { // a rule in error may be the one that is meant
		return rules
	}
	for _, e := range p.ases.entries {
		r := &e.value.Routing
		hasFile := func(g GTT) bool { return g.File != "" && g.Network == r.Network }
		if r.Subsystem != nil && !e.given("key") && !p.translatedTo[e.value.Name] && !slices.ContainsFunc(rules, hasFile) {
			e.fail("key", "missing, and no [[gtt]] names the AS; set it to %s", subsystemKey(nil).wants)
		}
	}
	return rules
}

func checkRuleKeys(e *entry[GTT]) {
	switch {
	case !e.sound("file"):
	case e.given("file") && e.given("prefix"):
		e.fail("prefix", "each row of the file has its own; remove this key, or write a [[gtt]] for each")
	case e.given("file"):
	case !e.given("prefix") && e.sound("prefix"):
		e.fail("prefix", "missing; set it to %s, or set file to a CSV file of rules", titlePrefix.wants)
	case !e.given("to") && e.sound("to"):
		e.fail("to", "missing; set it to %s", notations[0].to.wants)
	}
}

// checkTargets also fills in the defaults, unless a file's cells may yet change them.
func (p *plan) checkTargets(e *entry[GTT]) {
	if !e.sound("to", "network", "file") {
		return
	}
	g, nodes := &e.value, e.node.at("to").items
	if e.node.at("to").kind == kindTable {
		nodes = []*node{e.node.at("to")}
	}
	before := e.found.count()
	for i := range g.To {
		t := &g.To[i]
		if err := t.Check(); err != nil && (g.File == "" || t.AS != "") {
			e.found.add(nodes[i], "%v", err)
		} else if t.AS != "" {
			p.checkServer(nodes[i].at("as"), g.Network, e.found)
		}
		if d := t.Destination(p.networks[g.Network].PointCode); g.File == "" {
			if t.OnTitle = &d.OnTitle; t.AS == "" {
				t.PointCode = &d.PointCode
			}
		}
	}
	if e.found.count() > before {
		e.failed = append(e.failed, "to")
	}
}

func (p *plan) checkServer(n *node, network string, found *problems) {
	p.translatedTo[n.text] = true
	as := p.ases.find(n)
	if as == nil {
		return
	}
	switch protocol, own := as.value.protocol(), as.value.Routing.Network; {
	case protocol != SUA && protocol != "":
		found.add(n, "the ASPs of %s speak %s; name an AS of sua, or give the dpc of one of m3ua", as.node.cited(), protocol)
	case own != "" && own != network:
		found.add(n, "%s is in the network %s, and the rule in %s; no message passes between networks, so name one of the rule's own",
			quote(n.text), quote(own), quote(network))
	}
}
