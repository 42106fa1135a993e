package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
)

// Status returns the node at a glance.
func (c *Client) Status(ctx context.Context) (status NodeStatus, err error) {
	err = c.Do(ctx, http.MethodGet, statusPath, nil, &status)
	return status, err
}

// Calls lists the calls in progress.
func (c *Client) Calls(ctx context.Context, q CallQuery) (list CallList, err error) {
	query := filledIn(q.Limit, map[string]string{"pbx": q.PBX, "number": q.Number})
	_, err = c.send(ctx, request{method: http.MethodGet, path: callsPath, query: query}, &list)
	return list, err
}

// Call returns the call that has an id, or a Call-ID on either leg.
func (c *Client) Call(ctx context.Context, name string) (call Call, err error) {
	err = c.Do(ctx, http.MethodGet, below(callsPath, name), nil, &call)
	return call, err
}

// HangUp ends a call.
func (c *Client) HangUp(ctx context.Context, name string) error {
	return c.Do(ctx, http.MethodDelete, below(callsPath, name), nil, nil)
}

// Trunks returns a page of PBXs with the state of their routes.
func (c *Client) Trunks(ctx context.Context, q TrunkQuery) (page TrunkPage, err error) {
	query := filledIn(q.Limit, map[string]string{"pbx": q.PBX, "search": q.Search, "state": q.State, "after": q.After})
	_, err = c.send(ctx, request{method: http.MethodGet, path: routesPath, query: query}, &page)
	return page, err
}

// LacksPBX reports whether the node says that it has no PBX with this id in service.
func (c *Client) LacksPBX(ctx context.Context, id string) bool {
	page, err := c.Trunks(ctx, TrunkQuery{PBX: id})
	if problem, ok := errors.AsType[*Problem](err); ok {
		return problem.Status == http.StatusNotFound
	}
	return err == nil && len(page.PBXs) == 0
}

// ClearGuard ends a route's error guard, if it has one.
func (c *Client) ClearGuard(ctx context.Context, id, route string) error {
	return c.Do(ctx, http.MethodDelete, pbxPath(id, "routes", route, "guard"), nil, nil)
}

// Reload has the node read its files again, and waits as long as many PBXs can take.
func (c *Client) Reload(ctx context.Context) (done Reloaded, err error) {
	if err := c.Do(ctx, http.MethodGet, StatePath, nil, new(status)); err != nil { // a silent address gets no such patience
		return done, err
	}
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	req, err := c.newRequest(ctx, request{method: http.MethodPost, path: reloadPath})
	if err != nil {
		return done, err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return done, fmt.Errorf("%w at %s: %w; its log says whether it has reloaded", ErrUnreachable, c.base.Host, rootCause(err))
	}
	defer resp.Body.Close()
	err = c.read(resp, &done)
	return done, err
}

func filledIn(limit int, parameters map[string]string) url.Values {
	query := url.Values{}
	if limit != 0 {
		query.Set("limit", strconv.Itoa(limit))
	}
	for name, value := range parameters {
		if value != "" {
			query.Set(name, value)
		}
	}
	return query
}
