package sh

import (
	"context"
	"errors"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/safexml"
	"github.com/trunkline-sip/trunkline/st/internal/sim/hss"
)

const (
	acme     = "sip:acme@ims.example"
	series   = "sip:+468719!.*!@ims.example"
	inSeries = "sip:+4687190123@IMS.example;user=phone"
	service  = "pbx & more"
)

var acmeKey = Key{User{Identity: acme}, service}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func want[T any](t *testing.T, got, expected T) {
	t.Helper()
	if !reflect.DeepEqual(got, expected) {
		t.Errorf("got  %+v\nwant %+v", got, expected)
	}
}

func wantError(t *testing.T, err, expected error) {
	t.Helper()
	if !errors.Is(err, expected) {
		t.Fatalf("got %v, want %v", err, expected)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func content(text string) *safexml.Element { return safexml.NewText("urn:test", "doc", text) }

// server is an application server that keeps its notifications.
type server struct {
	*Client
	notified chan Notification
	reply    atomic.Pointer[error]
}

func connect(t *testing.T, host string, config diameter.ClientConfig, to diameter.Address) *server {
	node := must(diameter.NewNode(diameter.Config{
		Identity: diameter.Identity{Host: host, Realm: "ims.example"}, MaxBackoff: 10 * time.Millisecond, ConnectTimeout: time.Minute,
	}))
	s := &server{notified: make(chan Notification, 100)}
	s.reply.Store(new(error))
	if config.Peers = []diameter.Address{to}; config.AnswerTimeout == 0 {
		config.AnswerTimeout = time.Minute
	}
	s.Client = must(NewClient(node, config, func(n Notification) error {
		s.notified <- n
		return *s.reply.Load()
	}))
	node.Start()
	t.Cleanup(node.Close)
	wantError(t, s.Peers().WaitUp(patient(t)), nil)
	return s
}

func setUp(t *testing.T, config hss.Config) (context.Context, *hss.HSS, *server) {
	h := must(hss.Start(config))
	t.Cleanup(h.Stop)
	return patient(t), h, connect(t, "as1.ims.example", diameter.ClientConfig{}, h.Address())
}

// news returns the notifications so far.
func (s *server) news(t *testing.T, h *hss.HSS) (all []Notification) {
	wantError(t, h.Settle(patient(t)), nil)
	for len(s.notified) > 0 {
		all = append(all, <-s.notified)
	}
	return all
}

func TestPullSet(t *testing.T) {
	for _, inExtension := range []bool{false, true} {
		ctx, h, as := setUp(t, hss.Config{SetInExtension: inExtension})
		const route, psi, wildPSI = "sip:route1@ims.example", "sip:static@ims.example", "tel:+4631![0-9]{3}!"
		wantError(t, errors.Join(h.AddSet(acme, series, route), h.AddPSI(psi, wildPSI)), nil)
		members := []Identity{{acme, IMPU}, {series, WildcardedIMPU}, {route, IMPU}}
		for _, expected := range []Set{
			{User{Identity: route}, members},
			{User{Identity: inSeries, WildcardedIMPU: series}, members},
			{User{Identity: series, WildcardedIMPU: series}, members},
			{User{Identity: psi}, []Identity{{psi, PSI}}},
			{User{Identity: "tel:+4631123", WildcardedPSI: wildPSI}, []Identity{{"tel:+4631123", PSI}, {wildPSI, WildcardedPSI}}},
		} {
			set := must(as.PullSet(ctx, User{Identity: expected.User.Identity}))
			want(t, set, expected)
		}
		wantError(t, errorOf(as.PullSet(ctx, User{Identity: "tel:+46311234"})), ErrUserUnknown)
		want(t, h.Counts(), hss.Counts{SetPulls: 6})
	}
}

func TestLifeOfRepositoryData(t *testing.T) {
	ctx, h, as := setUp(t, hss.Config{MaxData: 100})
	wantError(t, as.Create(ctx, acmeKey, content("a")), ErrUserUnknown)
	wantError(t, h.AddPSI(acme), nil)
	wantError(t, errorOf(as.Pull(ctx, acmeKey)), ErrNoData)
	wantError(t, as.Update(ctx, acmeKey, 0, content("a")), ErrOutOfSync)
	wantError(t, as.Create(ctx, acmeKey, content("a")), nil)
	wantError(t, as.Create(ctx, acmeKey, content("a")), ErrOutOfSync)
	wantError(t, as.Update(ctx, acmeKey, 1, content("b")), ErrOutOfSync)
	wantError(t, as.Update(ctx, acmeKey, 0, content(strings.Repeat("b", 100))), ErrTooMuchData)
	wantError(t, as.Update(ctx, acmeKey, 0, content(strings.Repeat("b", diameter.MaxMessageSize))), ErrTooMuchData)
	wantError(t, as.Update(ctx, acmeKey, 0, nil), errNoContent)
	wantError(t, as.Update(ctx, acmeKey, 0, content("<b> å")), nil)
	if data := must(as.Pull(ctx, acmeKey)); data.Sequence != 1 || !data.Content.Equal(content("<b> å")) {
		t.Errorf("%+v", data)
	}
	wantError(t, errorOf(as.Pull(ctx, Key{acmeKey.User, "other"})), ErrNoData)

	wantError(t, h.SetSequence(acme, service, 65534), nil)
	wantError(t, as.Update(ctx, acmeKey, 65534, content("c")), nil)
	wantError(t, as.Update(ctx, acmeKey, 65535, content("d")), nil)
	document, sequence, _ := h.Get(acme, service)
	want(t, string(document), `<doc xmlns="urn:test">d</doc>`)
	want(t, sequence, 1)

	wantError(t, as.Delete(ctx, acmeKey, 2), ErrOutOfSync)
	wantError(t, as.Delete(ctx, acmeKey, 1), nil)
	wantError(t, errorOf(as.Pull(ctx, acmeKey)), ErrNoData)
}

func TestNumberFindsItsWildcardedPSI(t *testing.T) {
	ctx, h, as := setUp(t, hss.Config{})
	wantError(t, h.AddPSI("sip:+46!.*!@ims.example", series), nil)
	byNumber, matched := Key{User{Identity: inSeries}, service}, User{Identity: inSeries, WildcardedPSI: series}
	absent, _, err := as.Subscribe(ctx, byNumber, time.Time{})
	wantError(t, err, ErrNoData)
	want(t, absent.User, matched)
	wantError(t, as.Create(ctx, Key{User{Identity: series}, service}, content("referral")), nil)
	want(t, must(as.Pull(ctx, byNumber)).User, matched)
	want(t, must(as.Pull(ctx, Key{matched, service})).Content.Text, "referral")
	_, _, err = as.Subscribe(ctx, byNumber, time.Time{})
	wantError(t, errors.Join(err, h.Delete(series, service)), nil)
	want(t, as.news(t, h)[0].User.Owner(), series)
}

func TestNotifications(t *testing.T) {
	for _, ignoreSendData := range []bool{false, true} {
		ctx, h, as := setUp(t, hss.Config{IgnoreSendData: ignoreSendData})
		other := connect(t, "as2.ims.example", diameter.ClientConfig{}, h.Address())
		wantError(t, errors.Join(h.AddPSI(acme), h.Put(acme, service, []byte("<?xml version='1.0'?><doc>first</doc>"))), nil)
		for _, s := range []*server{as, other} {
			data, expires, err := s.Subscribe(ctx, acmeKey, time.Time{})
			wantError(t, err, nil)
			want(t, data.Content.Text, "first")
			want(t, expires, time.Time{})
		}
		want(t, h.Counts().DataPulls > 0, ignoreSendData)

		wantError(t, errors.Join(other.Update(ctx, acmeKey, 0, content("second")), other.Delete(ctx, acmeKey, 1)), nil)
		news := as.news(t, h)
		if len(news) != 2 || news[0].Data[0].Sequence != 1 || news[0].Data[0].Content.Text != "second" {
			t.Fatalf("%+v", news)
		}
		want(t, news[1], Notification{User: acmeKey.User, Data: []Data{{acmeKey, 2, nil}}})
		want(t, len(other.news(t, h)), 0)
		want(t, h.Counts().Notified, 2)
		want(t, h.Subscribers(acme, service), 0)
		wantError(t, as.Unsubscribe(ctx, acmeKey), nil)
	}
}

func TestNotificationsOfIdentities(t *testing.T) {
	ctx, h, as := setUp(t, hss.Config{})
	wantError(t, h.AddSet(acme), nil)
	must(as.SubscribeSet(ctx, acmeKey.User, time.Time{}))
	wantError(t, h.ExtendSet(acme, series), nil)
	want(t, as.news(t, h), []Notification{{User: acmeKey.User, Set: &Set{acmeKey.User, []Identity{{acme, IMPU}, {series, WildcardedIMPU}}}}})
	wantError(t, as.UnsubscribeSet(ctx, acmeKey.User), nil)
	must(as.SubscribeSet(ctx, User{Identity: inSeries}, time.Time{}))
	wantError(t, h.Remove(series), nil)
	want(t, as.news(t, h), []Notification{{User: User{Identity: series, WildcardedIMPU: series}, Deleted: []Identity{{series, WildcardedIMPU}}}})
	wantError(t, as.UnsubscribeSet(ctx, User{Identity: inSeries}), nil)
}

func TestSubscriptionsEnd(t *testing.T) {
	var now atomic.Int64
	now.Store(2_000_000_000)
	in := func(seconds int64) time.Time { return time.Unix(now.Load()+seconds, 0) }
	ctx, h, as := setUp(t, hss.Config{MaxSubscription: time.Minute, Now: func() time.Time { return in(0) }})
	change := func() int {
		wantError(t, h.Put(acme, service, []byte("<doc/>")), nil)
		return len(as.news(t, h))
	}
	subscribe := func(until time.Time) time.Time {
		_, expires, err := as.Subscribe(ctx, acmeKey, until)
		wantError(t, err, nil)
		return expires
	}
	wantError(t, h.AddPSI(acme), nil)
	want(t, change(), 0)
	want(t, subscribe(in(30)), in(30))
	want(t, subscribe(in(3600)), in(60))
	now.Add(60)
	want(t, change(), 1)
	now.Add(1)
	want(t, change(), 0)

	for _, end := range []func(){
		func() { wantError(t, as.Unsubscribe(ctx, acmeKey), nil) },
		h.ForgetSubscriptions,
		func() { as.reply.Store(&ErrUserUnknown); change() },
	} {
		subscribe(time.Time{})
		want(t, change(), 1)
		end()
		want(t, change(), 0)
	}
}

func TestWriteWhoseAnswerIsLost(t *testing.T) {
	ctx, h, _ := setUp(t, hss.Config{})
	as := connect(t, "as2.ims.example", diameter.ClientConfig{AnswerTimeout: 150 * time.Millisecond, Resends: 16}, h.Address())
	wantError(t, h.AddPSI(acme), nil)
	h.DropAnswers(1)
	wantError(t, as.Create(ctx, acmeKey, content("a")), nil)
	h.DropAnswers(1)
	wantError(t, as.Create(ctx, acmeKey, content("a rival")), ErrOutOfSync)
	h.DropAnswers(1)
	wantError(t, as.Update(ctx, acmeKey, 0, content("b")), nil)
	h.DropAnswers(1)
	wantError(t, as.Delete(ctx, acmeKey, 1), nil)
}

func TestOutages(t *testing.T) {
	ctx, h, as := setUp(t, hss.Config{})
	wantError(t, errors.Join(h.AddPSI(acme), h.Put(acme, service, []byte("<doc/>"))), nil)
	hurried := func() error {
		ctx, cancel := context.WithTimeout(ctx, 30*time.Millisecond)
		defer cancel()
		return errorOf(as.Pull(ctx, acmeKey))
	}
	h.SetDelay(time.Hour)
	wantError(t, hurried(), ErrUnavailable)
	h.SetDelay(time.Millisecond)
	h.SetSilent(true)
	wantError(t, hurried(), ErrUnavailable)
	h.SetSilent(false)
	for result, meaning := range map[diameter.Result]error{
		diameter.TooBusy: ErrUnavailable, {Code: 3003}: ErrUnavailable, experimental(4100): ErrUnavailable,
		{Code: 5001}: nil, diameter.UnableToComply: nil, experimental(5102): nil,
	} {
		h.SetFailure(result)
		err := errorOf(as.Pull(ctx, acmeKey))
		if refusal, ok := errors.AsType[*Error](err); meaning != nil {
			wantError(t, err, meaning)
		} else if !ok || refusal.Result != result || refusal.Unwrap() != nil {
			t.Errorf("%v: %v", result, err)
		}
	}
	h.SetFailure(diameter.Result{})
	for _, stop := range []func(){h.Stop, h.Shutdown} {
		stop()
		wantError(t, errorOf(as.Pull(ctx, acmeKey)), ErrUnavailable)
		wantError(t, errors.Join(h.Restart(), as.Peers().WaitUp(ctx)), nil)
		wantError(t, errorOf(as.Pull(ctx, acmeKey)), nil)
	}
}
