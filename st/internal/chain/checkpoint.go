package chain

import (
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/dialog/pack"
	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/service/aoc"
	"github.com/trunkline-sip/trunkline/st/internal/service/diversion"
)

// checkpointVersion covers all that the services store. The engine's part, which follows, has its own.
const checkpointVersion = 1

var transferUnchecked = &b2bua.Refusal{Status: parser.StatusForbidden, Cause: "transfer_unchecked", Text: "PBX's profile is not at hand to check a transfer"}

// Checkpoint is an answered call that some node has saved.
type Checkpoint struct {
	call    call
	profile pbx.Profile // only what keeps identities as they were
	rule    diversion.Rule
	entry   []byte
	meter   aoc.Meter
	engine  []byte
}

// code lists what the services need once a call has been answered.
func (c *call) code(coder *pack.Coder, profile *pbx.Profile, rule *diversion.Rule, entry *[]byte, meter *aoc.Meter) {
	coder.Version(checkpointVersion)
	pack.Enum(coder, &c.session, diverted)
	coder.Bool(&c.direct, &c.emergency, &c.private, &c.advised, &c.identity.brokenIn, &c.diversion.here, &c.admission.held)
	pack.Enum(coder, &c.admission.direction, admission.Terminating)
	c.identity.view.Code(coder)
	c.identity.own.Code(coder)
	c.charging.Code(coder)

	coder.String(&profile.ID)
	coder.Bytes(&profile.Identity, &profile.Domain, &profile.MainNumber)
	pack.Enum(coder, &profile.CallerIdentity, pbx.Trust)
	profile.Presentation.Code(coder)
	coder.Check(profile.ID != "" || !c.admission.held && !c.advised && !c.diversion.here)
	if c.private {
		profile.Private.Code(coder)
	}
	if c.diversion.here {
		coder.Bool(&rule.FromCaller.Served, &rule.FromCaller.Target)
		coder.Bytes(entry)
	}
	if c.advised {
		meter.Code(coder)
	}
}

// noProfile stands for that of an emergency call from an unknown PBX.
var noProfile pbx.Profile

// Save appends the checkpoint of an answered call, and returns the serial of its charging.
func (p *Policy) Save(dst []byte, sip b2bua.Call) ([]byte, charging.Serial) {
	c, coder := p.enter(sip), pack.Writer(dst)
	profile, entry := c.pbx, p.diversion.texts.Bytes(c.diversion.entry)
	if profile == nil {
		profile = &noProfile
	}
	var meter *aoc.Meter
	if c.advised {
		meter = p.meter()
	}
	c.code(&coder, profile, c.diversion.rule, &entry, meter)
	sip.Save(&coder)
	*p.cluster.calls.Of(sip) = savedState{tag: sip.Tag(b2bua.Caller), saved: true}
	return coder.Result(), c.charging.Serial()
}

// ReadCheckpoint reads what [Policy.Save] wrote, and keeps views of it.
func ReadCheckpoint(stored []byte) (*Checkpoint, error) {
	k, coder := new(Checkpoint), pack.Reader(stored)
	k.call.code(&coder, &k.profile, &k.rule, &k.entry, &k.meter)
	coder.Check(len(k.entry) <= parser.MaxMessage)
	k.engine = coder.Result()
	return k, coder.Err()
}

// PBX returns the id and main identity of the call's PBX, if it has one.
func (k *Checkpoint) PBX() (id string, identity []byte) { return k.profile.ID, k.profile.Identity }

// Bind finds the call's profile, off the loop. The call gets today's, but keeps
// the privacy that it began with. Without one, it has no header rules and no
// transfers, and no identity that its PBX asserts can be verified.
func (k *Checkpoint) Bind(index *pbx.Index) {
	c := &k.call
	if k.profile.ID == "" {
		return
	}
	switch c.pbx = index.ByID(k.profile.ID); {
	case c.pbx == nil:
		c.pbx, c.standIn = new(k.profile), true
		c.pbx.State = new(pbx.State)
	case c.pbx.Presentation != k.profile.Presentation:
		c.pbx = new(*c.pbx)
		c.pbx.Presentation = k.profile.Presentation
	}
	if c.diversion.here {
		c.diversion.rule, c.diversion.answered = new(k.rule), true
	}
}

// Restore makes a bound checkpoint a call of this shard. It is over no limit, as it is up already.
func (p *Policy) Restore(e *b2bua.Engine, now time.Time, k *Checkpoint, skip uint32, serial charging.Serial) (b2bua.Call, error) {
	coder := pack.Reader(k.engine)
	sip, err := e.Restore(now, &coder, skip)
	if err != nil {
		return sip, err
	}
	c := p.enter(sip)
	*c = k.call
	c.config, c.diversion.entry, c.counted = p.node.Config(), p.diversion.texts.Put(k.entry), true
	c.charging.Resume(serial)
	if c.advised {
		*p.meter() = k.meter
	}
	if c.admission.held {
		c.pbx.State.Calls.Add(c.admission.direction)
		p.share(c)
	}
	p.node.CallBegan()
	*p.cluster.calls.Of(sip) = savedState{tag: sip.Tag(b2bua.Caller), saved: true}
	return sip, nil
}
