package hss

import (
	"fmt"

	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/sh"
)

// notified applies a push before it is answered (TS 29.328 §6.1.4).
func (c *Cache) notified(n sh.Notification) (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	owner := canonical(n.User.Owner())
	if c.entries[owner] == nil && c.referrals[owner] == nil && !c.turns.isTaken(subscription{owner, toReferral}) {
		err = sh.ErrNotSubscribed
	}
	if n.Unreadable != nil {
		c.log.Warn("a notification of the HSS cannot be read", "identity", owner, "error", n.Unreadable)
		c.doubtAbout(owner)
	}
	if n.Set != nil {
		c.forgetNotes()
	}
	for _, identity := range n.Deleted {
		c.identityDeleted(canonical(identity.URI))
	}
	for _, data := range n.Data {
		switch data.Indication {
		case c.settings.ServiceIndication:
			if fault := c.serviceChanged(owner, data); fault != nil {
				err = fmt.Errorf("%w: %w", sh.ErrUnrecognized, fault)
			}
		case c.settings.ReferralIndication:
			c.referralPushed(owner, data)
		default:
			err = sh.ErrNotSubscribed
		}
	}
	c.counts.notifications.Add(1)
	return err
}

// The rest of this file needs the mutex.

func (c *Cache) doubtAbout(identity string) {
	for _, e := range []*entry{c.entries[identity], c.referrals[identity]} {
		if e != nil {
			e.doubt()
		}
	}
	c.forgetNotes()
}

func (c *Cache) identityDeleted(identity string) {
	if e := c.entries[identity]; e != nil {
		c.drop(e, deleted)
	}
	c.referralChanged(identity)
}

// serviceChanged takes a version that was pushed, or that we wrote.
func (c *Cache) serviceChanged(main string, data sh.Data) error {
	c.absent.forgetAll()
	e := c.entries[main]
	switch {
	case e == nil:
		return nil
	case data.Content == nil:
		c.drop(e, deleted)
		return nil
	case e.read && int16(data.Sequence-e.sequence) <= 0: // it is late, or the document has begun anew
		e.doubt()
		return nil
	}
	e.pushes++
	return c.install(e, data)
}

func (c *Cache) referralPushed(identity string, data sh.Data) {
	if e := c.referrals[identity]; e != nil && data.Content != nil {
		referral, err := servicedoc.DecodeReferral(data.Content)
		if err != nil {
			c.recordFault(identity, fmt.Errorf("its referral: %w", err))
			return
		}
		if delete(c.faults, identity); canonical(referral.MainIdentity) == e.identity {
			return
		}
	}
	c.referralChanged(identity)
}

// referralChanged drops the PBX that an identity led to, since the index would go on finding it.
func (c *Cache) referralChanged(identity string) {
	if e := c.referrals[identity]; e != nil {
		if c.unlink(identity); !isResident(e.document) {
			c.drop(e, displaced)
		}
	}
	c.forgetNotes()
}
