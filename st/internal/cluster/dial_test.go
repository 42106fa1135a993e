package cluster

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/sim/redistest"
)

// dialPatience is longer than anything takes on a busy machine.
const dialPatience = 20 * time.Second

func fileHolding(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// dialURL dials as a node does whose cluster section has the URL and the further keys.
func dialURL(t *testing.T, timeout time.Duration, url string, keys ...string) (rueidis.Client, error) {
	t.Helper()
	section := strings.Join(append(keys, "node: st1", `redis: "`+url+`"`), ", ")
	node, err := config.Load(fileHolding(t, "domain: ims.example\nsip: {listen: 'udp://127.0.0.1'}\ncluster: {"+section+"}"))
	if err != nil {
		t.Fatal(err)
	}
	client, err := dial(&node.Cluster, timeout)
	if err == nil {
		t.Cleanup(client.Close)
	}
	return client, err
}

func mustDial(t *testing.T, url string, keys ...string) rueidis.Client {
	t.Helper()
	client, err := dialURL(t, dialPatience, url, keys...)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

// mustNotDial expects an error that has the cause and none of the passwords, which all end in "sesame".
func mustNotDial(t *testing.T, cause, url string, keys ...string) {
	t.Helper()
	if _, err := dialURL(t, dialPatience, url, keys...); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "sesame") {
		t.Errorf("%s: got %v, want %s", url, err, cause)
	}
}

func loggingIn(user, url string) string { return strings.Replace(url, "://", "://"+user+"@", 1) }

func increment(ctx context.Context, client rueidis.Client, key string) (int64, error) {
	return client.Do(ctx, client.B().Incr().Key(key).Build()).AsInt64()
}

// awaitCount increments key as soon as Redis lets it, and checks the result.
func awaitCount(t *testing.T, client rueidis.Client, key string, want int64) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), dialPatience)
	defer cancel()
	got, err := increment(ctx, client, key)
	for ; err != nil && ctx.Err() == nil; got, err = increment(ctx, client, key) {
		time.Sleep(10 * time.Millisecond)
	}
	if got != want {
		t.Fatalf("%s is %d (%v), want %d", key, got, err, want)
	}
}

func TestDialLogsIn(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t, "--requirepass", "open/sesame", "--user", "st", "on", ">st-sesame", "~*", "+incr")
	url := server.URL()
	awaitCount(t, mustDial(t, loggingIn(":open%2Fsesame", url)), "n", 1)
	awaitCount(t, mustDial(t, url, "password_file: "+fileHolding(t, "open/sesame\r\n")), "n", 2)
	awaitCount(t, mustDial(t, loggingIn("st:st-sesame", url)), "n", 3)
	awaitCount(t, mustDial(t, loggingIn("st", url), "password_file: "+fileHolding(t, "st-sesame")), "n", 4)
	awaitCount(t, mustDial(t, loggingIn(":open%2Fsesame", url)+"/2"), "n", 1)

	mustNotDial(t, "NOAUTH", url)
	mustNotDial(t, "WRONGPASS", loggingIn(":shut-sesame", url))
	mustNotDial(t, "WRONGPASS", loggingIn("other:st-sesame", url))
	mustNotDial(t, "out of range", loggingIn(":open%2Fsesame", url)+"/99")
	echoing := redistest.Start(t, "--rename-command", "hello", "", "--rename-command", "auth", "")
	mustNotDial(t, "unknown command", loggingIn(":sesame", echoing.URL()))
}

// loopbackPair returns the files of a certificate for ip that is its own authority.
func loopbackPair(t *testing.T, ip string) (certificate, key string) {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IPAddresses: []net.IP{net.ParseIP(ip)}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour)}
	template.Subject.CommonName = ip
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	keyDER, _ := x509.MarshalPKCS8PrivateKey(private)
	return fileHolding(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))),
		fileHolding(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})))
}

func TestDialTLS(t *testing.T) {
	t.Parallel()
	certificate, key := loopbackPair(t, "127.0.0.1")
	other, otherKey := loopbackPair(t, "127.0.0.2")
	serving := func(certificate, key string, args ...string) *redistest.Server {
		return redistest.Start(t, append([]string{"--tls-cert-file", certificate, "--tls-key-file", key, "--tls-ca-cert-file", certificate}, args...)...)
	}
	section := func(ca, certificate, key string) string {
		return fmt.Sprintf("tls: {ca: %q, certificate: %q, key: %q}", ca, certificate, key)
	}
	server, right := serving(certificate, key), section(certificate, certificate, key)
	awaitCount(t, mustDial(t, server.URL(), right), "n", 1)
	host, port, _ := net.SplitHostPort(server.Addr())
	sentinel := serving(certificate, key, "--tls-replication", "yes", "--sentinel", "monitor", "m", host, port, "1")
	awaitCount(t, mustDial(t, sentinel.URL()+"?master_set=m", right), "n", 2)

	mustNotDial(t, "unknown authority", server.URL(), section(other, certificate, key))
	mustNotDial(t, "not 127.0.0.1", serving(other, otherKey).URL(), section(other, other, otherKey))
	// How these three end depends on who closes first.
	mustNotDial(t, server.Addr(), server.URL(), section(certificate, other, otherKey))
	mustNotDial(t, server.Addr(), server.URL(), "tls: {ca: "+certificate+"}")
	mustNotDial(t, server.Addr(), "redis://"+server.Addr())
}

func TestDialComesBackAfterARestart(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	client := mustDial(t, server.URL())
	awaitCount(t, client, "n", 1)
	server.Kill()
	if _, err := increment(t.Context(), client, "n"); err == nil {
		t.Error("a dead server counted")
	}
	mustNotDial(t, "connection refused", server.URL())
	server.Restart()
	awaitCount(t, client, "n", 1)
}

// The client's own timeouts outlast the test, so only the context can end these commands.
func TestDialGivesUpWithTheContext(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	client, err := dialURL(t, time.Hour, server.URL())
	if err != nil {
		t.Fatal(err)
	}
	server.Pause()
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	var callers sync.WaitGroup
	for range 1000 { // with two commands each, more than rueidis queues
		callers.Go(func() {
			if _, err := increment(ctx, client, "late"); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("Do: %v", err)
			}
		})
		callers.Go(func() {
			results := client.DoMulti(ctx, client.B().Ping().Build(), client.B().Ping().Build())
			if len(results) != 2 || !errors.Is(results[1].Error(), context.DeadlineExceeded) {
				t.Errorf("DoMulti: %v", results)
			}
		})
	}
	callers.Wait()
	if _, err := dialURL(t, 50*time.Millisecond, server.URL()); err == nil {
		t.Error("dialled a stopped server")
	}
	server.Resume()
	awaitCount(t, client, "n", 1)
}

func TestDialDropsASilentConnection(t *testing.T) {
	t.Parallel()
	const timeout = 200 * time.Millisecond
	server := redistest.Start(t)
	ctx, cancel := context.WithTimeout(t.Context(), dialPatience)
	defer cancel()
	client, err := dialURL(t, timeout, server.URL())
	for err != nil && ctx.Err() == nil { // the machine may be busy
		client, err = dialURL(t, timeout, server.URL())
	}
	if err != nil {
		t.Fatal(err)
	}
	server.Pause()
	if _, err := increment(ctx, client, "lost"); err == nil || ctx.Err() != nil {
		t.Errorf("the connection outlasted the command: %v", err)
	}
	server.Resume()
	for client.Do(ctx, client.B().Ping().Build()).Error() != nil {
		if ctx.Err() != nil {
			t.Fatal("the client did not connect again")
		}
	}
}

func TestDialFollowsASentinel(t *testing.T) {
	t.Parallel()
	bare, set := redistest.StartSentinel(t, "--requirepass", "sesame")
	url := loggingIn(":sesame", bare)
	set.Sentinel.Do("acl", "setuser", "watcher", "on", ">own-sesame", "+@all", "&*")
	client := mustDial(t, url+"&sentinel_user=watcher&sentinel_password=own-sesame")
	awaitCount(t, client, "before", 1)

	mustNotDial(t, "WRONGPASS", url+"&sentinel_user=watcher&sentinel_password=sesame")
	mustNotDial(t, "WRONGPASS", loggingIn(":own-sesame", bare))
	mustNotDial(t, "No such master", url+"x")
	mustNotDial(t, "this is a sentinel", set.Sentinel.URL())
	mustNotDial(t, "this is a replica", loggingIn(":sesame", set.Replica.URL()))

	set.FailOver()
	awaitCount(t, client, "after", 1)
	if got := set.Master.Do("get", "after"); got != "1" {
		t.Errorf("the new master has %q", got)
	}
}

func TestDialFollowsARedisCluster(t *testing.T) {
	t.Parallel()
	masters := redistest.StartMasters(t, "--requirepass", "sesame", "--user", "blind", "on", ">sesame", "~*", "+incr")
	client := mustDial(t, loggingIn(":sesame", masters.URL()))
	keys := []string{"b", "c", "a"} // one on each master
	var batch rueidis.Commands
	for _, key := range keys {
		batch = append(batch, client.B().Incr().Key(key).Build())
	}
	for i, result := range client.DoMulti(t.Context(), batch...) {
		if got := masters[i].Do("get", keys[i]); got != "1" {
			t.Errorf("master %d has %q (%v)", i, got, result.Error())
		}
	}
	masters.MoveSlot("b")
	awaitCount(t, client, "b", 2)
	if got := masters[1].Do("get", "b"); got != "2" {
		t.Errorf("the slot's new master has %q", got)
	}
	awaitCount(t, mustDial(t, loggingIn(":sesame", masters[0].URL())), "a", 2)

	mustNotDial(t, "WRONGPASS", loggingIn(":shut-sesame", masters.URL()))
	mustNotDial(t, "may not read its slots", loggingIn("blind:sesame", masters[0].URL()))
	mustNotDial(t, "not allowed in cluster mode", loggingIn(":sesame", masters[0].URL())+"/1")
}
