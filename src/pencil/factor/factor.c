/*
   A left-looking supernodal block LDU factorization, with partial pivoting inside each diagonal block. For the columns J of a supernode, with the
   rows I below them and the earlier supernodes S,

     D_J  = A_JJ - sum of L_JS D_S U_SJ
     L_IJ = (A_IJ - sum of L_IS D_S U_SJ) D_J^-1

   and U likewise, from the transposed matrix. That is spared where U is the transpose of L, or for a crossed pencil its adjoint.

   It is written here because no library both factors quickly and hands over its factors, which the kernel needs: docs/performance.md has the times.
   It need not pivot across supernodes: the ordering avoids pivots that are zero by structure, and the caller iterates on the true residual.
*/
#include "pencil/factor/factor.h"

#define PANELS (MAX_WIDTH / LANES)

/* Pivots, relative to the entries of their column. Round-off alone can make one of this size out of a zero, so the matrix may be singular. */
#define DOUBTFUL_PIVOT 1e-10
/*
   This one has no correct digit, and is replaced by a number d. The change costs d, and round-off costs eps / d^2, since the next diagonal block grows
   by 1 / d and is inverted explicitly. The two balance near the cube root of eps.
*/
#define NEGLIGIBLE_PIVOT  1e-16
#define REPLACEMENT_PIVOT 1e-5

/* Side 0 makes L, and side 1 makes the transpose of U by the same steps on the transposed matrix. */
typedef struct {
  const SparsePencil *pencil;
  const Symbolic     *symbolic;
  const Kernel       *kernel;
  Complex             a, b;
  int                 sides;
  FactorEntry        *values[2];
  FactorEntry        *pivots;          /* minus the blocks of D */
  Lanes              *front[2];        /* the columns of the current supernode, LANES at a time: [panel][row] */
  PetscInt            height;          /* of the front */
  PetscInt           *local, *index;   /* the row in the front of each unknown, and of each row of an update */
  PetscInt           *waiting, *next;  /* linked lists of the supernodes that have yet to update each supernode */
  PetscInt           *used;            /* the rows of each supernode that have made their updates */
  double              size[MAX_WIDTH]; /* of the entries in each column */
  PetscBool           doubtful;
} Factorization;

static inline Lanes *FrontRow(const Factorization *work, int side, PetscInt row, PetscInt column)
{
  return &work->front[side][column / LANES * work->height + row];
}

/* Adds a multiple of a column of X or Y, which is a row of its transpose, to the front. */
static void AddColumn(Factorization *work, int side, const Supernode *node, PetscInt column, const Sparse *transposed, Complex multiple)
{
  const PetscInt  j               = node->first + column;
  const PetscBool crossed         = work->pencil->crossed;
  const Complex   crossedMultiple = conj(work->a) * multiple;

  for (PetscInt k = transposed->start[j]; k < transposed->start[j + 1]; k++) {
    /* The two fields of a node have an even place and the next. */
    const PetscInt    given = transposed->column[k];
    const PetscInt    i     = crossed ? given ^ 1 : given;
    const FactorEntry value = (crossed && given % 2 ? crossedMultiple : multiple) * transposed->value[k];

    work->size[column] = PetscMax(work->size[column], fabs(creal(value)) + fabs(cimag(value)));
    if (i >= node->first) {
      Lanes *row = FrontRow(work, side, work->local[i], column);

      row->re[column % LANES] += creal(value);
      row->im[column % LANES] += cimag(value);
    }
  }
}

static void StartFront(Factorization *work, const Supernode *node)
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
      AddColumn(work, side, node, k, &work->pencil->X[1 - side], work->a);
      AddColumn(work, side, node, k, &work->pencil->Y[1 - side], work->b);
    }
  }
}

/* Subtracts L D U of an earlier supernode, whose rows first..end-1 are columns of the front. */
static void Update(Factorization *work, int side, const Supernode *source, PetscInt first, PetscInt end)
{
  const size_t       w       = (size_t)source->width;
  const size_t       below   = source->values + w * w;
  const FactorEntry *tall    = work->values[side] + below;                   /* L, for side 0 */
  const FactorEntry *wide    = work->values[work->sides - 1 - side] + below; /* the transpose of U */
  const PetscInt     top     = side ? end : first;                           /* side 0 alone makes the diagonal block */
  const DenseProduct scaling = {source->width, source->width, work->pivots + source->pivots, side ? 1 : w, side ? w : 1, NULL};
  const DenseProduct update  = {source->height - top, source->width, tall + top * w, w, 1, work->index + top};
  Lanes              picked[MAX_WIDTH], scaled[MAX_WIDTH];

  for (PetscInt j = first; j < end && update.outs > 0;) {
    const PetscInt column = work->index[j];

    /* The columns of U that fall into one panel of the front go into its lanes. */
    for (size_t k = 0; k < w; k++) picked[k] = scaled[k] = (Lanes){{0}, {0}};
    for (; j < end && work->index[j] / LANES == column / LANES; j++)
      for (size_t k = 0; k < w; k++) LaneSet(&picked[k], (int)(work->index[j] % LANES), work->pencil->crossed ? conj(wide[j * w + k]) : wide[j * w + k]);
    work->kernel->product(&scaling, picked, scaled);
    work->kernel->product(&update, scaled, FrontRow(work, side, 0, column));
  }
}

/* Queues a supernode with the one that holds its next unused row. */
static void Enqueue(Factorization *work, PetscInt s)
{
  const Supernode *node = &work->symbolic->supernodes[s];

  if (work->used[s] < node->height) {
    const PetscInt target = work->symbolic->owner[work->symbolic->rows[node->rows + work->used[s]]];

    work->next[s]         = work->waiting[target];
    work->waiting[target] = s;
  }
}

static void ApplyUpdates(Factorization *work, PetscInt s)
{
  const PetscInt width = work->symbolic->supernodes[s].width;

  for (PetscInt d = work->waiting[s], following; d >= 0; d = following) {
    const Supernode *source = &work->symbolic->supernodes[d];
    const PetscInt  *rows   = work->symbolic->rows + source->rows;
    const PetscInt   first  = work->used[d];

    for (PetscInt k = first; k < source->height; k++) work->index[k] = work->local[rows[k]];
    while (work->used[d] < source->height && work->index[work->used[d]] < width) work->used[d]++;
    for (int side = 0; side < work->sides; side++) Update(work, side, source, first, work->used[d]);
    following = work->next[d];
    Enqueue(work, d);
  }
}

static inline void Swap(FactorEntry *a, FactorEntry *b)
{
  const FactorEntry first = *a;

  *a = *b;
  *b = first;
}

/* The row that the exchanges 0..k have brought to place k */
static PetscInt RowBeforeExchanges(const PetscInt pivotRow[], PetscInt k)
{
  PetscInt row = k;

  for (PetscInt j = k; j >= 0; j--) {
    if (row == j) row = pivotRow[j];
    else if (row == pivotRow[j]) row = j;
  }
  return row;
}

/* Gauss-Jordan elimination of the w by w matrix A in place. original holds a copy of A. */
PARADIAG_MULTIVERSION static void Invert(Factorization *work, PetscInt w, FactorEntry A[], FactorEntry original[])
{
  PetscInt pivotRow[MAX_WIDTH];

  for (PetscInt k = 0; k < w; k++) {
    const double size = work->size[k] > 0 ? work->size[k] : 1;
    FactorEntry  row[MAX_WIDTH], pivot;
    PetscInt     best = k;

    for (PetscInt i = k + 1; i < w; i++)
      if (ComplexNorm2(A[i * w + k]) > ComplexNorm2(A[best * w + k])) best = i;
    pivotRow[k] = best;
    for (PetscInt j = 0; j < w && best != k; j++) Swap(&A[k * w + j], &A[best * w + j]);
    pivot = A[k * w + k];
    if (!(ComplexNorm2(pivot) >= PetscSqr(DOUBTFUL_PIVOT * size))) work->doubtful = PETSC_TRUE;
    if (ComplexNorm2(pivot) < PetscSqr(NEGLIGIBLE_PIVOT * size)) {
      /* The updates use the block itself, so it must be the one that is inverted. */
      original[RowBeforeExchanges(pivotRow, k) * w + k] += REPLACEMENT_PIVOT * size - pivot;
      pivot = REPLACEMENT_PIVOT * size;
    }
    pivot        = conj(pivot) / ComplexNorm2(pivot);
    A[k * w + k] = 1;
    for (PetscInt j = 0; j < w; j++) {
      A[k * w + j] *= pivot;
      row[j] = A[k * w + j];
    }
    for (PetscInt i = 0; i < w; i++) {
      const FactorEntry multiple = A[i * w + k];

      if (i == k) continue;
      A[i * w + k] = 0;
#pragma omp simd
      for (PetscInt j = 0; j < w; j++) A[i * w + j] -= multiple * row[j];
    }
  }
  for (PetscInt k = w - 1; k >= 0; k--)
    for (PetscInt i = 0; i < w && pivotRow[k] != k; i++) Swap(&A[i * w + k], &A[i * w + pivotRow[k]]);
}

/* Copies sign times the rows first..end-1 of the front into a dense matrix, row by row. */
PARADIAG_MULTIVERSION static void CopyFromFront(const Factorization *work, int side, PetscInt first, PetscInt end, PetscInt width, double sign,
                                                FactorEntry *restrict out)
{
  for (PetscInt column = 0; column < width; column += LANES) {
    for (PetscInt i = first; i < end; i++) {
      const Lanes *row    = FrontRow(work, side, i, column);
      FactorEntry *target = out + (size_t)(i - first) * width + column;

      /* A constant length lets the compiler use whole registers. */
      if (column + LANES <= width)
        for (int k = 0; k < LANES; k++) target[k] = sign * LaneGet(row, k);
      else
        for (int k = 0; k < width - column; k++) target[k] = sign * LaneGet(row, k);
    }
  }
}

/* Stores the rows below the diagonal block times the inverse of that block. */
static void StorePanel(Factorization *work, int side, const Supernode *node)
{
  const size_t       w       = (size_t)node->width;
  const FactorEntry *inverse = work->values[side] + node->values;
  FactorEntry       *below   = work->values[side] + node->values + w * w;
  const DenseProduct product = {node->height, node->width, below, w, 1, NULL};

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

static void FinishFront(Factorization *work, const Supernode *node)
{
  const PetscInt w       = node->width;
  FactorEntry   *inverse = work->values[0] + node->values;

  CopyFromFront(work, 0, 0, w, w, -1, inverse);
  memcpy(work->pivots + node->pivots, inverse, (size_t)(w * w) * sizeof(FactorEntry));
  Invert(work, w, inverse, work->pivots + node->pivots);
  for (PetscInt i = 0; i < w && work->sides == 2; i++)
    for (PetscInt j = 0; j < w; j++) work->values[1][node->values + i * w + j] = inverse[j * w + i];
  for (int side = 0; side < work->sides; side++) StorePanel(work, side, node);
}

/* Gives the factor room for both triangles, or for the one that serves as both. */
static PetscErrorCode Reserve(const SparsePencil *pencil, Factor *factor)
{
  const size_t triangle = pencil->symbolic.values;
  const size_t needed   = (size_t)SparsePencilTriangles(pencil) * triangle;

  PetscFunctionBegin;
  if (factor->capacity != needed) {
    PetscCall(FactorDestroy(factor));
    PetscCall(ParaDiagAllocateLarge(needed * sizeof(FactorEntry), &factor->lower));
    factor->capacity = needed;
  }
  factor->symbolic = &pencil->symbolic;
  factor->upper    = factor->lower + needed - triangle;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FactorCompute(const SparsePencil *pencil, const Kernel *kernel, Complex a, Complex b, Factor *factor, PetscBool *doubtful)
{
  const Symbolic *symbolic = &pencil->symbolic;
  const size_t    front    = (size_t)PANELS * (size_t)symbolic->tallest;
  Factorization   work     = {.pencil = pencil, .symbolic = symbolic, .kernel = kernel, .a = a, .b = b, .sides = SparsePencilTriangles(pencil)};

  PetscFunctionBegin;
  PetscCall(Reserve(pencil, factor));
  factor->crossing = pencil->crossed ? conj(a) : 0;
  work.values[0]   = factor->lower;
  work.values[1]   = factor->upper;
  PetscCall(ParaDiagAllocateLarge(work.sides * front * sizeof(Lanes), &work.front[0]));
  work.front[1] = work.front[0] + (work.sides - 1) * front;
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
  *doubtful = work.doubtful;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FactorDestroy(Factor *factor)
{
  PetscFunctionBegin;
  PetscCall(ParaDiagFreeLarge(&factor->lower));
  *factor = (Factor){.lower = NULL};
  PetscFunctionReturn(PETSC_SUCCESS);
}
