package appliance

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"pgregory.net/rapid"

	"github.com/spangate/spangate/control/manage"
)

const someSettings = `hostname = "sg1"
ntp = ["192.0.2.123", "2001:db8::123"]
[interface.eno1]
addresses = ["192.0.2.1/24"]
gateway = "192.0.2.254"
routes = [{ to = "198.51.100.7/24", via = "192.0.2.253" }]
mtu = 1400
[interface."02:00:00:00:00:01"]
dhcp = true
[interface."en*"]
`

func TestSettings(t *testing.T) {
	utf16 := "\xff\xfe"
	for _, c := range strings.ReplaceAll(someSettings, "\n", "\r\n") {
		utf16 += string([]byte{byte(c), 0})
	}
	for _, content := range []string{someSettings, "\ufeff" + someSettings, utf16} {
		s, err := parseSettings([]byte(content))
		if err != nil {
			t.Fatal(err)
		}
		files := s.networks()
		for name, want := range map[string]string{
			"80-000.network": "PermanentMACAddress=02:00:00:00:00:01\n[DHCPv4]",
			"90-001.network": "LinkLocalAddressing=no",
			"80-002.network": "Address=192.0.2.1/24\n[Route]\nGateway=192.0.2.254\n[Route]\nGateway=192.0.2.253\nDestination=198.51.100.0/24\n",
		} {
			if !strings.Contains(files[name], want) {
				t.Errorf("%s lacks %q: %q", name, want, files)
			}
		}
		if strings.Contains(files["99-other.network"], "DHCP") || !strings.HasSuffix(s.timeServers(), "\nNTP=192.0.2.123 2001:db8::123\n") {
			t.Errorf("got %q and %q", files, s.timeServers())
		}
	}
	if s, err := parseSettings(nil); err != nil || !strings.Contains(s.networks()["99-other.network"], "DHCP=ipv4") {
		t.Errorf("with no settings: %v, %v", s.networks(), err)
	}
}

func TestMistakesInSettings(t *testing.T) {
	for content, want := range map[string]string{
		"\nhostnam = 'x'":                           "appliance.toml:2: there is no key hostnam",
		"hostname = ":                               "appliance.toml:1:",
		"hostname = 'a b'":                          "not a host name",
		"console = 'open'":                          `"open" is not`,
		"ntp = ['pool.ntp.org']":                    "pool.ntp.org",
		"ntp = ['']":                                "each must be an IP address",
		"interface.e.addresses = ['192.0.2.1']":     "no '/'",
		"interface.e.gateway = '192.0.2.1'":         "in none of its networks",
		"interface.e.mtu = 5":                       "mtu",
		"interface.e.routes = [{to = '0.0.0.0/0'}]": "routes",
		`interface."a\nb".dhcp = true`:              "neither",
	} {
		if _, err := parseSettings([]byte(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v; want %q", content, err, want)
		}
	}
}

func FuzzSettings(f *testing.F) {
	f.Add([]byte(someSettings))
	f.Fuzz(func(t *testing.T, content []byte) {
		s, err := parseSettings(content)
		if err != nil {
			return
		}
		for _, file := range s.networks() {
			if strings.Count(file, "[Match]") != 1 || strings.Count(file, "[Network]") != 1 || strings.Contains(file, "invalid ") {
				t.Fatalf("the file is %q", file)
			}
		}
	})
}

func TestImport(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{gatewayDir, stateDir} {
		if err := os.Mkdir(filepath.Join(dir, name), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	// A configuration here is valid if it names a file that is beside it.
	im := importer{data: dir, check: func(path string) error {
		if !exists(filepath.Join(filepath.Dir(path), text(path))) {
			return errors.New("a mistake")
		}
		return nil
	}}
	source := fstest.MapFS{}
	step := func(what, problem string, put, want map[string]string) {
		t.Helper()
		for name, content := range put {
			source[name] = &fstest.MapFile{Data: []byte(content), ModTime: time.Unix(int64(len(what)), 0)}
		}
		if err := im.take(source); (err == nil) != (problem == "") || err != nil && !strings.Contains(err.Error(), problem) {
			t.Fatalf("%s: got %v; want %q", what, err, problem)
		}
		for name, content := range want {
			if got := text(filepath.Join(dir, name)); got != content {
				t.Fatalf("%s: %s has %q; want %q", what, name, got, content)
			}
		}
	}
	step("at first", "", map[string]string{"SPANGATE.TOML": "a.csv", "a.csv": "a", "authorized_keys.txt": "\ufeffone\r\ntwo\r\n", "Firmware/x/Y.bin": "\r\nx\r\ny",
		"README.TXT": "r", "._a.csv": "m", "System Volume Information/x": "w"},
		map[string]string{configFile: "a.csv", "spangate/a.csv": "a", sshKeysFile: "one\ntwo", "firmware/x/Y.bin": "x\r\ny",
			"spangate/README.TXT": "", "spangate/._a.csv": "", "spangate/x": ""})
	if err := save(filepath.Join(dir, configFile), []byte("./a.csv"), 0o644, 0); err != nil {
		t.Fatal(err)
	}
	step("after a change in service", "", nil, map[string]string{configFile: "./a.csv"})
	step("with mistakes", "a mistake", map[string]string{"SPANGATE.TOML": "b.csv", "a.csv": "changed", "appliance.toml": "x", "dahdi.conf": "d"},
		map[string]string{configFile: "./a.csv", "spangate/a.csv": "a", settingsFile: "", dahdiFile: "d"})
	step("the next boot", "appliance.toml was not taken", nil, nil)
	step("mended", "", map[string]string{"b.csv": "b", "appliance.toml": "ntp = []"},
		map[string]string{configFile: "b.csv", configFile + ".replaced": "./a.csv", "spangate/a.csv": "changed", settingsFile: "ntp = []"})
	step("naming a file that is there already", "", map[string]string{"SPANGATE.TOML": "a.csv"}, map[string]string{configFile: "a.csv"})
}

func TestWhichCPUsAreKept(t *testing.T) {
	for _, tc := range []struct {
		online, workers string
		cores           int
		want            string
	}{
		{"0", "", 1, ""}, {"0-1", "", 2, "1"}, {"0-1", "", 1, "1"}, {"0-7", "", 4, "3,7"}, {"0-7", "1-2", 4, "1-2,5-6"},
		{"0-3", "0-1", 2, "0-1"}, {"0-1", "0-1", 2, ""}, {"0-1", "9", 16, ""},
	} {
		siblings := func(cpu int) cpus { return cpus{cpu % tc.cores, cpu%tc.cores + tc.cores} }
		if got := toKeep(parseCPUs(tc.online), parseCPUs(tc.workers), siblings).String(); got != tc.want {
			t.Errorf("%+v: got %q", tc, got)
		}
	}
	if got := (cpus{0, 1, 32, 71}).mask(); got != "80,1,3" {
		t.Errorf("the mask is %s", got)
	}
	rapid.Check(t, func(t *rapid.T) {
		c := cpus(rapid.SliceOfDistinct(rapid.IntRange(0, 20), rapid.ID).Draw(t, "cpus"))
		if slices.Sort(c); !slices.Equal(parseCPUs(c.String()), c) {
			t.Fatalf("%d is written %s", []int(c), c)
		}
	})
}

func TestTrials(t *testing.T) {
	with := func(control int, links ...manage.Link) health {
		return healthOf(manage.Status{Processes: manage.Processes{Dataplane: 1, Control: control}, Links: links})
	}
	up, down, away := manage.Link{Name: "a", State: manage.Up}, manage.Link{Name: "a"}, manage.Link{Name: "b"}
	always := func(h health) func(int) health { return func(int) health { return h } }
	for name, tc := range map[string]struct {
		before health
		at     func(second int) health
		ends   int
		why    string
	}{
		"as before":               {with(1, up, away), always(with(1, up, away)), 10, ""},
		"a link stays down":       {with(1, up), always(with(1, down)), 100, "link a"},
		"it is stopped meanwhile": {with(1, up), always(with(1, manage.Link{Name: "a", Stopped: true})), 10, ""},
		"it is removed meanwhile": {with(1, up), always(with(1)), 10, ""},
		"no gateway":              {with(1), always(health{}), 100, "not running"},
		"none before either":      {health{}, always(health{}), 10, ""},
		"SSH is gone":             {health{Working: []string{"SSH"}}, always(with(1)), 100, "SSH"},
		"it keeps crashing":       {with(1), func(s int) health { return with(s / 9) }, 100, "keep ending"},
		"a link flaps":            {with(1, up), func(s int) health { return with(1, []manage.Link{up, down}[s/9%2]) }, 100, "link a"},
		"a link comes late":       {with(1, up), func(s int) health { return with(1, []manage.Link{down, up}[s/60]) }, 70, ""},
	} {
		j, second := judge{before: tc.before, patience: 100 * time.Second}, -1
		outcome := undecided
		for outcome == undecided {
			second++
			outcome = j.step(time.Duration(second)*time.Second, tc.at(second))
		}
		if second != tc.ends || (outcome == passed) != (tc.why == "") || !strings.Contains(j.why, tc.why) {
			t.Errorf("%s: %v after %d s, with %q", name, outcome, second, j.why)
		}
	}
}

func TestSplit(t *testing.T) {
	words, err := split(` link set 'a b'  id='"3"' "" `)
	if want := []string{"link", "set", "a b", `id="3"`, ""}; err != nil || !slices.Equal(words, want) {
		t.Errorf("got %q, %v", words, err)
	}
	if _, err := split(`it's`); err == nil {
		t.Error("an open quote is taken")
	}
}
