//go:build !purego

#include "textflag.h"

// Runs hint on each line, at AX, of the CX ranges at SI.
#define EACH_LINE(hint) \
	JMP   more;        \
range:                 \
	MOVQ  (SI), AX;    \
	ADDQ  $8, SI;      \
	MOVL  AX, DX;      \
	ANDL  $63, DX;     \
	JZ    more;        \
line:                  \
	hint;              \
	ADDQ  $64, AX;     \
	DECL  DX;          \
	JNZ   line;        \
more:                  \
	DECQ  CX;          \
	JGE   range;       \
	RET

// The assembler has no name for PREFETCHW (AX). A processor that lacks it does nothing.
#define PREFETCHW_AX BYTE $0x0f; BYTE $0x0d; BYTE $0x08

TEXT ·Fetch(SB), NOSPLIT, $0-24
	MOVQ ranges_base+0(FP), SI
	MOVQ ranges_len+8(FP), CX
	EACH_LINE(PREFETCHT0 (AX))

TEXT ·Own(SB), NOSPLIT, $0-24
	MOVQ ranges_base+0(FP), SI
	MOVQ ranges_len+8(FP), CX
	EACH_LINE(PREFETCHW_AX)
