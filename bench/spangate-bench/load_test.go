package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spangate/spangate/bench/internal/rig"
	"github.com/spangate/spangate/bench/internal/stress"
	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/xua"
)

func load(t *testing.T, status int, line string) (r stress.Result) {
	t.Helper()
	out, _ := bench(t, status, "load "+line+" --address 127.0.0.1 --json")
	must(t, json.Unmarshal([]byte(out), &r))
	return r
}

func wantAllBack(t *testing.T, r stress.Result) {
	t.Helper()
	if b := r.Returned; r.Sent == 0 || b == nil || b.Arrived != r.Sent || b.Latency == nil || b.Latency.Median <= 0 || r.Failure != "" {
		t.Errorf("got %+v, %+v", r, b)
	}
}

const (
	facing = `span.a = {driver = "sim", peer = "b"}
span.b.driver = "sim"
link.a = {span = "a", timeslots = "1-2", interface_id = 0, %s}
link.b = {span = "b", timeslots = "1-2", interface_id = 10, %s}
asp.x = {endpoint = "e", addresses = ["127.0.0.1"]}
as.x = {asps = ["x"], links = ["a", "b"], %s}
`
	twoASPs = `network.n.point_code = 7
asp.x = {endpoint = "e", addresses = ["127.0.0.1"], id = 1, register = [100]}
asp.y = {endpoint = "e", addresses = ["127.0.0.1"], id = 2, register = [200]}
`
	configured = `network.n.point_code = 7
asp.x = {endpoint = "e", addresses = ["127.0.0.1"], id = 1}
asp.y = {endpoint = "e", addresses = ["127.0.0.1"], id = 2}
as.x = {asps = ["x"], routing_context = 11, key = {dpc = 100, ssn = 8}}
as.y = {asps = ["y"], routing_context = 22, key = {dpc = 200, ssn = 6}}
gtt = [{prefix = "999", to = {dpc = 200, ssn = 6}}]
`
	pair = " --opc 100 --dpc 200 --id 1 --receiver --receiver-id 2"
)

// launch starts our gateway with one endpoint, and returns the start of a command line for it.
func launch(t *testing.T, protocol, transport, config string) string {
	port, err := rig.FreePort()
	must(t, err)
	dir, err := os.MkdirTemp("", "sg") // short enough for a Unix socket
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	line, more := fmt.Sprintf("%s --port %d --transport ", protocol, port), ""
	switch transport {
	case "sctp-udp":
		line, more = fmt.Sprintf("%s%s --udp-port %d", line, transport, port), fmt.Sprint("udp_port = ", port)
	case "tls":
		path := selfSigned(t, dir)
		transport, line = "tcp", fmt.Sprintf("%stcp --tls-ca %s --tls-certificate %[2]s --tls-key %[2]s", line, path)
		more = fmt.Sprintf("tls = {certificate = %q, key = %[1]q, ca = %[1]q}", path)
	default:
		line += transport
	}
	g, err := rig.Launch(t.Context(), gateway(t), dir,
		fmt.Sprintf("%s[endpoint.e]\nprotocol = %q\ntransport = %q\naddresses = [\"127.0.0.1\"]\nport = %d\n%s\n", config, protocol, transport, port, more))
	must(t, err)
	t.Cleanup(g.Stop)
	return line + " --linger 20s --rate 200 --time 300ms "
}

// selfSigned writes one file that is a key, its certificate and so its signer.
func selfSigned(t *testing.T, dir string) string {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{rig.Loopback.AsSlice()}, IsCA: true, BasicConstraintsValid: true}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	path := filepath.Join(dir, "all.pem")
	must(t, os.WriteFile(path, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})...), 0o600))
	return path
}

func TestLoadOnOurGateway(t *testing.T) {
	for name, tc := range map[string]struct{ config, flags string }{
		"m2ua sctp-udp": {fmt.Sprintf(facing, `protocol = "mtp2"`, `protocol = "mtp2"`, "data_ack = true"), "--interfaces 1-2,11-12 --opc 1 --dpc 2 --emergency --returns"},
		"iua tcp":       {fmt.Sprintf(facing, `protocol = "lapd"`, `protocol = "lapd", side = "user"`, `mode = "override"`), "--interfaces 1-2,11-12"},
		"m3ua tls":      {twoASPs, pair + " --register"},
		"m3ua tcp":      {twoASPs, "--opc 100 --dpc 100 --id 1 --register"},
		"sua sctp-udp":  {twoASPs, pair + " --register --ssn 6"},
		"sua tcp":       {configured, pair + " --context 11 --receiver-context 22 --ssn 8 --called-ssn 6 --title 99912345"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			protocol, transport, _ := strings.Cut(name, " ")
			wantAllBack(t, load(t, 0, launch(t, protocol, transport, tc.config)+tc.flags))
		})
	}
}

func TestLoadOverRawSCTP(t *testing.T) {
	t.Setenv("SPANGATE_BINARY", gateway(t))
	if testbed.Isolate(t) {
		wantAllBack(t, load(t, 0, launch(t, "m3ua", "sctp", twoASPs)+pair+" --register"))
	}
}

func TestLoadSaysWhyItWasRefused(t *testing.T) {
	t.Parallel()
	_, complaint := bench(t, 1, "load "+launch(t, "m3ua", "tcp", twoASPs)+"--address 127.0.0.1 --opc 300 --dpc 200 --id 1 --register")
	contains(t, complaint, "refused the routing key")
}

// mock is a gateway on TCP that hands each DATA, with its number, to a function, and sends back what that returns.
func mock(t *testing.T, relay func(n int, data []byte) []byte) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer func() { _ = conn.Close() }()
		for n := 0; ; {
			m := make([]byte, xua.HeaderSize, 1024)
			if _, err := io.ReadFull(conn, m); err != nil {
				return
			}
			m = m[:binary.BigEndian.Uint32(m[4:])]
			_, _ = io.ReadFull(conn, m[xua.HeaderSize:])
			if ack, found := map[xua.Kind]xua.Kind{xua.ASPUp: xua.ASPUpAck, xua.ASPActive: xua.ASPActiveAck, xua.ASPDown: xua.ASPDownAck}[xua.Message(m).Kind()]; found {
				m = xua.Begin(nil, ack).End()
			} else {
				m, n = relay(n, m), n+1
			}
			_, _ = conn.Write(m)
		}
	}()
	return fmt.Sprintf("m3ua --transport tcp --port %d --opc 1 --dpc 2 --rate 1000 --time 300ms --linger 1s", listener.Addr().(*net.TCPAddr).Port)
}

func TestLoadFailsOnALossARepeatOrAReordering(t *testing.T) {
	var held []byte
	for want, relay := range map[string]func(int, []byte) []byte{
		"1 were lost, 0 repeated, 0 reordered": func(n int, data []byte) []byte { return map[bool][]byte{true: data}[n != 5] },
		"0 were lost, 1 repeated, 0 reordered": func(n int, data []byte) []byte { return append(map[bool][]byte{true: data}[n == 5], data...) },
		"0 were lost, 0 repeated, 1 reordered": func(n int, data []byte) []byte {
			if n == 0 {
				held = data
				return nil
			}
			const slsAt = 23
			if held != nil && data[slsAt] == held[slsAt] {
				data, held = append(data, held...), nil
			}
			return data
		},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			contains(t, load(t, 1, mock(t, relay)).Failure, want)
		})
	}
}

func TestAStallShowsInTheLatency(t *testing.T) {
	t.Parallel()
	// With a window of one, the sender too stands still. A closed loop would then see one slow message, and a low median.
	r := load(t, 0, mock(t, func(n int, data []byte) []byte {
		if n == 0 {
			time.Sleep(600 * time.Millisecond) // the stall itself
		}
		return data
	})+" --returns --window 1 --time 900ms --rate 200 --linger 20s")
	if wantAllBack(t, r); !t.Failed() && (r.Returned.Latency.Longest < 600e3 || r.Returned.Latency.Median < 100e3) {
		t.Errorf("got %+v", *r.Returned.Latency)
	}
}

func TestLoadSaysWhatItCannotKnow(t *testing.T) {
	t.Parallel()
	swallow := func(int, []byte) []byte { return nil }
	out, _ := bench(t, 0, "load --address 127.0.0.1 "+mock(t, swallow))
	contains(t, out, "latency, loss and order are not known", "transport acknowledged every message")
	if r := load(t, 1, mock(t, swallow)+" --returns --linger 100ms"); r.Sent == 0 || r.Returned.Lost != r.Sent {
		t.Errorf("got %+v, %+v", r, r.Returned)
	}
}
