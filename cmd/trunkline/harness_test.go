package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

const patience = 30 * time.Second

// asProgram makes the test binary run main, which spares the tests a build.
const asProgram = "TRUNKLINE_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	// The tests mostly wait, so more can run at once than there are cores. A -parallel flag still wins.
	if err := flag.Set("test.parallel", strconv.Itoa(max(8, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
	m.Run()
}

const nodeFile = `domain: ims.example
start: unlocked
licence: {calls: 10}
sip: {listen: ["udp://127.0.0.1:0"], shards: 2}
overload: {max_delay: 1m}
admin: {listen: "127.0.0.1:0"}
profiles: {source: files, dir: pbx}
routing: {transit: ["sip:127.0.0.1:9;lr"]}
`

const pbxFile = `id: acme
identity: sip:acme@ims.example
main_number: +4687190000
routes: [{id: main, via: ["sip:%s;lr"]}]
`

// shell is a user with a home directory and nothing else in the environment.
type shell struct {
	*testing.T
	home string
	env  []string
}

func newShell(t *testing.T) *shell {
	t.Parallel()
	s := &shell{T: t, home: t.TempDir()}
	s.env = []string{asProgram + "=1", "HOME=" + s.home, "TMPDIR=" + s.home, "GORACE=atexit_sleep_ms=0", "GOCOVERDIR=" + t.TempDir()}
	return s
}

func (s *shell) withFiles() *shell {
	s.write("node.yaml", nodeFile)
	s.write("pbx/acme.yaml", fmt.Sprintf(pbxFile, "127.0.0.1:9"))
	return s
}

func (s *shell) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *shell) write(name, text string) {
	path := filepath.Join(s.home, name)
	s.must(os.MkdirAll(filepath.Dir(path), 0o700))
	s.must(os.WriteFile(path, []byte(text), 0o600))
}

// program is a run of trunkline.
type program struct {
	*shell
	cmd    *exec.Cmd
	output string // the file that has its standard output and error
}

func (s *shell) start(arguments string) *program {
	self, err := os.Executable()
	s.must(err)
	output, err := os.Create(filepath.Join(s.TempDir(), "output"))
	s.must(err)
	defer output.Close()
	ctx, kill := context.WithTimeout(context.Background(), 10*patience)
	cmd := exec.CommandContext(ctx, self, strings.Fields(arguments)...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = s.home, s.env, output, output
	s.must(cmd.Start())
	s.Cleanup(func() {
		kill()
		_ = cmd.Wait() // it may have been waited for
	})
	return &program{s, cmd, output.Name()}
}

// run asserts the exit code of a command, and that its output matches each pattern.
func (s *shell) run(arguments string, code int, patterns ...string) {
	s.Helper()
	s.start(arguments).exits(code, patterns...)
}

func (p *program) text() string {
	text, err := os.ReadFile(p.output)
	p.must(err)
	return string(text)
}

func (p *program) exits(code int, patterns ...string) {
	p.Helper()
	_ = p.cmd.Wait()
	if got := p.cmd.ProcessState.ExitCode(); got != code {
		p.Errorf("%v exited with %d, want %d:\n%s", p.cmd.Args[1:], got, code, p.text())
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(p.text()) {
			p.Errorf("%v printed nothing like %s:\n%s", p.cmd.Args[1:], pattern, p.text())
		}
	}
}

// await waits for the output to match a pattern, and returns what its last group matched.
func (p *program) await(pattern string) string {
	p.Helper()
	for end := time.Now().Add(patience); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
		if match := regexp.MustCompile(pattern).FindStringSubmatch(p.text()); match != nil {
			return match[len(match)-1]
		}
	}
	p.Fatalf("%v printed nothing like %s:\n%s", p.cmd.Args[1:], pattern, p.text())
	return ""
}

func (p *program) signal(signal syscall.Signal) *program {
	p.must(p.cmd.Process.Signal(signal))
	return p
}

func (s *shell) serve(flags string) *program {
	s.Helper()
	node := s.start("serve --config node.yaml " + flags)
	node.await("node started")
	return node
}
