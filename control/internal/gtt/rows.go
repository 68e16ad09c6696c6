package gtt

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// maxRow is the most octets of a row, and of all that comes before the end of the column titles.
const maxRow = 64 << 10

var errQuote = errors.New(`a cell opens a quote (") and does not end with one; correct the cell, or save the file again as CSV`)

// rows splits UTF-8 text into the rows and cells of a spreadsheet (RFC 4180). Unlike encoding/csv, it counts empty rows,
// takes CR as a line end, bounds a row, and allows quotes within a bare cell, as in ="0044", yet not one that never closes.
type rows struct {
	lines     *bufio.Scanner
	separator byte
	number    uint32   // of the row last read, from 1
	cells     [][]byte // without quotes or outer spaces; valid until the next row
	text      []byte
}

func newRows(r io.Reader, separator byte) *rows {
	lines := bufio.NewScanner(r)
	lines.Buffer(make([]byte, maxRow), maxRow)
	lines.Split(splitLines)
	return &rows{lines: lines, separator: separator}
}

// splitLines ends a line at LF, CR LF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, _ error) {
	for i, c := range data {
		switch {
		case c > '\r' || c != '\r' && c != '\n':
		case c == '\r' && i+1 == len(data) && !atEOF:
			return 0, nil, nil
		case c == '\r' && i+1 < len(data) && data[i+1] == '\n':
			return i + 2, data[:i], nil
		default:
			return i + 1, data[:i], nil
		}
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// line returns io.EOF after the last.
func (r *rows) line() ([]byte, error) {
	switch {
	case r.lines.Scan():
		return r.lines.Bytes(), nil
	case errors.Is(r.lines.Err(), bufio.ErrTooLong):
		return nil, fmt.Errorf("the row is longer than %d KiB; check that the file is CSV", maxRow>>10)
	case r.lines.Err() != nil:
		return nil, r.lines.Err()
	}
	return nil, io.EOF
}

// next reads a row, or returns io.EOF.
func (r *rows) next() error {
	r.number++
	r.cells, r.text = r.cells[:0], r.text[:0]
	line, err := r.line()
	for more := true; more && err == nil; {
		start := len(r.text)
		if opened, quoted := bytes.CutPrefix(bytes.TrimLeft(line, " "), []byte{'"'}); quoted {
			if line, err = r.quoted(opened); len(line) > 0 && line[0] != r.separator {
				return errQuote
			}
		}
		var bare []byte
		bare, line, more = bytes.Cut(line, []byte{r.separator})
		r.text = append(r.text, bare...)
		r.cells = append(r.cells, trim(r.text[start:]))
	}
	return err
}

// quoted reads a cell from after its opening quote, over as many lines as it has, and returns what follows it.
func (r *rows) quoted(line []byte) (rest []byte, err error) {
	for len(r.text) < maxRow {
		before, after, found := bytes.Cut(line, []byte{'"'})
		r.text = append(r.text, before...)
		switch {
		case !found:
			r.text = append(r.text, '\n')
			if line, err = r.line(); errors.Is(err, io.EOF) {
				return nil, errQuote
			} else if err != nil {
				return nil, err
			}
		case len(after) > 0 && after[0] == '"':
			r.text, line = append(r.text, '"'), after[1:]
		default:
			return bytes.TrimLeft(after, " "), nil
		}
	}
	return nil, errQuote
}

// trim removes spaces, and the invisible characters that come with pasted text, joined files and DOS.
func trim(cell []byte) []byte {
	visible := func(c byte) bool { return c > ' ' && c < 0x7f }
	if len(cell) == 0 || visible(cell[0]) && visible(cell[len(cell)-1]) {
		return cell
	}
	return bytes.Trim(cell, " \t\n\x1a\u00a0\u2007\u200b\u200e\u200f\u202a\u202c\u202d\u202f\u3000\ufeff")
}
