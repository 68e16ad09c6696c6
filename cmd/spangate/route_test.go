package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/manage"
)

func route(args string) (string, error) {
	var out bytes.Buffer
	c := parentCommand("route", "", routeTestCommand(new(rundir.Choice)))
	c.SilenceErrors, c.SilenceUsage = true, true
	c.SetOut(&out)
	c.SetArgs(strings.Fields(args))
	err := c.Execute()
	return out.String(), err
}

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheManualsTranslationsRun(t *testing.T) {
	t.Chdir("../..")
	docs := readText(t, "docs/gtt.md") + readText(t, "docs/commands.md")
	transcripts := regexp.MustCompile("(?s)\\$ spangate route (.*?)\n(.*?)```").FindAllStringSubmatch(docs, -1)
	if len(transcripts) < 3 {
		t.Fatalf("the docs have %d examples", len(transcripts))
	}
	for _, m := range transcripts {
		if got, err := route(m[1]); err != nil || got != m[2] {
			t.Errorf("%s: %v\ngot:\n%swant:\n%s", m[1], err, got, m[2])
		}
	}
	rule := regexp.MustCompile(`(?s)\[\[gtt]] +# a visitor.*?\n\n`).FindString(readText(t, "docs/examples/gtt.toml"))
	for _, quoted := range []string{strings.TrimSpace(rule), readText(t, "docs/examples/titles.csv")} {
		if quoted == "" || !strings.Contains(docs, quoted) {
			t.Errorf("the docs do not quote %q", quoted)
		}
	}
}

const routes = `
network.us = {variant = "ansi", point_code = 2}
span.t1 = {driver = "sim"}
link.a = {span = "t1", protocol = "mtp2"}
linkset.stp = {adjacent = 1, links = ["a"]}
endpoint.m = {protocol = "m3ua", addresses = ["192.0.2.1"]}
endpoint.s = {protocol = "sua", addresses = ["192.0.2.1"]}
gateway.up = {endpoint = "m", addresses = ["192.0.2.2"]}
asp.m = {endpoint = "m", addresses = ["192.0.2.3"]}
asp.s = {endpoint = "s", addresses = ["192.0.2.3"]}
as.isup = {asps = ["m"], key = {dpc = 2, si = "isup"}}
as.hlr = {asps = ["s"], routing_context = 1, key = {ssn = 6, titles = "70-79"}}
as.rest = {asps = ["s"], routing_context = 2, key = {dpc = 2}}
route = [{dpc = "0-0-0/8", gateway = "up"}, {dpc = 9, linkset = "stp", priority = 1}]
gtt = [
  {tt = 0, prefix = "7", to = {dpc = 9}},
  {tt = 0, prefix = "8", to = {dpc = 1}, allow_calling = "33", add = "00"},
  {tt = 0, prefix = "9", to = {dpc = "9-9-9"}},
]`

func TestRouteTestOutcomes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f.toml")
	if err := os.WriteFile(path, []byte(routes), 0o600); err != nil {
		t.Fatal(err)
	}
	for args, want := range map[string]string{
		"75":              "routed hlr",
		"7":               "routed stp up",
		"8 --calling 331": "routed stp up",
		"8":               "screened",
		"--calling 33 " + strings.Repeat("8", 63): "too_long",
		"9":               "no_route",
		"6":               "no_address",
		"6 --tt 1":        "no_nature",
		"--dpc 2":         "routed hlr rest isup",
		"--dpc 2 --ssn 6": "routed hlr",
		"--dpc 2 --ssn 7": "routed rest",
		"--dpc 0-0-8":     "routed up",
	} {
		out, err := route("test --json -c " + path + " " + args)
		var answer manage.Translation
		if err := json.Unmarshal([]byte(out), &answer); err != nil {
			t.Fatal(args, err)
		}
		got := string(answer.Outcome)
		for _, d := range answer.Targets {
			for _, w := range d.Via {
				got += " " + w.Name
			}
		}
		if _, callers := errors.AsType[usage.Error](err); got != want || callers || (err == nil) != (answer.Outcome == manage.Routed) {
			t.Errorf("%s gave %q and %v; want %q", args, got, err, want)
		}
	}
	for args, want := range map[string]string{
		"": "give the digits", "7 --dpc 1": "give the digits", "--dpc 1 --np e164": "not a dpc", "7x": "'x', which is not a digit",
		"7 --ssn 256": "0 to 255", "7 --network uk": `one of ["us"]`, "--dpc 1-2": "not a point code",
	} {
		_, err := route("test -c " + path + " " + args)
		if _, callers := errors.AsType[usage.Error](err); !callers || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gave %v; want %q", args, err, want)
		}
	}
}
