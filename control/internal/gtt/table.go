package gtt

// Table is the rules of one network.
type Table struct{}
