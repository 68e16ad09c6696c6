//go:build !amd64 || purego

package hdlc

func crc(p []byte) uint16 { return crcTables(p) }

func (d *Decoder) unstuff() { d.unstuffWords() }

func (e *Encoder) stuff(frame []byte, fcs uint16) { e.stuffWords(frame, fcs) }

func (*Encoder) drainVectors(line []byte) []byte { return line }
