package st

import (
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/trunkline-sip/trunkline/st/internal/config"
	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

var (
	checkout = os.DirFS("..")

	codeBlock    = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	codeSpan     = regexp.MustCompile("`[^`\n]*`")
	markdownLink = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	pageHeading  = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInAnchor  = regexp.MustCompile(`[^\pL\pN _-]`)
	defaultTable = regexp.MustCompile(`(?m)^\| (Key|Node key|PBX key) \| Default \|.*\n(\|.*\n)+`)
	// A default in words, such as "none", has no value to try.
	defaultRow = regexp.MustCompile("(?m)^\\| `([^`]+)` \\| `([^|]+)` \\|")
)

// manual returns the text of each page by its path in the checkout.
func manual(t *testing.T) map[string]string {
	t.Helper()
	pages := map[string]string{}
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/*/*.md", "bench/*/*.md"} {
		names, _ := fs.Glob(checkout, pattern)
		if len(names) == 0 {
			t.Fatalf("no page is like %s", pattern)
		}
		for _, name := range names {
			text, err := fs.ReadFile(checkout, name)
			if err != nil {
				t.Fatal(err)
			}
			pages[name] = string(text)
		}
	}
	return pages
}

// anchorsOf names a page's headings as GitHub does.
func anchorsOf(page string) (anchors []string) {
	seen := map[string]int{}
	for _, heading := range pageHeading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		anchor := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
		if seen[anchor]++; seen[anchor] > 1 {
			anchor += "-" + strconv.Itoa(seen[anchor]-1)
		}
		anchors = append(anchors, anchor)
	}
	return anchors
}

func TestManualLinksResolve(t *testing.T) {
	t.Parallel()
	pages, linked := manual(t), map[string]bool{"README.md": true}
	for name, page := range pages {
		prose := codeSpan.ReplaceAllString(codeBlock.ReplaceAllString(page, ""), "")
		for _, link := range markdownLink.FindAllStringSubmatch(prose, -1) {
			if strings.Contains(link[1], "://") {
				continue
			}
			target := name
			file, anchor, _ := strings.Cut(link[1], "#")
			if file != "" {
				target = path.Join(path.Dir(name), file)
				linked[target] = true
			}
			if _, err := fs.Stat(checkout, target); err != nil {
				t.Errorf("%s links to %s: %v", name, link[1], err)
			} else if anchor != "" && !slices.Contains(anchorsOf(pages[target]), anchor) {
				t.Errorf("%s links to %s, which is no heading", name, link[1])
			}
		}
	}
	for name := range pages {
		if !linked[name] {
			t.Errorf("no page links to %s", name)
		}
	}
}

func TestManualProgramCompiles(t *testing.T) {
	t.Parallel()
	_, program, _ := strings.Cut(manual(t)["docs/library.md"], "```go\n")
	program, _, _ = strings.Cut(program, "```")
	file := filepath.Join(t.TempDir(), "main.go")
	if err := os.WriteFile(file, []byte(program), 0o600); err != nil {
		t.Fatal(err)
	}
	if output, err := exec.CommandContext(t.Context(), "go", "vet", file).CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
}

// These files have one item in each list whose items have defaults.
const (
	plainNode = `{"domain": "ims.example", "sip": {"listen": "udp://127.0.0.1"}, "profiles": {"source": "files", "dir": "pbx"},
		"cluster": {"node": "a", "redis": "redis://127.0.0.1"}, "trace": {"hep": {"server": "127.0.0.1"}},
		"charging": {"files": {"dir": "calls"}},
		"announcements": {"server": {"h248": "127.0.0.1"}, "catalogue": {"NAME": {"audio": "1"}}},
		"advice_of_charge": {"currency": "EUR", "tariffs": [{"prefixes": "*", "rate": "1"}]},
		"numbering": {"profiles": [{"name": "a", "contexts": "+46", "country_code": "46", "rules": [{"prefix": "1"}]}]}}`
	plainPBX = `{"id": "a", "identity": "sip:a@ims.example", "main_number": "+461", "routes": [{"id": "a", "via": "sip:127.0.0.1"}],
		"barring": {"incoming": [{"id": "a", "action": "bar"}], "outgoing": [{"id": "a", "action": "bar"}]},
		"diversion": {"rules": [{"id": "a", "target": "+462"}], "bulk_rerouting": {"target": "+462"}}}`
)

// untried are the keys whose defaults these files cannot show.
var untried = []string{
	"profiles.source", "advice_of_charge.tariffs[].rate", // The files have to set them.
	"presentation.oir.level", "presentation.tir.level", // They need a mode that is not the default.
	"announcements.catalogue.NAME.repeat", "advice_of_charge.tariffs[].period", // They are filled in only when compiled.
}

// withSetting returns a JSON document with a key, as the manual spells it, set to values.
func withSetting(t *testing.T, document, key string, values []string) string {
	t.Helper()
	var root map[string]any
	if err := json.Unmarshal([]byte(document), &root); err != nil {
		t.Fatal(err)
	}
	section, names := root, strings.Split(key, ".")
	for _, name := range names[:len(names)-1] {
		switch inner := section[strings.TrimSuffix(name, "[]")].(type) {
		case []any:
			section = inner[0].(map[string]any)
		case map[string]any:
			section = inner
		default:
			added := map[string]any{}
			section[name], section = added, added
		}
	}
	last := names[len(names)-1]
	if section[last] = values; len(values) == 1 {
		section[last] = values[0]
	}
	text, err := json.Marshal(root)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// Writing a key's documented default into a file must change nothing.
func TestManualDefaultsAreTrue(t *testing.T) {
	t.Parallel()
	load := func(node, profile string) (*config.Node, error) {
		return config.LoadFS(fstest.MapFS{"node.yaml": {Data: []byte(node)}, "pbx/a.yaml": {Data: []byte(profile)}}, "node.yaml")
	}
	plain, err := load(plainNode, plainPBX)
	if err != nil {
		t.Fatal(err)
	}
	nodeKeys, pbxKeys, tried := yamlfile.Keys[config.Node](), yamlfile.Keys[pbx.Document](), 0
	for name, page := range manual(t) {
		for _, row := range defaultRow.FindAllStringSubmatch(strings.Join(defaultTable.FindAllString(page, -1), ""), -1) {
			key, values := row[1], strings.Split(strings.Trim(row[2], "[]"), "`, `")
			if slices.Contains(nodeKeys, row[2]) || slices.Contains(nodeKeys, strings.TrimSuffix(key, path.Ext(key))+"."+row[2]) {
				continue // The default is another key's value.
			}
			if slices.Contains(untried, key) {
				continue
			}
			node, profile := plainNode, plainPBX
			if slices.Contains(nodeKeys, key) {
				node = withSetting(t, node, key, values)
			}
			if slices.Contains(pbxKeys, key) {
				profile = withSetting(t, profile, key, values)
			}
			tried++
			if set, err := load(node, profile); err != nil {
				t.Errorf("%s: %s: %v", name, key, err)
			} else if len(yamlfile.Changed(plain, set)) > 0 || !reflect.DeepEqual(plain.PBXs.ByID("a"), set.PBXs.ByID("a")) {
				t.Errorf("%s: the default of %s is not %s", name, key, row[2])
			}
		}
	}
	if tried < 100 {
		t.Errorf("only %d defaults were found", tried)
	}
}
