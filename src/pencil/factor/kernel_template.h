/*
   The dense products and the triangular solves, in either precision. The including file defines REGISTER_BYTES; TARGET, the function attribute for its instruction set; Real, the
   precision; and RealLanes, the lanes of that precision.
*/
#include "pencil/factor/factor.h"
#include <stddef.h>

#define INLINE         static inline __attribute__((always_inline)) TARGET
#define WIDTH          (REGISTER_BYTES / (int)sizeof(Real))
#define REGISTERS      (64 / REGISTER_BYTES)   /* that the real parts of a RealLanes fill */
#define TILE           4                       /* complex results in registers at once: enough to hide the latency, and few enough for 16 registers */
#define SPAN           (REGISTERS < 2 ? 1 : 2) /* of those, the ones that belong to one RealLanes, and so share an entry of the matrix */
#define BACK_ROWS      32                      /* rows of a panel that stay in the first-level cache while all its columns pass */
#define FETCH_AHEAD    (8192 / sizeof(Entry))  /* two pages, since the hardware stops prefetching at the end of one */
#define PAIR_WIDTH     (WIDTH < 4 ? 2 : 4)     /* the numbers of a RealPair that go in one register */
#define PAIR_REGISTERS (4 / PAIR_WIDTH)
#define UNROLL_TILE    _Pragma("GCC unroll 4")
#define RE(x, reg)     (*(Register *)((x).re + (size_t)(reg)*WIDTH))
#define IM(x, reg)     (*(Register *)((x).im + (size_t)(reg)*WIDTH))
#define HALF(x, reg)   (*(Interleaved *)((Real *)(x).lane + (size_t)(reg)*PAIR_WIDTH))

typedef Real Register __attribute__((vector_size(REGISTER_BYTES), may_alias));
typedef Real Interleaved __attribute__((vector_size(sizeof(Real) * PAIR_WIDTH), may_alias));

typedef struct {
  Real re, im;
} __attribute__((may_alias)) Entry;

typedef struct {
  Entry lane[2];
} __attribute__((may_alias)) RealPair;

/* A Factor or a SingleFactor */
typedef struct {
  const Symbolic *symbolic;
  const Entry    *lower, *upper;
  Complex         crossing;
} Triangles;

#define TRIANGLES(factor) ((Triangles){(factor).symbolic, (const Entry *)(factor).lower, (const Entry *)(factor).upper, (factor).crossing})

/* As DenseProduct */
typedef struct {
  PetscInt        outs, ins;
  const Entry    *matrix;
  size_t          outStride, inStride;
  const PetscInt *index;
} Product;

/* A product whose inputs may be scattered too, with the address from which to prefetch */
typedef struct {
  Product         product;
  const PetscInt *inIndex;
  const Entry    *fetch;
  /* Constants wherever the tiles are inlined */
  int conjugate;  /* the matrix */
  int overwrites; /* the results start from zero */
} PanelJob;

/*
   The results first..first+tile-1 of a product. In single precision, a tile with registers to spare sums the products with the imaginary parts apart,
   to hide their latency. In double, every kernel keeps one order of the sums: rounding decides some of the paper's iteration counts.
*/
INLINE void TileLanes(const int tile, const PanelJob *job, PetscInt first, const RealLanes in[], RealLanes out[])
{
  const Product *p     = &job->product;
  const int      sums  = tile * SPAN;
  const int      apart = sizeof(Real) == sizeof(float) && job->inIndex && 2 * sums <= TILE ? sums : 0;

  for (int reg = 0; reg < REGISTERS; reg += SPAN) {
    const Entry *a        = p->matrix + first * p->outStride;
    const Entry *fetch    = job->fetch + (size_t)first * p->ins;
    Register     re[TILE] = {{0}}, im[TILE] = {{0}};
    RealLanes   *target[TILE];

    UNROLL_TILE
    for (int s = 0; s < sums; s++) {
      target[s] = &out[p->index ? p->index[first + s / SPAN] : first + s / SPAN];
      if (job->overwrites) continue;
      re[s] = RE(*target[s], reg + s % SPAN);
      im[s] = IM(*target[s], reg + s % SPAN);
    }
    for (PetscInt j = 0; j < p->ins; j++, a += p->inStride, fetch += tile) {
      const RealLanes *x = &in[job->inIndex ? job->inIndex[j] : j];

      __builtin_prefetch(fetch);
      UNROLL_TILE
      for (int s = 0; s < sums; s++) {
        const Entry   *entry = a + s / SPAN * p->outStride;
        const Register xRe = RE(*x, reg + s % SPAN), xIm = IM(*x, reg + s % SPAN);

        re[s] -= entry->re * xRe;
        im[s] -= entry->re * xIm;
        if (job->conjugate) {
          re[s + apart] -= entry->im * xIm;
          im[s + apart] += entry->im * xRe;
        } else {
          re[s + apart] += entry->im * xIm;
          im[s + apart] -= entry->im * xRe;
        }
      }
    }
    UNROLL_TILE
    for (int s = 0; s < sums; s++) {
      if (apart) {
        re[s] += re[s + apart];
        im[s] += im[s + apart];
      }
      RE(*target[s], reg + s % SPAN) = re[s];
      IM(*target[s], reg + s % SPAN) = im[s];
    }
  }
}

static const _Alignas(32) Real SIGNS_OF_I[4] = {-1, 1, -1, 1};

INLINE Interleaved TimesI(Interleaved x)
{
  Interleaved product = x;

  UNROLL_TILE
  for (int k = 0; k < PAIR_WIDTH; k++) product[k] = x[k ^ 1];
  return product * *(const Interleaved *)SIGNS_OF_I;
}

INLINE void TilePair(const int tile, const PanelJob *job, PetscInt first, const RealPair in[], RealPair out[])
{
  const Product *p = &job->product;

  for (int reg = 0; reg < PAIR_REGISTERS; reg++) {
    const Entry *a          = p->matrix + first * p->outStride;
    const Entry *fetch      = job->fetch + (size_t)first * p->ins;
    Interleaved  byRe[TILE] = {{0}}, byIm[TILE] = {{0}};

    for (PetscInt j = 0; j < p->ins; j++, a += p->inStride, fetch += tile) {
      const Interleaved x = HALF(in[job->inIndex ? job->inIndex[j] : j], reg);

      __builtin_prefetch(fetch);
      UNROLL_TILE
      for (int o = 0; o < tile; o++) {
        const Entry *entry = a + o * p->outStride;

        byRe[o] += entry->re * x;
        byIm[o] += entry->im * x;
      }
    }
    UNROLL_TILE
    for (int o = 0; o < tile; o++) {
      Interleaved      *target = &HALF(out[p->index ? p->index[first + o] : first + o], reg);
      const Interleaved sum    = job->conjugate ? byRe[o] - TimesI(byIm[o]) : byRe[o] + TimesI(byIm[o]);

      if (job->overwrites) *target = -sum;
      else *target -= sum;
    }
  }
}

/* pair is a constant wherever this is inlined, and says which type in and out have. */
INLINE void Tile(const int pair, const int tile, const PanelJob *job, PetscInt first, const void *in, void *out)
{
  if (pair) TilePair(tile, job, first, in, out);
  else TileLanes(tile, job, first, in, out);
}

INLINE void RunTiles(const int pair, const PanelJob *job, const void *in, void *out)
{
  const PetscInt outs = job->product.outs;
  const int      tile = pair ? TILE : TILE / SPAN;

  for (PetscInt o = 0; o + tile <= outs; o += tile) Tile(pair, tile, job, o, in, out);
  if (tile > 2 && outs & 2) Tile(pair, 2, job, outs & ~3, in, out);
  if (outs & 1) Tile(pair, 1, job, outs - 1, in, out);
}

/* By registers, since memcpy() of this size becomes a slow string instruction. */
INLINE void CopyLanes(const RealLanes *from, RealLanes *to)
{
  UNROLL_TILE
  for (int reg = 0; reg < REGISTERS; reg++) {
    RE(*to, reg) = RE(*from, reg);
    IM(*to, reg) = IM(*from, reg);
  }
}

/* One supernode of x = D^-1 L^-1 x */
INLINE void Forward(const int pair, const PetscInt width, Triangles factor, const Supernode *node, char *x)
{
  const size_t entry = pair ? sizeof(RealPair) : sizeof(RealLanes);
  const size_t w     = (size_t)width;
  const Entry *pivot = factor.lower + node->values;
  const Entry *below = pivot + w * w;
  char        *own   = x + node->first * entry;
  RealLanes    copy[MAX_WIDTH];

  for (size_t k = 0; k < w; k++) {
    if (pair) ((RealPair *)copy)[k] = ((RealPair *)own)[k];
    else CopyLanes((RealLanes *)own + k, &copy[k]);
  }
  RunTiles(pair, &(PanelJob){{width, width, pivot, w, 1, NULL}, .fetch = pivot + FETCH_AHEAD, .overwrites = 1}, copy, own);
  RunTiles(pair, &(PanelJob){{node->height, width, below, w, 1, factor.symbolic->rows + node->rows}, .fetch = below + FETCH_AHEAD}, copy, x);
}

/* One supernode of x = U^-1 x */
INLINE void Backward(const int pair, const int conjugate, const PetscInt width, Triangles factor, const Supernode *node, char *x)
{
  const size_t entry = pair ? sizeof(RealPair) : sizeof(RealLanes), w = (size_t)width;

  for (PetscInt end = node->height; end > 0; end -= BACK_ROWS) {
    const PetscInt first = PetscMax(end - BACK_ROWS, 0);
    const Entry   *rows  = factor.upper + node->values + w * (w + first);
    const Entry   *fetch = rows - PetscMin((size_t)(rows - factor.upper), BACK_ROWS * w + FETCH_AHEAD);

    RunTiles(pair, &(PanelJob){{width, end - first, rows, 1, w, NULL}, factor.symbolic->rows + node->rows + first, fetch, conjugate, 0}, x,
             x + node->first * entry);
  }
}

/* Crosses the right-hand side as the equations were. */
INLINE void Cross(const int pair, Triangles factor, char *x)
{
  const Real re = (Real)creal(factor.crossing), im = (Real)cimag(factor.crossing);

  for (PetscInt i = 0; i < factor.symbolic->size; i += 2) {
    if (pair) {
      RealPair *node = (RealPair *)x + i;

      for (int reg = 0; reg < PAIR_REGISTERS; reg++) {
        const Interleaved second = HALF(node[1], reg);

        HALF(node[1], reg) = HALF(node[0], reg);
        HALF(node[0], reg) = re * second + im * TimesI(second);
      }
    } else {
      RealLanes *node = (RealLanes *)x + i;

      for (int reg = 0; reg < REGISTERS; reg++) {
        const Register secondRe = RE(node[1], reg), secondIm = IM(node[1], reg);

        RE(node[1], reg) = RE(node[0], reg);
        IM(node[1], reg) = IM(node[0], reg);
        RE(node[0], reg) = re * secondRe - im * secondIm;
        IM(node[0], reg) = re * secondIm + im * secondRe;
      }
    }
  }
}

/* Most supernodes are one or two columns wide, and would spend more time on their loops than in them. */
INLINE void Substitute(const int pair, Triangles factor, char *x)
{
  const Supernode *first = factor.symbolic->supernodes, *end = first + factor.symbolic->count;
  const int        crossed = factor.crossing != 0;

  if (crossed) Cross(pair, factor, x);
  for (const Supernode *node = first; node < end; node++) {
    if (node->width == 1) Forward(pair, 1, factor, node, x);
    else if (node->width == 2) Forward(pair, 2, factor, node, x);
    else Forward(pair, node->width, factor, node, x);
  }
  for (const Supernode *node = end; node-- > first;) {
    if (crossed && node->width == 2) Backward(pair, 1, 2, factor, node, x);
    else if (crossed) Backward(pair, 1, node->width, factor, node, x);
    else if (node->width == 1) Backward(pair, 0, 1, factor, node, x);
    else if (node->width == 2) Backward(pair, 0, 2, factor, node, x);
    else Backward(pair, 0, node->width, factor, node, x);
  }
}
