/* The poles of the shared block solver: where they are, which are in memory, and more of them where convergence is slow. */
#include "pencil/shared.h"

/* Shifts on opposite sides of the real axis are far apart, although they have the same position. */
static PetscBool IsBelowAxis(Pencil pencil, PetscInt task)
{
  return (PetscBool)(cimag(pencil->shifts[task].a * conj(pencil->shifts[task].b)) < 0);
}

static double Distance(Pencil pencil, PetscInt task, double position, PetscBool belowAxis)
{
  const Shared *shared = pencil->data;

  return IsBelowAxis(pencil, task) == belowAxis ? fabs(shared->position[task] - position) : PETSC_MAX_REAL;
}

/* Gives the tasks order[first..end-1] on one side of the axis a pole in their middle. */
static void PlaceOne(Pencil pencil, PetscInt first, PetscInt end, PetscBool belowAxis)
{
  Shared      *shared = pencil->data;
  const double middle = (shared->position[shared->order[first]] + shared->position[shared->order[end - 1]]) / 2;
  PetscInt     best   = shared->order[first];

  for (PetscInt k = first; k < end; k++) {
    const PetscInt task = shared->order[k];

    if (IsBelowAxis(pencil, task) == belowAxis) shared->poleOf[task] = shared->poleCount;
    if (Distance(pencil, task, middle, belowAxis) < Distance(pencil, best, middle, belowAxis)) best = task;
  }
  if (IsBelowAxis(pencil, best) == belowAxis) shared->poles[shared->poleCount++].task = best;
}

PetscErrorCode SharedPlacePoles(Pencil pencil)
{
  Shared        *shared = pencil->data;
  const PetscInt tasks = pencil->tasks, each = pencil->tasksEach, frequencies = tasks / each;

  PetscFunctionBegin;
  shared->costs = PlanCosts(&shared->block, &pencil->settings, each);
  PlanPositions(&shared->block, pencil->system, frequencies, pencil->shifts, shared->position);
  for (PetscInt task = 0; task < tasks; task++) {
    shared->position[task]                                        = shared->position[task % frequencies];
    shared->order[task % frequencies * each + task / frequencies] = task;
  }
  for (PetscInt first = 0, end = 1; first < frequencies; first = end++) {
    while (shared->runOf && end < frequencies && shared->runOf[pencil->shifts[end].frequency] == shared->runOf[pencil->shifts[first].frequency]) end++;
    PlaceOne(pencil, first * each, end * each, PETSC_FALSE);
    PlaceOne(pencil, first * each, end * each, PETSC_TRUE);
  }
  shared->plannedPoles = shared->poleCount;

  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SharedFactor(Pencil pencil, Pole *pole)
{
  Shared   *shared = pencil->data;
  PetscBool doubtful, singular = PETSC_FALSE;
  Complex   a, b;

  PetscFunctionBegin;
  if (pole->factor.lower) PetscFunctionReturn(PETSC_SUCCESS);
  /* The poles are visited in turn, so dropping the last one in memory keeps the most for the next round. */
  for (PetscInt p = shared->poleCount - 1; shared->inMemory >= shared->mostInMemory; p--) {
    if (shared->poles[p].factor.lower) shared->inMemory--;
    PetscCall(FactorDestroy(&shared->poles[p].factor));
  }
  SharedCoefficients(shared, &pencil->shifts[pole->task], &a, &b);
  PetscCall(PetscLogEventBegin(ParaDiag_Factor, pencil->parent, 0, 0, 0));
  PetscCall(BlockFactor(&shared->block, shared->kernel, a, b, &pole->factor, &doubtful));
  PetscCall(PetscLogEventEnd(ParaDiag_Factor, pencil->parent, 0, 0, 0));
  pencil->factorizations++;
  if (doubtful) PetscCall(SharedProbe(pencil, pole, &singular));
  if (singular) {
    PetscCall(FactorDestroy(&pole->factor));
    PetscCall(PencilFail(pencil, PC_FACTOR_NUMERIC_ZEROPIVOT, &pencil->shifts[pole->task], "it is singular; try another -pc_paradiag_alpha"));
  } else shared->inMemory++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a pole two thirds of the way from the old one to its farthest task on the side of the slow one, and hands it the tasks that it is nearer to. */
static PetscErrorCode AddPole(Pencil pencil, PetscInt old, PetscInt slow)
{
  Shared      *shared = pencil->data;
  const double origin = shared->position[shared->poles[old].task];
  double       reach  = shared->position[slow] - origin, goal;
  PetscInt     best   = slow;

  PetscFunctionBegin;
  for (PetscInt task = 0; task < pencil->tasks; task++)
    if (shared->poleOf[task] == old && (shared->position[task] - origin) * reach > reach * reach) reach = shared->position[task] - origin;
  goal = origin + reach * 2 / 3;
  for (PetscInt task = 0; task < pencil->tasks; task++)
    if (shared->poleOf[task] == old && shared->position[task] != origin && fabs(shared->position[task] - goal) < fabs(shared->position[best] - goal))
      best = task;
  for (PetscInt task = 0; task < pencil->tasks; task++)
    if (shared->poleOf[task] == old && (task == best || fabs(shared->position[task] - shared->position[best]) < fabs(shared->position[task] - origin)))
      shared->poleOf[task] = shared->poleCount;
  shared->poles[shared->poleCount++].task = best;
  PetscCall(PetscInfo(pencil->parent, "Frequency %" PetscInt_FMT " converges slowly; adding a pole at frequency %" PetscInt_FMT "\n",
                      pencil->shifts[slow].frequency, pencil->shifts[best].frequency));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SharedForEachPole(Pencil pencil, const char stage[], PoleWorkFn *work, const void *context)
{
  Shared  *shared = pencil->data;
  PetscInt done   = 0;

  PetscFunctionBegin;
  for (PetscInt task = 0; task < pencil->tasks; task++) shared->pending[task] = PETSC_TRUE;
  for (PetscInt p = 0; p < shared->poleCount && !pencil->failure;) {
    Pole    *pole  = &shared->poles[p];
    PetscInt count = 0, slow = -1;

    for (PetscInt k = 0; k < pencil->tasks; k++)
      if (shared->poleOf[shared->order[k]] == p && shared->pending[shared->order[k]]) shared->members[count++] = shared->order[k];
    if (count) PetscCall(SharedFactor(pencil, pole));
    if (count && !pencil->failure) PetscCall(work(pencil, pole, count, shared->members, context, &slow));
    for (PetscInt k = 0; k < count; k++) done += !shared->pending[shared->members[k]];
    if (stage) PetscCall(PencilReportProgress(pencil, stage, done, pencil->tasks));
    if (slow < 0) p++;
    else if (slow != pole->task) PetscCall(AddPole(pencil, p, slow));
    else
      PetscCall(PencilFail(pencil, PC_FACTOR_NUMERIC_ZEROPIVOT, &pencil->shifts[slow], "it is singular to working precision; try another -pc_paradiag_alpha"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
