package redistest

import (
	"slices"
	"strconv"
	"strings"
	"testing"
)

const (
	slots     = 16384
	masters   = 3
	masterSet = "calls"
)

// StartCluster runs a Redis Cluster of three masters, and returns its URL.
func StartCluster(t testing.TB) string {
	t.Helper()
	return StartMasters(t).URL()
}

// Masters are the servers of a Redis Cluster, in the order of their slots.
type Masters []*Server

// StartMasters runs a Redis Cluster, each server with args. It takes two
// seconds, which a new master waits before it accepts writes.
func StartMasters(t testing.TB, args ...string) Masters {
	t.Helper()
	var all Masters
	for i := range masters {
		s := start(t, func() []string {
			return append([]string{"--cluster-enabled", "yes", "--cluster-port", freePort(t)}, args...)
		})
		s.mustDo("cluster", "set-config-epoch", strconv.Itoa(i+1))
		s.mustDo("cluster", "addslotsrange", strconv.Itoa(i*slots/masters), strconv.Itoa((i+1)*slots/masters-1))
		for _, other := range all {
			s.mustDo("cluster", "meet", host, other.port, option(other.args, "--cluster-port"))
		}
		all = append(all, s)
	}
	for _, s := range all {
		await(t, "the Redis Cluster to form", func() bool { return strings.Contains(s.Do("cluster", "info"), "cluster_state:ok") })
	}
	return all
}

// URL names every master.
func (m Masters) URL() string {
	var others []string
	for _, s := range m[1:] {
		others = append(others, "addr="+s.Addr())
	}
	return m[0].URL() + "?" + strings.Join(others, "&")
}

// MoveSlot moves the slot of key, with its keys, from the master that had it at the start to the next.
func (m Masters) MoveSlot(key string) {
	t := m[0].t
	t.Helper()
	slot := m[0].Do("cluster", "keyslot", key)
	number, err := strconv.Atoi(slot)
	if err != nil {
		t.Fatal(err)
	}
	owner := 0
	for number >= (owner+1)*slots/masters {
		owner++
	}
	from, to := m[owner], m[(owner+1)%masters]
	id := to.Do("cluster", "myid")
	to.mustDo("cluster", "setslot", slot, "importing", from.Do("cluster", "myid"))
	from.mustDo("cluster", "setslot", slot, "migrating", id)
	migrate := []string{"migrate", host, to.port, "", "0", "10000"}
	if password := option(to.args, "--requirepass"); password != "" {
		migrate = append(migrate, "auth", password)
	}
	for {
		keys := from.Do("cluster", "getkeysinslot", slot, "100")
		if keys == "" {
			break
		}
		from.Do(slices.Concat(migrate, []string{"keys"}, strings.Split(keys, "\n"))...)
	}
	for _, s := range []*Server{to, from, m[(owner+2)%masters]} {
		s.mustDo("cluster", "setslot", slot, "node", id)
	}
}

// Watched is a master and its replica under one sentinel.
type Watched struct {
	Master, Replica, Sentinel *Server
}

// StartSentinel runs a master and a replica, each with args, and a sentinel.
// The URL that it returns has no passwords.
func StartSentinel(t testing.TB, args ...string) (url string, set *Watched) {
	t.Helper()
	args = append([]string{"--repl-diskless-sync-delay", "0"}, args...)
	password := option(args, "--requirepass")
	set = &Watched{Master: Start(t, args...)}
	set.Replica = Start(t, append(args, "--masterauth", password, "--replicaof", host, set.Master.port)...)
	await(t, "the replica to copy its master", func() bool { return strings.Contains(set.Master.Do("info", "replication"), "state=online") })
	set.Sentinel = Start(t, "--sentinel")
	set.Sentinel.mustDo("sentinel", "monitor", masterSet, host, set.Master.port, "1")
	if password != "" {
		set.Sentinel.mustDo("sentinel", "set", masterSet, "auth-pass", password)
	}
	return set.Sentinel.URL() + "?master_set=" + masterSet, set
}

// FailOver kills the master and has the sentinel promote the replica, which
// becomes w.Master. There is no replica afterwards.
func (w *Watched) FailOver() {
	t := w.Sentinel.t
	t.Helper()
	await(t, "the sentinel to find the replica", func() bool {
		return strings.Contains(w.Sentinel.Do("sentinel", "replicas", masterSet), "master-link-status\nok")
	})
	w.Master.Kill()
	await(t, "the sentinel to begin", func() bool { return w.Sentinel.Do("sentinel", "failover", masterSet) == "OK" })
	await(t, "the sentinel to promote the replica", func() bool {
		return strings.HasSuffix(w.Sentinel.Do("sentinel", "get-master-addr-by-name", masterSet), "\n"+w.Replica.port)
	})
	w.Master, w.Replica = w.Replica, nil
}
