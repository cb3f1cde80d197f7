/*
   The body of a Kernel. Besides what kernel_template.h needs of an instruction set, the including file defines KERNEL and KERNEL_NAME, the names of the
   table in C and for the user, and SINGLE_KERNEL, its companion.
*/
#include "pencil/factor/factor.h"

typedef double Real;
typedef Lanes  RealLanes;

#include "pencil/factor/kernel_template.h"

static TARGET void ProductLanes(const DenseProduct *p, const Lanes in[], Lanes out[])
{
  const Entry *matrix = (const Entry *)p->matrix;

  RunTiles(0, &(PanelJob){{p->outs, p->ins, matrix, p->outStride, p->inStride, p->index}, .fetch = matrix + FETCH_AHEAD}, in, out);
}

static TARGET void SolveLanes(Factor factor, Lanes x[])
{
  Substitute(0, TRIANGLES(factor), (char *)x);
}

static TARGET void SolvePair(Factor factor, LanePair x[])
{
  Substitute(1, TRIANGLES(factor), (char *)x);
}

INLINE void RowProduct(const Sparse *A, PetscInt i, int reg, const Lanes x[], Register *re, Register *im)
{
  *re = *im = (Register){0};
  for (PetscInt k = A->start[i]; k < A->start[i + 1]; k++) {
    const Register xRe = RE(x[A->column[k]], reg), xIm = IM(x[A->column[k]], reg);

    *re += PetscRealPart(A->value[k]) * xRe;
    *im += PetscRealPart(A->value[k]) * xIm;
#if defined(PETSC_USE_COMPLEX)
    *re -= PetscImaginaryPart(A->value[k]) * xIm;
    *im += PetscImaginaryPart(A->value[k]) * xRe;
#endif
  }
}

static TARGET void MultiplyAdd(const Sparse *A, double multiple, const Lanes x[], Lanes y[])
{
  for (PetscInt i = 0; i < A->rows; i++) {
    for (int reg = 0; reg < REGISTERS; reg++) {
      Register re, im;

      RowProduct(A, i, reg, x, &re, &im);
      RE(y[i], reg) += multiple * re;
      IM(y[i], reg) += multiple * im;
    }
  }
}

static TARGET void Project(const Sparse *X, const Sparse *Y, const Lanes *a, const Lanes *b, const Lanes w[], const Lanes r[], Lanes t[], Lanes *multiple)
{
  Register dotRe[REGISTERS] = {{0}}, dotIm[REGISTERS] = {{0}}, norm2[REGISTERS] = {{0}};

  for (PetscInt i = 0; i < X->rows; i++) {
    UNROLL_TILE
    for (int reg = 0; reg < REGISTERS; reg++) {
      Register xRe, xIm, yRe, yIm;

      RowProduct(X, i, reg, w, &xRe, &xIm);
      RowProduct(Y, i, reg, w, &yRe, &yIm);

      const Register re = RE(*a, reg) * xRe - IM(*a, reg) * xIm + RE(*b, reg) * yRe - IM(*b, reg) * yIm;
      const Register im = RE(*a, reg) * xIm + IM(*a, reg) * xRe + RE(*b, reg) * yIm + IM(*b, reg) * yRe;

      RE(t[i], reg) = re;
      IM(t[i], reg) = im;
      dotRe[reg] += re * RE(r[i], reg) + im * IM(r[i], reg);
      dotIm[reg] += re * IM(r[i], reg) - im * RE(r[i], reg);
      norm2[reg] += re * re + im * im;
    }
  }
  for (int lane = 0; lane < LANES; lane++) {
    const int reg = lane / WIDTH, k = lane % WIDTH;

    LaneSet(multiple, lane, norm2[reg][k] == 0 ? 0 : CMPLX(dotRe[reg][k], dotIm[reg][k]) / norm2[reg][k]);
  }
}

static TARGET void Advance(PetscInt size, const Lanes *step, const Lanes t[], const double weight[], Lanes x[], Lanes r[], Lanes w[], double norm2[])
{
  const Lanes s              = *step;
  Register    sum[REGISTERS] = {{0}};

  for (PetscInt i = 0; i < size; i++) {
    UNROLL_TILE
    for (int reg = 0; reg < REGISTERS; reg++) {
      const Register sRe = RE(s, reg), sIm = IM(s, reg);
      const Register wRe = RE(w[i], reg), wIm = IM(w[i], reg);
      const Register re = RE(r[i], reg) - (sRe * RE(t[i], reg) - sIm * IM(t[i], reg));
      const Register im = IM(r[i], reg) - (sRe * IM(t[i], reg) + sIm * RE(t[i], reg));

      RE(x[i], reg) += sRe * wRe - sIm * wIm;
      IM(x[i], reg) += sRe * wIm + sIm * wRe;
      RE(r[i], reg) = RE(w[i], reg) = re;
      IM(r[i], reg) = IM(w[i], reg) = im;
      sum[reg] += weight[i] * (re * re + im * im);
    }
  }
  for (int lane = 0; lane < LANES; lane++) norm2[lane] = sum[lane / WIDTH][lane % WIDTH];
}

extern const SingleKernel SINGLE_KERNEL;

const Kernel KERNEL = {KERNEL_NAME, &SINGLE_KERNEL, ProductLanes, SolveLanes, SolvePair, MultiplyAdd, Project, Advance};
