package lapd

const (
	modulus = 128

	unnumberedHeader = 3 // address and a control field of one octet
	numberedHeader   = 4 // address and a control field of two
	frmrInfo         = 5 // octets in the information field of FRMR (§3.6.11)

	pollFinal = 0x10 // the P/F bit of an unnumbered control field
)

// kind is a frame's first control octet, less N(S) and P/F (§3.6.1, table 5).
type kind uint8

const (
	kindI     kind = 0x00
	kindRR    kind = 0x01
	kindRNR   kind = 0x05
	kindREJ   kind = 0x09
	kindUI    kind = 0x03
	kindDM    kind = 0x0f
	kindDISC  kind = 0x43
	kindUA    kind = 0x63
	kindSABME kind = 0x6f
	kindFRMR  kind = 0x87
	kindXID   kind = 0xaf
)

// sequence is a sequence number, modulo 128.
type sequence uint8

func (s sequence) plus(n int) sequence { return sequence((int(s) + n) % modulus) }

// since is the number of steps from earlier to s.
func (s sequence) since(earlier sequence) int { return int((s - earlier) % modulus) }

// frame is a view of a frame without its FCS. Its accessors need valid to be true.
type frame []byte

// valid is false for a frame that §2.9 has dropped without notice.
func (f frame) valid() bool {
	return len(f) >= unnumberedHeader && len(f) >= f.header() && f[0]&1 == 0 && f[1]&1 == 1
}

func (f frame) dlci() DLCI     { return DLCI{SAPI(f[0] >> 2), TEI(f[1] >> 1)} }
func (f frame) numbered() bool { return f[2]&3 != 3 }
func (f frame) ns() sequence   { return sequence(f[2] >> 1) }
func (f frame) nr() sequence   { return sequence(f[3] >> 1) }
func (f frame) info() []byte   { return f[f.header():] }

func (f frame) header() int {
	if f.numbered() {
		return numberedHeader
	}
	return unnumberedHeader
}

// command reports whether a frame that side received is a command (§3.3.2).
func (f frame) command(side Side) bool { return (f[0]&2 != 0) == (side == User) }

func (f frame) kind() kind {
	switch {
	case f[2]&1 == 0:
		return kindI
	case f.numbered():
		return kind(f[2])
	}
	return kind(f[2] &^ pollFinal)
}

// pf is the P bit of a command, or the F bit of a response.
func (f frame) pf() bool {
	if f.numbered() {
		return f[3]&1 != 0
	}
	return f[2]&pollFinal != 0
}

// rejection finds the frame rejection conditions of §5.8.5, other than a bad N(R).
func (f frame) rejection(c *Config) (code mdlError, rejected bool) {
	command, size := f.command(c.Side), len(f.info())
	switch k := f.kind(); {
	case (k == kindI || k == kindUI) && command, k == kindXID:
		return errorO, size > c.N201
	case k == kindRR, k == kindRNR, k == kindREJ,
		(k == kindSABME || k == kindDISC) && command,
		(k == kindUA || k == kindDM) && !command:
		return errorM, size > 0
	case k == kindFRMR && !command:
		return errorN, size != frmrInfo
	}
	return errorL, true
}

// appendAddress appends the address of a frame that side sends (§3.3).
func appendAddress(dst []byte, d DLCI, side Side, command bool) []byte {
	return append(dst, byte(d.SAPI)<<2|bit(command == (side == Network))<<1, byte(d.TEI)<<1|1)
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}
