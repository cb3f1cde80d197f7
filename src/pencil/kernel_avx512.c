/* The kernel for AVX512. */
#include "pencil/kernel.h"

#if defined(__x86_64__)
  #define WIDTH       8
  #define TARGET      __attribute__((target("avx512f,fma")))
  #define KERNEL      KernelAVX512
  #define KERNEL_TYPE PC_PARADIAG_KERNEL_AVX512
  #include "pencil/kernel_template.h"
#endif
