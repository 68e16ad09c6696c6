package provision

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/control/manage"
)

// maxKept is how many earlier configurations are kept.
const maxKept = 50

// history is the folder FILE.history. N.toml is a text as it was, and N.json says what replaced it.
type history struct {
	dir   string
	model fs.FileInfo
}

func (f *file) history() history { return history{f.path + ".history", f.info} }

func historyOf(path string) (history, error) {
	f, err := openFile(path)
	if err != nil {
		return history{}, err
	}
	f.unlock()
	return f.history(), nil
}

func (h history) path(number int, ext string) string {
	return filepath.Join(h.dir, strconv.Itoa(number)+ext)
}

func (h history) numbers() (all []int, err error) {
	entries, err := os.ReadDir(h.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, e := range entries {
		if n, _ := strconv.Atoi(strings.TrimSuffix(e.Name(), ".toml")); n > 0 && e.Name() == filepath.Base(h.path(n, ".toml")) {
			all = append(all, n)
		}
	}
	slices.Sort(all)
	return all, err
}

func (h history) list() ([]manage.Kept, error) {
	numbers, err := h.numbers()
	all := make([]manage.Kept, len(numbers))
	for i, n := range numbers {
		if about, err := readText(h.path(n, ".json")); err == nil {
			_ = json.Unmarshal(about, &all[i]) // the text is of use without it
		}
		all[i].Number = n
	}
	return all, err
}

// text takes 0 for the latest.
func (h history) text(number int) ([]byte, error) {
	numbers, err := h.numbers()
	switch {
	case err != nil:
		return nil, err
	case len(numbers) == 0:
		return nil, wrong("no earlier configuration is kept in %s", h.dir)
	case number == 0:
		number = slices.Max(numbers)
	case !slices.Contains(numbers, number):
		return nil, wrong("no configuration %d is kept; 'spangate rollback --list' shows those that are", number)
	}
	return readText(h.path(number, ".toml"))
}

func (h history) keep(text []byte, who, change string) (number int, err error) {
	// Whoever may read the file may look into the folder.
	mode := h.model.Mode().Perm()&0o666 | 0o700 | h.model.Mode().Perm()&0o044>>2
	if err := os.Mkdir(h.dir, mode); err == nil {
		_ = ownLike(h.model, h.dir) // if it cannot, writing says so
	} else if !errors.Is(err, fs.ErrExist) {
		return 0, err
	} else if info, err := os.Lstat(h.dir); err != nil || !info.IsDir() {
		return 0, fmt.Errorf("%s: %w", h.dir, unix.ENOTDIR)
	}
	numbers, err := h.numbers()
	if err != nil {
		return 0, err
	}
	number = slices.Max(append(numbers, 0)) + 1
	about, err := json.Marshal(manage.Kept{Number: number, Time: time.Now().UTC().Truncate(time.Second), User: who, Change: change})
	if err == nil {
		err = errors.Join(h.write(h.path(number, ".json"), append(about, '\n')), h.write(h.path(number, ".toml"), text))
	}
	if err != nil {
		return 0, err
	}
	for _, n := range numbers[:max(len(numbers)+1-maxKept, 0)] {
		_ = errors.Join(os.Remove(h.path(n, ".toml")), os.Remove(h.path(n, ".json"))) // the next change tries again
	}
	return number, nil
}

func (h history) write(path string, text []byte) error {
	staged, err := writeLike(h.model, path, text)
	if err != nil {
		return err
	}
	if err = os.Rename(staged, path); err != nil {
		_ = os.Remove(staged)
	}
	return err
}
