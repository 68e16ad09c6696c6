package report

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// Plot is some curves on one pair of axes.
type Plot struct {
	Name   string    `json:"name"` // the end of its file's
	Title  string    `json:"title"`
	X      Axis      `json:"x"`
	Y      Axis      `json:"y"`
	Series []*Series `json:"series"`
}

// Axis is linear from zero, or logarithmic.
type Axis struct {
	Label string `json:"label"`
	Log   bool   `json:"log,omitempty"`
}

// Series is one curve.
type Series struct {
	Name   string   `json:"name"`
	Points []*Point `json:"points"`
}

// Point is the samples at one place.
type Point struct {
	X float64 `json:"x"`
	Y Spread  `json:"y"`
}

// Plot returns the result's plot of that name, which it adds the first time.
func (r *Result) Plot(p Plot) *Plot {
	return obtain(&r.Plots, &p, func(other *Plot) bool { return other.Name == p.Name })
}

// Add takes a sample.
func (p *Plot) Add(series string, x, y float64) {
	s := obtain(&p.Series, &Series{Name: series}, func(s *Series) bool { return s.Name == series })
	obtain(&s.Points, &Point{X: x}, func(p *Point) bool { return p.X == x }).Y.add(y)
}

func obtain[T Plot | Series | Point](list *[]*T, fresh *T, matches func(*T) bool) *T {
	if at := slices.IndexFunc(*list, matches); at >= 0 {
		return (*list)[at]
	}
	*list = append(*list, fresh)
	return fresh
}

// The picture, and the edges of the plotted area within it.
const (
	width, height            = 900, 480
	left, right, top, bottom = 80, 660, 50, 400
)

// colours are Okabe and Ito's, which the colour-blind can tell apart.
var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#000000"}

func (p *Plot) svg(footer string) string {
	var xs, ys []float64
	for _, s := range p.Series {
		for _, point := range s.Points {
			xs, ys = append(xs, point.X), append(ys, point.Y.Least, point.Y.Most)
		}
	}
	x, y := newScale(p.X.Log, xs, left, right), newScale(p.Y.Log, ys, bottom, top)
	var b strings.Builder
	text := func(x, y float64, attributes, content string) {
		fmt.Fprintf(&b, "<text x=\"%.1f\" y=\"%.1f\" %s>%s</text>\n", x, y, attributes, html.EscapeString(content))
	}
	line := func(x1, y1, x2, y2 float64, colour string, thickness int) {
		fmt.Fprintf(&b, "<path d=\"M%.1f %.1fL%.1f %.1f\" stroke=%q stroke-width=\"%d\"/>\n", x1, y1, x2, y2, colour, thickness)
	}
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13">`+
		"\n<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n", width, height)
	text(left, 28, `font-size="16" font-weight="bold"`, p.Title)
	for _, tick := range x.ticks {
		line(x.at(tick), top, x.at(tick), bottom, "#ddd", 1)
		text(x.at(tick), bottom+18, `text-anchor="middle"`, Number(tick))
	}
	for _, tick := range y.ticks {
		line(left, y.at(tick), right, y.at(tick), "#ddd", 1)
		text(left-8, y.at(tick)+4, `text-anchor="end"`, Number(tick))
	}
	text((left+right)/2, bottom+42, `text-anchor="middle"`, p.X.Label)
	text(-(top+bottom)/2, 20, `text-anchor="middle" transform="rotate(-90)"`, p.Y.Label)
	text(left, height-12, `font-size="11" fill="#666"`, "Medians, with the range of the repeats. "+footer)
	for i, s := range p.Series {
		colour, row := colours[i%len(colours)], float64(top+10+22*i)
		line(right+20, row, right+44, row, colour, 3)
		text(right+52, row+4, "", s.Name)
		for j, point := range s.Points {
			across, up := x.at(point.X), y.at(point.Y.Median)
			if j > 0 {
				line(x.at(s.Points[j-1].X), y.at(s.Points[j-1].Y.Median), across, up, colour, 2)
			}
			line(across, y.at(point.Y.Least), across, y.at(point.Y.Most), colour, 1)
			fmt.Fprintf(&b, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3\" fill=%q/>\n", across, up, colour)
		}
	}
	return b.String() + "</svg>\n"
}

// scale places values between two coordinates, which are those of its first and last tick.
type scale struct {
	log      bool
	ticks    []float64
	from, to float64
}

func newScale(log bool, values []float64, from, to float64) scale {
	s := scale{log: log, from: from, to: to}
	if values = slices.DeleteFunc(values, func(v float64) bool { return v <= 0 }); len(values) == 0 {
		values = []float64{1}
	}
	least, most := slices.Min(values), slices.Max(values)
	if log {
		for power := math.Floor(math.Log10(least)); len(s.ticks) < 2 || s.ticks[len(s.ticks)-1] < most; power++ {
			s.ticks = append(s.ticks, math.Pow(10, power))
		}
		return s
	}
	step := math.Pow(10, math.Floor(math.Log10(most)))
	if most/step <= 2 {
		step /= 5
	} else if most/step <= 4 {
		step /= 2
	}
	for i := range int(math.Ceil(most/step)) + 1 {
		s.ticks = append(s.ticks, float64(i)*step)
	}
	return s
}

func (s scale) at(v float64) float64 {
	first, last := s.ticks[0], s.ticks[len(s.ticks)-1]
	if v = max(v, first); s.log {
		v, first, last = math.Log(v), math.Log(first), math.Log(last)
	}
	return s.from + (s.to-s.from)*(v-first)/(last-first)
}
