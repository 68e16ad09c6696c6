package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/version"
)

// manualCommand is for the packages' build. Its pages are the same whoever runs it, and whenever.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "manual DIR",
		Short:   "Write the man pages of the commands",
		Example: "  spangate manual /usr/local/share/man/man1",
		Hidden:  true,
		Args:    cobra.ExactArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			for _, page := range append(shown(c.Root()), c.Root()) {
				if err := os.WriteFile(filepath.Join(args[0], pageName(page)+".1"), []byte(manPage(page)), 0o644); err != nil {
					return err
				}
			}
			return nil
		},
	}
}

func shown(parent *cobra.Command) (all []*cobra.Command) {
	for _, c := range parent.Commands() {
		if c.IsAvailableCommand() {
			all = append(all, c)
		}
	}
	return all
}

func pageName(c *cobra.Command) string { return strings.ReplaceAll(c.CommandPath(), " ", "-") }

// roff keeps text from being taken for requests or escapes.
func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "\n.", "\n\\&.", "\t", "  ").Replace("\n" + text)
	return strings.Trim(text, "\n")
}

// manPage has a command with all that are under it. The root's lists the other pages instead.
func manPage(c *cobra.Command) string {
	var b strings.Builder
	build := version.Own()
	day, _, _ := strings.Cut(build.Time, "T")
	fmt.Fprintf(&b, ".TH %s 1 %q \"spangate %s\" \"spangate manual\"\n.nh\n.ad l\n.SH NAME\n%s \\- %s\n",
		roff(strings.ToUpper(pageName(c))), day, build.Version, roff(pageName(c)), roff(c.Short))
	if !c.HasParent() {
		b.WriteString(".SH SYNOPSIS\n.B spangate\nCOMMAND [flags]\n.SH COMMANDS\n")
		for _, child := range shown(c) {
			fmt.Fprintf(&b, ".TP\n.BR %s (1)\n%s\n", roff(pageName(child)), roff(child.Short))
		}
		b.WriteString(rootSections)
		return b.String()
	}
	b.WriteString(".SH DESCRIPTION\n")
	describeCommand(&b, c)
	b.WriteString(".SH SEE ALSO\n.BR spangate (1),\n.BR spangate.toml (5)\n")
	return b.String()
}

func describeCommand(b *strings.Builder, c *cobra.Command) {
	if c.HasAvailableSubCommands() {
		fmt.Fprintln(b, roff(c.Short))
		for _, child := range shown(c) {
			describeCommand(b, child)
		}
		return
	}
	text := c.Long
	if text == "" {
		text = c.Short
	}
	text = strings.ReplaceAll(text, "\n      ", "\n") // the list of keys is folded for a terminal, and man folds it afresh
	fmt.Fprintf(b, ".SS \"%s\"\n%s\n", roff(c.Parent().CommandPath()+" "+c.Use), roff(text))
	c.NonInheritedFlags().VisitAll(func(f *pflag.Flag) {
		if f.Hidden || f.Name == "help" {
			return
		}
		value, help := pflag.UnquoteUsage(f)
		name := "--" + f.Name
		if f.Shorthand != "" {
			name = "-" + f.Shorthand + ", " + name
		}
		if !slices.Contains([]string{"", "false", "0", "0s", "[]"}, f.DefValue) {
			help += " (default " + f.DefValue + ")"
		}
		fmt.Fprintf(b, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff(name), value, roff(help))
	})
	if c.Example != "" {
		fmt.Fprintf(b, ".PP\n.EX\n%s\n.EE\n", roff(c.Example))
	}
}

const rootSections = `.SH OPTIONS
.TP
\fB\-\-run\-dir\fR \fIDIR\fR
The folder of the management socket. The default is $` + rundir.Variable + `; else ` + rundir.System + ` for root;
else $XDG_RUNTIME_DIR/spangate, or spangate\-UID in the temporary folder.
A member of the group spangate who runs no gateway there reaches the system's.
.SH EXIT STATUS
0 for success, 1 for a failure, and 2 for a wrong call or configuration.
.SH FILES
.TP
.I /etc/spangate/spangate.toml
The configuration of spangate.service.
.TP
.I /usr/share/doc/spangate
The whole manual, and examples. Begin with install.md.
.SH SEE ALSO
.BR spangate.toml (5),
.BR systemctl (1)
`
