// Package alarm keeps the faults that need an operator, and logs each as it is
// raised and cleared. It takes a lock, so it is not for the event loops.
package alarm

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// Severity is how soon an alarm needs attention.
type Severity string

// The severities.
const (
	// Critical keeps the node from service.
	Critical Severity = "critical"
	// Major leaves calls going through.
	Major Severity = "major"
)

// Kind is one thing that can be wrong.
type Kind struct {
	ID       string   `json:"id"`
	Severity Severity `json:"severity"`
}

// The kinds. Each has a row in docs/monitoring.md.
var (
	LicenceInvalid  = declare("licence_invalid", Critical)
	LicenceExceeded = declare("licence_exceeded", Major)
	PBXInvalid      = declare("pbx_invalid", Major)
	AuditFailed     = declare("audit_failed", Major)
	Overload        = declare("overload", Major)
	PBXNoRoute      = declare("pbx_no_route", Major)

	HSSUnavailable     = declare("hss_unavailable", Major)
	HSSDocumentInvalid = declare("hss_document_invalid", Major)
	HSSPeerDown        = declare("hss_peer_down", Major)

	CDFUnavailable           = declare("cdf_unavailable", Major)
	CDFPeerDown              = declare("cdf_peer_down", Major)
	DetailsServerUnavailable = declare("details_server_unavailable", Major)
	SpoolFull                = declare("spool_full", Critical)
	RecordsLost              = declare("records_lost", Major)
	RecordsRejected          = declare("records_rejected", Major)

	ClusterUnavailable = declare("cluster_unavailable", Major)

	MediaServerFailed = declare("media_server_failed", Major)
)

var kinds []Kind

func declare(id string, severity Severity) Kind {
	kinds = append(kinds, Kind{id, severity})
	return Kind{id, severity}
}

// Kinds returns every kind of alarm.
func Kinds() []Kind { return slices.Clone(kinds) }

// Alarm is a fault that has been raised and not cleared.
type Alarm struct {
	Kind
	// Text says what is wrong, and what to do.
	Text     string    `json:"text"`
	RaisedAt time.Time `json:"raised_at"`
}

// Board holds a node's alarms, at most one of each kind.
type Board struct {
	log *slog.Logger

	mu     sync.Mutex
	active []Alarm
}

// NewBoard returns a board with no alarms.
func NewBoard(log *slog.Logger) *Board { return &Board{log: log} }

// Raise raises an alarm, or updates the text of one that is raised.
func (b *Board) Raise(kind Kind, text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if i := b.find(kind); i >= 0 {
		b.active[i].Text = text
		return
	}
	b.active = append(b.active, Alarm{kind, text, time.Now().UTC().Truncate(time.Second)})
	level := slog.LevelWarn
	if kind.Severity == Critical {
		level = slog.LevelError
	}
	b.log.Log(context.Background(), level, "alarm raised", "alarm", kind.ID, "severity", kind.Severity, "text", text)
}

// Clear clears an alarm, if it is raised.
func (b *Board) Clear(kind Kind) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if i := b.find(kind); i >= 0 {
		b.active = slices.Delete(b.active, i, i+1)
		b.log.Info("alarm cleared", "alarm", kind.ID)
	}
}

// IsRaised reports whether an alarm is raised.
func (b *Board) IsRaised(kind Kind) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.find(kind) >= 0
}

// Active returns the alarms that are raised, oldest first. It is never nil.
func (b *Board) Active() []Alarm {
	b.mu.Lock()
	defer b.mu.Unlock()
	return append([]Alarm{}, b.active...)
}

func (b *Board) find(kind Kind) int {
	return slices.IndexFunc(b.active, func(a Alarm) bool { return a.Kind == kind })
}
