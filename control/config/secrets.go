package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
)

// Secrets is what the files of [monitor] and [snmp.NAME] hold.
type Secrets struct {
	Token       string
	Certificate *tls.Certificate // nil without TLS
	SNMP        []SNMPSecrets    // for each of Config.SNMP
}

// SNMPSecrets has the community of version 2c, or the passwords of version 3.
type SNMPSecrets struct{ Community, Auth, Privacy string }

const (
	shortestToken    = 16
	shortestPassword = 8 // RFC 3414 §11.2
	longestSecret    = 255
	longestPEM       = 1 << 20
)

// Secrets reads those files, through open, which is given resolved paths. An error never shows what one holds.
func (c *Config) Secrets(open func(path string) (io.ReadCloser, error)) (s Secrets, all error) {
	read := func(key, path string) ([]byte, bool) {
		f, err := open(c.Resolve(path))
		var data []byte
		if err == nil {
			data, err = io.ReadAll(io.LimitReader(f, longestPEM))
			_ = f.Close()
		}
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		if err != nil {
			all = errors.Join(all, fmt.Errorf("%s: %s: %w; give the path of a file that this user may read", key, plain(path), err))
		}
		return data, err == nil
	}
	line := func(key, path string, shortest int) string {
		if path == "" {
			return ""
		}
		data, ok := read(key, path)
		secret := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
		if ok && (len(secret) < shortest || len(secret) > longestSecret || !printable(secret)) {
			all = errors.Join(all, fmt.Errorf("%s: %s does not hold a secret; write in it one line of %d to %d bytes, in UTF-8",
				key, plain(path), shortest, longestSecret))
		}
		return secret
	}

	s.Token = line("monitor.token_file", c.Monitor.TokenFile, shortestToken)
	if t := c.Monitor.TLS; t != (TLS{}) {
		certificate, ok1 := read("monitor.tls", t.Certificate)
		key, ok2 := read("monitor.tls", t.Key)
		if pair, err := tls.X509KeyPair(certificate, key); err == nil {
			s.Certificate = &pair
		} else if ok1 && ok2 {
			all = errors.Join(all, fmt.Errorf("monitor.tls: %s and %s: %w; give a certificate and its key, both in PEM", plain(t.Certificate), plain(t.Key), err))
		}
	}
	for _, m := range c.SNMP {
		table := "snmp." + m.Name
		s.SNMP = append(s.SNMP, SNMPSecrets{Community: line(table+".community_file", m.CommunityFile, 1),
			Auth: line(table+".auth_file", m.AuthFile, shortestPassword), Privacy: line(table+".privacy_file", m.PrivacyFile, shortestPassword)})
	}
	return s, all
}
