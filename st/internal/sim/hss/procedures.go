package hss

import (
	"cmp"
	"encoding/xml"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
)

// Values of TS 29.329 §6.3.
const (
	referenceRepository = 0
	referenceIdentity   = 10
	setImplicit         = 2
	typeUnsubscribe     = 1
	dataRequested       = 1
)

// request is a request, and the AVPs of its answer so far.
type request struct {
	*diameter.Message
	asked  string
	user   *identity
	answer diameter.AVPs
}

// procedure runs under the mutex.
type procedure func(*request) diameter.Result

func (h *HSS) handler(run procedure) diameter.Handler {
	return func(in *diameter.Incoming) {
		r := &request{Message: in.Message, answer: common()}
		var result diameter.Result
		var delay time.Duration
		var drop bool
		h.locked(func() {
			result, delay, drop = run(r), h.delay, h.toDrop > 0
			h.toDrop = max(h.toDrop-1, 0)
		})
		answer := func() { in.Answer(result, r.answer...) }
		switch {
		case drop:
		case delay > 0:
			time.AfterFunc(delay, answer)
		default:
			answer()
		}
	}
}

func (r *request) is(a diameter.Attribute, value uint32) bool {
	n, ok := r.Uint32(a)
	return ok && n == value
}

func (r *request) isForRepository() bool { return r.is(dataReference, referenceRepository) }

func (r *request) isForSet() bool {
	return r.is(dataReference, referenceIdentity) && r.is(identitySet, setImplicit)
}

// admit makes the checks that all procedures begin with. It returns the zero result if they pass.
func (h *HSS) admit(r *request, permitted bool, forbidden diameter.Result, required ...diameter.Attribute) diameter.Result {
	if h.failure != (diameter.Result{}) {
		return h.failure
	}
	required = append(required, diameter.SessionID, diameter.VendorSpecificApplicationID, diameter.AuthSessionState,
		diameter.OriginHost, diameter.OriginRealm, diameter.DestinationRealm, userIdentity, dataReference)
	for _, a := range required {
		if _, ok := r.Bytes(a); !ok {
			r.answer = append(r.answer, diameter.FailedAVP.Group(a.Text("")))
			return diameter.MissingAVP
		}
	}
	if !permitted {
		return forbidden
	}
	r.asked = r.Group(userIdentity).Text(publicIdentity)
	// A wildcarded identity in a request stands in for the user's (TS 29.328 table 6.1.1.1).
	if r.user = h.identities.find(cmp.Or(r.Text(wildcardedPublicIdentity), r.Text(wildcardedIMPU), r.asked)); r.user == nil {
		return errorUserUnknown
	}
	r.answer = append(r.answer, wildcardOf(r.user)...)
	return diameter.Result{}
}

// keys returns the AVPs that name the data, besides the reference.
func (r *request) keys() []diameter.Attribute {
	if r.isForRepository() {
		return []diameter.Attribute{serviceIndication}
	}
	return nil
}

func (h *HSS) addData(r *request) {
	indication := r.Text(serviceIndication)
	if r.isForSet() {
		r.answer = append(r.answer, userData.Text(h.setXML(r.user, r.asked)))
	} else if held, ok := r.user.data[indication]; ok {
		r.answer = append(r.answer, userData.Text(repositoryXML(indication, held.sequence, &held.serviceData)))
	}
}

// pull is TS 29.328 §6.1.1.1.
func (h *HSS) pull(r *request) diameter.Result {
	if r.isForRepository() {
		h.counts.DataPulls++
	} else {
		h.counts.SetPulls++
	}
	if refusal := h.admit(r, r.isForRepository() || r.isForSet(), errorCannotBeRead, r.keys()...); refusal.Code != 0 {
		return refusal
	}
	h.addData(r)
	return diameter.Success
}

// update is TS 29.328 §6.1.2.1.
func (h *HSS) update(r *request) diameter.Result {
	h.counts.Updates++
	if refusal := h.admit(r, r.isForRepository(), errorCannotBeModified, userData); refusal.Code != 0 {
		return refusal
	}
	var document updateDocument
	if text, _ := r.Bytes(userData); xml.Unmarshal(text, &document) != nil || len(document.RepositoryData) != 1 {
		return errorNotRecognized
	}
	given := document.RepositoryData[0]
	if given.SequenceNumber == nil || given.ServiceIndication == "" {
		return errorNotRecognized
	}
	sequence := int(*given.SequenceNumber)
	switch held, exists := r.user.data[given.ServiceIndication]; {
	case exists && sequence-1 != held.sequence%maxSequence, !exists && sequence != 0:
		return errorOutOfSync
	case given.ServiceData == nil && !exists:
		return errorNotAllowed
	case given.ServiceData == nil:
		h.erase(r.user, given.ServiceIndication, sequence, r.Origin())
	case h.config.MaxData > 0 && len(given.ServiceData.XML) > h.config.MaxData:
		return errorTooMuchData
	default:
		h.store(r.user, given.ServiceIndication, repository{sequence, given.ServiceData.XML}, r.Origin())
	}
	return diameter.Success
}

// subscribe is TS 29.328 §6.1.3.1.
func (h *HSS) subscribe(r *request) diameter.Result {
	ending := r.is(subsReqType, typeUnsubscribe)
	if ending {
		h.counts.Unsubscribes++
	} else {
		h.counts.Subscribes++
	}
	if refusal := h.admit(r, r.isForRepository() || r.isForSet(), errorCannotBeNotified, append(r.keys(), subsReqType)...); refusal.Code != 0 {
		return refusal
	}
	key := subscription{server: r.Origin()}
	if r.isForRepository() {
		key.indication = r.Text(serviceIndication)
		if _, exists := r.user.data[key.indication]; !exists {
			return errorSubsDataIsAbsent
		}
	}
	if ending {
		delete(r.user.subscriptions, key)
		return diameter.Success
	}
	if r.is(sendDataIndication, dataRequested) && !h.config.IgnoreSendData {
		h.addData(r)
	}
	end := h.grant(r.Time(expiryTime))
	if !end.IsZero() {
		r.answer = append(r.answer, expiryTime.Time(end))
	}
	if r.user.subscriptions == nil {
		r.user.subscriptions = map[subscription]time.Time{}
	}
	r.user.subscriptions[key] = end
	return diameter.Success
}

func (h *HSS) grant(wanted time.Time) time.Time {
	latest := h.config.Now().Add(h.config.MaxSubscription).Truncate(time.Second)
	if h.config.MaxSubscription > 0 && (wanted.IsZero() || wanted.After(latest)) {
		return latest
	}
	return wanted
}
