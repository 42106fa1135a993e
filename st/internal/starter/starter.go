// Package starter writes a first configuration: a node and one PBX, with comments.
package starter

import (
	"bytes"
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"testing/fstest"
	"text/template"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

const (
	nodeFile = "node.yaml"
	pbxFile  = "pbx/office.yaml"

	sipPort     = 5060
	pbxPort     = 5080
	transitPort = 5090
)

//go:embed files
var templates embed.FS

// Options are what differs between starters. Each has a default that stays on this machine.
type Options struct{ Domain, Listen, Transit, PBXNumber, PBXAddress string }

// trunk is what the templates are filled from.
type trunk struct {
	Domain, Number       string
	Listen, Transit, PBX netip.AddrPort
}

// Write makes the files in dir, all or none, and returns their paths, the node file first.
func Write(dir string, opts Options) ([]string, error) {
	t, err := opts.trunk()
	if err != nil {
		return nil, err
	}
	files, err := t.render()
	if err != nil {
		return nil, err
	}
	if _, err := config.LoadFS(files, nodeFile); err != nil {
		return nil, fmt.Errorf("nothing was written, because the files would have faults:\n%w", err)
	}
	var written []string
	for _, name := range []string{nodeFile, pbxFile} {
		file := filepath.Join(dir, name)
		if err := create(file, files[name].Data); err != nil {
			for _, ours := range written {
				os.Remove(ours)
			}
			return nil, err
		}
		written = append(written, file)
	}
	return written, nil
}

func (o Options) trunk() (t trunk, err error) {
	t.Domain = cmp.Or(strings.TrimSpace(o.Domain), "ims.example")
	t.Number = cmp.Or(strings.TrimSpace(o.PBXNumber), "+12025550100")
	if t.Listen, err = address("listen", cmp.Or(o.Listen, "127.0.0.1")); err != nil {
		return t, err
	}
	if t.Transit, err = t.peer("transit", o.Transit, transitPort); err != nil {
		return t, err
	}
	if t.PBX, err = t.peer("PBX", o.PBXAddress, pbxPort); err != nil {
		return t, err
	}
	if t.PBX == t.Transit {
		return t, fmt.Errorf("the PBX and the transit are both at %v, so their calls cannot be told apart; give one another port", t.PBX)
	}
	return t, nil
}

// address takes no host name, since the node trusts its peers by IP address.
func address(role, text string) (netip.AddrPort, error) {
	addr, err := yamlfile.ParseAddrPort(strings.TrimSpace(text), sipPort)
	if err != nil {
		return addr, fmt.Errorf("the %s address: %w", role, err)
	}
	return addr, nil
}

// peer returns the address in text, or with none a port on loopback.
func (t trunk) peer(role, text string, loopbackPort uint16) (netip.AddrPort, error) {
	own := t.Listen.Addr()
	if text == "" {
		text = fmt.Sprint("127.0.0.1:", loopbackPort)
		if own.Is6() {
			text = fmt.Sprint("[::1]:", loopbackPort)
		}
	}
	addr, err := address(role, text)
	switch ip := addr.Addr(); {
	case err != nil:
		return addr, err
	case ip.IsUnspecified() || ip.IsMulticast() || addr.Port() == 0:
		return addr, fmt.Errorf("the %s address: %v is not one that a call can be sent to", role, addr)
	case addr == t.Listen:
		return addr, fmt.Errorf("the %s address: %v is the node's own; give one of them another port", role, addr)
	case ip.Is4() != own.Is4(), own.IsLoopback() && !ip.IsLoopback():
		return addr, fmt.Errorf("the %s at %v cannot reach a node on %v; give --listen an address of this machine that it can", role, ip, own)
	}
	return addr, nil
}

// Source has a port only where the address is shared, since a TCP connection comes from any.
func (t trunk) Source() string {
	if ip := t.PBX.Addr(); ip != t.Transit.Addr() {
		return ip.String()
	}
	return t.PBX.String()
}

func (t trunk) render() (fstest.MapFS, error) {
	// Each of Go's escapes is one of YAML's too (YAML 1.2 §5.7).
	functions := template.FuncMap{"quote": func(value any) string { return strconv.Quote(fmt.Sprint(value)) }}
	files := fstest.MapFS{}
	for _, name := range []string{nodeFile, pbxFile} {
		var text bytes.Buffer
		form := template.Must(template.New(path.Base(name)).Funcs(functions).ParseFS(templates, "files/"+name))
		if err := form.Execute(&text, t); err != nil {
			return nil, err
		}
		files[name] = &fstest.MapFile{Data: text.Bytes()}
	}
	return files, nil
}

func create(name string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s is already there, so nothing was written; name another directory", name)
	} else if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Close()); err != nil {
		os.Remove(name)
	}
	return err
}
