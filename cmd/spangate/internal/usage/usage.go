// Package usage marks the errors that are the caller's: a wrong command line or configuration.
package usage

import "fmt"

// Error makes the command exit with status 2.
type Error struct{ Err error }

func (e Error) Error() string { return e.Err.Error() }
func (e Error) Unwrap() error { return e.Err }

// Errorf formats an [Error].
func Errorf(format string, args ...any) error { return Error{fmt.Errorf(format, args...)} }
