package slot

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"aead.dev/minisign"
	"pgregory.net/rapid"
)

func keys(t testing.TB, seed byte) (minisign.PublicKey, minisign.PrivateKey) {
	public, private, err := minisign.GenerateKey(rand.NewChaCha8([32]byte{seed}))
	if err != nil {
		t.Fatal(err)
	}
	return public, private
}

func small(t testing.TB) []byte {
	archive, err := System{"1.2.3", []byte("boot"), []byte("kernel"), []byte("initramfs")}.Archive(time.Unix(0, 0))
	if err != nil {
		t.Fatal(err)
	}
	return archive
}

func TestVerify(t *testing.T) {
	public, private := keys(t, 1)
	otherPublic, other := keys(t, 2)
	archive := small(t)
	signed := Sign(archive, "1.2.3", private)
	for name, tc := range map[string]struct {
		file    []byte
		refusal string
	}{
		"signed":              {signed, ""},
		"in the older way":    {append(bytes.Clone(archive), minisign.Sign(private, archive)...), ""},
		"unsigned":            {archive, "not signed"},
		"empty":               {nil, "not signed"},
		"cut short":           {signed[:len(signed)-30], "not signed"},
		"by another":          {Sign(archive, "1.2.3", other), "not trusted"},
		"altered":             {bytes.Replace(signed, []byte("kernel"), []byte("kernal"), 1), "altered"},
		"with more before it": {append(make([]byte, 512), signed...), "altered"},
		"another comment":     {bytes.Replace(signed, []byte("spangate 1.2.3"), []byte("spangate 9.2.3"), 1), "altered"},
		"of something else":   {Sign(make([]byte, 1024), "", private), "not a system"},
		"with no script":      {Sign(append(archive[:1024:1024], make([]byte, 1024)...), "", private), "no boot.cfg"},
		"the disk image":      {make([]byte, MaxUpgrade+1), "not the disk image"},
	} {
		got, version, err := Verify(tc.file, []minisign.PublicKey{public})
		if tc.refusal == "" && (err != nil || version != "1.2.3" || !bytes.Equal(got, archive)) ||
			tc.refusal != "" && (err == nil || got != nil || !strings.Contains(err.Error(), tc.refusal)) {
			t.Errorf("%s: got %q and %v; want %q", name, version, err, tc.refusal)
		}
	}
	if _, _, err := Verify(signed, []minisign.PublicKey{otherPublic, public}); err != nil {
		t.Errorf("with two keys: %v", err)
	}
	if _, _, err := Verify(signed, nil); err == nil || errors.Is(err, ErrUnsigned) {
		t.Errorf("with no key: %v", err)
	}
}

func TestASystemMustFitItsSlot(t *testing.T) {
	if _, err := (System{Initramfs: make([]byte, Size)}).Archive(time.Unix(0, 0)); err == nil {
		t.Error("it was made")
	}
}

func FuzzVerify(f *testing.F) {
	public, private := keys(f, 1)
	archive := small(f)
	f.Add(Sign(archive, "1.2.3", private))
	f.Add(archive)
	f.Fuzz(func(t *testing.T, file []byte) {
		trusted := []minisign.PublicKey{public}
		if got, _, err := Verify(file, trusted); err == nil && !bytes.Equal(got, archive) {
			t.Fatal("an archive that was never signed is taken")
		}
		_, _, _ = Verify(Sign(file, "", private), trusted) // past the signature, nothing may panic either
	})
}

func FuzzParseBoot(f *testing.F) {
	f.Add([]byte("# GRUB Environment Block\ngood=a\ntried=b\nlater=x\ncpus=1-3,7\n####"))
	f.Fuzz(func(t *testing.T, sector []byte) {
		b, err := ParseBoot(sector)
		if err != nil {
			return
		}
		record, err := b.Record()
		if again, _ := ParseBoot(record); err != nil || len(record) != RecordSize || again != b {
			t.Fatalf("%+v became %q: %v", b, record, err)
		}
	})
}

// Whatever happens, and wherever the power fails, a whole system starts, and one that was never accepted starts only once.
func TestAWholeSystemAlwaysStarts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b, running := Boot{Good: A}, A
		whole, accepted, starts := map[Name]bool{A: true}, map[Name]bool{A: true}, map[Name]int{}
		t.Repeat(map[string]func(*rapid.T){
			"boot": func(*rapid.T) { // as grub.cfg has it
				if running = b.Good; b.Trial != "" {
					running, b.Tried, b.Trial = b.Trial, b.Trial, ""
				}
				if starts[running]++; b.Started(running) || !whole[running] || !accepted[running] && starts[running] > 1 {
					t.Fatalf("slot %s starts, with %+v", running, b)
				}
			},
			"upgrade": func(t *rapid.T) {
				if running != b.Good {
					t.Skip()
				}
				b.Forget()
				idle := running.Other()
				whole[idle], accepted[idle], starts[idle] = rapid.Bool().Draw(t, "finished"), false, 0
				if whole[idle] {
					b.Try()
				}
			},
			"revert": func(t *rapid.T) {
				if running != b.Good || b.Spare == "" {
					t.Skip()
				}
				b.Try()
			},
			"accept": func(t *rapid.T) {
				if running != b.Tried {
					t.Skip()
				}
				b.Accept()
				accepted[running] = true
			},
			"": func(t *rapid.T) {
				if !whole[b.Good] || !accepted[b.Good] || b.Spare != "" && (b.Spare == b.Good || !whole[b.Spare] || !accepted[b.Spare]) {
					t.Fatalf("the record is %+v", b)
				}
			},
		})
	})
}
