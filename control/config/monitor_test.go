package config

import (
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

func TestMistakesOfMonitoring(t *testing.T) {
	const v3 = "[snmp.a]\naddress = \"192.0.2.1\"\nversion = \"3\"\nuser = \"u\"\nauth_file = \"a\"\nprivacy_file = \"p\"\n"
	for text, want := range map[string]string{
		`monitor.listen = "localhost:9900"`:                                              "is not an address to listen on",
		`monitor.listen = "127.0.0.1:0"`:                                                 "is not an address to listen on",
		`monitor.listen = "0.0.0.0:9900"`:                                                "set both token_file and tls",
		`monitor = {listen = "[::]:9900", token_file = "t"}`:                             "set both token_file and tls",
		`monitor = {listen = "192.0.2.1:9900", tls = {certificate = "c", key = "k"}}`:    "set both token_file and tls",
		`monitor.token = "hunter2"`:                                                      "name that with token_file",
		`snmp.a = {address = "192.0.2.1", version = "2c", community = "hunter2"}`:        "name that with community_file",
		`snmp.a = {address = "nms", version = "2c", community_file = "c"}`:               "is not one host's address",
		`snmp.a = {address = "::1", version = "2c", community_file = "c", user = "ann"}`: `this key is for version "3"`,
		v3:                              "snmp.a.engine_id: missing",
		v3 + `engine_id = "0000000000"`: "is not an engine ID",
		"monitor.listen = \"127.0.0.1:9900\"\nendpoint.e = {protocol = \"iua\", transport = \"tcp\", addresses = [\"0.0.0.0\"]}": "already used by endpoint.e",
	} {
		if _, err := Parse([]byte(text), testFile); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gave %v; want %q", text, err, want)
		}
	}
}

func TestSecretsAreReadAndNeverShown(t *testing.T) {
	docs := readText(t, "../../docs/monitoring.md")
	checkDocumented(t, docs, monitorTable)
	checkDocumented(t, docs, snmpTable)

	c := parse(t, `monitor = {listen = "127.0.0.1:9900", token_file = "token"}
		snmp.a = {address = "::1", version = "3", engine_id = "0x80001F8804", user = "u", auth_file = "auth", privacy_file = "token"}`)
	files := map[string]string{"token": "\ufeffhunter2-hunter2-hunter2\r\n", "auth": "hunter2!"}
	open := func(path string) (io.ReadCloser, error) {
		if text, found := files[filepath.Base(path)]; found {
			return io.NopCloser(strings.NewReader(text)), nil
		}
		return nil, fs.ErrNotExist
	}
	s, err := c.Secrets(open)
	if err != nil || s.Token != "hunter2-hunter2-hunter2" || s.SNMP[0] != (SNMPSecrets{Auth: "hunter2!", Privacy: s.Token}) || len(c.Files()) != 2 {
		t.Errorf("got %+v, %v from %v", s, err, c.Files())
	}
	if shown, _ := c.MarshalJSON(); !strings.Contains(string(shown), `"port":162,"version":"3","engine_id":"80001f8804"`) {
		t.Errorf("got %s", shown)
	}
	files = map[string]string{"auth": "hunter2"}
	_, err = c.Secrets(open)
	if said := fmt.Sprint(err); !strings.Contains(said, "monitor.token_file: token: file does not exist") ||
		!strings.Contains(said, "snmp.a.auth_file: auth does not hold a secret") || strings.Contains(said, "hunter2") {
		t.Errorf("got %s", said)
	}
}
