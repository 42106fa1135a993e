package recorder

import (
	"github.com/trunkline-sip/trunkline/st/internal/charging"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// The names of the destinations.
const (
	CDF           = "cdf"
	CallFiles     = "call_files"
	DetailsServer = "details_server"
	MCIDFiles     = "mcid_files"
)

// Status is what a recorder has done, and what is wrong.
type Status struct {
	// Made counts charging records by their kind.
	Made         map[string]uint64
	OpenLegs     int
	Overruns     charging.Overruns
	Destinations []Destination
	// Flushes counts the rounds of writing, with or without records.
	Flushes uint64
}

// Destination is the status of one place that records go to.
type Destination struct {
	Name                               string
	Delivered, Waiting, Rejected, Lost uint64
	// Storage is why new records may be lost, or nil.
	Storage error

	// The rest is for one with peers.
	Peers      []diameter.PeerStatus
	SpoolBytes int64
	// Unavailable is why records are not being taken, or nil.
	Unavailable error
	// Rejection is the answer to the latest record that was set aside, in RejectedDir.
	Rejection, RejectedDir string
}

// Status is safe for concurrent use. That of a nil recorder is zero.
func (r *Recorder) Status() (s Status) {
	if r == nil {
		return s
	}
	s.Made, s.Flushes = map[string]uint64{}, r.flushes.Load()
	r.mu.Lock()
	for kind := charging.Event; kind <= charging.Stop; kind++ {
		s.Made[kind.String()] = r.made[kind]
	}
	s.OpenLegs, s.Overruns = r.ledger.Open(), r.ledger.Overruns()
	r.mu.Unlock()

	if r.sessions != nil && r.sessions.sender != nil {
		s.Destinations = append(s.Destinations, r.sessions.status(CDF))
	}
	if f := r.calls; f != nil {
		written := f.written.Load()
		d := Destination{Name: CallFiles, Delivered: written, Waiting: f.staged.Load() - written, Lost: f.lost.Load(), Storage: f.trouble.get()}
		if d.Storage == nil && r.sessions.sender == nil {
			d.Storage = r.sessions.fault()
		}
		s.Destinations = append(s.Destinations, d)
	}
	if r.details != nil {
		s.Destinations = append(s.Destinations, r.details.status(DetailsServer))
	}
	if f := r.captures; f != nil {
		s.Destinations = append(s.Destinations, Destination{Name: MCIDFiles, Delivered: f.written.Load(), Lost: f.lost.Load(), Storage: f.trouble.get()})
	}
	return s
}

func (q *queue) status(name string) Destination {
	progress := q.sender.Progress()
	d := Destination{
		Name: name, Delivered: progress.Delivered, Waiting: q.spool.Backlog(), Rejected: progress.Rejected,
		Lost: q.lost.Load() + progress.Unreadable, Storage: q.fault(),
		Peers: q.sender.Client.Peers(), SpoolBytes: q.spool.Size(), Unavailable: progress.Trouble, RejectedDir: q.rejects.dir,
	}
	if why := q.rejection.Load(); why != nil {
		d.Rejection = *why
	}
	return d
}
