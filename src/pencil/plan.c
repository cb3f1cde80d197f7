#include "pencil/plan.h"

#define MAX_LENGTHS  128
#define MAX_DISTANCE 30.0 /* as good as infinite */

/* Nanoseconds for each entry of a factor, unknown or multiplication, fitted to the grids of `make bench`. Only their ratios matter. */
#define BATCH_PER_ENTRY      1.3
#define BATCH_PER_UNKNOWN    20.0
#define SWEEP_PER_ENTRY      0.9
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

/* Of solving the frequencies first..end-1 at one pole */
static double RunCost(const Costs *costs, const double position[], PetscInt first, PetscInt end)
{
  const double span    = position[end - 1] - position[first];
  const double batches = ceil((double)(end - first) * costs->tasksEach / LANES);
  const double reach   = end - first == 2 ? span : span / 2; /* the pole is one of the frequencies */
  const double typical = reach * fmin(1, 0.5 + 1 / batches); /* a batch takes as long as its farthest lane */

  /* Arnoldi's method converges faster, and the sweeps need half the digits on average. */
  return costs->solves * costs->batch * batches * PlanIterations(typical, costs->digits) +
         costs->sweeps * costs->sweep * PlanIterations(reach * 2 / 3, costs->digits / 2);
}

/* Where so many runs from first end, if each is as long as the budget allows */
static PetscInt Cover(const Costs *costs, PetscInt count, const double position[], PetscInt first, PetscInt runs, double budget)
{
  for (PetscInt run = 0; run < runs && first < count; run++) {
    PetscInt fits = first + 1, tooLong = count + 1;

    while (tooLong - fits > 1) {
      const PetscInt middle = fits + (tooLong - fits) / 2;

      if (RunCost(costs, position, first, middle) <= budget) fits = middle;
      else tooLong = middle;
    }
    first = fits;
  }
  return first;
}

static double LeastBudget(const Costs *costs, PetscInt count, const double position[], PetscInt runs, double enough)
{
  double tooLittle = RunCost(costs, position, 0, 1);

  while (enough > 1.005 * tooLittle) {
    const double middle = sqrt(tooLittle * enough);

    if (Cover(costs, count, position, 0, runs, middle) == count) enough = middle;
    else tooLittle = middle;
  }
  return enough;
}

/* Runs of equal cost are near to the best, and any p of them make a fair share. */
void PlanGroups(const Costs *costs, PetscInt count, const double position[], PetscInt groups, PetscInt most, PetscInt owner[], PetscInt *polesEach)
{
  double budget = RunCost(costs, position, 0, count), bestBudget = budget, bestTime = PETSC_MAX_REAL;

  *polesEach = 1;
  for (PetscInt p = 1; p <= most && (p - 1) * groups < count && p <= 2 * *polesEach; p += 1 + p / 8) {
    budget = LeastBudget(costs, count, position, p * groups, budget);
    if ((double)p * (costs->factor + budget) < bestTime) {
      bestTime   = (double)p * (costs->factor + budget);
      bestBudget = budget;
      *polesEach = p;
    }
  }
  /* Slow frequencies cost most in the sweeps and fast ones in the solves, so the runs are dealt out back and forth. */
  for (PetscInt run = 0, j = 0; j < count; run++)
    for (const PetscInt end = Cover(costs, count, position, j, 1, bestBudget); j < end; j++)
      owner[j] = run / groups % 2 ? groups - 1 - run % groups : run % groups;
}

/* The lengths of run worth trying, and the cost of each such run by where it ends */
typedef struct {
  PetscInt  count, lengths, length[MAX_LENGTHS];
  float    *cost;
  double   *best;  /* the least cost up to each frequency */
  PetscInt *first; /* and where the last run in it starts */
} Table;

/* Dynamic programming, with this price on each run. Returns their number. */
static PetscInt Split(Table *table, double price)
{
  PetscInt runs = 0;

  table->best[0] = 0;
  for (PetscInt end = 1; end <= table->count; end++) {
    table->best[end] = PETSC_MAX_REAL;
    for (PetscInt k = 0, first = end; k < table->lengths && first > 0; k++) {
      first = PetscMax(end - table->length[k], 0);

      const double cost = table->best[first] + price + table->cost[(size_t)(end - 1) * table->lengths + k];
      if (cost < table->best[end]) {
        table->best[end]  = cost;
        table->first[end] = first;
      }
    }
  }
  for (PetscInt end = table->count; end > 0; end = table->first[end]) runs++;
  return runs;
}

PetscErrorCode PlanRuns(const Costs *costs, PetscInt count, const double position[], PetscInt runs, PetscInt end[])
{
  Table  table = {.count = count};
  double cheap = costs->factor / 4, dear = fmax(cheap, RunCost(costs, position, 0, count));

  PetscFunctionBegin;
  for (PetscInt length = 1; table.lengths < MAX_LENGTHS && (!table.lengths || table.length[table.lengths - 1] < count);
       length += length < LANES ? 1 : (length / 24 + 1) * 4)
    table.length[table.lengths++] = length;
  PetscCall(PetscMalloc3((size_t)count * table.lengths, &table.cost, count + 1, &table.best, count + 1, &table.first));
  for (PetscInt last = 0; last < count; last++)
    for (PetscInt k = 0; k < table.lengths && (k == 0 || table.length[k - 1] <= last); k++)
      table.cost[(size_t)last * table.lengths + k] = (float)RunCost(costs, position, PetscMax(last + 1 - table.length[k], 0), last + 1);
  while (dear > 1.02 * cheap) {
    const double price = sqrt(cheap * dear);

    if (Split(&table, price) <= runs) dear = price;
    else cheap = price;
  }
  (void)Split(&table, dear);
  for (PetscInt j = count; j > 0; j = table.first[j]) end[table.first[j]] = j;
  PetscCall(PetscFree3(table.cost, table.best, table.first));
  PetscFunctionReturn(PETSC_SUCCESS);
}
