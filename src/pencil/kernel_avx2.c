/* The kernel for AVX2. */
#include "pencil/kernel.h"

#if defined(__x86_64__)
  #define WIDTH       4
  #define TARGET      __attribute__((target("avx2,fma")))
  #define KERNEL      KernelAVX2
  #define KERNEL_TYPE PC_PARADIAG_KERNEL_AVX2
  #include "pencil/kernel_template.h"
#endif
