package lab

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/template"
	"time"
)

//go:embed *.tmpl
var templateFiles embed.FS

var templates = template.Must(template.ParseFS(templateFiles, "*.tmpl"))

// NodeConfig describes a Trunkline node that trusts 127.0.0.1 and serves one
// PBX, which has the numbers +468719.... Its services look at every call, and let an ordinary one through.
type NodeConfig struct {
	// Name is the first label of the node's Diameter host; st if empty.
	Name string
	// Contact, if set, is the host that the node writes in Contact.
	Contact string
	// AdmitAnonymous lets callers who ask for privacy reach the PBX.
	AdmitAnonymous bool
	// Route is the URI that leads to the PBX, and Transit the one that leads
	// to the network. Either leads to an unused port if empty.
	Route, Transit string
	// NextRoute, if set, follows Route on the way to the PBX.
	NextRoute string
	// Source, if set, is the address that the PBX is known by.
	Source netip.Addr
	// Dynamic makes the PBX one that registers its route, as sip:east@ims.example.
	Dynamic bool
	// HSS, if set, is a Diameter peer that has the PBXs, in place of any other store.
	HSS netip.AddrPort
	// CDF, if set, is a Diameter peer that takes the charging records.
	CDF netip.AddrPort
	// MCID has the calls to the PBX captured, and sent to the CDF if there is one.
	MCID bool
	// SIP and Admin are where the node listens; free ports if not set.
	SIP, Admin netip.AddrPort
	// CallLimit is the most calls that the PBX may have; more than any test makes if zero.
	CallLimit int
	// DNS is the name server; an unused port if not set, never the system's.
	DNS netip.AddrPort
	// Shards is the number of event loops; the node's default if zero.
	Shards int
	// MaxDelay is how far behind the node sheds calls; its default if zero.
	MaxDelay time.Duration
	// Embedded gives the node an embedded store, in place of the one PBX.
	Embedded bool
	// TLS, if set, adds a listener that requires client certificates.
	TLS *NodeTLS
	// Sections are added to the node file.
	Sections string
}

// NodeTLS is a TLS listener and the paths of its PEM files.
type NodeTLS struct {
	Listen               netip.AddrPort
	Certificate, Key, CA string
}

// Node is a running Trunkline.
type Node struct {
	*Process
	NodeConfig
}

// LooseRoute returns the URI of a loose router at a host, reached over a transport.
func LooseRoute(host, transport string) string {
	if transport == "udp" {
		return "sip:" + host + ";lr"
	}
	return "sip:" + host + ";transport=" + transport + ";lr"
}

// StartNode writes a configuration into dir, adds the arguments that serve it
// to command, runs that, and waits until the node is ready for calls.
func StartNode(dir string, config NodeConfig, command ...string) (*Node, error) {
	if err := config.fillDefaults(); err != nil {
		return nil, err
	}
	file := filepath.Join(dir, "node.yaml")
	err := errors.Join(config.write(file, "node.yaml.tmpl"), config.write(filepath.Join(dir, "pbx", "acme.yaml"), "pbx.yaml.tmpl"))
	if err != nil {
		return nil, err
	}
	process, err := Start(dir, "trunkline", append(command, "serve", "--config", file, "--data-dir", filepath.Join(dir, "data"))...)
	if err != nil {
		return nil, err
	}
	node := &Node{process, config}
	answers := func(path string) bool { _, err := node.get(path); return err == nil }
	if err := node.Await("/healthz and /readyz", func() bool { return answers("/healthz") && answers("/readyz") }); err != nil {
		node.Stop()
		return nil, fmt.Errorf("%w\n%s", err, node.Log())
	}
	return node, nil
}

func (c *NodeConfig) fillDefaults() error {
	var unused netip.AddrPort
	for _, addr := range []*netip.AddrPort{&c.SIP, &c.Admin, &c.DNS, &unused} {
		if addr.IsValid() {
			continue
		}
		var err error
		if *addr, err = FreeAddr(Loopback); err != nil {
			return err
		}
	}
	for _, uri := range []*string{&c.Route, &c.Transit} {
		if *uri == "" {
			*uri = LooseRoute(unused.String(), "udp")
		}
	}
	return nil
}

func (c *NodeConfig) write(path, templateName string) error {
	var text bytes.Buffer
	if err := errors.Join(templates.ExecuteTemplate(&text, templateName, c), os.MkdirAll(filepath.Dir(path), 0o700)); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o600)
}

var adminClient = &http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true}}

func (n *Node) get(path string) (string, error) {
	response, err := adminClient.Get("http://" + n.Admin.String() + path)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("GET %s: %s", path, response.Status)
	}
	body, err := io.ReadAll(response.Body)
	return string(body), err
}

// Metrics returns the node's metrics page.
func (n *Node) Metrics() (string, error) { return n.get("/metrics") }

// Metric returns the value of a series, named as the page spells it.
func (n *Node) Metric(name string) (float64, error) {
	page, err := n.Metrics()
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(page) {
		if value, ok := strings.CutPrefix(line, name+" "); ok {
			return strconv.ParseFloat(strings.TrimSpace(value), 64)
		}
	}
	return 0, fmt.Errorf("/metrics has no %s", name)
}

// AwaitNoCalls waits until the node holds no call.
func (n *Node) AwaitNoCalls() error {
	var calls float64
	var metricErr error
	err := n.Await("trunkline_calls_active to reach 0", func() bool {
		calls, metricErr = n.Metric("trunkline_calls_active")
		return metricErr != nil || calls == 0
	})
	if err != nil {
		return fmt.Errorf("%w: it is %v", err, calls)
	}
	return metricErr
}
