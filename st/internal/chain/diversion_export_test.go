package chain

// DiversionBytes returns how much the shard holds for its diverted calls.
func (p *Policy) DiversionBytes() int { return p.diversion.texts.Size() }
