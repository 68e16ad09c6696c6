package e2e

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/cdproto/performance"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/spangate/spangate/bench/internal/load"
	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
)

// westSpan has no far end, so its links stay down.
const westSpan = `
[span.west]
driver = "sim"
line = "t1"
path = "west.line"
[link.west-0]
span = "west"
timeslot = 1
protocol = "mtp2"
[link.west-1]
span = "west"
timeslot = 24
protocol = "mtp2"
stopped = true
[network.home]
point_code = "0-0-2"
[linkset.carrier]
adjacent = "0-0-1"
links = ["west-0", "west-1"]
`

func drive(t *testing.T, run *load.Run) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- run.Drive(ctx) }()
	t.Cleanup(func() { cancel(); must(t, <-ended) })
}

func TestThePageShowsTrafficAndFaults(t *testing.T) {
	if !testbed.Isolate(t) {
		return
	}
	run, err := load.Prepare(load.Plan{Dir: scratch(t), SS7: 38, ISDN: 2, Rate: 40, Extra: pageListener + westSpan})
	must(t, err)
	runGatewayFile(t, run.ConfigPath)
	drive(t, run)
	b := openPage(t, pageAddress)

	b.shows("#totals", `Links 40 of 42 up .*1 stopped`)
	b.shows("#graphs", `Messages a second 1,\d\d\d in 1,\d\d\d out .* Bits a second \d+K in`)
	b.shows("#paths", `38 links 38 up m2ua active AS · 1,\d\d\d in.* m2ua active ASP · 127\.0\.0\.1.* carrier unavailable .* 0-0-1`)
	b.shows("#alarms", `(critical|major|warning) span west .*red`)
	b.shows("#diagnosis", `span west .*line is wrong Saw \w.* Do \w`)
	if up, slots := b.count(".slot.ok"), b.count(".slot"); up != 40 || slots != 31+31+24 || b.count(`.slot.off[data-link="west-1"]:nth-child(24)`) != 1 {
		t.Errorf("%d timeslots of %d are up, or the stopped link is not in its own", up, slots)
	}
	if n := evaluate[int](b, asked("/v1/doctor")); n > 1+evaluate[int](b, "Math.floor(performance.now() / 10000)") {
		t.Errorf("the doctor was asked %d times", n)
	}
	if n := evaluate[int](b, `new Set([...document.querySelectorAll('.legend .mark')].map(m => getComputedStyle(m, '::before').clipPath)).size`); n != 6 {
		t.Errorf("the six levels have %d shapes", n)
	}

	if *screenshots != "" {
		b.until(asked("/v1/status") + " > 30")
	}
	grounds := map[string]bool{}
	for _, look := range [][3]string{{"light", "prefers-color-scheme", "light"}, {"dark", "prefers-color-scheme", "dark"}, {"contrast", "forced-colors", "active"}} {
		b.prefers(look[1], look[2])
		grounds[evaluate[string](b, "getComputedStyle(document.body).backgroundColor")] = true
		b.screenshot(look[0])
	}
	if b.prefers("forced-colors", "none"); len(grounds) != 3 {
		t.Errorf("the backgrounds are %v", grounds)
	}

	// By keyboard alone: past the two controls to the strips, along one and down to the next.
	b.types("/\t\t\t" + kb.ArrowRight + kb.ArrowDown)
	b.shows("#detail", `^ss7-32 up .*Span e1-1 Timeslot 2 AS m2ua`)
	b.until(fmt.Sprint(asked("/v1/status"), " > ", evaluate[int](b, asked("/v1/status"))+1))
	b.until(`document.activeElement.dataset.link === 'ss7-32'`)
	b.screenshot("chosen")
	b.types(kb.Escape + "/LAPD up")
	b.shows("#graphs", `Messages a second, 2 links`)
	b.until(`location.hash === '#filter=LAPD+up' && !document.querySelector('#detail').hasChildNodes()`)
	if b.count("tbody tr") != 2 || b.count(".span") != 1 || b.count(".path") != 1 {
		t.Error("the filter left more than the D channels, their span and their path")
	}
	b.types(kb.Escape + "\tf")
	b.shows("tbody", `^west-0 [^-]*$`)

	b.types("f")
	b.do(chromedp.EmulateViewport(400, 1600))
	b.screenshot("narrow")
	if evaluate[bool](b, "document.documentElement.scrollWidth > innerWidth") {
		t.Error("it is wider than a telephone")
	}
}

func TestThePageKeepsTextAsTextAndSaysWhenTheGatewayIsSilent(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	const name = `<b onclick=x>&amp;</b>`
	config := strings.NewReplacer("link.pstn-0", `link."`+name+`"`, "pstn-0", name).Replace(example(t, "m2ua.toml"))
	path := writeConfig(t, config+pageListener+`token_file = "token"`)
	const token = "a-token-for-this-test-alone-0123456789"
	must(t, os.WriteFile(filepath.Join(filepath.Dir(path), "token"), []byte(token), 0o600))
	g := runGatewayFile(t, path)
	awkwardASP(t)
	b := openPage(t, strings.Replace(pageAddress, "//", "//anybody:"+token+"@", 1))

	b.shows("#paths", regexp.QuoteMeta(name)+".*"+regexp.QuoteMeta(`<img src=x onerror=alert(1)>\u001b[2J`)+".*"+regexp.QuoteMeta(spelledInfo))
	b.do(chromedp.Click(chromedp.CSS("tbody button")))
	b.shows("#detail", "^"+regexp.QuoteMeta(name))
	if b.count("main img, main [onclick]") > 0 || evaluate[bool](b, `/[\u001b\u009b\u202e]/.test(document.body.outerHTML)`) {
		t.Error("a name or an Info String became markup, or kept its controls")
	}
	b.screenshot("text")

	// The supervisor is halted too, or it would replace the control process.
	signal := func(ids manage.Processes, s syscall.Signal) {
		must(t, errors.Join(syscall.Kill(ids.Supervisor, s), syscall.Kill(ids.Control, s)))
	}
	ids := g.status().Processes
	signal(ids, syscall.SIGSTOP)
	b.shows("#silence", "not answering: no reply within 4 s")
	signal(ids, syscall.SIGCONT)
	g.stop()
	b.shows("#silence", `not answering: the connection failed.* was true at \d\d:`)
	b.until(`document.title.startsWith('No answer')`)
	b.screenshot("silent")
	runGatewayFile(t, path)
	b.until(`!document.querySelector('#silence').hasChildNodes()`)
}

func TestThePageIsQuickWithTwoThousandLinks(t *testing.T) {
	if !testbed.Isolate(t) {
		return
	}
	run, err := load.Prepare(load.Plan{Dir: scratch(t), SS7: 2000, Rate: 1, Extra: pageListener})
	must(t, err)
	runGatewayFile(t, run.ConfigPath)
	if *screenshots != "" { // it takes a core
		drive(t, run)
	}
	b := openPage(t, pageAddress)
	b.shows("#links", "1–25 of 2,000")
	if slots, all := b.count("button.slot"), b.count("*"); slots != 2000 || all > 8000 {
		t.Errorf("%d timeslots with links, in %d elements", slots, all)
	}

	// The time is that which the page's thread ran, so other work on the machine does not count.
	_, err = chromedp.Call(b.ctx, performance.Enable, performance.EnableParams{TimeDomain: "threadTicks"})
	must(t, err)
	spent := func() (milliseconds float64) {
		evaluate[bool](b, "new Promise(drawn => requestAnimationFrame(() => setTimeout(drawn, 0, true)))")
		result, err := chromedp.Call(b.ctx, performance.GetMetrics, struct{}{})
		must(t, err)
		for _, m := range result.Metrics {
			if m.Name == "TaskDuration" {
				milliseconds = 1000 * m.Value
			}
		}
		return milliseconds
	}
	const updates, filter = 2, "ss7-1999"
	began := spent()
	evaluate[bool](b, fmt.Sprintf(`new Promise(done => { let n = 0;
		new MutationObserver(() => ++n === %d && done(true)).observe(document.querySelector('#clock'), {subtree: true, characterData: true}); })`, updates))
	updated := spent()
	for _, key := range "/" + filter {
		b.types(string(key))
		spent()
	}
	update, key := (updated-began)/updates, (spent()-updated)/float64(1+len(filter))
	b.shows("tbody", `^ss7-1999 [^s]*e1-64 / 16 m2ua [^s]*$`)
	if t.Logf("an update takes %.0f ms, and a key of the filter %.0f ms", update, key); update == 0 || update > 500 || key > 250 {
		t.Error("that is too slow")
	}

	b.types(kb.Escape)
	b.do(chromedp.Click(chromedp.CSS(`[data-turn="1"]`)))
	b.shows("#links", "26–50 of 2,000")
	b.do(chromedp.EmulateViewport(1920, 1080))
	evaluate[bool](b, "scrollTo(0, 0), true")
	b.screenshot("large")
}

func TestTheDemoServesThePageThoughItsPortIsTaken(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	taken, err := net.Listen("tcp", "127.0.0.1:9900")
	must(t, err)
	defer func() { _ = taken.Close() }()
	p := start(t, spangate(), "demo", "--port", "9900", "--run-dir", scratch(t))
	p.says("another port")
	p.says("lapd up")
	p.says("mtp2 up")
	b := openPage(t, regexp.MustCompile(`http://127\.0\.0\.1:\d+/`).FindString(p.stdout.String()))
	b.shows("#verdict", "All in service")
	b.shows("#graphs", `Messages a second 1\d\d in 1\d\d out`)
	if b.screenshot("demo"); evaluate[int](b, asked("/v1/doctor")) != 0 {
		t.Error("the doctor was asked, though nothing is down")
	}
	if status := p.stop(); status != 0 {
		t.Errorf("exit status %d", status)
	}
}
