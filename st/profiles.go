package st

import (
	"errors"
	"fmt"
	"io"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// profiles is where a node's PBXs are kept, and the record of their changes.
type profiles struct {
	db      *store.DB
	source  store.Source
	audit   *audit.Log
	audited *audit.Store // source, as provisioning must use it
}

// openProfiles locks the data directory, and publishes the PBXs in shared.
func openProfiles(dir admin.DataDir, shared *state.Node, openHSS func(*store.DB) (store.Source, error)) (p profiles, err error) {
	if p.db, err = store.Open(string(dir)); err != nil {
		return p, err
	}
	switch shared.Config().Profiles.Source {
	case config.SourceEmbedded:
		p.source, err = store.OpenEmbedded(p.db, shared)
	case config.SourceFiles:
		p.source, err = store.OpenFiles(p.db, shared)
	case config.SourceHSS:
		p.source, err = openHSS(p.db)
	}
	if err == nil {
		p.audit, err = audit.Open(string(dir))
	}
	if err != nil {
		return p, errors.Join(err, p.closeStores())
	}
	p.audited = audit.Wrap(p.source, p.audit)
	return p, nil
}

func (p profiles) close() error {
	p.audited.Stop()
	return p.closeStores()
}

func (p profiles) closeStores() (err error) {
	if source, ok := p.source.(io.Closer); ok {
		err = source.Close()
	}
	return errors.Join(err, p.db.Close())
}

func (p profiles) review(alarms *alarm.Board) {
	if unserved := p.source.Unserved(); len(unserved) == 0 {
		alarms.Clear(alarm.PBXInvalid)
	} else {
		alarms.Raise(alarm.PBXInvalid, fmt.Sprintf(`the settings do not allow %d of the stored PBXs, which get no calls; "trunkline check" lists them, and the first is %v`,
			len(unserved), unserved[0]))
	}
	if err := p.audit.Fault(); err == nil {
		alarms.Clear(alarm.AuditFailed)
	} else {
		alarms.Raise(alarm.AuditFailed, fmt.Sprintf("changes are missing from the audit log: %v", err))
	}
}

func (p profiles) metrics(page *admin.Page) {
	page.Gauge("trunkline_pbxs_invalid", "Stored PBXs that the settings do not allow.").Set(uint64(len(p.source.Unserved())))
	page.Counter("trunkline_pbx_changes_total", "PBXs that provisioning has changed.").SetEach("action", p.audited.Counts())
	page.Counter("trunkline_disk_sync_seconds_total", "Time that the store and the audit log have waited for the disk.").
		SetSeconds(p.db.SyncTime() + p.audit.SyncTime())
}

// WithStoredPBXs returns c with the PBXs of the embedded store in dataDir, which
// is as in [Options]; with another source it returns c. Its error names each PBX
// that the settings do not allow. A node that is using the store is not disturbed.
func (c *Config) WithStoredPBXs(dataDir string) (*Config, error) {
	if c.node.Profiles.Source != config.SourceEmbedded {
		return c, nil
	}
	dir, err := admin.FindDataDir(dataDir)
	if err != nil {
		return nil, err
	}
	served, unserved, err := store.Inspect(string(dir), c.node)
	if err != nil {
		return nil, err
	}
	if len(unserved) > 0 {
		return nil, &store.Invalid{Faults: unserved}
	}
	filled := *c.node
	filled.PBXs = served
	return &Config{&filled}, nil
}
