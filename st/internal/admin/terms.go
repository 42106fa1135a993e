package admin

import (
	"context"
	"sync"
	"time"
	"weak"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	maxTerms = 10 * maxRows
	// termsPatience keeps the routes in view while an HSS is down.
	termsPatience = 2 * time.Second
)

// TrunkLimits are the limits in force, each nil if there is none.
type TrunkLimits struct {
	Total       *int `json:"total"`
	Originating *int `json:"originating"`
	Terminating *int `json:"terminating"`
}

// TrunkRerouting is a PBX's bulk rerouting.
type TrunkRerouting struct {
	Active bool   `json:"active"`
	Target string `json:"target"`
}

// terms are what a [Trunk] takes from a PBX's document.
type terms struct {
	limits    TrunkLimits
	rerouting *TrunkRerouting
}

// termsCache reads a document once for each version of its profile, since the store may be an HSS.
type termsCache struct {
	mu    sync.Mutex
	known map[weak.Pointer[pbx.Profile]]terms
}

func (c *termsCache) of(ctx context.Context, source store.Store, profile *pbx.Profile) (terms, bool) {
	key := weak.Make(profile)
	c.mu.Lock()
	found, known := c.known[key]
	c.mu.Unlock()
	if known || ctx.Err() != nil {
		return found, known
	}
	record, err := source.Get(ctx, profile.ID)
	if err != nil {
		return terms{}, false
	}
	found = termsOf(&record.Document)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.known == nil || len(c.known) >= maxTerms {
		c.known = map[weak.Pointer[pbx.Profile]]terms{}
	}
	c.known[key] = found
	return found, true
}

func termsOf(doc *pbx.Document) terms {
	operator, own := &doc.Admission, &doc.Admission.Enterprise
	t := terms{limits: TrunkLimits{
		Total:       lowestLimit(operator.Total, own.Total),
		Originating: lowestLimit(operator.Originating, own.Originating),
		Terminating: lowestLimit(operator.Terminating, own.Terminating),
	}}
	if bulk := &doc.Diversion.BulkRerouting; bulk.Target != "" {
		t.rerouting = &TrunkRerouting{Active: bulk.Active, Target: bulk.Target}
	}
	return t
}

func lowestLimit(written ...string) (lowest *int) {
	for _, text := range written {
		if calls, err := yamlfile.ParseInt(text); err == nil && (lowest == nil || calls < *lowest) {
			lowest = &calls
		}
	}
	return lowest
}
