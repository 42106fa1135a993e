package main

import "testing"

func TestRecords(t *testing.T) {
	s := newShell(t)
	const call = `{"version":1,"id":"1","icid":"i","called":"tel:+4687190001"}` + "\n"
	s.write("calls/good", call)
	s.write("calls/notes.txt", "not records\n")
	s.run("records calls", 0, `\Acalls/good: call 1\n  version: 1\n`, `^  called: tel:\+4687190001\n\z`)
	s.run("records --json calls/good", 0, `\A\{"file":"calls/good","kind":"call","number":1,"record":\{"version":1,.*\}\}\n\z`)
	s.write("calls/bad", "{\n"+call)
	s.run("records calls", exitFailed, "^calls/bad: damaged: line 1 is not a call record", "^calls/bad: call 2", "^trunkline: 1 file could not be read in full")
	s.run("records calls/notes.txt absent", exitFailed, "^calls/notes.txt: not a file of call records", "^absent: no such file", "2 files")
	s.run("records", exitUsage, "records --help")
}
