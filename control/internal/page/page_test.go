package page

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
)

func request(method, target string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	Handler().ServeHTTP(w, httptest.NewRequest(method, target, nil))
	return w
}

func TestEveryFileIsServedUnderThePolicyAndNamesNoOtherHost(t *testing.T) {
	files, err := fs.ReadDir(assets, "assets")
	if err != nil || len(files) == 0 {
		t.Fatalf("%d files: %v", len(files), err)
	}
	address := regexp.MustCompile(`https?://[^"' ]+`)
	for _, f := range files {
		w := request(http.MethodGet, "/"+f.Name())
		if h := w.Header(); w.Code != http.StatusOK || h.Get("Content-Type") == "" || !strings.HasPrefix(h.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: %d, %v", f.Name(), w.Code, h)
		}
		for _, found := range address.FindAllString(w.Body.String(), -1) {
			if found != "http://www.w3.org/2000/svg" { // a namespace, which is never fetched
				t.Errorf("%s names %s", f.Name(), found)
			}
		}
	}
}

func TestOnlyThePageIsServed(t *testing.T) {
	for call, want := range map[string]int{
		"GET /": 200, "HEAD /": 200, "GET /?filter=x": 200, "POST /": 405, "DELETE /page.css": 405,
		"GET /nonesuch": 404, "GET /../page.go": 404, "GET /assets/": 404, "GET /.": 404,
	} {
		method, target, _ := strings.Cut(call, " ")
		if got := request(method, target).Code; got != want {
			t.Errorf("%s: %d, want %d", call, got, want)
		}
	}
}
