package cai3g

import (
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
)

// Limits on sessions. A Login past a principal's share ends its least recently used session.
const (
	idleLimit             = 30 * time.Minute
	ageLimit              = 24 * time.Hour
	maxOperatorSessions   = 256 // for each of the operator's tokens
	maxEnterpriseSessions = 8   // for each PBX
	maxSessions           = 4096
)

// sessionKey is the digest of an id, so that the time of a lookup tells nothing of the ids.
type sessionKey [sha256.Size]byte

func keyOf(id string) sessionKey { return sha256.Sum256([]byte(id)) }

type session struct {
	key          sessionKey
	principal    admin.Principal
	token, user  string
	opened, used time.Time
}

func (s *session) expired(now time.Time) bool {
	return now.Sub(s.used) >= idleLimit || now.Sub(s.opened) >= ageLimit
}

// sessions is the open sessions. Its zero value has none.
type sessions struct {
	mu    sync.Mutex
	byKey map[sessionKey]*session
}

// open fails only for an enterprise, so that enterprises cannot keep the operator out.
func (s *sessions) open(principal admin.Principal, token, user string) (id string, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	var own []*session
	for key, other := range s.byKey {
		if other.expired(now) {
			delete(s.byKey, key)
		} else if other.principal == principal {
			own = append(own, other)
		}
	}
	switch enterprise := principal.Role == admin.Enterprise; {
	case len(own) >= maxOperatorSessions, enterprise && len(own) >= maxEnterpriseSessions:
		delete(s.byKey, slices.MinFunc(own, func(a, b *session) int { return a.used.Compare(b.used) }).key)
	case enterprise && len(s.byKey) >= maxSessions:
		return "", false
	case s.byKey == nil:
		s.byKey = map[sessionKey]*session{}
	}
	id = rand.Text()
	s.byKey[keyOf(id)] = &session{keyOf(id), principal, token, user, now, now}
	return id, true
}

// use keeps a session alive, and returns what its Login said.
func (s *sessions) use(id string) (token, user string, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found, now := s.byKey[keyOf(id)], time.Now()
	if found == nil || found.expired(now) {
		return "", "", false
	}
	found.used = now
	return found.token, found.user, true
}

func (s *sessions) close(id string) (wasOpen bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := s.byKey[keyOf(id)]
	delete(s.byKey, keyOf(id))
	return found != nil && !found.expired(time.Now())
}
