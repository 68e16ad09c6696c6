package m2pa

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"
)

type flow struct {
	script    string
	got, back string // delivered, and retrieved
	cause     error
}

func playAll(t *testing.T, flows map[string]flow) {
	for name, f := range flows {
		t.Run(name, func(t *testing.T) {
			e := newEnd()
			e.play(t, f.script)
			if got, back := strings.Join(e.got, ""), strings.Join(e.back, ""); got != f.got || back != f.back || !errors.Is(e.cause, f.cause) {
				t.Errorf("delivered %q, retrieved %q, cause %v; want %q, %q, %v", got, back, e.cause, f.got, f.back, f.cause)
			}
		})
	}
}

func TestRFC4165Section5(t *testing.T) {
	const sendsThree = "send()a send()b send()c > data(0,-1)a data(1,-1)b data(2,-1)c;"
	playAll(t, map[string]flow{
		"5.1 alignment, with Proving repeated through T4": {script: `connect > oos; oos; start > alignment; alignment > proving; proving > proving;
			799ms > proving proving proving proving proving proving proving; 1ms > ready; 1s; ready > IN`},
		"5.2 transmission":       {script: aligns + `send()a > data(0,-1)a; data(0,0)x data(1,0)y > data(0,1); data(1,0); data(2,0)z send()b > data(1,2)b`, got: "xyz"},
		"5.3 communication lost": {script: aligns + "lose > OUT", cause: errReplaced},
		"5.4 figure 16, side A": {script: aligns + sendsThree + `flushes data(0,2)x > data(2,0); lpo > outage(2,0) LPO=true;
			data(1,2)p data(2,2)q; send()d send()e > data(3,0)d data(4,0)e; data(2,3); lpo > LPO=false recovered(4,0);
			send()f data(3,3)r; ready(0,3) data(1,3)y > ready(3,0) data(4,0)f data(4,1)`, got: "xy"},
		"5.4 figure 16, side B": {script: aligns + sendsThree + `flushes outage(-1,0) > RPO=true; data(0,0)x > data(2,0); send()d 5s;
			recovered(0,0) > RPO=false ready(0,0); send()e > data(1,0)e; ready(0,0) data(1,1)y > data(1,1); 10s`, got: "xy"},
		"5.5 busy": {script: aligns + `refuses data(0,-1)x > busy; data(1,-1)y 10ms send()a > data(0,-1)a; refuses 1ms > unbusy data(0,1)`, got: "xy"},
		"5.5 figure 17": {script: aligns + `send()a > data(0,-1)a; busy send()b 5s; data(0,-1)x > data(0,0); unbusy > data(1,0)b; 1399ms; 1ms > oos OUT`,
			got: "x", cause: errT7},
		"5.5 figure 18":    {script: aligns + "send()a > data(0,-1)a; busy 3s busy 2999ms; 1ms > oos OUT", cause: errT6},
		"5.7 deactivation": {script: aligns + "stop > oos; oos alignment data(0,-1)x 1m", cause: errStopped},
		"5.8 changeover": {script: aligns + sendsThree + `data(0,0)x > data(2,0); lose send()d > OUT; bsn > BSN=0/true; retrieve(1,0) > COMPLETE=true`,
			got: "x", back: "cd", cause: errReplaced},
	})
}

func TestM2PAAlignment(t *testing.T) {
	const proves = "connect hurry alignment emergency 250ms > oos alignment emergency emergency emergency emergency ready;"
	playAll(t, map[string]flow{
		"no association":               {script: "start 19999ms; 1ms > OUT", cause: errNoAssociation},
		"T2 runs from the association": {script: "start 10s connect > oos alignment; oos ready 19999ms; 1ms > oos OUT", cause: errT2},
		"T3":                           {script: "connect start alignment 1499ms > oos alignment" + strings.Repeat(" proving", 15) + "; 1ms > oos OUT", cause: errT3},
		"T1":                           {script: proves + "44999ms; 1ms > oos OUT", cause: errT1},
		"the far end started first":    {script: "connect alignment > oos; hurry > alignment; proving > emergency; ready 250ms > emergency emergency ready IN"},
		"the far end's emergency shortens proving": {script: `connect start proving 50ms > oos alignment proving; emergency > proving;
			emergency 249ms > proving proving; 1ms > ready`},
		"the far end omits proving":        {script: "connect hurry alignment ready > oos alignment emergency emergency; 250ms > emergency emergency ready IN"},
		"Alignment ends proving":           {script: "connect hurry proving ready alignment 300ms > oos alignment" + strings.Repeat(" emergency", 5)},
		"Out of Service while proving":     {script: "connect hurry proving oos > oos alignment emergency oos OUT", cause: errPeerStopped},
		"Alignment when ready":             {script: proves + "alignment > oos OUT", cause: errRealigning},
		"data overtakes Proving and Ready": {script: proves + "data(0,-1)x > IN data(-1,0); proving ready; proving > oos OUT", got: "x", cause: errRealigning},
		"an outage stands for Ready":       {script: proves + "outage(-1,-1) > IN RPO=true"},
		"an outage from before":            {script: "lpo;" + strings.Replace(aligns, "ready IN", "ready outage(-1,-1) IN LPO=true", 1)},
		"Alignment in service":             {script: aligns + "alignment > oos OUT", cause: errRealigning},
		"another version":                  {script: "connect start > oos alignment; v2 > refused oos"},
		"Stop withdraws an indication":     {script: aligns + "lose bsn stop > BSN=-1/true", cause: errReplaced},
		"numbers start again": {script: aligns + `send()a data(0,-1)x > data(0,-1)a data(0,0); hurry > oos alignment; bsn > BSN=-1/false;
			emergency ready 250ms > emergency emergency emergency ready IN; send()b > data(0,-1)b`, got: "x"},
	})
}

func TestM2PASequenceNumbers(t *testing.T) {
	playAll(t, map[string]flow{
		"out of order":                   {script: aligns + "data(0,-1)x data(2,-1)y data(0,-1)x data(1,-1)z > refused refused data(-1,1)", got: "xz"},
		"a peer that starts at 1":        {script: aligns + "data(1,-1)x data(2,-1)y > data(-1,2)", got: "xy"},
		"T7 is for each message":         {script: aligns + "send()a 1s send()b 300ms data(-1,0) > data(0,-1)a data(1,-1)b; 1099ms; 1ms > oos OUT", cause: errT7},
		"a BSN of nothing sent":          {script: aligns + "send()a data(-1,5) > data(0,-1)a; 1400ms > oos OUT", cause: errT7},
		"too long":                       {script: aligns + "data(0,-1)" + strings.Repeat("x", MaxMSU+1) + " data(1,-1)y > refused data(-1,1)", got: "y"},
		"no FSNC":                        {script: aligns + "send()a full send()b stop retrieve > data(0,-1)a oos COMPLETE=true", back: "b", cause: errStopped},
		"an invalid FSNC":                {script: aligns + "send()a full send()b stop retrieve(1,0) > data(0,-1)a oos COMPLETE=false", back: "b", cause: errStopped},
		"what is held is not in the BSN": {script: aligns + "data(0,-1)x refuses data(1,-1)y oos bsn > busy oos OUT BSN=0/true", got: "x", cause: errPeerStopped},
		"Continue loses nothing": {script: aligns + `send()a lpo > data(0,-1)a outage(0,-1) LPO=true; data(0,-1)x; lpo > LPO=false recovered(0,0);
			ready(0,-1) > ready(-1,0) data(0,0)a`, got: "x"},
		"a peer that keeps its numbers": {script: aligns + `flushes lpo data(0,-1)p data(1,-1)q data(2,-1)r > outage(-1,-1) LPO=true;
			lpo > LPO=false recovered(-1,-1); ready(2,-1) data(3,-1)x > ready(-1,-1) data(-1,3)`, got: "x"},
		"no Ready after an outage": {script: aligns + "lpo lpo > outage(-1,-1) LPO=true LPO=false recovered(-1,-1); 5999ms; 1ms > oos OUT", cause: errRecovery},
	})
}

func TestSequenceNumbersWrapAt24Bits(t *testing.T) {
	e := newEnd()
	e.play(t, aligns)
	e.acked, e.received, e.accepted, e.mayJump = lastSequence-2, lastSequence-1, lastSequence-1, false
	e.play(t, `send()a send()b send()c send()d > data(16777214,16777214)a data(-1,16777214)b data(0,16777214)c data(1,16777214)d;
		data(-1,16777214)x data(0,16777214)y > data(1,0); stop retrieve(0,0) > oos COMPLETE=true`)
	if got := strings.Join(append(e.got, e.back...), ""); got != "xyd" {
		t.Errorf("delivered and retrieved %q, want xyd", got)
	}
}

func TestM2PATransmitCongestion(t *testing.T) {
	for _, size := range []int{1, 1024} { // bounded by count, and by bytes
		e := newEnd()
		e.play(t, aligns+"full")
		n := 0
		for ; e.send(e.now, make([]byte, size), 0); n++ {
			e.turn(e.now)
		}
		const rising = "LEVEL=1/0 LEVEL=1/1 LEVEL=2/1 LEVEL=2/2 LEVEL=3/2 LEVEL=3/3"
		if got := strings.Join(e.trace, " "); got != rising || n != min(queueMessages, queueBytes/size) {
			t.Fatalf("took %d of %d octets, and told %s", n, size, got)
		}
		e.full = false
		e.turn(e.now)
		e.trace = nil
		for i := range n {
			e.receive(e.now, dataStream, (&message{bsn: sequence(i)}).append(nil))
			e.wait(0)
		}
		if got := strings.Join(e.trace, " "); got != "LEVEL=3/2 LEVEL=3/1 LEVEL=2/1 LEVEL=2/0 LEVEL=1/0 LEVEL=0/0" {
			t.Errorf("on the way down it told %s", got)
		}
	}
}

func TestAPeerThatIgnoresBusyIsPushedBack(t *testing.T) {
	e := newEnd()
	e.play(t, aligns+"refuses")
	offer := func(i int) bool {
		return e.receive(e.now, dataStream, (&message{bsn: lastSequence, fsn: sequence(i), msu: []byte{1}}).append(nil))
	}
	n := 0
	for offer(n) {
		n++
	}
	e.refuses = false
	if e.wait(ms); n != queueMessages || !offer(n) || len(e.got) != n+1 {
		t.Errorf("held %d, and delivered %d", n, len(e.got))
	}
}

func TestTheQueueKeepsMessagesWholeAcrossItsEnd(t *testing.T) {
	var q queue
	nth := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, MaxMSU-i%977) }
	for in, out := 0, 0; out < 2000; out++ {
		for q.push(nth(in), 0) != nil {
			in++
		}
		if !bytes.Equal(q.msu(q.at(0)), nth(out)) {
			t.Fatalf("message %d is damaged", out)
		}
		q.drop(1)
	}
}

// relay sends back what it receives, as level 3 would to another link.
type relay struct {
	*end
	last     []byte
	priority uint8
}

func (r *relay) send(_ uint16, b []byte) { r.last = b }

func (r *relay) Receive(now time.Duration, msu []byte, priority uint8) bool {
	r.priority = priority
	return r.machine.send(now, msu, priority)
}

func TestM2PARelayingAllocatesNothing(t *testing.T) {
	r := &relay{end: newEnd()}
	r.play(t, aligns)
	r.user, r.wire = r, r
	in, buffer := message{bsn: lastSequence, priority: 3, msu: make([]byte, 272)}, make([]byte, 0, 512)
	allocations := testing.AllocsPerRun(3*queueMessages, func() {
		r.receive(r.now, dataStream, in.append(buffer))
		r.turn(r.now)
		in.bsn, in.fsn = in.fsn, in.fsn.plus(1)
	})
	if allocations != 0 || r.tx != 3*queueMessages+1 || r.priority != 3 {
		t.Errorf("%v allocations for each of %d messages, of priority %d", allocations, r.tx, r.priority)
	}
}
