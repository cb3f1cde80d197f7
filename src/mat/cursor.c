#include "mat/cursor.h"

#define BLOCK_SLICES 32

PetscErrorCode SliceBlockCreate(System system, PetscBool many, SliceBlock *block)
{
  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(system->K, &block->rows, NULL));
  block->capacity = many ? PetscMin(BLOCK_SLICES, system->slices) : 1;
  block->first    = -1;
  block->stride   = ((size_t)block->rows / 16 + 1) * 16 + 8; /* never a power of two, at which the slices would evict each other from the cache */
  PetscCall(ParaDiagAllocateLarge(block->capacity * block->stride * sizeof(PetscScalar), &block->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SliceBlockDestroy(SliceBlock *block)
{
  PetscFunctionBegin;
  PetscCall(ParaDiagFreeLarge(&block->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CursorOpen(Problem *problem, Vec solution, PetscBool manySteps, Cursor *cursor)
{
  PetscFunctionBegin;
  PetscCall(ProblemCheckData(problem));
  cursor->problem  = problem;
  cursor->solution = solution;
  for (int f = 0; f < FIELDS; f++) PetscCall(SliceBlockCreate(problem->system, manySteps, &cursor->block[f]));
  PetscCall(MatCreateVecs(problem->system->K, &cursor->work[0], &cursor->work[1]));
  PetscCall(VecDuplicate(cursor->work[0], &cursor->free));
  PetscCall(ProblemCreateTargetVec(problem, &cursor->target));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CursorClose(Cursor *cursor)
{
  PetscFunctionBegin;
  for (int f = 0; f < FIELDS; f++) PetscCall(SliceBlockDestroy(&cursor->block[f]));
  PetscCall(VecDestroy(&cursor->work[0]));
  PetscCall(VecDestroy(&cursor->work[1]));
  PetscCall(VecDestroy(&cursor->free));
  PetscCall(VecDestroy(&cursor->target));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetSlice(Cursor *cursor, PetscInt field, PetscInt slice, Vec v)
{
  SliceBlock    *block = &cursor->block[field];
  const PetscInt n = cursor->problem->system->slices, first = slice - slice % block->capacity, count = PetscMin(block->capacity, n - first);
  PetscScalar   *one;

  PetscFunctionBegin;
  if (first != block->first) {
    const PetscReal    factor = field == FIELD_ADJOINT ? 1 / cursor->problem->adjointScale : 1;
    const PetscScalar *x;

    PetscCall(VecGetArrayRead(cursor->solution, &x));
    for (PetscInt i = 0; i < block->rows; i++)
      for (PetscInt k = 0; k < count; k++) block->values[k * block->stride + i] = factor * x[(FIELDS * i + field) * n + first + k];
    PetscCall(VecRestoreArrayRead(cursor->solution, &x));
    block->first = first;
  }
  PetscCall(VecGetArrayWrite(v, &one));
  PetscCall(PetscArraycpy(one, block->values + (slice - first) * block->stride, block->rows));
  PetscCall(VecRestoreArrayWrite(v, &one));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CursorGetFreeState(Cursor *cursor, PetscInt step, Vec y)
{
  Problem *problem = cursor->problem;

  PetscFunctionBegin;
  if (step == 0) PetscCall(ProblemGetFreeInitial(problem, y));
  else if (step <= problem->system->slices) PetscCall(GetSlice(cursor, FIELD_STATE, step - 1, y));
  else { /* the last step has no control */ PetscCall(GetSlice(cursor, FIELD_STATE, step - 2, y));
    PetscCall(ProblemGetForcing(problem, step, cursor->work[0]));
    PetscCall(MatMultAdd(problem->system->A1, y, cursor->work[0], cursor->work[0]));
    PetscCall(ProblemSolveStep(problem, PETSC_FALSE, cursor->work[0], y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CursorGetFreeAdjoint(Cursor *cursor, PetscInt step, Vec lambda)
{
  Problem *problem = cursor->problem;
  Vec      rhs = cursor->work[0], work = cursor->work[1];

  PetscFunctionBegin;
  if (step > problem->system->slices) PetscCall(VecZeroEntries(lambda));
  else if (step > 0) PetscCall(GetSlice(cursor, FIELD_ADJOINT, step - 1, lambda));
  else {
    PetscCall(GetSlice(cursor, FIELD_ADJOINT, 0, lambda));
    PetscCall(MatMultHermitianTranspose(problem->system->A1, lambda, rhs));
    if (problem->shape.objective != MAT_PARADIAG_TERMINAL) {
      PetscCall(ProblemGetWeightedTarget(problem, 0, cursor->target, work, lambda));
      PetscCall(VecAXPY(rhs, -ProblemTimeStep(problem), lambda));
      PetscCall(ProblemGetFreeInitial(problem, work));
      PetscCall(WeightMultAdd(&problem->observation, PETSC_FALSE, ProblemTimeStep(problem), work, rhs));
    }
    PetscCall(ProblemSolveStep(problem, PETSC_TRUE, rhs, lambda));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CursorGetState(Cursor *cursor, PetscInt step, Vec y)
{
  PetscFunctionBegin;
  PetscCall(CursorGetFreeState(cursor, step, cursor->free));
  if (cursor->problem->fixed) PetscCall(ProblemGetFixedValues(cursor->problem, step, y));
  PetscCall(ProblemExtend(cursor->problem, cursor->free, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CursorGetAdjoint(Cursor *cursor, PetscInt step, Vec lambda)
{
  PetscFunctionBegin;
  PetscCall(CursorGetFreeAdjoint(cursor, step, cursor->free));
  if (cursor->problem->fixed) PetscCall(VecZeroEntries(lambda));
  PetscCall(ProblemExtend(cursor->problem, cursor->free, lambda));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CursorGetControl(Cursor *cursor, PetscInt step, Vec u)
{
  const Weight *control = &cursor->problem->system->control;

  PetscFunctionBegin;
  if (control->factored) {
    PetscCall(CursorGetFreeAdjoint(cursor, step, cursor->free));
    PetscCall(MatMultHermitianTranspose(control->mat, cursor->free, u));
  } else PetscCall(CursorGetAdjoint(cursor, step, u));
  PetscCall(VecScale(u, -1 / cursor->problem->gamma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CursorGetOutput(Cursor *cursor, PetscInt step, Vec output)
{
  const Weight *observation = &cursor->problem->observation;

  PetscFunctionBegin;
  if (observation->factored) {
    PetscCall(CursorGetFreeState(cursor, step, cursor->free));
    PetscCall(MatMultHermitianTranspose(observation->mat, cursor->free, output));
  } else PetscCall(CursorGetState(cursor, step, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CursorGetTarget(Cursor *cursor, PetscInt step, Vec target)
{
  PetscFunctionBegin;
  PetscCall(ProblemEvaluate(cursor->problem, &cursor->problem->target, step, target));
  PetscFunctionReturn(PETSC_SUCCESS);
}
