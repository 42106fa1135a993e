package hss

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// located is a claim, and the referral of the identity that the HSS has for it.
type located struct {
	claim
	identity string // "" if there is none
	referral sh.Data
	main     string // that the referral names; "" if there is none or it cannot be read
}

func isDynamic(doc *pbx.Document) bool { return strings.EqualFold(doc.Mode, "dynamic") }

// prepareClaims makes sure that every number and route of a PBX will lead to it, and that those it gives up will not.
func (c *Cache) prepareClaims(ctx context.Context, p *plan, s *step) error {
	if old := s.old.document; old != nil && !isDynamic(old) {
		held, err := c.locate(ctx, claimsOf(old))
		if err != nil {
			return err
		}
		for _, l := range held {
			if l.main == s.old.identity {
				s.add(l.identity, toReferral, "id", l.referral, nil)
			}
		}
	}
	switch {
	case s.Document == nil:
		return nil
	case isDynamic(s.Document):
		return c.checkSet(ctx, s)
	}
	return c.prepareReferrals(ctx, p, s)
}

// locate asks for each spelling of each claim, until the HSS has one as an identity of its own.
func (c *Cache) locate(ctx context.Context, claims []claim) ([]located, error) {
	all, domain := make([]located, len(claims)), string(c.node.Config().Domain)
	return all, inParallel(len(claims), func(i int) error {
		l := &all[i]
		l.claim = claims[i]
		for _, identity := range l.identities(domain) {
			data, err := c.pull(ctx, c.referralKey(sh.User{Identity: identity}))
			if errors.Is(err, sh.ErrUserUnknown) || err == nil && canonical(data.User.Owner()) != identity {
				continue
			} else if err != nil {
				return unavailable(err)
			}
			if l.identity, l.referral = identity, data; data.Content != nil {
				referral, _ := servicedoc.DecodeReferral(data.Content) // one that cannot be read is replaced
				l.main = canonical(referral.MainIdentity)
			}
			break
		}
		return nil
	})
}

func (c *Cache) prepareReferrals(ctx context.Context, p *plan, s *step) error {
	claims, main := claimsOf(s.Document), s.target.identity
	wanted, err := c.locate(ctx, claims)
	if err != nil {
		return err
	}
	content, err := servicedoc.EncodeReferral(servicedoc.Referral{MainIdentity: main})
	if err != nil {
		s.fault("identity", "%v", err)
		return nil
	}
	holds := holder(claims)
	for _, l := range wanted {
		switch {
		case l.identity == "" && (!l.isNumber() || !holds(l.spellings[0])):
			s.fault(l.field, "the HSS has no identity tel:%s; create it there first as a PSI, as Sh cannot", l.spellings[0])
		case l.identity == "" || l.identity == main:
		case l.main == main:
			s.add(l.identity, toReferral, l.field, l.referral, l.referral.Content)
		default:
			if err := c.checkFree(ctx, p, s, l); err != nil {
				return err
			}
			s.add(l.identity, toReferral, l.field, l.referral, content)
		}
	}
	return nil
}

// checkFree refuses an identity that leads to a PBX which is not being changed, and exists.
func (c *Cache) checkFree(ctx context.Context, p *plan, s *step, l located) error {
	if l.main == "" || p.changing[l.main] {
		return nil
	}
	other, err := c.pullService(ctx, l.main)
	if err != nil && !errors.Is(err, sh.ErrUserUnknown) {
		return err
	}
	if other.document != nil {
		s.conflict(l.field, "PBX %q has the same series: %s leads to it", other.document.ID, l.identity)
	} else if other.Content != nil {
		s.conflict(l.field, "%s leads to %s, whose document cannot be read", l.identity, l.main)
	}
	return nil
}

// checkSet checks that the routes and numbers of a dynamic PBX are in the implicit registration set of its main identity.
func (c *Cache) checkSet(ctx context.Context, s *step) error {
	const missing = "%s is not in the implicit registration set of %s; add it in the HSS first, as Sh cannot"
	main, domain := s.target.identity, string(c.node.Config().Domain)
	set, err := c.pullSet(ctx, main)
	if err != nil {
		return unavailable(err)
	}
	members := map[string]bool{main: true}
	for _, member := range set.Identities {
		members[canonical(member.URI)] = true
	}
	hasAny := func(identities []string) bool {
		return slices.ContainsFunc(identities, func(identity string) bool { return members[identity] })
	}
	for i, route := range s.Document.Routes {
		if identity := canonical(route.Identity); !hasAny(spellingsOf(identity, domain)) {
			s.fault(yamlfile.Item("routes", i)+".identity", missing, identity, main)
		}
	}
	claims := claimsOf(s.Document)
	holds := holder(claims)
	for _, claim := range claims {
		if !hasAny(claim.identities(domain)) && (!claim.isNumber() || !holds(claim.spellings[0])) {
			s.fault(claim.field, missing, "tel:"+claim.spellings[0], main)
		}
	}
	return nil
}
