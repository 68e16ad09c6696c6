//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// A byte is reversed by looking up each of its nibbles.
DATA nibbles<>+0(SB)/8, $0x0f0f0f0f0f0f0f0f
DATA nibbles<>+8(SB)/8, $0x0f0f0f0f0f0f0f0f
DATA nibbles<>+16(SB)/8, $0xe060a020c0408000 // for the low nibble
DATA nibbles<>+24(SB)/8, $0xf070b030d0509010
DATA nibbles<>+32(SB)/8, $0x0e060a020c040800 // for the high nibble
DATA nibbles<>+40(SB)/8, $0x0f070b030d050901
GLOBL nibbles<>(SB), RODATA|NOPTR, $48

#define MIRROR(v, tmp, mask, forLow, forHigh) \
	VPSRLW  $4, v, tmp;        \
	VPAND   mask, v, v;        \
	VPAND   mask, tmp, tmp;    \
	VPSHUFB v, forLow, v;      \
	VPSHUFB tmp, forHigh, tmp; \
	VPOR    tmp, v, v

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

// func crcFold(p []byte) uint16
TEXT ·crcFold(SB), NOSPLIT, $0-26
	MOVQ    p_base+0(FP), SI
	MOVQ    p_len+8(FP), CX
	LEAQ    (SI)(CX*1), DI
	VMOVDQU ·foldBy+0(SB), X4
	VMOVDQU ·foldBy+16(SB), X5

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
	MOVW       AX, ret+24(FP)
	RET

// out = fifthOnes(in)
#define FIFTH_ONES(in, out, tmp) \
	LEAQ (in)(in*1), out; \
	ANDQ in, out;         \
	LEAQ (out*4), tmp;    \
	ANDQ tmp, out;        \
	LEAQ (out)(out*1), tmp; \
	ANDQ tmp, out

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

// Adds to the frame the bits of R8 that AX selects. R11 is the frame's length
// and R12 its last, partial word.
#define KEEP \
	PEXTQ   AX, R8, DX;      \
	POPCNTQ AX, AX;          \
	SHLXQ   R11, DX, CX;     \
	ORQ     CX, R12;         \
	MOVL    R11, BX;         \
	SHRL    $6, BX;          \
	MOVQ    R12, (R13)(BX*8); \
	MOVL    R11, CX;         \
	NOTL    CX;              \
	SHRQ    $1, DX;          \
	SHRXQ   CX, DX, DX;      \
	MOVQ    DX, 8(R13)(BX*8); \
	ADDL    AX, R11;         \
	XORL    R11, CX;         \
	TESTL   $64, CX;         \
	CMOVQEQ DX, R12

// func unstuffPEXT(d *Decoder) (done bool)
//
// R8 word, R10 left, R14 past, SI pos, R15 the bits of a loaded word that count.
TEXT ·unstuffPEXT(SB), NOSPLIT, $0-9
	MOVQ    d+0(FP), DI
	MOVQ    Decoder_word(DI), R8
	MOVBLZX Decoder_left(DI), R10
	MOVQ    Decoder_past(DI), R14
	MOVQ    Decoder_pos(DI), SI
	MOVL    Decoder_n(DI), R11
	MOVQ    Decoder_buf(DI), R13
	MOVL    R11, BX
	SHRL    $6, BX
	MOVL    R11, CX
	ANDL    $63, CX
	BZHIQ   CX, (R13)(BX*8), R12
	VMOVDQU nibbles<>+0(SB), X2
	VMOVDQU nibbles<>+16(SB), X3
	VMOVDQU nibbles<>+32(SB), X4
	MOVQ    $-1, R15
	MOVQ    $0x7f7f7f7f7f7f7f7f, AX
	CMPB    Decoder_width(DI), $7
	CMOVQEQ AX, R15
	TESTL   R10, R10
	JNZ     word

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
// a bit for each data bit that counts. R12 holds the R11 bits not yet whole at DI.
#define EMIT(valid) \
	PDEPQ   R13, AX, AX;  \
	PDEPQ   R13, R8, DX;  \
	LEAQ    (valid)(AX*2), AX; \
	PEXTQ   AX, DX, DX;   \
	POPCNTQ AX, AX;       \
	SHLXQ   R11, DX, DX;  \
	ORQ     DX, R12;      \
	MOVQ    R12, (DI);    \
	ADDL    R11, AX;      \
	MOVL    AX, R11;      \
	ANDL    $7, R11;      \
	ANDL    $~7, AX;      \
	SHRXQ   AX, R12, R12; \
	SHRL    $3, AX;       \
	ADDQ    AX, DI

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

// func stuffPEXT(e *Encoder, frame []byte, fcs uint16)
TEXT ·stuffPEXT(SB), NOSPLIT, $0-34
	MOVQ    e+0(FP), R14
	MOVQ    frame_base+8(FP), SI
	MOVQ    frame_len+16(FP), CX
	LEAQ    -4(SI)(CX*1), R10
	MOVL    Encoder_tail(R14), R11
	MOVL    R11, DI
	SHRL    $3, DI
	ADDQ    Encoder_queue(R14), DI
	ANDL    $7, R11
	MOVBLZX (DI), R12
	BZHIL   R11, R12, R12
	MOVQ    $0x5555555555555555, R13
	XORL    R8, R8
	XORL    R9, R9

body:
	MOVL (SI), DX
	STUFF(R13, bodyMore, bodyMarked)
	ADDQ $4, SI
	CMPQ SI, R10
	JBE  body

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
	SUBQ  Encoder_queue(R14), DI
	LEAL  8(R11)(DI*8), AX
	MOVL  AX, Encoder_tail(R14)
	RET

	MARK_MORE(bodyMore, bodyAgain, bodyMarked)
	MARK_MORE(tailMore, tailAgain, tailMarked)
	MARK_MORE(lastMore, lastAgain, lastMarked)

// func mirrorVectors(line []byte, queue []uint64, offset int)
TEXT ·mirrorVectors(SB), NOSPLIT, $0-56
	MOVQ           line_base+0(FP), DI
	MOVQ           line_len+8(FP), CX
	MOVQ           queue_base+24(FP), SI
	ADDQ           offset+48(FP), SI
	VBROADCASTI128 nibbles<>+0(SB), Y2
	VBROADCASTI128 nibbles<>+16(SB), Y3
	VBROADCASTI128 nibbles<>+32(SB), Y4
	SUBQ           $32, CX
	XORL           AX, AX

next:
	// The last vector overlaps the one before, so as to end with the line.
	CMPQ    AX, CX
	CMOVQGT CX, AX
	VMOVDQU (SI)(AX*1), Y0
	MIRROR(Y0, Y1, Y2, Y3, Y4)
	VMOVDQU Y0, (DI)(AX*1)
	CMPQ    AX, CX
	LEAQ    32(AX), AX
	JLT     next
	VZEROUPPER
	RET
