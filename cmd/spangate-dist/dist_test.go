package main

import (
	"strings"
	"testing"
)

func TestVersionsSuitBothPackageManagers(t *testing.T) {
	for given, want := range map[string]string{"1.2.0": "1.2.0", "1.2.0-rc1": "1.2.0~rc1", "0.0.0-20260102030405-0123456789ab+dirty": "0.0.0~20260102030405.0123456789ab+dirty"} {
		if got := packageVersion(given); got != want || checkVersion(given) != nil {
			t.Errorf("%s became %s, or was refused", given, got)
		}
	}
	for _, wrong := range []string{"latest", "1 -X a=b", "1/../2", "(devel)"} {
		if checkVersion(wrong) == nil {
			t.Errorf("%q was accepted", wrong)
		}
	}
}

func TestTheConfigurationsManualHasTheTablesOfEveryPage(t *testing.T) {
	docs, err := readAll("../../docs", "*.md", "")
	if err != nil {
		t.Fatal(err)
	}
	text := configurationManual(docs)
	for _, want := range []string{"`hold` (default: `\"5s\"`)\n: ", "`subaddress`", "`timeslot`", "`side`", "`adjacent`", "`[[gtt]]`", "`[snmp.NAME]`"} {
		if !strings.Contains(text, want) {
			t.Errorf("it lacks %q", want)
		}
	}
	if strings.Contains(text, "\n|") || strings.Contains(text, "](") {
		t.Error("a table or a link is left in it")
	}
}
