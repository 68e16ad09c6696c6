package monitor

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestWhoIsLetIn(t *testing.T) {
	const token, basic = "0123456789abcdef", "Basic dTowMTIzNDU2Nzg5YWJjZGVm"
	open, local, remote := Access{}, Access{Token: token}, Access{Token: token, Certificate: new(tls.Certificate)}
	for _, c := range []struct {
		access                     Access
		method, url, authorization string
		want                       int
	}{
		{open, "GET", "http://127.0.0.1:9900/metrics", "", 200},
		{open, "HEAD", "http://[::1]:1/healthz", "", 200},
		{open, "GET", "http://LocalHost/v1/status", "", 200},
		{open, "GET", "http://other.example/v1/status", "", 421},
		{open, "GET", "http://127.0.0.1.other.example/", "", 421},
		{open, "POST", "http://localhost/v1/counters/clear", "", 405},
		{open, "GET", "http://localhost/v1/trace", "", 404},
		{open, "GET", "http://localhost/v1/links/a/failures", "", 404},
		{local, "GET", "http://localhost/", "", 401},
		{local, "GET", "http://other.example/metrics", basic, 421},
		{remote, "GET", "https://sg.example/readyz", "", 401},
		{remote, "GET", "https://sg.example/metrics", "Bearer " + token[1:], 401},
		{remote, "GET", "https://sg.example/metrics", "bearer " + token, 200},
		{remote, "GET", "https://sg.example/v1/alarms", basic, 200},
	} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(c.method, c.url, nil)
		r.Header.Set("Authorization", c.authorization)
		guard(c.access, public(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))).ServeHTTP(w, r)
		if w.Code != c.want {
			t.Errorf("%s %s with %q gave %d, want %d", c.method, c.url, c.authorization, w.Code, c.want)
		}
	}
}
