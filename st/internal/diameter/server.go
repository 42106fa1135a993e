package diameter

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxConnections = 256
	acceptTimeout  = 10 * time.Second
)

// ServerConfig describes a server.
type ServerConfig struct {
	Identity    Identity
	Application Application
	Handlers    map[Command]Handler
	// TLS, if not nil, has the server's certificate.
	TLS *tls.Config
	// Log may be nil, for none.
	Log *slog.Logger
}

// Server is the listening end of one application, for simulators. It accepts any
// peer, and answers watchdogs but sends none.
type Server struct {
	config   ServerConfig
	local    *endpoint
	listener net.Listener
	silent   atomic.Bool

	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup

	mutex sync.Mutex
	open  []*link // the latest last
}

// Listen starts a server. With port 0, the system chooses one.
func Listen(at netip.AddrPort, config ServerConfig) (*Server, error) {
	local, err := newEndpoint(config.Identity)
	if err != nil {
		return nil, err
	}
	if !at.IsValid() {
		return nil, errors.New("a Diameter server needs an address")
	}
	listener, err := net.Listen("tcp", at.String())
	if err != nil {
		return nil, err
	}
	if config.TLS != nil {
		listener = tls.NewListener(listener, config.TLS)
	}
	local.services[config.Application.ID] = &service{Application: config.Application, handlers: config.Handlers}
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	s := &Server{config: config, local: local, listener: listener}
	s.life, s.end = context.WithCancel(context.Background())
	s.workers.Go(s.accept)
	return s, nil
}

// Address returns where the server listens.
func (s *Server) Address() Address {
	at := s.listener.Addr().(*net.TCPAddr)
	return Address{TLS: s.config.TLS != nil, Host: at.IP.String(), Port: uint16(at.Port)}
}

func (s *Server) accept() {
	var connections atomic.Int32
	for {
		socket, err := s.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of descriptors, most likely
			time.Sleep(100 * time.Millisecond)
		case connections.Load() == maxConnections:
			socket.Close()
		default:
			connections.Add(1)
			s.workers.Go(func() {
				s.serve(socket)
				connections.Add(-1)
			})
		}
	}
}

func (s *Server) serve(socket net.Conn) {
	log := s.config.Log.With("peer", socket.RemoteAddr().String())
	c := newConn(socket, s.local, s.local.services, log)
	c.deaf = &s.silent
	l := &link{c, make(chan struct{})}
	defer func() {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		s.open = slices.DeleteFunc(s.open, func(other *link) bool { return other == l })
		close(l.lost)
	}()
	ctx, cancel := context.WithTimeout(s.life, acceptTimeout)
	defer cancel()
	if err := c.open(ctx, func() error { return s.greet(l) }); err != nil {
		log.Warn("Diameter peer was not accepted", "cause", err.Error())
		return
	}
	select {
	case <-c.life.Done():
	case <-s.life.Done():
	}
	c.close(errClosed)
}

// greet lists the link before the peer is answered, so that a peer that is up can be reached.
func (s *Server) greet(l *link) error {
	if s.silent.Load() {
		return errors.New("the server is silent")
	}
	return l.answerCapabilities(func() {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		s.open = append(s.open, l)
	})
}

func (s *Server) links() []*link {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.Clone(s.open)
}

// Do sends a request to a node, directly if that is connected and else through a
// relay that is, and waits for as long as ctx allows. It adds Destination-Host.
func (s *Server) Do(ctx context.Context, to Identity, request Request) (Answer, error) {
	var direct, relay *link
	for _, l := range s.links() {
		if strings.EqualFold(l.remote.Host, to.Host) {
			direct = l
		} else if l.remote.isRelay() {
			relay = l
		}
	}
	l := cmp.Or(direct, relay)
	if l == nil {
		return Answer{}, fmt.Errorf("%w: %.64q is not connected", ErrUnavailable, to.Host)
	}
	request.AVPs = append(AVPs{DestinationHost.Text(to.Host)}, request.AVPs...)
	x := newExchange(s.local, s.config.Application.ID, request, 1)
	defer x.finish()
	answer, err := x.send(ctx, l, to.Realm, nil)
	if _, failed := errors.AsType[peerFailure](err); failed {
		err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return answer, err
}

// SetSilent makes the server drop all that it receives, watchdogs too, as a host
// that hangs does, and turn new connections away.
func (s *Server) SetSilent(silent bool) { s.silent.Store(silent) }

// Shutdown takes leave of the peers with a DPR, and then closes.
func (s *Server) Shutdown() {
	s.listener.Close()
	var leaving sync.WaitGroup
	for _, l := range s.links() {
		leaving.Go(l.disconnect)
	}
	leaving.Wait()
	s.Close()
}

// Close drops every connection, as a crash would. When it returns, no handler is running.
func (s *Server) Close() {
	s.listener.Close()
	s.end()
	s.workers.Wait()
}
