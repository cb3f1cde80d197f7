#include "pencil/plan.h"

#define MAX_LENGTHS  96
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
                 .tasksEach = (double)tasksEach / (PetscDefined(USE_COMPLEX) ? 2 : 1)}; /* a complex build has a pole on either side of the real axis */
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

static double RunCost(const Costs *costs, PetscInt length, double span)
{
  const double batches = ceil((double)length * costs->tasksEach / LANES);
  const double reach   = length == 2 ? span : span / 2;      /* the pole is one of the frequencies */
  const double typical = reach * fmin(1, 0.5 + 1 / batches); /* a batch takes as long as its farthest lane */

  /* Arnoldi's method converges faster, and the sweeps need half the digits on average. */
  return costs->factor + costs->solves * costs->batch * batches * PlanIterations(typical, costs->digits) +
         costs->sweeps * costs->sweep * PlanIterations(reach * 2 / 3, costs->digits / 2);
}

/* The lengths of run worth trying, and the cost of each run of such a length that ends at each frequency */
typedef struct {
  PetscInt  count, lengths, length[MAX_LENGTHS];
  float    *cost;
  double   *best;   /* the least cost up to each frequency */
  PetscInt *choice; /* and the length of the last run in it */
} Table;

static PetscErrorCode TableCreate(const Costs *costs, PetscInt count, const double position[], Table *table)
{
  PetscFunctionBegin;
  *table = (Table){.count = count};
  for (PetscInt length = 1; length <= count && table->lengths < MAX_LENGTHS; length += length < LANES ? 1 : (length / 24 + 1) * 4)
    table->length[table->lengths++] = length;
  PetscCall(PetscMalloc3((size_t)count * table->lengths, &table->cost, count + 1, &table->best, count + 1, &table->choice));
  for (PetscInt last = 0; last < count; last++)
    for (PetscInt k = 0; k < table->lengths && table->length[k] <= last + 1; k++)
      table->cost[(size_t)last * table->lengths + k] = (float)RunCost(costs, table->length[k], position[last] - position[last + 1 - table->length[k]]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns how far from first the budget reaches. A last run may be shorter than a tabulated one, at that one's cost. */
static PetscInt Reach(Table *table, PetscInt first, double budget)
{
  PetscInt reached = first;

  table->best[first] = 0;
  for (PetscInt end = first + 1; end <= table->count && end <= reached + LANES; end++) {
    table->best[end] = PETSC_MAX_REAL;
    for (PetscInt k = 0; k < table->lengths && table->length[k] <= end; k++) {
      const PetscInt start = PetscMax(end - table->length[k], first);
      const double   cost  = table->best[start] + table->cost[(size_t)(end - 1) * table->lengths + k];

      if (cost < table->best[end]) {
        table->best[end]   = cost;
        table->choice[end] = end - start;
      }
      if (start == first) break;
    }
    if (table->best[end] <= budget) reached = end;
  }
  return reached;
}

PetscErrorCode PlanRuns(const Costs *costs, PetscInt count, const double position[], PetscInt end[], PetscInt *runs)
{
  Table table;

  PetscFunctionBegin;
  PetscCall(TableCreate(costs, count, position, &table));
  *runs = 0;
  for (PetscInt j = Reach(&table, 0, PETSC_MAX_REAL); j > 0; j -= table.choice[j], ++*runs) end[j - table.choice[j]] = j;
  PetscCall(PetscFree3(table.cost, table.best, table.choice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Bisects for the least budget with which each group, taking as much as it can, covers all the frequencies. */
PetscErrorCode PlanGroups(const Costs *costs, PetscInt count, const double position[], PetscInt groups, PetscInt start[])
{
  double low = 0, high;
  Table  table;

  PetscFunctionBegin;
  PetscCall(TableCreate(costs, count, position, &table));
  high = table.best[Reach(&table, 0, PETSC_MAX_REAL)];
  for (PetscBool last = PETSC_FALSE; !last;) {
    double budget;

    last     = (PetscBool)(high - low <= 0.002 * high);
    budget   = last ? high : (low + high) / 2;
    start[0] = 0;
    for (PetscInt g = 0; g < groups; g++) start[g + 1] = Reach(&table, start[g], budget);
    if (start[groups] == count) high = budget;
    else low = budget;
  }
  start[groups] = count;
  PetscCall(PetscFree3(table.cost, table.best, table.choice));
  PetscFunctionReturn(PETSC_SUCCESS);
}
