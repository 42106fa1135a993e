package config

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func withRedis(url string, keys ...string) string {
	return fmt.Sprintf("%scluster: {%s}\n", minimal, strings.Join(append(keys, "node: st1", `redis: "`+url+`"`), ", "))
}

func TestClusterSettings(t *testing.T) {
	same(t, "false", mustLoad(t, minimal).Cluster.On())
	c := mustLoad(t, withRedis("redis://127.0.0.1:6390")).Cluster
	same(t, "true st1 trunkline 2s redis://127.0.0.1:6390 true", c.On(), c.Node, c.Name, c.Lease, c.Redis, c.TLS.Config == nil)

	certificate, key := selfSigned(t)
	c = mustLoad(t, withRedis("rediss://st@db.example", "name: East_1", "lease: 500ms", "password_file: pw", "tls: {ca: c, certificate: c, key: k}"),
		"pw", "\ufeffopen sesame \r\n", "c", certificate, "k", key).Cluster
	same(t, "East_1 500ms st open sesame 1 true", c.Name, c.Lease, c.Redis.User, string(c.Password()), len(c.TLS.Config.Certificates), c.TLS.Config.RootCAs != nil)
}

func TestRedisURLs(t *testing.T) {
	for url, want := range map[string]string{
		"redis://db.example/":                                          "redis://db.example:6379|||0|||",
		"REDISS://u:p%2F@w@DB.example:1/2":                             "rediss://db.example:1|u|p/@w|2|||",
		"redis://:p@[::1]?addr=[::1]:7&addr=[::1]":                     "redis://[::1]:6379,[::1]:7||p|0|||",
		"redis://a/3?addr=b:5&Master_Set=M":                            "redis://a:26379,b:5|||3|M||",
		"redis://a?master_set=m&sentinel_user=u&sentinel_password=%26": "redis://a:26379|||0|m|u|&",
	} {
		r := mustLoad(t, withRedis(url)).Cluster.Redis
		same(t, want, fmt.Sprintf("%v|%s|%s|%d|%s|%s|%s", r, r.User, string(r.Password), r.Database, r.Sentinel.MasterSet, r.Sentinel.User, string(r.Sentinel.Password)))
	}
}

func TestClusterFaultsNameTheCauseAndNoPassword(t *testing.T) {
	const url = "redis://:sesame@db"
	for _, c := range [][2]string{
		{minimal + "cluster: {node: st1}", "node.yaml:5: cluster.redis: is required"},
		{minimal + "cluster: {redis: '" + url + "'}", "node.yaml:5: cluster.node: is required"},
		{minimal + "cluster: {lease: 2s}", "cluster.node: is required"},
		{withRedis(url, "name: 'a{b}'"), `cluster.name: "a{b}" is not a name`},
		{withRedis(url, "name: "+strings.Repeat("a", 65)), "is not a name"},
		{withRedis(url, "name: "+url), "is not a name"},
		{withRedis(url, "lease: 0"), "the least is 500ms"},
		{withRedis(url, "lease: 61s"), "the most is 1m"},
		{withRedis(url, "leas: 1s"), `unknown key "leas"`},
		{withRedis(url, "tls: {ca: pw}"), "cluster.tls: is read only when"},
		{withRedis("rediss://db", "tls: {ca: pw}"), "cluster.tls.ca: pw is not in PEM format"},
		{withRedis(url, "password_file: pw"), "has a password too"},
		{withRedis("redis://db", "password_file: sesame"), "cluster.password_file: cannot read"},
		{withRedis("redis://db", "password_file: two"), "on one line"},
		{withRedis("redis://db", "password_file: empty"), "on one line"},
		{withRedis("redis://db", "password_file: latin"), "not UTF-8"},
		{withRedis("sesame@db:6379"), "node.yaml:5: cluster.redis: must start with redis://"},
		{withRedis("redis://"), "address 1 is not a host"},
		{withRedis("redis://db?addr=b:0"), "address 2 is not a host"},
		{withRedis("redis://a:1,b:2"), "?addr="},
		{withRedis("redis://u:sesame/x@db"), "two hex digits"},
		{withRedis("redis://u:1/sesame@db"), "two hex digits"},
		{withRedis("redis://u:1#sesame@db"), "two hex digits"},
		{withRedis("redis://u:1?sesame@db"), "two hex digits"},
		{withRedis("redis://u:sesame%@db"), "two hex digits"},
		{withRedis(url + "/-1"), "number of a database"},
		{withRedis(url + "/1?addr=b"), "only database 0"},
		{withRedis(url + "?skip_verify=true"), "a parameter other than"},
		{withRedis(url + "?master_set="), "master_set needs exactly one value"},
		{withRedis(url + "?sentinel_password=sesame"), "only with master_set"},
		{withRedis(url + "?" + strings.Repeat("addr=b&", 64)), "the most is 64"},
		{withRedis(url + `\n`), "control character"},
		{minimal + "cluster: " + url, "expected keys"},
		{minimal + "cluster: redis://db?master_set=m&sentinel_password=sesame", "expected keys"},
		{minimal + "cluster:\n  node: a\n  redis: “" + url + "”", "typographic quotes"},
		{minimal + "cluster:\n  redis: " + url + "\n    more", "several lines"},
		{minimal + "cluster: {node: a, redis: redis://:1,sesame,sesame@db}", "needs quotes"},
		{minimal + "cluster: {node: a, redis: redis://db?master_set=m&sentinel_password=a,sesame}", "needs quotes"},
		{minimal + "session: {drain: 25h}", "the most is 24h"},
		{minimal + "  contact: a:0", "sip.contact: "},
	} {
		_, err := load(c[0], "pw", "sesame", "two", "sesame\nsesame\n", "empty", "\n", "latin", "sesame\xe9")
		if err == nil || !strings.Contains(err.Error(), c[1]) || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%s\n got %v\nwant %s", strings.TrimPrefix(c[0], minimal), err, c[1])
		}
	}
}

func TestRedisPasswordsDoNotPrint(t *testing.T) {
	c := mustLoad(t, withRedis("redis://:sesame@db?master_set=m&sentinel_password=sesame")).Cluster
	asJSON, _ := json.Marshal(c.Redis)
	if text := fmt.Sprintf("%v %+v %v %s", c, c.Redis.Sentinel, c.Password(), asJSON); strings.Contains(text, "sesame") {
		t.Error(text)
	}
}

func TestClusterNeedsRestart(t *testing.T) {
	file := withRedis("redis://a", "password_file: pw")
	started := mustLoad(t, file, "pw", "one")
	same(t, "[]", NeedRestart(started, mustLoad(t, file+"session: {drain: 0}", "pw", "one")))
	same(t, "[cluster.password_file]", NeedRestart(started, mustLoad(t, file, "pw", "two")))
	moved := strings.NewReplacer("redis://a", "redis://b", "sip:\n", "sip:\n  contact: pair.example\n").Replace(file)
	same(t, "[sip.contact cluster.redis]", NeedRestart(started, mustLoad(t, moved, "pw", "one")))
}
