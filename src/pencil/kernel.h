/* The loops that take the time, compiled once for each instruction set. */
#ifndef PARADIAG_KERNEL_H
#define PARADIAG_KERNEL_H

#include "pencil/symbolic.h"

#define LANES 8

/* One entry of LANES vectors. Each lane belongs to another frequency, so that one entry of a factor feeds whole SIMD registers. */
typedef struct {
  _Alignas(64) double re[LANES];
  double im[LANES];
} Lanes;

/* One entry of two vectors, for the sweeps, which have no more right-hand sides than that. */
typedef struct {
  _Alignas(32) Complex lane[2];
} Pair;

typedef struct {
  PetscInt     rows;
  PetscInt    *start, *column;
  PetscScalar *value;
} Sparse;

/*
   A = L D U with unit block-triangular L and U. The panel of a supernode in lower holds, row by row, minus the inverse of its block of D and then its
   rows of L. upper is the same for the transpose of A, and is lower itself if A is symmetric.
*/
typedef struct {
  const Symbolic *symbolic;
  Complex        *lower, *upper;
} Factor;

/* out[o] -= sum over j of matrix[o * outStride + j * inStride] in[j], where out[o] stands for out[index[o]] if there is an index */
typedef struct {
  PetscInt        outs, ins;
  const Complex  *matrix;
  size_t          outStride, inStride;
  const PetscInt *index;
} Product;

typedef struct {
  PCParaDiagKernel type;
  void (*product)(const Product *product, const Lanes in[], Lanes out[]);
  /* In place, with lower and upper swapped for the transpose */
  void (*solve)(Factor factor, Lanes x[]);
  void (*solvePair)(Factor factor, Pair x[]);
  /* y += factor A x */
  void (*multiplyAdd)(const Sparse *A, double factor, const Lanes x[], Lanes y[]);
  /* t = (a X + b Y) w, and the multiple of t that is nearest to r */
  void (*project)(const Sparse *X, const Sparse *Y, const Lanes *a, const Lanes *b, const Lanes w[], const Lanes r[], Lanes t[], Lanes *multiple);
  /* x += step w, r -= step t and w = r, and the squared norms of r with these weights */
  void (*advance)(PetscInt size, const Lanes *step, const Lanes t[], const double weight[], Lanes x[], Lanes r[], Lanes w[], double norm2[]);
} Kernel;

extern const Kernel KernelPortable, KernelAVX2, KernelAVX512;

/* NULL if the processor lacks the instructions */
const Kernel *KernelGet(PCParaDiagKernel type);

static inline Factor FactorTransposed(Factor factor)
{
  return (Factor){factor.symbolic, factor.upper, factor.lower};
}

static inline Complex LaneGet(const Lanes *x, int lane)
{
  return CMPLX(x->re[lane], x->im[lane]);
}

static inline void LaneSet(Lanes *x, int lane, Complex value)
{
  x->re[lane] = creal(value);
  x->im[lane] = cimag(value);
}

#endif
