package gtt

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"

	"github.com/spangate/spangate/control/internal/charset"
	"github.com/spangate/spangate/control/mtp3"
)

const (
	maxErrors  = 20  // of one file
	maxHeading = 100 // rows, down to the column titles
)

// Sheet describes a CSV file of rules.
type Sheet struct {
	Name, File string
	// Defaults and To stand for the cells that are empty, and the columns that are missing.
	Defaults Rule
	To       []Target

	// These describe the network: its own point code, and the names of its SUA application servers.
	Variant   mtp3.Variant
	PointCode mtp3.PointCode
	Servers   []string
}

// meaning is what a row says, apart from its prefix.
type meaning struct {
	group  *pile
	result uint32
}

// sheetReader adds the rows of one file to a table.
type sheetReader struct {
	*Sheet
	*rows
	builder *Builder
	origin  *Origin

	titles []string // of the columns
	prefix int      // the index of its cell
	places []int    // of the cell of each of columns, or -1

	// Most rows repeat the other cells of an earlier one, so those are read once.
	meanings map[string]meaning
	screens  map[string]*screen
	key      []byte
}

// ReadCSV adds the rules of a file as a spreadsheet saves it. The error has a line for each row that is refused, of the form
// "FILE: row N: cause; cure". The builder is of no use after one.
func (b *Builder) ReadCSV(file io.Reader, s *Sheet) error {
	text, head, err := decode(file)
	if err != nil {
		return fmt.Errorf("%s: %w", s.File, err)
	}
	separator, titleRow := findTitles(head)
	if titleRow == 0 {
		return fmt.Errorf(`%s: no row near the top has the title "prefix"; add a row that names the columns, such as prefix,dpc,ssn`, s.File)
	}
	r := &sheetReader{Sheet: s, rows: newRows(text, separator), builder: b, origin: &Origin{Name: s.Name, File: s.File}, screens: map[string]*screen{}}
	if err := r.readHeading(titleRow); err != nil {
		return r.at(err)
	}
	before := b.added
	if err := r.readRules(); err != nil || b.added > before {
		return err
	}
	// This is more likely a failed export than a wish to translate nothing.
	return fmt.Errorf("%s: there is no rule below the column titles; add one, or remove the [[gtt]] that names the file", s.File)
}

// decode returns the file as UTF-8, and a copy of its start. A legacy code page is left as it is: the cells that matter are ASCII.
func decode(file io.Reader) (text io.Reader, head []byte, err error) {
	buffered := bufio.NewReaderSize(file, maxRow)
	if head, err = buffered.Peek(maxRow); err == nil || errors.Is(err, io.EOF) {
		if encoding := charset.Detect(head); encoding != unicode.UTF8 {
			buffered = bufio.NewReaderSize(encoding.NewDecoder().Reader(buffered), maxRow)
			head, err = buffered.Peek(maxRow)
		}
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, nil, err
	case bytes.IndexByte(head, 0) >= 0 || bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return nil, nil, errors.New("the file is not text; if it is a workbook, save its sheet as CSV")
	}
	unmarked := bytes.Clone(bytes.TrimLeft(head, "\ufeff"))
	_, err = buffered.Discard(len(head) - len(unmarked))
	return buffered, unmarked, err
}

// findTitles returns the row that names the prefix and the most other columns, and the separator with which it does. The row is 0 if none does.
func findTitles(head []byte) (separator byte, row uint32) {
	most := 0
	for _, candidate := range []byte(",;\t|") {
		for r := newRows(bytes.NewReader(head), candidate); r.number < maxHeading; {
			if err := r.next(); errors.Is(err, errQuote) { // perhaps for want of the right separator
				continue
			} else if err != nil {
				break
			}
			score, hasPrefix := len(r.cells), false
			for _, cell := range r.cells {
				name := columnName(cell)
				if hasPrefix = hasPrefix || name == prefixColumn; columnIndex(name) >= 0 {
					score += maxRow
				}
			}
			if hasPrefix && score > most {
				most, separator, row = score, candidate, r.number
			}
		}
	}
	return separator, row
}

func (r *sheetReader) at(err error) error { return fmt.Errorf("%s: %w", r.origin.where(r.number), err) }

// readHeading reads down to the column titles.
func (r *sheetReader) readHeading(titleRow uint32) error {
	var above [][]string
	for r.number < titleRow {
		if err := r.next(); err != nil && !errors.Is(err, errQuote) {
			return err
		}
		r.titles = nil
		for _, cell := range r.cells {
			r.titles = append(r.titles, columnName(cell))
		}
		above = append(above, r.titles)
	}
	r.prefix = slices.Index(r.titles, prefixColumn)
	for i, cells := range above { // sorting a sheet can take its titles along
		if r.prefix < len(cells) && cells[r.prefix] != "" && strings.Trim(cells[r.prefix], "+0123456789") == "" {
			return fmt.Errorf("the column titles are below row %d, which looks like a rule; move them to the top", i+1)
		}
	}
	names := []string{prefixColumn}
	for _, c := range columns {
		r.places, names = append(r.places, slices.Index(r.titles, c.name)), append(names, c.name)
	}
	for i, title := range r.titles {
		switch {
		case title == "" || title[0] == '#' || slices.Contains(noteColumns, title):
		case !slices.Contains(names, title):
			return fmt.Errorf(`unknown column %.40q; put "#" before its title if it is a note, or use one of %s`, r.cells[i], strings.Join(names, ", "))
		case slices.Index(r.titles, title) != i:
			return fmt.Errorf("two columns have the title %q; remove one", title)
		}
	}
	return nil
}

func (r *sheetReader) readRules() error {
	var refused []error
	for len(refused) < maxErrors {
		if err := r.next(); errors.Is(err, io.EOF) {
			return errors.Join(refused...)
		} else if err != nil {
			return errors.Join(append(refused, r.at(err))...)
		}
		if err := r.readRule(); err != nil {
			refused = append(refused, r.at(err))
		}
	}
	return errors.Join(append(refused, fmt.Errorf("%s: the rest is not read; correct these %d first", r.File, maxErrors))...)
}

// cell is empty for a column that the file, or the row, lacks.
func (r *sheetReader) cell(i int) []byte {
	if i < 0 || i >= len(r.cells) {
		return nil
	}
	return asText(r.cells[i])
}

func (r *sheetReader) readRule() error {
	text := r.cell(r.prefix)
	if r.isComment() {
		return nil
	}
	for i, cell := range r.cells {
		if len(cell) > 0 && (i >= len(r.titles) || r.titles[i] == "") {
			return r.untitled(i)
		}
	}
	r.key = r.key[:0]
	for _, i := range r.places {
		r.key = append(append(r.key, r.cell(i)...), 0)
	}
	if len(text) == 0 && len(r.key) == len(r.places) { // empty, but for notes
		return nil
	} else if len(text) == 0 {
		return errors.New(`prefix: the cell is empty; give its digits, or "*" for every title`)
	}
	prefix, err := ParsePrefix(text)
	if err != nil {
		if slices.EqualFunc(r.cells, r.titles, func(cell []byte, title string) bool { return columnName(cell) == title }) {
			return nil // the titles again, where files were joined
		}
		return fmt.Errorf("prefix: %.40q %w", text, err)
	}
	m, known := r.meanings[string(r.key)]
	if !known {
		if m, err = r.readMeaning(); err != nil {
			return err
		}
		remember(&r.meanings, string(r.key), m)
	}
	return r.builder.insert(m.group, &prefix, m.result, r.number)
}

// isComment is false for a spreadsheet's own #REF!, #N/A and ####, and for a note that merely begins with "#".
func (r *sheetReader) isComment() bool {
	first := r.cells[0]
	if len(first) == 0 || first[0] != '#' {
		return false
	}
	if r.titles[0] != prefixColumn && columnIndex(r.titles[0]) < 0 {
		return len(r.cell(r.prefix)) == 0
	}
	return !failedCell.Match(first)
}

// untitled is the error for a cell that is in no column.
func (r *sheetReader) untitled(i int) error {
	return fmt.Errorf("column %d has %.40q and no title; give it one, or put quotes round a cell that has a %q in it", i+1, r.cells[i], r.separator)
}

func (r *sheetReader) readMeaning() (m meaning, err error) {
	d := draft{Sheet: r.Sheet, rule: r.Defaults, to: slices.Clone(r.To)}
	if len(d.to) == 0 {
		d.to = []Target{{}}
	}
	for i, c := range columns {
		if cell := r.cell(r.places[i]); len(cell) > 0 {
			if err := c.read(&d, string(cell)); err != nil {
				return m, fmt.Errorf("%s: %.40q %w", c.name, cell, err)
			}
		}
	}
	to := make([]Destination, len(d.to))
	for i := range d.to {
		if err := d.to[i].Check(); err != nil {
			return m, err
		}
		to[i] = d.to[i].Destination(r.PointCode)
	}
	lists := string(r.cell(slices.Index(r.titles, "allow_calling"))) + "\x00" + string(r.cell(slices.Index(r.titles, "deny_calling")))
	s, known := r.screens[lists]
	if !known {
		if s, err = newScreen(d.rule.Allow, d.rule.Deny); err != nil {
			return m, err
		}
		r.screens[lists] = s
	}
	m.group = r.builder.group(d.rule.Selector)
	m.result, err = r.builder.result(r.origin, &d.rule, s, to)
	return m, err
}
