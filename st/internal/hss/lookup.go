package hss

import (
	"bytes"
	"time"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/number"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
)

// Lookup implements [chain.Source].
func (c *Cache) Lookup(identity *parser.URI, found *pbx.Profile, now time.Time) chain.Verdict {
	if found == nil {
		return c.judgeMiss(identity, now)
	}
	if e := c.entryOf(found); e != nil {
		e.markUsed()
		if c.isDoubted(e) && !c.health.failing.Load() {
			return chain.MustFetch
		}
	}
	// The HSS may have a PBX, which is not cached, that the identity names more exactly.
	switch {
	case len(identity.Host) == len(found.Domain) && c.node.Config().PBXs.ByURI(identity) == nil:
		return c.judgeGuess(identity, found, now, chain.Known) // it was found by its domain
	case c.settings.ConfirmNumbers && isOtherNumber(identity, found):
		return c.judgeGuess(identity, found, now, chain.Unknown)
	}
	return chain.Known
}

func (c *Cache) entryOf(p *pbx.Profile) *entry {
	found, _ := c.byState.Load(p.State)
	e, _ := found.(*entry)
	return e
}

// isOtherNumber reports whether an identity is a number that does not name its PBX beyond doubt.
func isOtherNumber(identity *parser.URI, p *pbx.Profile) bool {
	var room [number.MaxLen]byte
	digits, isNumber := number.Append(room[:0], identity)
	return isNumber && digits[0] == '+' && !bytes.Equal(digits, p.MainNumber)
}

func (c *Cache) judgeMiss(identity *parser.URI, now time.Time) chain.Verdict {
	var room [maxIdentity]byte
	key, ok := appendIdentity(room[:0], identity)
	if !ok {
		return chain.Unknown
	}
	switch absent := c.absent.find(key, now); {
	case absent != nil && !absent.broken:
		return chain.Unknown
	case absent != nil || c.health.down.Load():
		return chain.Unavailable
	}
	return chain.MustFetch
}

func (c *Cache) judgeGuess(identity *parser.URI, found *pbx.Profile, now time.Time, ifAbsent chain.Verdict) chain.Verdict {
	var room [maxIdentity]byte
	key, ok := appendIdentity(room[:0], identity)
	if !ok {
		return chain.Known
	}
	confirmed := c.confirmed.find(key, now)
	if confirmed != nil && confirmed.id == found.ID {
		return chain.Known
	}
	switch absent := c.absent.find(key, now); {
	case absent != nil && absent.broken:
		return chain.Unavailable
	case absent != nil:
		return ifAbsent
	case !c.health.failing.Load():
		return chain.MustFetch
	case confirmed != nil && c.node.Config().PBXs.ByID(confirmed.id) == nil: // it is that of a PBX that was evicted
		return chain.Unavailable
	}
	return chain.Known
}

// Patience implements [chain.Source].
func (c *Cache) Patience() time.Duration { return c.settings.MaxWait }
