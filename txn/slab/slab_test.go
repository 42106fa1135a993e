package slab

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

// takeAny removes a random element.
func takeAny[T any](random *rand.Rand, from *[]T) T {
	list, i := *from, random.IntN(len(*from))
	taken := list[i]
	list[i] = list[len(list)-1]
	*from = list[:len(list)-1]
	return taken
}

// growing reports whether to add, so that a container fills and empties in turn.
func growing(random *rand.Rand, step, period, held int) bool {
	return held == 0 || (random.IntN(4) > 0) == (step/period%2 == 0)
}

func TestSlabAgainstAList(t *testing.T) {
	type held struct {
		handle Handle
		at     *int
		value  int
	}
	var (
		s     Slab[int]
		live  []held
		stale = []Handle{0, 1 << 32, 1<<32 | 1<<31}
		most  int
	)
	random := rand.New(rand.NewPCG(1, 1))
	for step := range 40_000 {
		if growing(random, step, 5000, len(live)) {
			h, at := s.New()
			if *at != 0 {
				t.Fatalf("step %d: a new value is %d", step, *at)
			}
			*at = step + 1
			live = append(live, held{h, at, *at})
		} else {
			gone := takeAny(random, &live)
			if h, at := s.At(gone.handle.Index()); h != gone.handle || at != gone.at || s.Get(h) != at || *at != gone.value {
				t.Fatalf("step %d: %+v has moved or changed", step, gone)
			}
			s.Free(gone.handle)
			stale = append(stale, gone.handle)
		}
		old := stale[random.IntN(len(stale))]
		s.Free(old)
		if most = max(most, len(live)); s.Get(old) != nil || s.Len() != len(live) || int(s.Slots()) != most {
			t.Fatalf("step %d: a stale handle finds %v, with %d values in %d slots; want %d in %d", step, s.Get(old), s.Len(), s.Slots(), len(live), most)
		}
	}
}

func TestEverySizeFitsItsClass(t *testing.T) {
	unitsOf := map[uint32]uint32{}
	for length := uint32(1); length <= pageSize; length++ {
		class, units := classOf(length)
		size := units * unit
		if known := unitsOf[class]; class >= sizeClasses || size < length || size > length+max(unit, length/8) || known != 0 && known != units {
			t.Fatalf("%d bytes get class %d of %d bytes", length, class, size)
		}
		unitsOf[class] = units
	}
}

func TestArenaAgainstCopies(t *testing.T) {
	type held struct {
		text Text
		want []byte
	}
	var (
		a    Arena
		live []held
	)
	source := rand.NewChaCha8([32]byte{2})
	random, noise := rand.New(source), make([]byte, 2*pageSize)
	_, _ = source.Read(noise)
	for step := range 20_000 {
		if growing(random, step, 2000, len(live)) {
			want := noise[random.IntN(pageSize):][:random.IntN(1<<random.IntN(15))]
			if step%1000 == 0 {
				want = noise[:pageSize]
			}
			live = append(live, held{a.Put(want), want})
			continue
		}
		h := takeAny(random, &live)
		if got := a.Bytes(h.text); !bytes.Equal(got, h.want) || cap(got) != h.text.Len() {
			t.Fatalf("step %d: a text of %d bytes has changed, or can be appended to", step, len(h.want))
		}
		if half := len(h.want) / 2; step%3 == 0 {
			a.Replace(&h.text, a.Bytes(h.text)[half:])
			live = append(live, held{h.text, h.want[half:]})
		} else {
			a.Free(&h.text)
			a.Free(&h.text)
		}
	}
	for i := range live {
		a.Free(&live[i].text)
	}
	if a.Size() != 0 {
		t.Errorf("%d bytes are left", a.Size())
	}
}

func TestArenaPoisonsAndReusesWhatIsFreed(t *testing.T) {
	var a Arena
	text := a.Put([]byte("INVITE sip:a@b SIP/2.0"))
	view := a.Bytes(text)
	if a.Free(&text); !bytes.Contains(view, []byte("freed")) {
		t.Errorf("a freed text reads %q", view)
	}
	if again := a.Bytes(a.Put([]byte("INVITE sip:c@d SIP/2.0"))); &again[0] != &view[0] {
		t.Error("the block was not used again")
	}
}

func TestIndexAgainstAMap(t *testing.T) {
	for name, mask := range map[string]uint32{
		"spread": 1<<32 - 1, "one segment": 1<<24 - 1, "few hashes": 0x0100_001f, "one home": 0xff00,
	} {
		t.Run(name, func(t *testing.T) {
			var (
				x     Index
				live  []entry
				model = map[uint32][]uint32{}
			)
			random := rand.New(rand.NewPCG(3, uint64(mask)))
			for step := range 20_000 {
				e := entry{^(random.Uint32() & mask), uint32(step + 1)} // at the ends of tables, where probes wrap
				x.Remove(e.hash, e.value)                               // which is not there
				if growing(random, step, 1500, len(live)) {
					x.Add(e.hash, e.value)
					live, model[e.hash] = append(live, e), append(model[e.hash], e.value)
				} else {
					e = takeAny(random, &live)
					x.Remove(e.hash, e.value)
					model[e.hash] = slices.DeleteFunc(model[e.hash], func(v uint32) bool { return v == e.value })
				}
				hashes := []uint32{e.hash}
				if len(live) > 0 {
					hashes = append(hashes, live[random.IntN(len(live))].hash)
				}
				for _, hash := range hashes {
					if got := slices.Sorted(x.Find(hash)); !slices.Equal(got, model[hash]) {
						t.Fatalf("step %d: %#x finds %v, want %v", step, hash, got, model[hash])
					}
				}
			}
		})
	}
}

func TestIndexKeepsItsValuesThroughTheSplit(t *testing.T) {
	for name, mask := range map[string]uint32{"spread": 1<<32 - 1, "one segment": 1<<24 - 1, "shared hashes": 0x0f00_007f} {
		t.Run(name, func(t *testing.T) {
			var (
				x          Index
				live, gone []entry
			)
			check := func() {
				t.Helper()
				model := map[uint32][]uint32{}
				for _, e := range gone {
					model[e.hash] = nil
				}
				for _, e := range live {
					model[e.hash] = append(model[e.hash], e.value)
				}
				for hash, want := range model {
					if got := slices.Sorted(x.Find(hash)); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
						t.Fatalf("with %d values, %#x finds %v, want %v", len(live), hash, got, want)
					}
				}
			}
			random := rand.New(rand.NewPCG(4, uint64(mask)))
			remove := func() {
				e := takeAny(random, &live)
				x.Remove(e.hash, e.value)
				gone = append(gone, e)
			}
			// So many that the segments grow too.
			for value := uint32(1); len(live) < 2*maxWhole; value++ {
				whole, e := x.segments == nil, entry{^(random.Uint32() & mask), value}
				x.Add(e.hash, e.value)
				if live = append(live, e); whole && x.segments != nil {
					check()
				}
				if value%5 == 0 {
					remove()
				}
			}
			if check(); x.segments == nil {
				t.Fatal("the index did not split")
			}
			for len(live) > 0 {
				remove()
			}
			check()
		})
	}
}

func TestArenaReusesEachFreedBlockOnce(t *testing.T) {
	var a Arena
	texts := make([]Text, 3*chunkLen) // the stack of free blocks takes several chunks
	for i := range texts {
		texts[i] = a.Put([]byte("first"))
	}
	free := map[uint32]bool{}
	for i := range texts {
		free[texts[i].block] = true
		a.Free(&texts[i])
	}
	for range texts {
		block := a.Put([]byte("second")).block
		if !free[block] {
			t.Fatalf("block %d was not free", block)
		}
		delete(free, block)
	}
}
