/*
   Solves LANES frequencies at once by minimal-residual steps, preconditioned by their pole. The pole is so near that a longer recurrence would save
   fewer solves than its passes over memory cost.
*/
#include "pencil/shared.h"

#define ROWS_AHEAD     12 /* rows of the pencil's array are far apart, so the hardware does not prefetch them */
#define MAX_STEPS      200
#define GRACE_STEPS    4 /* before the rate is judged */
#define PROBE_ACCURACY 1e-6
#define NEAR_SINGULAR  1e-5 /* a shift this small, against the stiffest mode */

typedef struct {
  PetscBool adjoint;
  Tolerance tolerance;
  Complex  *data;
} Request;

/* The first column of the batch's field, and each lane's offset from it. Spare lanes repeat the last task. */
static PetscInt FindColumns(Pencil pencil, Batch batch, int field, PetscInt offset[])
{
  for (int lane = 0; lane < LANES; lane++) offset[lane] = batch.task[PetscMin(lane, batch.count - 1)] - batch.task[0];
  return field * pencil->tasks + batch.task[0];
}

static inline void PrefetchRow(const Complex *row, const PetscInt offset[])
{
  __builtin_prefetch(row + offset[0]);
  __builtin_prefetch(row + offset[LANES / 2 - 1]);
  __builtin_prefetch(row + offset[LANES - 2]);
  __builtin_prefetch(row + offset[LANES - 1]);
}

PARADIAG_MULTIVERSION void SharedLoad(Pencil pencil, Batch batch, int field, const Complex factor[], PetscBool conjugate, const Complex data[], Lanes x[])
{
  const Block   *block   = &((Shared *)pencil->data)->block;
  const double   balance = field == FIELD_ADJOINT ? block->balance : 1, sign = conjugate ? -1 : 1;
  const size_t   stride = (size_t)pencil->columns;
  PetscInt       offset[LANES];
  const Complex *row = data + FindColumns(pencil, batch, field, offset);

  for (PetscInt i = 0; i < pencil->rows; i++, row += stride) {
    const double scale  = balance * block->scale[i];
    Lanes       *target = &x[BlockPlace(block, i, field)];

    if (i + ROWS_AHEAD < pencil->rows) PrefetchRow(row + ROWS_AHEAD * stride, offset);
    for (int lane = 0; lane < LANES; lane++) {
      const Complex value = factor ? factor[lane] * row[offset[lane]] : row[offset[lane]];

      target->re[lane] = scale * creal(value);
      target->im[lane] = scale * sign * cimag(value);
    }
  }
}

PARADIAG_MULTIVERSION void SharedStore(Pencil pencil, Batch batch, int field, PetscBool conjugate, PetscBool add, const Lanes x[], Complex data[])
{
  const Block *block   = &((Shared *)pencil->data)->block;
  const double balance = field == FIELD_ADJOINT ? 1 / block->balance : 1, sign = conjugate ? -1 : 1;
  const size_t stride = (size_t)pencil->columns;
  PetscInt     offset[LANES];
  Complex     *row = data + FindColumns(pencil, batch, field, offset);

  for (PetscInt i = 0; i < pencil->rows; i++, row += stride) {
    const double scale  = balance * block->scale[i];
    const Lanes *source = &x[BlockPlace(block, i, field)];

    if (i + ROWS_AHEAD < pencil->rows) PrefetchRow(row + ROWS_AHEAD * stride, offset);
    for (int lane = 0; lane < batch.count; lane++)
      row[offset[lane]] = (add ? row[offset[lane]] : 0) + CMPLX(scale * source->re[lane], scale * sign * source->im[lane]);
  }
}

/* x = 0 and w = r, and the squared true norms of r */
PARADIAG_MULTIVERSION static void Start(const Shared *shared, double norm2[])
{
  double sum[LANES] = {0};

  for (PetscInt i = 0; i < shared->block.symbolic.size; i++) {
    const Lanes r = shared->r[i];

    shared->w[i] = r;
    shared->x[i] = (Lanes){{0}, {0}};
#pragma omp simd
    for (int lane = 0; lane < LANES; lane++) sum[lane] += shared->block.weight[i] * (r.re[lane] * r.re[lane] + r.im[lane] * r.im[lane]);
  }
  memcpy(norm2, sum, sizeof(sum));
}

/* How many more steps it is worth taking before a new pole would be cheaper, with this many batches left at the old one */
static double Patience(Pencil pencil, const Pole *pole, PetscInt task, PetscInt batchesLeft, double digits)
{
  const Shared *shared   = pencil->data;
  const Costs  *costs    = &shared->costs;
  const double  expected = PlanIterations(fabs(shared->position[task] - shared->position[pole->task]), digits);

  if (task == pole->task || shared->poleCount >= shared->mostInMemory) return MAX_STEPS;
  return fmin(MAX_STEPS, 1.5 * expected + GRACE_STEPS + 2 * costs->factor / (costs->batch * fmax(1, costs->solves) * (double)batchesLeft));
}

/* Solves with the right-hand sides in r, into x. If a lane is too slow, it stops and sets slow to that task. */
static PetscErrorCode Iterate(Pencil pencil, const Pole *pole, Batch batch, PetscInt batchesLeft, int transposed, Tolerance tolerance, PetscInt *slow)
{
  Shared      *shared = pencil->data;
  const Block *block  = &shared->block;
  const Factor factor = transposed ? FactorTransposed(pole->factor) : pole->factor;
  double       norm2[LANES], goal2[LANES], first2[LANES], history[GRACE_STEPS][LANES];
  Lanes        a, b, step;
  const double flops =
      LANES * 8.0 * (2 * block->symbolic.entries + (double)block->X[0].start[block->symbolic.size] + (double)block->Y[0].start[block->symbolic.size]);

  PetscFunctionBegin;
  Start(shared, norm2);
  for (int lane = 0; lane < LANES; lane++) {
    Complex aLane, bLane;

    SharedCoefficients(shared, &pencil->shifts[batch.task[PetscMin(lane, batch.count - 1)]], &aLane, &bLane);
    LaneSet(&a, lane, aLane);
    LaneSet(&b, lane, bLane);
    first2[lane] = norm2[lane];
    goal2[lane]  = fmax(PetscSqr(tolerance.relative) * norm2[lane], PetscSqr(tolerance.absolute));
  }
  for (int k = 0;; k++) {
    int    unsolved = 0;
    double spare    = shared->spare;

    /* The absolute tolerance holds for the root mean square, so a batch may use what others have saved. */
    for (int lane = 0; lane < batch.count; lane++) spare += PetscSqr(tolerance.absolute) - norm2[lane];
    if (spare >= 0) {
      shared->spare = spare;
      break;
    }

    for (int lane = 0; lane < batch.count; lane++) {
      if (!isfinite(k ? first2[lane] : norm2[lane])) {
        PetscCall(PencilFail(pencil, PC_SUBPC_ERROR, NULL, "the right-hand side is not finite"));
        PetscFunctionReturn(PETSC_SUCCESS);
      }
      if (norm2[lane] <= goal2[lane]) continue;
      unsolved++;
      if (k >= GRACE_STEPS) {
        const double progress = log(history[k % GRACE_STEPS][lane] / norm2[lane]) / GRACE_STEPS, needed = log(norm2[lane] / goal2[lane]);
        const double patience = Patience(pencil, pole, batch.task[lane], batchesLeft, log10(first2[lane] / goal2[lane]) / 2);

        if (!(k < MAX_STEPS && progress * patience > needed) && (*slow < 0 || *slow == pole->task)) *slow = batch.task[lane];
      }
    }
    if (!unsolved || *slow >= 0) break;
    memcpy(history[k % GRACE_STEPS], norm2, sizeof(norm2));
    shared->kernel->solve(factor, shared->w);
    shared->kernel->project(&block->X[transposed], &block->Y[transposed], &a, &b, shared->w, shared->r, shared->t, &step);
    for (int lane = 0; lane < LANES; lane++) {
      /* A coupled pencil can be so far from normal that the best step is tiny, while full steps converge after a bad start. */
      if (block->kind == BLOCK_FULL && ComplexNorm2(LaneGet(&step, lane) - 1) > 0.5) LaneSet(&step, lane, 1);
      if (norm2[lane] <= 1e-6 * goal2[lane]) LaneSet(&step, lane, 0); /* before it underflows */
    }
    shared->kernel->advance(block->symbolic.size, &step, shared->t, block->weight, shared->x, shared->r, shared->w, norm2);
    pencil->iterations += unsolved;
    PetscCall(PetscLogFlops(flops));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Conjugate(PetscInt size, const Lanes in[], Lanes out[])
{
  for (PetscInt i = 0; i < size; i++)
    for (int lane = 0; lane < LANES; lane++) LaneSet(&out[i], lane, conj(LaneGet(&in[i], lane)));
}

/* First z A* p = b2, as the conjugate of a transposed solve, and then A y = b1 - cN N p. */
static PetscErrorCode SolveTriangular(Pencil pencil, const Pole *pole, Batch batch, PetscInt batchesLeft, const Request *request, PetscInt *slow)
{
  Shared      *shared = pencil->data;
  const Block *block  = &shared->block;
  Complex      inverse[LANES];

  PetscFunctionBegin;
  for (int lane = 0; lane < LANES; lane++) inverse[lane] = conj(pencil->shifts[batch.task[PetscMin(lane, batch.count - 1)]].z);
  SharedLoad(pencil, batch, FIELD_ADJOINT, inverse, PETSC_TRUE, request->data, shared->r);
  PetscCall(Iterate(pencil, pole, batch, batchesLeft, 1, request->tolerance, slow));
  if (*slow >= 0 || pencil->failure) PetscFunctionReturn(PETSC_SUCCESS);
  Conjugate(block->rows, shared->x, shared->adjoint);
  SharedLoad(pencil, batch, FIELD_STATE, NULL, PETSC_FALSE, request->data, shared->r);
  PetscCall(PetscArrayzero(shared->feed, block->feed.rows));
  shared->kernel->multiplyAdd(&block->feed, 1, shared->adjoint, shared->feed);
  shared->kernel->multiplyAdd(&block->coupling, -1, block->feed.rows ? shared->feed : shared->adjoint, shared->r);
  PetscCall(Iterate(pencil, pole, batch, batchesLeft, 0, request->tolerance, slow));
  if (*slow >= 0 || pencil->failure) PetscFunctionReturn(PETSC_SUCCESS);
  SharedStore(pencil, batch, FIELD_STATE, PETSC_FALSE, PETSC_FALSE, shared->x, request->data);
  SharedStore(pencil, batch, FIELD_ADJOINT, PETSC_FALSE, PETSC_FALSE, shared->adjoint, request->data);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsNearSingular(Pencil pencil, Batch batch)
{
  for (int lane = 0; lane < batch.count; lane++) {
    const Shift *shift = &pencil->shifts[batch.task[lane]];

    if (cabs(shift->a) < NEAR_SINGULAR * cabs(shift->b) * ((Shared *)pencil->data)->block.stiffest) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static long double _Complex PreciseRowProduct(const Sparse *A, PetscInt row, const Lanes x[], int lane)
{
  long double _Complex sum = 0;

  for (PetscInt k = A->start[row]; k < A->start[row + 1]; k++) sum += A->value[k] * (long double _Complex)LaneGet(&x[A->column[k]], lane);
  return sum;
}

/* r = rhs - (a X + b Y) x, in extended precision */
static void SetPreciseResidual(Pencil pencil, Batch batch, int transposed, const Lanes rhs[])
{
  const Shared *shared = pencil->data;
  const Block  *block  = &shared->block;

  memset(shared->r, 0, (size_t)block->symbolic.size * sizeof(Lanes));
  for (int lane = 0; lane < batch.count; lane++) {
    Complex a, b;

    SharedCoefficients(shared, &pencil->shifts[batch.task[lane]], &a, &b);
    for (PetscInt i = 0; i < block->symbolic.size; i++)
      LaneSet(&shared->r[i], lane,
              (Complex)(LaneGet(&rhs[i], lane) - a * PreciseRowProduct(&block->X[transposed], i, shared->x, lane) -
                        b * PreciseRowProduct(&block->Y[transposed], i, shared->x, lane)));
  }
}

/*
   A nearly singular block turns the round-off in its residual into an error in the slowest modes. A Krylov method that takes P^-1 to be exact would
   spend iterations on that, so under a relative tolerance such a block is refined once more.
*/
static PetscErrorCode SolveAtOnce(Pencil pencil, const Pole *pole, Batch batch, PetscInt batchesLeft, const Request *request, PetscInt *slow)
{
  Shared         *shared   = pencil->data;
  const Symbolic *symbolic = &shared->block.symbolic;
  const int       fields = pencil->coupled ? FIELDS : 1, transposed = request->adjoint ? 1 : 0;
  const PetscBool refine = (PetscBool)(request->tolerance.absolute == 0 && IsNearSingular(pencil, batch));
  PetscInt        stuck  = -1;

  PetscFunctionBegin;
  for (PetscInt border = fields * pencil->rows; border < symbolic->size; border++) shared->r[symbolic->place[border]] = (Lanes){{0}, {0}};
  for (int field = 0; field < fields; field++) SharedLoad(pencil, batch, field, NULL, request->adjoint, request->data, shared->r);
  if (refine) PetscCall(PetscArraycpy(shared->adjoint, shared->r, symbolic->size));
  PetscCall(Iterate(pencil, pole, batch, batchesLeft, transposed, request->tolerance, slow));
  for (int field = 0; field < fields && *slow < 0; field++) SharedStore(pencil, batch, field, request->adjoint, PETSC_FALSE, shared->x, request->data);
  if (!refine || *slow >= 0 || pencil->failure) PetscFunctionReturn(PETSC_SUCCESS);
  SetPreciseResidual(pencil, batch, transposed, shared->adjoint);
  PetscCall(Iterate(pencil, pole, batch, batchesLeft, transposed, (Tolerance){1e-3, 0}, &stuck));
  for (int field = 0; field < fields && stuck < 0; field++) SharedStore(pencil, batch, field, request->adjoint, PETSC_TRUE, shared->x, request->data);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveAtPole(Pencil pencil, const Pole *pole, PetscInt count, const PetscInt tasks[], const void *context, PetscInt *slow)
{
  Shared *shared = pencil->data;

  PetscFunctionBegin;
  for (PetscInt first = 0; first < count && *slow < 0 && !pencil->failure; first += LANES) {
    const Batch    batch = {(int)PetscMin(LANES, count - first), tasks + first};
    const PetscInt left  = (count - first + LANES - 1) / LANES;

    if (shared->block.kind == BLOCK_TRIANGULAR) PetscCall(SolveTriangular(pencil, pole, batch, left, context, slow));
    else PetscCall(SolveAtOnce(pencil, pole, batch, left, context, slow));
    for (int lane = 0; lane < batch.count && *slow < 0; lane++) shared->pending[batch.task[lane]] = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilSolve_Shared(Pencil pencil, PetscBool adjoint, Tolerance tolerance, Complex data[])
{
  PetscFunctionBegin;
  ((Shared *)pencil->data)->spare = 0;
  PetscCall(SharedForEachPole(pencil, "solving blocks", SolveAtPole, &(Request){adjoint, tolerance, data}));
  pencil->solves += pencil->tasks;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A block is regular if it can be solved for a right-hand side without any structure. The residual is recomputed, as the updated one falls regardless. */
PetscErrorCode SharedProbe(Pencil pencil, const Pole *pole, PetscBool *singular)
{
  Shared        *shared = pencil->data;
  const Block   *block  = &shared->block;
  const PetscInt size   = block->symbolic.size;
  PetscInt       slow   = -1;
  double         error2 = 0;
  Complex        a, b;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < size; i++) {
    shared->adjoint[i] = (Lanes){{0}, {0}};
    LaneSet(&shared->adjoint[i], 0, cexp(I * (double)i * sqrt((double)i)));
    shared->r[i] = shared->adjoint[i];
  }
  shared->spare = 0;
  PetscCall(Iterate(pencil, pole, (Batch){1, &pole->task}, 1, 0, (Tolerance){PROBE_ACCURACY * PROBE_ACCURACY, 0}, &slow));
  PetscCall(PetscArrayzero(shared->t, size));
  PetscCall(PetscArrayzero(shared->w, size));
  shared->kernel->multiplyAdd(&block->X[0], 1, shared->x, shared->t);
  shared->kernel->multiplyAdd(&block->Y[0], 1, shared->x, shared->w);
  SharedCoefficients(shared, &pencil->shifts[pole->task], &a, &b);
  for (PetscInt i = 0; i < size; i++) error2 += ComplexNorm2(LaneGet(&shared->adjoint[i], 0) - a * LaneGet(&shared->t[i], 0) - b * LaneGet(&shared->w[i], 0));
  *singular = (PetscBool) !(error2 <= PetscSqr(PROBE_ACCURACY) * (double)size);
  PetscFunctionReturn(PETSC_SUCCESS);
}
