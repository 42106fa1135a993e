package admin

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// DefaultAddress is the default of admin.listen.
const DefaultAddress = "127.0.0.1:" + defaultPort

const (
	defaultPort      = "8060"
	clientTimeout    = 10 * time.Second
	maxResponseBytes = 32 << 20
)

// ErrUnreachable is wrapped by the errors of requests that got no response.
var ErrUnreachable = errors.New("cannot reach the node")

// Client calls the API of one node.
type Client struct {
	base *url.URL
	http http.Client

	schemeGiven bool

	token string
	// tokenErr is why there is no token. It waits for a 401, since a node that
	// is not running is the likelier cause, and the one to report.
	tokenErr error
}

// NewClient returns a client of the node at address, a host, host:port or URL.
// With no token it takes the one in dir.
func NewClient(address, token string, dir DataDir) (*Client, error) {
	base, err := parseAddress(address)
	if err != nil {
		return nil, err
	}
	c := &Client{base: base, http: http.Client{
		// The token goes to the node alone: through no proxy, and after no redirect.
		Transport:     &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	c.schemeGiven = strings.Contains(address, "://")
	if token == "" {
		c.token, c.tokenErr = dir.Token()
	} else if c.token, err = CleanToken(token); err != nil {
		return nil, err
	}
	return c, nil
}

func parseAddress(address string) (*url.URL, error) {
	text, isURL := address, strings.Contains(address, "://")
	if !isURL {
		text = "http://" + address
	}
	base, err := url.Parse(text)
	if err != nil || base.Hostname() == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, fmt.Errorf("%q is not an admin address such as %s or http://%[2]s", address, DefaultAddress)
	}
	if !isURL && base.Port() == "" {
		base.Host = net.JoinHostPort(base.Hostname(), defaultPort)
	}
	return base, nil
}

// Do sends body, unless it is nil, and decodes the response into result.
func (c *Client) Do(ctx context.Context, method, path string, body, result any) (err error) {
	req := request{method: method, path: path}
	if body != nil {
		if req.body, err = json.Marshal(body); err != nil {
			return err
		}
	}
	_, err = c.send(ctx, req, result)
	return err
}

// request is one call of the API.
type request struct {
	method, path string // the path is escaped already
	query        url.Values
	header       http.Header
	body         []byte // JSON
}

// send decodes the response into result, unless that is nil. A refusal is a [*Problem].
func (c *Client) send(ctx context.Context, r request, result any) (http.Header, error) {
	timeout := clientTimeout
	if strings.HasPrefix(r.path, pbxsPath) {
		timeout = bulkTimeout // it may have to wait its turn behind an import
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	resp, err := c.open(ctx, r)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	return resp.Header, c.read(resp, result)
}

// open returns a response of any status, whose body is yet to be read.
func (c *Client) open(ctx context.Context, r request) (*http.Response, error) {
	req, err := c.newRequest(ctx, r)
	if err != nil {
		return nil, err
	}
	resp, err := c.http.Do(req)
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return nil, fmt.Errorf("the certificate of %s is not trusted: %w; name its authority with --admin-ca", c.base.Host, untrusted.Err)
	}
	if err != nil {
		return nil, fmt.Errorf("%w at %s: %w; start it, or say where it is with --admin, --config or --data-dir",
			ErrUnreachable, c.base.Host, rootCause(err))
	}
	return resp, nil
}

func (c *Client) read(resp *http.Response, result any) error {
	decoder := json.NewDecoder(io.LimitReader(resp.Body, maxResponseBytes))
	var refusal Problem
	switch {
	case resp.StatusCode == http.StatusNoContent && result == nil:
		return nil
	case (resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusCreated) && decoder.Decode(result) == nil:
		return nil
	case resp.StatusCode == http.StatusUnauthorized:
		return c.unauthorized()
	case resp.Header.Get("Content-Type") == problemType && decoder.Decode(&refusal) == nil:
		return &refusal
	case resp.StatusCode == http.StatusBadRequest && resp.TLS == nil && resp.Header.Get("Content-Type") == "": // as net/http refuses plain text
		return fmt.Errorf("%s seems to use TLS; give its address as https://%[1]s", c.base.Host)
	}
	return fmt.Errorf("%s is not the admin listener of a node: it answered %d, and not as the API does", c.base.Host, resp.StatusCode)
}

func (c *Client) newRequest(ctx context.Context, r request) (*http.Request, error) {
	target := c.base.JoinPath(r.path)
	target.RawQuery = r.query.Encode()
	req, err := http.NewRequestWithContext(ctx, r.method, target.String(), bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	maps.Copy(req.Header, r.header)
	if r.body != nil {
		req.Header.Set("Content-Type", jsonType)
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	return req, nil
}

func (c *Client) unauthorized() error {
	const advice = "set TRUNKLINE_ADMIN_TOKEN to the node's token, or give the node's --data-dir"
	if c.tokenErr != nil {
		return fmt.Errorf("found no admin token: %w; %s", c.tokenErr, advice)
	}
	return fmt.Errorf("the node at %s refused the admin token; %s", c.base.Host, advice)
}

// rootCause drops the layers that only repeat the address.
func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}

// below keeps each step one step, whatever was typed: no id is empty or made of dots.
func below(path string, steps ...string) string {
	for _, step := range steps {
		if strings.Trim(step, ".") == "" {
			step += " "
		}
		path += "/" + url.PathEscape(step)
	}
	return path
}
