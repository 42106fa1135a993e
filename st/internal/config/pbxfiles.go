package config

import (
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/trunkline-sip/trunkline/st/internal/pbx"
	"github.com/trunkline-sip/trunkline/st/internal/yamlfile"
)

// pbxFile is one file of the profile directory.
type pbxFile struct {
	docs []*yamlfile.Document
	errs yamlfile.Errors // of the parts that did not parse
}

// WrittenPBX is a PBX of the profile directory, as yamlfile.EncodeJSON writes it.
type WrittenPBX struct {
	ID   string
	JSON []byte
}

// check reports whether there are files to read.
func (p Profiles) check(doc *yamlfile.Document) bool {
	switch {
	case p.Source == SourceFiles && p.Dir == "":
		doc.Errorf("profiles.dir", "is required: the directory of the PBX files")
	case p.Source != SourceFiles && p.Dir != "" && !doc.Refused("profiles.source"):
		doc.Errorf("profiles.dir", `is read only with "source: files"; write that in profiles to serve the files in %s, or remove dir to keep the PBXs in the data directory`, p.Dir)
	}
	return p.Dir != ""
}

// loadPBXs returns the index and the faults of the PBX files. A fault in the
// profiles section itself goes to nodeDoc.
func loadPBXs(f files, n *Node, nodeDoc *yamlfile.Document) (*pbx.Index, yamlfile.Errors) {
	if !n.Profiles.check(nodeDoc) {
		return new(pbx.Index), nil
	}
	dir := f.resolve(n.Profiles.Dir)
	names, err := f.pbxFileNames(dir)
	if err != nil {
		nodeDoc.Errorf("profiles.dir", "cannot read the directory %s: %v", dir, withoutPath(err))
		return nil, nil
	}
	var profiles []*pbx.Profile
	docOf := map[*pbx.Profile]*yamlfile.Document{}
	read := make([]pbxFile, len(names))
	for i, name := range names {
		read[i].docs, read[i].errs = f.documents(name)
		for _, doc := range read[i].docs {
			if p, written := pbx.Read(doc, string(n.Domain), &n.Services); p != nil {
				profiles, docOf[p] = append(profiles, p), doc
				n.Written = append(n.Written, WrittenPBX{p.ID, yamlfile.EncodeJSON(written)})
			}
		}
	}
	slices.SortFunc(n.Written, func(a, b WrittenPBX) int { return strings.Compare(a.ID, b.ID) })
	index, conflicts := pbx.NewIndex(profiles)
	for _, c := range conflicts {
		docOf[c.PBX].Errorf(c.Field, "%s, at %s", c.Cause, docOf[c.Holder].Place(c.HolderField))
	}
	var errs yamlfile.Errors
	for _, file := range read {
		errs = append(errs, allErrors(file.errs, file.docs)...)
	}
	return index, errs
}

// pbxFileNames lists the YAML files in dir by name, without the node file and
// the hidden, lock and backup files of editors.
func (f files) pbxFileNames(dir string) ([]string, error) {
	entries, err := fs.ReadDir(f.fs, dir)
	var names []string
	for _, entry := range entries {
		name, ext := filepath.Join(dir, entry.Name()), strings.ToLower(filepath.Ext(entry.Name()))
		if ext != ".yaml" && ext != ".yml" || strings.IndexAny(entry.Name(), ".#~") == 0 || name == filepath.Clean(f.node) {
			continue
		}
		// Stat follows links. One that is broken is reported when it is read.
		if info, err := fs.Stat(f.fs, name); err != nil || info.Mode().IsRegular() {
			names = append(names, name)
		}
	}
	return names, err
}
