package monitor

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/spangate/spangate/control/internal/page"
	"github.com/spangate/spangate/control/manage"
)

// The routes that are not of the JSON API.
const (
	MetricsRoute = "/metrics"
	HealthRoute  = "/healthz"
	ReadyRoute   = "/readyz"
)

// public passes on only the routes that change nothing and show no traffic.
func public(api http.Handler) http.Handler {
	mux := http.NewServeMux()
	for _, route := range []string{MetricsRoute, HealthRoute, ReadyRoute, "/v1/status", manage.AlarmsRoute, manage.EventsRoute, manage.DoctorRoute} {
		mux.Handle(route, api)
	}
	mux.Handle("/v1/", http.NotFoundHandler())
	mux.Handle("/", page.Handler())
	return mux
}

func guard(a Access, next http.Handler) http.Handler {
	token := sha256.Sum256([]byte(a.Token)) // sums are of one length, so the comparison tells nothing of the token's
	// A browser does not send a token to a name that another site has pointed at loopback, nor does TLS hold for it.
	anyHost := a.Token != "" && a.Certificate != nil
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		given := sha256.Sum256([]byte(tokenOf(r)))
		switch {
		case !anyHost && !namesLoopback(r.Host):
			http.Error(w, "ask for localhost or a loopback address; another name needs token_file and tls in [monitor]", http.StatusMisdirectedRequest)
		case a.Token != "" && subtle.ConstantTimeCompare(given[:], token[:]) != 1:
			w.Header().Set("WWW-Authenticate", `Basic realm="spangate", charset="UTF-8"`)
			http.Error(w, "give the token, as a Bearer token or as the password of any user", http.StatusUnauthorized)
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
			w.Header().Set("Allow", "GET, HEAD")
			http.Error(w, "this listener only reads", http.StatusMethodNotAllowed)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func tokenOf(r *http.Request) string {
	if _, password, is := r.BasicAuth(); is {
		return password
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

// namesLoopback guards against DNS rebinding. Any port will do, as a tunnel may have another.
func namesLoopback(hostAndPort string) bool {
	host := (&url.URL{Host: hostAndPort}).Hostname()
	address, err := netip.ParseAddr(host)
	return err == nil && address.IsLoopback() || strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}
