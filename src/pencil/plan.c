#include "pencil/plan.h"

#define MAX_PASSES   12
#define POWER        8
#define MAX_DISTANCE 12.0 /* as good as infinite */

/* Nanoseconds for each entry of a factor, unknown or multiplication, fitted to the grids of `make bench`. Only their ratios matter. */
#define BATCH_PER_ENTRY      2.0
#define BATCH_PER_UNKNOWN    25.0
#define SWEEP_PER_ENTRY      1.7
#define SWEEP_PER_UNKNOWN    10.0
#define FACTOR_PER_OPERATION 0.11
#define FACTOR_PER_ENTRY     10.0
#define FACTOR_PER_UNKNOWN   100.0

Costs PlanCosts(const Block *block, const PencilSettings *settings, PetscInt tasksEach)
{
  const Symbolic *symbolic = &block->symbolic;
  const double    size = (double)symbolic->size, phases = block->kind == BLOCK_TRIANGULAR ? 2 : 1;

  return (Costs){.factor = (block->symmetric ? 1 : 2) *
                           (FACTOR_PER_OPERATION * symbolic->operations + FACTOR_PER_ENTRY * symbolic->entries + FACTOR_PER_UNKNOWN * size),
                 .batch     = phases * (BATCH_PER_ENTRY * symbolic->entries + BATCH_PER_UNKNOWN * size),
                 .sweep     = phases * (SWEEP_PER_ENTRY * symbolic->entries + SWEEP_PER_UNKNOWN * size),
                 .solves    = settings->solves,
                 .sweeps    = settings->sweeps,
                 .digits    = settings->digits,
                 .tasksEach = (double)tasksEach / SIDES};
}

static Shift UpperHalf(Shift shift)
{
  return cimag(shift.a * conj(shift.b)) < 0 ? (Shift){conj(shift.a), conj(shift.b), conj(shift.z), shift.frequency} : shift;
}

/* For eigenvalues on the segment from 0 to stiffest, the cross-ratio of its ends and the two shifts sets the rate. */
static double SingleDistance(const Block *block, Shift s, Shift t)
{
  const Complex above = s.a * (t.a + t.b * block->stiffest), below = t.a * (s.a + s.b * block->stiffest);

  if (s.a == t.a && s.b == t.b) return 0;
  return above == 0 || below == 0 ? MAX_DISTANCE : cabs(clog(above / below));
}

/* The eigenvalues of a coupled pencil lie on both sides of the unit circle, no nearer to z = 1 than the coupling. */
static double CoupledDistance(double coupling, Shift s, Shift t)
{
  const double a = fmin(cabs(s.a), cabs(t.a));

  return a + coupling == 0 ? MAX_DISTANCE : cabs(s.z - t.z) / hypot(a, coupling) * (1 + coupling / (a + coupling));
}

void PlanPositions(const Block *block, System system, PetscInt count, const Shift shifts[], double position[])
{
  const double coupling = system->massWeights ? sqrt(system->control.coefficient * system->tracking.coefficient) : 0;

  for (PetscInt j = 0; j < count; j++) {
    const Shift s = UpperHalf(shifts[PetscMax(j - 1, 0)]), t = UpperHalf(shifts[j]);

    position[j] =
        j == 0 ? 0 : position[j - 1] + fmin(MAX_DISTANCE, block->kind == BLOCK_SINGLE ? SingleDistance(block, s, t) : CoupledDistance(coupling, s, t));
  }
}

double PlanIterations(double distance, double digits)
{
  return distance <= 0 ? 1 : fmax(1, 0.5 - digits / log10(tanh(fmin(distance, MAX_DISTANCE) / 2)));
}

/* The ranks wait for each other after the solves and after each sweep, so the two must be balanced apart. */
typedef struct {
  double solves, sweeps;
} Load;

typedef struct {
  const Costs  *costs;
  const double *position;
  PetscInt      count, groups, runs;
  PetscInt     *start; /* of each run, and the count */
  Load         *load;  /* by group */
  Load          total; /* of a high power of the loads, whose root is a maximum that still notices the other groups */
} Plan;

/* Of the frequencies first..end-1 at one pole */
static Load RunLoad(const Plan *plan, PetscInt first, PetscInt end)
{
  const Costs *costs   = plan->costs;
  const double span    = plan->position[end - 1] - plan->position[first];
  const double batches = ceil((double)(end - first) * costs->tasksEach / LANES);
  const double reach   = end - first == 2 ? span : span / 2; /* the pole is one of the frequencies */
  const double typical = reach * fmin(1, 0.5 + 1 / batches); /* a batch takes as long as its farthest lane */

  /* Arnoldi's method converges faster, and most sweeps need fewer digits. */
  return (Load){costs->solves * costs->batch * batches * PlanIterations(typical, costs->digits),
                costs->sweeps * costs->sweep * PlanIterations(reach * 0.8, costs->digits * 0.6)};
}

static double RunCost(const Plan *plan, PetscInt first, PetscInt end)
{
  const Load load = RunLoad(plan, first, end);

  return load.solves + load.sweeps;
}

/* Makes at most so many runs, each as long as the budget allows, and tells whether they cover the frequencies. */
static PetscBool Cover(Plan *plan, PetscInt runs, double budget)
{
  for (plan->runs = 0; plan->runs < runs && plan->start[plan->runs] < plan->count; plan->runs++) {
    const PetscInt first = plan->start[plan->runs];
    PetscInt       fits = first + 1, tooLong = plan->count + 1;

    while (tooLong - fits > 1) {
      const PetscInt middle = fits + (tooLong - fits) / 2;

      if (RunCost(plan, first, middle) <= budget) fits = middle;
      else tooLong = middle;
    }
    plan->start[plan->runs + 1] = fits;
  }
  return (PetscBool)(plan->start[plan->runs] == plan->count);
}

/* Makes at most so many runs of about equal cost, which is near to the best. */
static void CoverEvenly(Plan *plan, PetscInt runs)
{
  double tooLittle = RunCost(plan, 0, 1), enough = 2 * RunCost(plan, 0, plan->count);

  while (enough > 1.01 * tooLittle) {
    const double middle = sqrt(tooLittle * enough);

    if (Cover(plan, runs, middle)) enough = middle;
    else tooLittle = middle;
  }
  (void)Cover(plan, runs, enough);
  plan->start[plan->runs] = plan->count;
}

/* Slow frequencies cost most in the sweeps and fast ones in the solves, so the runs are dealt out back and forth. */
static PetscInt Owner(const Plan *plan, PetscInt run)
{
  return run / plan->groups % 2 ? plan->groups - 1 - run % plan->groups : run % plan->groups;
}

static void AddRun(Plan *plan, PetscInt run, double sign)
{
  const Load change = RunLoad(plan, plan->start[run], plan->start[run + 1]);
  Load      *load   = &plan->load[Owner(plan, run)];

  plan->total.solves += pow(load->solves + sign * change.solves, POWER) - pow(load->solves, POWER);
  plan->total.sweeps += pow(load->sweeps + sign * change.sweeps, POWER) - pow(load->sweeps, POWER);
  load->solves += sign * change.solves;
  load->sweeps += sign * change.sweeps;
}

static double Time(const Plan *plan)
{
  return pow(plan->total.solves / (double)plan->groups, 1.0 / POWER) + pow(plan->total.sweeps / (double)plan->groups, 1.0 / POWER);
}

/* Moves the start of a run, if that saves time. */
static PetscBool TryMove(Plan *plan, PetscInt run, PetscInt step)
{
  const Plan before  = *plan;
  const Load loads[] = {plan->load[Owner(plan, run - 1)], plan->load[Owner(plan, run)]};

  if (plan->start[run] + step <= plan->start[run - 1] || plan->start[run] + step >= plan->start[run + 1]) return PETSC_FALSE;
  for (int k = 0; k < 2; k++) AddRun(plan, run - k, -1);
  plan->start[run] += step;
  for (int k = 0; k < 2; k++) AddRun(plan, run - k, 1);
  if (Time(plan) < 0.9999 * Time(&before)) return PETSC_TRUE;
  *plan = before;
  plan->start[run] -= step;
  plan->load[Owner(plan, run - 1)] = loads[0];
  plan->load[Owner(plan, run)]     = loads[1];
  return PETSC_FALSE;
}

/* Plans so many poles for each group, and returns the time. Steps of a power of two keep the batches full. */
static double Improve(Plan *plan, PetscInt poles)
{
  PetscBool moved = PETSC_TRUE;

  CoverEvenly(plan, poles * plan->groups);
  for (int pass = 0; pass < MAX_PASSES && moved; pass++) {
    plan->total = (Load){0, 0};
    for (PetscInt g = 0; g < plan->groups; g++) plan->load[g] = (Load){0, 0};
    for (PetscInt run = 0; run < plan->runs; run++) AddRun(plan, run, 1);
    moved = PETSC_FALSE;
    for (PetscInt run = 1; run < plan->runs; run++)
      for (PetscInt step = 1; step < plan->count; step *= 2)
        if (TryMove(plan, run, -step) || TryMove(plan, run, step)) moved = PETSC_TRUE;
  }
  return (double)poles * plan->costs->factor + Time(plan);
}

PetscErrorCode PlanRuns(const Costs *costs, PetscInt count, const double position[], PetscInt groups, PetscInt most, PetscInt run[], PetscInt owner[])
{
  Plan   plan = {.costs = costs, .position = position, .count = count, .groups = groups};
  double best = PETSC_MAX_REAL;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(count + 1, &plan.start, groups, &plan.load));
  for (PetscInt poles = 1, worse = 0; poles <= most && (poles - 1) * groups < count && worse < 2; poles += 1 + poles / 4) {
    const double time = Improve(&plan, poles);

    worse = poles == 1 || time < best ? 0 : worse + 1;
    if (worse) continue;
    best = time;
    for (PetscInt r = 0; r < plan.runs; r++) {
      for (PetscInt j = plan.start[r]; j < plan.start[r + 1]; j++) {
        run[j]   = r;
        owner[j] = Owner(&plan, r);
      }
    }
  }
  PetscCall(PetscFree2(plan.start, plan.load));
  PetscFunctionReturn(PETSC_SUCCESS);
}
