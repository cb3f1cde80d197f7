/*
   The body of a SingleKernel. Besides what kernel_template.h needs of an instruction set, the including file defines SINGLE_KERNEL, the name of the
   table, and WIDEN(p), which loads a register of doubles from the floats at p.
*/
#include "pencil/factor/factor.h"
#include "pencil/singlemode.h"

typedef float       Real;
typedef SingleLanes RealLanes;

#include "pencil/factor/kernel_template.h"

#define DOUBLES       (REGISTER_BYTES / 8)     /* in a register */
#define PARTS         (SINGLE_LANES / DOUBLES) /* the registers that the lanes fill in double precision */
#define PARTS_AT_ONCE 2                        /* share the indices and the values of a sparse row */
#define SAMPLE_RUN    16                       /* rows in a row, which share their neighbours */
/* One part of the real or imaginary half of an entry that is two Lanes, and of one that is a SingleLanes */
#define DOUBLE_PART(pair, half, part)  (*(Doubles *)((pair)[(part)*DOUBLES / LANES].half + (part)*DOUBLES % LANES))
#define SINGLE_PART(entry, half, part) ((entry).half + (size_t)(part)*DOUBLES)

typedef double Doubles __attribute__((vector_size(REGISTER_BYTES), may_alias, aligned(sizeof(double))));
typedef float  Narrowed __attribute__((vector_size(REGISTER_BYTES / 2), may_alias));

static TARGET void RoundEntries(size_t count, const FactorEntry in[], SingleEntry out[])
{
  const unsigned mode = EnterSingleMode();

#pragma omp simd
  for (size_t k = 0; k < 2 * count; k++) ((float *)out)[k] = (float)((const double *)in)[k];
  LeaveSingleMode(mode);
}

static TARGET void SolveSingle(SingleFactor factor, SingleLanes x[])
{
  const unsigned mode = EnterSingleMode();

  Substitute(0, TRIANGLES(factor), (char *)x);
  LeaveSingleMode(mode);
}

static TARGET void SolveSinglePair(SingleFactor factor, const LanePair b[], void *work, LanePair x[])
{
  const unsigned mode  = EnterSingleMode();
  const size_t   count = (size_t)factor.symbolic->size * (sizeof(LanePair) / sizeof(double));
  float         *parts = work;

#pragma omp simd
  for (size_t k = 0; k < count; k++) parts[k] = (float)((const double *)b)[k];
  Substitute(1, TRIANGLES(factor), work);
#pragma omp simd
  for (size_t k = 0; k < count; k++) ((double *)x)[k] = parts[k];
  LeaveSingleMode(mode);
}

INLINE void StoreRounded(Doubles re, Doubles im, const double scale[], int part, SingleLanes *entry)
{
  const Doubles factor = *(const Doubles *)(scale + (size_t)part * DOUBLES);

  *(Narrowed *)SINGLE_PART(*entry, re, part) = __builtin_convertvector(factor * re, Narrowed);
  *(Narrowed *)SINGLE_PART(*entry, im, part) = __builtin_convertvector(factor * im, Narrowed);
}

static TARGET void StartMixed(const MixedIteration *iteration, const double scale[])
{
  const unsigned mode = EnterSingleMode();

  for (PetscInt i = 0; i < iteration->X->rows; i++) {
    const Lanes *r = iteration->r + 2 * (size_t)i;

    UNROLL_TILE
    for (int part = 0; part < PARTS; part++) StoreRounded(DOUBLE_PART(r, re, part), DOUBLE_PART(r, im, part), scale, part, &iteration->w[i]);
  }
  LeaveSingleMode(mode);
}

/* Complex numbers in double precision, in PARTS_AT_ONCE registers */
typedef struct {
  Doubles re[PARTS_AT_ONCE], im[PARTS_AT_ONCE];
} Parts;

INLINE Parts WidenedRowProduct(const Sparse *A, PetscInt i, int first, const SingleLanes x[])
{
  Parts sum = {{{0}}, {{0}}};

  for (PetscInt k = A->start[i]; k < A->start[i + 1]; k++) {
    UNROLL_TILE
    for (int p = 0; p < PARTS_AT_ONCE; p++) {
      const Doubles re = WIDEN(SINGLE_PART(x[A->column[k]], re, first + p));
      const Doubles im = WIDEN(SINGLE_PART(x[A->column[k]], im, first + p));

      sum.re[p] += PetscRealPart(A->value[k]) * re;
      sum.im[p] += PetscRealPart(A->value[k]) * im;
#if defined(PETSC_USE_COMPLEX)
      sum.re[p] -= PetscImaginaryPart(A->value[k]) * im;
      sum.im[p] += PetscImaginaryPart(A->value[k]) * re;
#endif
    }
  }
  return sum;
}

/* (re, im) += factor (xRe, xIm), for one part of the lanes */
INLINE void AddProduct(const Lanes factor[2], int part, Doubles xRe, Doubles xIm, Doubles *re, Doubles *im)
{
  const Doubles factorRe = DOUBLE_PART(factor, re, part), factorIm = DOUBLE_PART(factor, im, part);

  *re = *re + factorRe * xRe - factorIm * xIm;
  *im = *im + factorRe * xIm + factorIm * xRe;
}

/* (a X + b Y) x in one row, for the parts from `first` on */
INLINE Parts RowImage(const MixedIteration *it, PetscInt i, int first, const SingleLanes x[])
{
  const Parts byX   = WidenedRowProduct(it->X, i, first, x);
  const Parts byY   = WidenedRowProduct(it->Y, i, first, x);
  Parts       image = {{{0}}, {{0}}};

  UNROLL_TILE
  for (int p = 0; p < PARTS_AT_ONCE; p++) {
    AddProduct(it->a, first + p, byX.re[p], byX.im[p], &image.re[p], &image.im[p]);
    AddProduct(it->b, first + p, byY.re[p], byY.im[p], &image.re[p], &image.im[p]);
  }
  return image;
}

/* sum += conj(u) v, for one part of the lanes */
INLINE void AddInnerProduct(Doubles uRe, Doubles uIm, Doubles vRe, Doubles vIm, int part, Lanes sum[2])
{
  DOUBLE_PART(sum, re, part) += uRe * vRe + uIm * vIm;
  DOUBLE_PART(sum, im, part) += uRe * vIm - uIm * vRe;
}

static TARGET void ProjectMixed(const MixedIteration *it, int directions, PetscInt sparsity, MixedProjection *result)
{
  const unsigned  mode = EnterSingleMode();
  MixedProjection sums = {0};

  for (PetscInt i = 0; i < it->X->rows; i += i % SAMPLE_RUN < SAMPLE_RUN - 1 ? 1 : 1 + (sparsity - 1) * SAMPLE_RUN) {
    const Lanes *r = it->r + 2 * (size_t)i;

    for (int first = 0; first < PARTS; first += PARTS_AT_ONCE) {
      const Parts t = RowImage(it, i, first, it->w);

      UNROLL_TILE
      for (int p = 0, part = first; p < PARTS_AT_ONCE; p++, part++) {
        const Doubles rRe = DOUBLE_PART(r, re, part), rIm = DOUBLE_PART(r, im, part);

        AddInnerProduct(t.re[p], t.im[p], rRe, rIm, part, sums.withResidual[0]);
        ((Doubles *)sums.square[0])[part] += t.re[p] * t.re[p] + t.im[p] * t.im[p];
        ((Doubles *)sums.residual)[part] += it->weight[i] * (rRe * rRe + rIm * rIm);
      }
      if (directions == 1) continue;
      const Parts u = RowImage(it, i, first, it->next);

      UNROLL_TILE
      for (int p = 0, part = first; p < PARTS_AT_ONCE; p++, part++) {
        AddInnerProduct(u.re[p], u.im[p], DOUBLE_PART(r, re, part), DOUBLE_PART(r, im, part), part, sums.withResidual[1]);
        AddInnerProduct(t.re[p], t.im[p], u.re[p], u.im[p], part, sums.between);
        ((Doubles *)sums.square[1])[part] += u.re[p] * u.re[p] + u.im[p] * u.im[p];
      }
    }
  }
  *result = sums;
  LeaveSingleMode(mode);
}

static TARGET void MultiplySingle(const Sparse *given, const SingleLanes x[], SingleLanes y[])
{
  const unsigned mode = EnterSingleMode();
  const Sparse   A    = *given;

  for (PetscInt i = 0; i < A.rows; i++) {
    Register re[REGISTERS] = {{0}}, im[REGISTERS] = {{0}};

    for (PetscInt k = A.start[i]; k < A.start[i + 1]; k++) {
      const Real real = (Real)PetscRealPart(A.value[k]), imaginary = (Real)PetscImaginaryPart(A.value[k]);

      UNROLL_TILE
      for (int reg = 0; reg < REGISTERS; reg++) {
        re[reg] += real * RE(x[A.column[k]], reg);
        im[reg] += real * IM(x[A.column[k]], reg);
        if (!PetscDefined(USE_COMPLEX)) continue;
        re[reg] -= imaginary * IM(x[A.column[k]], reg);
        im[reg] += imaginary * RE(x[A.column[k]], reg);
      }
    }
    UNROLL_TILE
    for (int reg = 0; reg < REGISTERS; reg++) {
      RE(y[i], reg) = re[reg];
      IM(y[i], reg) = im[reg];
    }
  }
  LeaveSingleMode(mode);
}

static TARGET void CombineSingle(const MixedIteration *iteration, const Complex ofW[], const Complex ofNext[])
{
  const unsigned     mode = EnterSingleMode();
  const PetscInt     rows = iteration->X->rows;
  SingleLanes       *w    = iteration->w;
  const SingleLanes *next = iteration->next;
  SingleLanes        a, b;

  for (int lane = 0; lane < SINGLE_LANES; lane++) {
    a.re[lane] = (Real)creal(ofW[lane]);
    a.im[lane] = (Real)cimag(ofW[lane]);
    b.re[lane] = (Real)creal(ofNext[lane]);
    b.im[lane] = (Real)cimag(ofNext[lane]);
  }
  for (PetscInt i = 0; i < rows; i++) {
    UNROLL_TILE
    for (int reg = 0; reg < REGISTERS; reg++) {
      const Register wRe = RE(w[i], reg), wIm = IM(w[i], reg), nextRe = RE(next[i], reg), nextIm = IM(next[i], reg);

      RE(w[i], reg) = RE(a, reg) * wRe - IM(a, reg) * wIm + RE(b, reg) * nextRe - IM(b, reg) * nextIm;
      IM(w[i], reg) = RE(a, reg) * wIm + IM(a, reg) * wRe + RE(b, reg) * nextIm + IM(b, reg) * nextRe;
    }
  }
  LeaveSingleMode(mode);
}

static TARGET void AdvanceMixed(const MixedIteration *iteration, const Lanes step[2], const double scale[], double norm2[])
{
  const unsigned       mode = EnterSingleMode();
  const MixedIteration it   = *iteration; /* copies, which no store can alias */
  const Sparse         X = *it.X, Y = *it.Y;
  Lanes                ofX[2], ofY[2];
  Doubles              sum[PARTS] = {{0}};

  for (int lane = 0; lane < SINGLE_LANES; lane++) {
    const int half = lane / LANES, k = lane % LANES;

    LaneSet(&ofX[half], k, -LaneGet(&step[half], k) * LaneGet(&it.a[half], k));
    LaneSet(&ofY[half], k, -LaneGet(&step[half], k) * LaneGet(&it.b[half], k));
  }
  for (PetscInt i = 0; i < X.rows; i++) {
    Lanes *x = it.x + 2 * (size_t)i, *r = it.r + 2 * (size_t)i;

    UNROLL_TILE
    for (int first = 0; first < PARTS; first += PARTS_AT_ONCE) {
      const Parts byX = WidenedRowProduct(&X, i, first, it.w);
      const Parts byY = WidenedRowProduct(&Y, i, first, it.w);

      UNROLL_TILE
      for (int p = 0; p < PARTS_AT_ONCE; p++) {
        const int part = first + p;
        Doubles   re = DOUBLE_PART(r, re, part), im = DOUBLE_PART(r, im, part);

        AddProduct(ofX, part, byX.re[p], byX.im[p], &re, &im);
        AddProduct(ofY, part, byY.re[p], byY.im[p], &re, &im);
        DOUBLE_PART(r, re, part) = re;
        DOUBLE_PART(r, im, part) = im;
        sum[part] += it.weight[i] * (re * re + im * im);
        StoreRounded(re, im, scale, part, &it.next[i]);
        re = it.started ? DOUBLE_PART(x, re, part) : (Doubles){0};
        im = it.started ? DOUBLE_PART(x, im, part) : (Doubles){0};
        AddProduct(step, part, WIDEN(SINGLE_PART(it.w[i], re, part)), WIDEN(SINGLE_PART(it.w[i], im, part)), &re, &im);
        DOUBLE_PART(x, re, part) = re;
        DOUBLE_PART(x, im, part) = im;
      }
    }
  }
  memcpy(norm2, sum, sizeof(sum));
  LeaveSingleMode(mode);
}

const SingleKernel SINGLE_KERNEL = {RoundEntries, SolveSingle, SolveSinglePair, StartMixed, MultiplySingle, ProjectMixed, CombineSingle, AdvanceMixed};
