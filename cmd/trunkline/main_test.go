package main

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestUsage(t *testing.T) {
	s := newShell(t)
	s.run("", 0, "trunkline demo", "serve +Run a node")
	s.run("--version", 0, "^trunkline version ")
	s.run("serv", exitUsage, "Did you mean", "trunkline --help")
	s.run("serve", exitUsage, "--config FILE", "trunkline serve --help")
	s.run("serve --config x --log-format xml", exitUsage, "text or json")
	s.run("check --confg x", exitUsage, "unknown flag")
	s.run("state off", exitUsage, "locked, unlocked or shutting_down")
}

func TestCheck(t *testing.T) {
	s := newShell(t).withFiles()
	s.run("check --config node.yaml", 0, `\Anode.yaml is valid: 1 PBX\n\z`)
	s.run("check --config absent.yaml", exitFailed, "^absent.yaml: no such file")

	s.write("node.yaml", strings.Replace(nodeFile, "licence: {calls: 10}", "", 1))
	s.run("check --config node.yaml", 0, "^warning: there is no licence", "1 PBX, 1 warning$")

	s.write("node.yaml", strings.Replace(nodeFile, "licence", "license", 1))
	s.write("pbx/acme.yaml", fmt.Sprintf(pbxFile, "127.0.0.1:9")+"blocked: maybe\n")
	for _, command := range []string{"check", "serve"} {
		s.run(command+" --config node.yaml", exitFailed, `^node.yaml:3: .*"license".*"licence"`, "^pbx/acme.yaml:5: blocked")
	}
}

func TestCommandsFindTheNodeAndItsToken(t *testing.T) {
	s := newShell(t).withFiles()
	node := s.serve("")
	address := node.await(`admin=(\S+)`)
	tokenFile := filepath.Join(s.home, ".local/state/trunkline/admin.token")
	if info, err := os.Stat(tokenFile); err != nil || info.Mode() != 0o600 {
		t.Fatalf("the token's file: %v, %v", info, err)
	}
	s.run("state", 0, `\Aunlocked \(0 calls\)\n\z`)
	s.run("state locked --json --config node.yaml", 0, `"state": "locked"`)
	s.run("alarms", 0, "^no alarms$")
	s.run("alarms --json", 0, `"alarms": \[\]`)

	s.write("other.yaml", strings.Replace(nodeFile, `"127.0.0.1:0"`, address, 1))
	s.run("state --data-dir empty --config other.yaml", exitFailed, "found no admin token", tokenVariable)
	token, err := os.ReadFile(tokenFile)
	s.must(err)
	s.env = append(s.env, tokenVariable+"="+string(token))
	s.run("state --data-dir empty --config other.yaml", 0, "^locked")
	s.run("state --data-dir empty --config absent.yaml --admin http://"+address, 0, "^locked")
	s.env = append(s.env, tokenVariable+"=wrong")
	s.run("state unlocked", exitFailed, "refused the admin token")

	node.signal(syscall.SIGTERM).exits(0, "node stopped")
	s.run("state --config node.yaml", exitUnreachable, "no node has recorded its port")
}

func TestATokenFromTheEnvironmentIsNotStored(t *testing.T) {
	s := newShell(t).withFiles()
	s.env = append(s.env, tokenVariable+"=chosen")
	node := s.serve("--data-dir data --log-format json")
	s.run("state --data-dir data", 0, "^unlocked")
	node.signal(syscall.SIGINT).exits(0, `^\{"time":.*"msg":"node stopped"\}$`)
	if files, err := filepath.Glob(filepath.Join(s.home, "data", "admin.*")); err != nil || len(files) > 0 {
		t.Errorf("the data directory holds %v, %v", files, err)
	}
}

func TestSomethingElseAtTheAddress(t *testing.T) {
	s := newShell(t)
	other := httptest.NewServer(http.NotFoundHandler())
	defer other.Close()
	s.run("state --admin "+other.URL, exitFailed, "is not the admin listener of a node")

	mute := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer mute.Close()
	s.run("alarms --admin "+mute.URL, exitUnreachable, "cannot reach the node at "+mute.Listener.Addr().String(), "--admin")
}

func TestHangUpReloads(t *testing.T) {
	s := newShell(t).withFiles()
	s.write("node.yaml", strings.Replace(nodeFile, "calls: 10", "calls: 10, expires: 2001-01-01", 1))
	node := s.serve("")
	s.run("alarms", 0, `^licence_invalid +critical +\S+Z +the licence expired`)
	s.run("state unlocked", exitFailed, "licence.calls")

	s.write("node.yaml", nodeFile+"bogus: 1\n")
	node.signal(syscall.SIGHUP).await(`(?s)node.yaml:9: .*reload failed`)
	s.write("node.yaml", nodeFile)
	node.signal(syscall.SIGHUP).await(`"configuration reloaded" pbxs=1`)
	s.run("state unlocked", 0, "^unlocked")
}

func TestAFailedStartSaysWhatToDo(t *testing.T) {
	s := newShell(t).withFiles()
	s.run("serve --config node.yaml --data-dir node.yaml/data", exitFailed, "give a writable --data-dir")
	first := s.serve("")
	s.write("sip.yaml", strings.Replace(nodeFile, "udp://127.0.0.1:0", first.await(`udp://[\d.:]+`), 1))
	s.run("serve --config sip.yaml --data-dir second", exitFailed, "address already in use.*change sip.listen")
	s.write("admin.yaml", strings.Replace(nodeFile, `"127.0.0.1:0"`, first.await(`admin=(\S+)`), 1))
	s.run("serve --config admin.yaml --data-dir second", exitFailed, "address already in use.*change admin.listen")
	s.run("serve --config node.yaml", exitFailed, "another node is using the data directory .*--data-dir of its own")
	s.run("state", 0, "^unlocked") // the first node's record is intact
}

// serveWithCall starts a node with a call that nobody answers. Its socket is both the caller and the PBX.
func (s *shell) serveWithCall(settings string) (node *program, awaitMessage func(prefix string)) {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	s.must(err)
	s.Cleanup(func() { socket.Close() })
	s.must(socket.SetDeadline(time.Now().Add(patience)))
	s.write("node.yaml", strings.Replace(nodeFile, "routing: {", "routing: {access_timeout: 1m, ", 1)+settings)
	s.write("pbx/acme.yaml", fmt.Sprintf(pbxFile, socket.LocalAddr()))
	node = s.serve("")
	to, err := net.ResolveUDPAddr("udp", node.await(`udp://([\d.:]+)`))
	s.must(err)
	_, err = socket.WriteTo(fmt.Appendf(nil, "INVITE tel:+4687190000 SIP/2.0\r\nVia: SIP/2.0/UDP %v;branch=z9hG4bK1\r\n"+
		"From: <tel:+1>;tag=1\r\nTo: <tel:+4687190000>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\nContact: <sip:%[1]v>\r\n\r\n", socket.LocalAddr()), to)
	s.must(err)
	awaitMessage = func(prefix string) {
		for datagram := make([]byte, 4096); !strings.HasPrefix(string(datagram), prefix); {
			_, _, err := socket.ReadFrom(datagram)
			s.must(err)
		}
	}
	awaitMessage("INVITE ")
	return node, awaitMessage
}

func TestTerminateDrainsUntilASecondSignal(t *testing.T) {
	node, awaitMessage := newShell(t).serveWithCall("")
	node.run("state", 0, `^unlocked \(1 call\)`)
	node.signal(syscall.SIGTERM).await("draining")
	node.run("state", 0, `^shutting_down \(1 call\)`)
	node.signal(syscall.SIGTERM)
	awaitMessage("SIP/2.0 503 ")
	node.exits(143, "node stopped")
}

func TestTerminateEndsCallsAtTheDeadline(t *testing.T) {
	node, awaitMessage := newShell(t).serveWithCall("\nsession: {drain: 50ms}\n")
	node.signal(syscall.SIGTERM)
	awaitMessage("SIP/2.0 503 ")
	node.exits(0, "node stopped")
}

func TestASecondSignalExitsAtOnce(t *testing.T) {
	s := newShell(t)
	// A node file that is a pipe holds the program up for as long as the test likes.
	pipe := filepath.Join(s.home, "node.yaml")
	s.must(syscall.Mkfifo(pipe, 0o600))
	node := s.start("serve --config node.yaml")
	writer, err := os.OpenFile(pipe, os.O_WRONLY, 0)
	s.must(err)
	defer writer.Close()
	_ = node.signal(syscall.SIGINT).signal(syscall.SIGTERM).cmd.Wait()
	if code := node.cmd.ProcessState.ExitCode(); code != 130 && code != 143 { // they may come in either order
		t.Errorf("the exit code is %d", code)
	}
}

func (s *shell) checkHomeIsEmpty() {
	s.Helper()
	if files, err := os.ReadDir(s.home); err != nil || len(files) > 0 {
		s.Errorf("the demo left %v, %v", files, err)
	}
}

func TestDemoOnce(t *testing.T) {
	s := newShell(t)
	s.run("demo --once", 0, `IMS core +Trunkline +Acme PBX$`, `├─+ INVITE ─+>│`, `│<─+ 487 Request Terminated ─+┤`, `^All \d+ calls went as they should`)
	s.checkHomeIsEmpty()
}

func TestDemoKeepsServing(t *testing.T) {
	s := newShell(t)
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGHUP} {
		demo := s.start("demo")
		s.run(demo.await(`(state --data-dir \S+)\n`), 0, "^unlocked")
		demo.signal(signal).exits(0)
		s.checkHomeIsEmpty()
	}
}
