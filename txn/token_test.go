package txn

import "testing"

func TestParseToken(t *testing.T) {
	for text, want := range map[string]Token{
		"0123456789abcdef": 0x0123456789abcdef, "0123456789ABCDEF": 0x0123456789abcdef,
		"": 0, "123456789abcdef": 0, "0123456789abcdef0": 0, "0123456789abcdeg": 0, "\xff123456789abcdef": 0,
	} {
		if got := ParseToken([]byte(text)); got != want {
			t.Errorf("ParseToken(%q) = %#x, want %#x", text, got, want)
		}
	}
}

func TestMintDependsOnItsSecret(t *testing.T) {
	draw := func(secret byte) [4]Token {
		m := newMint([32]byte{secret})
		high, low := m.Derive(1, 2)
		return [...]Token{m.Random(), high, low, Token(m.Hash(1, []byte("text")))}
	}
	one, again, other := draw(1), draw(1), draw(2)
	for i, token := range one {
		if token != again[i] || token == other[i] || ParseToken(token.Append(nil)) != token {
			t.Errorf("token %d is %#x, then %#x, and with another secret %#x", i, token, again[i], other[i])
		}
	}
}
