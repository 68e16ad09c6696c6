// Package dist proves each way of installing spangate. Its tests need root and the tag dist: run `make test-dist`.
// They build from a fresh clone, so they see only what is committed, and they install nothing on the host.
package dist
