package manage

import "time"

// These routes take a GET. The first answers with a list of [Alarm], the most severe first.
const (
	AlarmsRoute = "/v1/alarms"
	EventsRoute = "/v1/events"
)

// Severity is how grave an alarm is, as in X.733.
type Severity string

// The severities.
const (
	Critical Severity = "critical"
	Major    Severity = "major"
	Minor    Severity = "minor"
	Warning  Severity = "warning"
	Cleared  Severity = "cleared"
)

// Alarm is a fault that stands.
type Alarm struct {
	// Kind is a table of the configuration, such as "link", or "process".
	Kind string `json:"kind"`
	Name string `json:"name"`
	// Condition is a name for programs. With Kind and Name it identifies the alarm.
	Condition string    `json:"condition"`
	Severity  Severity  `json:"severity"`
	Cause     string    `json:"cause"`
	Since     time.Time `json:"since"`
}

// Event is the raising of an alarm, a change of its severity, or with the severity [Cleared] its end.
type Event struct {
	// Sequence counts from 1. It begins again when the control process has crashed.
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	Alarm
}
