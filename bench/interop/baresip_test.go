//go:build interop

package interop

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/bench/internal/lab"
)

const baresipConfig = `sip_listen %v
ctrl_tcp_listen %v
dns_server %v
net_interface 127.0.0.1
audio_source ausine,440
audio_player aubridge,nowhere
audio_alert aubridge,nowhere
ausrc_srate 48000
ausrc_channels 2
module_path %s
module g711.so
module ausine.so
module aubridge.so
module_app account.so
module_app menu.so
module_app ctrl_tcp.so
`

// A phone is baresip, driven through its control socket, with its SIP traced to its log.
type phone struct {
	*lab.Process
	control net.Conn
	events  *bufio.Reader
}

func startPhone(t *testing.T, name string, sip netip.AddrPort, account string) *phone {
	t.Helper()
	dir, controlAddr := t.TempDir(), freeAddr(t)
	writeFile(t, dir, "config", fmt.Sprintf(baresipConfig, sip, controlAddr, freeAddr(t), paths.baresipModules))
	writeFile(t, dir, "accounts", account+";regint=0;answermode=auto\n")
	p := &phone{Process: start(t, dir, name, paths.baresip, "-4", "-s", "-f", dir)}
	must(t, p.Await("baresip to start", func() bool { return strings.Contains(p.Log(), "baresip is ready") }))
	var err error
	p.control, err = net.Dial("tcp", controlAddr.String())
	must(t, err)
	t.Cleanup(func() { p.control.Close() })
	p.events = bufio.NewReader(p.control)
	p.command(t, "listcalls", "") // once it answers, it sends us its events too
	p.await(t, `"response":true`)
	return p
}

// command sends JSON in a netstring.
func (p *phone) command(t *testing.T, name, params string) {
	t.Helper()
	text, err := json.Marshal(map[string]string{"command": name, "params": params})
	must(t, err)
	_, err = fmt.Fprintf(p.control, "%d:%s,", len(text), text)
	must(t, err)
}

// await reads events and responses until one contains want.
func (p *phone) await(t *testing.T, want string) {
	t.Helper()
	must(t, p.control.SetReadDeadline(time.Now().Add(lab.Patience)))
	for {
		var length int
		if _, err := fmt.Fscanf(p.events, "%d:", &length); err != nil {
			t.Fatalf("waiting for %s: %v", want, err)
		}
		event := make([]byte, length+len(","))
		_, err := io.ReadFull(p.events, event)
		must(t, err)
		switch text := string(event); {
		case strings.Contains(text, want):
			return
		case strings.Contains(text, "CALL_CLOSED"):
			t.Fatalf("waiting for %s, got %s", want, text)
		}
	}
}

// awaitTrace waits until the phone's SIP trace matches a pattern.
func (p *phone) awaitTrace(t *testing.T, pattern string) {
	t.Helper()
	trace := regexp.MustCompile("(?s)" + pattern)
	must(t, p.Await("SIP that matches "+pattern, func() bool { return trace.MatchString(p.Log()) }))
}

func TestBaresipHoldAndResume(t *testing.T) {
	t.Parallel()
	// baresip binds its media ports to every interface, whatever it is told.
	if !isolated(t) {
		return
	}
	calleeAddr := freeAddr(t)
	node := startNode(t, lab.NodeConfig{Route: lab.LooseRoute(calleeAddr.String(), "udp")})
	callee := startPhone(t, "callee", calleeAddr, "<sip:+4687190123@127.0.0.1>")
	caller := startPhone(t, "caller", freeAddr(t), "<sip:+46701234567@127.0.0.1>")
	caller.command(t, "dial", "sip:+4687190123@"+node.SIP.String())
	caller.await(t, "CALL_ESTABLISHED")
	callee.await(t, "CALL_ESTABLISHED")

	// Each end must see the offer, the answer and the ACK (RFC 3264 §8.4).
	var history string
	for _, step := range []struct{ command, offer, answer string }{
		{"hold", "sendonly", "recvonly"},
		{"resume", "sendrecv", "sendrecv"},
	} {
		caller.command(t, step.command, "")
		history += fmt.Sprintf(`INVITE sip:.*a=%s.*SIP/2.0 200.*a=%s.*ACK sip:.*`, step.offer, step.answer)
		callee.awaitTrace(t, history)
		caller.awaitTrace(t, history)
	}
	if calls, err := node.Metric("trunkline_calls_active"); err != nil || calls != 1 {
		t.Errorf("trunkline_calls_active is %v (%v) during the call, want 1", calls, err)
	}
	callee.command(t, "hangup", "")
	caller.await(t, "CALL_CLOSED")
	caller.awaitTrace(t, history+"BYE sip:")
}
