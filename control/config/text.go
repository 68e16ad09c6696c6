package config

import (
	"bytes"

	"golang.org/x/text/encoding"
	"golang.org/x/text/unicode/norm"

	"github.com/spangate/spangate/control/internal/charset"
)

const notUTF8 = "holds a character that is not UTF-8; save the file as UTF-8, and type the character again"

// canonical makes names that look the same be the same, however their accents
// were typed. Paths are left alone, since the kernel compares their bytes.
func canonical(name string) string { return norm.NFC.String(name) }

// decodeText returns the file as UTF-8 with LF line ends. A byte that fits no
// character becomes U+FFFD, which is harmless in a comment. Elsewhere it is an
// error: nothing says which code page it is from.
func decodeText(data []byte, found *problems) ([]byte, bool) {
	start := &node{line: 1}
	if len(data) > maxFileSize {
		found.add(start, "the file is larger than %d MiB; check that it is the configuration file", maxFileSize>>20)
		return nil, false
	}
	text, err := charset.Detect(data).NewDecoder().Bytes(data)
	if err != nil {
		found.add(start, "the file cannot be decoded (%v); save it as UTF-8", err)
		return nil, false
	}
	if i := bytes.IndexByte(text, 0); i >= 0 {
		start.line += bytes.Count(text[:i], []byte("\n"))
		found.add(start, "the file has a NUL byte, so it is not text; check that it is the configuration file, and save it as UTF-8")
		return nil, false
	}
	text = bytes.TrimLeft(text, "\ufeff")
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	if !bytes.Contains(text, []byte("\n")) {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	return text, true
}

// Encoding tells how a file is encoded, as [Parse] does.
func Encoding(data []byte) encoding.Encoding { return charset.Detect(data) }
