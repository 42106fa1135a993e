package txn

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"math/rand/v2"

	"github.com/cespare/xxhash/v2"
)

// Token is 64 unguessable bits, written as 16 hexadecimal digits: one of our
// tags or branches, or half of a Call-ID. No token is 0.
type Token uint64

const tokenLen = 16

// Append appends the token's text.
func (t Token) Append(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, hexDigits(uint32(t>>32))), hexDigits(uint32(t)))
}

// hexDigits spreads the nibbles of a number over eight bytes, and makes digits of them all at once.
func hexDigits(number uint32) uint64 {
	const eachByte = 0x0101010101010101
	x := uint64(number)
	x = (x | x<<16) & 0x0000ffff0000ffff
	x = (x | x<<8) & 0x00ff00ff00ff00ff
	x = (x | x<<4) & (0x0f * eachByte)
	letters := (x + 6*eachByte) >> 4 & eachByte
	return x + '0'*eachByte + letters*('a'-'0'-10)
}

// ParseToken returns the token that text spells, or 0.
func ParseToken(text []byte) Token {
	if len(text) != tokenLen {
		return 0
	}
	var t Token
	var all byte
	for _, c := range text {
		t = t<<4 | Token(hexValues[c]&0xf)
		all |= hexValues[c]
	}
	if all > 0xf {
		return 0
	}
	return t
}

var hexValues = func() (values [256]byte) {
	for c := range values {
		values[c] = 0xff
	}
	for value := range byte(16) {
		values["0123456789abcdef"[value]], values["0123456789ABCDEF"[value]] = value, value
	}
	return values
}()

// Mint makes tokens and seeded hashes from a secret.
type Mint struct {
	random   *rand.ChaCha8
	cipher   cipher.Block
	hashSeed uint64
	digest   xxhash.Digest
	block    [aes.BlockSize]byte
}

func newMint(secret [32]byte) *Mint {
	m := &Mint{random: rand.NewChaCha8(secret)}
	m.hashSeed = m.random.Uint64()
	_, _ = m.random.Read(m.block[:])
	m.cipher, _ = aes.NewCipher(m.block[:]) // fails only for a key of the wrong size
	return m
}

// Random returns a new token.
func (m *Mint) Random() Token { return Token(max(m.random.Uint64(), 1)) }

// Derive returns two tokens that depend only on its arguments and the secret.
func (m *Mint) Derive(a, b uint64) (Token, Token) {
	binary.LittleEndian.PutUint64(m.block[:], a)
	binary.LittleEndian.PutUint64(m.block[8:], b)
	m.cipher.Encrypt(m.block[:], m.block[:])
	return Token(max(binary.LittleEndian.Uint64(m.block[:]), 1)), Token(max(binary.LittleEndian.Uint64(m.block[8:]), 1))
}

// Hash returns a hash of text that a peer cannot predict. Passing one hash as
// the salt of the next chains them.
func (m *Mint) Hash(salt uint64, text []byte) uint64 {
	m.digest.ResetWithSeed(m.hashSeed ^ salt)
	_, _ = m.digest.Write(text)
	return m.digest.Sum64()
}
