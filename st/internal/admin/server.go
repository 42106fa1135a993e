// Package admin is a node's HTTP listener, with its health checks, metrics and
// API, and the client of that API. The two meet in the data directory.
package admin

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/trunkline-sip/trunkline/st/internal/alarm"
	"github.com/trunkline-sip/trunkline/st/internal/audit"
	"github.com/trunkline-sip/trunkline/st/internal/console"
	"github.com/trunkline-sip/trunkline/st/internal/state"
	"github.com/trunkline-sip/trunkline/st/internal/store"
	"github.com/trunkline-sip/trunkline/st/internal/trace"
)

// What one client can hold of the listener.
const (
	maxConnections = 256
	maxHeaderBytes = 16 << 10
	maxBodyBytes   = 64 << 10
	readTimeout    = 10 * time.Second
	writeTimeout   = 30 * time.Second
	idleTimeout    = 2 * time.Minute
	bulkTimeout    = 5 * time.Minute // for a request that carries or waits for many PBXs
	closeGrace     = 250 * time.Millisecond
)

// CAI3GPath is where Node.CAI3G is mounted. Its handler sees the whole path.
const CAI3GPath = "/CAI3G1.2/"

// Node is what the listener shows and controls.
type Node struct {
	State    *state.Node
	SetState func(state.Administrative) error
	// Health fails when an event loop has stopped.
	Health  func() error
	Alarms  func() []alarm.Alarm
	Metrics func(*Page) error
	// PBXs writes its changes in Audit.
	PBXs   store.Store
	Tokens *store.DB
	Audit  *audit.Log
	// CAI3G, unless it is nil, makes the handler of every path under CAI3GPath.
	// The handler checks credentials and bounds the body, and names the actor
	// with store.WithActor; the context already has the source address.
	CAI3G func(Authenticator) http.Handler

	Control Control
	Explain Explain
	Tracer  *trace.Tracer
}

// Options say where and to whom a node is served.
type Options struct {
	Addr netip.AddrPort
	// ReadToken is "" if there is none.
	AdminToken, ReadToken string
	// Certificate returns the one for a new connection. It is nil for plain HTTP.
	Certificate func() *tls.Certificate
	Log         *slog.Logger
}

// Server is an admin listener.
type Server struct {
	addr   netip.AddrPort
	http   *http.Server
	exited chan struct{}
}

// Listen serves node until Close.
func Listen(opts Options, node Node) (*Server, error) {
	addr, log := opts.Addr, opts.Log
	network := "tcp6" // as for SIP, a wildcard takes its own family only
	if addr.Addr().Unmap().Is4() {
		network = "tcp4"
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	s := &Server{
		addr:   netip.AddrPortFrom(addr.Addr(), listener.Addr().(*net.TCPAddr).AddrPort().Port()),
		exited: make(chan struct{}),
		http: &http.Server{
			Handler: node.handler(opts.authenticator(node.Tokens)), MaxHeaderBytes: maxHeaderBytes,
			ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
			ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		},
	}
	go func() {
		defer close(s.exited)
		if err := s.http.Serve(opts.secure(netutil.LimitListener(listener, maxConnections))); !errors.Is(err, http.ErrServerClosed) {
			log.Error("admin listener failed", "error", err)
		}
	}()
	return s, nil
}

func (o Options) secure(listener net.Listener) net.Listener {
	if o.Certificate == nil {
		return listener
	}
	return tls.NewListener(listener, &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return o.Certificate(), nil },
	})
}

// Addr returns the address as bound.
func (s *Server) Addr() netip.AddrPort { return s.addr }

// Close gives the requests in progress a moment to finish.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		s.http.Close()
	}
	<-s.exited
}

func (n Node) handler(authenticate Authenticator) http.Handler {
	open := http.NewServeMux()
	open.HandleFunc("GET /healthz", n.serveHealth)
	open.HandleFunc("GET /readyz", n.serveReadiness)
	open.HandleFunc("GET /metrics", n.serveMetrics)
	open.Handle("/debug/pprof/", profiler(authenticate))
	open.Handle("GET "+console.Path, console.Handler())
	open.Handle("GET /{$}", http.RedirectHandler("console/", http.StatusFound))
	if n.CAI3G != nil {
		open.Handle(CAI3GPath, n.CAI3G(authenticate))
	}
	api := newAPI(n, authenticate)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		r = r.WithContext(audit.WithSource(r.Context(), r.RemoteAddr))
		if r.URL.Path == "/api" || strings.HasPrefix(r.URL.Path, "/api/") {
			api.ServeHTTP(w, r)
		} else {
			open.ServeHTTP(w, r)
		}
	})
}

func (n Node) serveHealth(w http.ResponseWriter, _ *http.Request) {
	if err := n.Health(); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (n Node) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if current := n.State.Administrative(); current != state.Unlocked {
		http.Error(w, current.String(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, state.Unlocked)
}
