package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/draft"
	"github.com/spangate/spangate/cmd/spangate/internal/lines"
	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control/config"
)

// initReport is what init --json prints.
type initReport struct {
	Path  string   `json:"path"`
	Spans int      `json:"spans"`
	Links int      `json:"links"`
	Notes []string `json:"notes"`
}

func initCommand() *cobra.Command {
	var path, system string
	var force, asJSON bool
	c := &cobra.Command{
		Use:   "init",
		Short: "Write a first configuration, from this machine's cards or from DAHDI's system.conf",
		Long: "Write a first configuration, from this machine's cards or from DAHDI's system.conf.\n" +
			"With neither, it has one simulated E1, and runs anywhere.",
		Example: "  spangate init\n  spangate init -c /etc/spangate/spangate.toml --import /etc/dahdi/system.conf\n  spangate init -c - | less",
		Args:    cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			d, err := firstDraft(system)
			if err != nil {
				return err
			}
			text := d.Text()
			cfg, err := config.Parse(text, path)
			switch {
			case err != nil:
				return usage.Errorf("nothing is written, since the lines do not make a valid configuration:\n%w", err)
			case path == "-" && asJSON:
				return printJSON(c.OutOrStdout(), cfg)
			case path == "-":
				_, err = c.OutOrStdout().Write(text)
				return err
			}
			if err := writeNew(c.Context(), path, text, force); err != nil {
				return err
			}
			if asJSON {
				return printJSON(c.OutOrStdout(), initReport{path, len(cfg.Spans), len(cfg.Links), append([]string{}, d.Notes...)})
			}
			for _, note := range d.Notes {
				fmt.Fprintln(c.OutOrStdout(), "note:", note)
			}
			_, err = fmt.Fprintf(c.OutOrStdout(), "wrote %s: spans %d, links %d. Read it, and then: spangate run -c %[1]s\n", path, len(cfg.Spans), len(cfg.Links))
			return err
		},
	}
	c.Flags().StringVarP(&path, "config", "c", "spangate.toml", "the file to write, or - for standard output")
	c.Flags().StringVar(&system, "import", "", "a DAHDI system.conf to take the spans and signalling channels from")
	c.Flags().BoolVar(&force, "force", false, "replace the file if there is one")
	c.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return c
}

func firstDraft(system string) (*draft.Draft, error) {
	if system == "" {
		cards, err := lines.Cards()
		if err != nil {
			return nil, fmt.Errorf("looking for cards: %w", err)
		}
		return draft.FromCards(cards), nil
	}
	f, err := os.Open(system)
	if err != nil {
		return nil, usage.Error{Err: err}
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, draft.MaxSize+1))
	if err != nil {
		return nil, usage.Error{Err: err}
	}
	d, err := draft.Import(data, system)
	if err != nil {
		return nil, usage.Error{Err: err}
	}
	return d, nil
}

func writeNew(ctx context.Context, path string, text []byte, replace bool) error {
	how := os.O_EXCL
	if replace {
		if provision.Replace(ctx, path, text) == nil {
			return nil
		}
		// It is not there yet, or can only be written in place.
		how = os.O_TRUNC
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|how, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return usage.Errorf("%s is already there; name another with -c, or give --force to replace it", path)
	} else if err != nil {
		return err
	}
	_, err = f.Write(text)
	return errors.Join(err, f.Close())
}
