package main

import (
	"encoding/json"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

func checkCommand() *cobra.Command {
	var path string
	var asJSON bool
	c := &cobra.Command{
		Use:     "check -c FILE",
		Short:   "Validate a configuration file",
		Example: "  spangate check -c docs/examples/iua.toml --json",
		Args:    cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			cfg, err := config.Load(path)
			if err != nil {
				return usage.Error{Err: err}
			}
			if asJSON {
				return printJSON(c.OutOrStdout(), cfg)
			}
			_, err = fmt.Fprintf(c.OutOrStdout(), "ok: spans %d, links %d, endpoints %d, ASPs %d, ASes %d\n",
				len(cfg.Spans), len(cfg.Links), len(cfg.Endpoints), len(cfg.ASPs), len(cfg.ASes))
			return err
		},
	}
	configFlag(c, &path)
	c.Flags().BoolVar(&asJSON, "json", false, "print the whole configuration, with its defaults filled in")
	return c
}

func printJSON[T *config.Config | manage.Status](w io.Writer, value T) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	e.SetEscapeHTML(false)
	return e.Encode(value)
}
