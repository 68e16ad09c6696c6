package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/opencontainers/go-digest"
	"github.com/opencontainers/image-spec/specs-go"
	v1 "github.com/opencontainers/image-spec/specs-go/v1"
)

// imageUser is the user and group of the image: the number that images without a distribution commonly take.
const imageUser = 65532

// archive writes a tar file whose times are all the same. Its first error stays.
type archive struct {
	data bytes.Buffer
	w    *tar.Writer
	time time.Time
	err  error
}

func newArchive(t time.Time) *archive {
	a := &archive{time: t}
	a.w = tar.NewWriter(&a.data)
	return a
}

// add takes a path that ends in a slash for a folder.
func (a *archive) add(f file, uid, gid int) {
	h := &tar.Header{Name: f.path, Mode: int64(f.mode.Perm()), Size: int64(len(f.data)), Uid: uid, Gid: gid, ModTime: a.time}
	if f.mode&fs.ModeSticky != 0 {
		h.Mode |= 0o1000
	}
	if a.err == nil {
		a.err = a.w.WriteHeader(h)
	}
	if a.err == nil {
		_, a.err = a.w.Write(f.data)
	}
}

func (a *archive) finish() ([]byte, error) {
	err := errors.Join(a.err, a.w.Close())
	return a.data.Bytes(), err
}

// layer is the whole file system of the image.
func (r *release) layer(a arch) ([]byte, error) {
	binary, err := r.program(gateway, a, "usr/bin/spangate")
	if err != nil {
		return nil, err
	}
	notice, err := r.copyright(gateway, a)
	if err != nil {
		return nil, err
	}
	examples, err := readAll(r.root+"/docs", "examples/*", docDir[1:])
	if err != nil {
		return nil, err
	}
	t := newArchive(r.time)
	for _, dir := range strings.Fields("etc run usr usr/bin usr/share usr/share/doc usr/share/doc/spangate usr/share/doc/spangate/examples") {
		t.add(file{dir + "/", 0o755, nil}, 0, 0)
	}
	t.add(file{"tmp/", fs.ModeSticky | 0o777, nil}, 0, 0)
	t.add(file{"run/spangate/", 0o770, nil}, 0, imageUser) // root's, since root refuses a run folder of another user
	t.add(file{"etc/spangate/", 0o750, nil}, imageUser, imageUser)
	t.add(file{"etc/spangate/spangate.toml", 0o640, embedded("spangate.toml")}, imageUser, imageUser)
	for _, f := range append(examples, binary, file{docDir[1:] + "/copyright", 0o644, notice},
		file{"etc/passwd", 0o644, fmt.Appendf(nil, "root:x:0:0::/:\nspangate:x:%d:%[1]d::/:\nnobody:x:65534:65534::/:\n", imageUser)},
		file{"etc/group", 0o644, fmt.Appendf(nil, "root:x:0:\nspangate:x:%d:\nnogroup:x:65534:\n", imageUser)}) {
		t.add(f, 0, 0)
	}
	return t.finish()
}

// blobs are those of an image layout.
type blobs []file

func (b *blobs) put(mediaType string, data []byte) v1.Descriptor {
	sum := digest.FromBytes(data)
	*b = append(*b, file{path.Join(v1.ImageBlobsDir, sum.Algorithm().String(), sum.Encoded()), 0o644, data})
	return v1.Descriptor{MediaType: mediaType, Digest: sum, Size: int64(len(data))}
}

func encode[T v1.Image | v1.Manifest | v1.Index | v1.ImageLayout](document T) []byte {
	text, _ := json.Marshal(document) // these types always can be
	return text
}

// image makes an OCI image layout in a tar file, with one index for every architecture.
func (r *release) image(arches []arch) (file, error) {
	var store blobs
	schema := specs.Versioned{SchemaVersion: 2}
	labels := map[string]string{v1.AnnotationTitle: "spangate", v1.AnnotationDescription: summary, v1.AnnotationVersion: r.version,
		v1.AnnotationRevision: r.commit, v1.AnnotationSource: homepage, v1.AnnotationLicenses: "Apache-2.0"}
	index := v1.Index{Versioned: schema, MediaType: v1.MediaTypeImageIndex, Annotations: labels}
	for _, a := range arches {
		layer, err := r.layer(a)
		if err != nil {
			return file{}, err
		}
		platform := v1.Platform{OS: "linux", Architecture: string(a)}
		config := v1.Image{Created: &r.time, Platform: platform, RootFS: v1.RootFS{Type: "layers", DiffIDs: []digest.Digest{digest.FromBytes(layer)}},
			Config: v1.ImageConfig{User: fmt.Sprintf("%d:%[1]d", imageUser), Env: []string{"PATH=/usr/bin", "SPANGATE_RUN_DIR=/run/spangate"},
				Entrypoint: []string{"/usr/bin/spangate"}, Cmd: []string{"run", "-c", "/etc/spangate/spangate.toml"}, WorkingDir: "/", Labels: labels}}
		manifest := store.put(v1.MediaTypeImageManifest, encode(v1.Manifest{Versioned: schema, MediaType: v1.MediaTypeImageManifest,
			Config: store.put(v1.MediaTypeImageConfig, encode(config)),
			Layers: []v1.Descriptor{store.put(v1.MediaTypeImageLayerGzip, compress(layer, gzip.DefaultCompression))}}))
		manifest.Platform = &platform
		index.Manifests = append(index.Manifests, manifest)
	}
	top := store.put(v1.MediaTypeImageIndex, encode(index))
	top.Annotations = map[string]string{v1.AnnotationRefName: strings.NewReplacer("+", "_", "~", "-").Replace(r.version)} // a tag has neither
	slices.SortFunc(store, byPath)
	t := newArchive(r.time)
	for _, f := range append([]file{
		{v1.ImageLayoutFile, 0o644, encode(v1.ImageLayout{Version: v1.ImageLayoutVersion})},
		{v1.ImageIndexFile, 0o644, encode(v1.Index{Versioned: schema, MediaType: v1.MediaTypeImageIndex, Manifests: []v1.Descriptor{top}})},
		{"blobs/", 0o755, nil}, {"blobs/sha256/", 0o755, nil}}, store...) {
		t.add(f, 0, 0)
	}
	data, err := t.finish()
	return file{"spangate_" + packageVersion(r.version) + "_oci.tar", 0o644, data}, err
}
