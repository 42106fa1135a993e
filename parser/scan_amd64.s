//go:build !purego

#include "textflag.h"

// SPLAT fills a vector register with one byte.
#define SPLAT(char, xmm, ymm) \
	MOVL         char, AX \
	VMOVD        AX, xmm  \
	VPBROADCASTB xmm, ymm

// MARK stores, at an offset in the block, which bytes of Y0 and Y1 match.
#define MARK(wanted, offset) \
	VPCMPEQB  wanted, Y0, Y2 \
	VPCMPEQB  wanted, Y1, Y3 \
	VPMOVMSKB Y2, AX         \
	VPMOVMSKB Y3, BX         \
	SHLQ      $32, BX        \
	ORQ       BX, AX         \
	MOVQ      AX, offset(DI)

// func markBlocksAVX2(blocks []block, buf []byte)
TEXT ·markBlocksAVX2(SB), NOSPLIT, $0-48
	MOVQ  blocks_base+0(FP), DI
	MOVQ  blocks_len+8(FP), CX
	MOVQ  buf_base+24(FP), SI
	TESTQ CX, CX
	JZ    done
	SPLAT($0x0a, X4, Y4)
	SPLAT($0x0d, X5, Y5)
	SPLAT($0x3a, X6, Y6)

next:
	VMOVDQU (SI), Y0
	VMOVDQU 32(SI), Y1
	MARK(Y4, 0)
	MARK(Y5, 8)
	MARK(Y6, 16)
	ADDQ    $64, SI
	ADDQ    $24, DI
	DECQ    CX
	JNZ     next
	VZEROUPPER

done:
	RET
