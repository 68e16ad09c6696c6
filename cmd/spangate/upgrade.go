package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/appliance"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
)

func upgradeCommand() *cobra.Command {
	var u appliance.Upgrade
	var accept, revert, later bool
	c := &cobra.Command{
		Use:   "upgrade FILE",
		Short: "On the appliance: verify a signed system, write the idle slot, and boot it on trial",
		Long: "On the appliance: verify a signed system, write the idle slot, and boot it on trial. FILE is - for standard input.\n" +
			"The restart takes the links down. Unless all that works now works again in time, the old slot returns by itself.",
		Example: "  spangate upgrade /tmp/spangate.upgrade\n  ssh root@gateway spangate upgrade - < spangate.upgrade\n  spangate upgrade --revert",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(c *cobra.Command, args []string) (err error) {
			if (len(args) == 1) == (accept || revert) {
				return usage.Errorf("give either a file, --accept or --revert")
			}
			if u.Patience < 20*time.Second || u.Patience > time.Hour {
				return usage.Errorf("--patience %v: it must be from 20s to 1h", u.Patience)
			}
			if err := appliance.Check(); err != nil {
				return err
			}
			restart := true
			switch u.Out = c.OutOrStdout(); {
			case accept:
				return appliance.Accept()
			case revert:
				restart, err = u.Revert(c.Context())
			default:
				err = install(c.Context(), u, args[0])
			}
			if err != nil || !restart || later {
				return err
			}
			fmt.Fprintln(u.Out, "Restarting.")
			return appliance.Restart()
		},
	}
	c.Flags().DurationVar(&u.Patience, "patience", 5*time.Minute, "how long the new system has to become healthy, from its boot")
	c.Flags().BoolVar(&later, "no-reboot", false, "leave the trial for the next boot")
	c.Flags().BoolVar(&accept, "accept", false, "keep the system that is on trial, healthy or not")
	c.Flags().BoolVar(&revert, "revert", false, "return to the system before the last upgrade")
	c.MarkFlagsMutuallyExclusive("accept", "revert")
	return c
}

func install(ctx context.Context, u appliance.Upgrade, path string) error {
	if path == "-" {
		return u.Install(ctx, os.Stdin)
	}
	f, err := os.Open(path)
	if err != nil {
		return usage.Error{Err: err}
	}
	defer func() { _ = f.Close() }()
	return u.Install(ctx, f)
}

func applianceCommand() *cobra.Command {
	verb := func(name, short string, do func(*cobra.Command) error) *cobra.Command {
		return &cobra.Command{Use: name, Short: short, Example: "  spangate appliance " + name, Args: cobra.NoArgs,
			RunE: func(c *cobra.Command, _ []string) error {
				if err := appliance.Check(); err != nil {
					return err
				}
				return do(c)
			}}
	}
	var asJSON bool
	status := verb("status", "Show the slot, the addresses, the last upgrade and what is wrong", func(c *cobra.Command) error {
		state := appliance.Look(c.Context())
		if asJSON {
			return printJSON(c.OutOrStdout(), state)
		}
		_, err := fmt.Fprint(c.OutOrStdout(), state)
		return err
	})
	status.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	parent := parentCommand("appliance", "On the appliance: the state and the settings of the machine", status,
		verb("edit", "Edit a copy of the configuration, check it, put it in place and reload", func(*cobra.Command) error { return appliance.Edit() }),
		verb("apply", "Put the edited appliance.toml, network files and firewall into force", func(*cobra.Command) error { return appliance.Apply() }))

	// These are for the image's units, which always come with the binary that they run.
	for _, c := range []*cobra.Command{
		verb("setup", "Ready the machine", func(c *cobra.Command) error { return appliance.SetUp(c.OutOrStdout()) }),
		verb("console", "Serve a terminal", func(*cobra.Command) error { return appliance.Console() }),
		verb("watch", "Keep the consoles' state fresh", func(c *cobra.Command) error { return appliance.Watch(c.Context()) }),
		verb("trial", "Judge an upgrade", func(c *cobra.Command) error { return appliance.Try(c.Context(), c.OutOrStdout()) }),
	} {
		c.Hidden = true
		parent.AddCommand(c)
	}
	return parent
}
