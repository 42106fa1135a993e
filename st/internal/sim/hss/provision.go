package hss

import (
	"encoding/xml"
	"errors"
	"fmt"
	"regexp"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// AddPSI provisions public service identities, distinct or wildcarded.
func (h *HSS) AddPSI(uris ...string) error {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return h.add(nil, uris)
}

// AddSet provisions an implicit registration set: its default identity, and others that may be wildcarded.
func (h *HSS) AddSet(first string, others ...string) error {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return h.add(new(set), append([]string{first}, others...))
}

// ExtendSet adds identities to the set of a member, and notifies.
func (h *HSS) ExtendSet(member string, uris ...string) error {
	return h.with(member, func(id *identity) error {
		if id.set == nil {
			return fmt.Errorf("%q is a PSI, and has no set", member)
		}
		return h.add(id.set, uris)
	})
}

func (h *HSS) add(to *set, uris []string) error {
	added, err := h.identities.prepare(uris)
	if err != nil {
		return err
	}
	for _, id := range added {
		id.set = to
		h.identities.add(id)
	}
	if to != nil {
		to.members = append(to.members, added...)
		h.notifySet(to)
	}
	return nil
}

// with finds an identity as it was provisioned.
func (h *HSS) with(uri string, do func(*identity) error) error {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if id := h.identities.exact[canonical(uri)]; id != nil {
		return do(id)
	}
	return fmt.Errorf("%q is not provisioned", uri)
}

// Remove deletes an identity with its data, and notifies.
func (h *HSS) Remove(uri string) error {
	return h.with(uri, func(id *identity) error {
		h.notifyRemoval(id)
		if h.identities.remove(id); id.set != nil {
			id.set.members = without(id.set.members, id)
			h.notifySet(id.set)
		}
		return nil
	})
}

var declaration = regexp.MustCompile(`^\s*<\?xml[^>]*>`)

// Put creates or changes repository data as another server would, and notifies. The document is XML in UTF-8.
func (h *HSS) Put(uri, indication string, document []byte) error {
	if err := xml.Unmarshal(document, new(struct{})); err != nil {
		return fmt.Errorf("the document is not XML: %w", err)
	}
	if indication == "" {
		return errors.New("the service indication is empty")
	}
	return h.with(uri, func(id *identity) error {
		next := repository{serviceData: string(declaration.ReplaceAll(document, nil))}
		if held, ok := id.data[indication]; ok {
			next.sequence = held.sequence%maxSequence + 1
		}
		h.store(id, indication, next, diameter.Identity{})
		return nil
	})
}

// Delete removes repository data as another server would, and notifies.
func (h *HSS) Delete(uri, indication string) error {
	return h.withData(uri, indication, func(id *identity, held repository) {
		h.erase(id, indication, held.sequence%maxSequence+1, diameter.Identity{})
	})
}

// SetSequence changes the sequence number of repository data, and tells nobody.
func (h *HSS) SetSequence(uri, indication string, sequence uint16) error {
	return h.withData(uri, indication, func(id *identity, held repository) {
		id.data[indication] = repository{int(sequence), held.serviceData}
	})
}

// Get returns repository data as it was stored.
func (h *HSS) Get(uri, indication string) (document []byte, sequence uint16, ok bool) {
	err := h.withData(uri, indication, func(_ *identity, held repository) {
		document, sequence = []byte(held.serviceData), uint16(held.sequence)
	})
	return document, sequence, err == nil
}

func (h *HSS) withData(uri, indication string, do func(*identity, repository)) error {
	return h.with(uri, func(id *identity) error {
		held, ok := id.data[indication]
		if !ok {
			return fmt.Errorf("%q has no data under %q", uri, indication)
		}
		do(id, held)
		return nil
	})
}

// Subscribers returns how many servers are subscribed to repository data or, with no indication, to the set.
func (h *HSS) Subscribers(uri, indication string) int {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if id := h.identities.exact[canonical(uri)]; id != nil {
		return len(h.subscribers(id, indication))
	}
	return 0
}

// ForgetSubscriptions drops them all, as an HSS that keeps them in memory does when it restarts.
func (h *HSS) ForgetSubscriptions() {
	h.locked(func() {
		for _, id := range h.identities.exact {
			id.subscriptions = nil
		}
	})
}

func (h *HSS) store(id *identity, indication string, data repository, by diameter.Identity) {
	if id.data == nil {
		id.data = map[string]repository{}
	}
	id.data[indication] = data
	h.notifyData(id, indication, repositoryXML(indication, data.sequence, &data.serviceData), by)
}

func (h *HSS) erase(id *identity, indication string, sequence int, by diameter.Identity) {
	delete(id.data, indication)
	h.notifyData(id, indication, repositoryXML(indication, sequence, nil), by)
	for _, server := range h.subscribers(id, indication) {
		delete(id.subscriptions, subscription{server, indication})
	}
}
