package st

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
)

// The spool is small, so that its segments come and go within the test.
const killedNodeSettings = `licence: {calls: 1000}
diameter: {host: as.ims.example, realm: ims.example}
charging: {peers: ["%v"], spool_bytes: 1048576, files: {dir: calls}}
`

// process is a rig whose node is the real program, which can be killed.
type process struct {
	*rig
	program, config, data string
	cmd                   *exec.Cmd
}

func newProcess(t *testing.T, server *cdf.CDF) *process {
	p := &process{rig: newRig(t, loopback)}
	p.program, p.data = filepath.Join(p.dir, "trunkline"), filepath.Join(p.dir, "data")
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", p.program, "../cmd/trunkline")
	build.Env = append(build.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	p.config = p.configure("licence: {calls: 100}\n", fmt.Sprintf(killedNodeSettings, server.Address()))
	return p
}

func (p *process) serve() {
	logs := new(logBuffer)
	cmd := exec.Command(p.program, "serve", "--config", p.config, "--data-dir", p.data)
	cmd.Stderr, p.cmd = logs, cmd
	must(p.t, cmd.Start())
	p.t.Cleanup(func() {
		_, _ = cmd.Process.Kill(), cmd.Wait() // it may be dead already
		if p.t.Failed() {
			p.t.Log(logs.String())
		}
	})
	started := regexp.MustCompile(`node started.*udp://([0-9.:]+).*\n`)
	await(p.t, "the node to start", func() bool { return started.MatchString(logs.String()) })
	p.core.Node = netip.MustParseAddrPort(started.FindStringSubmatch(logs.String())[1])
}

func (p *process) stop(signal os.Signal) {
	must(p.t, p.cmd.Process.Signal(signal))
	_ = p.cmd.Wait() // a kill is an error to it
}

// stored returns the Call-ID of each record below a directory, after its type if it has one.
func (p *process) stored(dir string) map[string]bool {
	var printed bytes.Buffer
	must(p.t, PrintRecords(&printed, io.Discard, []string{filepath.Join(p.data, dir)}, true))
	found := map[string]bool{}
	for line := range bytes.Lines(printed.Bytes()) {
		var item struct {
			Record struct {
				Type   string
				CallID string `json:"call_id"`
			}
		}
		must(p.t, json.Unmarshal(line, &item))
		found[strings.TrimSpace(item.Record.Type+" "+item.Record.CallID)] = true
	}
	return found
}

// place makes calls, and returns their Call-IDs.
func (p *process) place(calls int, then func(*sim.LiveCall)) (ids []string) {
	for range calls {
		call := p.call(p.pbx)
		then(call)
		ids = append(ids, call.Answer.Header("Call-ID"))
	}
	return ids
}

func (p *process) awaitSpooled(kind string, ids []string) {
	await(p.t, "each "+kind+" to be in the spool", func() bool {
		spooled := p.stored("spool")
		for _, id := range ids {
			if !spooled[kind+" "+id] {
				return false
			}
		}
		return true
	})
}

// The test waits until it sees the records on disk: a busy machine may take more than their 200 ms.
func TestAKilledNodeLosesNoRecord(t *testing.T) {
	server, err := cdf.Listen(cdf.Config{})
	must(t, err)
	t.Cleanup(server.Close)
	p, hangUp, stayUp := newProcess(t, server), func(c *sim.LiveCall) { c.HangUp() }, func(*sim.LiveCall) {}
	p.serve()

	// These calls outlast the segment that has their Starts, so only the snapshot knows of them.
	open := p.place(5, stayUp)
	p.awaitSpooled("start", open)
	var ended []string
	for p.stored("spool")["start "+open[4]] {
		if ended = append(ended, p.place(50, hangUp)...); len(ended) > 5000 {
			t.Fatal("the first segment is never deleted")
		}
		await(t, "the CDF to catch up", func() bool { return server.Count(cdf.Stop) == len(ended) })
	}

	// The CDF dies with records that it has taken but not answered.
	server.Judge(func(cdf.Record) diameter.Result { return diameter.Result{} })
	starts := server.Count(cdf.Start)
	unsent := p.place(20, hangUp)
	await(t, "the CDF to take a record", func() bool { return server.Count(cdf.Start) > starts })
	server.Close()
	unsent = append(unsent, p.place(100, hangUp)...)
	open = append(open, p.place(5, stayUp)...)
	p.awaitSpooled("stop", unsent)
	p.awaitSpooled("start", open[5:])
	ended = append(ended, unsent...)
	p.place(50, hangUp) // the kill catches these on their way to the disk
	p.stop(os.Kill)

	server.Judge(nil)
	must(t, server.Restart())
	p.serve()
	await(t, "a Stop for each Start", func() bool {
		stops := server.Count(cdf.Stop)
		return stops >= len(ended)+len(open) && stops == server.Count(cdf.Start) && p.isDelivered()
	})
	p.stop(os.Interrupt)

	stories := storiesOf(server.Records())
	const normal, crashed = "start 0, stop 1 cause 0", "start 0, stop 1 cause 3 for the restart"
	for want, ids := range map[string][]string{normal: ended, crashed: open} {
		billed := p.stored("calls")
		for _, id := range ids {
			equal(t, "call "+id, stories[id], want)
			equal(t, "call "+id+" in a file", billed[id], true)
		}
	}
	for id, story := range stories {
		if story != normal && story != crashed {
			t.Errorf("call %s has %s", id, story)
		}
	}
	if server.Duplicates() == 0 {
		t.Error("nothing was sent twice")
	}
}

func (p *process) isDelivered() bool {
	printed, err := exec.Command(p.program, "records", "--json", filepath.Join(p.data, "spool")).Output()
	must(p.t, err)
	return !regexp.MustCompile(`"delivered":false.*"type":"(start|stop)"`).Match(printed)
}

// storiesOf tells what the CDF got for each call, in order.
func storiesOf(records []cdf.Record) map[string]string {
	stories := map[string]string{}
	for _, r := range records {
		told := fmt.Sprint("type ", r.Type)
		switch r.Type {
		case cdf.Start:
			told = fmt.Sprint("start ", r.Number)
		case cdf.Stop:
			told = fmt.Sprint("stop ", r.Number, " cause ", r.Cause())
		}
		if bytes.Contains(r.AVPs.Append(nil), []byte("End-Reason: node_restarted")) {
			told += " for the restart"
		}
		stories[r.CallID()] = strings.TrimPrefix(stories[r.CallID()]+", "+told, ", ")
	}
	return stories
}
