/*
   Solves all the tasks of a pole from one Krylov basis, when their right-hand sides combine the same two vectors.

   With G the block at the pole and C another member of the pencil, a task's block is kappa G + delta C. Arnoldi's method on C G^-1 therefore serves
   every task, and the full orthogonalization method gives each its coefficients and its residual norm from a small Hessenberg system.
*/
#include "pencil/pair.h"
#include "pencil/shared.h"

#define ROUNDOFF 1e-16 /* no residual need be smaller than this times its right-hand side */

typedef struct {
  Pencil       pencil;
  const Sweep *sweep;
  const Pole  *pole;
  PetscInt     size, length; /* of a scaled vector, and of an Arnoldi vector, which for a triangular pencil is two of those */
  size_t       stride;
  int          steps;
  PetscBool    byX;                         /* C is X, or else Y; for a triangular pencil it is the derivative in z */
  double       first[2], firstTrue[2];      /* the norms of the inputs, scaled and true */
  double       lastTrue[2];                 /* the true norm of the newest Arnoldi vector */
  Pair         H[MAX_BASIS][MAX_BASIS + 1]; /* by column */
} Arnoldi;

static inline PetscInt Place(const Arnoldi *arnoldi, PetscInt row, int field)
{
  const Block *block = &((Shared *)arnoldi->pencil->data)->block;

  return BlockPlace(block, row, field) + (block->kind == BLOCK_TRIANGULAR ? field * arnoldi->size : 0);
}

static void TrueNorm(const Arnoldi *arnoldi, const Pair v[], double norm[])
{
  const Block *block = &((Shared *)arnoldi->pencil->data)->block;

  norm[0] = norm[1] = 0;
  PairAddNorm2(arnoldi->size, block->weight, 1, v, norm);
  /* The control passes an error in the adjoint on to the state, so it keeps the weight that the balance gave it. */
  if (block->kind == BLOCK_TRIANGULAR) PairAddNorm2(arnoldi->size, block->weight, 1, v + arnoldi->size, norm);
  for (int lane = 0; lane < 2; lane++) norm[lane] = sqrt(norm[lane]);
}

static void LoadInputs(Arnoldi *arnoldi)
{
  Pencil        pencil = arnoldi->pencil;
  const Shared *shared = pencil->data;
  const int     fields = pencil->coupled ? FIELDS : 1;

  memset(shared->basis, 0, (size_t)arnoldi->length * sizeof(Pair));
  for (int lane = 0; lane < arnoldi->sweep->inputs; lane++) {
    for (int field = 0; field < fields; field++) {
      const Complex *input   = arnoldi->sweep->input + (size_t)(lane * fields + field) * pencil->rows;
      const double   balance = field == FIELD_ADJOINT ? shared->block.balance : 1;

      for (PetscInt i = 0; i < pencil->rows; i++) shared->basis[Place(arnoldi, i, field)].lane[lane] = balance * shared->block.scale[i] * input[i];
    }
  }
  TrueNorm(arnoldi, shared->basis, arnoldi->firstTrue);
  PairNormalize(arnoldi->length, shared->basis, arnoldi->first);
}

/* image = G^-1 v and next = C image, where G = [A, cN N; 0, z A*] and C = diag(-A1, A0*). The adjoint half is done as a conjugated transpose. */
static void StepTriangular(const Arnoldi *arnoldi, const Pair v[], Pair image[], Pair next[])
{
  const Shared  *shared = arnoldi->pencil->data;
  const Block   *block  = &shared->block;
  const PetscInt size   = arnoldi->size;
  const double   theta  = arnoldi->pencil->system->theta;
  Pair          *feed   = (Pair *)shared->feed;

  PairConjugate(size, arnoldi->pencil->shifts[arnoldi->pole->task].z, v + size, image + size);
  shared->kernel->solvePair(FactorTransposed(arnoldi->pole->factor), image + size);
  PairMultiplyAdd(&block->X[1], 1, image + size, next + size);
  PairMultiplyAdd(&block->Y[1], theta, image + size, next + size);
  PairConjugate(size, 1, next + size, next + size);
  PairConjugate(size, 1, image + size, image + size);
  memcpy(image, v, (size_t)size * sizeof(Pair));
  memset(feed, 0, (size_t)block->feed.rows * sizeof(Pair));
  PairMultiplyAdd(&block->feed, 1, image + size, feed);
  PairMultiplyAdd(&block->coupling, -1, block->feed.rows ? feed : image + size, image);
  shared->kernel->solvePair(arnoldi->pole->factor, image);
  PairMultiplyAdd(&block->X[0], -1, image, next);
  PairMultiplyAdd(&block->Y[0], 1 - theta, image, next);
}

static void Step(Arnoldi *arnoldi)
{
  const Shared *shared = arnoldi->pencil->data;
  const int     k      = arnoldi->steps++;
  Pair         *v = shared->basis + k * arnoldi->stride, *next = v + arnoldi->stride, *image = shared->images + k * arnoldi->stride;
  double        norm[2];

  memset(next, 0, (size_t)arnoldi->length * sizeof(Pair));
  if (shared->block.kind == BLOCK_TRIANGULAR) StepTriangular(arnoldi, v, image, next);
  else {
    memcpy(image, v, (size_t)arnoldi->length * sizeof(Pair));
    shared->kernel->solvePair(arnoldi->pole->factor, image);
    PairMultiplyAdd(arnoldi->byX ? &shared->block.X[0] : &shared->block.Y[0], 1, image, next);
  }
  for (int j = 0; j <= k; j++) {
    const Pair *u = shared->basis + j * arnoldi->stride;
    Pair       *h = &arnoldi->H[k][j];

    PairDot(arnoldi->length, u, next, h);
    PairAddMultiple(arnoldi->length, &(Pair){{-h->lane[0], -h->lane[1]}}, u, next);
  }
  PairNormalize(arnoldi->length, next, norm);
  arnoldi->H[k][k + 1] = (Pair){{norm[0], norm[1]}};
  TrueNorm(arnoldi, next, arnoldi->lastTrue);
}

static void Decompose(const Arnoldi *arnoldi, PetscInt task, Complex *kappa, Complex *delta)
{
  const Shift *shift = &arnoldi->pencil->shifts[task], *pole = &arnoldi->pencil->shifts[arnoldi->pole->task];

  *kappa = arnoldi->pencil->coupled ? 1 : arnoldi->byX ? shift->b / pole->b : shift->a / pole->a;
  *delta = arnoldi->pencil->coupled ? shift->z - pole->z : arnoldi->byX ? shift->a - *kappa * pole->a : shift->b - *kappa * pole->b;
}

/* Solves (kappa + delta H) y = e_1 by Hyman's recurrence from the last row up, and returns the scaled norm of the residual that this leaves. */
static double SolveProjected(const Arnoldi *arnoldi, int lane, Complex kappa, Complex delta, Complex y[])
{
  const int steps = arnoldi->steps;

  for (int i = 0; i < steps; i++) y[i] = i == steps - 1;
  for (int i = steps - 1;; i--) {
    const Complex subdiagonal = i ? delta * arnoldi->H[i - 1][i].lane[lane] : 0;
    Complex       row         = kappa * y[i], factor;
    double        size;

    for (int j = i; j < steps; j++) row += delta * arnoldi->H[j][i].lane[lane] * y[j];
    size = fabs(creal(row)) + fabs(cimag(row)) + fabs(creal(subdiagonal)) + fabs(cimag(subdiagonal));
    if (i == 0 && size == 0) return PETSC_MAX_REAL;
    /* Scaling the rest by the subdiagonal entry, instead of dividing by it, allows it to be zero. */
    factor = i == 0 ? 1 / row : size > 0 ? subdiagonal / size : 0;
    for (int j = i; j < steps; j++) y[j] *= factor;
    if (i == 0) break;
    y[i - 1] = size > 0 ? -row / size : 1;
  }
  return cabs(delta * arnoldi->H[steps - 1][steps].lane[lane] * y[steps - 1]);
}

/* Sets the task's coefficients of the images, and returns a bound on its residual, or 0 if that is round-off. */
static double SolveTask(const Arnoldi *arnoldi, PetscInt task, Pair coefficients[])
{
  const Sweep *sweep    = arnoldi->sweep;
  double       residual = 0, rhs = 0;
  Complex      kappa, delta, y[MAX_BASIS];

  Decompose(arnoldi, task, &kappa, &delta);
  memset(coefficients, 0, (size_t)arnoldi->steps * sizeof(Pair));
  for (int lane = 0; lane < sweep->inputs; lane++) {
    const Complex mix = sweep->mix[task * sweep->inputs + lane];

    if (mix * arnoldi->first[lane] == 0) continue;
    residual += cabs(mix) * arnoldi->first[lane] * arnoldi->lastTrue[lane] * SolveProjected(arnoldi, lane, kappa, delta, y);
    rhs += cabs(mix) * arnoldi->firstTrue[lane];
    for (int k = 0; k < arnoldi->steps; k++) coefficients[k].lane[lane] = mix * arnoldi->first[lane] * y[k];
  }
  return residual <= ROUNDOFF * rhs ? 0 : residual;
}

/* Returns the worst task if the residuals are too large, and else -1. The tasks at the ends are the farthest from the pole, so they are tried first. */
static PetscInt FindUnsolved(const Arnoldi *arnoldi, PetscInt count, const PetscInt tasks[], Pair coefficients[])
{
  double   allowed = (double)count * PetscSqr(arnoldi->sweep->absolute), largest = 0;
  PetscInt worst = tasks[0];

  for (PetscInt k = 0; k < count && (allowed >= 0 || k < 2); k++) {
    const PetscInt member   = k % 2 ? count - 1 - k / 2 : k / 2;
    const double   residual = SolveTask(arnoldi, tasks[member], coefficients + (size_t)member * MAX_BASIS);

    allowed -= residual * residual;
    if (!(residual <= largest)) worst = tasks[member];
    largest = fmax(largest, residual);
  }
  return allowed >= 0 ? -1 : worst;
}

static void AddOutputs(const Arnoldi *arnoldi, PetscInt count, const PetscInt tasks[], const Pair coefficients[])
{
  Pencil        pencil = arnoldi->pencil;
  const Shared *shared = pencil->data;
  Pair         *sum    = shared->basis; /* which is no longer needed */

  for (PetscInt o = 0; o < arnoldi->sweep->outputs; o++) {
    for (int field = 0; field < (pencil->coupled ? FIELDS : 1); field++) {
      const Complex *weights = arnoldi->sweep->weights + o * pencil->columns + field * pencil->tasks;
      const double   balance = field == FIELD_ADJOINT ? 1 / shared->block.balance : 1;
      const size_t   half    = shared->block.kind == BLOCK_TRIANGULAR ? (size_t)field * arnoldi->size : 0;
      Complex       *output  = arnoldi->sweep->output + o * pencil->rows;
      PetscBool      wanted  = PETSC_FALSE;

      for (PetscInt m = 0; m < count; m++) wanted = (PetscBool)(wanted || weights[tasks[m]] != 0);
      if (!wanted) continue;
      memset(sum, 0, (size_t)arnoldi->size * sizeof(Pair));
      for (int k = 0; k < arnoldi->steps; k++) {
        Pair factor = {{0}};

        for (PetscInt m = 0; m < count; m++)
          for (int lane = 0; lane < 2; lane++) factor.lane[lane] += balance * weights[tasks[m]] * coefficients[m * MAX_BASIS + k].lane[lane];
        PairAddMultiple(arnoldi->size, &factor, shared->images + k * arnoldi->stride + half, sum);
      }
      for (PetscInt i = 0; i < pencil->rows; i++) {
        const Pair *entry = &sum[BlockPlace(&shared->block, i, field)];

        output[i] += shared->block.scale[i] * (entry->lane[0] + entry->lane[1]);
      }
    }
  }
}

/* Forms the solutions of a batch, and adds them to the sweep's data. */
static void Expand(const Arnoldi *arnoldi, Batch batch, const Pair coefficients[])
{
  Pencil          pencil = arnoldi->pencil;
  const Shared   *shared = pencil->data;
  const PetscBool halves = (PetscBool)(shared->block.kind == BLOCK_TRIANGULAR);

  for (int field = 0; field < (pencil->coupled ? FIELDS : 1); field++) {
    if (field == 0 || halves) {
      memset(shared->x, 0, (size_t)arnoldi->size * sizeof(Lanes));
      for (int input = 0; input < arnoldi->sweep->inputs; input++) {
        const Product product = {arnoldi->size, arnoldi->steps, &shared->images[(size_t)field * arnoldi->size].lane[input], 2, 2 * arnoldi->stride, NULL};
        Lanes         negated[MAX_BASIS];

        for (int k = 0; k < arnoldi->steps; k++)
          for (int lane = 0; lane < LANES; lane++) LaneSet(&negated[k], lane, lane < batch.count ? -coefficients[lane * MAX_BASIS + k].lane[input] : 0);
        shared->kernel->product(&product, negated, shared->x);
      }
    }
    SharedStore(pencil, batch, field, PETSC_FALSE, PETSC_TRUE, shared->x, arnoldi->sweep->data);
  }
}

static PetscErrorCode SweepAtPole(Pencil pencil, const Pole *pole, PetscInt count, const PetscInt tasks[], const void *context, PetscInt *slow)
{
  Shared      *shared = pencil->data;
  const Shift *shift  = &pencil->shifts[pole->task];
  const int    halves = shared->block.kind == BLOCK_TRIANGULAR ? 2 : 1;
  Arnoldi      arnoldi;
  Pair        *coefficients;
  double       limit = 0;

  PetscFunctionBegin;
  arnoldi.pencil = pencil;
  arnoldi.sweep  = context;
  arnoldi.pole   = pole;
  arnoldi.size   = shared->block.symbolic.size;
  arnoldi.length = halves * arnoldi.size;
  arnoldi.stride = (size_t)arnoldi.length / 128 * 128 + 134; /* so that the vectors fall into different cache sets */
  arnoldi.steps  = 0;
  arnoldi.byX    = (PetscBool)(pencil->coupled || cabs(shift->b) * shared->block.stiffest >= cabs(shift->a));
  if (!shared->basis) PetscCall(ParaDiagAllocateLarge((MAX_BASIS + 1) * arnoldi.stride * sizeof(Pair), &shared->basis));
  if (!shared->images) PetscCall(ParaDiagAllocateLarge(MAX_BASIS * arnoldi.stride * sizeof(Pair), &shared->images));
  LoadInputs(&arnoldi);
  if (!isfinite(arnoldi.first[0] + arnoldi.first[1])) {
    PetscCall(PencilFail(pencil, PC_SUBPC_ERROR, NULL, "the right-hand side is not finite"));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* A step costs more as the basis grows, so a pole that takes far longer than the model says gets help. */
  for (int end = 0; end < 2; end++)
    limit = fmax(limit, PlanIterations(fabs(shared->position[tasks[end ? count - 1 : 0]] - shared->position[pole->task]), shared->costs.digits));
  limit = shared->poleCount >= shared->mostInMemory ? MAX_BASIS
                                                    : fmin(MAX_BASIS, 2 * limit + 8 + shared->costs.factor / (shared->costs.sweep * shared->costs.sweeps));
  PetscCall(ParaDiagAllocateLarge((size_t)count * MAX_BASIS * sizeof(Pair), &coefficients));
  do {
    Step(&arnoldi);
    *slow = FindUnsolved(&arnoldi, count, tasks, coefficients);
  } while (*slow >= 0 && arnoldi.steps < limit);
  PetscCall(
      PetscInfo(pencil->parent, "%d Arnoldi steps for %" PetscInt_FMT " systems at frequency %" PetscInt_FMT "\n", arnoldi.steps, count, shift->frequency));
  if (*slow < 0) {
    AddOutputs(&arnoldi, count, tasks, coefficients);
    for (PetscInt first = 0; first < count && arnoldi.sweep->data; first += LANES)
      Expand(&arnoldi, (Batch){(int)PetscMin(LANES, count - first), tasks + first}, coefficients + first * MAX_BASIS);
    for (PetscInt m = 0; m < count; m++) shared->pending[tasks[m]] = PETSC_FALSE;
  }
  PetscCall(ParaDiagFreeLarge(&coefficients));
  PetscCall(
      PetscLogFlops(16.0 * arnoldi.steps *
                    (2 * halves * shared->block.symbolic.entries + (double)arnoldi.length * (arnoldi.steps + (arnoldi.sweep->data ? (double)count : 0)))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilSweep_Shared(Pencil pencil, const Sweep *sweep)
{
  PetscFunctionBegin;
  PetscCall(SharedForEachPole(pencil, NULL, SweepAtPole, sweep));
  PetscFunctionReturn(PETSC_SUCCESS);
}
