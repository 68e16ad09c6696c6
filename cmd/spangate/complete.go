package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/provision"
	"github.com/spangate/spangate/control/config"
)

const completionTimeout = 2 * time.Second

// names has none if the gateway or the file cannot be read.
func (t *target) names(ctx context.Context, table string) (names []string) {
	ctx, cancel := context.WithTimeout(ctx, completionTimeout)
	defer cancel()
	running, _ := t.desk().Running(ctx)
	entries, _ := provision.Entries(running.Config, table)
	for _, e := range entries {
		if names = append(names, e.Name); e.Alias != "" {
			names = append(names, e.Alias)
		}
	}
	if table == "link" {
		for group := range running.Ranges {
			names = append(names, group)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (t *target) completeNames(table string) cobra.CompletionFunc {
	return func(c *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		return offer("", t.names(c.Context(), table), "", typed), cobra.ShellCompDirectiveNoFileComp
	}
}

// completeKeys offers KEY=, and then the names that such a key takes.
func (t *target) completeKeys(c *cobra.Command, table, typed string) ([]string, cobra.ShellCompDirective) {
	if key, _, valued := strings.Cut(typed, "="); valued {
		before := typed[:strings.LastIndexAny(typed, "=,")+1]
		if key == "links" || key == "asps" {
			key = strings.TrimSuffix(key, "s")
		}
		return offer(before, t.names(c.Context(), key), "", typed), cobra.ShellCompDirectiveNoFileComp
	}
	path := strings.Split(typed, ".")
	keys := config.Keys(table, path[:len(path)-1]...)
	return offer(typed[:strings.LastIndex(typed, ".")+1], keys, "=", typed), cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
}

func offer(before string, words []string, after, typed string) (fit []string) {
	for _, word := range words {
		if word = before + word + after; strings.HasPrefix(word, typed) {
			fit = append(fit, word)
		}
	}
	return fit
}
