// Macros that the decoder's and the encoder's kernels share.

// Reverses each byte of v, given the three rows of ·nibbles.
#define MIRROR(v, tmp, mask, forLow, forHigh) \
	VPSRLW  $4, v, tmp;        \
	VPAND   mask, v, v;        \
	VPAND   mask, tmp, tmp;    \
	VPSHUFB v, forLow, v;      \
	VPSHUFB tmp, forHigh, tmp; \
	VPOR    tmp, v, v

// out = fifthOnes(in)
#define FIFTH_ONES(in, out, tmp) \
	LEAQ (in)(in*1), out; \
	ANDQ in, out;         \
	LEAQ (out*4), tmp;    \
	ANDQ tmp, out;        \
	LEAQ (out)(out*1), tmp; \
	ANDQ tmp, out

// FIFTH_ONES for each lane of a vector.
#define FIFTH_ONES_LANES(in, out, tmp) \
	VPADDQ in, in, out;   \
	VPAND  in, out, out;  \
	VPSLLQ $2, out, tmp;  \
	VPAND  tmp, out, out; \
	VPADDQ out, out, tmp; \
	VPAND  tmp, out, out

// Adds the AX bits in DX, at most 63 with those waiting, to the R11 bits of R12
// that wait at DI, and moves DI past the bytes that are then whole.
#define PUT \
	SHLXQ R11, DX, DX;  \
	ORQ   DX, R12;      \
	MOVQ  R12, (DI);    \
	ADDL  R11, AX;      \
	MOVL  AX, R11;      \
	ANDL  $7, R11;      \
	ANDL  $~7, AX;      \
	SHRXQ AX, R12, R12; \
	SHRL  $3, AX;       \
	ADDQ  AX, DI
