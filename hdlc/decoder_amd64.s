//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "bits_amd64.h"

// AX = afterFive(R8, R9)
#define AFTER_FIVE \
	SHRQ $59, R9;           \
	MOVQ R8, CX;            \
	SHLQ $5, CX;            \
	ORQ  R9, CX;            \
	FIFTH_ONES(CX, DX, BX); \
	FIFTH_ONES(R8, AX, BX); \
	SHRQ $4, DX;            \
	ADDQ AX, AX;            \
	ORQ  DX, AX

// Stores after the frame the bits of R8 that AX selects, and leaves their number
// in AX. R11 is the frame's length and R12 its last, partial word.
#define STORE \
	PEXTQ   AX, R8, DX;       \
	POPCNTQ AX, AX;           \
	SHLXQ   R11, DX, CX;      \
	ORQ     CX, R12;          \
	MOVL    R11, BX;          \
	SHRL    $6, BX;           \
	MOVQ    R12, (R13)(BX*8); \
	MOVL    R11, CX;          \
	NOTL    CX;               \
	SHRQ    $1, DX;           \
	SHRXQ   CX, DX, DX;       \
	MOVQ    DX, 8(R13)(BX*8)

// STORE, and bring R11 and R12 up to date.
#define KEEP \
	STORE;            \
	ADDL    AX, R11;  \
	XORL    R11, CX;  \
	TESTL   $64, CX;  \
	CMOVQEQ DX, R12

// R12 = the last, partial word of a frame of R11 bits at R13.
#define PARTIAL_WORD \
	MOVL  R11, BX; \
	SHRL  $6, BX;  \
	MOVL  R11, CX; \
	ANDL  $63, CX; \
	BZHIQ CX, (R13)(BX*8), R12

// func wordPEXT(d *Decoder) Event
//
// R8 word, R10 its bits, R14 past.
TEXT ·wordPEXT(SB), NOSPLIT, $0-9
	MOVQ    d+0(FP), DI
	MOVQ    Decoder_line(DI), AX
	VMOVQ   (AX), X0
	VMOVDQU ·nibbles+16(SB), X3
	VMOVDQU ·nibbles+32(SB), X4
	MIRROR(X0, X1, ·nibbles(SB), X3, X4)
	VMOVQ   X0, R8
	MOVQ    Decoder_past(DI), R14
	MOVQ    R8, SI                   // past, once the word is taken
	MOVL    $64, R10
	CMPB    Decoder_width(DI), $7
	JLE     narrow

loaded:
	MOVBLZX Decoder_period(DI), R11
	TESTL   R11, R11
	JZ      frame

	// As follow: the word should be the last period, twice.
	MOVL  R11, CX
	NEGL  CX
	SHRXQ CX, R14, AX
	LEAQ  (AX)(AX*1), BX
	NOTL  CX
	SHLXQ CX, BX, BX
	ORQ   BX, AX
	XORQ  R8, AX
	BZHIQ R10, AX, AX
	JNZ   leave
	MOVQ  SI, Decoder_past(DI)

	MOVBLZX Decoder_phase(DI), AX
	ADDL    R10, AX
	MOVL    $2, DX
	MOVL    AX, BX
	SUBL    R11, BX
	CMOVLCC BX, AX
	SBBL    $0, DX
	MOVL    AX, BX
	SUBL    R11, BX
	CMOVLCC BX, AX
	SBBL    $0, DX
	MOVB    AX, Decoder_phase(DI)
	MOVBLZX Decoder_copies(DI), BX
	IMULL   BX, DX
	MOVQ    DX, Decoder_count(DI)
	MOVQ    Decoder_fed(DI), BX
	SUBQ    AX, BX
	MOVL    $const_Repeat, AX
	TESTL   DX, DX
	CMOVLEQ DX, AX
	CMOVQEQ Decoder_eventAt(DI), BX
	MOVQ    BX, Decoder_eventAt(DI)
	MOVB    AX, ret+8(FP)
	RET

frame:
	MOVL  Decoder_n(DI), R11
	LEAL  64(R11), AX
	CMPL  AX, Decoder_limit(DI)
	JAE   leave
	CMPB  Decoder_hunting(DI), $0
	JNE   leave
	MOVQ  $0xfc00000000000000, AX
	CMPQ  R14, AX
	JAE   leave                   // the last piece ended with six ones
	MOVQ  R14, R9
	AFTER_FIVE
	TESTQ AX, R8
	JNZ   leave
	MOVQ  SI, Decoder_past(DI)
	MOVQ  Decoder_buf(DI), R13
	PARTIAL_WORD
	NOTQ  AX
	BZHIQ R10, AX, AX
	STORE
	ADDL  AX, R11
	MOVL  R11, Decoder_n(DI)
	MOVB  $const_None, ret+8(FP)
	RET

narrow:
	JLT   narrower
	MOVQ  $0x7f7f7f7f7f7f7f7f, AX
	PEXTQ AX, R8, R8
	MOVL  $56, R10
	MOVQ  R8, SI
	SHLQ  $8, R14, SI
	JMP   loaded

narrower:
	MOVQ  $0x3f3f3f3f3f3f3f3f, AX
	PEXTQ AX, R8, R8
	MOVL  $48, R10
	MOVQ  R8, SI
	SHLQ  $16, R14, SI
	JMP   loaded

leave:
	MOVQ R8, Decoder_word(DI)
	MOVB R10, Decoder_left(DI)
	MOVQ $8, Decoder_pos(DI)
	MOVB $const_undecided, ret+8(FP)
	RET

// A block is four lanes, each of 7 line bytes after the byte that precedes them.
DATA sevens<>+0(SB)/8, $0x0706050403020100
DATA sevens<>+8(SB)/8, $0x0e0d0c0b0a090807
GLOBL sevens<>(SB), RODATA|NOPTR, $16

// Blocks are for 64 kbit/s, away from both ends of the piece: they look up to
// 8 bytes behind the next bit, and 28 and a word ahead.
#define BLOCKS_IF_ROOM \
	LEAQ 40(SI), BX;             \
	CMPQ BX, Decoder_line+8(DI); \
	JBE  blocks

// Adds lane i to the frame, and notes the frame's length before it. The stack
// holds the lanes' bits at 0, those to keep at 32, and the lengths at 64.
#define LANE(i) \
	MOVQ    (8*i)(SP), DX;        \
	PEXTQ   (32+8*i)(SP), DX, DX; \
	POPCNTQ (32+8*i)(SP), AX;     \
	MOVL    R10, (64+8*i)(SP);    \
	ADDL    AX, R10;              \
	PUT

// func unstuffPEXT(d *Decoder) (done bool)
//
// R8 word, R10 left, R14 past, SI pos, R15 the bits of a loaded word that count.
TEXT ·unstuffPEXT(SB), NOSPLIT, $96-9
	MOVQ    d+0(FP), DI
	MOVQ    Decoder_word(DI), R8
	MOVBLZX Decoder_left(DI), R10
	MOVQ    Decoder_past(DI), R14
	MOVQ    Decoder_pos(DI), SI
	MOVL    Decoder_n(DI), R11
	MOVQ    Decoder_buf(DI), R13
	VMOVDQU ·nibbles+0(SB), X2
	VMOVDQU ·nibbles+16(SB), X3
	VMOVDQU ·nibbles+32(SB), X4
	MOVQ    $-1, R15
	MOVQ    $0x7f7f7f7f7f7f7f7f, AX
	CMPB    Decoder_width(DI), $7
	CMOVQEQ AX, R15
	MOVQ    $0x3f3f3f3f3f3f3f3f, AX
	CMOVQLT AX, R15
	BLOCKS_IF_ROOM

resume:
	PARTIAL_WORD
	TESTL R10, R10
	JNZ   word

load:
	LEAQ    8(SI), BX
	CMPQ    BX, Decoder_line+8(DI)
	JA      dry
	MOVQ    Decoder_line(DI), AX
	VMOVQ   (AX)(SI*1), X0
	MOVQ    BX, SI
	MIRROR(X0, X1, X2, X3, X4)
	VMOVQ   X0, R8
	PEXTQ   R15, R8, R8
	POPCNTQ R15, R10

word:
	LEAL  (R11)(R10*1), AX
	CMPL  AX, Decoder_limit(DI)
	JAE   unfinished
	MOVQ  R14, R9
	AFTER_FIVE
	TESTQ AX, R8
	JNZ   sixth
	NOTQ  AX
	BZHIQ R10, AX, AX
	KEEP

	// past = shiftIn(past, word, left)
	LEAL  -1(R10), CX
	NEGL  R10
	SHRQ  $1, R14
	SHRXQ CX, R14, R14
	SHLXQ R10, R8, R8
	ORQ   R8, R14
	CMPQ  SI, $8
	JNE   load
	XORL  R8, R8
	XORL  R10, R10
	BLOCKS_IF_ROOM
	JMP   load

sixth:
	// Take the word up to and including the first sixth one.
	MOVQ    AX, R9
	ANDQ    R8, R9
	BLSMSKQ R9, R9
	ANDNQ   AX, R8, AX
	ANDNQ   R9, AX, AX
	KEEP
	POPCNTQ R9, AX
	SUBL    AX, R10
	LEAL    -1(AX), CX
	NEGL    AX
	SHRQ    $1, R14
	SHRXQ   CX, R14, R14
	SHLXQ   AX, R8, DX
	ORQ     DX, R14
	SHRQ    $1, R8
	SHRXQ   CX, R8, R8
	MOVB    $1, done+8(FP)
	JMP     save

dry:
	XORL  R8, R8
	XORL  R10, R10
	CMPQ  SI, Decoder_line+8(DI)
	SETEQ done+8(FP)
	JMP   save

unfinished:
	MOVB $0, done+8(FP)

save:
	MOVQ R8, Decoder_word(DI)
	MOVB R10, Decoder_left(DI)
	MOVQ R14, Decoder_past(DI)
	MOVQ SI, Decoder_pos(DI)
	MOVL R11, Decoder_n(DI)
	RET

blocks:
	// R9 is the next bit's place in the piece, R8 the block's first byte, R10
	// the frame's length, R14 the decoder, and Y7 the bits that are new.
	TESTQ          R15, R15
	JPL            resume
	LEAQ           (SI*8), R9
	SUBQ           R10, R9
	CMPQ           R9, $64
	JLT            resume
	MOVQ           DI, R14
	MOVL           R11, R10
	MOVL           R11, DI
	SHRL           $3, DI
	ADDQ           R13, DI
	ANDL           $7, R11
	MOVBLZX        (DI), R12
	BZHIL          R11, R12, R12
	VBROADCASTI128 ·nibbles+0(SB), Y2
	VBROADCASTI128 ·nibbles+16(SB), Y3
	VBROADCASTI128 ·nibbles+32(SB), Y4
	VBROADCASTI128 sevens<>(SB), Y5
	VPXOR          Y9, Y9, Y9
	VPCMPEQB       Y6, Y6, Y6
	VPSLLQ         $8, Y6, Y6
	MOVL           R9, AX
	ANDL           $7, AX
	VMOVQ          AX, X7
	VPSLLVQ        Y7, Y6, Y7
	MOVQ           R9, R8
	SHRQ           $3, R8
	DECQ           R8
	MOVQ           Decoder_line(R14), SI

block:
	VMOVDQU     (SI)(R8*1), X0
	VINSERTI128 $1, 14(SI)(R8*1), Y0, Y0
	VPSHUFB     Y5, Y0, Y0
	MIRROR(Y0, Y1, Y2, Y3, Y4)
	FIFTH_ONES_LANES(Y0, Y8, Y1)
	VPADDQ      Y8, Y8, Y8
	VPANDN      Y7, Y8, Y1
	VMOVDQU     Y0, 0(SP)
	VMOVDQU     Y1, 32(SP)
	VPAND       Y0, Y7, Y7
	VPAND       Y7, Y8, Y8           // sixth ones
	VPCMPEQQ    Y9, Y8, Y1
	VMOVMSKPD   Y1, CX
	VMOVDQA     Y6, Y7
	LANE(0)
	LANE(1)
	LANE(2)
	LANE(3)
	XORL        $15, CX
	JNZ         blockSixth
	CMPL        R10, Decoder_limit(R14)
	JAE         blockTooLong
	ADDQ        $28, R8
	LEAQ        8(R8*8), R9
	LEAQ        40(R8), BX
	CMPQ        BX, Decoder_line+8(R14)
	JBE         block
	MOVL        R10, R11
	XORL        DX, DX
	JMP         blocksEnd

blockTooLong:
	// The word loop finds the very bit, starting again from this block.
	MOVL 64(SP), R11
	XORL DX, DX
	JMP  blocksEnd

blockSixth:
	// Count the bits kept before the first sixth one, and that one. A flag's
	// bits are never read, so it does not matter that it was not stored.
	VMOVDQU Y8, 0(SP)
	TZCNTL  CX, CX
	TZCNTQ  (SP)(CX*8), BX
	BZHIQ   BX, 32(SP)(CX*8), AX
	POPCNTQ AX, AX
	MOVL    64(SP)(CX*8), R11
	LEAL    1(R11)(AX*1), R11
	CMPL    R11, Decoder_limit(R14)
	JAE     blockTooLong
	IMUL3L  $56, CX, CX
	LEAQ    1(BX)(R8*8), R9
	ADDQ    CX, R9
	MOVL    $1, DX

blocksEnd:
	// Make word and past again from the two words around bit R9.
	VZEROUPPER
	MOVQ    R14, DI
	MOVQ    R9, BX
	SHRQ    $6, BX
	VMOVDQU -8(SI)(BX*8), X0
	LEAQ    8(BX*8), SI
	MIRROR(X0, X1, X2, X3, X4)
	VMOVQ   X0, R14
	VPEXTRQ $1, X0, R8
	ANDL    $63, R9
	MOVL    $64, R10
	SUBL    R9, R10
	SHRXQ   R9, R14, R14
	LEAQ    (R8)(R8*1), AX
	SHRXQ   R9, R8, R8
	NOTL    R9
	SHLXQ   R9, AX, AX
	ORQ     AX, R14
	TESTL   DX, DX
	JZ      resume
	MOVB    $1, done+8(FP)
	JMP     save
