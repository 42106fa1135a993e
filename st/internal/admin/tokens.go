package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

// authenticator compares digests, so that the time taken tells nothing of a token or its length.
func (o Options) authenticator(db *store.DB) Authenticator {
	ofAdmin, ofReader := sha256.Sum256([]byte(o.AdminToken)), sha256.Sum256([]byte(o.ReadToken))
	return func(token string) (Principal, bool) {
		switch offered := sha256.Sum256([]byte(token)); {
		case token == "":
			return Principal{}, false
		case subtle.ConstantTimeCompare(offered[:], ofAdmin[:]) == 1:
			return Principal{Role: Administrator}, true
		case subtle.ConstantTimeCompare(offered[:], ofReader[:]) == 1:
			return Principal{Role: Reader}, true
		}
		if id, found := db.TokenHolder(token); found {
			return Principal{Role: Enterprise, PBX: id}, true
		}
		return Principal{}, false
	}
}

// bearer finds who sent a request. If it is nobody known, it sets the challenge for a 401 (RFC 6750 §3).
func (authenticate Authenticator) bearer(w http.ResponseWriter, r *http.Request) (Principal, bool) {
	scheme, offered, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if who, known := authenticate(strings.TrimSpace(offered)); known && strings.EqualFold(scheme, "Bearer") {
		return who, true
	}
	w.Header().Set("WWW-Authenticate", `Bearer realm="trunkline"`)
	return Principal{}, false
}

func (a *api) issueToken(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	if _, err := a.PBXs.Get(r.Context(), id); err != nil {
		return err
	}
	token, err := a.Tokens.IssueToken(id)
	if err != nil {
		return err
	}
	if err := a.Audit.Record(r.Context(), audit.Entry{Action: audit.IssueToken, PBX: id}); err != nil {
		return err
	}
	respond(w, issued{token})
	return nil
}

func (a *api) revokeToken(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	if _, err := a.PBXs.Get(r.Context(), id); err != nil {
		return err
	}
	if err := a.Tokens.RevokeToken(id); err != nil {
		return err
	}
	if err := a.Audit.Record(r.Context(), audit.Entry{Action: audit.RevokeToken, PBX: id}); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
