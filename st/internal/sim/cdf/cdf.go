// Package cdf simulates a charging data function, or a details server, for
// tests, benchmarks and the demo. It reads requests with codes of its own, so
// that it does not share the mistakes of package rf.
package cdf

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// Type is an Accounting-Record-Type (RFC 6733 §9.8.1).
type Type uint32

// The types.
const (
	Event Type = iota + 1
	Start
	Interim
	Stop
)

// Attributes that are read or written here.
var (
	recordType      = diameter.Attribute{Code: 480, Mandatory: true}
	recordNumber    = diameter.Attribute{Code: 485, Mandatory: true}
	interimInterval = diameter.Attribute{Code: 85, Mandatory: true}
	eventTimestamp  = diameter.Attribute{Code: 55, Mandatory: true}
	serviceContext  = diameter.Attribute{Code: 461, Mandatory: true}
)

// TGPP returns a 3GPP attribute.
func TGPP(code uint32) diameter.Attribute {
	return diameter.Attribute{Code: code, Vendor: diameter.Vendor3GPP, Mandatory: true}
}

// Record is an Accounting-Request that was accepted.
type Record struct {
	SessionID     string
	Type          Type
	Number        uint32
	Retransmitted bool
	AVPs          diameter.AVPs
}

// IMS returns the members of IMS-Information.
func (r Record) IMS() diameter.AVPs { return r.AVPs.Group(TGPP(873)).Group(TGPP(876)) }

// CallID returns the User-Session-Id.
func (r Record) CallID() string { return r.IMS().Text(TGPP(830)) }

// Cause returns the Cause-Code, or 0.
func (r Record) Cause() int32 {
	code, _ := r.IMS().Uint32(TGPP(861))
	return int32(code)
}

// Config describes a CDF. Its zero value is one on a free port of loopback.
type Config struct {
	Listen netip.AddrPort
	// Host is the Origin-Host [cdf.ims.example].
	Host string
	// Interval is the Acct-Interim-Interval for each session. Zero sends none.
	Interval time.Duration
	// CountOnly keeps no records, and so takes a duplicate for a new one.
	CountOnly bool
}

// CDF keeps its records from one Restart to the next. It is safe for concurrent use.
type CDF struct {
	config Config

	mu         sync.Mutex
	server     *diameter.Server
	judge      func(Record) diameter.Result
	records    []Record
	seen       map[key]bool
	counts     [Stop + 1]int
	duplicates int
}

// key is what tells a duplicate (RFC 6733 §9.4).
type key struct {
	session string
	number  uint32
}

// Listen starts a CDF.
func Listen(config Config) (*CDF, error) {
	config.Listen = cmp.Or(config.Listen, netip.MustParseAddrPort("127.0.0.1:0"))
	c := &CDF{config: config, seen: map[key]bool{}}
	if err := c.Restart(); err != nil {
		return nil, err
	}
	c.config.Listen = netip.AddrPortFrom(config.Listen.Addr(), c.Address().Port)
	return c, nil
}

// Restart listens again after Close, at the same address.
func (c *CDF) Restart() error {
	server, err := diameter.Listen(c.config.Listen, diameter.ServerConfig{
		Identity: diameter.Identity{Host: cmp.Or(c.config.Host, "cdf.ims.example"), Realm: "ims.example"},
		Application: diameter.Application{
			ID: 3, Accounting: true, Dictionary: []diameter.Attribute{recordType, recordNumber, eventTimestamp, serviceContext, TGPP(873)},
		},
		Handlers: map[diameter.Command]diameter.Handler{271: c.serve},
	})
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.server = server
	}
	return err
}

func (c *CDF) current() *diameter.Server {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.server
}

// Address returns where the CDF listens.
func (c *CDF) Address() diameter.Address { return c.current().Address() }

// Close drops every connection, as a crash would.
func (c *CDF) Close() { c.current().Close() }

// Judge has a function decide the result of each request: with the zero result,
// it is taken but not answered. After nil, all succeed again.
func (c *CDF) Judge(judge func(Record) diameter.Result) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.judge = judge
}

func (c *CDF) serve(request *diameter.Incoming) {
	kind, hasType := request.Uint32(recordType)
	number, hasNumber := request.Uint32(recordNumber)
	r := Record{request.Text(diameter.SessionID), Type(kind), number, request.Retransmitted(), request.AVPs}
	if !hasType || !hasNumber || r.Type < Event || r.Type > Stop {
		request.Answer(diameter.MissingAVP)
		return
	}
	avps := []diameter.AVP{recordType.Uint32(kind), recordNumber.Uint32(number), diameter.AcctApplicationID.Uint32(3)}
	if c.config.Interval > 0 && (r.Type == Start || r.Type == Interim) {
		avps = append(avps, interimInterval.Uint32(uint32(c.config.Interval.Seconds())))
	}
	if result := c.take(r); result != (diameter.Result{}) {
		request.Answer(result, avps...)
	}
}

func (c *CDF) take(r Record) diameter.Result {
	c.mu.Lock()
	defer c.mu.Unlock()
	result, id := diameter.Success, key{r.SessionID, r.Number}
	if c.judge != nil {
		result = c.judge(r)
	}
	switch {
	case result != diameter.Result{} && !result.IsSuccess():
	case c.seen[id]:
		c.duplicates++
	case c.config.CountOnly:
		c.counts[r.Type]++
	default:
		c.counts[r.Type]++
		c.seen[id], c.records = true, append(c.records, r)
	}
	return result
}

// Records returns the records in the order that they came, without duplicates.
func (c *CDF) Records() []Record {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.records)
}

// Count returns how many records of a type there have been.
func (c *CDF) Count(t Type) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.counts[t]
}

// Duplicates returns how many requests were dropped as duplicates.
func (c *CDF) Duplicates() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.duplicates
}
