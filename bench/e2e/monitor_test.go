package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/m2ua"
	"github.com/spangate/spangate/control/manage"
)

// unpacked finds a file of a package that `make deps` unpacks, so as to start no service, or else the installed program.
func unpacked(t *testing.T, path string) string {
	t.Helper()
	if found, _ := filepath.Glob(testbed.Path(".build/programs/" + path)); len(found) > 0 {
		return found[0]
	}
	return testbed.Tool(t, filepath.Base(path))
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	c := exec.Command(unpacked(t, "usr/bin/promtool"), args...)
	c.Stdin = strings.NewReader(input)
	if out, err := c.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, out)
	}
}

func TestPromtoolAcceptsTheMetricsAndTheRules(t *testing.T) {
	t.Parallel()
	every, err := os.ReadFile(testbed.Path("control/internal/monitor/metrics/testdata/promised.txt"))
	must(t, err)
	promtool(t, string(every), "check", "metrics")
	promtool(t, "", "check", "rules", testbed.Path("docs/monitoring/rules.yml"))
	promtool(t, "", "test", "rules", testbed.Path("docs/monitoring/rules_test.yml"))

	// The dashboard's queries are checked as rules.
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	text, err := os.ReadFile(testbed.Path("docs/monitoring/dashboard.json"))
	must(t, err)
	must(t, json.Unmarshal(text, &dashboard))
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: q%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	promtool(t, "", "check", "rules", writeConfig(t, rules))
}

func (g *gateway) operate(args ...string) string {
	g.t.Helper()
	out, err := exec.Command(spangate(), append([]string{"--run-dir", g.dir}, args...)...).CombinedOutput()
	if err != nil {
		g.t.Fatalf("%v: %v\n%s", args, err, out)
	}
	return string(out)
}

func putFile(t *testing.T, dir, name, text string) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}

func TestTheMonitorsListener(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	const plain, secure, token = "http://127.0.0.1:9901", "https://127.0.0.1:9901", "0123456789abcdef"
	base := looped(t)
	g := runGateway(t, base+"[monitor]\nlisten = \"127.0.0.1:9901\"\n")
	trusted := x509.NewCertPool()
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: trusted}}}
	get := func(url, token string) string {
		r, err := http.NewRequest(http.MethodGet, url, nil)
		must(t, err)
		r.SetBasicAuth("", token)
		response, err := client.Do(r)
		if err != nil {
			return err.Error()
		}
		defer func() { _ = response.Body.Close() }()
		body, _ := io.ReadAll(response.Body)
		return fmt.Sprintf("%d %s", response.StatusCode, body)
	}
	want := func(url, token, part string) {
		t.Helper()
		if got := get(url, token); !strings.Contains(got, part) {
			t.Fatalf("%s gave %.300q, want %q", url, got, part)
		}
	}

	a := activeASP(t, 1)
	establish(t, a)
	sendNumbered(t, a, 3)
	for range 3 {
		next(t, a, m2ua.Data)
	}
	g.operate("link", "clear")
	want(plain+"/metrics", "", `spangate_link_pdus_total{link="pstn-0",direction="rx"} 3`+"\n")
	promtool(t, strings.TrimPrefix(get(plain+"/metrics", ""), "200 "), "check", "metrics")
	want(plain+"/readyz", "", "200 ok")

	g.operate("restart", "control")
	want(plain+"/healthz", "", "200 ok")
	must(t, syscall.Kill(g.status().Processes.Control, syscall.SIGKILL))
	g.says("process ended; starting another")
	want(plain+"/healthz", "", "200 ok")

	// To every address, on the same port.
	runTool(t, testbed.Tool(t, "openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=sg", "-addext", "subjectAltName=IP:127.0.0.1",
		"-keyout", g.dir+"/key", "-out", g.dir+"/pem")
	pem, err := os.ReadFile(g.dir + "/pem")
	must(t, err)
	trusted.AppendCertsFromPEM(pem)
	putFile(t, g.dir, "token", token+"\n")
	putFile(t, g.dir, "spangate.toml", base+"[monitor]\nlisten = \"0.0.0.0:9901\"\ntoken_file = \"token\"\ntls = { certificate = \"pem\", key = \"key\" }\n")
	g.operate("reload")
	want(secure+"/v1/status", "", "401 ")
	want(secure+"/v1/status", token, `"pstn-0"`)
	want(plain+"/v1/status", token, "400 ")

	putFile(t, g.dir, "token", token+"2")
	if said := g.operate("reload") + g.operate("check", "--json", "-c", g.dir+"/spangate.toml"); strings.Contains(said, token) {
		t.Errorf("the token is shown: %s", said)
	}
	want(secure+"/healthz", token, "401 ")
	want(secure+"/healthz", token+"2", "200 ok")

	putFile(t, g.dir, "spangate.toml", example(t, "m2ua.toml")+"[monitor]\nlisten = \"127.0.0.1:9902\"\n") // a line with no far end
	g.operate("reload", "--force")
	want(secure+"/healthz", token+"2", "connection refused")
	want("http://127.0.0.1:9902/readyz", "", "503 no span is up")
}

func (g *gateway) untilAlarm(severity manage.Severity, name, condition string) (found manage.Alarm) {
	g.t.Helper()
	eventually(g.t, fmt.Sprint("there is the alarm ", severity, " ", name, " ", condition), func() bool {
		alarms, err := manage.NewClient(g.dir).Alarms(patient(g.t))
		must(g.t, err)
		return slices.ContainsFunc(alarms, func(a manage.Alarm) bool {
			found = a
			return a.Severity == severity && a.Name == name && a.Condition == condition
		})
	})
	return found
}

func TestAlarmsReachTheTerminalAndSnmptrapd(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	config, users := looped(t)+"[snmp.old]\naddress = \"127.0.0.1\"\nport = 1162\nversion = \"2c\"\ncommunity_file = \"community\"\n", ""
	for user, suite := range map[string][4]string{"a": {"sha256", "aes", "SHA-256", "AES"}, "b": {"sha", "aes256", "SHA", "AES-256"},
		"c": {"sha512", "aes192", "SHA-512", "AES-192"}} {
		config += fmt.Sprintf("[snmp.%s]\naddress = \"127.0.0.1\"\nport = 1162\nversion = \"3\"\nengine_id = \"80001f8804736731\"\nuser = %[1]q\n"+
			"auth = %q\nprivacy = %q\nauth_file = \"auth\"\nprivacy_file = \"privacy\"\n", user, suite[0], suite[1])
		users += fmt.Sprintf("createUser -e 0x80001f8804736731 %s %s auth-secret %s privacy-secret\nauthUser log %[1]s priv\n", user, suite[2], suite[3])
	}
	path := writeConfig(t, config)
	dir := filepath.Dir(path)
	for name, text := range map[string]string{"community": "sesame", "auth": "auth-secret", "privacy": "privacy-secret", "trapd.conf": users + "authCommunity log sesame\n"} {
		putFile(t, dir, name, text+"\n")
	}
	c := exec.Command(unpacked(t, "usr/sbin/snmptrapd"), "-f", "-Lo", "-n", "-X", "-C", "-c", dir+"/trapd.conf", "-M", standardMIBs(t),
		"-m", testbed.Path("docs/monitoring/SPANGATE-MIB.txt"), "-OQs", "-F", `%P|%v\n`, "udp:127.0.0.1:1162")
	c.Env = append(os.Environ(), "SNMP_PERSISTENT_DIR="+dir+"/snmp")
	trapd := startCommand(t, c)
	trapd.says("NET-SNMP version")
	traps := func(parts ...string) (n int) {
		for line := range strings.Lines(trapd.stdout.String()) {
			if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
				n++
			}
		}
		return n
	}
	const managers = 4
	untilTraps := func(times int, parts ...string) {
		t.Helper()
		eventually(t, fmt.Sprint("snmptrapd has ", parts), func() bool { return traps(parts...) >= times*managers })
		for _, to := range []string{"community sesame", "user a", "user b", "user c"} {
			if n := traps(append(parts, to)...); n != times {
				t.Fatalf("%s has %d of %v, want %d", to, n, parts, times)
			}
		}
	}

	g := runGatewayFile(t, path)
	follower := start(t, spangate(), "--run-dir", dir, "events", "-f")
	untilTraps(1, "spangateAlarmsRestart")
	g.operate("link", "stop", "pstn-0", "--force")
	raised := g.untilAlarm(manage.Warning, "pstn-0", "down")
	linkDown := []string{"spangateAlarmRaised", "spangateAlarmKind.0 = link", "spangateAlarmName.0 = pstn-0", "spangateAlarmCondition.0 = down",
		"spangateAlarmSeverity.0 = warning", "spangateAlarmCause.0 = the operator has stopped it", "spangateEventTime.0 = " + raised.Since.Format("2006-1-2,")}
	untilTraps(1, linkDown...)

	g.operate("restart", "control")
	g.operate("as", "set", "softswitch", "t_r=3s")
	if kept := g.untilAlarm(manage.Warning, "pstn-0", "down"); kept != raised || !strings.Contains(g.operate("alarms"), "the operator has stopped it") {
		t.Errorf("%+v has become %+v", raised, kept)
	}
	g.operate("link", "start", "pstn-0")
	establish(t, activeASP(t, 1))
	untilTraps(1, "spangateAlarmCleared", "= pstn-0", "spangateAlarmSeverity.0 = cleared")
	untilTraps(1, "spangateAlarmsRestart")
	untilTraps(1, linkDown...)
	follower.says("cleared   link pstn-0 down")
	if said := follower.stdout.String(); strings.Count(said, "link pstn-0 down") != 2 || !strings.HasPrefix(g.operate("events"), said) {
		t.Errorf("the follower said:\n%s", said)
	}

	must(t, syscall.Kill(g.status().Processes.Control, syscall.SIGKILL))
	follower.says("major     process control restarted")
	untilTraps(2, "spangateAlarmsRestart")
	untilTraps(1, "= control", "= restarted", "= major")
	if g.stop(); follower.wait() != 1 {
		t.Error("the follower did not end with the gateway")
	}
	runGatewayFile(t, path)
	untilTraps(3, "spangateAlarmsRestart")
}

// standardMIBs is the folder of the modules that ours imports. Debian's Net-SNMP has none of them.
func standardMIBs(t *testing.T) string {
	found, _ := filepath.Glob(testbed.Path(".build/programs/usr/lib/erlang/lib/snmp-*/mibs"))
	if len(found) == 0 {
		testbed.Missing(t, "the standard MIBs are not unpacked; run make deps")
	}
	return found[0]
}

func TestSmilintAcceptsTheMIB(t *testing.T) {
	c := exec.Command(testbed.Tool(t, "smilint"), "-l", "4", testbed.Path("docs/monitoring/SPANGATE-MIB.txt"))
	c.Env = append(os.Environ(), "SMIPATH="+standardMIBs(t))
	out, err := c.CombinedOutput()
	if err != nil || strings.Contains(string(out), "SPANGATE-MIB") {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestAFlappingLinkIsOneAlarmAndFewLines(t *testing.T) {
	if t.Parallel(); !testbed.Isolate(t) {
		return
	}
	g := runGateway(t, strings.Replace(looped(t), `t4n = "100ms"`, `t4n = "10ms"`, 1))
	a := activeASP(t, 1)
	const flaps = 60
	for i := range flaps {
		if establish(t, a); i == 0 {
			g.untilAlarm(manage.Warning, "mgc-b", "down") // by when a look has seen the link work
		}
		must(t, a.Send(patient(t), m2ua.Message{Type: m2ua.ReleaseRequest, Interface: 1}))
		next(t, a, m2ua.ReleaseConfirm)
	}
	eventually(t, "the link is in alarm", func() bool { return strings.Contains(g.operate("alarms", "--json"), "pstn-0") })
	events := g.operate("events", "--json")
	g.stop()
	// A look may find it aligning, which is graver than released.
	if lines := strings.Count(g.stderr.String(), "pstn-0"); lines > 36 || lines < 30 || strings.Count(events, "pstn-0") > 3 {
		t.Errorf("%d flaps gave %d lines, and the events\n%s", flaps, lines, events)
	}
}
