package provision

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/manage"
)

const sample = `# Site A
[span.e]
driver = "sim"

[link.one]   # to the east
span = "e"
timeslot = 1
protocol = "mtp2"
interface_id = 1

[link.r]
span = "e"
timeslots = "4-6"
protocol = "mtp2"

[link.w]
span = "e"
timeslot = 9
protocol = "mtp2"

[endpoint]
ua = { protocol = "m2ua", addresses = ["127.0.0.1"] }

[asp]
a = { endpoint = "ua", addresses = ["127.0.0.1"], id = 1 }
b = { endpoint = "ua", addresses = ["127.0.0.1"], id = 2 }

[as.s]
asps = ["a", "b"]
links = ["one"]

[network.n]
point_code = 1

[linkset]
east.adjacent = 2
east.links = ["r"]
west = { adjacent = 3, links = ["w"] }

[[route]]
dpc = 2
linkset = "west"

[[route]]
dpc = "1-0-0/3"
linkset = "east"
`

// fake is a gateway in which everything works, but for the links that are down.
type fake struct {
	*Desk
	t       *testing.T
	source  atomic.Pointer[Source]
	down    []string
	during  func() error // Apply
	renewed []string
	logged  bytes.Buffer
}

type fakeGateway struct{ *fake }

func (f fakeGateway) Running() *Source { return f.source.Load() }

func (f fakeGateway) Status(context.Context) (manage.Status, error) {
	s := allWorking(f.Running().Config)
	s.Links = slices.DeleteFunc(s.Links, func(l manage.Link) bool { return slices.Contains(f.down, l.Name) })
	return s, nil
}

func (f fakeGateway) Apply(_ context.Context, next *Source, disturbed []string) error {
	if during := f.during; during != nil {
		f.during = nil
		if err := during(); err != nil {
			next.Close()
			return err
		}
	}
	f.source.Swap(next).Close()
	f.renewed = disturbed
	return nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFake(t *testing.T) *fake {
	path := filepath.Join(t.TempDir(), "gw.toml")
	must(t, os.WriteFile(path, []byte(sample), 0o640))
	return fakeOf(t, path)
}

func fakeOf(t *testing.T, path string) *fake {
	f := &fake{t: t}
	s, err := ReadSource(path)
	must(t, err)
	f.source.Store(s)
	t.Cleanup(func() { f.source.Load().Close() })
	f.Desk = NewDesk(fakeGateway{f}, zerolog.New(&f.logged))
	return f
}

// edits reads "TABLE VERB NAME WORDS...; ...", where @as and %linkset name an owner, and -key is unset.
func edits(line string) (c manage.Change) {
	for part := range strings.SplitSeq(line, ";") {
		words := strings.Fields(part)
		e := manage.Edit{Table: words[0], Verb: manage.Verb(words[1]), Name: strings.Trim(words[2], `"`)}
		for _, w := range words[3:] {
			switch w[0] {
			case '@':
				e.AS = w[1:]
			case '%':
				e.LinkSet = w[1:]
			case '-':
				e.Unset = append(e.Unset, w[1:])
			default:
				e.Keys = append(e.Keys, w)
			}
		}
		c.Edits = append(c.Edits, e)
	}
	return c
}

func (f *fake) do(c manage.Change) manage.Report {
	f.t.Helper()
	r, err := f.Change(f.t.Context(), c)
	must(f.t, err)
	return r
}

func (f *fake) saved() string {
	text, err := os.ReadFile(f.path)
	must(f.t, err)
	return string(text)
}

func (f *fake) inForce() string { return string(f.source.Load().Text) }

func (f *fake) byHand(old, next string) {
	must(f.t, os.WriteFile(f.path, []byte(strings.Replace(f.saved(), old, next, 1)), 0o640))
}

func (f *fake) refuses(c manage.Change, callers bool, says string) {
	f.t.Helper()
	file, running := f.saved(), f.inForce()
	_, err := f.Change(f.t.Context(), c)
	if _, is := errors.AsType[manage.ChangeError](err); err == nil || is != callers || !strings.Contains(err.Error(), says) {
		f.t.Errorf("%s: got %v, want %s", describe(c), err, says)
	}
	if left, _ := filepath.Glob(filepath.Join(filepath.Dir(f.path), ".spangate-*")); f.saved() != file || f.inForce() != running || left != nil {
		f.t.Errorf("%s was refused, but changed something", describe(c))
	}
}

func TestWhatAChangeDoes(t *testing.T) {
	const noASP, noLink, noRange = "AS s would have no active ASP", "AS s would have no link in service", "destination 1-0-0/3 of network n would have no route"
	for line, want := range map[string]struct{ diff, disturbed, cuts string }{
		"link add 2 span=e timeslot=2 protocol=mtp2 interface_id=2 @s": {`+[link.2]|+span = "e"|+timeslot = 2|+protocol = "mtp2"|+interface_id = 2|+|-links = ["one"]|+links = ["one", "2"]`, "", ""},

		"link set one interface_id=7":      {"-interface_id = 1|+interface_id = 7", "", ""},
		"link set one t7=2s":               {`+t7 = "2s"`, "one", noLink},
		"link switch one emergency=true":   {"+emergency = true", "", ""},
		"link switch r-5 stopped=true":     {"+[link.r-5]|+stopped = true|+", "r-5", ""},
		"link remove r-6":                  {`-timeslots = "4-6"|+timeslots = "4-5"`, "r-6", ""},
		"link remove r-5":                  {`-timeslots = "4-6"|+timeslots = "4,6"|+|+[link.r-6]|+slc = 2`, "r-5", ""},
		"link set r-6 %west":               {`-east.links = ["r"]|-west = { adjacent = 3, links = ["w"] }|+east.links = ["r-4", "r-5"]|+west = { adjacent = 3, links = ["w", "r-6"] }`, "r-6", ""},
		"linkset switch east blocked=true": {"+blocked = true", "r-4 r-5 r-6", noRange}, // 0-0-2 has a route by the west
		"linkset set west adjacent=4":      {`-west = { adjacent = 3, links = ["w"] }|+west = { adjacent = 4, links = ["w"] }`, "w", "destination 0-0-3 of network n would have no route"},
		"route switch 1 blocked=true":      {"+blocked = true", "", ""},
		"route remove 1-0-0/3":             {`-|-[[route]]|-dpc = "1-0-0/3"|-linkset = "east"`, "", noRange},
		"as switch s blocked=true":         {"+blocked = true", "", noASP},
		"asp remove a":                     {`-a = { endpoint = "ua", addresses = ["127.0.0.1"], id = 1 }|-asps = ["a", "b"]|+asps = ["b"]`, "", ""},
		"endpoint set ua port=1":           {`-ua = { protocol = "m2ua", addresses = ["127.0.0.1"] }|+ua = { protocol = "m2ua", addresses = ["127.0.0.1"], port = 1 }`, "", noASP},
		"network set n sccp.hops=3":        {"+sccp.hops = 3", "", ""},

		`route remove 2; route add "" mask=14 linkset=west`:         {`-dpc = "1-0-0/3"|-linkset = "east"|+mask = 14|+linkset = "west"`, "", ""},
		"link switch r stopped=true; link switch r-4 stopped=false": {"+stopped = true|+|+[link.r-4]|+stopped = false", "r-5 r-6", ""},
	} {
		f, c := newFake(t), edits(line)
		c.DryRun = true
		r := f.do(c)
		diff := slices.DeleteFunc(strings.Split(r.Diff, "\n")[2:], func(l string) bool { return l == "" || l[0] == ' ' || l[0] == '@' })
		if got := [3]string{strings.Join(diff, "|"), strings.Join(r.Disturbed, " "), strings.Join(r.Cuts, "|")}; got != [3]string{want.diff, want.disturbed, want.cuts} {
			t.Errorf("%s\ngot  %q\nwant %q", line, got, want)
		}
		if f.saved() != sample || f.inForce() != sample {
			t.Errorf("%s: a dry run changed something", line)
		}
		if c.DryRun, c.Force = false, false; want.cuts != "" {
			f.refuses(c, false, manage.ErrNeedsForce.Error())
			c.Force = true
		}
		if done := f.do(c); !done.Applied || !done.Saved || done.Diff != r.Diff || f.saved() != f.inForce() || f.saved() == sample {
			t.Errorf("%s: %+v", line, done)
		}
	}
}

func TestOnlyWhatWorksIsALastPath(t *testing.T) {
	f := newFake(t)
	f.down = []string{"one", "r-4", "r-5"}
	if f.do(edits("link switch one stopped=true")); len(f.renewed) > 0 {
		t.Errorf("stopping made %v afresh", f.renewed)
	}
	f.refuses(edits("link remove r-6"), false, "last path")
	f.byHand(`"4-6"`, `"4-5"`)
	if err := f.Reload(t.Context(), "SIGHUP"); !errors.Is(err, manage.ErrNeedsForce) || !strings.Contains(f.logged.String(), `"user":"SIGHUP"`) {
		t.Errorf("got %v, and the log %s", err, &f.logged)
	}
}

func TestWrongChanges(t *testing.T) {
	f := newFake(t)
	for line, says := range map[string]string{
		"link set onee t7=1s":                  `did you mean "one"?`,
		"link set one timslot=2":               `did you mean "timeslot"?`,
		"link set one timeslot=4":              "already used",
		"link set one t7":                      "not KEY=VALUE",
		"link set r-4 -protocol":               `from the range "r"`,
		"link add r-4 span=e":                  "already a link",
		"link remove one":                      `as "s" would have no links`,
		"link set w @ss":                       `there is no as "ss"`,
		"span remove e":                        "still has links",
		"route remove 3":                       `there is no route "3"`,
		"link set one t7=2s; link set w t7=2h": "out of range",
	} {
		f.refuses(edits(line), true, says)
	}
	f.refuses(manage.Change{Rollback: new(0)}, true, "no earlier configuration")
	f.during = func() error { return errors.New("no such card") }
	f.refuses(edits("span add x driver=dahdi number=1"), false, "no such card")
	f.byHand("timeslot = 9", "timeslot = ")
	f.refuses(manage.Change{}, true, "gw.toml:18")
	f.refuses(edits("link set one interface_id=2"), true, "the file has mistakes")
}

func TestAnEditByHandIsNeverLost(t *testing.T) {
	f := newFake(t)
	f.byHand("[[route]]", "[[route]]\ndpc = 9\nlinkset = \"east\"\n[[route]]")
	r := f.do(edits("route set 1 priority=5")) // as `route list` has it
	if routes := f.source.Load().Config.Routes; len(routes) != 3 || routes[1].Priority != 5 || !strings.Contains(r.Notes[0], "had been edited") {
		t.Errorf("%+v %q", routes, r.Notes)
	}

	f.during = func() error { f.byHand("Site A", "Site B"); return nil }
	r = f.do(edits("link set one interface_id=8"))
	if text := f.saved(); !strings.Contains(text, "Site B") || !strings.Contains(text, "interface_id = 8") || !strings.Contains(r.Notes[0], "during the change") {
		t.Errorf("%q\n%s", r.Notes, text)
	}

	f.do(manage.Change{})
	before := f.inForce()
	f.during = func() error { f.byHand("Site B", "\n?"); return nil }
	if _, err := f.Change(t.Context(), edits("link set one interface_id=9")); err == nil || f.inForce() != before || !strings.Contains(f.saved(), "?") {
		t.Errorf("a change that cannot be saved gave %v", err)
	}
	r = f.do(manage.Change{Rollback: new(1), Force: true})
	if kept, err := os.ReadFile(fmt.Sprintf("%s.history/%d.toml", f.path, r.Kept-1)); err != nil || !bytes.Contains(kept, []byte("?")) || f.saved() != sample {
		t.Errorf("rollback lost the text that it replaced: %v", err)
	}
}

func TestChangesAtOnce(t *testing.T) {
	f := newFake(t)
	var all sync.WaitGroup
	const changes = maxKept + 5
	for i := range changes {
		desk := f.Desk
		if i%2 == 0 { // as another process would
			desk = NewFileDesk(f.path)
		}
		all.Go(func() {
			if _, err := desk.Change(t.Context(), edits(fmt.Sprintf("span add s%d driver=sim", i))); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
	f.do(manage.Change{})
	kept, err := f.History(t.Context())
	if spans := len(f.source.Load().Config.Spans); err != nil || spans != changes+1 || len(kept) != maxKept || kept[0].Change == "" {
		t.Errorf("%d spans, %d kept: %v", spans, len(kept), err)
	}
}

func TestTheFileKeepsItsPlaceModeAndOwner(t *testing.T) {
	target, link := newFake(t).path, filepath.Join(t.TempDir(), "link.toml")
	must(t, errors.Join(os.Symlink(target, link), os.Chmod(target, 0o664)))
	_ = os.Chown(target, 12, 34) // only root can
	identity := func() string {
		info, err := os.Lstat(target)
		must(t, err)
		to, _ := os.Readlink(link)
		return fmt.Sprint(to, info.Mode(), info.Sys().(*syscall.Stat_t).Uid, info.Sys().(*syscall.Stat_t).Gid)
	}
	f, before := fakeOf(t, link), identity()
	f.do(edits("link switch r-4 stopped=true"))
	f.do(edits("link switch r-4 stopped=false"))
	if f.saved() != sample || identity() != before {
		t.Errorf("%s became %s:\n%s", before, identity(), f.saved())
	}
	if f.do(manage.Change{Rollback: new(0)}); !strings.Contains(f.inForce(), "stopped") {
		t.Error("rollback did not undo the last change")
	}
}

func TestReloadReadsTheNamedFilesAgain(t *testing.T) {
	f := newFake(t)
	table := filepath.Join(filepath.Dir(f.path), "t.csv")
	must(t, os.WriteFile(table, []byte("prefix,dpc\n44,2\n"), 0o600))
	f.do(edits("gtt add all file=t.csv"))
	if r := f.do(manage.Change{}); r.Changed || r.Applied {
		t.Errorf("with nothing changed: %+v", r)
	}
	must(t, os.WriteFile(table, []byte("prefix,dpc\n44,3\n"), 0o600))
	if r := f.do(manage.Change{}); !r.Applied || r.Saved || !strings.Contains(r.Notes[0], "t.csv has changed") {
		t.Errorf("with another table: %+v", r)
	}
	f.refuses(edits("endpoint set ua transport=tcp tls={certificate=t.csv,key=t.csv,ca=t.csv}"), true, "both in PEM")
	f.byHand("[span", "dataplane.cpus = [0]\n[span")
	if r := f.do(manage.Change{}); !strings.Contains(r.Notes[0], "next started") {
		t.Errorf("with other CPUs: %+v", r)
	}
}

func TestAFolderThatCannotBeWrittenRefusesTheChange(t *testing.T) {
	f := newFake(t)
	dir := filepath.Dir(f.path)
	must(t, errors.Join(os.Chmod(f.path, 0o666), os.Chmod(filepath.Dir(dir), 0o755), os.Chmod(dir, 0o555)))
	t.Cleanup(func() { _ = os.Chmod(dir, 0o755) })
	if os.Geteuid() == 0 { // who could write it all the same
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		must(t, unix.Setfsuid(65534))
		defer func() { _ = unix.Setfsuid(0) }()
		if unix.Faccessat(unix.AT_FDCWD, dir, unix.W_OK, unix.AT_EACCESS) == nil {
			t.Skip("there is no other user to be")
		}
	}
	f.refuses(edits("link set one interface_id=2"), false, "could not be saved")
	f.byHand("interface_id = 1", "interface_id = 2")
	if r := f.do(manage.Change{}); !r.Applied || !strings.Contains(r.Notes[0], "is not kept") {
		t.Errorf("a reload, which writes only the history: %+v", r)
	}
}
