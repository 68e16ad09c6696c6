package peers

import (
	"bytes"
	"encoding/json"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

func TestAnHourOfFlappingIsFewLinesThatCountTheRest(t *testing.T) {
	var out bytes.Buffer
	now := time.Unix(1e9, 0)
	log := throttled(zerolog.New(&out), func() time.Time { return now })
	const flaps = 36_000
	for range flaps {
		log.Warn().Msg("link down")
		now = now.Add(100 * time.Millisecond)
	}
	now = now.Add(logPeriod)
	log.Info().Msg("link up")

	lines, told := 0, 0
	for line := range bytes.Lines(out.Bytes()) {
		var fields struct{ Suppressed int }
		if err := json.Unmarshal(line, &fields); err != nil {
			t.Fatal(err)
		}
		lines, told = lines+1, told+1+fields.Suppressed
	}
	if lines < logBurst || lines > 151 || told != flaps+1 {
		t.Errorf("%d lines tell of %d; want at most 151, of %d", lines, told, flaps+1)
	}
}
