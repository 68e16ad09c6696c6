package version

import (
	"runtime/debug"
	"testing"
)

func TestEachKindOfBuild(t *testing.T) {
	checkout := []debug.BuildSetting{{Key: "vcs.revision", Value: "abc"}, {Key: "vcs.modified", Value: "true"}}
	for _, tc := range []struct {
		release, module string
		settings        []debug.BuildSetting
		want            string
	}{
		{"2.0.0", "v1.2.0", checkout[:1], "spangate 2.0.0 (commit abc, go1, arm64)"},
		{"", "v1.2.0+dirty", checkout, "spangate 1.2.0+dirty (commit abc, modified, go1, arm64)"},
		{"", "(devel)", nil, "spangate devel (commit unknown, go1, arm64)"},
		{"", "", nil, "spangate devel (commit unknown, go1, arm64)"},
	} {
		info := &debug.BuildInfo{GoVersion: "go1", Main: debug.Module{Version: tc.module},
			Settings: append([]debug.BuildSetting{{Key: "GOARCH", Value: "arm64"}}, tc.settings...)}
		if got := describe(tc.release, info).String(); got != tc.want {
			t.Errorf("got %q, want %q", got, tc.want)
		}
	}
}
