package main

import (
	"bytes"
	"fmt"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/deb"
	"github.com/goreleaser/nfpm/v2/files"
	"github.com/goreleaser/nfpm/v2/rpm"
)

const (
	docDir      = "/usr/share/doc/spangate"
	maintainer  = "The spangate authors <spangate@users.noreply.github.com>"
	description = summary + `
spangate terminates SS7 links (MTP2) and ISDN D channels (LAPD) on E1 and T1,
from DAHDI cards or TDM over Ethernet, and brings them to softswitches and
mobile cores over IP as M3UA, SUA, M2UA and IUA.`
)

// contents is what a package installs.
func (r *release) contents(f format, a arch) ([]file, error) {
	binary, err := r.program(gateway, a, "/usr/bin/spangate")
	if err != nil {
		return nil, err
	}
	notice, err := r.copyright(gateway, a)
	if err != nil {
		return nil, err
	}
	lib, zsh := "/lib", "vendor-completions"
	if f == rpmFormat {
		lib, zsh = "/usr/lib", "site-functions"
	}
	all := []file{binary, {docDir + "/copyright", 0o644, notice},
		{lib + "/systemd/system/spangate.service", 0o644, embedded("spangate.service")},
		{lib + "/udev/rules.d/60-spangate.rules", 0o644, embedded("spangate.rules")},
		{"/usr/lib/sysusers.d/spangate.conf", 0o644, embedded("sysusers.conf")},
		{"/usr/share/spangate/spangate.toml", 0o644, embedded("spangate.toml")}}
	if f == debFormat {
		changes := fmt.Appendf(nil, "spangate (%s) unstable; urgency=medium\n\n  * Built from the source at %s\n\n -- %s  %s\n",
			packageVersion(r.version), r.commit, maintainer, r.time.Format(time.RFC1123Z))
		all = append(all, file{docDir + "/changelog", 0o644, changes}.zipped(),
			file{"/usr/share/lintian/overrides/spangate", 0o644, embedded("lintian")},
			file{"/etc/needrestart/conf.d/spangate.conf", 0o644, embedded("needrestart.conf")})
	}
	for shell, at := range map[string]string{"bash": "bash-completion/completions/spangate", "zsh": "zsh/" + zsh + "/_spangate",
		"fish": "fish/vendor_completions.d/spangate.fish"} {
		script, err := output(exec.Command(r.native, "completion", shell))
		if err != nil {
			return nil, err
		}
		all = append(all, file{"/usr/share/" + at, 0o644, script})
	}
	for _, pattern := range []string{"*.md", "*.png", "examples/*", "monitoring/*"} {
		docs, err := readAll(filepath.Join(r.root, "docs"), pattern, docDir)
		if err != nil {
			return nil, err
		}
		all = append(all, docs...)
	}
	pages, err := r.manuals()
	return append(all, pages...), err
}

// scripts are the maintainer scripts: after installing, before removing, and after removing.
var scripts = map[format][3][]string{
	debFormat: {{"setup.sh", "deb-postinst.sh"}, {"deb-prerm.sh"}, {"deb-postrm.sh"}},
	rpmFormat: {{"setup.sh", "rpm-post.sh"}, {"rpm-preun.sh"}, {"rpm-postun.sh"}},
}

// pack makes a .deb or an .rpm.
func (r *release) pack(f format, a arch) (file, error) {
	all, err := r.contents(f, a)
	if err != nil {
		return file{}, err
	}
	info := &nfpm.Info{Name: "spangate", Arch: string(a), Platform: "linux", Version: packageVersion(r.version), VersionSchema: "none",
		Section: "comm", Priority: "optional", Maintainer: maintainer, Description: description, Homepage: homepage, MTime: r.time, DisableGlobbing: true}
	stage := filepath.Join(r.scratch, string(f)+"-"+string(a))
	slices.SortFunc(all, byPath)
	owned := map[string]bool{}
	for _, part := range all {
		if err := part.writeUnder(stage); err != nil {
			return file{}, err
		}
		// rpm removes only the folders that a package names.
		if dir := path.Dir(part.path); strings.Contains(dir, "/spangate") && !owned[dir] {
			owned[dir] = true
			info.Contents = append(info.Contents, &files.Content{Destination: dir, Type: files.TypeDir, FileInfo: &files.ContentFileInfo{Mode: 0o755, MTime: r.time}})
		}
		info.Contents = append(info.Contents, &files.Content{Source: filepath.Join(stage, part.path), Destination: part.path,
			Type: kindOf(f, part.path), FileInfo: &files.ContentFileInfo{Mode: part.mode, MTime: r.time}})
	}
	for i, place := range []*string{&info.Scripts.PostInstall, &info.Scripts.PreRemove, &info.Scripts.PostRemove} {
		script := file{fmt.Sprint("script-", i), 0o755, append(embedded("common.sh"), embedded(scripts[f][i]...)...)}
		if err := script.writeUnder(stage); err != nil {
			return file{}, err
		}
		*place = filepath.Join(stage, script.path)
	}
	var packager nfpm.Packager = deb.Default
	if f == debFormat {
		info.Depends, info.Suggests = []string{"passwd | systemd-sysusers"}, []string{"dahdi-dkms"}
	} else {
		packager, info.License, info.RPM.BuildHost = rpm.DefaultRPM, "Apache-2.0", "reproducible"
		info.Depends = []string{"/bin/sh", "/usr/bin/install", "/usr/sbin/useradd"}
	}
	info = nfpm.WithDefaults(info)
	var b bytes.Buffer
	name := packager.ConventionalFileName(info)
	err = packager.Package(info, &b)
	return file{name, 0o644, b.Bytes()}, err
}

func kindOf(f format, name string) string {
	switch {
	case strings.HasPrefix(name, "/etc/"):
		return files.TypeConfig
	case f == rpmFormat && name == docDir+"/copyright":
		return files.TypeRPMLicence
	case f == rpmFormat && (strings.HasPrefix(name, docDir) || strings.HasPrefix(name, "/usr/share/man/")):
		return files.TypeRPMDoc
	}
	return files.TypeFile
}
