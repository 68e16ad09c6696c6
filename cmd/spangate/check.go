package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/cmd/spangate/internal/visible"
	"github.com/spangate/spangate/control/config"
)

func checkCommand() *cobra.Command {
	var path string
	var asJSON bool
	c := &cobra.Command{
		Use:     "check -c FILE",
		Short:   "Validate a configuration file, and the files that it names",
		Example: "  spangate check -c docs/examples/iua.toml --json",
		Args:    cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			cfg, err := config.Load(path)
			if err != nil {
				return usage.Error{Err: err}
			}
			titles, err := cfg.Titles(nil)
			open := func(path string) (io.ReadCloser, error) { return os.Open(path) }
			if err = errors.Join(err, provision.CheckTLS(path, cfg, open)); err != nil {
				return usage.Error{Err: err}
			}
			if asJSON {
				return printJSON(c.OutOrStdout(), cfg)
			}
			text := fmt.Sprintf("ok: spans %d, links %d, endpoints %d, ASPs %d, ASes %d",
				len(cfg.Spans), len(cfg.Links), len(cfg.Endpoints), len(cfg.ASPs), len(cfg.ASes))
			rules := 0
			for _, table := range titles {
				rules += table.Len()
			}
			if rules > 0 {
				text += fmt.Sprint(", translation rules ", rules)
			}
			_, err = fmt.Fprintln(c.OutOrStdout(), text)
			return err
		},
	}
	configFlag(c, &path)
	c.Flags().BoolVar(&asJSON, "json", false, "print the whole configuration, with its defaults filled in")
	return c
}

func printJSON[T any](w io.Writer, value T) error {
	var encoded bytes.Buffer
	e := json.NewEncoder(&encoded)
	e.SetIndent("", "  ")
	e.SetEscapeHTML(false)
	if err := e.Encode(value); err != nil {
		return err
	}
	_, err := w.Write(visible.JSON(encoded.Bytes()))
	return err
}
