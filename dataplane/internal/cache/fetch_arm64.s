//go:build !purego

#include "textflag.h"

// Prefetches each line of the R1 ranges at R0.
#define EACH_LINE(how) \
	B      more;        \
range:                  \
	MOVD.P 8(R0), R2;   \
	ANDS   $63, R2, R3; \
	BEQ    more;        \
line:                   \
	PRFM   (R2), how;   \
	ADD    $64, R2;     \
	SUBS   $1, R3;      \
	BNE    line;        \
more:                   \
	SUBS   $1, R1;      \
	BGE    range;       \
	RET

TEXT ·Fetch(SB), NOSPLIT, $0-24
	MOVD ranges_base+0(FP), R0
	MOVD ranges_len+8(FP), R1
	EACH_LINE(PLDL1KEEP)

TEXT ·Own(SB), NOSPLIT, $0-24
	MOVD ranges_base+0(FP), R0
	MOVD ranges_len+8(FP), R1
	EACH_LINE(PSTL1KEEP)
