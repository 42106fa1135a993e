package admin

import (
	"crypto/rand"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"os/user"
	"path/filepath"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	tokenFile       = "admin.token"
	addressFile     = "admin.address"
	certificateFile = "admin.crt"

	maxTokenBytes = 4 << 10
	byteOrderMark = "\ufeff"
)

// DataDir is the directory in which a node leaves its token and address for clients.
type DataDir string

// serviceDir is the StateDirectory of the packaged systemd unit.
const serviceDir DataDir = "/var/lib/trunkline"

// FindDataDir returns the directory that was chosen, or else the default.
func FindDataDir(chosen string) (DataDir, error) {
	if chosen != "" {
		return DataDir(chosen), nil
	}
	if managed, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":"); managed != "" { // systemd may list several
		return DataDir(managed), nil
	}
	if base := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(base) {
		return DataDir(filepath.Join(base, "trunkline")), nil
	}
	home := os.Getenv("HOME")
	if home == "" {
		account, err := user.Current()
		if err != nil || account.HomeDir == "" {
			return "", errors.New("there is no home directory to keep data in; give --data-dir")
		}
		home = account.HomeDir
	}
	return underHome(home), nil
}

func underHome(home string) DataDir {
	return DataDir(filepath.Join(home, ".local", "state", "trunkline"))
}

// forClient is where a client looks. Only the account's own default gives way
// to the service's directory: whoever has pointed at another means that one.
func (d DataDir) forClient() DataDir {
	if account, err := user.Current(); err != nil || d != underHome(account.HomeDir) {
		return d
	}
	return d.or(serviceDir)
}

// or returns service if d has no running node and service has. A service that
// this user may not look into is chosen only to tell a user with no token why.
func (d DataDir) or(service DataDir) DataDir {
	if d.address() != "" {
		return d
	}
	_, err := service.read(addressFile)
	_, noToken := d.read(tokenFile)
	if err == nil || errors.Is(err, fs.ErrPermission) && noToken != nil {
		return service
	}
	return d
}

// Create makes the directory if need be.
func (d DataDir) Create() error { return unwritable(os.MkdirAll(string(d), 0o700)) }

func unwritable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot write in the data directory: %w; give a writable --data-dir", err)
}

func (d DataDir) path(name string) string { return filepath.Join(string(d), name) }

// Token returns the token for a client. Like Address and Certificate, it turns
// from a default directory in which no node runs to that of the system's service.
func (d DataDir) Token() (string, error) {
	dir := d.forClient()
	token, err := dir.token()
	if dir == serviceDir && errors.Is(err, fs.ErrPermission) {
		return "", fmt.Errorf("%w; for the system's service, run the command with sudo", err)
	}
	return token, err
}

func (d DataDir) token() (string, error) {
	text, err := d.read(tokenFile)
	if err != nil {
		return "", err
	}
	token, err := CleanToken(text)
	if err != nil {
		return "", fmt.Errorf("%s: %w; delete the file, and the node makes a new one when it starts", d.path(tokenFile), err)
	}
	return token, nil
}

// EnsureToken returns the directory's own token, after generating one if there is none.
func (d DataDir) EnsureToken() (string, error) {
	if token, err := d.token(); !errors.Is(err, fs.ErrNotExist) {
		return token, err
	}
	// A link, unlike a rename, leaves alone the token of a node that came first.
	if err := d.write(tokenFile, rand.Text(), os.Link); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", unwritable(err)
	}
	return d.token()
}

// CleanToken returns a token without the space around it, if a header can carry it.
func CleanToken(text string) (string, error) { return cleanToken("admin", text) }

// CleanReadToken is CleanToken for the read-only token.
func CleanReadToken(text, adminToken string) (string, error) {
	token, err := cleanToken("read-only", text)
	if token == adminToken {
		return "", errors.New("the read-only token is the same as the admin token; choose another")
	}
	return token, err
}

func cleanToken(kind, text string) (string, error) {
	token := strings.TrimSpace(text)
	switch {
	case token == "":
		return "", fmt.Errorf("the %s token is blank", kind)
	case len(token) > maxTokenBytes:
		return "", fmt.Errorf("the %s token is longer than %d bytes", kind, maxTokenBytes)
	case strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }):
		return "", fmt.Errorf("the %s token must be one line of printable ASCII", kind)
	}
	return token, nil
}

// RecordAddress tells clients where the admin listener is.
func (d DataDir) RecordAddress(addr netip.AddrPort) error {
	return unwritable(d.write(addressFile, Reachable(addr).String(), os.Rename))
}

// ForgetAddress undoes RecordAddress, unless another node has recorded its own since.
func (d DataDir) ForgetAddress(addr netip.AddrPort) {
	if d.address() == Reachable(addr).String() {
		os.Remove(d.path(addressFile))
	}
}

// Address returns the address that was recorded, or "".
func (d DataDir) Address() string { return d.forClient().address() }

func (d DataDir) address() string {
	if d == "" {
		return ""
	}
	text, _ := d.read(addressFile)
	return strings.TrimSpace(text)
}

// RecordCertificate tells clients the listener's certificate, in DER, or with nil that it has none.
func (d DataDir) RecordCertificate(der []byte) error {
	if der != nil {
		text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
		return unwritable(d.write(certificateFile, strings.TrimSpace(string(text)), os.Rename))
	}
	if err := os.Remove(d.path(certificateFile)); !errors.Is(err, fs.ErrNotExist) {
		return unwritable(err)
	}
	return nil
}

// Certificate returns the certificate that was recorded, or nil.
func (d DataDir) Certificate() []byte {
	if d == "" {
		return nil
	}
	text, _ := d.forClient().read(certificateFile)
	if block, _ := pem.Decode([]byte(text)); block != nil {
		return block.Bytes
	}
	return nil
}

// Reachable returns the address at which a program on this machine finds a listener.
func Reachable(listen netip.AddrPort) netip.AddrPort {
	switch listen.Addr() {
	case netip.IPv4Unspecified():
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), listen.Port())
	case netip.IPv6Unspecified():
		return netip.AddrPortFrom(netip.IPv6Loopback(), listen.Port())
	}
	return listen
}

func (d DataDir) read(name string) (string, error) {
	file, err := os.Open(d.path(name))
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, 8*maxTokenBytes))
	text, _ := yamlfile.CleanText(data) // what is not text is no token or address either
	return text, err
}

// write puts a whole file in place, with mode 0600, so that no reader sees half of it.
func (d DataDir) write(name, line string, place func(from, to string) error) error {
	file, err := os.CreateTemp(string(d), "."+name)
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = fmt.Fprintln(file, line)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return place(file.Name(), d.path(name))
}
