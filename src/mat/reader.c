#include "mat/reader.h"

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

PetscErrorCode ReaderOpen(Problem *problem, Vec solution, PetscBool manySteps, Reader *reader)
{
  PetscFunctionBegin;
  PetscCall(ProblemCheckData(problem));
  reader->problem  = problem;
  reader->solution = solution;
  for (int f = 0; f < FIELDS; f++) PetscCall(SliceBlockCreate(problem->system, manySteps, &reader->block[f]));
  PetscCall(MatCreateVecs(problem->system->K, &reader->work[0], &reader->work[1]));
  PetscCall(VecDuplicate(reader->work[0], &reader->free));
  PetscCall(ProblemCreateTargetVec(problem, &reader->target));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReaderClose(Reader *reader)
{
  PetscFunctionBegin;
  for (int f = 0; f < FIELDS; f++) PetscCall(SliceBlockDestroy(&reader->block[f]));
  PetscCall(VecDestroy(&reader->work[0]));
  PetscCall(VecDestroy(&reader->work[1]));
  PetscCall(VecDestroy(&reader->free));
  PetscCall(VecDestroy(&reader->target));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetSlice(Reader *reader, PetscInt field, PetscInt slice, Vec v)
{
  SliceBlock    *block = &reader->block[field];
  const PetscInt n = reader->problem->system->slices, first = slice - slice % block->capacity, count = PetscMin(block->capacity, n - first);
  PetscScalar   *one;

  PetscFunctionBegin;
  if (first != block->first) {
    const PetscReal    factor = field == FIELD_ADJOINT ? 1 / reader->problem->adjointScale : 1;
    const PetscScalar *x;

    PetscCall(VecGetArrayRead(reader->solution, &x));
    for (PetscInt i = 0; i < block->rows; i++)
      for (PetscInt k = 0; k < count; k++) block->values[k * block->stride + i] = factor * x[(FIELDS * i + field) * n + first + k];
    PetscCall(VecRestoreArrayRead(reader->solution, &x));
    block->first = first;
  }
  PetscCall(VecGetArrayWrite(v, &one));
  PetscCall(PetscArraycpy(one, block->values + (slice - first) * block->stride, block->rows));
  PetscCall(VecRestoreArrayWrite(v, &one));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReaderGetFreeState(Reader *reader, PetscInt step, Vec y)
{
  Problem *problem = reader->problem;

  PetscFunctionBegin;
  if (step == 0) PetscCall(ProblemGetFreeInitial(problem, y));
  else if (step <= problem->system->slices) PetscCall(GetSlice(reader, FIELD_STATE, step - 1, y));
  else { /* the last step has no control */ PetscCall(GetSlice(reader, FIELD_STATE, step - 2, y));
    PetscCall(ProblemGetForcing(problem, step, reader->work[0]));
    PetscCall(MatMultAdd(problem->system->A1, y, reader->work[0], reader->work[0]));
    PetscCall(ProblemSolveStep(problem, PETSC_FALSE, reader->work[0], y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReaderGetFreeAdjoint(Reader *reader, PetscInt step, Vec lambda)
{
  Problem *problem = reader->problem;
  Vec      rhs = reader->work[0], work = reader->work[1];

  PetscFunctionBegin;
  if (step > problem->system->slices) PetscCall(VecZeroEntries(lambda));
  else if (step > 0) PetscCall(GetSlice(reader, FIELD_ADJOINT, step - 1, lambda));
  else {
    PetscCall(GetSlice(reader, FIELD_ADJOINT, 0, lambda));
    PetscCall(MatMultHermitianTranspose(problem->system->A1, lambda, rhs));
    if (problem->shape.objective != MAT_PARADIAG_TERMINAL) {
      PetscCall(ProblemGetWeightedTarget(problem, 0, reader->target, work, lambda));
      PetscCall(VecAXPY(rhs, -ProblemTimeStep(problem), lambda));
      PetscCall(ProblemGetFreeInitial(problem, work));
      PetscCall(WeightMultAdd(&problem->observation, PETSC_FALSE, ProblemTimeStep(problem), work, rhs));
    }
    PetscCall(ProblemSolveStep(problem, PETSC_TRUE, rhs, lambda));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReaderGetState(Reader *reader, PetscInt step, Vec y)
{
  PetscFunctionBegin;
  PetscCall(ReaderGetFreeState(reader, step, reader->free));
  if (reader->problem->fixed) PetscCall(ProblemGetFixedValues(reader->problem, step, y));
  PetscCall(ProblemExtend(reader->problem, reader->free, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReaderGetAdjoint(Reader *reader, PetscInt step, Vec lambda)
{
  PetscFunctionBegin;
  PetscCall(ReaderGetFreeAdjoint(reader, step, reader->free));
  if (reader->problem->fixed) PetscCall(VecZeroEntries(lambda));
  PetscCall(ProblemExtend(reader->problem, reader->free, lambda));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReaderGetControl(Reader *reader, PetscInt step, Vec u)
{
  const Weight *control = &reader->problem->system->control;

  PetscFunctionBegin;
  if (control->factored) {
    PetscCall(ReaderGetFreeAdjoint(reader, step, reader->free));
    PetscCall(MatMultHermitianTranspose(control->mat, reader->free, u));
  } else PetscCall(ReaderGetAdjoint(reader, step, u));
  PetscCall(VecScale(u, -1 / reader->problem->gamma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReaderGetOutput(Reader *reader, PetscInt step, Vec output)
{
  const Weight *observation = &reader->problem->observation;

  PetscFunctionBegin;
  if (observation->factored) {
    PetscCall(ReaderGetFreeState(reader, step, reader->free));
    PetscCall(MatMultHermitianTranspose(observation->mat, reader->free, output));
  } else PetscCall(ReaderGetState(reader, step, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReaderGetTarget(Reader *reader, PetscInt step, Vec target)
{
  PetscFunctionBegin;
  PetscCall(ProblemEvaluate(reader->problem, &reader->problem->target, step, target));
  PetscFunctionReturn(PETSC_SUCCESS);
}
