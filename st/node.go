package st

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/admin"
	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/cluster"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/diameter"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/probe"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/trace"
	"github.com/trunkline-sip/trunkline/transport"
)

// Options are what a node takes from its surroundings, not from its files.
type Options struct {
	// DataDir is where the node keeps what it writes. The default is
	// $STATE_DIRECTORY, $XDG_STATE_HOME/trunkline or ~/.local/state/trunkline.
	DataDir string
	// AdminToken guards the API. The default is one generated into DataDir.
	AdminToken string
	// ReadToken, unless it is empty, can see all of the API and change nothing.
	ReadToken string
	// Logger is never called on an event loop. The default is slog.Default.
	Logger *slog.Logger
}

// Node is a running application server. Its methods are safe for concurrent use.
type Node struct {
	log       *slog.Logger
	dataDir   admin.DataDir
	started   *config.Node // without its PBXs
	state     *state.Node
	profiles  profiles
	diameter  *diameter.Node // nil with no peers
	hss       hssLink
	records   recording
	cluster   *cluster.Cluster // or nil
	alarms    *alarm.Board
	panics    *panicLog
	sip       *transport.Server
	shards    []*shard
	shared    b2bua.Shared
	prober    *probe.Prober
	registrar registrarWorker
	announcer announcer
	admin     *admin.Server
	tracer    *trace.Tracer
	history   history
	monitor   *monitor

	reloading sync.Mutex
	control   sync.Mutex // orders changes of state and of alarms
	probed    *pbx.Index // what the prober was last told of
	logged    state.Administrative
	stopping  bool
	left      atomic.Bool // the cluster has the calls

	workers     sync.WaitGroup
	stopWorkers context.CancelFunc
	close       func() error
}

// Start binds the listeners and serves until [Node.Close].
func Start(cfg *Config, opts Options) (_ *Node, failure error) {
	watcher := new(monitor)
	log := watcher.open(cmp.Or(opts.Logger, slog.Default()))
	defer func() {
		if failure != nil {
			watcher.close()
		}
	}()
	started := *cfg.node
	started.PBXs, started.Written = nil, nil // so that a reload frees them
	n := &Node{
		log: log, started: &started, state: state.New(cfg.node, time.Now()),
		alarms: alarm.NewBoard(log), panics: newPanicLog(log), monitor: watcher,
	}
	listener, err := n.openDataDir(opts)
	if err != nil {
		return nil, err
	}
	if err := n.openAnnouncer(); err != nil {
		return nil, err
	}
	defer func() {
		if failure != nil {
			n.announcer.closeSocket()
		}
	}()
	if err := n.openDiameter(); err != nil {
		return nil, err
	}
	if n.profiles, err = openProfiles(n.dataDir, n.state, n.openHSS); err != nil {
		return nil, err
	}
	if err := n.openRecorder(); err != nil {
		return nil, errors.Join(err, n.profiles.close())
	}
	n.registrar = n.newRegistrar()
	n.openCluster()
	n.tracer = trace.New(n.state.Config, log)
	if n.sip, err = transport.Listen(n.transportConfig(), n.newShard); err != nil {
		return nil, errors.Join(withBindAdvice(err, "sip.listen"), n.closePeers(), n.profiles.close())
	}
	n.tracer.Start(n.sip)
	n.prober = probe.New(n.state, n.sendProbe, log)
	n.logged, n.probed = n.state.Administrative(), n.state.Config().PBXs
	if err := n.openAdmin(listener); err != nil {
		n.tracer.Close()
		return nil, errors.Join(err, n.sip.Close(), n.closePeers(), n.profiles.close())
	}
	n.logStart()
	n.startPeers()
	if n.cluster != nil {
		n.cluster.Start()
	}
	n.announcer.start(n.started.Announcements.Server.H248)

	var ctx context.Context
	ctx, n.stopWorkers = context.WithCancel(context.Background())
	for _, work := range []func(context.Context){n.watch, n.panics.run, n.prober.Run, n.registrar.run, n.hss.run, n.keepHistory} {
		n.workers.Go(func() { work(ctx) })
	}
	n.close = sync.OnceValue(n.release)
	return n, nil
}

// openDataDir returns the options of the admin listener, whose token may be in the directory.
func (n *Node) openDataDir(opts Options) (listener admin.Options, err error) {
	if n.dataDir, err = admin.FindDataDir(opts.DataDir); err != nil {
		return listener, err
	}
	if err := n.dataDir.Create(); err != nil {
		return listener, err
	}
	listener = admin.Options{Addr: n.started.Admin.Listen, Log: n.log}
	if n.started.Admin.TLS.Pair != nil {
		listener.Certificate = func() *tls.Certificate { return n.state.Config().Admin.TLS.Pair }
	}
	if opts.AdminToken != "" {
		listener.AdminToken, err = admin.CleanToken(opts.AdminToken)
	} else {
		listener.AdminToken, err = n.dataDir.EnsureToken()
	}
	if err == nil && opts.ReadToken != "" {
		listener.ReadToken, err = admin.CleanReadToken(opts.ReadToken, listener.AdminToken)
	}
	return listener, err
}

func (n *Node) transportConfig() transport.Config {
	cfg := n.started
	settings := transport.Config{
		Advertise:      cfg.SIP.Advertise.String(),
		Loops:          cfg.SIP.Shards,
		MaxConnections: cfg.Limits.Connections,
		KeepAlive:      cfg.SIP.KeepAlive,
		IdleTimeout:    cfg.SIP.IdleTimeout,
		MessageTimeout: cfg.SIP.MessageTimeout,
		ConnectTimeout: cfg.SIP.ConnectTimeout,
		MaxDelay:       cfg.Overload.MaxDelay,
		TLS:            cfg.SIP.TLS.Config,
		DNSServers:     cfg.DNS.Servers,
		Logger:         n.log,
		Trusted:        func(source netip.AddrPort) bool { return chain.IsTrusted(n.state.Config(), source) },
	}
	for _, l := range cfg.SIP.Listen {
		settings.Listen = append(settings.Listen, transport.Listener(l))
	}
	return settings
}

func (n *Node) openAdmin(listener admin.Options) (err error) {
	n.admin, err = admin.Listen(listener, admin.Node{
		State:    n.state,
		SetState: n.setState,
		Health:   n.Health,
		Alarms:   func() []alarm.Alarm { n.review(); return n.alarms.Active() },
		Metrics:  n.collectMetrics,
		PBXs:     n.profiles.audited,
		Tokens:   n.profiles.db,
		Audit:    n.profiles.audit,
		CAI3G:    n.newCAI3G,
		Control:  n.controlAPI(),
		Explain:  n.explainAPI(),
		Tracer:   n.tracer,
	})
	if err != nil {
		return withBindAdvice(fmt.Errorf("admin: %w", err), "admin.listen")
	}
	if err := errors.Join(n.recordCertificate(), n.dataDir.RecordAddress(n.admin.Addr())); err != nil {
		n.admin.Close()
		return err
	}
	return nil
}

func (n *Node) recordCertificate() error {
	if pair := n.state.Config().Admin.TLS.Pair; pair != nil {
		return n.dataDir.RecordCertificate(pair.Certificate[0])
	}
	return n.dataDir.RecordCertificate(nil)
}

func withBindAdvice(err error, key string) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%w; stop the program that has the port, or change %s", err, key)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%w; %s needs an address of this machine, or a wildcard such as 0.0.0.0", err, key)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("%w; a port below 1024 in %s needs CAP_NET_BIND_SERVICE", err, key)
	}
	return err
}

func (n *Node) logStart() {
	var listeners []string
	for _, l := range n.sip.Listeners() {
		listeners = append(listeners, config.Listener(l).String())
	}
	n.log.Info("node started", "sip", listeners, "admin", n.admin.Addr(), "state", n.state.Administrative(),
		"pbxs", n.state.Config().PBXs.Len(), "shards", len(n.shards), "data_dir", string(n.dataDir))
	n.logWarnings()
	if n.started.Start == config.StartLocked {
		n.log.Info(`the node refuses calls until "trunkline state unlocked"; "start: unlocked" in the node file starts it in service`)
	}
	n.review()
}

func (n *Node) logWarnings() {
	if unserved := n.profiles.source.Unserved(); len(unserved) > 0 {
		for fault := range strings.Lines(store.Summary(unserved).Error()) {
			n.log.Error("a stored PBX gets no calls", "error", strings.TrimSpace(fault))
		}
	}
	for _, warning := range (&Config{n.state.Config()}).Warnings() {
		n.log.Warn("configuration warning", "warning", warning)
	}
}

// Health waits for a turn on every event loop, as /healthz does, and returns
// an error if one has stopped. It does not return while one is stuck.
func (n *Node) Health() error { return n.onShards(func(*shard) {}) }

// Close locks the node, which ends its calls, gives their parties up to two
// seconds to respond, and frees everything. To spare the calls, see [Node.Drain].
func (n *Node) Close() error { return n.close() }

func (n *Node) release() error {
	n.stopWorkers()
	n.workers.Wait()
	n.clearBeforeStop()
	n.cluster.Close()
	n.announcer.stop()
	n.tracer.Close()
	n.dataDir.ForgetAddress(n.admin.Addr())
	n.admin.Close()
	err := errors.Join(n.sip.Close(), n.closePeers(), n.profiles.close())
	n.log.Info("node stopped")
	n.monitor.close()
	return err
}
