package st

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/config"
)

// ErrUnreachable is wrapped by a [Client]'s errors when no node answered.
var ErrUnreachable = admin.ErrUnreachable

// ClientOptions say how to find a node. The first of Admin, ConfigFile and
// the address recorded in DataDir decides; with none it is 127.0.0.1:8060.
type ClientOptions struct {
	// Admin is the host:port or URL of the admin listener.
	Admin string
	// ConfigFile is a node file, whose admin.listen is used.
	ConfigFile string
	// AdminCA is a PEM file of the authorities that sign the node's certificate,
	// and asks for TLS. The certificate in DataDir or ConfigFile needs none.
	AdminCA string
	// DataDir and AdminToken are as in [Options].
	DataDir, AdminToken string
}

// Client calls the API of a running node.
type Client struct{ api *admin.Client }

// Status is a node's administrative state, and its number of calls.
type Status struct {
	// State is locked, unlocked or shutting_down.
	State string `json:"state"`
	Calls int    `json:"calls"`
}

// Alarm is a fault that needs an operator.
type Alarm struct {
	ID       string    `json:"id"`
	Severity string    `json:"severity"`
	Text     string    `json:"text"`
	RaisedAt time.Time `json:"raised_at"`
}

// NewClient finds a node's address and token. It sends nothing.
func NewClient(opts ClientOptions) (*Client, error) {
	dir, err := admin.FindDataDir(opts.DataDir)
	if err != nil && opts.AdminToken == "" {
		return nil, err
	}
	address, ofFile, err := opts.address(dir)
	if err != nil {
		return nil, err
	}
	api, err := admin.NewClient(address, opts.AdminToken, dir)
	if err != nil {
		return nil, err
	}
	trust := admin.Trust{Pinned: dir.Certificate()}
	useTLS := opts.AdminCA != "" || trust.Pinned != nil && address == dir.Address()
	if ofFile != nil && address != dir.Address() { // the running node knows best: the file may be ahead of it
		trust.Pinned, useTLS = ofFile.Certificate[0], true
	}
	if opts.AdminCA != "" {
		if trust.Authorities, err = config.LoadAuthorities(opts.AdminCA); err != nil {
			return nil, err
		}
	}
	api.SetTrust(trust, useTLS)
	return &Client{api}, nil
}

// address also returns the listener's certificate, if a node file names one.
func (o ClientOptions) address(dir admin.DataDir) (string, *tls.Certificate, error) {
	if o.Admin != "" {
		return o.Admin, nil, nil
	}
	if o.ConfigFile == "" {
		return cmp.Or(dir.Address(), admin.DefaultAddress), nil, nil
	}
	cfg, err := config.Load(o.ConfigFile)
	switch {
	case err != nil:
		return "", nil, err
	case cfg.Admin.Listen.Port() != 0:
		return admin.Reachable(cfg.Admin.Listen).String(), cfg.Admin.TLS.Pair, nil
	case dir.Address() == "":
		return "", nil, fmt.Errorf("%w: admin.listen has port 0, and no node has recorded its port in %s", ErrUnreachable, dir)
	}
	return dir.Address(), nil, nil
}

// Status returns the node's status.
func (c *Client) Status(ctx context.Context) (status Status, err error) {
	err = c.api.Do(ctx, http.MethodGet, admin.StatePath, nil, &status)
	return status, err
}

// SetState asks for an administrative state, and returns the status that came of it.
func (c *Client) SetState(ctx context.Context, state string) (status Status, err error) {
	err = c.api.Do(ctx, http.MethodPut, admin.StatePath, map[string]string{"state": state}, &status)
	return status, err
}

// Alarms returns the alarms that are raised, oldest first.
func (c *Client) Alarms(ctx context.Context) ([]Alarm, error) {
	var list admin.AlarmList
	if err := c.api.Do(ctx, http.MethodGet, admin.AlarmsPath, nil, &list); err != nil {
		return nil, err
	}
	alarms := make([]Alarm, len(list.Alarms))
	for i, a := range list.Alarms {
		alarms[i] = exportAlarm(a)
	}
	return alarms, nil
}

func exportAlarm(a alarm.Alarm) Alarm {
	return Alarm{ID: a.ID, Severity: string(a.Severity), Text: a.Text, RaisedAt: a.RaisedAt}
}
