//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// A byte is reversed by looking up each of its nibbles.
DATA ·nibbles+0(SB)/8, $0x0f0f0f0f0f0f0f0f
DATA ·nibbles+8(SB)/8, $0x0f0f0f0f0f0f0f0f
DATA ·nibbles+16(SB)/8, $0xe060a020c0408000 // for the low nibble
DATA ·nibbles+24(SB)/8, $0xf070b030d0509010
DATA ·nibbles+32(SB)/8, $0x0e060a020c040800 // for the high nibble
DATA ·nibbles+40(SB)/8, $0x0f070b030d050901
GLOBL ·nibbles(SB), RODATA|NOPTR, $48

// As a shuffle, the 16 bytes at slide+n move a vector up by 16-n bytes, or down by n-16.
DATA slide<>+0(SB)/8, $0x8080808080808080
DATA slide<>+8(SB)/8, $0x8080808080808080
DATA slide<>+16(SB)/8, $0x0706050403020100
DATA slide<>+24(SB)/8, $0x0f0e0d0c0b0a0908
DATA slide<>+32(SB)/8, $0x8080808080808080
DATA slide<>+40(SB)/8, $0x8080808080808080
GLOBL slide<>(SB), RODATA|NOPTR, $48

// func identify() (vendor, signature uint32)
TEXT ·identify(SB), NOSPLIT, $0-8
	XORL AX, AX
	CPUID
	MOVL BX, vendor+0(FP)
	MOVL $1, AX
	CPUID
	MOVL AX, signature+4(FP)
	RET

// func crcFold(p []byte, by *[4]uint64) uint16
TEXT ·crcFold(SB), NOSPLIT, $0-34
	MOVQ    p_base+0(FP), SI
	MOVQ    p_len+8(FP), CX
	LEAQ    (SI)(CX*1), DI
	MOVQ    by+24(FP), AX
	VMOVDQU (AX), X4
	VMOVDQU 16(AX), X5

	// Leading zeros change nothing, so the odd bytes make a first block of
	// their own. The preset may straddle it and the second.
	ANDL    $15, CX
	LEAQ    slide<>(SB), BX
	MOVL    $const_crcPreset, AX
	VMOVD   AX, X1
	VPXOR   (SI), X1, X0
	VPSHUFB (BX)(CX*1), X0, X0
	VPSHUFB 16(BX)(CX*1), X1, X1
	ADDQ    CX, SI
	VPXOR   (SI), X1, X1
	JMP     fold

load:
	VMOVDQU (SI), X1

fold:
	VPCLMULQDQ $0x00, X4, X0, X2
	VPCLMULQDQ $0x11, X4, X0, X0
	VPXOR      X1, X2, X2
	VPXOR      X2, X0, X0
	ADDQ       $16, SI
	CMPQ       SI, DI
	JB         load

	// 128 bits to 80, and then to the 64 in the high half.
	VPCLMULQDQ $0x00, X5, X0, X1
	VPCLMULQDQ $0x00, X5, X1, X2
	VPXOR      X1, X0, X0
	VPXOR      X2, X0, X0

	// Barrett's quotient; the remainder needs only its 16 lowest powers.
	VPCLMULQDQ $0x11, X5, X0, X1
	VPEXTRQ    $1, X0, AX
	VMOVQ      X1, BX
	ADDQ       BX, BX
	XORQ       BX, AX
	SHRQ       $48, AX
	MOVL       AX, BX
	MOVL       AX, CX
	SHRL       $5, BX
	SHRL       $12, CX
	XORL       BX, AX
	XORL       CX, AX
	MOVW       AX, ret+32(FP)
	RET
