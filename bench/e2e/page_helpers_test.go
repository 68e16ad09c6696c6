package e2e

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/xua"
)

var screenshots = flag.String("screenshots", "", "a folder for pictures of the live page")

const (
	pageListener = "[monitor]\nlisten = \"127.0.0.1:9900\"\n"
	pageAddress  = "http://127.0.0.1:9900/"

	// awkwardInfo would be markup in a page, and would clear a terminal, retitle it and reverse its line.
	awkwardInfo = "<img src=x onerror=alert(1)>\x1b[2J\x1b]0;x\a\u009b31m\u202egnp\r\n"
	spelledInfo = `\u009b31m\u202egnp`
)

// awkwardASP connects to the gateway of m2ua.toml as mgc-a, with awkwardInfo.
func awkwardASP(t *testing.T) {
	t.Helper()
	conn, err := net.Dial("tcp", "127.0.0.1:2904")
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	up := xua.Begin(nil, xua.ASPUp).Uint32(xua.TagASPIdentifier, 1).Bytes(xua.TagInfoString, []byte(awkwardInfo)).End()
	_, err = conn.Write(xua.Begin(up, xua.ASPActive).End())
	must(t, err)
}

// browser is a tab of Chromium. The test fails if the page throws, or does what its policy forbids.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func openPage(t *testing.T, address string) *browser {
	t.Helper()
	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath(testbed.Tool(t, "chromium")), chromedp.UserDataDir(scratch(t))}
	for _, name := range strings.Fields("headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync disable-dev-shm-usage hide-scrollbars") {
		options = append(options, chromedp.Flag(name, true))
	}
	options = append(options, chromedp.Flag("no-sandbox", os.Geteuid() == 0)) // it does not start as root otherwise
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	b := &browser{t, ctx}
	t.Cleanup(func() { closeTab(); release() })
	b.do(chromedp.EmulateViewport(1440, 900))

	complaints, messages := &output{}, chromedp.Console(ctx)
	go func() {
		for m, err := range messages {
			// A gateway that is away, or an icon, is a failure to load.
			if err == nil && !strings.Contains(m.Text, "Failed to load resource") {
				fmt.Fprintln(complaints, m.Text)
			}
		}
	}()
	t.Cleanup(func() {
		if complaints.String() != "" {
			t.Errorf("the browser's console has:\n%s", complaints)
		}
		if t.Failed() {
			text, _ := chromedp.Run(ctx, chromedp.Evaluate[string]("document.body.innerText.slice(0, 4000)"))
			t.Logf("the page says:\n%s", text)
		}
	})
	b.do(chromedp.Navigate(address))
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, steps...))
}

// types sends each key with its text, as a keyboard does. chromedp.KeyEvent sends the text apart, so a shortcut is typed too.
func (b *browser) types(keys string) {
	b.t.Helper()
	for _, r := range keys {
		events := kb.Encode(r)
		if len(events) == 3 {
			events[0].Text = events[1].Text
			events = slices.Delete(events, 1, 2)
		}
		for _, event := range events {
			_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, *event)
			must(b.t, err)
		}
	}
}

func evaluate[T any](b *browser, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	must(b.t, err)
	return value
}

func (b *browser) until(condition string) {
	b.t.Helper()
	eventually(b.t, condition, func() bool { return evaluate[bool](b, "Boolean("+condition+")") })
}

// shows waits until the visible text of an element, with single spaces, matches a pattern.
func (b *browser) shows(selector, pattern string) {
	b.t.Helper()
	quoted, _ := json.Marshal(pattern)
	b.until(fmt.Sprintf(`new RegExp(%s).test(document.querySelector(%q)?.innerText.replace(/\s+/g, ' ') ?? '')`, quoted, selector))
}

func (b *browser) count(selector string) int {
	b.t.Helper()
	return evaluate[int](b, fmt.Sprintf("document.querySelectorAll(%q).length", selector))
}

// asked is how many times the page has had an answer from a route.
func asked(route string) string {
	return fmt.Sprintf("performance.getEntriesByType('resource').filter(r => r.name.endsWith(%q)).length", route)
}

func (b *browser) prefers(feature, value string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: feature, Value: value}}})
	must(b.t, err)
}

func (b *browser) screenshot(name string) {
	b.t.Helper()
	if *screenshots != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o644))
	}
}
