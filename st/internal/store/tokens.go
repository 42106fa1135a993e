package store

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"strings"

	"go.etcd.io/bbolt"
)

// IssueToken returns a new token for a PBX, in place of any that it had. Only
// its hash is kept, which needs no salt since the token is random.
func (db *DB) IssueToken(id string) (string, error) {
	token := id + "." + rand.Text()
	hash := sha256.Sum256([]byte(token))
	if err := db.update(func(tx *bbolt.Tx) error { return tx.Bucket(tokenBucket).Put([]byte(id), hash[:]) }); err != nil {
		return "", err
	}
	return token, nil
}

// RevokeToken ends the token of a PBX, if it has one.
func (db *DB) RevokeToken(id string) error {
	return db.update(func(tx *bbolt.Tx) error { return tx.Bucket(tokenBucket).Delete([]byte(id)) })
}

// TokenHolder returns the id of the PBX that has the token.
func (db *DB) TokenHolder(token string) (id string, found bool) {
	id = token[:max(strings.LastIndexByte(token, '.'), 0)]
	hash := sha256.Sum256([]byte(token))
	err := db.view(func(tx *bbolt.Tx) error {
		found = subtle.ConstantTimeCompare(tx.Bucket(tokenBucket).Get([]byte(id)), hash[:]) == 1
		return nil
	})
	return id, found && err == nil
}

// keepTokens revokes the tokens of all other PBXs, so that none passes to a later PBX with the same id.
func (db *DB) keepTokens(exists func(id string) bool) error {
	var gone [][]byte
	err := db.view(func(tx *bbolt.Tx) error {
		return tx.Bucket(tokenBucket).ForEach(func(id, _ []byte) error {
			if !exists(string(id)) {
				gone = append(gone, bytes.Clone(id))
			}
			return nil
		})
	})
	if err != nil || len(gone) == 0 {
		return err
	}
	return db.update(func(tx *bbolt.Tx) error {
		for _, id := range gone {
			if err := tx.Bucket(tokenBucket).Delete(id); err != nil {
				return err
			}
		}
		return nil
	})
}
