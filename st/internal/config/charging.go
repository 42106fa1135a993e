package config

import (
	"path/filepath"
	"slices"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/recordfile"
	"github.com/trunkline-sip/trunkline/st/internal/rf"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// Charging says where the records of calls go. It is off unless they go somewhere.
type Charging struct {
	Delivery
	rf.Profile
	OnFull OnFull    `yaml:"on_full"`
	Files  CallFiles `yaml:"files"`
}

// On reports whether calls are charged.
func (c *Charging) On() bool { return len(c.Peers) > 0 || c.Files.Dir != "" }

// MCID says where the captures of malicious calls go: to peers if there are any, or else to files.
type MCID struct {
	Enabled bool `yaml:"enabled"`
	Delivery
	Files RecordFiles `yaml:"files"`
}

// Delivery holds the settings of a spool, and of the peers that take its records.
type Delivery struct {
	Peers      []diameter.Address `yaml:"peers"`
	Realm      DiameterName       `yaml:"realm"`
	Resends    int                `yaml:"resends" max:"16"`
	SpoolBytes int                `yaml:"spool_bytes" min:"65536" max:"1099511627776"`
}

// RecordFiles says where files of records are written, and when each is closed.
type RecordFiles struct {
	Dir        string        `yaml:"dir"` // as it was written
	MaxBytes   int           `yaml:"max_bytes" min:"1024" max:"2147483647"`
	MaxAge     time.Duration `yaml:"max_age" min:"1s" max:"168h"`
	MaxRecords int           `yaml:"max_records" max:"2147483647"` // 0 means no limit
}

// In returns the directory of the files, for a node's data directory.
func (f RecordFiles) In(dataDir string) string {
	if filepath.IsAbs(f.Dir) {
		return f.Dir
	}
	return filepath.Join(dataDir, f.Dir)
}

// Options returns the limits of a file.
func (f RecordFiles) Options() recordfile.Options {
	return recordfile.Options{MaxBytes: int64(f.MaxBytes), MaxAge: f.MaxAge, MaxRecords: f.MaxRecords}
}

// CallFiles are the files with a record for each call.
type CallFiles struct {
	RecordFiles
	Format CallFormat `yaml:"format"`
}

// CallFormat is the format of call files.
type CallFormat recordfile.Format

// UnmarshalText reads jsonl or csv.
func (f *CallFormat) UnmarshalText(text []byte) error {
	formats := []string{string(recordfile.JSONLines), string(recordfile.CSV)}
	i, err := yamlfile.Choose(string(text), formats...)
	if err == nil {
		*f = CallFormat(formats[i])
	}
	return err
}

// OnFull is what becomes of a new call whose records could not be kept.
type OnFull uint8

// The values of on_full.
const (
	OnFullContinue OnFull = iota
	OnFullRefuse
)

// UnmarshalText reads continue or refuse.
func (o *OnFull) UnmarshalText(text []byte) error {
	i, err := yamlfile.Choose(string(text), "continue", "refuse")
	*o = OnFull(i)
	return err
}

func defaultDelivery() Delivery { return Delivery{Resends: 1, SpoolBytes: 1 << 30} }

func defaultRecordFiles(dir string) RecordFiles {
	return RecordFiles{Dir: dir, MaxBytes: 64 << 20, MaxAge: time.Hour}
}

func defaultCharging() Charging {
	return Charging{Delivery: defaultDelivery(), Files: CallFiles{defaultRecordFiles(""), CallFormat(recordfile.JSONLines)}}
}

func defaultMCID() MCID {
	return MCID{Enabled: true, Delivery: defaultDelivery(), Files: defaultRecordFiles("mcid")}
}

func (n *Node) checkCharging(doc *yamlfile.Document) {
	c := &n.Charging
	if c.Files != defaultCharging().Files && c.Files.Dir == "" {
		doc.Errorf("charging.files.dir", "is required: where to write the call files, such as calls")
	}
	if len(c.Peers) > 0 {
		checkDiameterPeers(doc, "charging.peers", c.Peers)
		checkVendorCodes(doc, &c.Profile)
		return
	}
	unused := *c
	if unused.Files = defaultCharging().Files; c.Files.Dir != "" {
		unused.OnFull = OnFullContinue
	}
	refuseWithoutPeers(doc, "charging", yamlfile.Changed(new(defaultCharging()), &unused))
}

func checkVendorCodes(doc *yamlfile.Document, p *rf.Profile) {
	if p.Ericsson.OIRIdentity == 0 && p.Ericsson.OIRAction != 0 {
		doc.Errorf("charging.ericsson.oir_identity", "is required with oir_action")
	}
	if a := p.ALU; a != (rf.ALUCodes{}) && slices.Contains([]int{a.Extension, a.SupplementaryService, a.ServiceType}, 0) {
		doc.Errorf("charging.alu", "needs at least the codes of extension, supplementary_service_information and service_type")
	}
}

func (n *Node) checkMCID(doc *yamlfile.Document) {
	m, standard := &n.MCID, defaultMCID()
	switch {
	case len(m.Peers) > 0 && m.Files != standard.Files:
		doc.Errorf("mcid.files", "is read only without mcid.peers; captures go to a details server or to files")
	case len(m.Peers) > 0:
		checkDiameterPeers(doc, "mcid.peers", m.Peers)
	case m.Files.Dir == "":
		doc.Errorf("mcid.files.dir", "is required: where to write the captures, such as mcid")
	default:
		refuseWithoutPeers(doc, "mcid", yamlfile.Changed(&standard.Delivery, &m.Delivery))
	}
}

func refuseWithoutPeers(doc *yamlfile.Document, section string, keys []string) {
	for _, key := range keys {
		if !doc.Refused(section + ".peers") {
			doc.Errorf(section+"."+key, "is read only with %s.peers, such as [\"tcp://cdf.ims.example:3868\"]", section)
		}
	}
}
