// Package version says which release this binary is.
package version

import (
	"cmp"
	"runtime/debug"
	"strings"
)

// release is set by the linker, for a build that is given its version.
var release string

// Build is what `spangate version --json` prints.
type Build struct {
	Version string `json:"version"`
	// Commit and Time are empty if the source was not a Git checkout.
	Commit string `json:"commit"`
	Time   string `json:"commit_time"`
	// Modified says that the checkout differed from the commit.
	Modified bool   `json:"modified"`
	Go       string `json:"go"`
	Arch     string `json:"arch"`
}

// Own describes this binary.
func Own() Build {
	info, _ := debug.ReadBuildInfo()
	return describe(release, cmp.Or(info, new(debug.BuildInfo)))
}

func describe(release string, info *debug.BuildInfo) Build {
	settings := map[string]string{}
	for _, s := range info.Settings {
		settings[s.Key] = s.Value
	}
	return Build{Version: cmp.Or(release, strings.Trim(strings.TrimPrefix(info.Main.Version, "v"), "()"), "devel"),
		Commit: settings["vcs.revision"], Time: settings["vcs.time"], Modified: settings["vcs.modified"] == "true",
		Go: info.GoVersion, Arch: settings["GOARCH"]}
}

func (b Build) String() string {
	commit := "commit " + cmp.Or(b.Commit, "unknown")
	if b.Modified {
		commit += ", modified"
	}
	return "spangate " + b.Version + " (" + commit + ", " + b.Go + ", " + b.Arch + ")"
}
