package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// formatVersion is the newest value of the version key that this release reads.
const formatVersion = 1

// The limits. docs/configuration.md lists them.
const (
	maxFileSize   = 8 << 20
	maxNodes      = 1 << 20 // tables, keys and list items
	maxDepth      = 16
	maxProblems   = 50
	maxName       = 64
	maxSpans      = 1024
	maxLinks      = 16384
	maxEndpoints  = 256
	maxASPs       = 4096
	maxASes       = maxLinks
	maxASPsInAS   = 64
	maxAddresses  = 8
	maxNetworks   = 64
	maxAliases    = 16
	maxLinkSets   = 4096
	maxLinksInSet = 16 // an SLC has four bits
	maxRoutes     = 1 << 17
	maxPriority   = 255
	maxGateways   = 256
	maxRules      = 256  // of one screen
	maxMatches    = 64   // in one list of a rule or a routing key
	maxKeys       = 4096 // that one ASP may register
	maxGTT        = 1 << 16
	maxTitles     = 1024 // in one list of prefixes
	maxConcerned  = 256
	maxSCCPHeld   = 1 << 22 // connections, or reassemblies
	maxManagers   = 16      // that are sent traps
	maxWorkers    = 64
	maxPath       = 4095
	maxSocketPath = 107 // sun_path, less its terminator
)

// Load reads and validates the file at path. See [Parse].
func Load(path string) (*Config, error) {
	data, err := readFile(path)
	if err != nil {
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		return nil, fmt.Errorf("%s: %w; give the path of a configuration file that this user may read", plain(path), err)
	}
	return Parse(data, path)
}

// readFile stops just past the limit, since path may be a device or a pipe.
func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	return data, errors.Join(err, f.Close())
}

// Parse validates the contents of a file. path names the file in errors, and
// its folder anchors relative paths. The error has a line for each mistake, of
// the form "FILE:LINE: TABLE.KEY: cause; cure".
func Parse(data []byte, path string) (*Config, error) {
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, fmt.Errorf("%s: cannot find its folder: %w; give an absolute path", plain(path), err)
	}
	c, found := &Config{path: path, dir: dir}, &problems{file: path}
	if text, ok := decodeText(data, found); ok {
		if root, ok := parseTree(text, found); ok {
			c.read(root, found)
		}
	}
	if len(found.list) > 0 {
		return nil, found
	}
	return c, nil
}

// Resolve returns what a path in the file refers to: a relative one starts
// from the file's folder. The empty path stays empty.
func (c *Config) Resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(c.dir, path)
}

// Files returns the resolved path of each file that the control plane reads, once: [Config.TitleFiles], then those of
// the endpoints' TLS, and then those of [Config.Secrets].
func (c *Config) Files() []string {
	paths := c.TitleFiles()
	add := func(files ...string) {
		for _, written := range files {
			if path := c.Resolve(written); path != "" && !slices.Contains(paths, path) {
				paths = append(paths, path)
			}
		}
	}
	for i := range c.Endpoints {
		t := &c.Endpoints[i].TLS
		add(t.Certificate, t.Key, t.CA)
	}
	add(c.Monitor.TokenFile, c.Monitor.TLS.Certificate, c.Monitor.TLS.Key)
	for _, s := range c.SNMP {
		add(s.CommunityFile, s.AuthFile, s.PrivacyFile)
	}
	return paths
}

// read fills in c. Each table is read after those that it refers to.
func (c *Config) read(root *node, found *problems) {
	if len(root.items) == 0 { // more likely a failed copy than a wish
		found.add(root, "the file defines nothing; add a table [span.NAME], or write version = %d for a gateway with no lines", formatVersion)
	}
	if !readVersion(root, found) {
		return
	}
	checkTopLevel(root, found)
	c.Dataplane = dataplaneTable.readOne(root, found)

	spans := spanTable.readAll(root, found, func(name string) Span { return Span{Name: name} })
	checkSpans(spans, c.Resolve)
	allNamed := expandRanges(root, found)
	links := linkTable.readAll(root, found, func(name string) Link { return newLink(root.child(linkTable.name).child(name)) })
	links.refused = links.refused || !allNamed
	checkLinks(links, spans)
	checkForcedHDLC(links, spans)
	endpoints := endpointTable.readAll(root, found, func(name string) Endpoint { return Endpoint{Name: name} })
	checkEndpoints(endpoints)
	checkPeerLinks(links, endpoints)
	networks := networkTable.readAll(root, found, newNetwork)
	checkNetworks(networks)
	c.Spans, c.Endpoints, c.Networks = spans.sorted(), endpoints.sorted(), networks.sorted()
	c.setLinks(links.sorted())

	d := c.defined()
	d.read = networks
	asps := d.aspTable().readAll(root, found, func(name string) ASP { return ASP{Name: name} })
	checkASPs(asps, endpoints)

	c.ASPs = asps.sorted()
	protocols, owners := c.aspProtocols(), map[string]*node{}
	ases := d.asTable().readAll(root, found, func(name string) server { return server{AS{Name: name}, protocols} })
	checkASes(ases, asps, links, owners)
	checkContexts(ases, asps)
	for _, s := range ases.sorted() {
		c.ASes = append(c.ASes, s.AS)
	}

	sets := d.linkSetTable().readAll(root, found, func(name string) LinkSet { return LinkSet{Name: name} })
	checkLinkSets(sets, links, owners)
	gateways := d.gatewayTable().readAll(root, found, func(name string) Gateway { return Gateway{Name: name} })
	checkGateways(gateways, endpoints)
	c.LinkSets, c.Gateways = sets.sorted(), gateways.sorted()
	p := newPlan(d, ases, sets, gateways)
	c.Routes, c.GTT = p.readRoutes(root, found), p.readGTT(root, found)

	c.Monitor = readMonitor(root, endpoints, found)
	c.SNMP = snmpTable.readAll(root, found, func(name string) SNMP { return SNMP{Name: name} }).sorted()
}

// readVersion is false for a newer file, whose other errors would only mislead.
func readVersion(root *node, found *problems) bool {
	n := root.child("version")
	if n == nil || n.kind == kindBroken {
		return true
	}
	switch version, ok := n.integer(); {
	case ok && version > formatVersion:
		found.add(n, "the file is of version %d, and this release reads version %d; upgrade spangate", version, formatVersion)
		return false
	case !ok || version < 1:
		found.add(n, "%s is not a version; write version = %d, or leave it out", n.shown(), formatVersion)
	}
	return true
}

var topLevel = []string{
	"version", dataplaneTable.name, spanTable.name, linkTable.name, endpointTable.name, "asp", "as",
	networkTable.name, "linkset", "route", "gateway", "gtt", monitorTable.name, snmpTable.name,
}

func checkTopLevel(root *node, found *problems) {
	for _, n := range root.items {
		switch {
		case slices.Contains(topLevel, n.name), n.kind == kindBroken:
		case n.kind == kindTable || n.kind == kindList:
			found.add(n, "unknown table; %s", found.suggest(n.name, topLevel, "use "+either(topLevel[1:])))
		default:
			found.add(n, "unknown key; %s", found.suggest(n.name, topLevel[:1], "move it under the header of its table"))
		}
	}
}
