package admin

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"net/http"
)

// Trust says which certificates a client takes for the node's.
type Trust struct {
	// Pinned, in DER, is taken whatever its names, so that a command on the
	// node's machine can use loopback.
	Pinned []byte
	// Authorities sign any other; nil means the system's.
	Authorities *x509.CertPool
}

// SetTrust says how to check the node. With useTLS, an address that is no URL means https.
func (c *Client) SetTrust(trust Trust, useTLS bool) {
	if useTLS && !c.schemeGiven {
		c.base.Scheme = "https"
	}
	c.http.Transport.(*http.Transport).TLSClientConfig = &tls.Config{
		MinVersion:         tls.VersionTLS12,
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection does it, and knows the pinned certificate
		VerifyConnection:   func(s tls.ConnectionState) error { return trust.verify(s.PeerCertificates, c.base.Hostname()) },
	}
}

func (t Trust) verify(chain []*x509.Certificate, host string) error {
	if bytes.Equal(chain[0].Raw, t.Pinned) {
		return nil
	}
	options := x509.VerifyOptions{DNSName: host, Roots: t.Authorities, Intermediates: x509.NewCertPool()}
	for _, intermediate := range chain[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	if _, err := chain[0].Verify(options); err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: chain, Err: err}
	}
	return nil
}
