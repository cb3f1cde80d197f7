/* PencilSweep(): at each pole, Arnoldi steps until its tasks are solved, and then the sums of their solutions straight from the images. */
#include "pencil/shared/arnoldi.h"

/* A step costs more as the basis grows, so a pole gets help once it takes this multiple of the planned steps, and this many more. */
#define SWEEP_SLACK       2
#define SWEEP_GRACE_STEPS 8
/* Of the solutions: two tiles of the kernel, and few enough for the ways of the first-level cache */
#define ROWS_AT_ONCE 8
/* The least relative residual that a sweep takes from single precision */
#define SINGLE_ACCURACY 1e-5

/* The tasks of one pole, by frequency */
typedef struct {
  PetscInt        count;
  const PetscInt *task;
  TaskSolution   *solution;
} SweptTasks;

/* Solves the tasks. Returns the worst one if the residuals are too large on average, and then may have left some out. */
static PetscInt FindUnsolved(const Arnoldi *arnoldi, SweptTasks tasks)
{
  const PetscInt ends    = 2;
  double         allowed = (double)tasks.count * PetscSqr(arnoldi->sweep->absolute);
  double         largest = 0;
  PetscInt       worst   = tasks.task[0];

  /* From both ends inwards, since the ends are the farthest from the pole */
  for (PetscInt k = 0; k < tasks.count && (allowed >= 0 || k < ends); k++) {
    const PetscInt member   = k % 2 ? tasks.count - 1 - k / 2 : k / 2;
    const double   residual = ArnoldiSolve(arnoldi, tasks.task[member], &tasks.solution[member]);

    allowed -= residual * residual;
    if (!(residual <= largest)) worst = tasks.task[member];
    largest = fmax(largest, residual);
  }
  return allowed >= 0 ? NO_TASK : worst;
}

static double StepLimit(const Shared *shared, const Pole *pole, SweptTasks tasks)
{
  const Costs *costs = &shared->costs;
  const double reach = fmax(SharedDistance(shared, pole, tasks.task[0]), SharedDistance(shared, pole, tasks.task[tasks.count - 1]));
  const double price = costs->factor / (costs->sweep * costs->sweeps); /* of a new pole, in steps of each sweep */

  if (shared->poleCount >= shared->mostInMemory) return MAX_ARNOLDI_STEPS;
  return fmin(MAX_ARNOLDI_STEPS, SWEEP_SLACK * PlanIterations(reach, costs->digits) + SWEEP_GRACE_STEPS + price);
}

/* output += one field of the solutions, each times the weight of its task */
static void AddWeightedSum(const Arnoldi *arnoldi, SweptTasks tasks, PetscInt field, const Complex weights[], Complex output[])
{
  const Shared       *shared    = arnoldi->pencil->data;
  const OrderedBlock *block     = &shared->block;
  const PetscInt     *place     = BlockPlaces(block, field);
  const double        unbalance = 1 / BlockBalanceOf(block, field);
  LanePair           *sum       = shared->basis; /* which is no longer needed */
  PetscBool           wanted    = PETSC_FALSE;

  for (PetscInt m = 0; m < tasks.count; m++)
    if (weights[tasks.task[m]] != 0) wanted = PETSC_TRUE;
  if (!wanted) return;
  memset(sum, 0, (size_t)arnoldi->size * sizeof(LanePair));
  for (int k = 0; k < arnoldi->steps; k++) {
    LanePair multiple = {{0}};

    for (PetscInt m = 0; m < tasks.count; m++)
      for (int lane = 0; lane < 2; lane++) multiple.lane[lane] += unbalance * weights[tasks.task[m]] * tasks.solution[m].ofImage[k].lane[lane];
    PairAddMultiple(arnoldi->size, &multiple, ArnoldiImage(arnoldi, k, BlockPhaseOf(block, field)), sum);
  }
  for (PetscInt i = 0; i < block->rows; i++) output[i] += block->scale[i] * PairSum(&sum[place[i]]);
}

static void AddOutputs(const Arnoldi *arnoldi, SweptTasks tasks)
{
  Pencil       pencil = arnoldi->pencil;
  const Sweep *sweep  = arnoldi->sweep;

  for (PetscInt o = 0; o < sweep->outputs; o++) {
    const Complex *weights = sweep->weights + o * pencil->columns;

    for (PetscInt field = 0; field < pencil->fields; field++)
      AddWeightedSum(arnoldi, tasks, field, weights + field * pencil->tasks, sweep->output + o * pencil->rows);
  }
}

/* Adds one batch's entries of some rows to the pencil's array, and prefetches those of the next rows. */
PARADIAG_MULTIVERSION static void AddRows(Pencil pencil, Batch batch, PetscInt count, const Lanes x[], Complex *row)
{
  const size_t stride = (size_t)pencil->columns;

  for (PetscInt i = 0; i < count; i++, row += stride) {
    __builtin_prefetch(row + ROWS_AT_ONCE * stride + BatchTask(batch, 0));
    __builtin_prefetch(row + ROWS_AT_ONCE * stride + BatchTask(batch, LANES - 2));
    __builtin_prefetch(row + ROWS_AT_ONCE * stride + BatchTask(batch, LANES - 1));
    for (int lane = 0; lane < batch.count; lane++) row[batch.task[lane]] += LaneGet(&x[i], lane);
  }
}

/* A few rows at a time for all the tasks, so that the images and the pencil's array are each read once. negated has 2 * steps Lanes for each batch. */
static void AddFieldOfSolutions(const Arnoldi *arnoldi, SweptTasks tasks, PetscInt field, const Lanes negated[])
{
  Pencil              pencil    = arnoldi->pencil;
  const Shared       *shared    = pencil->data;
  const OrderedBlock *block     = &shared->block;
  const PetscInt     *place     = BlockPlaces(block, field);
  const double        unbalance = 1 / BlockBalanceOf(block, field);
  const int           terms     = 2 * arnoldi->steps;
  const LanePair     *images    = ArnoldiImage(arnoldi, 0, BlockPhaseOf(block, field));
  Complex             gathered[ROWS_AT_ONCE * 2 * MAX_ARNOLDI_STEPS];

  for (PetscInt row = 0; row < block->rows; row += ROWS_AT_ONCE) {
    const DenseProduct product = {
        .outs = PetscMin(ROWS_AT_ONCE, block->rows - row), .ins = terms, .matrix = gathered, .outStride = (size_t)terms, .inStride = 1};
    Complex *data = arnoldi->sweep->data + (size_t)row * pencil->columns + field * pencil->tasks;

    for (PetscInt i = 0; i < product.outs; i++) {
      const double scale = unbalance * block->scale[row + i];

      for (int k = 0; k < arnoldi->steps; k++)
        for (int input = 0; input < 2; input++) gathered[i * terms + 2 * k + input] = scale * images[k * arnoldi->stride + place[row + i]].lane[input];
    }
    for (PetscInt first = 0; first < tasks.count; first += LANES) {
      Lanes x[ROWS_AT_ONCE];

      memset(x, 0, sizeof(x));
      shared->kernel->product(&product, negated + first / LANES * terms, x);
      AddRows(pencil, BatchAt(arnoldi->pole, LANES, tasks.count, tasks.task, first), product.outs, x, data);
    }
  }
}

static PetscErrorCode AddSolutions(const Arnoldi *arnoldi, SweptTasks tasks)
{
  const size_t terms = 2 * (size_t)arnoldi->steps;
  Lanes       *negated; /* since the kernel subtracts */

  PetscFunctionBegin;
  PetscCall(ParaDiagAllocateLarge((size_t)(tasks.count + LANES - 1) / LANES * terms * sizeof(Lanes), &negated));
  for (PetscInt m = 0; m < tasks.count; m++)
    for (size_t term = 0; term < terms; term++)
      LaneSet(&negated[m / LANES * terms + term], (int)(m % LANES), -tasks.solution[m].ofImage[term / 2].lane[term % 2]);
  for (PetscInt field = 0; field < arnoldi->pencil->fields; field++) AddFieldOfSolutions(arnoldi, tasks, field, negated);
  PetscCall(ParaDiagFreeLarge(&negated));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solves, and a complex multiplication and addition in each lane for the orthogonalization and the solutions */
static double SweepFlops(const Arnoldi *arnoldi, PetscInt tasks)
{
  const OrderedBlock *block   = &((Shared *)arnoldi->pencil->data)->block;
  const double        vectors = arnoldi->steps + (arnoldi->sweep->data ? (double)tasks : 0);

  return arnoldi->steps * ((double)block->phases * PairSolveFlops(&block->matrices.symbolic) + 2 * 8.0 * (double)arnoldi->length * vectors);
}

/*
   Two vectors do so little with each entry of a factor that reading it takes the time. Arnoldi's relation does not show the rounding, so solutions that
   are kept need double precision. The sweep that keeps them then shows what the others have missed.
*/
static PetscBool MaySweepInSingle(const Arnoldi *arnoldi)
{
  const Shared *shared = arnoldi->pencil->data;
  const Sweep  *sweep  = arnoldi->sweep;

  if (!shared->keepsRounded || sweep->data || arnoldi->pole->needsDouble || TaskIsNearSingular(arnoldi->pencil, arnoldi->pole->task)) return PETSC_FALSE;
  return (PetscBool)(sweep->absolute >= SINGLE_ACCURACY * hypot(arnoldi->inputWeighted[0], arnoldi->inputWeighted[1]));
}

static PetscErrorCode SweepAtPole(Pencil pencil, Pole *pole, PetscInt count, const PetscInt members[], const void *context, PetscInt *slow)
{
  Shared      *shared = pencil->data;
  const Sweep *sweep  = context;
  SweptTasks   tasks  = {count, members, NULL};
  const double limit  = StepLimit(shared, pole, tasks);
  Arnoldi      arnoldi;

  PetscFunctionBegin;
  PetscCall(ArnoldiStart(pencil, pole, sweep, &arnoldi));
  if (pencil->failure) PetscFunctionReturn(PETSC_SUCCESS);
  arnoldi.single = MaySweepInSingle(&arnoldi);
  if (arnoldi.single) PetscCall(PoleRound(shared, pole));
  PetscCall(ParaDiagAllocateLarge((size_t)count * sizeof(TaskSolution), &tasks.solution));
  do {
    ArnoldiStep(&arnoldi);
    *slow = FindUnsolved(&arnoldi, tasks);
  } while (*slow != NO_TASK && arnoldi.steps < limit);
  PetscCall(PetscInfo(pencil->parent, "%d Arnoldi steps for %" PetscInt_FMT " systems at frequency %" PetscInt_FMT "\n", arnoldi.steps, count,
                      pencil->shifts[pole->task].frequency));
  if (*slow == NO_TASK) {
    AddOutputs(&arnoldi, tasks);
    if (sweep->data) PetscCall(AddSolutions(&arnoldi, tasks));
    for (PetscInt m = 0; m < count; m++) shared->pending[members[m]] = PETSC_FALSE;
  }
  PetscCall(ParaDiagFreeLarge(&tasks.solution));
  PetscCall(PetscLogFlops(SweepFlops(&arnoldi, count)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilSweep_Shared(Pencil pencil, const Sweep *sweep)
{
  PetscFunctionBegin;
  PetscCall(PolesForEach(pencil, NULL, SweepAtPole, sweep));
  PetscFunctionReturn(PETSC_SUCCESS);
}
