package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/service/admission"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// The bodies of the requests that change one part of a PBX.
type (
	blocking struct {
		Blocked bool `yaml:"blocked,required"`
	}
	rerouting struct {
		Active bool   `yaml:"active,required"`
		Target string `yaml:"target"`
	}
)

// edit reads a small body, lets change put it into the PBX of the path, and responds with the PBX.
func edit[T any](a *api, w http.ResponseWriter, r *http.Request, change func(*pbx.Document, T) error) error {
	var body T
	if err := readDocument(w, r, maxBodyBytes, &body); err != nil {
		return err
	}
	dryRun, err := isDryRun(r)
	if err != nil {
		return err
	}
	record, err := store.Edit(r.Context(), a.PBXs, r.PathValue("id"), dryRun, func(current *store.Record) error {
		if err := checkConditions(r, current.Version); err != nil {
			return err
		}
		return change(&current.Document, body)
	})
	if err == nil {
		respondRecord(w, r, http.StatusOK, &record)
	}
	return err
}

func (a *api) blockPBX(w http.ResponseWriter, r *http.Request) error {
	return edit(a, w, r, func(doc *pbx.Document, body blocking) error {
		doc.Blocked = body.Blocked
		return nil
	})
}

func (a *api) blockRoute(w http.ResponseWriter, r *http.Request) error {
	return edit(a, w, r, func(doc *pbx.Document, body blocking) error {
		i := slices.IndexFunc(doc.Routes, func(route pbx.RouteDocument) bool { return route.ID == r.PathValue("route") })
		if i < 0 {
			return problemf(http.StatusNotFound, "PBX %q has no route %.80q", doc.ID, r.PathValue("route"))
		}
		doc.Routes[i].Blocked = body.Blocked
		return nil
	})
}

// reroute leaves the target to the operator, who pays for the diverted calls
// if an enterprise's token is stolen (TS 24.525 §6.1.6.2.4).
func (a *api) reroute(w http.ResponseWriter, r *http.Request) error {
	return edit(a, w, r, func(doc *pbx.Document, body rerouting) error {
		bulk := &doc.Diversion.BulkRerouting
		if body.Target != "" && body.Target != bulk.Target && principalOf(r).Role != Administrator {
			return problemf(http.StatusForbidden, `only the operator can choose the target; send "active" alone`)
		}
		bulk.Active, bulk.Target = body.Active, cmp.Or(body.Target, bulk.Target)
		return nil
	})
}

func (a *api) setLimits(w http.ResponseWriter, r *http.Request) error {
	return edit(a, w, r, func(doc *pbx.Document, own admission.LimitsDocument) error {
		doc.Admission.Enterprise = own
		return CheckLimits(doc)
	})
}

// CheckLimits refuses an enterprise's limit above the operator's, which would have no effect (TS 24.525 §6.1.6.3).
func CheckLimits(doc *pbx.Document) error {
	own := doc.Admission.Enterprise
	var faults []store.Fault
	check := func(key, ofEnterprise, ofOperator string) {
		wanted, _ := yamlfile.ParseInt(ofEnterprise) // the store refuses what is no number
		if most, err := yamlfile.ParseInt(ofOperator); err == nil && wanted > most {
			cause := fmt.Sprintf("%d is above the operator's limit of %d", wanted, most)
			faults = append(faults, store.Fault{ID: doc.ID, Field: "admission.enterprise." + key, Cause: cause})
		}
	}
	check("total", own.Total, doc.Admission.Total)
	check("originating", own.Originating, doc.Admission.Originating)
	check("terminating", own.Terminating, doc.Admission.Terminating)
	if len(faults) > 0 {
		return &store.Invalid{Faults: faults}
	}
	return nil
}
