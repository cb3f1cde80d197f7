/*
   The body of a Kernel. The including file defines WIDTH, the doubles in a register; TARGET, the function attribute for its instruction set; and
   KERNEL and KERNEL_TYPE, the name and the type of the table.
*/
#include "pencil/kernel.h"
#include <stddef.h>

#define INLINE        static inline __attribute__((always_inline)) TARGET
#define PARTS         (LANES / WIDTH) /* the registers that the real parts of a Lanes fill */
#define TILE          4               /* results in registers at once: enough to hide the latency, and few enough for 16 registers */
#define BACK_ROWS     32              /* rows of a panel that stay in the first-level cache while all its columns pass */
#define FETCH_AHEAD   512             /* entries of a factor */
#define PAIR_WIDTH    (WIDTH < 4 ? 2 : 4)
#define PAIR_PARTS    (4 / PAIR_WIDTH)
#define UNROLL_TILE   _Pragma("GCC unroll 4")
#define RE(x, part)   (*(Real *)((x).re + (size_t)(part)*WIDTH))
#define IM(x, part)   (*(Real *)((x).im + (size_t)(part)*WIDTH))
#define HALF(x, part) (*(Interleaved *)((double *)(x).lane + (size_t)(part)*PAIR_WIDTH))

typedef double Real __attribute__((vector_size(8 * WIDTH), may_alias));
typedef double Interleaved __attribute__((vector_size(8 * PAIR_WIDTH), may_alias));

/* A product whose inputs may be scattered too, with the address from which to prefetch */
typedef struct {
  Product         product;
  const PetscInt *inIndex;
  const Complex  *fetch;
} Job;

INLINE void TileLanes(const int tile, const Job *job, PetscInt first, const Lanes in[], Lanes out[])
{
  const Product *p = &job->product;

  for (int part = 0; part < PARTS; part++) {
    const Complex *a = p->matrix + first * p->outStride, *fetch = job->fetch + (size_t)first * p->ins;
    Real           re[TILE], im[TILE];
    Lanes         *target[TILE];

    UNROLL_TILE
    for (int o = 0; o < tile; o++) {
      target[o] = &out[p->index ? p->index[first + o] : first + o];
      re[o]     = RE(*target[o], part);
      im[o]     = IM(*target[o], part);
    }
    for (PetscInt j = 0; j < p->ins; j++, a += p->inStride, fetch += tile) {
      const Lanes *x   = &in[job->inIndex ? job->inIndex[j] : j];
      const Real   xRe = RE(*x, part), xIm = IM(*x, part);

      __builtin_prefetch(fetch);
      UNROLL_TILE
      for (int o = 0; o < tile; o++) {
        const double *entry = (const double *)(a + o * p->outStride);

        re[o] -= entry[0] * xRe;
        im[o] -= entry[0] * xIm;
        re[o] += entry[1] * xIm;
        im[o] -= entry[1] * xRe;
      }
    }
    UNROLL_TILE
    for (int o = 0; o < tile; o++) {
      RE(*target[o], part) = re[o];
      IM(*target[o], part) = im[o];
    }
  }
}

INLINE Interleaved TimesI(Interleaved x)
{
#if PAIR_WIDTH == 4
  return (Interleaved){x[1], x[0], x[3], x[2]} * (Interleaved){-1, 1, -1, 1};
#else
  return (Interleaved){x[1], x[0]} * (Interleaved){-1, 1};
#endif
}

INLINE void TilePair(const int tile, const Job *job, PetscInt first, const Pair in[], Pair out[])
{
  const Product *p = &job->product;

  for (int part = 0; part < PAIR_PARTS; part++) {
    const Complex *a = p->matrix + first * p->outStride, *fetch = job->fetch + (size_t)first * p->ins;
    Interleaved    byRe[TILE] = {{0}}, byIm[TILE] = {{0}};

    for (PetscInt j = 0; j < p->ins; j++, a += p->inStride, fetch += tile) {
      const Interleaved x = HALF(in[job->inIndex ? job->inIndex[j] : j], part);

      __builtin_prefetch(fetch);
      UNROLL_TILE
      for (int o = 0; o < tile; o++) {
        const double *entry = (const double *)(a + o * p->outStride);

        byRe[o] += entry[0] * x;
        byIm[o] += entry[1] * x;
      }
    }
    UNROLL_TILE
    for (int o = 0; o < tile; o++) HALF(out[p->index ? p->index[first + o] : first + o], part) -= byRe[o] + TimesI(byIm[o]);
  }
}

/* pair is a constant wherever this is inlined, and says which type in and out have. */
INLINE void Tile(const int pair, const int tile, const Job *job, PetscInt first, const void *in, void *out)
{
  if (pair) TilePair(tile, job, first, in, out);
  else TileLanes(tile, job, first, in, out);
}

INLINE void Run(const int pair, const Job *job, const void *in, void *out)
{
  const PetscInt outs = job->product.outs;

  for (PetscInt o = 0; o + TILE <= outs; o += TILE) Tile(pair, TILE, job, o, in, out);
  if (outs & 2) Tile(pair, 2, job, outs & ~3, in, out);
  if (outs & 1) Tile(pair, 1, job, outs - 1, in, out);
}

INLINE void Forward(const int pair, const PetscInt width, Factor factor, const Supernode *node, char *x)
{
  const size_t   entry = pair ? sizeof(Pair) : sizeof(Lanes), w = (size_t)width;
  const Complex *pivot = factor.lower + node->values, *below = pivot + w * w;
  char          *own = x + node->first * entry;
  Lanes          copy[MAX_WIDTH];

  for (size_t k = 0; k < w; k++) {
    memcpy((char *)copy + k * entry, own + k * entry, entry);
    memset(own + k * entry, 0, entry);
  }
  Run(pair, &(Job){{width, width, pivot, w, 1, NULL}, NULL, pivot + FETCH_AHEAD}, copy, own);
  Run(pair, &(Job){{node->height, width, below, w, 1, factor.symbolic->rows + node->rows}, NULL, below + FETCH_AHEAD}, copy, x);
}

INLINE void Backward(const int pair, const PetscInt width, Factor factor, const Supernode *node, char *x)
{
  const size_t entry = pair ? sizeof(Pair) : sizeof(Lanes), w = (size_t)width;

  for (PetscInt end = node->height; end > 0; end -= BACK_ROWS) {
    const PetscInt first = PetscMax(end - BACK_ROWS, 0);
    const Complex *rows  = factor.upper + node->values + w * (w + first);
    const Complex *fetch = rows - PetscMin((size_t)(rows - factor.upper), BACK_ROWS * w + FETCH_AHEAD);

    Run(pair, &(Job){{width, end - first, rows, 1, w, NULL}, factor.symbolic->rows + node->rows + first, fetch}, x, x + node->first * entry);
  }
}

/* Most supernodes are one or two columns wide, and would spend more time on their loops than in them. */
INLINE void Substitute(const int pair, Factor factor, char *x)
{
  const Supernode *first = factor.symbolic->supernodes, *end = first + factor.symbolic->count;

  for (const Supernode *node = first; node < end; node++) {
    if (node->width == 1) Forward(pair, 1, factor, node, x);
    else if (node->width == 2) Forward(pair, 2, factor, node, x);
    else Forward(pair, node->width, factor, node, x);
  }
  for (const Supernode *node = end; node-- > first;) {
    if (node->width == 1) Backward(pair, 1, factor, node, x);
    else if (node->width == 2) Backward(pair, 2, factor, node, x);
    else Backward(pair, node->width, factor, node, x);
  }
}

static TARGET void ProductLanes(const Product *product, const Lanes in[], Lanes out[])
{
  Run(0, &(Job){*product, NULL, product->matrix + FETCH_AHEAD}, in, out);
}

static TARGET void SolveLanes(Factor factor, Lanes x[])
{
  Substitute(0, factor, (char *)x);
}

static TARGET void SolvePair(Factor factor, Pair x[])
{
  Substitute(1, factor, (char *)x);
}

INLINE void RowProduct(const Sparse *A, PetscInt i, int part, const Lanes x[], Real *re, Real *im)
{
  *re = *im = (Real){0};
  for (PetscInt k = A->start[i]; k < A->start[i + 1]; k++) {
    const Real xRe = RE(x[A->column[k]], part), xIm = IM(x[A->column[k]], part);

    *re += PetscRealPart(A->value[k]) * xRe;
    *im += PetscRealPart(A->value[k]) * xIm;
#if defined(PETSC_USE_COMPLEX)
    *re -= PetscImaginaryPart(A->value[k]) * xIm;
    *im += PetscImaginaryPart(A->value[k]) * xRe;
#endif
  }
}

static TARGET void MultiplyAdd(const Sparse *A, double factor, const Lanes x[], Lanes y[])
{
  for (PetscInt i = 0; i < A->rows; i++) {
    for (int part = 0; part < PARTS; part++) {
      Real re, im;

      RowProduct(A, i, part, x, &re, &im);
      RE(y[i], part) += factor * re;
      IM(y[i], part) += factor * im;
    }
  }
}

static TARGET void Project(const Sparse *X, const Sparse *Y, const Lanes *a, const Lanes *b, const Lanes w[], const Lanes r[], Lanes t[], Lanes *multiple)
{
  Real dotRe[PARTS] = {{0}}, dotIm[PARTS] = {{0}}, norm2[PARTS] = {{0}};

  for (PetscInt i = 0; i < X->rows; i++) {
    UNROLL_TILE
    for (int part = 0; part < PARTS; part++) {
      Real xRe, xIm, yRe, yIm;

      RowProduct(X, i, part, w, &xRe, &xIm);
      RowProduct(Y, i, part, w, &yRe, &yIm);

      const Real re = RE(*a, part) * xRe - IM(*a, part) * xIm + RE(*b, part) * yRe - IM(*b, part) * yIm;
      const Real im = RE(*a, part) * xIm + IM(*a, part) * xRe + RE(*b, part) * yIm + IM(*b, part) * yRe;

      RE(t[i], part) = re;
      IM(t[i], part) = im;
      dotRe[part] += re * RE(r[i], part) + im * IM(r[i], part);
      dotIm[part] += re * IM(r[i], part) - im * RE(r[i], part);
      norm2[part] += re * re + im * im;
    }
  }
  for (int lane = 0; lane < LANES; lane++) {
    const int part = lane / WIDTH, k = lane % WIDTH;

    LaneSet(multiple, lane, norm2[part][k] == 0 ? 0 : CMPLX(dotRe[part][k], dotIm[part][k]) / norm2[part][k]);
  }
}

static TARGET void Advance(PetscInt size, const Lanes *step, const Lanes t[], const double weight[], Lanes x[], Lanes r[], Lanes w[], double norm2[])
{
  const Lanes s          = *step;
  Real        sum[PARTS] = {{0}};

  for (PetscInt i = 0; i < size; i++) {
    UNROLL_TILE
    for (int part = 0; part < PARTS; part++) {
      const Real sRe = RE(s, part), sIm = IM(s, part), wRe = RE(w[i], part), wIm = IM(w[i], part);
      const Real re = RE(r[i], part) - (sRe * RE(t[i], part) - sIm * IM(t[i], part)), im = IM(r[i], part) - (sRe * IM(t[i], part) + sIm * RE(t[i], part));

      RE(x[i], part) += sRe * wRe - sIm * wIm;
      IM(x[i], part) += sRe * wIm + sIm * wRe;
      RE(r[i], part) = RE(w[i], part) = re;
      IM(r[i], part) = IM(w[i], part) = im;
      sum[part] += weight[i] * (re * re + im * im);
    }
  }
  for (int lane = 0; lane < LANES; lane++) norm2[lane] = sum[lane / WIDTH][lane % WIDTH];
}

const Kernel KERNEL = {KERNEL_TYPE, ProductLanes, SolveLanes, SolvePair, MultiplyAdd, Project, Advance};
