package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/version"
)

func versionCommand() *cobra.Command {
	c := &cobra.Command{
		Use:     "version",
		Short:   "Show the version and commit of this binary",
		Long:    "Show the version and commit of this binary. 'spangate status' shows the versions that are running.",
		Example: "  spangate version\n  spangate version --json | jq -r .commit",
		Args:    cobra.NoArgs,
	}
	asJSON := c.Flags().Bool("json", false, "print JSON")
	c.RunE = func(c *cobra.Command, _ []string) error {
		if *asJSON {
			return printJSON(c.OutOrStdout(), version.Own())
		}
		_, err := fmt.Fprintln(c.OutOrStdout(), version.Own())
		return err
	}
	return c
}
