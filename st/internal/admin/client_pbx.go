package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const pbxsPath = "/api/v1/pbxs"

const jsonType = "application/json"

// Batch is the body of an apply.
type Batch struct {
	PBXs []pbx.Document `yaml:"pbxs"`
	// Delete has the ids of PBXs, which must exist.
	Delete []string `yaml:"delete"`
	// ETags are the versions that the changes must find.
	ETags []Tag `yaml:"etags"`
}

// Tag is the version of a PBX. One that does not exist has "".
type Tag struct {
	ID   string `yaml:"id,required"`
	ETag string `yaml:"etag"`
}

// ListPBXs returns a page, and the After of the next, or "" if there is none.
func (c *Client) ListPBXs(ctx context.Context, query store.Query) (records []store.Record, next string, err error) {
	values := url.Values{"etags": {"true"}}
	if query.After != "" {
		values.Set("after", query.After)
	}
	if query.Limit != 0 {
		values.Set("limit", strconv.Itoa(query.Limit))
	}
	if query.Number != "" {
		values.Set("number", query.Number)
	}
	var page struct {
		PBXs  []json.RawMessage `json:"pbxs"`
		ETags []Tag             `json:"etags"`
		Next  string            `json:"next"`
	}
	if _, err := c.send(ctx, request{method: http.MethodGet, path: pbxsPath, query: values}, &page); err != nil {
		return nil, "", err
	}
	if len(page.ETags) != len(page.PBXs) {
		return nil, "", errors.New("the node did not send the version of each PBX; use the node's version of trunkline")
	}
	records = make([]store.Record, len(page.PBXs))
	for i, raw := range page.PBXs {
		records[i].Version = store.Version(page.ETags[i].ETag)
		if records[i].Document, err = documentOf(raw); err != nil {
			return nil, "", err
		}
	}
	return records, page.Next, nil
}

// GetPBX returns one PBX.
func (c *Client) GetPBX(ctx context.Context, id string) (store.Record, error) {
	return c.record(ctx, request{method: http.MethodGet, path: pbxPath(id)})
}

// BlockPBX blocks or unblocks a PBX, and returns it.
func (c *Client) BlockPBX(ctx context.Context, id string, blocked, dryRun bool) (store.Record, error) {
	return c.record(ctx, put(pbxPath(id, "blocked"), fmt.Appendf(nil, `{"blocked":%t}`, blocked), dryRun))
}

// BlockRoute blocks or unblocks a route, and returns its PBX.
func (c *Client) BlockRoute(ctx context.Context, id, route string, blocked, dryRun bool) (store.Record, error) {
	return c.record(ctx, put(pbxPath(id, "routes", route, "blocked"), fmt.Appendf(nil, `{"blocked":%t}`, blocked), dryRun))
}

// Reroute flips the switch of bulk rerouting, and returns the PBX. A target of "" keeps the one that it has.
func (c *Client) Reroute(ctx context.Context, id string, active bool, target string, dryRun bool) (store.Record, error) {
	body, err := json.Marshal(struct {
		Active bool   `json:"active"`
		Target string `json:"target,omitempty"`
	}{active, target})
	if err != nil {
		return store.Record{}, err
	}
	return c.record(ctx, put(pbxPath(id, "rerouting"), body, dryRun))
}

// ApplyPBXs makes every change of a batch, or none.
// In a store.Fault, the deletions count on from its last PBX.
func (c *Client) ApplyPBXs(ctx context.Context, batch Batch, dryRun bool) error {
	body := yamlfile.EncodeJSON(&batch)
	_, err := c.send(ctx, request{method: http.MethodPost, path: pbxsPath + ":apply", query: dryRunQuery(dryRun), body: body}, new(applied))
	return err
}

// applied is the response to an apply.
type applied struct {
	Stored  int  `json:"stored"`
	Deleted int  `json:"deleted"`
	DryRun  bool `json:"dry_run"`
}

// issued is the response that shows a token, once.
type issued struct {
	Token string `json:"token"`
}

// IssueToken returns a new token for one PBX, in place of any that it had.
func (c *Client) IssueToken(ctx context.Context, id string) (string, error) {
	var result issued
	_, err := c.send(ctx, request{method: http.MethodPost, path: pbxPath(id, "token")}, &result)
	return result.Token, err
}

// RevokeToken ends the token of a PBX, if it has one.
func (c *Client) RevokeToken(ctx context.Context, id string) error {
	_, err := c.send(ctx, request{method: http.MethodDelete, path: pbxPath(id, "token")}, nil)
	return err
}

func (c *Client) record(ctx context.Context, req request) (store.Record, error) {
	var raw json.RawMessage
	header, err := c.send(ctx, req, &raw)
	if err != nil {
		return store.Record{}, err
	}
	doc, err := documentOf(raw)
	return store.Record{Document: doc, Version: store.Version(strings.Trim(header.Get("ETag"), `"`))}, err
}

// documentOf is strict, since a key that this program dropped would be lost when it wrote the PBX back.
func documentOf(raw []byte) (doc pbx.Document, err error) {
	parsed, errs := yamlfile.ParseJSON("", raw)
	if parsed != nil {
		parsed.Decode(&doc, pbx.FormatVersion)
		errs = parsed.Errors()
	}
	if len(errs) > 0 {
		return doc, fmt.Errorf("cannot read PBX %q as the node sent it; use the node's version of trunkline: %s", doc.ID, errs[0].Cause)
	}
	return doc, nil
}

func put(path string, body []byte, dryRun bool) request {
	return request{method: http.MethodPut, path: path, query: dryRunQuery(dryRun), body: body}
}

func dryRunQuery(dryRun bool) url.Values {
	if !dryRun {
		return nil
	}
	return url.Values{"dry_run": {"true"}}
}

func pbxPath(steps ...string) string { return below(pbxsPath, steps...) }

func entityTag(version store.Version) string { return `"` + string(version) + `"` }
