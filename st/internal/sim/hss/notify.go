package hss

import (
	"context"
	"maps"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

const (
	// notifyTimeout is the wait for a PNA. A notification is not sent again.
	notifyTimeout = 5 * time.Second
	// maxOutbox bounds the notifications that wait; more count as failed.
	maxOutbox = 100_000
)

type notification struct {
	to     diameter.Identity
	about  *identity
	shData string
}

func (h *HSS) dropExpired(id *identity) {
	now := h.config.Now()
	maps.DeleteFunc(id.subscriptions, func(_ subscription, end time.Time) bool { return !end.IsZero() && now.After(end) })
}

func (h *HSS) subscribers(id *identity, indication string) (servers []diameter.Identity) {
	h.dropExpired(id)
	for s := range id.subscriptions {
		if s.indication == indication {
			servers = append(servers, s.server)
		}
	}
	return servers
}

// notifyData tells all but the server that made the change (TS 29.328 §6.1.2.1).
func (h *HSS) notifyData(id *identity, indication, shData string, by diameter.Identity) {
	for _, server := range h.subscribers(id, indication) {
		if server != by {
			h.post(notification{server, id, shData})
		}
	}
}

func (h *HSS) notifySet(s *set) {
	for _, id := range s.members {
		for _, server := range h.subscribers(id, "") {
			h.post(notification{server, id, h.setXML(id, id.uri)})
		}
	}
}

// notifyRemoval tells each server once, whatever it is subscribed to (TS 29.328 §6.1.4.1).
func (h *HSS) notifyRemoval(id *identity) {
	h.dropExpired(id)
	told := map[diameter.Identity]bool{}
	for s := range id.subscriptions {
		if !told[s.server] {
			told[s.server] = true
			h.post(notification{s.server, id, deletedXML(id)})
		}
	}
}

func (h *HSS) post(n notification) {
	if len(h.outbox) == maxOutbox {
		h.counts.NotifyFailed++
		return
	}
	if h.outbox = append(h.outbox, n); h.drained == nil {
		h.drained = make(chan struct{})
		go h.drain()
	}
}

// drain sends one notification at a time, so that they arrive in order.
func (h *HSS) drain() {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for ; len(h.outbox) > 0; h.outbox = h.outbox[1:] {
		n, server := h.outbox[0], h.server
		var result diameter.Result
		if server != nil && !h.silent {
			h.mutex.Unlock()
			result = n.send(server)
			h.mutex.Lock()
		}
		if result == diameter.Success {
			h.counts.Notified++
		} else {
			h.counts.NotifyFailed++
		}
		if result == errorUserUnknown { // TS 29.328 §6.1.4.1
			maps.DeleteFunc(n.about.subscriptions, func(s subscription, _ time.Time) bool { return s.server == n.to })
		}
	}
	close(h.drained)
	h.outbox, h.drained = nil, nil
}

// send returns the zero result if there is no answer.
func (n notification) send(server *diameter.Server) diameter.Result {
	ctx, cancel := context.WithTimeout(context.Background(), notifyTimeout)
	defer cancel()
	avps := append(common(), userIdentity.Group(publicIdentity.Text(n.about.uri)))
	avps = append(append(avps, wildcardOf(n.about)...), userData.Text(n.shData))
	answer, err := server.Do(ctx, n.to, diameter.Request{Command: pnr, AVPs: avps})
	if err != nil {
		return diameter.Result{}
	}
	return answer.Result()
}
