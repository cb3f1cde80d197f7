/* The floating-point mode for work in single precision: denormal numbers are zero, and traps are masked. */
#ifndef PARADIAG_SINGLEMODE_H
#define PARADIAG_SINGLEMODE_H

#include "sys/sys.h"

/* Factors and solutions decay exponentially with distance, and x86 processors can take a hundred times as long over a denormal number. */
#if defined(__x86_64__)
  #include <xmmintrin.h>
  #define DENORMALS_ARE_ZERO 0x40

static inline unsigned EnterSingleMode(void)
{
  const unsigned mode = _mm_getcsr();

  _mm_setcsr(mode | _MM_FLUSH_ZERO_ON | DENORMALS_ARE_ZERO | _MM_MASK_MASK);
  return mode;
}

static inline void LeaveSingleMode(unsigned mode)
{
  _mm_setcsr(mode);
}
#else
static inline unsigned EnterSingleMode(void)
{
  return 0;
}

static inline void LeaveSingleMode(unsigned mode PETSC_UNUSED)
{
}
#endif

#endif
