package demo

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/sim"
	"github.com/trunkline-sip/trunkline/st/internal/sim/cdf"
)

// await confirms a fact that follows a call by a moment.
func (s *stage) await(fact string, holds func() bool) {
	end := time.Now().Add(sim.LivePatience)
	for !holds() {
		if time.Now().After(end) {
			s.confirm(false, fact)
		}
		time.Sleep(5 * time.Millisecond)
	}
	s.confirm(true, fact)
}

// isFiled reports whether any file in a directory of the node's holds a text.
func (s *stage) isFiled(dir, text string) bool {
	names, _ := filepath.Glob(filepath.Join(s.DataDir(), dir, "*"))
	return slices.ContainsFunc(names, func(name string) bool {
		content, _ := os.ReadFile(name) // it may just have been closed and renamed
		return bytes.Contains(content, []byte(text))
	})
}

func playCharging(s *stage) {
	var mu sync.Mutex
	types := map[string][]cdf.Type{} // by Call-ID
	s.cdf.Judge(func(r cdf.Record) diameter.Result {
		mu.Lock()
		defer mu.Unlock()
		types[r.CallID()] = append(types[r.CallID()], r.Type)
		return diameter.Success
	})
	defer s.cdf.Judge(nil)

	callID := s.dial(core, "tel:+4687190123").Header("Call-ID")
	invite := s.peer(acme).Expect("INVITE")
	s.confirm(invite.Header("P-Charging-Vector") != "", "the call has been given a P-Charging-Vector")
	s.peer(acme).Answer(invite, s.peer(core)).HangUp()
	s.await("the CDF has a Start and then a Stop", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return slices.Equal(slices.Compact(slices.Clone(types[callID])), []cdf.Type{cdf.Start, cdf.Stop}) // one may be sent twice
	})
	s.await("the call has a line in a call file", func() bool { return s.isFiled("calls", callID) })
}

func playMaliciousCall(s *stage) {
	const caller = "P-Asserted-Identity: <tel:+46709876543>"
	s.dial(core, "tel:+4687190123", caller, "Privacy: id")
	invite := s.peer(acme).Expect("INVITE")
	s.check(invite, "P-Asserted-Identity", "")
	s.peer(acme).Answer(invite, s.peer(core)).HangUp()
	s.await("an ACR file has the caller, tel:+46709876543", func() bool { return s.isFiled("mcid", caller) })
}
