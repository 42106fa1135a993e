package conformance

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/trunkline-sip/trunkline/st/internal/wire"
)

const moduleRoot = "../../.."

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEveryServiceExampleLoads(t *testing.T) {
	dir := filepath.Join(moduleRoot, "docs", "services")
	index := readText(t, filepath.Join(dir, "README.md"))
	example := regexp.MustCompile("(?s)```yaml\n# (node|pbx/acme)\\.yaml\n(.*?)```")
	pages, _ := filepath.Glob(filepath.Join(dir, "[a-z]*.md"))
	if len(pages) == 0 {
		t.Fatal("there are no pages")
	}
	for _, path := range pages {
		name := filepath.Base(path)
		t.Run(name, func(t *testing.T) {
			page, files := readText(t, path), map[string]string{"node": wire.BaseNode, "pbx/acme": wire.Acme}
			blocks := example.FindAllStringSubmatch(page, -1)
			if len(blocks) == 0 {
				t.Error("the page has no example")
			}
			for _, block := range blocks {
				files[block[1]] += block[2]
			}
			if _, err := wire.LoadConfig(files["node"], files["pbx/acme"]); err != nil {
				t.Error(err)
			}
			if !strings.Contains(index, "]("+name+")") {
				t.Error("the index has no link to the page")
			}
		})
	}
}

func TestTheConformanceTableNamesRealTests(t *testing.T) {
	declared, declaration := map[string]bool{}, regexp.MustCompile(`(?m)^func (Test\w+)\(`)
	err := filepath.WalkDir(moduleRoot, func(path string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(path, "_test.go") {
			for _, match := range declaration.FindAllStringSubmatch(readText(t, path), -1) {
				declared[match[1]] = true
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	page := readText(t, filepath.Join(moduleRoot, "docs", "conformance.md"))
	rows, named := regexp.MustCompile(`(?m)^\| (RFC|TS) .*`).FindAllString(page, -1), regexp.MustCompile("`(Test\\w+)`")
	if len(rows) == 0 {
		t.Fatal("the table has no rows")
	}
	for _, row := range rows {
		if !named.MatchString(row) {
			t.Errorf("no test is named in %s", row)
		}
	}
	for _, match := range named.FindAllStringSubmatch(page, -1) {
		if !declared[match[1]] {
			t.Errorf("there is no %s", match[1])
		}
	}
}
