/*
   A left-looking supernodal block LDU factorization, with partial pivoting inside each diagonal block.

   It is written here because no library both factors quickly and hands over its factors, which the kernel needs: docs/performance.md has the times.
   Pivoting across supernodes is not needed for safety, since every solve iterates on the true residual of its block.
*/
#include "pencil/block.h"

#define PANELS (MAX_WIDTH / LANES)

/* Relative to the entries of the matrix, a pivot below the first is doubtful, and one below the second is replaced by the third. */
#define DOUBTFUL_PIVOT    1e-10
#define NEGLIGIBLE_PIVOT  1e-16
#define REPLACEMENT_PIVOT 1e-9

/* Side 0 makes L, and side 1 makes the transpose of U by the same steps on the transposed matrix. */
typedef struct {
  const Block    *block;
  const Symbolic *symbolic;
  const Kernel   *kernel;
  Complex         a, b;
  int             sides;
  Complex        *values[2];
  Complex        *pivots;          /* minus the blocks of D */
  Lanes          *front[2];        /* the columns of the current supernode, LANES at a time: [panel][row] */
  PetscInt        height;          /* of the front */
  PetscInt       *local, *index;   /* the row in the front of each unknown, and of each row of an update */
  PetscInt       *waiting, *next;  /* linked lists of the supernodes that have yet to update each supernode */
  PetscInt       *used;            /* the rows of each supernode that have made their updates */
  double          size[MAX_WIDTH]; /* of the entries in each column */
  PetscBool       doubtful;
} Work;

static inline Lanes *FrontRow(const Work *work, int side, PetscInt row, PetscInt column)
{
  return &work->front[side][column / LANES * work->height + row];
}

static void AddColumn(Work *work, int side, const Supernode *node, PetscInt column, const Sparse *transposed, Complex factor)
{
  const PetscInt j = node->first + column;

  for (PetscInt k = transposed->start[j]; k < transposed->start[j + 1]; k++) {
    const Complex value = factor * transposed->value[k];

    work->size[column] = PetscMax(work->size[column], fabs(creal(value)) + fabs(cimag(value)));
    if (transposed->column[k] >= node->first) {
      Lanes *row = FrontRow(work, side, work->local[transposed->column[k]], column);

      row->re[column % LANES] += creal(value);
      row->im[column % LANES] += cimag(value);
    }
  }
}

static void StartFront(Work *work, const Supernode *node)
{
  const PetscInt *rows = work->symbolic->rows + node->rows;

  work->height = node->width + node->height;
  for (PetscInt k = 0; k < node->width; k++) {
    work->local[node->first + k] = k;
    work->size[k]                = 0;
  }
  for (PetscInt k = 0; k < node->height; k++) work->local[rows[k]] = node->width + k;
  for (int side = 0; side < work->sides; side++) {
    memset(work->front[side], 0, (size_t)((node->width + LANES - 1) / LANES) * (size_t)work->height * sizeof(Lanes));
    for (PetscInt k = 0; k < node->width; k++) {
      AddColumn(work, side, node, k, &work->block->X[1 - side], work->a);
      AddColumn(work, side, node, k, &work->block->Y[1 - side], work->b);
    }
  }
}

/* Subtracts L D U of an earlier supernode, whose rows first..end-1 are columns of the front. */
static void Update(Work *work, int side, const Supernode *source, PetscInt first, PetscInt end)
{
  const size_t   w    = (size_t)source->width;
  const Complex *tall = work->values[side] + source->values + w * w, *wide = work->values[work->sides - 1 - side] + source->values + w * w;
  const PetscInt top     = side ? end : first; /* side 0 alone makes the diagonal block */
  const Product  scaling = {source->width, source->width, work->pivots + source->pivots, side ? 1 : w, side ? w : 1, NULL};
  const Product  update  = {source->height - top, source->width, tall + top * w, w, 1, work->index + top};
  Lanes          picked[MAX_WIDTH], scaled[MAX_WIDTH];

  for (PetscInt j = first; j < end && update.outs > 0;) {
    const PetscInt column = work->index[j];

    for (size_t k = 0; k < w; k++) picked[k] = scaled[k] = (Lanes){{0}, {0}};
    for (; j < end && work->index[j] / LANES == column / LANES; j++)
      for (size_t k = 0; k < w; k++) LaneSet(&picked[k], (int)(work->index[j] % LANES), wide[j * w + k]);
    work->kernel->product(&scaling, picked, scaled);
    work->kernel->product(&update, scaled, FrontRow(work, side, 0, column));
  }
}

/* Queues a supernode with the one that holds its next unused row. */
static void Enqueue(Work *work, PetscInt s)
{
  const Supernode *node = &work->symbolic->supernodes[s];

  if (work->used[s] < node->height) {
    const PetscInt target = work->symbolic->owner[work->symbolic->rows[node->rows + work->used[s]]];

    work->next[s]         = work->waiting[target];
    work->waiting[target] = s;
  }
}

static void ApplyUpdates(Work *work, PetscInt s)
{
  const PetscInt width = work->symbolic->supernodes[s].width;

  for (PetscInt d = work->waiting[s], following; d >= 0; d = following) {
    const Supernode *source = &work->symbolic->supernodes[d];
    const PetscInt  *rows = work->symbolic->rows + source->rows, first = work->used[d];

    for (PetscInt k = first; k < source->height; k++) work->index[k] = work->local[rows[k]];
    while (work->used[d] < source->height && work->index[work->used[d]] < width) work->used[d]++;
    for (int side = 0; side < work->sides; side++) Update(work, side, source, first, work->used[d]);
    following = work->next[d];
    Enqueue(work, d);
  }
}

static inline void Swap(Complex *a, Complex *b)
{
  const Complex first = *a;

  *a = *b;
  *b = first;
}

/* Gauss-Jordan elimination in place */
PARADIAG_MULTIVERSION static void Invert(Work *work, PetscInt w, Complex A[], Complex original[])
{
  PetscInt pivotRow[MAX_WIDTH];

  for (PetscInt k = 0; k < w; k++) {
    const double size = work->size[k] > 0 ? work->size[k] : 1;
    Complex      row[MAX_WIDTH], pivot;
    PetscInt     best = k;

    for (PetscInt i = k + 1; i < w; i++)
      if (ComplexNorm2(A[i * w + k]) > ComplexNorm2(A[best * w + k])) best = i;
    pivotRow[k] = best;
    for (PetscInt j = 0; j < w && best != k; j++) Swap(&A[k * w + j], &A[best * w + j]);
    pivot = A[k * w + k];
    if (!(ComplexNorm2(pivot) >= PetscSqr(DOUBTFUL_PIVOT * size))) work->doubtful = PETSC_TRUE;
    if (ComplexNorm2(pivot) < PetscSqr(NEGLIGIBLE_PIVOT * size)) {
      PetscInt source = k;

      /* The updates use the block itself, so it must be the one that is inverted. */
      for (PetscInt j = k; j >= 0; j--) source = source == j ? pivotRow[j] : source == pivotRow[j] ? j : source;
      original[source * w + k] += REPLACEMENT_PIVOT * size - pivot;
      pivot = REPLACEMENT_PIVOT * size;
    }
    pivot        = conj(pivot) / ComplexNorm2(pivot);
    A[k * w + k] = 1;
    for (PetscInt j = 0; j < w; j++) row[j] = A[k * w + j] *= pivot;
    for (PetscInt i = 0; i < w; i++) {
      const Complex multiple = A[i * w + k];

      if (i == k) continue;
      A[i * w + k] = 0;
#pragma omp simd
      for (PetscInt j = 0; j < w; j++) A[i * w + j] -= multiple * row[j];
    }
  }
  for (PetscInt k = w - 1; k >= 0; k--)
    for (PetscInt i = 0; i < w && pivotRow[k] != k; i++) Swap(&A[i * w + k], &A[i * w + pivotRow[k]]);
}

PARADIAG_MULTIVERSION static void CopyFromFront(const Work *work, int side, PetscInt first, PetscInt end, PetscInt width, double sign, Complex *restrict out)
{
  for (PetscInt column = 0; column < width; column += LANES) {
    for (PetscInt i = first; i < end; i++) {
      const Lanes *row    = FrontRow(work, side, i, column);
      Complex     *target = out + (size_t)(i - first) * width + column;

      if (column + LANES <= width)
        for (int k = 0; k < LANES; k++) target[k] = sign * LaneGet(row, k);
      else
        for (int k = 0; k < width - column; k++) target[k] = sign * LaneGet(row, k);
    }
  }
}

/* Stores the rows below the diagonal block times the inverse of that block. */
static void StorePanel(Work *work, int side, const Supernode *node)
{
  const size_t   w       = (size_t)node->width;
  const Complex *inverse = work->values[side] + node->values;
  Complex       *below   = work->values[side] + node->values + w * w;
  const Product  product = {node->height, node->width, below, w, 1, NULL};

  CopyFromFront(work, side, node->width, work->height, node->width, 1, below);
  for (PetscInt column = 0; column < node->width; column += LANES) {
    Lanes picked[MAX_WIDTH], *result = FrontRow(work, side, node->width, column);

    for (size_t k = 0; k < w; k++) {
      picked[k] = (Lanes){{0}, {0}};
      for (int lane = 0; lane < LANES && column + lane < node->width; lane++) LaneSet(&picked[k], lane, inverse[k * w + column + lane]);
    }
    memset(result, 0, (size_t)node->height * sizeof(Lanes));
    work->kernel->product(&product, picked, result);
  }
  CopyFromFront(work, side, node->width, work->height, node->width, 1, below);
}

static void FinishFront(Work *work, const Supernode *node)
{
  const PetscInt w       = node->width;
  Complex       *inverse = work->values[0] + node->values;

  CopyFromFront(work, 0, 0, w, w, -1, inverse);
  memcpy(work->pivots + node->pivots, inverse, (size_t)(w * w) * sizeof(Complex));
  Invert(work, w, inverse, work->pivots + node->pivots);
  for (PetscInt i = 0; i < w && work->sides == 2; i++)
    for (PetscInt j = 0; j < w; j++) work->values[1][node->values + i * w + j] = inverse[j * w + i];
  for (int side = 0; side < work->sides; side++) StorePanel(work, side, node);
}

PetscErrorCode BlockFactor(const Block *block, const Kernel *kernel, Complex a, Complex b, Factor *factor, PetscBool *doubtful)
{
  const Symbolic *symbolic = &block->symbolic;
  const size_t    front    = (size_t)PANELS * (size_t)symbolic->tallest;
  Work            work     = {.block = block, .symbolic = symbolic, .kernel = kernel, .a = a, .b = b, .sides = block->symmetric ? 1 : 2};

  PetscFunctionBegin;
  PetscCall(ParaDiagAllocateLarge(work.sides * symbolic->values * sizeof(Complex), &work.values[0]));
  PetscCall(ParaDiagAllocateLarge(work.sides * front * sizeof(Lanes), &work.front[0]));
  work.values[1] = work.values[0] + (work.sides - 1) * symbolic->values;
  work.front[1]  = work.front[0] + (work.sides - 1) * front;
  PetscCall(PetscMalloc6(symbolic->pivots, &work.pivots, symbolic->size, &work.local, symbolic->tallest, &work.index, symbolic->count, &work.waiting,
                         symbolic->count, &work.next, symbolic->count, &work.used));
  for (PetscInt s = 0; s < symbolic->count; s++) work.waiting[s] = -1;
  for (PetscInt s = 0; s < symbolic->count; s++) {
    StartFront(&work, &symbolic->supernodes[s]);
    ApplyUpdates(&work, s);
    FinishFront(&work, &symbolic->supernodes[s]);
    work.used[s] = 0;
    Enqueue(&work, s);
  }
  PetscCall(PetscFree6(work.pivots, work.local, work.index, work.waiting, work.next, work.used));
  PetscCall(ParaDiagFreeLarge(&work.front[0]));
  PetscCall(PetscLogFlops(8.0 * work.sides * symbolic->operations));
  *factor   = (Factor){symbolic, work.values[0], work.values[1]};
  *doubtful = work.doubtful;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FactorDestroy(Factor *factor)
{
  PetscFunctionBegin;
  PetscCall(ParaDiagFreeLarge(&factor->lower));
  factor->upper = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
