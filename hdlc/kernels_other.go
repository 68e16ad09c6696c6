//go:build !amd64 || purego

package hdlc

func crc(p []byte) uint16 { return crcTables(p) }

func (d *Decoder) next() Event { return d.scan() }

func (*Decoder) unstuffFast() bool { return false }

func (e *Encoder) stuff(frame []byte, fcs uint16) { e.stuffWords(frame, fcs) }
