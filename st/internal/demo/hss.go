package demo

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/trunkline-sip/trunkline/parser"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/hss"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// provision creates the identities of a directory's PBXs in the HSS, and has the node write their documents there.
func (l *Lab) provision(ctx context.Context, pbxs store.Store, dir string) error {
	samples, err := os.ReadDir(filepath.Join(l.dir, dir))
	if err != nil {
		return err
	}
	var changes []store.Change
	for _, sample := range samples {
		doc, err := readSample(filepath.Join(l.dir, dir, sample.Name()))
		if err == nil {
			err = l.addIdentities(doc)
		}
		if err != nil {
			return err
		}
		changes = append(changes, store.Change{ID: doc.ID, Document: doc})
	}
	_, err = pbxs.Apply(store.WithActor(ctx, "demo"), changes, false)
	return err
}

func readSample(path string) (*pbx.Document, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var doc pbx.Document
	parsed, errs := yamlfile.Parse(path, text)
	for _, one := range parsed {
		one.Decode(&doc, pbx.FormatVersion)
		errs = append(errs, one.Errors()...)
	}
	if len(errs) > 0 {
		return nil, errs
	}
	return &doc, nil
}

func (l *Lab) addIdentities(doc *pbx.Document) error {
	identities := hss.Identities(doc)
	if doc.Mode == "dynamic" {
		return l.hss.AddSet(identities[0], identities[1:]...)
	}
	return l.hss.AddPSI(identities...)
}

// putInHSS writes a service document as another server would, and waits until the node has been told.
func (s *stage) putInHSS(doc *pbx.Document) {
	text, err := servicedoc.Marshal(doc)
	if err = errors.Join(err, s.hss.Put(doc.Identity, config.DefaultHSS().ServiceIndication, text), s.hss.Settle(context.Background())); err != nil {
		s.Fatalf("%v", err)
	}
}

func playFetch(s *stage) {
	const series, number = "+4613700!.*!", "tel:+4613700123"
	doc := &pbx.Document{
		ID: "hooli", Identity: "sip:hooli@ims.example", MainNumber: "+4613700000", Numbers: []string{series},
		Routes: []pbx.RouteDocument{{ID: "main", Via: []string{s.peer(hooli).Route()}}},
	}
	settings := config.DefaultHSS()
	referral, err := servicedoc.MarshalReferral(servicedoc.Referral{MainIdentity: doc.Identity})
	if err = errors.Join(err, s.addIdentities(doc), s.hss.Put("tel:"+series, settings.ReferralIndication, referral)); err != nil {
		s.Fatalf("%v", err)
	}
	s.putInHSS(doc)

	s.dial(core, number)
	s.peer(hooli).Answer(s.peer(hooli).Expect("INVITE"), s.peer(core)).HangUp()
	s.confirm(s.hss.Subscribers(doc.Identity, settings.ServiceIndication) == 1, "the node has subscribed to Hooli's service document")

	doc.Blocked = true
	s.putInHSS(doc)
	refusal := s.peer(core).Refused(s.peer(core).Request("INVITE", number), parser.StatusForbidden)
	s.checkWarning(refusal, "PBX is blocked")
}
