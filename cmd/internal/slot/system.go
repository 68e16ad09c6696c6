package slot

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"aead.dev/minisign"
)

// System is what a slot holds, as a tar archive, which GRUB reads as a file system.
type System struct {
	Version string
	// Script is for GRUB. It loads the other two from the device $slot, and adds $arguments to the kernel's.
	Script, Kernel, Initramfs []byte
}

const (
	versionFile, scriptFile, kernelFile, initramfsFile = "version", "boot.cfg", "vmlinuz", "initrd.img"

	maxVersion   = 128
	maxSignature = 4096
	// MaxUpgrade is the size of the largest upgrade file.
	MaxUpgrade = Size + maxSignature
)

// Archive is the slot's content.
func (s System) Archive(made time.Time) ([]byte, error) {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for _, f := range []struct {
		name string
		data []byte
	}{{versionFile, []byte(s.Version + "\n")}, {scriptFile, s.Script}, {kernelFile, s.Kernel}, {initramfsFile, s.Initramfs}} {
		if err := w.WriteHeader(&tar.Header{Name: f.name, Size: int64(len(f.data)), Mode: 0o644, ModTime: made, Format: tar.FormatUSTAR}); err != nil {
			return nil, err
		}
		if _, err := w.Write(f.data); err != nil {
			return nil, err
		}
	}
	if err := w.Close(); err != nil {
		return nil, err
	}
	if archive.Len() > Size {
		return nil, fmt.Errorf("the system has %d bytes, and a slot holds %d", archive.Len(), Size)
	}
	return archive.Bytes(), nil
}

// Version reads the version from the start of a slot.
func Version(slot io.Reader) (string, error) {
	r := tar.NewReader(slot)
	if h, err := r.Next(); err != nil || h.Name != versionFile || h.Size > maxVersion {
		return "", errors.New("it does not begin with a version")
	}
	text, err := io.ReadAll(r)
	return strings.TrimSpace(string(text)), err
}

// Sign returns an upgrade file: an archive, and after it its signature as minisign writes it.
func Sign(archive []byte, version string, key minisign.PrivateKey) []byte {
	r := minisign.NewReader(bytes.NewReader(archive))
	_, _ = io.Copy(io.Discard, r) // from memory
	return append(bytes.Clone(archive), r.SignWithComments(key, "spangate "+version, "signature of the archive before this line")...)
}

// ErrUnsigned is the refusal of a file that does not end in a signature.
var ErrUnsigned = errors.New("it is not signed")

// Verify returns the archive of an upgrade file, and its version. Nothing of the archive is parsed until a key has vouched for it.
func Verify(file []byte, trusted []minisign.PublicKey) (archive []byte, version string, err error) {
	if len(file) > MaxUpgrade {
		return nil, "", fmt.Errorf("it is larger than a slot's %d MiB; give the .upgrade file, not the disk image", Size>>20)
	}
	// An archive ends in zeros, and a signature has none.
	end := bytes.LastIndexByte(file, 0) + 1
	var signature minisign.Signature
	if len(file)-end > maxSignature || signature.UnmarshalText(file[end:]) != nil {
		return nil, "", ErrUnsigned
	}
	archive = file[:end]
	err = fmt.Errorf("it is signed with the key %016X, which is not trusted here", signature.KeyID)
	for _, key := range trusted {
		if key.ID() != signature.KeyID {
			continue
		}
		if err = nil; minisign.Verify(key, archive, file[end:]) {
			break
		}
		err = errors.New("it is not what was signed, so it has been damaged or altered")
	}
	if err != nil {
		return nil, "", err
	}
	if version, err = Version(bytes.NewReader(archive)); err == nil {
		err = whole(archive)
	}
	if err != nil {
		return nil, "", fmt.Errorf("it is signed, but is not a system for a slot: %w", err)
	}
	return archive, version, nil
}

// whole asks only for the script, so that a later release may name its other files as it likes.
func whole(archive []byte) error {
	if len(archive) > Size {
		return errors.New("it is too large")
	}
	missing := errors.New("it has no " + scriptFile)
	for r := tar.NewReader(bytes.NewReader(archive)); ; {
		h, err := r.Next()
		switch {
		case errors.Is(err, io.EOF):
			return missing
		case err != nil:
			return err
		case h.Name == scriptFile:
			missing = nil
		}
	}
}
