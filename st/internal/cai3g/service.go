package cai3g

import (
	"bytes"
	"context"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/servicedoc"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// service is the trunking service of one PBX.
type service struct {
	operation
	id string
}

func (s *service) key() *safexml.Element { return safexml.NewText(ownNamespace, "id", s.id) }

func (s *service) create(ctx context.Context, attributes *safexml.Element) error {
	doc, err := s.decode(attributes, new(pbx.Document))
	if err == nil {
		_, err = s.pbxs.Apply(ctx, []store.Change{{ID: s.id, Document: doc, MustBeNew: true}}, false)
	}
	return err
}

// decode reads a whole PBX, and normalizes the numbers that old does not have.
func (s *service) decode(root *safexml.Element, old *pbx.Document) (*pbx.Document, error) {
	doc, err := servicedoc.Decode(root)
	if err != nil {
		return nil, invalidAttributes(err)
	}
	if doc.ID != "" && doc.ID != s.id {
		return nil, faultf(invalidID, "the id %q differs from the MOId %q", doc.ID, s.id)
	}
	doc.ID = s.id
	return doc, s.normalizer(doc.Identity).document(doc, old)
}

func (s *service) get(ctx context.Context) (*safexml.Element, error) {
	record, err := s.pbxs.Get(ctx, s.id)
	if err != nil {
		return nil, err
	}
	return servicedoc.Encode(&record.Document)
}

func (s *service) set(ctx context.Context, patch *safexml.Element) error {
	schema, err := pbxSchema()
	if err == nil {
		err = checkNils(patch, schema, "pbx")
	}
	if err != nil {
		return err
	}
	_, err = store.Edit(ctx, s.pbxs, s.id, false, func(record *store.Record) error {
		root, err := servicedoc.Encode(&record.Document)
		if err != nil {
			return err
		}
		// XML respells some keywords, which must not count as a change.
		before, err := servicedoc.Decode(root)
		if err != nil {
			return err
		}
		root.Attrs = nil
		if err := merge(root, patch); err != nil {
			return err
		}
		after, err := s.decode(root, before)
		if err != nil {
			return err
		}
		if s.caller.Role == admin.Enterprise && !onlyEnterpriseFieldsDiffer(*before, after) {
			return errEnterprise
		}
		if record.Document = *after; after.Admission.Enterprise != before.Admission.Enterprise {
			return admin.CheckLimits(after)
		}
		return nil
	})
	return err
}

// onlyEnterpriseFieldsDiffer allows what TS 24.525 §6.1.6.2.4 and §6.1.6.3 leave to the enterprise.
func onlyEnterpriseFieldsDiffer(before pbx.Document, after *pbx.Document) bool {
	before.Diversion.BulkRerouting.Active = after.Diversion.BulkRerouting.Active
	before.Admission.Enterprise = after.Admission.Enterprise
	return bytes.Equal(yamlfile.EncodeJSON(&before), yamlfile.EncodeJSON(after))
}

func (s *service) delete(ctx context.Context) error {
	_, err := s.pbxs.Apply(ctx, []store.Change{{ID: s.id, MustExist: true}}, false)
	return err
}
