package provision

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/spangate/spangate/control/manage"
)

// Gateway is what a [Desk] changes.
type Gateway interface {
	Running() *Source
	Status(ctx context.Context) (manage.Status, error)
	// Apply works whole or not at all. It takes over next, also if it fails. The links in disturbed are made afresh or removed.
	Apply(ctx context.Context, next *Source, disturbed []string) error
}

// Desk takes the changes of a configuration, one at a time. It is a [manage.Provisioner].
type Desk struct {
	gateway Gateway // nil if there is only a file
	path    string
	log     zerolog.Logger
	mu      sync.Mutex
}

// NewDesk returns the desk of a running gateway.
func NewDesk(g Gateway, log zerolog.Logger) *Desk {
	return &Desk{gateway: g, path: g.Running().Path, log: log}
}

// NewFileDesk returns a desk that changes a file, and no gateway.
func NewFileDesk(path string) *Desk { return &Desk{path: path, log: zerolog.Nop()} }

// Routes adds the desk's routes.
func (d *Desk) Routes(mux *http.ServeMux) { manage.ServeChanges(mux, d) }

// Exclusively runs do while no change does.
func (d *Desk) Exclusively(do func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return do()
}

// Reload applies the file, unless that needs force. It logs the outcome.
func (d *Desk) Reload(ctx context.Context, who string) error {
	_, err := d.change(ctx, manage.Change{}, who)
	return err
}

// Change implements [manage.Provisioner].
func (d *Desk) Change(ctx context.Context, c manage.Change) (manage.Report, error) {
	if d.gateway == nil {
		return d.change(ctx, c, userName(os.Getuid()))
	}
	return d.change(ctx, c, User(ctx))
}

// History implements [manage.Provisioner].
func (d *Desk) History(context.Context) ([]manage.Kept, error) {
	h, err := historyOf(d.path)
	if err != nil {
		return nil, wrong("%v", err)
	}
	return h.list()
}

func (d *Desk) change(ctx context.Context, c manage.Change, who string) (report manage.Report, err error) {
	d.mu.Lock() // until it is logged, so that the log has the changes in their order
	defer d.mu.Unlock()
	j := &job{Desk: d, asked: c, who: who}
	err = j.run(ctx)
	if c.DryRun {
		return j.report, err
	}
	event, outcome := d.log.Info(), "configuration changed"
	if err != nil {
		event, outcome = d.log.Error().Err(err), "configuration not changed"
	} else if !j.report.Changed {
		outcome = "configuration unchanged"
	}
	for key, list := range map[string][]string{"disturbed": j.report.Disturbed, "cuts": j.report.Cuts, "notes": j.report.Notes} {
		if len(list) > 0 {
			event.Str(key, Some(list))
		}
	}
	event.Str("user", who).Str("change", describe(c)).Msg(outcome)
	return j.report, err
}

// Some joins the first words of a list, and counts the others.
func Some(words []string) string {
	const most = 32
	if len(words) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(words[:most], ", "), len(words)-most)
	}
	return strings.Join(words, ", ")
}

// describe is much like the command.
func describe(c manage.Change) string {
	var all []string
	for _, e := range c.Edits {
		words := slices.Concat([]string{e.Table, string(e.Verb), e.Name}, e.Keys)
		if e.Verb == manage.Switch {
			words[1] = string(manage.Set)
		}
		for _, flag := range [][2]string{{"--unset", strings.Join(e.Unset, ",")}, {"--as", e.AS}, {"--linkset", e.LinkSet}} {
			if flag[1] != "" {
				words = append(words, flag[:]...)
			}
		}
		all = append(all, strings.Join(strings.Fields(strings.Join(words, " ")), " "))
	}
	text := Some(all)
	switch {
	case c.Rollback != nil && *c.Rollback != 0:
		text = fmt.Sprint("rollback ", *c.Rollback)
	case c.Rollback != nil:
		text = "rollback"
	case text == "":
		text = "reload"
	}
	if c.Force {
		text += " --force"
	}
	return text
}

func wrong(format string, args ...any) error { return manage.ChangeError(fmt.Sprintf(format, args...)) }

func invalid(mistakes error) error {
	return wrong("nothing is changed, since the configuration would not be valid:\n%v", mistakes)
}

// job is one change, on its way.
type job struct {
	*Desk
	asked  manage.Change
	who    string
	report manage.Report

	file *file
	base []byte  // what the file held
	old  *Source // what is in force; with only a file, its Config is nil if that is not valid
}

// errMoved says that the file was written while a change was being prepared.
var errMoved = errors.New("the file keeps changing; try again when nothing else is writing it")

func (j *job) run(ctx context.Context) (err error) {
	if j.asked.Rollback != nil && len(j.asked.Edits) > 0 {
		return wrong("a change has edits or a rollback, not both")
	}
	for range 3 {
		if err = j.attempt(ctx); !errors.Is(err, errMoved) {
			break
		}
	}
	return err
}

func (j *job) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(j.report.Notes, text) {
		j.report.Notes = append(j.report.Notes, text)
	}
}

func (j *job) attempt(ctx context.Context) (err error) {
	j.report = manage.Report{Path: j.path, Disturbed: []string{}, Cuts: []string{}, Notes: []string{}}
	if j.file, err = lockFile(ctx, j.path); err != nil {
		return err
	}
	defer j.file.unlock()
	if j.base, err = readText(j.file.path); err != nil {
		return err
	}
	if j.gateway != nil {
		j.old = j.gateway.Running()
	} else {
		j.old = unchecked(j.path, j.base)
	}
	text, err := j.compose(j.base)
	if err != nil {
		return err
	}
	next, err := newSource(j.path, text)
	if err != nil && bytes.Equal(text, j.base) {
		return wrong("%v", err)
	} else if err != nil {
		return invalid(err)
	}
	disturbed, proceed, err := j.judge(ctx, next)
	if !proceed {
		next.Close()
		return err
	}
	return j.carryOut(context.WithoutCancel(ctx), next, disturbed)
}

// compose returns the text that the change makes of base.
func (j *job) compose(base []byte) ([]byte, error) {
	byHand := !bytes.Equal(base, j.old.Text)
	switch {
	case j.asked.Rollback != nil:
		if byHand {
			j.note("the file had been edited, and not reloaded; that text is kept too")
		}
		return j.file.history().text(*j.asked.Rollback)
	case len(j.asked.Edits) == 0:
		return base, nil
	}
	e := newEditor(j.path, base, j.old)
	if err := e.current(); err != nil {
		return nil, wrong("nothing is changed, since the file has mistakes; correct them, or use 'spangate rollback':\n%v", err)
	}
	if byHand {
		j.note("the file had been edited since it was last applied; those edits are part of this change")
	}
	for _, edit := range j.asked.Edits {
		if err := e.apply(edit); err != nil {
			return nil, err
		}
	}
	for _, text := range e.notes {
		j.note("%s", text)
	}
	return e.doc.Bytes(), nil
}

// judge fills in what the change would do, and says whether to do it.
func (j *job) judge(ctx context.Context, next *Source) (disturbed []string, proceed bool, err error) {
	old, r := j.old, &j.report
	for _, path := range slices.Sorted(maps.Keys(next.sums)) {
		if sum, known := old.sums[path]; known && sum != next.sums[path] {
			r.Changed = true
			j.note("%s has changed, and is read again", path)
		}
	}
	if r.Changed = r.Changed || !bytes.Equal(old.Text, next.Text) || !bytes.Equal(j.base, next.Text); !r.Changed {
		return nil, false, nil
	}
	r.Diff = difference(j.path, old.Text, next.Text)
	if old.Config != nil {
		disturbed = renewed(old.Config, next.Config)
		r.Disturbed = append(r.Disturbed, interrupted(old.Config, next.Config, disturbed)...)
	}
	if j.gateway != nil {
		if !slices.Equal(old.Config.Dataplane.CPUs, next.Config.Dataplane.CPUs) {
			j.note("[dataplane] cpus takes effect when the gateway is next started")
		}
		status, err := j.gateway.Status(ctx)
		if err != nil {
			j.note("the gateway gave no status (%v), so every path is taken to be working", err)
			status = allWorking(old.Config)
		}
		r.Cuts = append(r.Cuts, cuts(old.Config, next.Config, &status, r.Disturbed)...)
	}
	if len(r.Cuts) > 0 && !j.asked.Force && !j.asked.DryRun {
		return nil, false, manage.ErrNeedsForce
	}
	return disturbed, !j.asked.DryRun, nil
}

// carryOut writes the new file before it applies, and puts it in place afterwards. It takes over next.
func (j *job) carryOut(ctx context.Context, next *Source, disturbed []string) (err error) {
	var staged string
	if !bytes.Equal(next.Text, j.base) {
		if staged, err = j.file.stage(next.Text); err != nil {
			next.Close()
			return fmt.Errorf("nothing is changed, since the file could not be saved: %w", err)
		}
		defer func() { _ = os.Remove(staged) }() // unless it has been renamed
	}
	now, err := readText(j.file.path)
	if err == nil && !bytes.Equal(now, j.base) {
		err = errMoved
	}
	if err != nil || j.gateway == nil {
		next.Close()
	} else if err = j.gateway.Apply(ctx, next, disturbed); err != nil {
		err = fmt.Errorf("nothing is changed: %w", err)
	}
	if err != nil {
		return err
	}
	j.report.Applied = j.gateway != nil
	if staged != "" {
		if err := j.save(staged); err != nil {
			return j.undo(ctx, next, err)
		}
		j.report.Saved = true
	}
	if !bytes.Equal(j.old.Text, next.Text) {
		if j.report.Kept, err = j.file.history().keep(j.old.Text, j.who, describe(j.asked)); err != nil {
			j.note("the configuration before is not kept: %v", err)
		}
	}
	return nil
}

// save loses nothing that was written to the file while the change was being applied.
func (j *job) save(staged string) error {
	now, err := readText(j.file.path)
	switch {
	case err != nil:
		return err
	case j.asked.Rollback != nil && !bytes.Equal(now, j.old.Text):
		if _, err := j.file.history().keep(now, j.who, describe(j.asked)+" (this text was never applied)"); err != nil {
			return err
		}
	case !bytes.Equal(now, j.base):
		notes := slices.Clone(j.report.Notes)
		text, err := j.compose(now)
		if j.report.Notes = notes; err == nil && unchecked(j.path, text).Config == nil {
			err = errors.New("together they are not valid")
		}
		if err != nil {
			return fmt.Errorf("it was edited during the change, and the two do not go together: %w", err)
		}
		if staged, err = j.file.stage(text); err != nil {
			return err
		}
		defer func() { _ = os.Remove(staged) }()
		j.note("the file was edited during the change, and now has both; 'spangate reload' applies that edit")
	}
	return j.file.replace(staged)
}

// undo takes the gateway back, after a change that could not be saved.
func (j *job) undo(ctx context.Context, applied *Source, cause error) error {
	if j.gateway != nil {
		old, err := newSource(j.path, j.old.Text)
		if err == nil {
			err = j.gateway.Apply(ctx, old, renewed(applied.Config, old.Config))
		}
		if err != nil {
			return fmt.Errorf("the change is in force, but not in %s: %s; nor could it be undone: %s", j.path, cause.Error(), err.Error())
		}
		j.report.Applied = false
	}
	return fmt.Errorf("the change is undone, since %s could not be saved: %s", j.path, cause.Error()) // not wrapped: the call was right
}
