package main

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// handle is what stands for an entry in a usage line.
func (t table) handle() string {
	switch t.name {
	case "route":
		return "{NUMBER | DPC}"
	case "gtt":
		return "{NUMBER | NAME}"
	}
	return "NAME"
}

func (t table) keysHelp() string {
	var lines []string
	line := "Keys:"
	for _, key := range config.Keys(t.name) {
		if len(line)+len(key) > 110 {
			lines, line = append(lines, line), "     "
		}
		line += " " + key
	}
	return "\nA value needs no quotes. A list is a,b,c, and a key within a key is key.dpc=0-0-2.\n\n" + strings.Join(append(lines, line), "\n")
}

// ownerFlags adds --as and --linkset, where they apply.
func (t table) ownerFlags(c *cobra.Command, at *target, edit *manage.Edit) {
	flag := func(owner string, place *string, help string) {
		c.Flags().StringVar(place, owner, "", help)
		_ = c.RegisterFlagCompletionFunc(owner, at.completeNames(owner)) // fails only for a flag that does not exist
	}
	switch t.name {
	case "link":
		flag("as", &edit.AS, "put it in this AS, and out of wherever it was")
		flag("linkset", &edit.LinkSet, "put it in this link set, and out of wherever it was")
	case "asp":
		flag("as", &edit.AS, "put it in this AS too")
	}
}

func (t table) addCommand(runDir *rundir.Choice) *cobra.Command {
	name, sample := " NAME", " "+t.sample
	switch t.name {
	case "route":
		name, sample = "", ""
	case "gtt":
		name = " [NAME]"
	}
	c := &cobra.Command{Use: "add" + name + " KEY=VALUE...", Short: "Add one", Long: "Add one to the configuration." + t.keysHelp(),
		Example: t.example("add" + sample + " " + t.keys), Args: cobra.MinimumNArgs(1)}
	at, edit := newTarget(c, runDir).orFile(c).changing(c), manage.Edit{Verb: manage.Add, Table: t.name}
	t.ownerFlags(c, at, &edit)
	var routes []string
	if t.name == "as" || t.name == "linkset" || t.name == "gateway" {
		c.Flags().StringSliceVar(&routes, "route", nil, "point codes or ranges to route to it, in the same change")
	}
	c.RunE = func(c *cobra.Command, args []string) error {
		if edit.Keys = args; !strings.Contains(args[0], "=") {
			edit.Name, edit.Keys = args[0], args[1:]
		} else if !provision.Numbered(t.name) {
			return usage.Errorf("give the %s a name, before %s", t.name, args[0])
		}
		edits := []manage.Edit{edit}
		for _, dpc := range routes {
			keys := []string{"dpc=" + dpc, t.name + "=" + edit.Name}
			for _, word := range edit.Keys {
				if strings.HasPrefix(word, "network=") {
					keys = append(keys, word)
				}
			}
			edits = append(edits, manage.Edit{Verb: manage.Add, Table: "route", Keys: keys})
		}
		return at.change(c, manage.Change{Edits: edits})
	}
	c.ValidArgsFunction = func(c *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 && !provision.Numbered(t.name) {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return at.completeKeys(c, t.name, typed)
	}
	return c
}

func (t table) setCommand(runDir *rundir.Choice) *cobra.Command {
	key, _, _ := strings.Cut(t.change, "=")
	c := &cobra.Command{Use: "set " + t.handle() + " [KEY=VALUE...]", Short: "Change its keys", Long: "Change its keys, and leave the others." + t.keysHelp(),
		Example: t.example("set "+t.sample+" "+t.change+" --dry-run\n") + t.example("set "+t.sample+" --unset "+key), Args: cobra.MinimumNArgs(1)}
	at, edit := newTarget(c, runDir).orFile(c).changing(c), manage.Edit{Verb: manage.Set, Table: t.name}
	t.ownerFlags(c, at, &edit)
	c.Flags().StringSliceVar(&edit.Unset, "unset", nil, "keys to remove, so that they have their defaults")
	_ = c.RegisterFlagCompletionFunc("unset", cobra.FixedCompletions(config.Keys(t.name), cobra.ShellCompDirectiveNoFileComp))
	c.RunE = func(c *cobra.Command, args []string) error {
		if edit.Name, edit.Keys = args[0], args[1:]; len(edit.Keys)+len(edit.Unset) == 0 && edit.AS+edit.LinkSet == "" {
			return usage.Errorf("say what to set, after the name: 'spangate %s set %s %s'", t.name, t.sample, t.change)
		}
		return at.change(c, manage.Change{Edits: []manage.Edit{edit}})
	}
	c.ValidArgsFunction = func(c *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 {
			return at.completeNames(t.name)(c, args, typed)
		}
		return at.completeKeys(c, t.name, typed)
	}
	return c
}

// eachCommand makes the same edit of every entry that it is given, in one change.
func (t table) eachCommand(runDir *rundir.Choice, verb, short string, edit func(args []string) (manage.Edit, []string)) *cobra.Command {
	c := &cobra.Command{Use: verb + " " + t.handle() + "...", Short: short, Example: t.example(verb + " " + t.sample), Args: cobra.MinimumNArgs(1)}
	at := newTarget(c, runDir).orFile(c).changing(c)
	c.ValidArgsFunction = at.completeNames(t.name)
	c.RunE = func(c *cobra.Command, args []string) error {
		var change manage.Change
		e, names := edit(args)
		for _, name := range names {
			e.Table, e.Name = t.name, name
			change.Edits = append(change.Edits, e)
		}
		return at.change(c, change)
	}
	return c
}

func (t table) removeCommand(runDir *rundir.Choice) *cobra.Command {
	short := "Remove it" + map[string]string{
		"link": ", and take it out of its AS or link set", "asp": ", and take it out of its ASes",
		"as": ", with the routes that lead to it", "linkset": ", with the routes that lead to it", "gateway": ", with the routes that lead to it",
	}[t.name]
	return t.eachCommand(runDir, "remove", short, func(args []string) (manage.Edit, []string) { return manage.Edit{Verb: manage.Remove}, args })
}

func (t table) switchCommands(runDir *rundir.Choice, s toggle) []*cobra.Command {
	to := func(on bool) manage.Edit {
		return manage.Edit{Verb: manage.Switch, Keys: []string{s.key + "=" + strconv.FormatBool(on)}}
	}
	if s.off != "" {
		return []*cobra.Command{
			t.eachCommand(runDir, s.on, s.onShort, func(args []string) (manage.Edit, []string) { return to(true), args }),
			t.eachCommand(runDir, s.off, s.offShort, func(args []string) (manage.Edit, []string) { return to(false), args }),
		}
	}
	c := t.eachCommand(runDir, s.on, s.onShort, func(args []string) (manage.Edit, []string) {
		if n := len(args) - 1; n > 0 && (args[n] == "on" || args[n] == "off") {
			return to(args[n] == "on"), args[:n]
		}
		return to(true), args
	})
	c.Use += " [on | off]"
	c.Example += " on\n" + c.Example + " off"
	return []*cobra.Command{c}
}
