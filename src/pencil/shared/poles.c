/* The poles of the shared block solver: where they are, which are in memory, and more of them where convergence is slow. */
#include "pencil/shared/shared.h"

/* A new pole this far from the old one to its farthest task leaves the two an equal reach. */
#define NEW_POLE_REACH (2.0 / 3)

/* Gives those of the tasks order[first..end-1] that are on one side of the real axis a pole in their middle. The two sides have the same positions. */
static void PlaceOne(Pencil pencil, PetscInt first, PetscInt end, PetscBool belowAxis)
{
  Shared       *shared   = pencil->data;
  const double *position = shared->position;
  const double  middle   = (position[shared->order[first]] + position[shared->order[end - 1]]) / 2;
  PetscInt      best     = NO_TASK;

  for (PetscInt k = first; k < end; k++) {
    const PetscInt task = shared->order[k];

    if (ShiftIsBelowAxis(&pencil->shifts[task]) != belowAxis) continue;
    shared->poleOf[task] = shared->poleCount;
    if (best == NO_TASK || fabs(position[task] - middle) < fabs(position[best] - middle)) best = task;
  }
  if (best != NO_TASK) shared->poles[shared->poleCount++].task = best;
}

static PetscBool ShareRun(Pencil pencil, PetscInt task, PetscInt other)
{
  const PetscInt *runOf = ((Shared *)pencil->data)->runOf;

  return (PetscBool)(runOf && runOf[pencil->shifts[task].frequency] == runOf[pencil->shifts[other].frequency]);
}

PetscErrorCode PolesPlace(Pencil pencil)
{
  Shared        *shared      = pencil->data;
  const PetscInt each        = pencil->tasksEach;
  const PetscInt frequencies = pencil->tasks / each;

  PetscFunctionBegin;
  shared->costs = PlanCosts(&shared->block, &pencil->settings, shared->single, each);
  PlanPositions(&shared->block, pencil->system, frequencies, pencil->shifts, shared->position);
  for (PetscInt j = 0; j < frequencies; j++) {
    for (PetscInt copy = 0; copy < each; copy++) {
      const PetscInt task = copy * frequencies + j;

      shared->position[task]         = shared->position[j];
      shared->order[j * each + copy] = task;
    }
  }
  for (PetscInt first = 0; first < frequencies;) {
    PetscInt end = first + 1;

    while (end < frequencies && ShareRun(pencil, first, end)) end++;
    PlaceOne(pencil, first * each, end * each, PETSC_FALSE);
    PlaceOne(pencil, first * each, end * each, PETSC_TRUE);
    first = end;
  }
  shared->plannedPoles = shared->poleCount;
  PetscCall(PetscInfo(pencil->parent, "%" PetscInt_FMT " poles serve %" PetscInt_FMT " systems; %" PetscInt_FMT " factors fit the memory limit\n",
                      shared->poleCount, pencil->tasks, shared->mostInMemory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PolesRetire(Shared *shared)
{
  PetscFunctionBegin;
  PetscCall(PolesFreeRetired(shared));
  PetscCall(PetscMalloc1(shared->poleCount, &shared->retired));
  for (PetscInt p = 0; p < shared->poleCount; p++)
    if (shared->poles[p].factor.lower) shared->retired[shared->retiredCount++] = shared->poles[p].factor;
  for (PetscInt p = 0; p < shared->poleCount; p++) PetscCall(ParaDiagFreeLarge(&shared->poles[p].rounded.lower));
  shared->poleCount    = 0;
  shared->plannedPoles = 0;
  shared->inMemory     = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PolesFreeRetired(Shared *shared)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < shared->retiredCount; k++) PetscCall(FactorDestroy(&shared->retired[k]));
  shared->retiredCount = 0;
  PetscCall(PetscFree(shared->retired));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Memory for a new factor: that of another pole if the limit is reached, else that of a retired one, else none yet */
static PetscErrorCode TakeMemory(Shared *shared, Factor *memory)
{
  PetscFunctionBegin;
  /* The poles are visited in turn, so dropping the last one in memory keeps the most for the next round. */
  for (PetscInt p = shared->poleCount - 1; shared->inMemory >= shared->mostInMemory; p--) {
    const Factor dropped = shared->poles[p].factor;

    if (!dropped.lower) continue;
    PetscCall(ParaDiagFreeLarge(&shared->poles[p].rounded.lower));
    shared->poles[p].factor = (Factor){.lower = NULL};
    shared->inMemory--;
    *memory = dropped;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  *memory = shared->retiredCount ? shared->retired[--shared->retiredCount] : (Factor){.lower = NULL};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PoleFactor(Pencil pencil, Pole *pole)
{
  Shared      *shared = pencil->data;
  const Shift *shift  = &pencil->shifts[pole->task];
  PetscBool    doubtful, singular = PETSC_FALSE;
  Complex      a, b;

  PetscFunctionBegin;
  if (pole->factor.lower) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TakeMemory(shared, &pole->factor));
  BlockCoefficients(&shared->block, shift, &a, &b);
  PetscCall(PetscLogEventBegin(ParaDiag_Factor, 0, 0, 0, 0));
  PetscCall(FactorCompute(&shared->block.matrices, shared->kernel, a, b, &pole->factor, &doubtful));
  PetscCall(PetscLogEventEnd(ParaDiag_Factor, 0, 0, 0, 0));
  pencil->factorizations++;
  if (doubtful) PetscCall(PoleIsSingular(pencil, pole, &singular));
  if (singular) {
    PetscCall(FactorDestroy(&pole->factor));
    PetscCall(PencilFail(pencil, PC_FACTOR_NUMERIC_ZEROPIVOT, shift, "it is singular; try another -pc_paradiag_alpha"));
  } else shared->inMemory++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PoleRound(Shared *shared, Pole *pole)
{
  const Factor *factor = &pole->factor;
  SingleEntry **memory = shared->keepsRounded ? &pole->rounded.lower : &shared->spareRounded;

  PetscFunctionBegin;
  shared->rounded = pole->rounded;
  if (pole->rounded.lower) PetscFunctionReturn(PETSC_SUCCESS);
  if (!*memory) PetscCall(ParaDiagAllocateLarge(factor->capacity * sizeof(SingleEntry), memory));
  shared->rounded = (SingleFactor){factor->symbolic, *memory, *memory + (factor->upper - factor->lower), factor->crossing};
  shared->kernel->single->round(factor->capacity, factor->lower, *memory);
  if (shared->keepsRounded) pole->rounded = shared->rounded;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The task for a new pole, among those of the old one on the side of the slow task */
static PetscInt ChooseNewPole(Pencil pencil, PetscInt old, PetscInt slow)
{
  const Shared *shared   = pencil->data;
  const double *position = shared->position;
  const double  origin   = position[shared->poles[old].task];
  double        farthest = position[slow] - origin, goal;
  PetscInt      best     = slow;

  for (PetscInt task = 0; task < pencil->tasks; task++) {
    const double offset = position[task] - origin;

    if (shared->poleOf[task] == old && offset * farthest > 0 && fabs(offset) > fabs(farthest)) farthest = offset;
  }
  goal = origin + NEW_POLE_REACH * farthest;
  for (PetscInt task = 0; task < pencil->tasks; task++) {
    if (shared->poleOf[task] != old || position[task] == origin) continue;
    if (fabs(position[task] - goal) < fabs(position[best] - goal)) best = task;
  }
  return best;
}

/* The new pole takes those tasks from the old one that it is nearer to. */
static PetscErrorCode AddPole(Pencil pencil, PetscInt old, PetscInt slow)
{
  Shared        *shared = pencil->data;
  const PetscInt index  = shared->poleCount++;
  Pole          *added  = &shared->poles[index];

  PetscFunctionBegin;
  added->task = ChooseNewPole(pencil, old, slow);
  for (PetscInt task = 0; task < pencil->tasks; task++) {
    if (shared->poleOf[task] != old) continue;
    if (task == added->task || SharedDistance(shared, added, task) < SharedDistance(shared, &shared->poles[old], task)) shared->poleOf[task] = index;
  }
  PetscCall(PetscInfo(pencil->parent, "Frequency %" PetscInt_FMT " converges slowly; adding a pole at frequency %" PetscInt_FMT "\n",
                      pencil->shifts[slow].frequency, pencil->shifts[added->task].frequency));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the pending tasks of a pole in members, by frequency, and counts them. */
static PetscInt ListMembers(Pencil pencil, PetscInt p)
{
  const Shared *shared = pencil->data;
  PetscInt      count  = 0;

  for (PetscInt k = 0; k < pencil->tasks; k++) {
    const PetscInt task = shared->order[k];

    if (shared->poleOf[task] == p && shared->pending[task]) shared->members[count++] = task;
  }
  return count;
}

PetscErrorCode PolesForEach(Pencil pencil, const char stage[], PoleWorkFn *work, const void *context)
{
  Shared  *shared = pencil->data;
  PetscInt done   = 0;

  PetscFunctionBegin;
  for (PetscInt task = 0; task < pencil->tasks; task++) shared->pending[task] = PETSC_TRUE;
  for (PetscInt p = 0; p < shared->poleCount && !pencil->failure;) {
    Pole          *pole  = &shared->poles[p];
    const PetscInt count = ListMembers(pencil, p);
    PetscInt       slow  = NO_TASK;

    if (count) PetscCall(PoleFactor(pencil, pole));
    if (count && !pencil->failure) PetscCall(work(pencil, pole, count, shared->members, context, &slow));
    for (PetscInt k = 0; k < count; k++) done += !shared->pending[shared->members[k]];
    if (stage) PetscCall(PencilReportProgress(pencil, stage, done, pencil->tasks));
    if (slow == NO_TASK) p++;
    else if (slow != pole->task) PetscCall(AddPole(pencil, p, slow));
    else
      PetscCall(PencilFail(pencil, PC_FACTOR_NUMERIC_ZEROPIVOT, &pencil->shifts[slow], "it is singular to working precision; try another -pc_paradiag_alpha"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
