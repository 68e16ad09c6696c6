package lines

import (
	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/driver"
	"github.com/spangate/spangate/driver/dahdi"
)

// Card is an E1 or T1 port that DAHDI has.
type Card struct {
	Number    int
	Name      string
	Line      config.Line
	Timeslots int
}

// Cards lists those of this machine. There are none if DAHDI is not loaded.
func Cards() ([]Card, error) {
	found, err := dahdi.Discover()
	var cards []Card
	for _, s := range found {
		card := Card{Number: s.Number, Name: s.Description, Line: config.LineE1, Timeslots: s.Line.Timeslots()}
		if s.Line == driver.T1 {
			card.Line = config.LineT1
		}
		cards = append(cards, card)
	}
	return cards, err
}
