package tdm

// loopDepth is how many frames a looped span may receive before it sends them. Beyond it they are dropped.
const loopDepth = 128

// loop is the elastic store between a looped span's receiver and its transmitter. It
// sends ones when it runs dry, and so grows to the line's worst jitter and no further.
type loop struct {
	in, out int
	frames  [loopDepth][MaxFrame]byte
}

// Loop implements [driver.Looper].
func (b *Batch) Loop(on bool) error {
	switch {
	case !on:
		b.wanted.Store(nil)
	case b.wanted.Load() == nil:
		b.wanted.Store(new(loop))
	}
	return nil
}

func (l *loop) put(frame []byte) {
	if l.in-l.out < loopDepth {
		copy(l.frames[l.in%loopDepth][:], frame)
		l.in++
	}
}

func (l *loop) get(frame []byte) {
	if l.out == l.in {
		copy(frame, Ones[:])
		return
	}
	copy(frame, l.frames[l.out%loopDepth][:])
	l.out++
}
