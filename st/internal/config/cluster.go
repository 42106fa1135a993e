package config

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	defaultClusterName = "trunkline"
	defaultLease       = 2 * time.Second
	maxPassword        = 4096
)

// Cluster says which Redis the node shares its calls and counts through.
type Cluster struct {
	Node         ClusterName   `yaml:"node"`
	Redis        RedisURL      `yaml:"redis"`
	Name         ClusterName   `yaml:"name"` // the prefix of the keys
	Lease        time.Duration `yaml:"lease" min:"500ms" max:"1m"`
	PasswordFile string        `yaml:"password_file"` // as it was written
	TLS          ClusterTLS    `yaml:"tls"`

	filePassword Password
}

// On reports whether the node is part of a cluster.
func (c *Cluster) On() bool { return c.Node != "" }

// Password returns that of the Redis servers, from the URL or from the file.
func (c *Cluster) Password() Password { return cmp.Or(c.Redis.Password, c.filePassword) }

// ClusterTLS names the files for a rediss:// URL, as they were written.
type ClusterTLS struct {
	CA          string `yaml:"ca"`
	Certificate string `yaml:"certificate"`
	Key         string `yaml:"key"`

	// Config is nil unless the URL is rediss://.
	Config *tls.Config
}

// ClusterName names a node or a cluster. It is safe as part of a Redis key.
type ClusterName string

var clusterName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,64}$`)

// UnmarshalText reads a name.
func (n *ClusterName) UnmarshalText(text []byte) error {
	if !clusterName.Match(text) {
		return fmt.Errorf(`%q is not a name of 1 to 64 ASCII letters, digits, "-", "_" and "."`, text)
	}
	*n = ClusterName(text)
	return nil
}

// load checks the section, reads its files and fills in its defaults.
func (c *Cluster) load(f files, doc *yamlfile.Document) {
	written := len(yamlfile.Changed(&Cluster{}, c)) > 0
	c.Name, c.Lease = cmp.Or(c.Name, defaultClusterName), cmp.Or(c.Lease, defaultLease)
	if !written {
		return
	}
	if c.Node == "" {
		doc.Errorf("cluster.node", "is required: a name that no other node of the cluster has, such as st1")
	}
	if len(c.Redis.Addresses) == 0 {
		doc.Errorf("cluster.redis", `is required: a URL such as "redis://127.0.0.1:6379"`)
		return
	}
	c.loadPassword(f, doc)
	if !c.Redis.TLS {
		if c.TLS != (ClusterTLS{}) {
			doc.Errorf("cluster.tls", "is read only when cluster.redis starts with rediss://")
		}
		return
	}
	c.TLS.Config = f.clientTLS(doc, "cluster.tls", c.TLS.CA, c.TLS.Certificate, c.TLS.Key)
}

func (c *Cluster) loadPassword(f files, doc *yamlfile.Document) {
	const field = "cluster.password_file"
	if c.PasswordFile == "" {
		return
	}
	if c.Redis.Password != "" {
		doc.Errorf(field, "cluster.redis has a password too; keep one of the two")
		return
	}
	data, err := f.read(f.resolve(c.PasswordFile))
	if err != nil { // without the name, in case the password was written in its place
		doc.Errorf(field, "cannot read the file: %v", err)
		return
	}
	text, err := yamlfile.CleanText(data)
	switch text = strings.TrimSpace(text); {
	case err != nil:
		doc.Errorf(field, "%s: %v", c.PasswordFile, err)
	case strings.ContainsRune(text, utf8.RuneError):
		doc.Errorf(field, "%s holds bytes that are not UTF-8; save it as UTF-8", c.PasswordFile)
	case text == "" || len(text) > maxPassword || strings.Contains(text, "\n"):
		doc.Errorf(field, "%s must hold the password alone, on one line of at most %d bytes", c.PasswordFile, maxPassword)
	default:
		c.filePassword = Password(text)
	}
}

// quotedSecret finds a Redis URL with a password in a fault that quotes a value.
var quotedSecret = regexp.MustCompile(`(?i)((?:redis|valkey)s?://)(?:.*password=.*["”’]|.*password=\S*|.*@)`)

// hidePasswords cleans the faults that the reader of YAML words, which quote what they refuse.
func hidePasswords(errs yamlfile.Errors) yamlfile.Errors {
	for i := range errs {
		errs[i].Cause = quotedSecret.ReplaceAllString(errs[i].Cause, "${1}...")
	}
	return errs
}

// hideSplitPassword cleans the faults of a URL that stands between braces with no
// quotes: a comma in its password ends it, and the rest reads as unknown keys.
func (c *Cluster) hideSplitPassword(doc *yamlfile.Document) {
	errs := doc.Errors()
	mayBeSplit := c.Redis.Sentinel.Password != "" ||
		slices.ContainsFunc(errs, func(e yamlfile.Error) bool { return e.UnknownKey != "" && strings.Contains(e.UnknownKey, "@") })
	for i, e := range errs {
		if mayBeSplit && e.Field == "cluster" && e.UnknownKey != "" && fmt.Sprintf("%s:%d", e.File, e.Line) == doc.Place("cluster.redis") {
			errs[i].Cause = strings.Replace(e.Cause, strconv.Quote(e.UnknownKey), "(or part of a URL that needs quotes)", 1)
			errs[i].UnknownKey = ""
		}
	}
}
