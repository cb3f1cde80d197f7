/*
   Solves a batch of blocks A at once by minimal-residual steps, preconditioned by the block P at their pole:

     w = P^-1 r,   t = A w,   s = (t* r) / (t* t),   x += s w,   r -= s t

   The pole is so near that a longer recurrence would save fewer solves than its passes over memory cost.

   In single precision only w is rounded, and s comes from a sample of the rows, so that t need not be stored. x and r follow in double precision.
   So r stays the true residual, and the rounding and the sample can only slow the iteration down.

   That update costs half as much as a solve. So where one solve will not do, two go into each step, which then takes the best combination of

     w = P^-1 r   and   P^-1 C w,     with C the member of the pencil that P has less of.
*/
#include "pencil/shared/shared.h"

#define MAX_STEPS   200 /* by then a new factorization is always cheaper */
#define GRACE_STEPS 4   /* the rate is judged over so many, since the first can be erratic */
#define MODEL_SLACK 1.5 /* a lane may take this multiple of the steps that were planned for it */
/* A new pole saves about this share of the steps at the old one. */
#define NEW_POLE_SAVING 0.5
/* A coupled pencil can be so far from normal that the best step is tiny, while full steps converge after a bad start. This bounds |s - 1|^2. */
#define TRUSTED_STEP 0.5
/* A lane whose squared residual is this far below its goal waits for the others, before it underflows. */
#define FAR_BELOW_GOAL 1e-6
/* Of a squared residual, before single precision is given up */
#define MOST_GROWTH 100
/* The sample is one row in so many, of a vector that is long enough, and must hold this much of its share of each squared residual. */
#define SAMPLE_SPARSITY    7
#define SAMPLE_FROM_SIZE   1000
#define SAMPLE_LEAST_SHARE 0.3
/* The squared sine of the angle between two directions' products, below which their combination would cancel too many digits */
#define LEAST_ANGLE 1e-6
/* Of the worst rate for its distance, what the first solve is expected to have */
#define FIRST_RATE 0.5

/* The squared norms of the residuals, by lane */
typedef struct {
  double now[SINGLE_LANES], first[SINGLE_LANES], goal[SINGLE_LANES];
  double earlier[GRACE_STEPS][SINGLE_LANES]; /* those before step k are at k % GRACE_STEPS */
  int    steps;
} LaneResiduals;

typedef struct {
  MixedIteration vectors;                                       /* in double precision only its matrices and coefficients are used */
  double         firstScale[SINGLE_LANES], scale[SINGLE_LANES]; /* of the rounded residual: at the start, and now */
  LaneResiduals  residuals;
  double         rate[SINGLE_LANES]; /* by which a solve is expected to reduce the squared residual */
} Iteration;

/* x = 0 and w = r, and the squared weighted norms of r */
PARADIAG_MULTIVERSION static void StartVectors(const Shared *shared, double norm2[])
{
  double sum[LANES] = {0};

  for (PetscInt i = 0; i < BlockSize(&shared->block); i++) {
    const Lanes r = shared->r[i];

    shared->w[i] = r;
    shared->x[i] = (Lanes){{0}, {0}};
#pragma omp simd
    for (int lane = 0; lane < LANES; lane++) sum[lane] += shared->block.weight[i] * (r.re[lane] * r.re[lane] + r.im[lane] * r.im[lane]);
  }
  memcpy(norm2, sum, sizeof(sum));
}

/* The squared norms of the wide r, weighted and plain */
PARADIAG_MULTIVERSION static void GetWideNorms(const Shared *shared, double weighted[restrict], double plain[restrict])
{
  for (int lane = 0; lane < SINGLE_LANES; lane++) weighted[lane] = plain[lane] = 0;
  for (PetscInt i = 0; i < BlockSize(&shared->block); i++) {
    for (int half = 0; half < 2; half++) {
      const Lanes *r = &shared->r[2 * (size_t)i + half];

#pragma omp simd
      for (int k = 0; k < LANES; k++) {
        const double square = r->re[k] * r->re[k] + r->im[k] * r->im[k];

        weighted[half * LANES + k] += shared->block.weight[i] * square;
        plain[half * LANES + k] += square;
      }
    }
  }
}

static void StartSingle(const Shared *shared, Batch batch, Iteration *iteration)
{
  double plain[SINGLE_LANES];

  GetWideNorms(shared, iteration->residuals.now, plain);
  for (int lane = 0; lane < SINGLE_LANES; lane++) iteration->firstScale[lane] = iteration->scale[lane] = plain[lane] > 0 ? 1 / sqrt(plain[lane]) : 1;
  for (int lane = 0; lane < SINGLE_LANES; lane++)
    iteration->rate[lane] = PetscSqr(FIRST_RATE * tanh(SharedDistance(shared, batch.pole, BatchTask(batch, lane)) / 2));
  shared->kernel->single->start(&iteration->vectors, iteration->scale);
}

static void GetCoefficients(Pencil pencil, Batch batch, Lanes a[], Lanes b[])
{
  const Shared *shared = pencil->data;

  for (int lane = 0; lane < BatchLanes(batch); lane++) {
    Complex aLane, bLane;

    BlockCoefficients(&shared->block, &pencil->shifts[BatchTask(batch, lane)], &aLane, &bLane);
    LaneSet(&a[lane / LANES], lane % LANES, aLane);
    LaneSet(&b[lane / LANES], lane % LANES, bLane);
  }
}

/* The absolute tolerance holds for the root mean square, so a batch may use what others have left. If that is enough, it is booked. */
static PetscBool MeetsAverage(Shared *shared, Batch batch, const LaneResiduals *residuals, double absolute)
{
  double unused = shared->unused;

  for (int lane = 0; lane < batch.count; lane++) unused += PetscSqr(absolute) - residuals->now[lane];
  if (unused >= 0) shared->unused = unused;
  return (PetscBool)(unused >= 0);
}

/* How many more steps it is worth taking before a new pole, or double precision, would be cheaper */
static double Patience(const Shared *shared, Batch batch, PetscInt task, double digits)
{
  const Costs *costs    = &shared->costs;
  const double planned  = PlanIterations(SharedDistance(shared, batch.pole, task), digits);
  const double stepCost = costs->batch * fmax(1, costs->solves) * (double)batch.left;

  if (!BatchIsSingle(batch) && (task == batch.pole->task || shared->poleCount >= shared->mostInMemory)) return MAX_STEPS;
  return fmin(MAX_STEPS, MODEL_SLACK * planned + GRACE_STEPS + costs->factor / (NEW_POLE_SAVING * stepCost));
}

static PetscBool IsTooSlow(const Shared *shared, Batch batch, const LaneResiduals *residuals, int lane)
{
  double rate, needed, digits;

  /* A residual that has grown so much carries the round-off of its largest value. */
  if (BatchIsSingle(batch) && !(residuals->now[lane] <= MOST_GROWTH * residuals->first[lane])) return PETSC_TRUE;
  if (residuals->steps < GRACE_STEPS) return PETSC_FALSE;
  if (residuals->steps >= MAX_STEPS) return PETSC_TRUE;
  rate   = log(residuals->earlier[residuals->steps % GRACE_STEPS][lane] / residuals->now[lane]) / GRACE_STEPS;
  needed = log(residuals->now[lane] / residuals->goal[lane]);
  digits = log10(residuals->first[lane] / residuals->goal[lane]) / 2;
  return (PetscBool) !(rate * Patience(shared, batch, batch.task[lane], digits) > needed);
}

/* Sets slow to one that is too slow. It prefers a task that a new pole can help, to the pole's own. */
static int CountUnsolved(const Shared *shared, Batch batch, const LaneResiduals *residuals, PetscInt *slow)
{
  int unsolved = 0;

  for (int lane = 0; lane < batch.count; lane++) {
    if (residuals->now[lane] <= residuals->goal[lane]) continue;
    unsolved++;
    if ((*slow == NO_TASK || *slow == batch.pole->task) && IsTooSlow(shared, batch, residuals, lane)) *slow = batch.task[lane];
  }
  return unsolved;
}

static Complex GuardStep(const Shared *shared, const LaneResiduals *residuals, int lane, Complex step)
{
  if (residuals->now[lane] <= FAR_BELOW_GOAL * residuals->goal[lane]) return 0;
  return shared->block.form == PENCIL_COUPLED && ComplexNorm2(step - 1) > TRUSTED_STEP ? 1 : step;
}

static void TakeStep(const Shared *shared, Factor factor, Iteration *iteration)
{
  const MixedIteration *v = &iteration->vectors;
  Lanes                 step;

  shared->kernel->solve(factor, shared->w);
  shared->kernel->project(v->X, v->Y, v->a, v->b, shared->w, shared->r, shared->t, &step);
  for (int lane = 0; lane < LANES; lane++) LaneSet(&step, lane, GuardStep(shared, &iteration->residuals, lane, LaneGet(&step, lane)));
  shared->kernel->advance(v->X->rows, &step, shared->t, v->weight, shared->x, shared->r, shared->w, iteration->residuals.now);
}

/* A sample can miss a residual that lies in a few rows. Then all are taken. */
static void Project(const SingleKernel *kernel, const Iteration *iteration, int directions, MixedProjection *sums)
{
  PetscBool sampled = (PetscBool)(iteration->vectors.X->rows >= SAMPLE_FROM_SIZE);

  if (sampled) kernel->project(&iteration->vectors, directions, SAMPLE_SPARSITY, sums);
  for (int lane = 0; lane < SINGLE_LANES && sampled; lane++)
    if (SAMPLE_SPARSITY * sums->residual[lane] < SAMPLE_LEAST_SHARE * iteration->residuals.now[lane]) sampled = PETSC_FALSE;
  if (!sampled) kernel->project(&iteration->vectors, directions, 1, sums);
}

/* The multiples of w and next that leave the least residual, in the scale of w. Without a second direction its sums are zero. */
static void ChooseMultiples(const Shared *shared, const Iteration *iteration, const MixedProjection *sums, int lane, Complex *ofW, Complex *ofNext)
{
  const int     half = lane / LANES, k = lane % LANES;
  const double  first = sums->square[0][lane], second = sums->square[1][lane];
  const Complex between     = LaneGet(&sums->between[half], k);
  const Complex withFirst   = iteration->scale[lane] * LaneGet(&sums->withResidual[0][half], k);
  const Complex withSecond  = iteration->scale[lane] * LaneGet(&sums->withResidual[1][half], k);
  const double  determinant = first * second - ComplexNorm2(between);

  *ofW    = GuardStep(shared, &iteration->residuals, lane, first == 0 ? 0 : withFirst / first);
  *ofNext = 0;
  if (*ofW == 0 || !(determinant > LEAST_ANGLE * first * second)) return;
  *ofW    = (second * withFirst - between * withSecond) / determinant;
  *ofNext = (first * withSecond - conj(between) * withFirst) / determinant;
}

/* Whether one more solve is expected to leave too much, both in some lane and on average */
static PetscBool NeedsTwoSolves(const Shared *shared, Batch batch, const Iteration *iteration, double absolute)
{
  double    unused = shared->unused;
  PetscBool missed = PETSC_FALSE;

  for (int lane = 0; lane < batch.count; lane++) {
    const double expected = iteration->rate[lane] * iteration->residuals.now[lane];

    unused += PetscSqr(absolute) - expected;
    if (expected > iteration->residuals.goal[lane]) missed = PETSC_TRUE;
  }
  return (PetscBool)(missed && unused < 0);
}

static void TakeSingleStep(Pencil pencil, Batch batch, int orientation, int solves, Iteration *iteration)
{
  const Shared       *shared    = pencil->data;
  const SingleKernel *kernel    = shared->kernel->single;
  const SingleFactor  given     = shared->rounded;
  const SingleFactor  factor    = orientation == TRANSPOSED ? (SingleFactor){.symbolic = given.symbolic, .lower = given.upper, .upper = given.lower} : given;
  MixedIteration     *v         = &iteration->vectors;
  LaneResiduals      *residuals = &iteration->residuals;
  SingleLanes        *spent     = v->w;
  MixedProjection     sums;
  Complex             ofW[SINGLE_LANES], ofNext[SINGLE_LANES];
  double              before[SINGLE_LANES];
  Lanes               step[2];

  kernel->solve(factor, v->w);
  if (solves == 2) {
    kernel->multiply(BlockHasLessOfX(&shared->block, &pencil->shifts[batch.pole->task]) ? v->X : v->Y, v->w, v->next);
    kernel->solve(factor, v->next);
  }
  Project(kernel, iteration, solves, &sums);
  for (int lane = 0; lane < SINGLE_LANES; lane++) {
    ChooseMultiples(shared, iteration, &sums, lane, &ofW[lane], &ofNext[lane]);
    LaneSet(&step[lane / LANES], lane % LANES, (solves == 2 ? 1 : ofW[lane]) / iteration->scale[lane]);
    before[lane] = residuals->now[lane];
    /* The scale is one step behind the residual. */
    if (before[lane] > 0) iteration->scale[lane] = iteration->firstScale[lane] * sqrt(residuals->first[lane] / before[lane]);
  }
  if (solves == 2) kernel->combine(v, ofW, ofNext);
  kernel->advance(v, step, iteration->scale, residuals->now);
  for (int lane = 0; lane < SINGLE_LANES; lane++) iteration->rate[lane] = before[lane] > 0 ? pow(residuals->now[lane] / before[lane], 1.0 / solves) : 0;
  v->w       = v->next;
  v->next    = spent;
  v->started = PETSC_TRUE;
}

/* A complex multiplication and addition for each lane and each entry of L, U, X and Y */
static double StepFlops(const SparsePencil *matrices, int lanes)
{
  const PetscInt size = matrices->symbolic.size;

  return lanes * 8.0 * (2 * matrices->symbolic.entries + (double)matrices->X[AS_GIVEN].start[size] + (double)matrices->Y[AS_GIVEN].start[size]);
}

PetscErrorCode BatchIterate(Pencil pencil, Batch batch, int orientation, Tolerance tolerance, PetscInt *slow)
{
  Shared             *shared    = pencil->data;
  const Factor        factor    = orientation == TRANSPOSED ? FactorTransposed(batch.pole->factor) : batch.pole->factor;
  const OrderedBlock *block     = &shared->block;
  Iteration           iteration = {.vectors = {.X      = &block->matrices.X[orientation],
                                               .Y      = &block->matrices.Y[orientation],
                                               .weight = block->weight,
                                               .x      = shared->x,
                                               .r      = shared->r,
                                               .w      = (SingleLanes *)shared->w,
                                               .next   = (SingleLanes *)shared->t}};
  LaneResiduals      *residuals = &iteration.residuals;

  PetscFunctionBegin;
  GetCoefficients(pencil, batch, iteration.vectors.a, iteration.vectors.b);
  if (BatchIsSingle(batch)) StartSingle(shared, batch, &iteration);
  else StartVectors(shared, residuals->now);
  for (int lane = 0; lane < BatchLanes(batch); lane++) {
    residuals->first[lane] = residuals->now[lane];
    residuals->goal[lane]  = fmax(PetscSqr(tolerance.relative) * residuals->first[lane], PetscSqr(tolerance.absolute));
    if (lane < batch.count && !isfinite(residuals->first[lane])) {
      PetscCall(PencilFail(pencil, PC_SUBPC_ERROR, NULL, "the right-hand side is not finite"));
      PetscFunctionReturn(PETSC_SUCCESS);
    }
  }
  while (!MeetsAverage(shared, batch, residuals, tolerance.absolute)) {
    const int unsolved = CountUnsolved(shared, batch, residuals, slow);

    if (!unsolved || *slow != NO_TASK) break;
    const int solves = BatchIsSingle(batch) && NeedsTwoSolves(shared, batch, &iteration, tolerance.absolute) ? 2 : 1;

    for (int k = 0; k < solves; k++) memcpy(residuals->earlier[residuals->steps++ % GRACE_STEPS], residuals->now, sizeof(residuals->now));
    if (BatchIsSingle(batch)) TakeSingleStep(pencil, batch, orientation, solves, &iteration);
    else TakeStep(shared, factor, &iteration);
    pencil->iterations += solves * unsolved;
  }
  if (BatchIsSingle(batch) && !iteration.vectors.started) PetscCall(PetscArrayzero(shared->x, 2 * (size_t)BlockSize(block)));
  PetscCall(PetscLogFlops(residuals->steps * StepFlops(&block->matrices, BatchLanes(batch))));
  PetscFunctionReturn(PETSC_SUCCESS);
}
