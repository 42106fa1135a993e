package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/trace"
)

// Trace passes each event of a trace to take, until the last one or an error.
func (c *Client) Trace(ctx context.Context, query url.Values, take func(*trace.Event) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(clientTimeout, cancel)
	defer silence.Stop()
	resp, err := c.open(ctx, request{method: http.MethodGet, path: tracePath, query: query})
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.Header.Get("Content-Type") != streamType {
		return cmp.Or(c.read(resp, new(struct{})), fmt.Errorf("%s did not answer with a trace", c.base.Host))
	}
	for decoder := json.NewDecoder(resp.Body); ; {
		var event trace.Event
		silence.Reset(streamPatience)
		if err := decoder.Decode(&event); err != nil {
			return fmt.Errorf("the trace was cut short, since the node went away or its events were not read in time: %w", rootCause(err))
		}
		silence.Stop()
		if err := take(&event); err != nil || event.Kind == trace.End {
			return err
		}
	}
}

// Failures returns the latest failed calls.
func (c *Client) Failures(ctx context.Context, query url.Values) (list FailureList, err error) {
	_, err = c.send(ctx, request{method: http.MethodGet, path: failuresPath, query: query}, &list)
	return list, err
}

// Failure returns a failed call with its events.
func (c *Client) Failure(ctx context.Context, id uint64) (failure trace.Failure, err error) {
	err = c.Do(ctx, http.MethodGet, fmt.Sprint(failuresPath, "/", id), nil, &failure)
	return failure, err
}
