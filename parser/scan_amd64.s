//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// A load may take in bytes beside a buffer, which are then ignored, but only
// from a page that also holds some of the buffer.
#define PAGE 4096

// WORD_STOPS sets a bit in mask for each byte of text that is not a hostChar.
// It looks both halves of the byte up in ·wordNibbles, and spoils text and Y3.
#define WORD_STOPS(text, mask) \
	VPSRLW    $4, text, Y3     \
	VPAND     Y12, Y3, Y3      \
	VPSHUFB   text, Y13, text  \
	VPSHUFB   Y3, Y14, Y3      \
	VPAND     Y3, text, text   \
	VPCMPEQB  Y11, text, text  \
	VPMOVMSKB text, mask

// LOAD_WORD_TABLES fills Y11 to Y14 for WORD_STOPS.
#define LOAD_WORD_TABLES \
	VPXOR          Y11, Y11, Y11             \
	VBROADCASTI128 ·wordNibbles+0(SB), Y13   \
	VBROADCASTI128 ·wordNibbles+16(SB), Y14  \
	VBROADCASTI128 ·wordNibbles+32(SB), Y12

// SPLAT fills a vector register with the low byte of AX.
#define SPLAT(xmm, ymm) \
	VMOVD        AX, xmm \
	VPBROADCASTB xmm, ymm

// func stopsIn(text []byte) stops
TEXT ·stopsIn(SB), NOSPLIT, $0-32
	CMPB    ·hasAVX2(SB), $0
	JEQ     portable
	MOVQ    text_base+0(FP), SI
	MOVQ    text_len+8(FP), DX
	MOVL    $const_windowSize, AX
	CMPQ    DX, AX
	CMOVQHI AX, DX
	TESTL   DX, DX
	JZ      portable
	XORL    CX, CX
	MOVL    SI, AX
	ANDL    $(PAGE-1), AX
	CMPL    AX, $(PAGE-const_windowSize)
	JHI     nearPageEnd

load:
	LOAD_WORD_TABLES
	VMOVDQU (SI), Y0
	VMOVDQU 32(SI), Y1
	WORD_STOPS(Y0, AX)
	WORD_STOPS(Y1, BX)
	VZEROUPPER
	SHLQ    $32, BX
	ORQ     BX, AX
	SHRXQ   CX, AX, AX
	NOTQ    AX
	BZHIQ   DX, AX, AX // no word goes on past the end
	NOTQ    AX
	MOVQ    AX, ret+24(FP)
	RET

nearPageEnd: // move the window back by CX, to end where the text does
	MOVL $const_windowSize, CX
	SUBL DX, CX
	SUBQ CX, SI
	JMP  load

portable:
	JMP ·stopsInPortable(SB)

// func seekLine(text []byte, a, b byte) int
TEXT ·seekLine(SB), NOSPLIT, $0-40
	MOVQ    text_base+0(FP), SI
	MOVQ    text_len+8(FP), DX
	SUBQ    $33, DX              // the last offset with 32 bytes and one more after it
	JLT     portable
	CMPB    ·hasAVX2(SB), $0
	JEQ     portable
	MOVBLZX a+24(FP), AX
	SPLAT(X4, Y4)
	MOVBLZX b+25(FP), AX
	SPLAT(X5, Y5)
	MOVL    $0x0a, AX
	SPLAT(X6, Y6)
	MOVL    $0x0d, AX
	SPLAT(X7, Y7)
	MOVL    $0x20, AX
	SPLAT(X8, Y8)
	XORL    CX, CX

next:
	VMOVDQU   1(SI)(CX*1), Y0
	VPOR      Y8, Y0, Y1
	VPCMPEQB  Y4, Y1, Y2
	VPCMPEQB  Y5, Y1, Y1
	VPMAXUB   Y7, Y0, Y0
	VPCMPEQB  Y7, Y0, Y0         // a carriage return or less
	VPOR      Y1, Y2, Y1
	VPOR      Y1, Y0, Y0
	VPCMPEQB  (SI)(CX*1), Y6, Y1
	VPAND     Y1, Y0, Y0
	VPMOVMSKB Y0, AX
	TZCNTL    AX, AX
	JCC       found
	ADDQ      $32, CX
	CMPQ      CX, DX
	JLE       next
	SUBQ      $32, CX
	CMPQ      CX, DX
	MOVQ      DX, CX             // the last load overlaps the one before
	JLT       next
	MOVQ      $-1, AX
	JMP       done

found:
	LEAQ 1(CX)(AX*1), AX

done:
	VZEROUPPER
	MOVQ AX, ret+32(FP)
	RET

portable:
	JMP ·seekLinePortable(SB)

// func indexUsualLines(m *Message, start int) int
//
//	DI   m                R8   start of the line
//	SI   m.buf            R9   offset of the aligned window
//	R12  len(m.fields)    R10  a line ends before this, to have a byte after it and nameRoom mapped
//	R13  the next field   R11  line feeds left in the window
//	R14  ·names
TEXT ·indexUsualLines(SB), NOSPLIT, $0-24
	MOVQ m+0(FP), DI
	MOVQ start+8(FP), R8
	MOVQ Message_buf(DI), SI
	MOVQ (Message_buf+8)(DI), R10
	DECQ R10
	CMPQ R8, R10
	JGE  return
	CMPB ·hasAVX2(SB), $0
	JEQ  return
	MOVQ (Message_fields+8)(DI), R12
	IMUL3Q $field__size, R12, R13
	ADDQ Message_fields(DI), R13
	LOAD_WORD_TABLES
	LEAQ ·names(SB), R14
	LEAQ (SI)(R10*1), AX
	ORQ  $(PAGE-1), AX
	SUBQ SI, AX
	SUBQ $const_nameRoom, AX
	CMPQ AX, R10
	CMOVQLT AX, R10
	MOVL $0x0a, AX
	SPLAT(X4, Y4)
	MOVL $0x3a, AX
	SPLAT(X5, Y5)
	MOVL $0x20, AX
	SPLAT(X6, Y6)
	LEAQ (SI)(R8*1), CX
	MOVQ CX, R9
	ANDQ $-const_windowSize, R9
	SUBQ SI, R9
	MOVQ $-1, R11
	SHLQ CX, R11                 // leaves out what comes before the start
	JMP  window

nextWindow:
	ADDQ $const_windowSize, R9
	CMPQ R9, R10
	JGE  done
	MOVQ $-1, R11

window:
	VPCMPEQB  (SI)(R9*1), Y4, Y0
	VPCMPEQB  32(SI)(R9*1), Y4, Y1
	VPMOVMSKB Y0, AX
	VPMOVMSKB Y1, BX
	SHLQ      $32, BX
	ORQ       BX, AX
	ANDQ      AX, R11
	JZ        nextWindow

line: // DX is its line feed
	TZCNTQ R11, DX
	ADDQ   R9, DX
	CMPQ   DX, R10
	JGE    done
	CMPL   R12, $const_MaxHeaders
	JEQ    done
	CMPB   -1(SI)(DX*1), $0x0d
	JNE    done
	CMPB   1(SI)(DX*1), $0x20
	JLS    mayBeFolded

name: // as keyOf and kind do, with CX the length and AX the kind
	VMOVDQU   (SI)(R8*1), Y2
	VPCMPEQB  Y5, Y2, Y0
	VPMOVMSKB Y0, CX
	TZCNTL    CX, CX
	MOVQ      $(0x20*const_eachByte), AX
	ORQ       (SI)(R8*1), AX
	LEAL      8(CX*8), BX
	BZHIQ     BX, AX, AX
	ADDQ      CX, AX
	IMULQ     nameTable_factor(R14), AX
	SHRQ      $(64-const_slotBits), AX
	MOVBLZX   nameTable_slots(R14)(AX*1), AX
	VPSRLW    $1, Y2, Y0
	VPAND     Y6, Y0, Y0
	VPOR      Y2, Y0, Y0         // in lower case, with no other byte changed to a letter or a hyphen
	LEAL      (CX*4), BX
	VPAND     nameTable_masks(R14)(BX*8), Y0, Y0
	LEAL      (AX*4), BX
	VPXOR     nameTable_keys(R14)(BX*8), Y0, Y0
	SHRL      $1, AX
	VPTEST    Y0, Y0
	JNZ       unknown

record:
	LEAL 1(R8)(CX*1), CX
	LEAL -1(DX), BX
	MOVL R8, field_start(R13)
	MOVL CX, field_value(R13)
	MOVL BX, field_end(R13)
	MOVW R8, field_sentAt(R13)
	MOVW AX, field_kind(R13)     // and not edited
	ADDQ $field__size, R13
	INCL R12
	LEAQ 1(DX), R8
	CMPW Message_first(DI)(AX*2), $0
	JNE  repeated
	MOVW R12, Message_first(DI)(AX*2)

nextLine:
	BLSRQ R11, R11
	JNZ   line
	JMP   nextWindow

repeated:
	MOVL  $1, BX
	SHLXQ AX, BX, BX
	SHRL  $6, AX
	ORQ   BX, Message_repeats(DI)(AX*8)
	JMP   nextLine

mayBeFolded:
	CMPB 1(SI)(DX*1), $0x0d
	JEQ  name
	JMP  done

unknown: // is Other if one word runs up to the colon
	LEAL   -1(CX), AX
	CMPL   AX, $(const_nameRoom-1)
	JCC    done
	WORD_STOPS(Y2, BX)
	TZCNTL BX, BX
	MOVL   $const_Other, AX
	CMPL   BX, CX
	JEQ    record

done:
	VZEROUPPER
	MOVQ R12, (Message_fields+8)(DI)

return:
	MOVQ R8, ret+16(FP)
	RET
