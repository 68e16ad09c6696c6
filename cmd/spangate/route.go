package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spangate/spangate/cmd/spangate/internal/rundir"
	"github.com/spangate/spangate/cmd/spangate/internal/usage"
	"github.com/spangate/spangate/control"
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// failures says why an address goes nowhere.
var failures = map[manage.Outcome]string{
	manage.NoNature:  "no rule is for a title of this tt, np and nai",
	manage.NoAddress: "no rule has a prefix of these digits",
	manage.Screened:  "the rule refuses the calling title; --calling gives one",
	manage.TooLong:   "the rule would give the title too many digits",
	manage.NoRoute:   "no key, link set or route of the configuration leads there",
	manage.Unreached: "no destination is available",
}

func routeTestCommand(runDir *rundir.Choice) *cobra.Command {
	var q manage.Query
	var path string
	var asJSON bool
	c := &cobra.Command{
		Use:   "test {DIGITS | --dpc POINT-CODE}",
		Short: "Show where an address would go, and which rule sends it there",
		Long: "Show where an address would go, and which rule sends it there. Nothing is sent.\n" +
			"With -c it reads a configuration. Without, it asks the running gateway, which also says what is available.\n" +
			"The exit status is 1 if the address goes nowhere.",
		Example: "  spangate route test -c docs/examples/sua.toml 999011234\n  spangate route test 234150123456789 --np e212 --calling 33612345678\n" +
			"  spangate route test --dpc 0-0-2 --ssn 6 --json",
		Args: cobra.MaximumNArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			q.Digits = strings.Join(args, "")
			var answer manage.Translation
			var err error
			if c.Flags().Changed("config") {
				answer, err = translateByFile(path, q)
			} else {
				answer, err = translateByGateway(c.Context(), runDir.Path(), q)
			}
			switch {
			case err != nil:
				return err
			case asJSON:
				err = printJSON(c.OutOrStdout(), answer)
			default:
				err = printTranslation(c.OutOrStdout(), answer)
			}
			if err == nil && answer.Outcome != manage.Routed {
				err = errors.New(cmp.Or(failures[answer.Outcome], string(answer.Outcome)))
			}
			return err
		},
	}
	f := c.Flags()
	f.StringVarP(&path, "config", "c", "", "a configuration file, instead of the running gateway")
	f.StringVar(&q.Network, "network", "", "the network, if there are several")
	f.StringVar(&q.Type, "tt", "", "the title's translation type (default 0)")
	f.StringVar(&q.Plan, "np", "", "its numbering plan: e164, e212, e214, ... or a number (default e164; none in ANSI)")
	f.StringVar(&q.Nature, "nai", "", "its nature of address: international, national, ... or a number (default international; none in ANSI)")
	f.StringVar(&q.Calling, "calling", "", "the digits of the calling title (default none)")
	f.StringVar(&q.PointCode, "dpc", "", "a point code, instead of a title")
	f.StringVar(&q.SSN, "ssn", "", "the called subsystem (default none)")
	f.BoolVar(&asJSON, "json", false, "print JSON")
	return c
}

func translateByFile(path string, q manage.Query) (answer manage.Translation, err error) {
	cfg, err := config.Load(path)
	if err == nil {
		answer, err = control.Translate(cfg, q)
	}
	if err != nil {
		return answer, usage.Error{Err: err}
	}
	return answer, nil
}

func translateByGateway(ctx context.Context, dir string, q manage.Query) (manage.Translation, error) {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	answer, err := manage.NewClient(dir).Translate(ctx, q)
	if _, callers := errors.AsType[manage.QueryError](err); callers {
		return answer, usage.Error{Err: err}
	} else if err != nil {
		return answer, fmt.Errorf("%w; to try a file instead, give -c FILE", unreachable(dir, err))
	}
	return answer, nil
}

func printTranslation(out io.Writer, t manage.Translation) error {
	var b strings.Builder
	fmt.Fprintf(&b, "called  %s\n", addressText(t.Called))
	if r := t.Rule; r != nil {
		fmt.Fprintf(&b, "rule    %s, prefix %s", r.Where, r.Prefix)
		if r.Name != "" {
			fmt.Fprintf(&b, " (%s)", r.Name)
		}
		b.WriteByte('\n')
	}
	for _, d := range t.Targets {
		parts := []string{"dpc " + d.PointCode}
		if d.AS != "" {
			parts[0] = "as " + d.AS
		}
		if len(t.Targets) > 1 {
			parts = append(parts, fmt.Sprintf("priority %d, weight %d", d.Priority, d.Weight))
		}
		if d.Available != nil {
			parts = append(parts, map[bool]string{true: "available", false: "unavailable"}[*d.Available])
		}
		fmt.Fprintf(&b, "to      %s\n", strings.Join(parts, ", "))
		if t.Rule != nil {
			fmt.Fprintf(&b, "        called %s\n", addressText(d.Called))
		}
		for _, w := range d.Via {
			fmt.Fprintf(&b, "        via %s\n", wayText(w))
		}
		if len(d.Via) == 0 {
			b.WriteString("        via nothing in the configuration\n")
		}
	}
	_, err := io.WriteString(out, b.String())
	return err
}

func addressText(a manage.Address) string {
	var parts []string
	add := func(name, value string) {
		if value != "" {
			parts = append(parts, name+" "+value)
		}
	}
	if t := a.Title; t != nil {
		parts = append(parts, fmt.Sprintf("%s, tt %d", t.Digits, t.Type))
		add("np", t.Plan)
		add("nai", t.Nature)
	}
	if add("dpc", a.PointCode); a.SSN != 0 {
		add("ssn", fmt.Sprint(a.SSN))
	}
	if a.Title != nil {
		add("route on", a.RouteOn)
	}
	return strings.Join(parts, ", ")
}

func wayText(w manage.Way) string {
	text := w.Kind + " " + w.Name
	if w.Route != "" {
		text += fmt.Sprintf(", route %s, priority %d", w.Route, w.Priority)
	}
	if w.State != "" {
		text += ", " + string(w.State)
	}
	return text
}
