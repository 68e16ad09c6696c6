package transport

// ConnID names an association. It is never reused, and 0 stands for none.
type ConnID uint64
