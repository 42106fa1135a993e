package cai3g

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/config"
)

func TestSessionsExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s sessions
		operator := admin.Principal{Role: admin.Administrator}
		idle, _ := s.open(operator, "t", "")
		busy, _ := s.open(operator, "t", "")
		for age := time.Duration(0); age <= ageLimit; age += idleLimit / 2 {
			if _, _, ok := s.use(busy); ok != (age < ageLimit) {
				t.Fatalf("at %v the busy session is open: %v", age, ok)
			}
			if age == idleLimit && s.close(idle) {
				t.Fatal("the idle session is open")
			}
			time.Sleep(idleLimit / 2)
		}
	})
}

func TestSessionsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s sessions
		enterprise := func(i int) admin.Principal { return admin.Principal{Role: admin.Enterprise, PBX: strconv.Itoa(i)} }
		oldest, _ := s.open(enterprise(0), "t", "")
		for range maxEnterpriseSessions {
			time.Sleep(time.Second)
			s.open(enterprise(0), "t", "")
		}
		if _, _, ok := s.use(oldest); ok || len(s.byKey) != maxEnterpriseSessions {
			t.Fatalf("one PBX has %d sessions, and its oldest is open: %v", len(s.byKey), ok)
		}
		for i := range maxSessions {
			s.open(enterprise(1+i), "t", "")
		}
		if _, ok := s.open(admin.Principal{Role: admin.Administrator}, "t", ""); !ok || len(s.byKey) != maxSessions+1 {
			t.Fatalf("there are %d sessions, and the operator got one: %v", len(s.byKey), ok)
		}
	})
}

func TestEnterpriseQuota(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := New(nil, func() *config.Node { return nil }, func(string) (admin.Principal, bool) {
			return admin.Principal{Role: admin.Enterprise, PBX: "acme"}, true
		})
		for i := range 61 {
			const set = `<Envelope xmlns="` + soap + `"><Body><Set xmlns="` + namespace + `"/></Body></Envelope>`
			w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, endpoint, strings.NewReader(set))
			r.Header.Set("Authorization", "Bearer t")
			if h.ServeHTTP(w, r); (w.Code == http.StatusTooManyRequests) != (i == 60) {
				t.Fatalf("change %d got %d", i, w.Code)
			}
		}
	})
}
