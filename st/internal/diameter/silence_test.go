package diameter

import (
	"testing"
	"time"
)

func TestOnlyAPeerThatAnswersNothingRests(t *testing.T) {
	var s silences
	peer, timeout := Address{Host: "cdf.ims.example"}, peerFailure{errTimeout}
	earlier, later := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	for _, step := range []struct {
		name    string
		asked   time.Time
		outcome error
		rest    time.Duration
		resting int
	}{
		{"a lost connection", earlier, peerFailure{errLinkLost}, time.Hour, 0},
		{"silence, with no rest set", earlier, timeout, 0, 0},
		{"silence", earlier, timeout, time.Hour, 1},
		{"an answer", earlier, nil, time.Hour, 0},
		{"a timeout among answers", earlier, timeout, time.Hour, 0},
		{"a rest that is over", later, timeout, -time.Second, 0},
	} {
		if s.note(peer, step.asked, step.outcome, step.rest); len(s.appendResting(nil)) != step.resting {
			t.Errorf("after %s, these rest: %v", step.name, s.appendResting(nil))
		}
	}
}
