package main

import (
	"bytes"
	"crypto/sha256"
	"debug/elf"
	"errors"
	"fmt"
	"log"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

func moduleName(file string) string {
	return strings.ReplaceAll(strings.TrimSuffix(path.Base(file), ".ko"), "-", "_")
}

// moduleInfo returns the values of a key, as modinfo would.
func moduleInfo(module []byte, key string) (values []string) {
	f, err := elf.NewFile(bytes.NewReader(module))
	if err != nil || f.Section(".modinfo") == nil {
		return nil
	}
	info, _ := f.Section(".modinfo").Data() // then depmod fails
	for entry := range strings.SplitSeq(string(info), "\x00") {
		if value, is := strings.CutPrefix(entry, key+"="); is && value != "" {
			values = append(values, strings.Split(value, ",")...)
		}
	}
	return values
}

// kernelModules maps names to paths in the kernel's package.
func (b *builder) kernelModules() (map[string]string, error) {
	all := map[string]string{}
	return all, walk(b.linux().dir, func(name string) error {
		if strings.HasSuffix(name, ".ko") {
			all[moduleName(name)] = name
		}
		return nil
	})
}

// withNeeds returns the paths of those modules and of all that they depend on, in an order in which they load.
func (b *builder) withNeeds(all map[string]string, names []string, order []string) ([]string, error) {
	for _, name := range names {
		at, known := all[moduleName(name)]
		if !known {
			return nil, fmt.Errorf("the kernel has no module %s", name)
		} else if slices.Contains(order, at) {
			continue
		}
		module, err := os.ReadFile(b.linux().path(at))
		if err == nil {
			order, err = b.withNeeds(all, moduleInfo(module, "depends"), order)
		}
		if err != nil {
			return nil, err
		}
		order = append(order, at)
	}
	return order, nil
}

func (b *builder) addEarlyModules(early tree) error {
	all, err := b.kernelModules()
	if err != nil {
		return err
	}
	paths, err := b.withNeeds(all, earlyModules, nil)
	var order []byte
	for _, at := range paths {
		module, readErr := readFile(b.linux().path(at))
		early["modules/"+path.Base(at)], order, err = module, append(order, path.Base(at)+"\n"...), errors.Join(err, readErr)
	}
	early["modules/order"] = file{content: order}
	return err
}

func (b *builder) addModules(root tree) error {
	all, err := b.kernelModules()
	if err != nil {
		return err
	}
	dir := "lib/modules/" + b.kernel + "/"
	var wanted []string
	for pattern := range strings.FieldsSeq(modules) {
		before := len(wanted)
		for name, at := range all {
			if matches([]string{dir + "kernel/" + pattern}, strings.TrimSuffix(at, ".ko")) {
				wanted = append(wanted, name)
			}
		}
		if len(wanted) == before {
			return fmt.Errorf("the kernel has no module %s", pattern)
		}
	}
	built, err := b.buildDAHDI()
	if err != nil {
		return err
	}
	blacklist := "# udev leaves these until their options and firmware can be read from the data partition.\n"
	for _, name := range slices.Sorted(maps.Keys(built)) {
		root[merged(dir)+"extra/"+name] = built[name]
		for _, need := range moduleInfo(built[name].content, "depends") {
			if _, ours := built[need+".ko"]; !ours {
				wanted = append(wanted, need)
			}
		}
		if cards[moduleName(name)] != "" {
			blacklist += "blacklist " + moduleName(name) + "\n"
		}
	}
	root["etc/modprobe.d/cards.conf"] = file{content: []byte(blacklist + "options bonding max_bonds=0\n")}
	paths, err := b.withNeeds(all, wanted, nil)
	for _, at := range append(paths, dir+"modules.order", dir+"modules.builtin", dir+"modules.builtin.modinfo") {
		err = errors.Join(err, root.take(b.linux(), at))
	}
	if err != nil {
		return err
	}
	return errors.Join(b.addFirmware(root), b.indexModules(root, merged(dir)))
}

func (b *builder) indexModules(root tree, dir string) error {
	stage := filepath.Join(b.scratch, "modules")
	if err := root.under(dir).write(stage); err != nil {
		return err
	}
	if err := run(command("depmod", "-C", "/dev/null", "-b", stage+"/usr", b.kernel)); err != nil {
		return err
	}
	indexes, err := filepath.Glob(filepath.Join(stage, dir, "modules.*"))
	for _, index := range indexes {
		f, readErr := readFile(index)
		root[dir+filepath.Base(index)], err = f, errors.Join(err, readErr)
	}
	return err
}

// buildDAHDI returns the modules, by file name.
func (b *builder) buildDAHDI() (tree, error) {
	common := "linux-headers-" + strings.TrimSuffix(b.kernel, "amd64") + "common"
	sources := []string{"dahdi-source", "linux-headers-" + b.kernel, common, "linux-kbuild-" + regexp.MustCompile(`^\d+\.\d+`).FindString(b.kernel)}
	drivers := append([]string{"dynamic", "dynamic_loc", "dynamic_eth", "dynamic_ethmf", "oct612x", "voicebus"}, slices.Sorted(maps.Keys(cards))...)
	inputs, err := output(command("gcc-12", "--version"))
	if err != nil {
		return nil, err
	}
	for _, name := range sources {
		inputs = append(inputs, b.packages[name].sum...)
	}
	out := filepath.Join(b.cache, fmt.Sprintf("modules-%.6x", sha256.Sum256(fmt.Append(inputs, drivers))))
	err = cached(out, func(out string) error {
		log.Print("compiling DAHDI for Linux ", b.kernel)
		work := filepath.Join(b.scratch, "dahdi")
		for _, name := range sources {
			if err := run(command("cp", "-a", b.packages[name].dir+"/.", work)); err != nil {
				return err
			}
		}
		src, headers := work+"/usr/src/", work+"/usr/src/linux-headers-"+b.kernel
		if err := errors.Join(run(command("tar", "-C", src, "-xf", src+"dahdi.tar.bz2")),
			os.WriteFile(headers+"/Makefile", []byte("include "+src+common+"/Makefile\n"), 0o644)); err != nil {
			return err
		}
		c := command("make", "-j", strconv.Itoa(b.jobs), "modules", "KVERS="+b.kernel, "KSRC="+headers,
			"KCFLAGS=-g0 -ffile-prefix-map="+work+"=", "DAHDI_BUILD_ALL=", "CONFIG_DAHDI=m")
		for _, driver := range drivers {
			c.Args = append(c.Args, "CONFIG_DAHDI_"+strings.ToUpper(driver)+"=m")
		}
		c.Dir = src + "modules/dahdi"
		c.Env = append(c.Env, "PWD="+c.Dir)
		if err := run(c); err != nil {
			return err
		}
		return walk(c.Dir, func(name string) error {
			if !strings.HasSuffix(name, ".ko") || strings.Contains(name, "echo") { // a gateway carries no speech
				return nil
			}
			return run(command("objcopy", "--strip-debug", "--remove-section=.note.gnu.build-id", filepath.Join(c.Dir, name), filepath.Join(out, path.Base(name))))
		})
	})
	if err != nil {
		return nil, err
	}
	built := tree{}
	return built, walk(out, func(name string) error {
		content, err := os.ReadFile(filepath.Join(out, name))
		built[name] = file{content: content}
		return err
	})
}
