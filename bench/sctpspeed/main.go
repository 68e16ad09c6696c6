// Command sctpspeed measures the built-in SCTP beside usrsctp, in one run.
//
// For each, a client process sends 100-byte messages one way to a server process
// on loopback, in a network namespace of the benchmark's own. It needs root.
package main

import (
	"bufio"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"
)

var (
	peer   = flag.String("peer", ".build/peers/sctp_peer", "the built sctp_peer")
	count  = flag.Int("n", 1000000, "messages in each run")
	rounds = flag.Int("rounds", 5, "runs of each kind, taken in turn; the median is reported")

	role = flag.String("role", "", "for the benchmark's own children: server, client or idle")
	udp  = flag.Bool("udp", false, "for the children: SCTP in UDP")
)

func main() {
	flag.Parse()
	run := compare
	if *role != "" {
		run = child
	}
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "sctpspeed:", err)
		os.Exit(1)
	}
}

// contender is the command lines of a server and a client.
type contender struct {
	name           string
	server, client []string
	beside         []string // a third process, whose CPU time is not counted
	samples        []sample
}

type sample struct {
	rate float64       // messages a second
	cpu  time.Duration // of both processes, for each message
}

func compare() error {
	if *count < 1 || *rounds < 1 {
		return errors.New("-n and -rounds must be above zero")
	}
	net, err := newNetwork()
	if err != nil {
		return err
	}
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "carrier\tstack\tmessages/s\t(least, most)\tCPU for a message, both ends\trate beside usrsctp\tCPU beside usrsctp")
	for _, carrier := range []string{"raw IP", "UDP"} {
		all := contenders(carrier == "UDP")
		for range *rounds {
			for _, c := range all {
				if err := c.run(net); err != nil {
					return fmt.Errorf("%s over %s: %w", c.name, carrier, err)
				}
			}
		}
		for _, c := range all {
			s, base := c.median(), all[0].median()
			fmt.Fprintf(w, "%s\t%s\t%.0f\t(%.0f, %.0f)\t%v\t%.2f\t%.2f\n", carrier, c.name, s.rate, c.samples[0].rate,
				c.samples[len(c.samples)-1].rate, s.cpu, s.rate/base.rate, float64(s.cpu)/float64(base.cpu))
		}
	}
	return w.Flush()
}

func contenders(inUDP bool) []*contender {
	n := strconv.Itoa(*count)
	ours := func(args ...string) []string {
		return append([]string{"/proc/self/exe", "-udp=" + strconv.FormatBool(inUDP)}, args...)
	}
	server, client := []string{*peer, "-1"}, []string{*peer, "-1", "-t", "120", "-n", n}
	if inUDP {
		server, client = append(server, "-u", "9899"), append(client, "-u", "9900")
	}
	// Ours is given more messages, so that its run is not so short that starting the processes counts.
	many := strconv.Itoa(oursScale * *count)
	return []*contender{
		{name: "usrsctp", server: append(server, "echo", nearAddress, "2905"), client: append(client, "client", nearAddress, nearAddress, "2905")},
		{name: "spangate", server: ours("-role=server"), client: ours("-role=client", "-n", many)},
		{name: "spangate, with 1,000 idle", server: ours("-role=server"), client: ours("-role=client", "-n", many), beside: ours("-role=idle")},
	}
}

const oursScale = 5

// background starts a process, and returns when it has printed its first line.
func background(args []string) (*exec.Cmd, error) {
	c := exec.Command(args[0], args[1:]...)
	c.Stderr, c.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	said, err := c.StdoutPipe()
	if err == nil {
		err = c.Start()
	}
	if err == nil {
		_, err = bufio.NewReader(said).ReadString('\n')
	}
	return c, err
}

func kill(c *exec.Cmd) {
	_ = c.Process.Kill()
	_ = c.Wait()
}

func (c *contender) run(net network) error {
	server, err := background(c.server)
	if err != nil {
		return err
	}
	if c.beside != nil {
		var third *exec.Cmd
		if err := net.inFar(func() (err error) { third, err = background(c.beside); return err }); err != nil {
			return err
		}
		defer kill(third)
	}
	client := exec.Command(c.client[0], c.client[1:]...)
	client.Stderr = os.Stderr
	out, err := client.Output()
	if kill(server); err != nil {
		return err
	}
	var s sample
	var messages, size, streams int
	report := strings.TrimPrefix(string(out), "association up\n")
	if _, err := fmt.Sscanf(report, reportFormat, &messages, &size, &streams, &s.rate); err != nil {
		return fmt.Errorf("reading %q: %w", out, err)
	}
	for _, p := range []*os.ProcessState{server.ProcessState, client.ProcessState} {
		s.cpu += (p.UserTime() + p.SystemTime()) / time.Duration(messages)
	}
	c.samples = append(c.samples, s)
	return nil
}

// median also sorts the samples by rate.
func (c *contender) median() sample {
	slices.SortFunc(c.samples, func(a, b sample) int { return cmp.Compare(a.cpu, b.cpu) })
	cpu := c.samples[len(c.samples)/2].cpu
	slices.SortFunc(c.samples, func(a, b sample) int { return cmp.Compare(a.rate, b.rate) })
	return sample{c.samples[len(c.samples)/2].rate, cpu}
}
