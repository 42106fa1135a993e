package st

import (
	"io/fs"
	"time"

	"github.com/trunkline-sip/trunkline/dialog/b2bua"
	"github.com/trunkline-sip/trunkline/st/internal/chain"
	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/state"
)

// Config is a checked configuration: a node file, and the PBXs and
// certificates that it names. It holds the error guards and call pacing of its
// PBXs, so give each node or engine one of its own.
type Config struct{ node *config.Node }

// LoadConfig reads the node file at path and the files that it names. Its
// error lists every fault, one on each line, as file:line: cause. A node that
// is started from it reads the same file again when its API is asked to reload.
func LoadConfig(path string) (*Config, error) {
	return wrapConfig(config.Load(path))
}

// LoadConfigFS is [LoadConfig] for files in fsys.
func LoadConfigFS(fsys fs.FS, path string) (*Config, error) {
	return wrapConfig(config.LoadFS(fsys, path))
}

func wrapConfig(node *config.Node, err error) (*Config, error) {
	if err != nil {
		return nil, err
	}
	return &Config{node}, nil
}

// PBXs returns the number of PBXs, which for the embedded store needs [Config.WithStoredPBXs].
func (c *Config) PBXs() int { return c.node.PBXs.Len() }

// NewEngine returns a node of one shard, with all its services, on a network of
// the caller's own. The same secret gives the same tags, branches and choices;
// zero means a random one. onPanic, if not nil, is told of a panic in a service.
func (c *Config) NewEngine(net b2bua.Network, secret [32]byte, onPanic func(value any, stack []byte)) *b2bua.Engine {
	settings := chain.EngineConfig(c.node)
	settings.Transactions.Secret, settings.OnPanic = secret, onPanic
	return b2bua.NewEngine(settings, net, chain.NewPolicy(state.New(c.node, time.Now())))
}
