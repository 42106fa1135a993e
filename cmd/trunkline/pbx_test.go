package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

const threePBXs = `id: acme
identity: sip:acme@ims.example
main_number: +46 8 719 00 00
numbers: ["+468719!.*!"]
headers: {to_pbx: {add: ["X-Site: Göteborg, 2"]}}
routes:
  - {id: east, via: ["sip:127.0.0.1:9;lr"]}
  - {id: west, via: ["sip:127.0.0.1:10;lr"], standby: true}
admission: {total: 0}
diversion:
  rules: [{id: away, when: [busy, no_answer], target: "+46705550000"}]
---
{id: "007", identity: "sip:007@ims.example", main_number: "+4631500000", routes: [{id: main, via: ["sip:127.0.0.1:9;lr"]}]}
---
{id: shop, identity: "sip:shop@ims.example", main_number: "+4640100000", routes: [{id: main, via: ["sip:127.0.0.1:9;lr"]}]}
`

// provisioned returns a shell whose node has three PBXs in the embedded store.
func provisioned(t *testing.T) *shell {
	s := newShell(t)
	s.write("node.yaml", strings.Replace(nodeFile, "profiles: {source: files, dir: pbx}\n", "", 1))
	s.write("three.yaml", threePBXs)
	s.serve("")
	s.run("pbx apply three.yaml", 0, `\Aacme: created\n007: created\nshop: created\n\z`)
	return s
}

// pipe runs a command on an input, and returns its standard output alone.
func (s *shell) pipe(input, arguments string) string {
	s.Helper()
	self, err := os.Executable()
	s.must(err)
	var log bytes.Buffer
	cmd := exec.CommandContext(s.Context(), self, strings.Fields(arguments)...)
	cmd.Dir, cmd.Env, cmd.Stdin, cmd.Stderr = s.home, s.env, strings.NewReader(input), &log
	output, err := cmd.Output()
	if err != nil {
		s.Fatalf("%s: %v:\n%s%s", arguments, err, output, &log)
	}
	return string(output)
}

func (s *shell) exports(want string) {
	s.Helper()
	if got := s.pipe("", "pbx export"); got != want {
		s.Errorf("the PBXs are:\n%s\nwant:\n%s", got, want)
	}
}

func TestPBXChanges(t *testing.T) {
	s := provisioned(t)
	s.run("pbx list", 0, `\AID +STATE .*\n007 .*\nacme +active +\+4687190000 +1 +2 +sip:acme@ims.example\nshop `)
	s.run("pbx list --number +46-8-7191234", 0, `\A.*\nacme .*\n\z`)
	s.run("pbx list --number +1555", 0, "no PBX has the number")
	s.run("pbx apply three.yaml", 0, `\Aacme: unchanged\n`)

	before := s.pipe("", "pbx export")
	s.write("new.yaml", strings.Replace(threePBXs, `["+468719!.*!"]`, `["+468719!.*!", "+4611"]`, 1))
	s.run("pbx apply new.yaml --dry-run", 0, `\Aacme: would be changed\n  \+ numbers: \+4611\n007: unchanged\n`, "^dry run")
	s.run("pbx block acme --dry-run", 0, `\+ blocked: true`)
	s.run("pbx reroute acme on --to +46701 --dry-run", 0, `\+ diversion.bulk_rerouting.target: \+46701`)
	s.run("pbx delete shop --dry-run", 0, "shop: would be deleted", `- main_number: \+4640100000`)
	s.run("pbx delete shop nobody", 1, `no such PBX: "nobody"`, "nothing was changed")
	s.run("pbx reroute shop on", 1, "target")
	s.run("pbx block acme --route north", 1, `no route "north"`)
	s.exports(before)

	s.run("pbx block acme --route west", 0, `\+ routes\[1\].blocked: true`)
	s.run("pbx block shop --json", 0, `"action": "changed"`, `"field": "blocked"`)
	s.run("pbx reroute acme on --to +46701", 0, "acme: changed")
	s.run("pbx list", 0, `^acme +rerouted .* 2 \(1 blocked\)`, "^shop +blocked")
	s.run("pbx unblock shop", 0, "- blocked: true")
	s.run("pbx reroute acme off", 0, `\Aacme: changed\n  - diversion.bulk_rerouting.active: true\n\z`)
	s.run("pbx delete shop 007", 0, `\A007: deleted\nshop: deleted\n\z`)
	s.run("pbx get shop", 1, "no such PBX")
	for _, get := range []string{"pbx get acme", "pbx get acme --json", "pbx list --json"} {
		if got := s.pipe(s.pipe("", get), "pbx apply -"); got != "acme: unchanged\n" {
			t.Errorf("%s, applied: %s", get, got)
		}
	}
}

func TestPBXExportAndImport(t *testing.T) {
	s := provisioned(t)
	want := s.pipe("", "pbx export")
	for _, format := range []string{"csv", "yaml", "json"} {
		s.run("pbx export all."+format, 0, "wrote 3 PBXs")
		piped := s.pipe("", "pbx export --format "+format)
		s.run("pbx delete acme shop", 0)
		s.run("pbx import all."+format, 0, "^reading all.", "^storing 2 PBXs", "^2 created, 0 changed, 1 unchanged")
		s.exports(want)
		if got := s.pipe(piped, "pbx import -"); got != "0 created, 0 changed, 3 unchanged\n" {
			t.Errorf("%s from standard input: %s", format, got)
		}
	}
	s.write("some.csv", "ID;Blocked;Headers to PBX add\r\nacme;x;X-Site: Malm\xf6\r\n")
	s.run("pbx import some.csv", 1, `row 2, column C .*--encoding`)
	s.run("pbx import some.csv --encoding windows-1252", 0, "1 changed")
	s.exports(strings.NewReplacer("headers:", "blocked: true\nheaders:", "Göteborg, 2", "Malmö").Replace(want))
}

func TestPBXImportOfMany(t *testing.T) {
	s := provisioned(t)
	sheet := "id,identity,main_number,via\n"
	for i := range 1200 { // more than a page, and more keys than one document may have
		sheet += fmt.Sprintf("p%d,sip:p%[1]d@ims.example,+4699%06[1]d,sip:127.0.0.1:9;lr\n", i)
	}
	s.pipe(sheet, "pbx import -")
	var result struct{ Totals map[string]int }
	s.must(json.Unmarshal([]byte(s.pipe(s.pipe("", "pbx export --json"), "pbx import - --json")), &result))
	if result.Totals["unchanged"] != 1203 {
		t.Errorf("the totals are %v", result.Totals)
	}
}

func TestPBXFaultsComeAllAtOnce(t *testing.T) {
	s := provisioned(t)
	before := s.pipe("", "pbx export")
	s.write("bad.csv", "Customers\n\nid,identity,main_number,numbers,route,via\n"+
		"good,sip:good@ims.example,+4611,,a,sip:h;lr\n"+
		"b,sip:b@ims.example,4.68E+9,,a,sip:h;lr\n"+
		"c,sip:c@ims.example,+4612,+4613,a,sip:h;lr\n"+
		"c,,,+468719!.*!,b,http://h\n")
	s.write("bad.yaml", "id: d\nidentity: sip:d@ims.example\nmain_number: +4640100000\nblockd: true\n---\nid: good\n")
	s.write("bad.json", "{\"pbxs\": [\n\n{\"id\": \"shop\",\n\"mode\": \"x\"}]}")
	s.run("pbx import bad.csv bad.yaml missing.yaml", 1,
		`^bad.csv: row 5, column C \(main_number\): 4.68E\+9 .*\n`+
			`bad.csv: row 7, column D \(numbers\): PBX "acme" has the same series\n`+
			`bad.csv: row 7, column F \(route.via\): .*\n`+
			`bad.yaml:1: routes: is required\n`+
			`bad.yaml:3: main_number: PBX "shop" has the same number\n`+
			`bad.yaml:4: unknown key "blockd".*\n`+
			`bad.yaml:6: id: "good" is already at bad.csv: row 4, column A \(id\)\n`+
			`missing.yaml: no such file or directory\n`+
			`trunkline: 8 faults; nothing was changed\n\z`)
	s.run("pbx apply bad.json --json", 1, `^bad.json:4: mode: `, `"line": 4`)
	s.exports(before)
}

func TestPBXTextCannotDriveTheTerminal(t *testing.T) {
	s := provisioned(t)
	s.write("odd.yaml", strings.Replace(threePBXs, "Göteborg", `a\u202eb`, 1))
	s.run("pbx apply odd.yaml", 0, `X-Site: a\\u202eb`)
	s.run("pbx get acme", 0, `a\\u202eb`)
	s.run("pbx delete acme --dry-run --json", 0, `a\\u202eb`)
	s.run("pbx export --format csv", 0, `a\\u202eb`)
	s.write("odd.csv", "id,\x1b[2J\nacme\x1b[2J\n")
	s.run("pbx import odd.csv", 1, `\A[^\x1b]*\z`, "control character")
}

func TestPBXToken(t *testing.T) {
	s := provisioned(t)
	owner := *s
	owner.env = append([]string{tokenVariable + "=" + strings.TrimSpace(s.pipe("", "pbx token issue acme"))}, s.env...)
	s.run("pbx token issue acme --dry-run", 0, "would get a new token")
	s.run("pbx token revoke acme --dry-run", 0, "would lose")
	owner.run("pbx get acme", 0, "^id: acme")
	owner.run("pbx get shop", 1, "this token can only")
	owner.run("pbx block acme", 1, "this token can only")
	s.run("pbx token revoke acme", 0, "no token")
	owner.run("pbx get acme", 1, "refused")
}

func TestPBXUsage(t *testing.T) {
	s := newShell(t).withFiles()
	s.run("pbx lst", 2, `unknown command "lst"`)
	s.run("pbx get", 2, "pbx get ID")
	s.run("pbx reroute acme +4670", 2, "--to")
	s.run("pbx block acme --route=", 2, "--route is empty")
	s.run("pbx export --format xlsx", 2, "csv, yaml or json")
	s.run("pbx import a.csv --encoding ansi", 2, "windows-1252")
	node := s.serve("")
	s.run("pbx block acme", 1, "read-only")
	node.signal(syscall.SIGTERM).exits(0)
	s.run("pbx list --config node.yaml", 3, "cannot reach")
}
