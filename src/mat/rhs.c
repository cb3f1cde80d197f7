/* The right-hand side of the all-at-once system. */
#include "mat/cursor.h"

typedef struct {
  Problem *problem;
  Vec      target, free, value;
} Work;

static PetscBool IsZero(const Problem *problem, PetscInt field)
{
  if (field == FIELD_STATE) return (PetscBool)(!SignalIsSet(&problem->source) && !problem->fixed);
  return (PetscBool)(!SignalIsSet(&problem->target) || problem->shape.objective == MAT_PARADIAG_TERMINAL);
}

/* Fills the slices first..first+count-1 of one field of b, apart from what only the first and the last step have. */
static PetscErrorCode FillBlock(Work *work, PetscInt field, PetscInt first, PetscInt count, SliceBlock *block, PetscScalar b[])
{
  Problem        *problem = work->problem;
  const PetscBool varies  = field == FIELD_STATE ? SignalVaries(&problem->source) || SignalVaries(&problem->fixedValues) : SignalVaries(&problem->target);
  const PetscReal factor  = field == FIELD_STATE ? 1 : -problem->system->tracking.coefficient;
  const PetscInt  n       = problem->system->slices;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < count && (varies || first == 0); k++) {
    PetscCall(VecPlaceArray(work->value, block->values + k * block->stride));
    if (field == FIELD_STATE) PetscCall(ProblemGetForcing(problem, first + k + 1, work->value));
    else PetscCall(ProblemGetWeightedTarget(problem, first + k + 1, work->target, work->free, work->value));
    PetscCall(VecResetArray(work->value));
  }
  for (PetscInt i = 0; i < block->rows; i++)
    for (PetscInt k = 0; k < count; k++) b[(FIELDS * i + field) * n + first + k] = factor * block->values[k * block->stride + i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillField(Work *work, PetscInt field, Vec b)
{
  const PetscInt n = work->problem->system->slices;
  SliceBlock     block;
  PetscScalar   *array;

  PetscFunctionBegin;
  PetscCall(SliceBlockCreate(work->problem->system, PETSC_TRUE, &block));
  PetscCall(VecGetArray(b, &array));
  if (IsZero(work->problem, field))
    for (PetscInt i = 0; i < block.rows; i++) PetscCall(PetscArrayzero(array + (FIELDS * i + field) * n, n));
  else
    for (PetscInt first = 0; first < n; first += block.capacity) PetscCall(FillBlock(work, field, first, PetscMin(block.capacity, n - first), &block, array));
  PetscCall(VecRestoreArray(b, &array));
  PetscCall(SliceBlockDestroy(&block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddEnds(Work *work, Vec b)
{
  Problem *problem = work->problem;
  System   system  = problem->system;

  PetscFunctionBegin;
  PetscCall(ProblemGetFreeInitial(problem, work->free));
  PetscCall(MatMult(system->A1, work->free, work->value));
  PetscCall(SystemAddSlice(system, work->value, FIELD_STATE, 0, b));
  if (system->terminal.coefficient == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (ProblemIsContinuous(problem)) {
    PetscCall(ProblemEvaluate(problem, &problem->target, problem->shape.steps, work->target));
    PetscCall(ProblemRestrict(problem, work->target, work->free));
    PetscCall(MatMult(system->terminal.mat, work->free, work->value));
  } else PetscCall(ProblemGetWeightedTarget(problem, problem->shape.steps, work->target, work->free, work->value));
  PetscCall(VecScale(work->value, -system->terminal.coefficient));
  PetscCall(SystemAddSlice(system, work->value, FIELD_ADJOINT, system->slices - 1, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatParaDiagComputeRHS - Computes the right-hand side from the initial state, the target, the source and the Dirichlet values

  Collective

  Input Parameter:
. A - the operator

  Output Parameter:
. b - the right-hand side, a vector from `MatCreateVecs()`

  Level: beginner

  Note:
  It depends on the matrices and the parameters too, so compute it again after any change to the problem.

.seealso: `MatCreateParaDiag()`, `MatParaDiagSetInitialState()`, `MatParaDiagSetTarget()`, `MatParaDiagSetSource()`
@*/
PetscErrorCode MatParaDiagComputeRHS(Mat A, Vec b)
{
  Work work;

  PetscFunctionBegin;
  PetscCall(ProblemGetUpdated(A, &work.problem));
  PetscCall(ProblemCheckVec(work.problem, b, "right-hand side"));
  PetscCall(ProblemCheckData(work.problem));
  PetscCall(PetscLogEventBegin(ParaDiag_RHS, A, 0, 0, 0));
  PetscCall(ProblemCreateTargetVec(work.problem, &work.target));
  PetscCall(MatCreateVecs(work.problem->system->K, &work.free, &work.value));
  PetscCall(FillField(&work, FIELD_STATE, b));
  PetscCall(FillField(&work, FIELD_ADJOINT, b));
  PetscCall(AddEnds(&work, b));
  PetscCall(VecDestroy(&work.target));
  PetscCall(VecDestroy(&work.free));
  PetscCall(VecDestroy(&work.value));
  PetscCall(PetscLogEventEnd(ParaDiag_RHS, A, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
