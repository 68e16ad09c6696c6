package sctp

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"net/netip"
	"time"
)

// side is what one end says of itself in its INIT or INIT ACK (§3.3.2).
type side struct {
	tag     uint32
	window  uint32
	out, in uint16 // streams
	tsn     tsn
}

const sideSize = 16

func parseSide(b []byte) side {
	return side{tag: be.Uint32(b), window: be.Uint32(b[4:]), out: be.Uint16(b[8:]), in: be.Uint16(b[10:]), tsn: tsn(be.Uint32(b[12:]))}
}

func (w *writer) side(s side) {
	w.uint32(s.tag)
	w.uint32(s.window)
	w.uint16s(s.out, s.in)
	w.uint32(uint32(s.tsn))
}

// addresses is a peer's. The first is the one that the handshake has shown to be its own.
type addresses struct {
	list [MaxAddresses]netip.Addr
	n    int
}

func (a *addresses) all() []netip.Addr { return a.list[:a.n] }

func (a *addresses) has(address netip.Addr) bool {
	for _, known := range a.all() {
		if known == address {
			return true
		}
	}
	return false
}

func (a *addresses) add(address netip.Addr) {
	if a.n < MaxAddresses && !a.has(address) {
		a.list[a.n] = address
		a.n++
	}
}

// cookie is all that is needed to establish an association, kept by the peer (§5.1.3).
type cookie struct {
	made        time.Duration
	tieTags     uint64
	local, peer side
	port        uint16
	addresses   addresses
}

const (
	cookieFixed = 8 + 8 + 2*sideSize + 4
	secretLife  = time.Hour
)

// signer has a key for this hour and the last.
type signer struct {
	keys    [2]hash.Hash
	secrets [2][]byte
	hour    [2]time.Duration
	sum     [sha256.Size]byte
}

func (s *signer) setSecret(secret []byte, hour time.Duration) {
	s.keys[hour&1], s.secrets[hour&1], s.hour[hour&1] = hmac.New(sha256.New, secret), secret, hour
}

func (s *signer) mac(key hash.Hash, content []byte) []byte {
	key.Reset()
	key.Write(content)
	return key.Sum(s.sum[:0])
}

func (e *Endpoint) writeCookie(c *cookie) {
	s, w, hour := &e.signer, &e.out, c.made/secretLife
	if s.keys[hour&1] == nil || s.hour[hour&1] != hour {
		secret := make([]byte, sha256.Size)
		_, _ = e.source.Read(secret) // never fails
		s.setSecret(secret, hour)
	}
	at := w.open(paramStateCookie)
	w.b = be.AppendUint64(be.AppendUint64(w.b, uint64(c.made)), c.tieTags)
	w.side(c.local)
	w.side(c.peer)
	w.uint16s(c.port, 0)
	for _, address := range c.addresses.all() {
		octets := address.As16()
		w.b = append(w.b, octets[:]...)
	}
	w.b = append(w.b, s.mac(s.keys[hour&1], w.b[at+tlvHeader:])...)
	w.close(at)
}

// readCookie is steps 1 and 2 of §5.1.5. It reads nothing but the time before the signature is found good.
func (e *Endpoint) readCookie(b []byte) (c cookie, authentic bool) {
	signed := len(b) - sha256.Size
	if signed < cookieFixed {
		return c, false
	}
	c.made = time.Duration(be.Uint64(b))
	s := &e.signer
	if key := s.keys[c.made/secretLife&1]; key == nil || !hmac.Equal(s.mac(key, b[:signed]), b[signed:]) {
		return c, false
	}
	c.tieTags, c.local, c.peer, c.port = be.Uint64(b[8:]), parseSide(b[16:]), parseSide(b[16+sideSize:]), be.Uint16(b[16+2*sideSize:])
	for rest := b[cookieFixed:signed]; len(rest) > 0; rest = rest[16:] {
		c.addresses.add(netip.AddrFrom16([16]byte(rest)).Unmap())
	}
	return c, true
}
