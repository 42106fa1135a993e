package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

var embeddedNodeFile = strings.Replace(nodeFile, "profiles: {source: files, dir: pbx}\n", "", 1)

var apiClient = &http.Client{Timeout: patience, Transport: &http.Transport{}}

func callAPI(address, token, method, path, body string) (int, []byte, error) {
	req, err := http.NewRequest(method, "http://"+address+"/api/v1"+path, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := apiClient.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return resp.StatusCode, text, err
}

// twins is a batch of the PBXs aN and bN.
func twins(n int, extra string) string {
	const one = `{"id":"%s%d","identity":"sip:%[1]s%[2]d@ims.example","main_number":"+%[3]d%06[2]d","routes":[{"id":"r","via":["sip:127.0.0.1:9"]}]%[4]s}`
	return `{"pbxs":[` + fmt.Sprintf(one, "a", n, 1, extra) + "," + fmt.Sprintf(one, "b", n, 2, "") + "]}"
}

// writeUntilKilled kills the node amid the writes of several clients, and returns the batches that it acknowledged.
func (p *program) writeUntilKilled(first, killAfter int) (acknowledged []int) {
	const writers, most = 4, 100
	address, acks := p.await(`admin=(\S+)`), make(chan int)
	var group sync.WaitGroup
	for writer := range writers {
		group.Go(func() {
			for n := first + writer; n < first+most; n += writers {
				if status, _, _ := callAPI(address, "secret", http.MethodPost, "/pbxs:apply", twins(n, "")); status != http.StatusOK {
					return
				}
				acks <- n
			}
		})
	}
	go func() { group.Wait(); close(acks) }()
	for n := range acks {
		if acknowledged = append(acknowledged, n); len(acknowledged) == killAfter {
			p.signal(syscall.SIGKILL)
		}
	}
	if len(acknowledged) < killAfter {
		p.Fatalf("only %d writes were acknowledged:\n%s", len(acknowledged), p.text())
	}
	p.exits(-1)
	return acknowledged
}

func TestKillLosesNothingAcknowledged(t *testing.T) {
	s := newShell(t)
	s.write("node.yaml", embeddedNodeFile)
	s.env = append(s.env, tokenVariable+"=secret", readTokenVariable+"=reader")
	var acknowledged []int
	for round := range 4 {
		acknowledged = append(acknowledged, s.serve("--data-dir data").writeUntilKilled(100*round, 5+9*round)...)
	}
	_, body, err := callAPI(s.serve("--data-dir data").await(`admin=(\S+)`), "reader", http.MethodGet, "/pbxs?limit=1000", "")
	s.must(err)
	var page struct{ PBXs []struct{ ID string } }
	s.must(json.Unmarshal(body, &page))
	stored := map[string]int{}
	for _, pbx := range page.PBXs {
		stored[pbx.ID[1:]]++
	}
	for n, count := range stored {
		if count != 2 {
			t.Errorf("half of batch %s was stored", n)
		}
	}
	audit, err := os.ReadFile(filepath.Join(s.home, "data", "audit.log"))
	s.must(err)
	for _, n := range acknowledged {
		if stored[fmt.Sprint(n)] == 0 || !strings.Contains(string(audit), fmt.Sprintf(`"pbx":"b%d"`, n)) {
			t.Errorf("batch %d was acknowledged, and is missing from the store or the audit log", n)
		}
	}
}

func TestCheckReadsTheStoreOfARunningNode(t *testing.T) {
	s := newShell(t)
	s.write("node.yaml", embeddedNodeFile+"barring: {categories: {premium: {numbers: '+46939'}}}\n")
	s.write("next.yaml", embeddedNodeFile)
	s.run("check --config node.yaml", 0, "trunkline pbx apply", "is valid: 0 PBXs")
	s.checkHomeHasOnly("next.yaml", "node.yaml")
	s.env = append(s.env, tokenVariable+"=secret")
	node := s.serve("")
	status, body, err := callAPI(node.await(`admin=(\S+)`), "secret", http.MethodPost, "/pbxs:apply", twins(1, `,"barring":{"barred_categories":["premium"]}`))
	if status != http.StatusOK {
		t.Fatal(status, string(body), err)
	}
	s.run("check --config node.yaml", 0, "is valid: 2 PBXs")
	s.run("check --config next.yaml", exitFailed, `^PBX "a1": barring.barred_categories\[0\]`)
	s.checkHomeHasOnly(".local", "next.yaml", "node.yaml")
	s.run("state", 0, "^unlocked")

	s.env = append(s.env, readTokenVariable+"=secret")
	s.run("serve --config node.yaml --data-dir other", exitFailed, "same as the admin token")
}

func (s *shell) checkHomeHasOnly(names ...string) {
	s.Helper()
	var got []string
	files, err := os.ReadDir(s.home)
	for _, file := range files {
		got = append(got, file.Name())
	}
	if err != nil || fmt.Sprint(got) != fmt.Sprint(names) {
		s.Errorf("the home directory holds %v, %v", got, err)
	}
}
