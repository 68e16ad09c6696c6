// Package logging makes the logger of each process: readable on a terminal, JSON elsewhere.
package logging

import (
	"errors"
	"os"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/term"
)

// Level is the least severity that is logged. It is a command-line flag.
type Level string

// The levels.
const (
	Debug Level = "debug"
	Info  Level = "info"
	Warn  Level = "warn"
	Error Level = "error"
)

var levels = map[Level]zerolog.Level{Debug: zerolog.DebugLevel, Info: zerolog.InfoLevel, Warn: zerolog.WarnLevel, Error: zerolog.ErrorLevel}

func (l *Level) String() string { return string(*l) }

// Type implements pflag.Value.
func (l *Level) Type() string { return "level" }

// Set implements pflag.Value.
func (l *Level) Set(text string) error {
	level := Level(strings.ToLower(text))
	if _, known := levels[level]; !known {
		return errors.New("use debug, info, warn or error")
	}
	*l = level
	return nil
}

// New returns a logger that writes to standard error.
func New(process string, level Level) zerolog.Logger {
	zerolog.TimeFieldFormat = time.RFC3339Nano
	log := zerolog.New(os.Stderr)
	if term.IsTerminal(int(os.Stderr.Fd())) {
		log = zerolog.New(zerolog.ConsoleWriter{Out: os.Stderr, TimeFormat: "15:04:05.000",
			NoColor: os.Getenv("NO_COLOR") != "", FieldsExclude: []string{"process"}})
	}
	return log.Level(levels[level]).With().Timestamp().Str("process", process).Logger()
}
