// Package cai3g provisions PBXs over CAI3G 1.2, a SOAP 1.1 interface that
// carriers' provisioning systems speak. The operations are those of CAI3G; the
// two managed objects are our own, and are built on the service document.
package cai3g

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/store"
)

const (
	// directory holds the endpoint, and the schemas that its WSDL names.
	directory = admin.CAI3GPath + "services/"
	endpoint  = directory + "CAI3G1.2"

	maxBodyBytes = 8 << 20
	// maxAnonymousBytes is all that is read of a request until it has shown credentials.
	maxAnonymousBytes = 64 << 10
)

type handler struct {
	pbxs         store.Store
	config       func() *config.Node
	authenticate admin.Authenticator
	sessions     sessions
	quota        admin.Quota
}

// New returns the handler of admin.CAI3GPath. The function current returns the configuration in force.
func New(pbxs store.Store, current func() *config.Node, authenticate admin.Authenticator) http.Handler {
	return &handler{pbxs: pbxs, config: current, authenticate: authenticate}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var req request
	var err error
	if r.Method == http.MethodPost && r.URL.Path == endpoint {
		err = h.serveSOAP(w, r, &req)
	} else {
		err = h.serveDescription(w, r)
	}
	if err != nil {
		faultOf(err).write(w, &req)
	}
}

func (h *handler) serveSOAP(w http.ResponseWriter, r *http.Request, req *request) error {
	body, known, err := h.readBody(r)
	if err != nil {
		return err
	}
	if err := req.parse(body); err != nil && !known {
		return faultf(invalidSession, "the request has no credentials and is no Login: %v", err)
	} else if err != nil {
		return err
	}
	result, err := h.perform(r.Context(), req, bearerToken(r))
	if err != nil {
		return err
	}
	return writeXML(w, http.StatusOK, req.reply(result))
}

var sessionInText = regexp.MustCompile(`[sS]essionId[^<>]*>\s*(\w+)`)

// readBody also reports whether the request seems to have credentials. That
// decides only how much is read, since a session is named inside the body.
func (h *handler) readBody(r *http.Request) (body []byte, known bool, err error) {
	body, err = io.ReadAll(io.LimitReader(r.Body, maxAnonymousBytes+1))
	var id string
	if match := sessionInText.FindSubmatch(body); match != nil {
		id = string(match[1])
	}
	_, refusal := h.identify(id, bearerToken(r))
	if err == nil && len(body) > maxAnonymousBytes {
		if refusal != nil {
			return nil, false, refusal
		}
		var rest []byte
		rest, err = io.ReadAll(io.LimitReader(r.Body, maxBodyBytes-maxAnonymousBytes))
		body = append(body, rest...)
	}
	switch {
	case err != nil:
		return nil, false, faultf(invalidParameter, "cannot read the request: %v", err)
	case len(body) > maxBodyBytes:
		return nil, false, faultf(tooLarge, "the request is larger than %d MiB", maxBodyBytes>>20)
	}
	return body, refusal == nil, nil
}

func bearerToken(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

// caller is who sent a request.
type caller struct {
	admin.Principal
	user string // as it said at Login, unchecked
}

func (c caller) String() string {
	if c.user == "" {
		return fmt.Sprintf("%v over CAI3G", c.Principal)
	}
	return fmt.Sprintf("%v over CAI3G as %+q", c.Principal, c.user)
}

// identify checks the token anew for each request, so that revoking it ends its sessions.
func (h *handler) identify(sessionID, token string) (c caller, err error) {
	if sessionID == "" && token == "" {
		return c, faultf(invalidSession, `send the SessionId header from Login, or a token as "Authorization: Bearer TOKEN"`)
	}
	valid := true
	if sessionID != "" {
		token, c.user, valid = h.sessions.use(sessionID)
	}
	if valid {
		c.Principal, valid = h.authenticate(token)
	}
	if !valid {
		return c, faultf(invalidSession, "the session or token is unknown, or has ended; log in again")
	}
	return c, nil
}

func (h *handler) perform(ctx context.Context, req *request, token string) (*safexml.Element, error) {
	switch {
	case req.operation.Is(namespace, "Login"):
		return h.login(req.operation)
	case req.operation.Is(namespace, "Logout"):
		return h.logout(req)
	}
	who, err := h.identify(req.sessionID(), token)
	if err != nil {
		return nil, err
	}
	if who.Role == admin.Enterprise && !req.operation.Is(namespace, "Get") && !h.quota.Take(who.PBX, time.Now()) {
		return nil, faultf(tooMany, "this token has made too many changes; try again in a minute")
	}
	op := operation{pbxs: h.pbxs, config: h.config(), caller: who.Principal}
	return op.perform(store.WithActor(ctx, who.String()), req.operation)
}

func (h *handler) login(login *safexml.Element) (*safexml.Element, error) {
	token := login.Child("pwd").Value()
	principal, ok := h.authenticate(token)
	if !ok {
		return nil, faultf(loginFailed, "the password is not one of the API's tokens")
	}
	id, ok := h.sessions.open(principal, token, fmt.Sprintf("%.64s", login.Child("userId").Value()))
	if !ok {
		return nil, errors.New("there are too many sessions; try again later")
	}
	return safexml.New(namespace, "LoginResponse",
		safexml.NewText(namespace, "sessionId", id), safexml.NewText(namespace, "baseSequenceId", "0")), nil
}

func (h *handler) logout(req *request) (*safexml.Element, error) {
	id := req.operation.Child("sessionId").Value()
	if id == "" {
		id = req.sessionID()
	}
	if !h.sessions.close(id) {
		return nil, faultf(invalidSession, "the session is unknown, or has ended")
	}
	return safexml.New(namespace, "LogoutResponse"), nil
}
