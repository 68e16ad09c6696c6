package transport

import (
	"bytes"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"
)

// apart is a server and a client in a hub each.
type apart struct {
	t              *testing.T
	options        Options
	opener         Opener
	sockets        []*os.File
	hubs           [2]*Hub
	served         *Endpoint
	client, server *end
}

func newApart(t *testing.T, o Options, clients *tls.Config) *apart {
	isolate(t)
	o.Addresses, o.Port, o.UDPPort = []netip.Addr{netip.MustParseAddr("127.0.0.1")}, 2904, UDPPort
	a := &apart{t: t, options: o, client: &end{keep: true}, server: &end{keep: true}}
	var err error
	a.sockets, err = a.opener.Open(o)
	must(t, err)
	a.hubs[1], err = NewHub()
	must(t, err)
	a.serve()
	t.Cleanup(func() {
		a.opener.Release(a.sockets)
		must(t, errors.Join(a.hubs[0].Close(), a.hubs[1].Close()))
	})
	to := Peer{Addresses: o.Addresses, Port: o.Port, UDPPort: o.UDPPort}
	dialer, err := a.hubs[1].Dialer(Options{Protocol: o.Protocol, TLS: clients}, to)
	must(t, err)
	must(t, dialer.Dial(to, a.client.up, a.client.Closed))
	return a
}

func (a *apart) serve() {
	var err error
	a.hubs[0], err = NewHub()
	must(a.t, err)
	a.served, err = a.hubs[0].Serve(a.options, a.sockets, a.server.up)
	must(a.t, err)
}

func (a *apart) turn(wait time.Duration) {
	for _, h := range a.hubs {
		h.Flush()
		must(a.t, h.Poll(h.Now()+wait))
	}
}

func (a *apart) until(what string, holds func() bool) {
	a.t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); a.turn(time.Millisecond) {
		if time.Now().After(deadline) {
			a.t.Fatalf("gave up waiting until %s; the ends closed with %v and %v", what, a.client.closed, a.server.closed)
		}
	}
}

func (a *apart) up() bool { return a.client.Conn != nil && a.server.Conn != nil }

// replace drops the server's hub without a word, as the end of its process would.
func (a *apart) replace() {
	old, id := a.hubs[0], a.hubs[0].ID(a.server.Conn)
	state, files, err := old.Save(map[string]*Endpoint{"e": a.served})
	must(a.t, err)
	a.serve()
	must(a.t, a.hubs[0].Restore(state, files, map[string]*Endpoint{"e": a.served}))
	closeAll(files)
	must(a.t, old.Close())
	if a.server.Conn = a.hubs[0].Claim(id, a.server); a.server.Conn == nil || a.hubs[0].Now() < old.Now() {
		a.t.Fatalf("the association is %v, and the clock went from %v to %v", a.server.Conn, old.Now(), a.hubs[0].Now())
	}
}

// exchange sends numbered messages both ways, with something done between the bursts.
func (a *apart) exchange(between func()) {
	random, ends := rand.New(rand.NewPCG(1, 2)), []*end{a.client, a.server}
	var sent [2][][]byte
	var last [2]Mark
	for range 60 {
		for i, e := range ends {
			e.refusing = random.IntN(4) == 0
			for n := random.IntN(40); n > 0 && e.Room(); n-- {
				sent[i] = append(sent[i], message([]int{8, 100, 3000, 40000}[random.IntN(1+random.IntN(4))], len(sent[i])))
				last[i] = e.Send(0, sent[i][len(sent[i])-1])
			}
		}
		for range random.IntN(3) {
			a.turn(0)
		}
		between()
	}
	a.client.refusing, a.server.refusing = false, false
	a.until("all is confirmed and received", func() bool {
		return a.client.Confirmed() >= last[0] && a.server.Confirmed() >= last[1] && a.server.count >= len(sent[0]) && a.client.count >= len(sent[1])
	})
	if !slices.EqualFunc(sent[0], a.server.got, bytes.Equal) || !slices.EqualFunc(sent[1], a.client.got, bytes.Equal) {
		a.t.Errorf("of %d and %d messages, %d and %d came, or not as they were sent", len(sent[0]), len(sent[1]), a.server.count, a.client.count)
	}
}

func eachProtocol(t *testing.T, test func(*testing.T, *apart)) {
	for _, protocol := range []Protocol{TCP, SCTP, SCTPInUDP} {
		t.Run(string(protocol), func(t *testing.T) {
			a := newApart(t, Options{Protocol: protocol}, nil)
			a.until("both ends are up", a.up)
			test(t, a)
		})
	}
}

func TestAnotherHubGoesOnWithAnAssociation(t *testing.T) {
	eachProtocol(t, func(_ *testing.T, a *apart) { a.exchange(a.replace) })
}

func TestAnAssociationThatIsNotClaimedIsClosed(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *apart) {
		h := a.hubs[0]
		a.exchange(func() {
			h.Disown()
			h.Claim(h.ID(a.server.Conn), a.server)
			h.CloseUnclaimed()
		})
		h.Disown()
		h.CloseUnclaimed()
		if a.until("the client is told", func() bool { return a.client.closed != nil }); a.server.closed != nil || !errors.Is(a.client.closed, ErrPeerClosed) {
			t.Errorf("the ends closed with %v and %v", a.client.closed, a.server.closed)
		}
	})
}

func TestAClosedEndpointFreesItsPort(t *testing.T) {
	eachProtocol(t, func(t *testing.T, a *apart) {
		a.served.Close()
		a.opener.Release(a.sockets)
		a.until("both ends are told", func() bool { return a.client.closed != nil && a.server.closed != nil })
		var err error
		a.sockets, err = a.opener.Open(a.options)
		must(t, err)
	})
}

// selfSigned is its own authority.
func selfSigned(t *testing.T) *tls.Config {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	der, err := x509.CreateCertificate(nil, template, template, public, private)
	must(t, err)
	parsed, err := x509.ParseCertificate(der)
	must(t, err)
	pool := x509.NewCertPool()
	pool.AddCert(parsed)
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		RootCAs: pool, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert}
}

func TestTLSCarriesMessagesAndIsShed(t *testing.T) {
	both := selfSigned(t)
	a := newApart(t, Options{Protocol: TCP, TLS: both}, both)
	a.until("both ends are up", a.up)
	a.exchange(func() {})
	a.server.Send(0, message(100, 1))
	had := a.client.count
	a.until("it has been shed", func() bool { return a.hubs[0].Shed(true) == 0 && a.client.closed != nil })
	if !errors.Is(a.client.closed, ErrPeerClosed) || a.client.count != had+1 {
		t.Errorf("the client got %d more, and closed with %v", a.client.count-had, a.client.closed)
	}
}

func TestTLSRefusesACallerWithoutACertificateOfItsAuthority(t *testing.T) {
	own := selfSigned(t)
	stranger := selfSigned(t)
	stranger.RootCAs = own.RootCAs
	for name, clients := range map[string]*tls.Config{"another's": stranger, "none": {RootCAs: own.RootCAs}, "no TLS": nil} {
		t.Run(name, func(t *testing.T) {
			var refusal error
			a := newApart(t, Options{Protocol: TCP, TLS: own, Refused: func(_ netip.AddrPort, cause error) { refusal = cause }}, clients)
			a.until("the client has connected", func() bool { return a.client.Conn != nil })
			a.client.Send(0, message(8, 1))
			if a.until("it is refused", func() bool { return a.client.closed != nil && refusal != nil }); a.server.Conn != nil {
				t.Error("the handler was given the connection")
			}
		})
	}
}
