// Package admin is a node's HTTP listener, with its health checks, metrics and
// API, and the client of that API. The two meet in the data directory.
package admin

import (
	"context"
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
	"github.com/trunkline-sip/trunkline/st/internal/state"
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

// Node is what the listener shows and controls.
type Node struct {
	State    *state.Node
	SetState func(state.Administrative) error
	// Health fails when an event loop has stopped.
	Health  func() error
	Alarms  func() []alarm.Alarm
	Metrics func(*Page) error
	// CAI3G, unless it is nil, makes the handler of every path under CAI3GPath.
	// The handler checks credentials and bounds the body, and names the actor
	// with store.WithActor; the context already has the source address.
	CAI3G func(Authenticator) http.Handler
}

// Server is an admin listener.
type Server struct {
	addr   netip.AddrPort
	http   *http.Server
	exited chan struct{}
}

// Listen serves node at addr until Close.
func Listen(addr netip.AddrPort, token string, log *slog.Logger, node Node) (*Server, error) {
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
			Handler: node.handler(token), MaxHeaderBytes: maxHeaderBytes,
			ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
			ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		},
	}
	go func() {
		defer close(s.exited)
		if err := s.http.Serve(netutil.LimitListener(listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
			log.Error("admin listener failed", "error", err)
		}
	}()
	return s, nil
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

func (n Node) handler(token string) http.Handler {
	open := http.NewServeMux()
	open.HandleFunc("GET /healthz", n.serveHealth)
	open.HandleFunc("GET /readyz", n.serveReadiness)
	open.HandleFunc("GET /metrics", n.serveMetrics)
	api := requireToken(token, n.api())
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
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
