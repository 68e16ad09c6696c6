//go:build dist

package dist

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/manage"
)

const (
	installDeb = "dpkg -i /mnt/1.0.0/spangate_1.0.0_amd64.deb"
	asNobody   = "setpriv --reuid 65534 --regid 65534 --clear-groups "
)

// Nothing runs in this tree, as when an image is built, and it lacks systemd's tool for users.
func TestTheDebInACleanTree(t *testing.T) {
	first(t)
	m := startMachine(t, "sleep", "infinity")
	m.run("ip link set lo up; rm /usr/bin/systemd-sysusers; " + installDeb)
	m.gives("dpkg --verify spangate", "")
	m.gives("stat -c '%U:%G %a' /etc/spangate/spangate.toml", "spangate:spangate 640")
	m.gives("systemctl is-enabled spangate", "enabled")
	contains(t, m.run("spangate version"), "spangate 1.0.0 (commit "+commit+", go")
	t.Log(m.run(asNobody + "spangate demo --duration 1s"))
	m.run("for f in /usr/share/doc/spangate/examples/*.toml; do spangate check -c $f; done")

	m.gives("for f in $(dpkg -L spangate | grep '/man/.*gz'); do man --warnings -l $f >/dev/null; done", "")
	contains(t, m.run("man spangate"), "spangate-link(1)", "EXIT STATUS")
	contains(t, m.run("man spangate-link"), "spangate link add NAME", "--dry-run")
	contains(t, m.run("man 5 spangate.toml"), "rto_initial", "subaddress", "adjacent", "[monitor]")
	m.gives(`set +e; . /usr/share/bash-completion/bash_completion; __load_completion spangate
		COMP_WORDS=(spangate rollb) COMP_CWORD=1 COMP_LINE='spangate rollb' COMP_POINT=14; __start_spangate 2>/dev/null; echo $COMPREPLY`, "rollback")
	m.gives(`zsh -c 'autoload compinit; compinit -D; echo $_comps[spangate]'`, "_spangate")
	m.run("grep -q 'complete -c spangate' /usr/share/fish/vendor_completions.d/spangate.fish")

	m.run("dpkg --purge spangate")
	m.gives("find /etc /usr /var/lib -name '*spangate*'", "")
}

func TestTheUnit(t *testing.T) {
	first(t)
	m := boot(t)
	m.run(installDeb)
	m.gives("systemctl show spangate --value -p StatusText", "Serving: spans 0, links 0, endpoints 0")
	m.gives("ss -Hlntuw; tail -qn +2 /proc/net/packet", "")
	m.gives("systemd-analyze verify spangate.service", "")
	score := regexp.MustCompile(`level for spangate.service: ([0-9.]+)`).FindStringSubmatch(m.run("systemd-analyze security spangate"))
	if exposure, _ := strconv.ParseFloat(score[1], 64); exposure > 3.1 {
		t.Error("the unit has become more exposed")
	}
	t.Log("exposure", score[1])

	finish := m.carryTraffic()
	s := m.status()
	if s.Spans[0].IO != "af_xdp" {
		t.Errorf("the span has %+v", s.Spans[0])
	}
	t.Log("SCTP:", s.Endpoints[0].Stack)
	rights := func(pid int) string {
		return fmt.Sprintf(`echo $(stat -c %%U /proc/%d/task) $(awk '/^(CapPrm|NoNewPrivs|Seccomp):/ { print $2 }' /proc/%[1]d/status)`, pid)
	}
	m.gives(rights(s.Processes.Supervisor), "spangate 00000080000030e0 1 2")
	m.gives(rights(s.Processes.Dataplane), "spangate 0000008000003000 1 2")
	m.gives(rights(s.Processes.Control), "nobody 0000000000000000 1 2")
	m.gives(fmt.Sprintf("awk '/^Cpus_allowed_list/ { print $2 }' /proc/%d/status", s.Workers[0].Thread), fmt.Sprint(s.Workers[0].CPU))

	// An operator needs the group, and no flag.
	m.run("useradd -G spangate ann; useradd bob")
	contains(t, m.run("runuser -u ann spangate status"), "version 1.0.0")
	contains(t, m.run("! runuser -u bob spangate status"), "join the group spangate")
	contains(t, m.run("runuser -u ann spangate span add spare driver=sim"), "saved to /etc/spangate/spangate.toml", "rollback 2")
	contains(t, m.run("runuser -u ann -- spangate rollback --list"), "ann (uid")
	m.run("grep -q spare /etc/spangate/spangate.toml; runuser -u ann -- spangate demo --duration 1s")
	m.until("systemctl show spangate --value -p StatusText", "Serving: spans 3, links 2, endpoints 1")

	m.run("echo nonsense >>/etc/spangate/spangate.toml; ! systemctl reload spangate")
	m.until("journalctl -u spangate -o cat | grep -c '^spangate: /etc/spangate/spangate.toml:[0-9]*:'", "1")
	m.gives("systemctl is-active spangate", "active")
	finish()

	// The supervisor can end a control process of another user, and systemd a supervisor that has stopped.
	m.run(fmt.Sprint("kill -STOP ", s.Processes.Control))
	m.until("systemctl show spangate --value -p StatusText | grep -c '^Serving.*control: it hung'", "1")
	m.run("! systemctl restart spangate")
	m.gives("systemctl show spangate --value -p ExecMainStatus -p ActiveState | sort | xargs", "2 failed")
	m.run(`sed -i /nonsense/d /etc/spangate/spangate.toml
		mkdir /run/systemd/system/spangate.service.d
		printf '[Service]\nWatchdogSec=3\nTimeoutAbortSec=20\n' >/run/systemd/system/spangate.service.d/quick.conf
		systemctl daemon-reload; systemctl start spangate; spangate status
		kill -STOP $(systemctl show spangate --value -p MainPID)`)
	m.until("systemctl show spangate --value -p NRestarts -p ActiveState | sort | xargs", "1 active")
	m.run("systemctl stop spangate")
	m.gives("systemctl show spangate --value -p Result", "success")
}

func TestAnUpgradeKeepsTheLinks(t *testing.T) {
	for name, tool := range map[string]struct{ install, remove string }{
		"deb": {"dpkg -i /mnt/%s/*amd64.deb", "dpkg --remove spangate"},
		"rpm": {"rpm -U --nodeps /mnt/%s/*x86_64.rpm", "rpm -e spangate"}, // Debian's rpm knows nothing of what dpkg has installed
	} {
		t.Run(name, func(t *testing.T) {
			first(t)
			later(t)
			m := boot(t)
			install := func(version string) string { return m.run(fmt.Sprintf(tool.install, version)) }
			if install("1.0.0"); name == "rpm" {
				m.gives("rpm -V --nodeps spangate", "")
				m.run("systemctl enable --now spangate")
			}
			finish := m.carryTraffic()
			m.run("spangate span add spare driver=sim; cp /etc/spangate/spangate.toml /root/before")
			const kept = "cmp /etc/spangate/spangate.toml /root/before"
			before := m.status().Processes

			said := install("1.1.0")
			t.Log(said)
			contains(t, said, "has taken over", "systemctl restart spangate")
			after := m.status().Processes
			if after.Dataplane != before.Dataplane || after.Control == before.Control ||
				after.Versions != (manage.Versions{Supervisor: "1.0.0", Dataplane: "1.0.0", Control: "1.1.0"}) {
				t.Errorf("the processes went from %+v to %+v", before, after)
			}
			contains(t, m.run("systemctl status spangate"), "control runs 1.1.0, and the dataplane 1.0.0")

			contains(t, install("2.0.0"), "A FULL RESTART IS NEEDED", "the shared memory has version")
			if now := m.status().Processes; now != after {
				t.Errorf("a release that cannot take over changed %+v to %+v", after, now)
			}
			finish()
			contains(t, m.run(kept+"; systemctl restart spangate; spangate status"), "version 2.0.0\n")

			m.run(tool.remove + "; " + kept + "; test ! -e /usr/bin/spangate -a ! -e /run/spangate -a ! -e /usr/share/doc/spangate")
			m.gives("systemctl is-active spangate", "inactive")
			if name == "deb" {
				install("1.1.0")
				m.gives(kept+"; systemctl is-active spangate", "active")
				m.run("systemctl disable --now spangate")
				install("2.0.0")
				m.gives("systemctl is-active spangate || systemctl is-enabled spangate", "inactive\ndisabled")
				m.run("dpkg --purge spangate; test ! -e /etc/spangate")
			}
		})
	}
}

func TestTheUnitWithDAHDIAndKernelSCTP(t *testing.T) {
	first(t)
	softswitch(t)
	said := sh(t, testbed.Path("bench"), "lab/vm setup; LAB_TIMEOUT=600 lab/vm run dist/testdata/guest %s %s", tree(t), share)
	contains(t, said, "/dev/dahdi/ctl dialout 660", "Max locked memory unlimited", "MSUs, none lost", `"stack": "kernel"`)
	t.Log(said)
}

// This follows docs/install.md.
func TestAFirstCall(t *testing.T) {
	first(t)
	once(t, "answer", func(dir string) {
		sh(t, testbed.Path(""), "CGO_ENABLED=0 go build -trimpath -o %s/answer docs/examples/answer.go", dir)
	})
	m := boot(t)
	m.run(installDeb + "; cp /usr/share/doc/spangate/examples/m3ua.toml /etc/spangate/spangate.toml; systemctl reload spangate; systemd-run /mnt/answer/answer")
	eventually(t, "the ASP was active", func() bool { return m.status().ASes[0].State == "active" })
	contains(t, sh(t, "/", "%s /proc/%d/root/etc/spangate/ss7.sock connect itu 1 2 call 1", testbed.Peer(t, "ss7_peer"), m.pid), "calls completed: 1")
}
