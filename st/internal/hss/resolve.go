package hss

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
)

var (
	errNobody      = errors.New("the identity leads to no PBX")
	errBadDocument = errors.New("the identity leads to a document that cannot be used")
)

// notAllowed is what an HSS may say when it is asked for the set of a PSI (TS 29.328 §6.1.1.1).
var notAllowed = diameter.Result{Code: 5101, Vendor: diameter.Vendor3GPP}

// isAbsent reports whether the HSS has answered that there is no such identity or data.
func isAbsent(err error) bool {
	return errors.Is(err, sh.ErrNoData) || errors.Is(err, sh.ErrUserUnknown)
}

// resolve returns, held, the entry that the identity of a call leads to.
func (c *Cache) resolve(ctx context.Context, identity string, uri *parser.URI) (*entry, error) {
	for _, spelling := range spellingsOf(identity, string(c.node.Config().Domain)) {
		if e, err := c.follow(ctx, spelling); !errors.Is(err, errNobody) {
			return e, err
		}
	}
	if main, ok := c.directory.byDomain(string(uri.Host)); ok {
		return c.load(ctx, main)
	}
	return nil, errNobody
}

// pullSet is PullSet that takes a refusal for the sign of a PSI.
func (c *Cache) pullSet(ctx context.Context, identity string) (sh.Set, error) {
	user := sh.User{Identity: identity}
	set, err := c.sh.PullSet(ctx, user)
	if refusal, ok := errors.AsType[*sh.Error](err); ok && refusal.Result == notAllowed {
		set, err = sh.Set{User: user}, nil
	}
	return set, c.observe(identity, err)
}

func (c *Cache) follow(ctx context.Context, identity string) (*entry, error) {
	set, err := c.pullSet(ctx, identity)
	if isAbsent(err) {
		return nil, errNobody
	} else if err != nil {
		return nil, err
	}
	for _, main := range c.mainsOf(set) {
		if e, err := c.load(ctx, main); !errors.Is(err, errNobody) {
			return e, err
		}
	}
	return c.followReferral(ctx, set.User)
}

// mainsOf returns the identities of a set that may have the service document. The default
// one should, but Sh does not say which that is; as a rule it comes first.
func (c *Cache) mainsOf(set sh.Set) (mains []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	owner := canonical(set.User.Owner())
	if set.User.WildcardedPSI != "" || c.referrals[owner] != nil {
		return nil
	}
	for _, member := range append(slices.Clone(set.Identities), sh.Identity{URI: owner}) {
		identity := canonical(member.URI)
		if e := c.entries[identity]; e != nil && e.read {
			return []string{identity}
		}
		if !isWildcarded(identity) && strings.HasPrefix(identity, "sip:") && len(mains) <= pbx.MaxRoutes && !slices.Contains(mains, identity) {
			mains = append(mains, identity)
		}
	}
	return mains
}

func (c *Cache) followReferral(ctx context.Context, user sh.User) (*entry, error) {
	owner := canonical(user.Owner())
	done, err := c.turns.take(ctx, subscription{owner, toReferral})
	if err != nil {
		return nil, err
	}
	defer done()
	c.mu.Lock()
	known, generation := c.referrals[owner], c.confirmed.generation.Load()
	c.mu.Unlock()
	if known != nil && !c.isDoubted(known) {
		return c.load(ctx, known.identity)
	}
	main, user, renew, err := c.subscribeReferral(ctx, user)
	if err != nil {
		return nil, err
	}
	e, err := c.load(ctx, main)
	c.mu.Lock()
	defer c.mu.Unlock()
	if e != nil && c.isLive(e) && generation == c.confirmed.generation.Load() { // else a push may have overtaken the answer
		c.link(e, user)
		e.renewBy(renew)
	} else {
		c.leave(subscription{user.Owner(), toReferral})
	}
	return e, err
}

// subscribeReferral returns the main identity that a user's referral names,
// and the user with any wildcarded identity that the HSS matched.
func (c *Cache) subscribeReferral(ctx context.Context, user sh.User) (main string, matched sh.User, renew time.Time, err error) {
	data, granted, err := c.sh.Subscribe(ctx, c.referralKey(user), c.subscriptionEnd())
	var referral servicedoc.Referral
	switch owner := canonical(data.User.Owner()); {
	case isAbsent(c.observe(user.Identity, err)):
		return "", user, renew, errNobody
	case err == nil:
		referral, err = servicedoc.DecodeReferral(data.Content)
		fallthrough
	case errors.Is(err, sh.ErrUnrecognized):
		c.mu.Lock()
		defer c.mu.Unlock()
		if err != nil {
			c.recordFault(owner, fmt.Errorf("its referral: %w", err))
			err = errBadDocument
		} else if c.entries[owner] == nil {
			delete(c.faults, owner)
		}
	}
	return canonical(referral.MainIdentity), data.User, c.renewal(granted), err
}

func (c *Cache) referralKey(user sh.User) sh.Key {
	return sh.Key{User: user, Indication: c.settings.ReferralIndication}
}

func (c *Cache) serviceKey(main string) sh.Key {
	return sh.Key{User: sh.User{Identity: main}, Indication: c.settings.ServiceIndication}
}
