//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// A block is eight lanes, each of 6 octets after the 2 that precede them.
DATA sixes<>+0(SB)/8, $0x0706050403020100
DATA sixes<>+8(SB)/8, $0x0d0c0b0a09080706
DATA sixes<>+16(SB)/8, $0x131211100f0e0d0c
DATA sixes<>+24(SB)/8, $0x1918171615141312
DATA sixes<>+32(SB)/8, $0x1f1e1d1c1b1a1918
DATA sixes<>+40(SB)/8, $0x2524232221201f1e
DATA sixes<>+48(SB)/8, $0x2b2a292827262524
DATA sixes<>+56(SB)/8, $0x31302f2e2d2c2b2a
GLOBL sixes<>(SB), RODATA|NOPTR, $64

#define BROADCAST(value, to) \
	MOVQ         $value, AX; \
	VPBROADCASTQ AX, to

// widenFirst for each lane, of the bits in Z0 and the marks in Z8.
#define WIDEN \
	VPADDQ  Z17, Z8, Z1; \
	VPXORQ  Z1, Z8, Z9;  \
	VPANDQ  Z1, Z8, Z8;  \
	VPANDNQ Z0, Z9, Z9;  \
	VPADDQ  Z9, Z0, Z0;  \
	VPADDQ  Z8, Z8, Z8

// Adds to each lane of Z3 the one that is n before it.
#define ADD_EARLIER(n) \
	VALIGNQ $(8-n), Z18, Z3, Z1; \
	VPADDQ  Z1, Z3, Z3

// func stuffAVX512(e *Encoder, frame []byte, fcs uint16) (done bool)
//
// The frame and its FCS are followed by zeros up to a whole block, which are taken back at the end.
// SI is the block, from 2 octets before it, and CX the octets of the frame from there on. DI is the first
// byte of the queue that is not whole. Z10's last lane has that byte's bits, and every lane of Z11 how many.
TEXT ·stuffAVX512(SB), NOSPLIT, $0-41
	MOVQ e+0(FP), R14
	MOVQ frame_base+8(FP), SI
	MOVQ frame_len+16(FP), CX
	SUBQ $2, SI
	ADDQ $2, CX
	MOVL Encoder_tail(R14), R11
	MOVL R11, DI
	SHRL $3, DI
	ADDQ Encoder_queue(R14), DI
	ANDL $7, R11

	VMOVDQU64  sixes<>(SB), Z16
	BROADCAST(-1, Z17)
	VPXORQ     Z18, Z18, Z18
	BROADCAST(7, Z19)
	BROADCAST(63, Z20)
	BROADCAST(1<<48, Z21)
	BROADCAST(0x8040201008040201, Z22) // the matrix that reverses a byte

	MOVL           $0xff00, AX
	SHRXL          R11, AX, AX
	ANDB           (DI), AX
	MOVBLZX        AX, AX
	VPBROADCASTQ   AX, Z10
	VGF2P8AFFINEQB $0, Z22, Z10, Z10
	VPBROADCASTQ   R11, Z11
	MOVQ           $-1, R12
	MOVQ           $-4, R13            // nothing precedes the first block

block:
	CMPQ       CX, $50
	JLT        last
	MOVQ       $50, AX
	BZHIQ      AX, R13, AX
	KMOVQ      AX, K1
	VMOVDQU8.Z (SI), K1, Z0

loaded:
	VPERMB    Z0, Z16, Z0
	VPADDQ    Z0, Z0, Z9
	VPANDQ    Z0, Z9, Z9
	VPSLLQ    $2, Z9, Z1
	VPANDQ    Z1, Z9, Z9
	VPADDQ    Z9, Z9, Z1
	VPANDQ    Z1, Z9, Z9   // fifthOnes
	VPADDQ    Z9, Z9, Z8
	VPANDNQ   Z9, Z8, Z8   // the first of each run
	VPSLLQ    $5, Z8, Z1
	VPANDQ    Z9, Z1, Z1
	VPORQ     Z1, Z8, Z8   // and the second
	VPSLLQ    $5, Z1, Z1
	VPANDQ    Z9, Z1, Z2   // 15 ones: the run may begin before the lane
	VPSRLQ    $16, Z8, Z8
	VPSRLQ    $16, Z0, Z0
	VPORQ     Z21, Z0, Z0  // a one after the data shows how far it grows
	WIDEN
	WIDEN
	WIDEN
	WIDEN
	VPORQ     Z8, Z2, Z2   // a lane needs more than four zeros
	VPTESTMQ  Z2, Z2, K2
	KORTESTW  K2, K2
	JNZ       refuse

	// Z2 is each lane's length, and Z3 where it ends.
	VPLZCNTQ Z0, Z2
	VPXORQ   Z20, Z2, Z2
	VPSLLVQ  Z2, Z17, Z1
	VPANDNQ  Z0, Z1, Z0
	VMOVDQA64 Z2, Z3
	ADD_EARLIER(1)
	ADD_EARLIER(2)
	ADD_EARLIER(4)
	VPADDQ   Z11, Z3, Z3
	VPERMQ   Z3, Z19, Z11

	// Each lane takes the odd bits of the one before, and then only its whole bytes are kept.
	VPSUBQ         Z2, Z3, Z3
	VPANDQ         Z19, Z3, Z3
	VPSLLVQ        Z3, Z0, Z0
	VPADDQ         Z3, Z2, Z2
	VPANDNQ        Z2, Z19, Z2
	VPSRLVQ        Z2, Z0, Z4
	VALIGNQ        $7, Z10, Z4, Z1
	VMOVDQA64      Z4, Z10
	VPORQ          Z1, Z0, Z0
	VPSLLVQ        Z2, Z17, Z1
	VPTESTNMB      Z1, Z1, K3
	VGF2P8AFFINEQB $0, Z22, Z0, Z0
	VPCOMPRESSB.Z  Z0, K3, Z0
	VMOVDQU64      Z0, (DI)
	KMOVQ          K3, AX
	POPCNTQ        AX, AX
	ADDQ           AX, DI

	MOVQ R12, R13
	ADDQ $48, SI
	SUBQ $48, CX
	JG   block

	VALIGNQ        $7, Z10, Z10, Z10
	VGF2P8AFFINEQB $0, X22, X10, X10
	VMOVD          X10, (DI)
	VMOVQ          X11, AX
	ANDL           $7, AX
	MOVQ           Encoder_queue(R14), BX
	SUBQ           BX, DI
	ADDQ           CX, DI                  // less the zeros
	MOVL           $(const_flag<<8), DX
	SHRXL          AX, DX, DX
	ROLW           $8, DX
	ORB            (BX)(DI*1), DX
	MOVW           DX, (BX)(DI*1)
	LEAL           8(AX)(DI*8), AX
	MOVL           AX, Encoder_tail(R14)
	MOVB           $1, done+40(FP)
	VZEROUPPER
	RET

last:
	// Only this waits for the FCS. A masked load touches nothing outside the frame.
	BZHIQ        CX, R13, AX
	KMOVQ        AX, K1
	VMOVDQU8.Z   (SI), K1, Z0
	MOVL         $3, AX
	SHLXQ        CX, AX, AX
	KMOVQ        AX, K1
	MOVWLZX      fcs+32(FP), AX
	IMULL        $0x10001, AX
	LEAL         (CX*8), DX
	ANDL         $8, DX
	SHRXL        DX, AX, AX
	VPBROADCASTW AX, Z1
	VMOVDQU8     Z1, K1, Z0
	JMP          loaded

refuse:
	MOVB $0, done+40(FP)
	VZEROUPPER
	RET
