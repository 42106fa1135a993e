package config

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// load reads and checks the files, and sets t.Config.
func (t *TLS) load(f files, doc *yamlfile.Document) {
	t.Config = &tls.Config{MinVersion: tls.VersionTLS12, ClientAuth: tls.ClientAuthType(t.ClientCertificates)}
	if pair := f.keyPair(doc, "sip.tls", t.Certificate, t.Key); pair != nil {
		t.Config.Certificates = []tls.Certificate{*pair}
	}
	_, t.Config.RootCAs = f.certificates(doc, "sip.tls.ca", t.CA)
	t.Config.ClientCAs = t.Config.RootCAs
}

// clientTLS loads the files of a section for connections that the node makes.
func (f files) clientTLS(doc *yamlfile.Document, section, caFile, certificateFile, keyFile string) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if pair := f.keyPair(doc, section, certificateFile, keyFile); pair != nil {
		config.Certificates = []tls.Certificate{*pair}
	}
	_, config.RootCAs = f.certificates(doc, section+".ca", caFile)
	return config
}

// keyPair loads the certificate and key of a section, or returns nil if there are none.
func (f files) keyPair(doc *yamlfile.Document, section, certificateFile, keyFile string) *tls.Certificate {
	certificateField, keyField := section+".certificate", section+".key"
	switch {
	case certificateFile != "" && keyFile == "":
		doc.Errorf(keyField, "is required with %s", certificateField)
	case certificateFile == "" && keyFile != "":
		doc.Errorf(certificateField, "is required with %s", keyField)
	}
	chain, _ := f.certificates(doc, certificateField, certificateFile)
	key := f.pem(doc, keyField, keyFile)
	if chain == nil || key == nil {
		return nil
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		doc.Errorf(keyField, "%s is not the unencrypted key of %s: %s", keyFile, certificateFile, strings.TrimPrefix(err.Error(), "tls: "))
		return nil
	}
	return &pair
}

// LoadAuthorities reads a PEM file of certificates.
func LoadAuthorities(path string) (*x509.CertPool, error) {
	data, err := files{fs: hostFS{}}.read(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	text, _ := yamlfile.CleanText(data) // what is not text holds no certificate either
	pool, err := parseCertificates([]byte(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return pool, nil
}

// pem returns the text of the file that a field names, or nil if there is none.
func (f files) pem(doc *yamlfile.Document, field, name string) []byte {
	if name == "" {
		return nil
	}
	data, err := f.read(f.resolve(name))
	if err != nil {
		doc.Errorf(field, "cannot read %s: %v", f.resolve(name), err)
		return nil
	}
	text, _ := yamlfile.CleanText(data) // what is not text holds no PEM either
	if block, _ := pem.Decode([]byte(text)); block == nil {
		doc.Errorf(field, `%s is not in PEM format, which starts with "-----BEGIN"`, name)
		return nil
	}
	return []byte(text)
}

// certificates is pem for a file of certificates, which it also returns as a pool.
func (f files) certificates(doc *yamlfile.Document, field, name string) ([]byte, *x509.CertPool) {
	text := f.pem(doc, field, name)
	if text == nil {
		return nil, nil
	}
	pool, err := parseCertificates(text)
	if err != nil {
		doc.Errorf(field, "%s: %v", name, err)
		return nil, nil
	}
	return text, pool
}

func parseCertificates(text []byte) (*x509.CertPool, error) {
	pool, found := x509.NewCertPool(), false
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		pool.AddCert(certificate)
		found = true
	}
	if !found {
		return nil, errors.New("the file holds no certificate")
	}
	return pool, nil
}
