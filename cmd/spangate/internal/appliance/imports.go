package appliance

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

const (
	importedFile = stateDir + "/imported.json"
	maxImport    = 16 << 20
)

// importer copies to the data partition what has been put on the setup partition. It never writes there, since FAT
// does not bear a power cut. So it remembers what it has taken, or each boot would undo the changes made since.
type importer struct {
	data  string
	owner int                     // of the gateway's files
	check func(path string) error // of the gateway's configuration
}

// offer is a file to import.
type offer struct {
	target  string // within the data partition
	content []byte
	stamp   string
}

// targetOf says where a file of the setup partition belongs, if anywhere.
func targetOf(name string) (target string, wanted bool) {
	dir, base := path.Split(name)
	dir, lower := strings.ToLower(dir), strings.ToLower(base)
	switch {
	case strings.HasPrefix(base, "."):
		return "", false // what macOS leaves
	case slices.Contains([]string{trustDir + "/", networkDir + "/"}, dir):
		return dir + base, true
	case strings.HasPrefix(dir, firmwareDir+"/"):
		return firmwareDir + name[len(firmwareDir):], true
	case dir != "" || lower == "readme.txt":
		return "", false
	}
	// Windows hides the .txt that its editor adds.
	switch known := strings.TrimSuffix(lower, ".txt"); known {
	case settingsFile, sshKeysFile, dahdiFile, modprobeFile, firewallFile:
		return known, true
	case path.Base(configFile):
		return configFile, true
	}
	return gatewayDir + "/" + base, true
}

func offersOf(source fs.FS) (all []offer, err error) {
	var skipped error
	err = fs.WalkDir(source, ".", func(name string, d fs.DirEntry, err error) error {
		target, wanted := targetOf(name)
		if err != nil || !d.Type().IsRegular() || !wanted {
			return err
		}
		info, err := d.Info()
		if err != nil {
			return err
		}
		if info.Size() > maxImport {
			skipped = errors.Join(skipped, fmt.Errorf("%s is over %d MiB", name, maxImport>>20))
			return nil
		}
		content, err := fs.ReadFile(source, name)
		if err != nil {
			return err
		}
		stamp := fmt.Sprintf("%x %d", sha256.Sum256(content), info.ModTime().Unix())
		if dir := path.Dir(target); dir != gatewayDir && !strings.HasPrefix(dir, firmwareDir) {
			content = plainText(content)
		}
		all = append(all, offer{target, content, stamp})
		return nil
	})
	return all, errors.Join(err, skipped)
}

// take imports what is new. It leaves out a configuration that has mistakes, and tries that again at the next boot.
func (im importer) take(source fs.FS) error {
	taken := map[string]string{}
	_ = json.Unmarshal([]byte(text(filepath.Join(im.data, importedFile))), &taken) // at first there is none
	offers, problems := offersOf(source)
	offers = slices.DeleteFunc(offers, func(o offer) bool { return taken[o.target] == o.stamp })
	if err := im.checkTogether(offers); err != nil {
		offers = slices.DeleteFunc(offers, offer.forGateway)
		problems = errors.Join(problems, during("the gateway's files were not taken", err))
	}
	changed := false
	for _, o := range offers {
		if err := im.install(o); err != nil {
			problems = errors.Join(problems, during(path.Base(o.target)+" was not taken", err))
		} else {
			taken[o.target], changed = o.stamp, true
		}
	}
	if !changed {
		return problems
	}
	// This comes last, so that after a power cut the next boot completes the set before the gateway starts.
	stamps, err := json.Marshal(taken)
	if err == nil {
		err = save(filepath.Join(im.data, importedFile), stamps, 0o600, 0)
	}
	return errors.Join(problems, err)
}

func (o offer) forGateway() bool { return path.Dir(o.target) == gatewayDir }

// checkTogether validates the configuration that the new files and the old would make.
func (im importer) checkTogether(offers []offer) error {
	if !slices.ContainsFunc(offers, offer.forGateway) {
		return nil
	}
	stage, err := os.MkdirTemp("", "import-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(stage) }()
	old, err := os.ReadDir(filepath.Join(im.data, gatewayDir))
	for _, e := range old {
		err = errors.Join(err, os.Symlink(filepath.Join(im.data, gatewayDir, e.Name()), filepath.Join(stage, e.Name())))
	}
	for _, o := range offers {
		if o.forGateway() {
			err = errors.Join(err, save(filepath.Join(stage, path.Base(o.target)), o.content, 0o640, im.owner))
		}
	}
	if err = errors.Join(err, os.Chmod(stage, 0o755)); err != nil {
		return err
	}
	return im.check(filepath.Join(stage, path.Base(configFile)))
}

func (im importer) install(o offer) error {
	target := filepath.Join(im.data, o.target)
	switch o.target {
	case settingsFile:
		if _, err := parseSettings(o.content); err != nil {
			return err
		}
	case configFile:
		if old, err := os.Lstat(target); err == nil && old.Mode().IsRegular() &&
			!slices.Contains([]string{strings.TrimSpace(string(o.content)), strings.TrimSpace(firstConfig)}, text(target)) {
			_ = os.Remove(target + ".replaced")
			if err := os.Link(target, target+".replaced"); err != nil {
				return err
			}
		}
	}
	if o.forGateway() {
		return save(target, o.content, 0o640, im.owner)
	}
	if err := os.MkdirAll(filepath.Dir(target), 0o755); err != nil {
		return err
	}
	return save(target, o.content, 0o644, 0)
}
