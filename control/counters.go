package control

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/spangate/spangate/control/manage"
)

// clearCounters has the status count from now, for one entry of a table or for all. The counters themselves run on.
func (p *Plane) clearCounters(ctx context.Context, table, name string) error {
	refusal, err := ask(ctx, p, func() error {
		now, zero := p.rawStatus(), &p.cleared
		found := false
		switch table {
		case "span":
			found = note(&zero.Spans, now.Spans, name)
		case "link":
			found = note(&zero.Links, now.Links, name)
		case "endpoint":
			found = note(&zero.Endpoints, now.Endpoints, name)
		case "asp":
			found = note(&zero.ASPs, now.ASPs, name)
		case "as":
			found = note(&zero.ASes, now.ASes, name)
		case "linkset":
			found = note(&zero.LinkSets, now.LinkSets, name)
		case "network":
			found = note(&zero.Networks, now.Networks, name)
		case "gateway":
			found = note(&zero.Gateways, now.Gateways, name)
		}
		if !found {
			return fmt.Errorf("%w: there is no %s %q", manage.ErrUnknown, table, name)
		}
		return nil
	})
	return errors.Join(refusal, err)
}

func nameOf(entry reflect.Value) string { return entry.FieldByName("Name").String() }

// note replaces the entry of a name, or with no name all entries.
func note[T any](noted *[]T, now []T, name string) (found bool) {
	if name == "" {
		*noted = now
		return true
	}
	named := func(entry T) bool { return nameOf(reflect.ValueOf(entry)) == name }
	at := slices.IndexFunc(now, named)
	if at >= 0 {
		*noted = append(slices.DeleteFunc(*noted, named), now[at])
	}
	return at >= 0
}

func (p *Plane) status() manage.Status {
	s := p.rawStatus()
	subtract(reflect.ValueOf(&s).Elem(), reflect.ValueOf(p.cleared))
	return s
}

// subtract walks two parts of a status, in which every counter is a uint64. One that has since begun again stays as it is.
func subtract(now, then reflect.Value) {
	switch now.Kind() {
	case reflect.Uint64:
		if now.Uint() >= then.Uint() {
			now.SetUint(now.Uint() - then.Uint())
		}
	case reflect.Pointer:
		if !now.IsNil() && !then.IsNil() {
			subtract(now.Elem(), then.Elem())
		}
	case reflect.Struct:
		for i := range now.NumField() {
			subtract(now.Field(i), then.Field(i))
		}
	case reflect.Map:
		for key, was := range then.Seq2() {
			if is := now.MapIndex(key); is.IsValid() && is.CanUint() && is.Uint() >= was.Uint() {
				now.SetMapIndex(key, reflect.ValueOf(is.Uint()-was.Uint()))
			}
		}
	case reflect.Slice:
		subtractEach(now, then)
	default:
	}
}

func subtractEach(now, then reflect.Value) {
	if item := now.Type().Elem(); item.Kind() == reflect.Uint64 && now.Len() == then.Len() {
		for i := range now.Len() {
			subtract(now.Index(i), then.Index(i))
		}
	} else if item.Kind() == reflect.Struct && then.Len() > 0 && then.Index(0).FieldByName("Name").IsValid() {
		byName := make(map[string]reflect.Value, then.Len())
		for _, was := range then.Seq2() {
			byName[nameOf(was)] = was
		}
		for _, is := range now.Seq2() {
			if was, noted := byName[nameOf(is)]; noted {
				subtract(is, was)
			}
		}
	}
}
