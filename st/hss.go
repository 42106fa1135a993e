package st

import (
	"context"
	"fmt"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/hss"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// hssLink is the node's cache of the HSS. It is zero with any other source.
type hssLink struct {
	cache *hss.Cache
}

// openHSS connects to nothing yet.
func (n *Node) openHSS(tokens *store.DB) (_ store.Source, err error) {
	link := &n.hss
	link.cache, err = hss.Open(hss.Options{
		Node: n.state, Diameter: n.diameter, DataDir: string(n.dataDir), Tokens: tokens, Wake: n.wake, Log: n.log,
	})
	if err != nil {
		return nil, err
	}
	return hssSource{link.cache, n.diameter}, nil
}

// hssSource is a cache that takes leave of its peers when it is closed.
type hssSource struct {
	*hss.Cache
	diameter *diameter.Node
}

func (s hssSource) Close() error {
	s.diameter.Close()
	return s.Cache.Close()
}

// source returns nil if the index holds every PBX.
func (l hssLink) source() chain.Source {
	if l.cache == nil {
		return nil
	}
	return l.cache
}

// cachedStore is a store that can also fill the index, by which CAI3G finds a referral.
type cachedStore struct {
	store.Store
	cache *hss.Cache
}

func (s cachedStore) IndexWith(ctx context.Context, identityOrSeries string) (*pbx.Index, error) {
	return s.cache.IndexWith(ctx, identityOrSeries)
}

func (l hssLink) withIndex(pbxs store.Store) store.Store {
	if l.cache == nil {
		return pbxs
	}
	return cachedStore{pbxs, l.cache}
}

func (l hssLink) run(ctx context.Context) {
	if l.cache != nil {
		l.cache.Run(ctx)
	}
}

func (l hssLink) status() hss.Status {
	if l.cache == nil {
		return hss.Status{}
	}
	return l.cache.Status()
}

func (l hssLink) review(alarms *alarm.Board) {
	status := l.status()
	if status.Failure == nil {
		alarms.Clear(alarm.HSSUnavailable)
	} else {
		alarms.Raise(alarm.HSSUnavailable, fmt.Sprintf("calls of PBXs that are not cached get 500: %v", status.Failure))
	}
	if status.BadDocuments == 0 {
		alarms.Clear(alarm.HSSDocumentInvalid)
	} else {
		alarms.Raise(alarm.HSSDocumentInvalid, fmt.Sprintf("%d of the documents in the HSS cannot be used; the log names each, and the first is that of %s",
			status.BadDocuments, status.FirstBad))
	}
}

func (l hssLink) metrics(page *admin.Page) {
	status := l.status()
	peers := page.Gauge("trunkline_hss_peer_up", "1 while a Diameter peer for Sh is up.")
	for _, peer := range status.Peers {
		peers.SetFor("peer", peer.Address.String(), oneIf(peer.Up))
	}
	page.Counter("trunkline_hss_requests_total", "Sh requests.").Set(status.Requests.Requests)
	page.Counter("trunkline_hss_request_failures_total", "Sh requests that no peer answered.").Set(status.Requests.Failures)
	page.Counter("trunkline_hss_failovers_total", "Sh requests that moved on to another peer.").Set(status.Requests.Failovers)
	page.Counter("trunkline_hss_notifications_total", "Changes that the HSS has pushed.").Set(status.Notifications)
	page.Counter("trunkline_hss_fetches_total", "Identities that were looked up in the HSS.").SetEach("result", status.Fetches)
	page.Gauge("trunkline_hss_calls_waiting", "Calls that wait for the HSS.").Set(uint64(status.Waiting))
	page.Counter("trunkline_hss_cache_removals_total", "PBXs that have left the cache.").SetEach("cause", status.Removals)
	page.Gauge("trunkline_hss_documents_invalid", "Documents in the HSS that cannot be used.").Set(uint64(status.BadDocuments))
}

// fetch tries until the context ends, since a node that has just started may not be connected yet.
func (l hssLink) fetch(ctx context.Context, identity string) {
	for ctx.Err() == nil {
		if _, err := l.cache.IndexWith(ctx, identity); err == nil {
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
}
