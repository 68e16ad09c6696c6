//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "bits_amd64.h"

// Marks in the high half of AX the bits of R8's high half that a zero must
// follow. R8's low half is the 32 bits before, and R9's is their marks. A run
// has a mark on its fifth one, and on every fifth from there: jump to more if
// DX shows that one may be missing.
#define MARK(more) \
	FIFTH_ONES(R8, BX, DX); \
	LEAQ  (BX)(BX*1), AX;   \
	ANDNQ BX, AX, AX;       \
	MOVQ  BX, DX;           \
	SHLQ  $5, DX;           \
	ANDQ  BX, DX;           \
	JNZ   more

#define MARK_MORE(more, again, back) \
more:                 \
	SHRQ  $32, AX;    \
	SHLQ  $32, AX;    \
	ORQ   R9, AX;     \
	SHRQ  $32, BX;    \
	SHLQ  $32, BX;    \
	MOVQ  AX, DX;     \
again:                \
	ORQ   DX, AX;     \
	SHLQ  $5, DX;     \
	ANDQ  BX, DX;     \
	JNZ   again;      \
	JMP   back

// Queues the 32 bits in R8, given their marks in AX. Each bit is spread out
// with a zero after it, and only the wanted zeros are gathered again; valid has
// a bit for each data bit that counts.
#define EMIT(valid) \
	PDEPQ   R13, AX, AX;  \
	PDEPQ   R13, R8, DX;  \
	LEAQ    (valid)(AX*2), AX; \
	PEXTQ   AX, DX, DX;   \
	POPCNTQ AX, AX;       \
	PUT

// Queues the 32 bits in DX; R8 and R9 hold the 32 before and their marks.
#define STUFF(valid, more, back) \
	SHLQ $32, DX; \
	ORQ  DX, R8;  \
	MARK(more);   \
back:             \
	SHRQ $32, AX; \
	SHRQ $32, R8; \
	MOVL AX, R9;  \
	EMIT(valid)

// A block is four lanes, each of 6 octets after the 2 that precede them.
DATA sixes<>+0(SB)/8, $0x0706050403020100
DATA sixes<>+8(SB)/8, $0x0d0c0b0a09080706
GLOBL sixes<>(SB), RODATA|NOPTR, $16

// widenFirst for each lane, of the bits in Y0 and the marks in Y8. Y6 is -1.
#define WIDEN \
	VPADDQ Y6, Y8, Y1; \
	VPXOR  Y1, Y8, Y9; \
	VPAND  Y1, Y8, Y8; \
	VPANDN Y0, Y9, Y9; \
	VPADDQ Y9, Y0, Y0; \
	VPADDQ Y8, Y8, Y8

// Queues the bits of lane i that are below its highest one.
#define LANE(i) \
	MOVQ   (8*i)(SP), DX; \
	LZCNTQ DX, AX;        \
	XORL   $63, AX;       \
	BZHIQ  AX, DX, DX;    \
	PUT

// func stuffPEXT(e *Encoder, frame []byte, fcs uint16)
//
// Bits are queued in word order from R15 on, and turned round afterwards.
TEXT ·stuffPEXT(SB), NOSPLIT, $32-34
	MOVQ    e+0(FP), R14
	MOVQ    frame_base+8(FP), SI
	MOVQ    frame_len+16(FP), CX
	LEAQ    -4(SI)(CX*1), R10
	MOVL    Encoder_tail(R14), R11
	MOVL    R11, DI
	SHRL    $3, DI
	ADDQ    Encoder_queue(R14), DI
	ANDL    $7, R11
	MOVQ    DI, R15
	VBROADCASTI128 ·nibbles+0(SB), Y2
	VBROADCASTI128 ·nibbles+16(SB), Y3
	VBROADCASTI128 ·nibbles+32(SB), Y4
	MOVBLZX (DI), R12
	VMOVD   R12, X0
	MIRROR(X0, X1, X2, X3, X4)
	VMOVD   X0, R12
	BZHIL   R11, R12, R12
	MOVQ    $0x5555555555555555, R13
	XORL    R8, R8
	XORL    R9, R9

	// The first step gives the blocks something to look back at.
	MOVL (SI), DX
	STUFF(R13, firstMore, firstMarked)
	ADDQ $4, SI
	LEAQ 22(SI), BX
	CMPQ BX, R10
	JA   steps

	VBROADCASTI128 sixes<>(SB), Y5
	VPCMPEQB       Y6, Y6, Y6
	VPSRLQ         $63, Y6, Y7
	VPSLLQ         $48, Y7, Y7
	VMOVD          R9, X10
	VPBROADCASTD   X10, Y10      // the last block's marks

block:
	VMOVDQU     -2(SI), X0
	VINSERTI128 $1, 10(SI), Y0, Y0
	VPSHUFB     Y5, Y0, Y0
	FIFTH_ONES_LANES(Y0, Y9, Y1)
	VPADDQ      Y9, Y9, Y8
	VPANDN      Y9, Y8, Y8
	VPSLLQ      $5, Y8, Y1
	VPAND       Y9, Y1, Y1
	VPOR        Y1, Y8, Y8
	VPSLLQ      $5, Y1, Y1
	VPTEST      Y9, Y1
	JNZ         blocksEnd        // 15 ones: the run may begin before the lane
	VMOVDQA     Y8, Y11
	VPSRLQ      $16, Y8, Y8
	VPSRLQ      $16, Y0, Y0
	VPOR        Y7, Y0, Y0       // a one after the data shows how far it grows
	WIDEN
	WIDEN
	WIDEN
	WIDEN
	VPTEST      Y8, Y8
	JNZ         blocksEnd        // a lane needs more than four zeros
	VMOVDQA     Y11, Y10
	VMOVDQU     Y0, 0(SP)
	LANE(0)
	LANE(1)
	LANE(2)
	LANE(3)
	ADDQ        $24, SI
	LEAQ        22(SI), BX
	CMPQ        BX, R10
	JBE         block

blocksEnd:
	VEXTRACTI128 $1, Y10, X10
	VPEXTRD      $3, X10, R9
	MOVL         -4(SI), R8

steps:
	CMPQ SI, R10
	JA   tail

step:
	MOVL (SI), DX
	STUFF(R13, stepMore, stepMarked)
	ADDQ $4, SI
	CMPQ SI, R10
	JBE  step

tail:
	// The last 0 to 3 octets and the FCS make 16 to 40 bits: two steps, the
	// second of them perhaps empty.
	ANDL    $3, CX
	SHLL    $3, CX
	MOVL    (R10), SI
	MOVWLZX fcs+32(FP), AX
	SHLQ    $32, AX
	ORQ     AX, SI
	MOVL    $32, AX
	SUBL    CX, AX
	SHRXQ   AX, SI, SI
	ADDL    $16, CX
	MOVQ    $-1, AX
	BZHIQ   CX, AX, CX
	PDEPQ   R13, CX, R10
	MOVL    SI, DX
	STUFF(R10, tailMore, tailMarked)
	SHRQ    $32, CX
	PDEPQ   R13, CX, R10
	SHRQ    $32, SI
	MOVL    SI, DX
	STUFF(R10, lastMore, lastMarked)

	MOVL  $const_flag, AX
	SHLXQ R11, AX, AX
	ORQ   AX, R12
	MOVQ  R12, (DI)
	MOVQ  DI, AX
	SUBQ  Encoder_queue(R14), AX
	LEAL  8(R11)(AX*8), AX
	MOVL  AX, Encoder_tail(R14)
	INCQ  DI

turn:
	VMOVDQU (R15), Y0
	MIRROR(Y0, Y1, Y2, Y3, Y4)
	VMOVDQU Y0, (R15)
	ADDQ    $32, R15
	CMPQ    R15, DI
	JBE     turn
	VZEROUPPER
	RET

	MARK_MORE(firstMore, firstAgain, firstMarked)
	MARK_MORE(stepMore, stepAgain, stepMarked)
	MARK_MORE(tailMore, tailAgain, tailMarked)
	MARK_MORE(lastMore, lastAgain, lastMarked)
