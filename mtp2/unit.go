package mtp2

// The sizes of a signal unit (Q.703 §2.2), in octets.
const (
	MinUnit = 3 // a FISU: BSN and BIB, FSN and FIB, LI
	MinMSU  = 3 // SIO and SIF; anything shorter would read as an LSSU
	MaxMSU  = 273
	MaxUnit = MinUnit + MaxMSU
)

const (
	modulus   = 128
	indicator = 0x80 // the BIB or FIB, above its sequence number
	maxLI     = 63   // stands for that length and any greater (§2.3.3)
)

// sequence is an FSN or a BSN.
type sequence uint8

func (s sequence) next() sequence { return (s + 1) % modulus }

// since is how far s is ahead of earlier.
func (s sequence) since(earlier sequence) int { return int((s - earlier) % modulus) }

// status is the status field of an LSSU (§11.1.2).
type status uint8

const (
	sio status = iota
	sin
	sie
	sios
	sipo
	sib
	noStatus status = 0xff
)

// unit is a signal unit whose length has been checked.
type unit []byte

func parseUnit(b []byte) (u unit, ok bool) {
	n := len(b) - MinUnit
	return b, n >= 0 && n <= MaxMSU && int(b[2]&maxLI) == min(n, maxLI)
}

func (u unit) bsn() sequence  { return sequence(u[0] &^ indicator) }
func (u unit) bib() byte      { return u[0] & indicator }
func (u unit) fsn() sequence  { return sequence(u[1] &^ indicator) }
func (u unit) fib() byte      { return u[1] & indicator }
func (u unit) isMSU() bool    { return len(u) >= MinUnit+MinMSU }
func (u unit) isLSSU() bool   { return len(u) > MinUnit && !u.isMSU() }
func (u unit) status() status { return status(u[MinUnit] & 7) }
